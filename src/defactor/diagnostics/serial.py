"""A test of serial correlation that allows for correlation across units.

It is ours, after Born and Breitung (2016). Wooldridge's (2002) test is stored beside it.
"""

import numpy as np
from scipy.special import fdtrc, stdtr

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError
from defactor.methods.unit_rows import unit_series
from defactor.model.diagnostic import Diagnostic, Interpretation, Need, Outcome, Row, require_noise
from defactor.model.estimator import Traits
from defactor.model.removed import additive_effects
from defactor.model.sample import aligned, filled
from defactor.model.terms import has_instruments
from defactor.model.weights import by_observation
from defactor.numerics.diagnostics.serial import (
    centred_products,
    induced_correlation,
    t_ratio,
    wooldridge_statistic,
)
from defactor.numerics.projection import has_unit_effects
from defactor.typedefs import Array

STATIC = "The test of serial correlation is for static least-squares models."
FEWEST_PERIODS = 3


def run(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    corrected: Artifact,
) -> Outcome:
    """Test the sums by period. The sums by unit and Wooldridge's test are variants."""
    if has_instruments(demeaned):
        raise NotApplicableError(STATIC)
    require_noise(corrected)
    if by_observation(demeaned):  # the correction assumes an unweighted fit in each unit
        raise NotApplicableError("It does not go with `weights` that vary within a unit.")
    sample, residuals = values_of(estimate, "sample"), filled(estimate, "residuals")
    adjacent = np.diff(values_of(estimate, "period")) == 1
    pairs = sample[:, 1:] & sample[:, :-1] & adjacent
    if pairs.any(axis=0).sum() < FEWEST_PERIODS - 1:
        raise NotApplicableError(
            f"It needs at least {FEWEST_PERIODS} periods, and units that are observed in "
            "consecutive ones."
        )
    columns = _own_columns(traits, design, demeaned, counts, estimate)
    products = centred_products(residuals, induced_correlation(columns, sample, adjacent), adjacent)
    rows = [
        _t_row(products.sum(axis=0)[sample.any(axis=0)], "", "This form is ours."),
        _t_row(
            products.sum(axis=1)[sample.any(axis=1)],
            "units",
            "It treats the units as independent, and over-rejects with common shocks.",
        ),
    ]
    within = traits.slopes == "pooled" and traits.removes == "nothing" and len(columns) == 1
    if within and has_unit_effects(additive_effects(traits, demeaned)):
        rows.append(_wooldridge_row(residuals, sample, pairs, weighted="weights" in demeaned))
    return Outcome(rows)


def _own_columns(
    traits: Traits, design: Artifact, demeaned: Artifact, counts: Artifact, estimate: Artifact
) -> Array:
    """Return the (column, unit, time) series on which each unit has a coefficient of its own."""
    if traits.removes == "factors":  # such a fit leaves out the periods that have too few units
        demeaned = aligned(demeaned, estimate)
    _, x, common, _ = unit_series(traits, design, demeaned, counts, estimate)
    if traits.removes == "factors":
        common = np.concatenate([common, np.nan_to_num(values_of(estimate, "factors").T)])
    own = np.full(len(x), traits.slopes == "by unit")
    if "pooled" in estimate:
        own &= ~values_of(estimate, "pooled")
    return np.concatenate([x[own], common[:, None, :] * values_of(estimate, "sample")])


def _t_row(sums: Array, variant: str, note: str) -> Row:
    statistic, df = t_ratio(sums), len(sums) - 1
    p_value = 2 * stdtr(df, -abs(statistic))
    return Row(statistic, p_value, df, f"t({df}), two-sided", note, variant=variant)


def _wooldridge_row(residuals: Array, sample: Array, pairs: Array, *, weighted: bool) -> Row:
    statistic = wooldridge_statistic(residuals, pairs, -1 / (sample.sum(axis=1).max() - 1))
    df = int(pairs.sum()) - 2
    source = "on the unweighted residuals" if weighted else "as plm's pwartest prints it"
    note = f"The textbook form, {source}. It over-rejects with common shocks."
    if np.ptp(sample.sum(axis=1)):
        note += (
            " It does so in this unbalanced panel even without them, since it takes every unit to "
            "be as long as the longest."
        )
    return Row(statistic, fdtrc(1, df, statistic), 1, f"F(1, {df})", note, variant="wooldridge")


TEST = Diagnostic(
    null="the errors are not correlated with their first lag",
    run=run,
    needs=(
        Need(
            lambda traits: traits.linear_mean and not (traits.instruments or traits.long_run),
            STATIC,
        ),
    ),
    dynamics=False,
    interpretation=Interpretation(
        "finds serial correlation. Use standard errors that allow for it, such as clusters of "
        "units, or add lags to the model.",
        "does not find first-order serial correlation.",
    ),
    label="Serial correlation",
)
