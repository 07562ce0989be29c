"""Jin and Su's (2010) test that every unit has the same curve: the statistic D."""

import xarray as xr
from scipy.special import ndtr

from defactor.families.sieve_bootstrap import bootstrap, p_value
from defactor.model.outcome import Outcome, Row
from defactor.numerics.sieve.statistics import wild_bootstrap
from defactor.vocabulary import SpectralCriterion

NULL = "every unit has the same curves, up to a constant"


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
    statistic, probability = found.result("poolability")
    shares = found.observed.variances[:, 0] / found.observed.variances.sum()
    effective, warnings = 1 / (shares @ shares), []
    if effective < 5:
        warnings.append(
            f"The poolability statistic rests on about {effective:.1f} units, so it has little "
            f"power: unit {demeaned['unit'].values[shares.argmax()]} holds {shares.max():.0%} of "
            "its variance. Read sieve_delta beside it."
        )
    wild = p_value(statistic, wild_bootstrap(found.fits, draws, seed))
    note = f"p-value from the {found.source}. A non-rejection is not evidence for pooling."
    reference = "For reference only: it over-rejects under serial correlation."
    rows = [
        Row(statistic, probability, distribution=found.source, note=note),
        Row(statistic, ndtr(-statistic), distribution="normal", note=reference, variant="normal"),
        Row(
            statistic, wild, distribution="wild bootstrap", note=reference, variant="wild bootstrap"
        ),
    ]
    details = found.details(
        "poolability",
        level,
        warnings,
        coords={"unit": ("unit", demeaned["unit"].values, "unit")},
        poolability_gamma=(
            "",
            found.observed.gamma[0],
            "summed distance between the units' curves",
        ),
        poolability_centre=("", found.observed.centre[0], "B, the centring term of D"),
        variance_share=("unit", shares, "each unit's share in the variance of D"),
        effective_units=("", effective, "1 / the sum of the squared shares"),
    )
    return Outcome(NULL, rows, details)
