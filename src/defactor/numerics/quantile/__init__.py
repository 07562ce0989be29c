"""Quantile regression with unit loadings on known factors (Chen 2021)."""
