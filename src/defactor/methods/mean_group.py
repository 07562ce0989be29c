"""Estimates that combine one regression for each unit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.scores import Corrected, Scores, UnitScores, equal_shares, final_details
from defactor.messages import Rank, WarningMessage
from defactor.model.fields import fit_fields, slopes_in_unit
from defactor.model.sample import Sample, on_sample
from defactor.model.weights import unit_shares
from defactor.numerics.projection import has_time_effects, remove_effects
from defactor.numerics.regression import ANNIHILATED, squares, unit_fitted
from defactor.numerics.robust_mean import robust_mean
from defactor.typedefs import Array


def fitted_units(unit_slopes: Array) -> Array:
    """Return which units have slopes of their own, from (unit, term) slopes with NaN for none."""
    return np.asarray(~np.isnan(unit_slopes).any(axis=1))


UnitMean = Literal["plain", "robust"]
Constant = Literal["drop", "zero"]
FEWEST_ROBUST = 5


@dataclass(frozen=True)
class Combined:
    """One estimate that is combined from the regressions of the usable units."""

    slopes: Array
    in_unit: Array  # (unit, term): the slopes that give each unit's residuals
    spread: Array | None  # each unit's influence, from its slopes' distance to their mean
    influence: Array | None = None  # each unit's influence, from its scores, if pooled
    variation: Array | None = None  # each unit's part in identifying the pooled slopes
    robust_weights: Array | None = None


def implied_by_unit_mean(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse the options that do not go with `unit_mean: robust`. It implies no others."""
    for other in ("pooled", "weights", "cluster") if given.get("unit_mean") == "robust" else ():
        if given.get(other):
            raise DefactorError(
                f"`unit_mean: robust` weighs each unit by its own slopes, so it does not go with "
                f"`{other}`. Remove one of them.",
                option="unit_mean",
            )
    return {}


def mean_of(values: Array, shares: Array, unit_mean: str, terms: Array) -> Combined:
    """Return the plain or the robust mean of the units' (unit, term) slopes."""
    if unit_mean == "plain":
        mean = np.average(values, 0, shares)
        return Combined(mean, values, (values - mean) * shares[:, None])
    if len(values) < FEWEST_ROBUST:
        raise DefactorError(f"`unit_mean: robust` needs {FEWEST_ROBUST} units or more. Remove it.")
    found = []
    for term, column in zip(terms, values.T, strict=True):
        if (each := robust_mean(column)) is None:
            raise DefactorError(
                f"Half of the units or more have the same slope of {term}, so `unit_mean: robust` "
                "has no scale to judge outliers by. Remove it."
            )
        found.append(each)
    means, psi, weights = (np.array([each[j] for each in found]).T for j in range(3))
    return Combined(
        means, values, psi.reshape(values.shape), robust_weights=weights.reshape(values.shape)
    )


def shares_among(data: Artifact, usable: Array) -> Array:
    """Return the usable units' shares of the weights, which sum to 1."""
    shares = unit_shares(data)[usable]
    return shares / shares.sum()


def unit_estimate(
    data: Artifact,
    own: Array,
    usable: Array,
    combined: Combined,
    series: tuple[Array, Callable[[Array], Array]],
    warnings: Iterable[WarningMessage] = (),
    notes: Iterable[str] = (),
    **fields: Any,
) -> Artifact:
    """Return the estimate artifact on the `usable` units.

    `own` has every unit's slopes, and the further `fields` cover all units too. `series` holds y,
    and the function from (unit, term) slopes to its fitted values.
    """

    def for_all(values: Array) -> Array:
        every = np.zeros((len(usable), *values.shape[1:]))
        every[usable] = values
        return every

    (y, fitted_by), root = series, None
    residuals = (y - fitted_by(for_all(combined.in_unit))) * usable[:, None]
    if "weights" in data:
        shares = for_all(shares_among(data, usable))
        fields["unit_share"] = ("unit", shares, "each unit's share of the weights")
        root = np.sqrt(np.where(usable, shares * usable.sum(), 1.0))[:, None]
    for name, dims, description in (
        ("spread", "unit term", "each unit's part in the error, by the spread of the own slopes"),
        ("influence", "unit term", "each unit's part in the error, by its scores"),
        ("robust_weights", "unit term", "each unit's weight in the robust mean"),
    ):
        if (values := getattr(combined, name)) is not None:
            fields[name] = (dims, for_all(values), description)
    if combined.variation is not None:
        fields["pooled_variation"] = (
            "unit pooled_term pooled_term_2",
            for_all(combined.variation),
            "s_i R_i'R_i",
        )
        fields["slopes_in_unit"] = (
            "unit term",
            for_all(combined.in_unit),
            "those behind its residuals",
        )
    fitted, sample = fitted_units(own), values_of(data, "sample") & usable[:, None]
    median = np.median(own[fitted], axis=0) if fitted.any() else np.full(own.shape[1], np.nan)
    result = make_artifact(
        data,
        warnings=warnings,
        notes=[*notes, *robust_notes(values_of(data, "unit")[usable], combined)],
        unit_slopes=("unit term", own, "each unit's own slopes"),
        median_slopes=("term", median, "their median"),
        dropped_units=("dropped", values_of(data, "unit")[~usable], "units that cannot be fitted"),
        **fit_fields(
            combined.slopes, residuals if root is None else residuals * root, sample, root
        ),
        **fields,
    )
    return result if usable.all() else result.isel(unit=usable)


