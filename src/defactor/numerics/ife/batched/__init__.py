"""The search and the bias correction for many outcomes that share their regressors."""
