"""Each paper's experiment, run again."""