def mean_estimate(
    data: Artifact,
    own: Array,
    series: tuple[Array, Array],
    warnings: Iterable[WarningMessage],
    unit_mean: str = "plain",
    **fields: Any,
) -> Artifact:
    """Return the estimate artifact for the mean group of the units whose slopes are not NaN."""
    usable = fitted_units(own)
    combined = mean_of(own[usable], shares_among(data, usable), unit_mean, values_of(data, "term"))
    y, x = series
    return unit_estimate(
        data, own, usable, combined, (y, partial(unit_fitted, x)), warnings, **fields
    )


def robust_notes(units: Array, combined: Combined) -> list[str]:
    """Return the note on a robust mean, which names the units that it gives no weight."""
    if combined.robust_weights is None:
        return []
    ignored = units[(combined.robust_weights == 0).any(axis=1)]
    named = (
        f" It gives no weight, for some term, to {listing(ignored, 30)}." if len(ignored) else ""
    )
    return [f"The robust mean is not the mean slope when the slopes are skewed.{named}"]


def stored_combination(estimate: Artifact) -> tuple[Combined, Array]:
    """Read back the combined estimate that an artifact holds, and the units' shares."""
    names = ("spread", "influence", "pooled_variation", "robust_weights")
    others = (values_of(estimate, name) if name in estimate else None for name in names)
    in_unit = slopes_in_unit(estimate)
    weighted = "unit_share" in estimate
    shares = values_of(estimate, "unit_share") if weighted else equal_shares(len(in_unit))
    return Combined(values_of(estimate, "uncorrected"), in_unit, *others), shares


def combined_scores(
    combined: Combined, shares: Array, sample: Sample, pooled: Array | None = None
) -> Scores:
    """Return a combined estimate's scores. They are influences, so the bread is the identity."""
    spread, influence = combined.spread, combined.influence
    divisor = shares if combined.robust_weights is None else None
    return Scores(
        sample,
        np.eye(len(combined.slopes)),
        None if influence is None else UnitScores(influence),
        variation=combined.variation,
        mean_group_scores=None if spread is None else partial(UnitScores, spread, divisor),
        pooled=pooled,
        withheld={"units": "is for pooled slopes. Remove it, or set `pooled`."}
        if influence is None
        else {},
    )


def average(estimate: Artifact) -> Corrected:
    """Return a mean group's slopes and scores as they are, without any bias correction."""
    combined, shares = stored_combination(estimate)
    scores = combined_scores(combined, shares, Sample.of(estimate))
    return Corrected(combined.slopes, scores, final_details(estimate))


def varies_in_unit(design: Artifact, demeaned: Artifact) -> Array:
    """Return, by (unit, term), whether the raw regressor varies within the unit.

    The demeaned data cannot tell, because removing time effects adds the period means to a constant
    regressor.
    """
    sample, common = values_of(demeaned, "sample"), values_of(demeaned, "observed").T
    every = np.ones((len(sample), demeaned.sizes["term"]), dtype=bool)
    if not has_time_effects(demeaned.attrs["effects"]):
        return every
    raw = on_sample(design, demeaned, "x")
    least = ANNIHILATED * squares(raw)
    # Two observations that differ by d leave d^2 / 2 or more about any mean.
    if sample.all() and not common.size and ((raw[..., 0] - raw[..., -1]) ** 2 > 4 * least).all():
        return every
    return (squares(remove_effects(raw, sample, "unit", common)) > least).T


def zero_slopes(
    data: Artifact, constant: Array, averaged: Array | bool = True
) -> tuple[Fields, list[WarningMessage]]:
    """Return the field and the warning for the (unit, term) slopes that count as 0.

    Only the `averaged` terms draw the warning, since a pooled slope ignores such a unit.
    """
    if not constant.any():
        return {}, []
    fields = {"constant_in_unit": ("unit term", constant, "whether its slope counts as 0")}
    counted = constant & averaged
    warning = WarningMessage(
        "constant_in_unit",
        Rank.OTHER,
        f"A regressor is constant in {listing(values_of(data, 'unit')[counted.any(axis=1)], 30)}. "
        "Under `constant: zero` its slope counts as 0 there, which pulls the mean towards 0.",
        values_of(data, "term")[counted.any(axis=0)],
    )
    return dict(fields), [warning] if counted.any() else []


def unit_needs(rows: int) -> str:
    """Return what a unit needs to be fitted, for the warning about dropped units."""
    return f"more than {rows} periods and regressors that vary and are not collinear in it"
