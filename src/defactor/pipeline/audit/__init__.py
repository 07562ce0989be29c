"""Checks stored results against the data, the config and other releases."""
