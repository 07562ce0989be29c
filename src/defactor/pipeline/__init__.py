"""A study as a graph of cached steps: their keys, jobs and records, and the Snakemake glue."""
