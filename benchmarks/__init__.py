"""Speed and memory, as ratios taken in one run. Run them all with `make bench`."""
