"""One module for each test. Its `TEST` holds its null, its needs and its readings."""
