"""A Gaussian field in space and time, learnt from dirty readings: the model behind `predict` and `fit`."""
