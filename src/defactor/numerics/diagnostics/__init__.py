"""The statistics of the diagnostic tests."""
