"""The fault bucket on one series: a Gaussian process in time, and a wide Gaussian for whatever is not one."""
