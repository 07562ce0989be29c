"""From scores to variances, intervals, Wald tests and derived quantities."""
