# Needs the slurm extra: pip install ".[slurm]". Use it as `defactor run -- --profile slurm`.
# Add your site's flags after it, such as --default-resources slurm_partition=short.
executor: slurm
jobs: 100
latency-wait: 60
