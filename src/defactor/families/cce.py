"""Common correlated effects: the steps that the pooled and the mean-group form share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.families.mean_group import fitted_units
from defactor.formula.evaluate import shift
from defactor.inference.scores import Covariance, Review
from defactor.labelled import Fields, labelled, text, values_of
from defactor.model.checks import require_identified
from defactor.model.effects import pass_through
from defactor.model.terms import Terms
from defactor.numerics.averages import has_gaps, period_effects, proxy_basis, scaled_averages
from defactor.numerics.projection import Annihilator
from defactor.numerics.regression import squares, unit_least_squares
from defactor.vocabulary import Array


def keep_raw(design: xr.Dataset) -> xr.Dataset:
    reason = "each unit's regression has its own constant and the averages of the raw data"
    return pass_through(design, reason)


GapAverages = Literal["raw", "adjusted"]


def averages(
    design: xr.Dataset,
    demeaned: xr.Dataset,
    lags: Mapping[int, int],
    base: Array,
    gap_averages: str,
    **fields: Any,
) -> xr.Dataset:
    """Averages over the `base` cells, and their lags.

    `lags` has the deepest for each series that is averaged: 0 is the outcome, then come the terms.
    """
    y, x = values_of(design, "y"), values_of(design, "x")
    stack = np.array([x[j - 1] if j else y for j in lags])
    observed = base & ~np.isnan(stack) if np.isnan(stack.sum(axis=0)[base]).any() else base
    weights = values_of(design, "average_weights") if "average_weights" in design else None
    means, spreads = scaled_averages(stack, observed, weights)
    terms = Terms.of(design)
    names = np.append(terms.outcome, terms.names)[list(lags)]
    wanted = [(j, lag) for j, depth in enumerate(lags.values()) for lag in range(depth + 1)]
    kept = np.isin(values_of(design, "period"), values_of(demeaned, "period"))

    def lagged_rows(series: Array) -> list[Array]:
        return [shift(series[j], lag)[kept] for j, lag in wanted]

    masks = observed.reshape(-1, *base.shape)
    if any(map(has_gaps, masks)):
        parts = zip(np.split(stack, len(masks)), masks, strict=True)
        other = np.concatenate([period_effects(*part, weights) for part in parts])
        if gap_averages == "adjusted":
            means, other = other, means
        says = "the averages under the other `gap_averages`"
        fields["other_averages"] = ("average time", lagged_rows(other), says)
    if weights is not None and np.isnan(means[:, base.any(axis=0)]).all(axis=0).any():
        raise DefactorError(
            "In some period, no unit that is seen has a positive weight in the averages. Change "
            "`average_weights`, or leave that period out with `sample`."
        )
    labels = [f"lag({names[j]}, {lag})" if lag else names[j] for j, lag in wanted]
    counts = labelled(
        demeaned,
        coords={"average": ("average", text(labels), "the term that is averaged")},
        n_factors=("", 0, "the number of latent factors: averages stand in for them"),
        averages=("average time", lagged_rows(means), "cross-section averages"),
        average_scale=("average", [spreads[j] for j, _ in wanted], "pooled sd of the term"),
        **fields,
    )
    counts.attrs["gap_averages"] = gap_averages
    return counts


def under_other_averages(counts: xr.Dataset, fit: Callable[[xr.Dataset], Array]) -> Fields:
    """With gaps, the slopes that `fit` gives under the other kind of averages."""
    if "other_averages" not in counts:
        return {}
    try:
        slopes = fit(counts.assign(averages=counts["other_averages"]))
    except (DefactorError, np.linalg.LinAlgError):
        return {}
    return {"other_slopes": ("term", slopes, "uncorrected slopes under the other `gap_averages`")}


def compare_averages(counts: xr.Dataset, estimate: xr.Dataset) -> Review:
    def review(_: str, covariance: Covariance) -> list[str]:
        if "other_slopes" not in estimate:
            return []
        own, other = values_of(estimate, "uncorrected"), values_of(estimate, "other_slopes")
        moves = np.abs(other - own) / np.maximum(covariance.errors, 1e-300)
        changes = listing(
            f"{values_of(estimate, 'term')[j]} goes from {own[j]:.4g} to {other[j]:.4g}"
            for j in np.flatnonzero(moves > 0.5)
        )
        says = {
            "raw": "With gaps, plain averages jump as units come and go, so the slopes depend on "
            "each unit's level, such as its currency. Under `gap_averages: adjusted`, which is "
            f"free of that, {changes}: over half a standard error. Prefer that option.",
            "adjusted": f"Under `gap_averages: raw`, as other tools have it, {changes}: over half "
            "a standard error. Those slopes depend on each unit's level, so keep these, and "
            "report both beside published work.",
        }
        return [says[counts.attrs["gap_averages"]]] if changes else []

    return review


@dataclass(frozen=True)
class UnitFits:
    y: Array
    x: Array
    slopes: Array
    grams: Array
    parameters: int

    @property
    def usable(self) -> Array:
        return fitted_units(self.slopes)


def fit_units(data: xr.Dataset, counts: xr.Dataset, sample: Array) -> UnitFits:
    """Each unit's regression on its cells of `sample`, after a constant and the averages."""
    periods = np.asarray(sample.any(axis=0))
    common = data["observed"].values
    proxies = np.concatenate([counts["averages"].values, common])[:, periods]
    scales = np.append(counts["average_scale"].values, common.std(axis=1))
    basis = np.zeros((len(periods), 0))
    if periods.any():
        seen = proxy_basis(proxies, scales)
        basis = np.zeros((len(periods), seen.shape[1]))
        basis[periods] = seen
    annihilate = Annihilator(sample, basis)
    y, x = (data[n].values if sample.all() else np.where(sample, data[n].values, 0) for n in "yx")
    before = squares(x)
    y, x = annihilate(y), annihilate(x)
    slopes, grams = unit_least_squares(y, x, before, sample.sum(axis=1) - basis.shape[1])
    parameters = len(x) + basis.shape[1]
    if (sample.sum(axis=1) > parameters).sum() >= 2:
        when = "once the unit constants and the averages are removed"
        require_identified(grams.sum(axis=0), data, when, 1e-8 * before.sum(axis=1))
    return UnitFits(y, x, slopes, grams, parameters)
