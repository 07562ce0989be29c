"""Guesses the reading options of a file, for `defactor init`."""
