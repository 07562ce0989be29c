"""One module for each method. Its `ESTIMATOR` says what the method does at each stage."""
