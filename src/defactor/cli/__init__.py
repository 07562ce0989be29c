"""The command line, and the glue between Snakemake and the pipeline."""
