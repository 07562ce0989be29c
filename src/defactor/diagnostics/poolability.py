"""Jin and Su's (2010) test that every unit has the same curve: the statistic D."""

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, values_of
from defactor.messages import Rank, WarningMessage
from defactor.methods.sieve.bootstrap import NEEDS, Bootstrap, bootstrap, p_value, tables
from defactor.model.diagnostic import NOT_POOLING, Diagnostic, Interpretation, Outcome, Row
from defactor.numerics.sieve.statistics import wild_bootstrap


def run(demeaned: Artifact, shared: Bootstrap, *, level: float = 0.95) -> Outcome:
    """Report D with its bootstrap p-value, and warn if a few units dominate its variance."""
    statistic, probability = shared.result("poolability")
    shares = shared.observed.variances[:, 0] / shared.observed.variances.sum()
    effective, warnings = 1 / (shares @ shares), []
    by_unit = np.full(demeaned.sizes["unit"], np.nan)
    by_unit[shared.fits.kept] = shares
    if effective < 5:
        heaviest = values_of(demeaned, "unit")[np.nanargmax(by_unit)]
        text = (
            f"The poolability statistic rests on about {effective:.1f} units, so it has little "
            f"power: unit {heaviest} holds {shares.max():.0%} of "
            "its variance. Read sieve_delta beside it."
        )
        warnings.append(WarningMessage("few_effective_units", Rank.OTHER, text))
    wild = p_value(statistic, wild_bootstrap(shared.fits, shared.draws, shared.seed))
    note = f"p-value from the {shared.source}. A non-rejection is not evidence for pooling."
    reference = "For reference only: it over-rejects under serial correlation."
    rows = [
        Row(statistic, probability, distribution=shared.source, note=note),
        Row(statistic, ndtr(-statistic), distribution="normal", note=reference, variant="normal"),
        Row(
            statistic, wild, distribution="wild bootstrap", note=reference, variant="wild bootstrap"
        ),
    ]
    details = shared.details(
        "poolability",
        level,
        warnings,
        coords={"unit": ("unit", values_of(demeaned, "unit"), "unit")},
        poolability_gamma=(
            "",
            shared.observed.gamma[0],
            "summed distance between the units' curves",
        ),
        poolability_centre=("", shared.observed.centre[0], "B, the centring term of D"),
        variance_share=("unit", by_unit, "each unit's share in the variance of D"),
        effective_units=("", effective, "1 / the sum of the squared shares"),
    )
    return Outcome(rows, details)


TEST = Diagnostic(
    null="every unit has the same curves, up to a constant",
    run=run,
    shared=bootstrap,
    needs=NEEDS,
    tables=tables("poolability"),
    interpretation=Interpretation(
        "rejects one curve for all units. Look at the unit curves before using the pooled one.",
        f"does not reject one curve for all units. {NOT_POOLING}",
    ),
    concern="rejects one curve for all units",
)
