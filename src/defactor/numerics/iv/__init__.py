"""Kernels of the instrumental-variables estimators."""
