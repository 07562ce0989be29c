"""Runs a study as a graph of cached steps.

`config` turns the config file into steps. `cache` decides which are out of date, and `jobs` runs
them. `snakemake` lets Snakemake schedule those jobs, and `audit` checks the stored results.
"""
