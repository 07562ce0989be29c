"""Replicates the papers' Monte Carlo tables with the package's own stages."""
