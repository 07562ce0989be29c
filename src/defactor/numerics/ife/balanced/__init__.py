"""The search and the bias correction for a balanced panel."""
