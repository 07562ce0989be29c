"""The adapter to Snakemake. No other package imports Snakemake."""
