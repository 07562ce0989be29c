"""One module for each method. Its `ESTIMATOR` has its traits and its part in each stage."""
