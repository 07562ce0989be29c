"""One module for each test. Its `run` takes artifacts and options as a stage function does."""
