"""Chooses the lag orders of a long-run model by AIC or BIC, summed over the units."""

from itertools import product

import numpy as np

from defactor.artifact import Artifact, make_artifact, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.fit import averaged_sample
from defactor.methods.cce.projection import project
from defactor.methods.mean_group import fitted_units
from defactor.model.series import SPARE_ROWS
from defactor.model.terms import Terms
from defactor.numerics.regression import solve, squares, with_unit_diagonal

CRITERIA = ("aic", "bic")
MOST_SEPARATE = 4  # beyond this many regressors, all share one order
MOST_CANDIDATES = 10_000


def choose_lags(
    design: Artifact, demeaned: Artifact, counts: Artifact, criterion: str, most: int
) -> Artifact:
    """Return `chosen_lags` with its messages, given the stages of the model with `most` lags.

    Every candidate is fitted to the observations of that largest model.
    """
    data = averaged_sample(demeaned, counts)[0]
    found = project(data, counts, values_of(data, "sample"))
    usable = fitted_units(found.own) & (found.rows >= found.parameters + SPARE_ROWS)
    if 2 * usable.sum() < len(usable):
        raise DefactorError(
            f"Only {usable.sum():,} of {len(usable):,} units can be fitted with "
            f"{counted(most, 'lag')}, so `lags: {criterion}` cannot compare the orders. Lower "
            "`max_lags`, `py` or `px`."
        )
    n, constant, sums = found.rows[usable], found.constant[usable], found.sums[usable]
    grams, total = with_unit_diagonal(found.grams[usable], constant), squares(found.y)[usable]
    penalty = 2.0 if criterion == "aic" else np.log(n)
    n_levels, dynamic = (
        int((values_of(design, "part") == "long_run").sum()),
        Terms.of(design).dynamic,
    )
    # The design has the levels, any `most` terms of the outcome, `most` of each regressor, and then
    # those of `short_run`. Absorbed levels of a category have left the data since.
    kept = np.isin(values_of(design, "term"), values_of(data, "term"))

    def columns(orders: list[int]) -> np.ndarray:
        used = np.ones(len(kept), dtype=bool)
        lags = (np.arange(most) < np.array(orders)[:, None]).ravel()
        used[n_levels : n_levels + len(lags)] = lags
        return np.flatnonzero(used[kept])

    def value(orders: list[int]) -> float:
        at = columns(orders)
        ssr = total - (solve(grams[:, at][:, :, at], sums[:, at]) * sums[:, at]).sum(axis=1)
        # A unit that fits exactly would otherwise decide by its rounding error.
        ssr = np.maximum(ssr, 1e-12 * total + np.finfo(float).tiny)
        return float((n * np.log(ssr / n) + penalty * (~constant[:, at]).sum(axis=1)).sum())

    chosen = min(_candidates(n_levels, most, dynamic=dynamic), key=value)
    notes, warnings = (
        [f"`lags: {criterion}` chose {chosen}, from up to {counted(most, 'lag')}."],
        [],
    )
    if most in chosen:
        notes.append("That is the most that was tried. To try more, raise `max_lags`.")
        if (width := found.columns + len(columns(chosen))) > np.median(n) / 2:
            advice = (
                f"`lags: {criterion}` chose the most lags, with {width} coefficients for a typical "
                f"{np.median(n):.0f} observations in a unit. A criterion overfits there. Lower "
                "`max_lags`, `py` or `px`."
            )
            warnings.append(WarningMessage("overfitted_lags", Rank.OTHER, advice))
    if not usable.all():
        left_out = listing(values_of(data, "unit")[~usable], 30)
        notes.append(f"The choice of lags leaves out {left_out}, which the most lags cannot fit.")
    if criterion == "bic" and not dynamic:
        advice = (
            "`lags: bic` tends to cut the distributed lag short, which biases the long-run effects "
            "towards the short-run ones. Compare the default `lags`."
        )
        warnings.append(WarningMessage("short_distributed_lag", Rank.BIAS, advice))
    description = "the lag orders that the criterion chose, as `lags` would list them"
    return make_artifact(
        warnings=warnings, notes=notes, chosen_lags=("lag_position", chosen, description)
    )


def _candidates(n_regressors: int, most: int, *, dynamic: bool) -> list[list[int]]:
    """Return every list of orders, with the fewest lags first so that those win a tie."""
    separate = n_regressors if n_regressors <= MOST_SEPARATE else 1
    if (count := (most if dynamic else 1) * (most + 1) ** separate) > MOST_CANDIDATES:
        raise DefactorError(f"`max_lags: {most}` gives {count:,} sets of orders to try. Lower it.")
    own = [[p] for p in range(1, most + 1)] if dynamic else [[]]
    others = product(range(most + 1), repeat=separate)
    return sorted(([*p, *q * (n_regressors // separate)] for p, q in product(own, others)), key=sum)
