"""One module for each value of `vcov`. Its `VARIANCE` says what it needs of a fit."""
