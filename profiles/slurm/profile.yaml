# Needs the slurm extra: pip install ".[slurm]". Use it as `defactor run -- --profile slurm`.
# Add your site's flags after it, such as --default-resources slurm_partition=short.
executor: slurm
jobs: 100
latency-wait: 60
# One job for each model: few of its stages take as long as Slurm needs to schedule one.
groups:
  design: model
  demean: model
  factors: model
  estimate: model
  correct: model
  test: model
  calibrate: model
  figures: model
