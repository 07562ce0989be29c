"""The Delta test on the sieve coefficients. No unit dominates it; its support is simulation."""

import xarray as xr
from scipy.special import ndtr

from defactor.families.sieve_bootstrap import bootstrap
from defactor.model.outcome import Outcome, Row
from defactor.vocabulary import SpectralCriterion

NULL = "every unit has the same sieve coefficients"


def run(
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    *,
    factors: int | SpectralCriterion | None = None,
    draws: int = 499,
    seed: int = 0,
    sensitivity: bool = True,
    level: float = 0.95,
) -> Outcome:
    found = bootstrap(demeaned, counts, factors, draws, seed, sensitivity)
    statistic, probability = found.result("sieve_delta")
    note = (
        f"p-value from the {found.source}; supported by simulation only. A non-rejection is not "
        "evidence for pooling."
    )
    reference = "For reference only: it over-rejects under serial correlation."
    rows = [
        Row(statistic, probability, distribution=found.source, note=note),
        Row(statistic, ndtr(-statistic), distribution="normal", note=reference, variant="normal"),
    ]
    return Outcome(NULL, rows, found.details("sieve_delta", level, []))
