"""Least squares with interactive fixed effects (Bai 2009)."""
