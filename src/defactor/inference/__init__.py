"""Turns an estimator's scores into variances, intervals, Wald tests and derived quantities."""
