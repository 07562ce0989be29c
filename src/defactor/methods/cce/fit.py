"""Fits every least-squares CCE estimator: a mean group, pooled, or a mix of the two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Fields, annotate, extended, fields_of, values_of
from defactor.errors import DefactorError, counted
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Corrected, UnitScores, final_details
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.comparison import compare_averages, under_other_averages
from defactor.methods.cce.projection import Projected, common_series, project, with_one_first_stage
from defactor.methods.iv.first_stage import pooled_first_stage, two_stage_errors, unit_first_stage
from defactor.methods.lag_bootstrap import after_averages
from defactor.methods.mean_group import (
    Combined,
    combined_scores,
    fitted_units,
    implied_by_unit_mean,
    mean_of,
    robust_notes,
    shares_among,
    stored_combination,
    unit_estimate,
    unit_needs,
    zero_slopes,
)
from defactor.model.checks import require_identified, warn_of_dropped
from defactor.model.fields import sample_fields
from defactor.model.sample import Sample, on_units
from defactor.model.weights import unit_shares
from defactor.numerics.mixed import MixedRegression
from defactor.numerics.regression import (
    full_rank,
    generalised_inverse,
    generalised_root,
    unit_cross,
    with_unit_diagonal,
)
from defactor.typedefs import Array


@dataclass(frozen=True)
class Pooling:
    """Which slopes are pooled and which are averaged, and what is reported of them."""

    pooled: Array  # which terms
    own_slopes: bool = True  # whether the variance needs each unit's own
    unit_mean: str = "plain"
    # From a regression's slopes, on any leading axes, to the rows that are reported, and the
    # derivatives of those. None if they are the slopes themselves.
    rows: Callable[[Array], tuple[Array, Array]] | None = None

    def usable(self, projected: Projected) -> Array:
        """Return which units can take part in the estimate."""
        if self.own_slopes or not self.pooled.all():
            return fitted_units(projected.own if self.pooled.any() else self.own(projected))
        return np.asarray(projected.rows > projected.columns)

    def needs(self, projected: Projected) -> str:
        """Return what a unit needs to take part, for the warning about dropped units."""
        short = f"more than {projected.columns} periods"
        if not self.own_slopes and self.pooled.all():
            return short
        needs = unit_needs(projected.parameters)
        if projected.z is not None:
            needs += ", and such instruments"
        if self.rows is not None and not self.pooled.any():
            needs += ", and an outcome that is no straight line"
        if self.pooled.all() and len(self.pooled):
            needs += f"; `vcov: cluster` needs only {short}"
        return needs

    def own(self, projected: Projected) -> Array:
        """Return each unit's own values of the reported rows."""
        return projected.own if self.rows is None else self.rows(projected.own)[0]

    def combine(self, data: Artifact, projected: Projected, usable: Array) -> Combined:
        """Combine the usable units' regressions into one estimate."""
        shares, names = shares_among(data, usable), values_of(data, "term")
        if not self.pooled.any():
            mean = mean_of(self.own(projected)[usable], shares, self.unit_mean, names)
            return replace(mean, in_unit=projected.own[usable])
        if projected.z is not None:
            projected = with_one_first_stage(projected, unit_shares(data) * usable)
            if not full_rank(np.tensordot(shares, projected.grams[usable], 1)):
                raise DefactorError(
                    "The instruments do not identify every slope once the averages are removed. "
                    "Add instruments that vary across units."
                )
        when = "once the unit constants and the averages are removed"
        require_identified(
            np.tensordot(shares, projected.grams[usable], 1), values_of(data, "term"), when
        )
        grams = projected.grams
        if projected.constant.any():
            grams = with_unit_diagonal(grams, projected.constant & ~self.pooled)
        mixed = MixedRegression(grams[usable], projected.sums[usable], shares, self.pooled)
        slopes, influence = mixed.slopes, mixed.influence(mixed.slopes)
        spread = mixed.influence(shares @ projected.own[usable]) if self.own_slopes else None
        variation = (
            mixed.variation if projected.z is None else unit_cross(projected.x, projected.x)[usable]
        )
        if self.rows is not None:
            slopes, derivatives = self.rows(slopes)
            influence = influence @ derivatives.T
            spread = None if spread is None else spread @ derivatives.T
        return Combined(slopes, mixed.in_unit, spread, influence, variation)


def implied_by_pooling(given: Mapping[str, Any]) -> dict[str, Any]:
    """Flag whether each unit needs slopes of its own.

    With pooled slopes only Pesaran's variance needs them, so the other variances keep shorter
    units.
    """
    own = not given.get("pooled") or given.get("vcov", "pesaran") == "pesaran"
    return {"own_slopes": own, **implied_by_unit_mean(given)}


def averaged_sample(data: Artifact, counts: Artifact) -> tuple[Artifact, list[str]]:
    """Return the data on the observations that have every average, and a note on the others."""
    before = values_of(data, "sample")
    sample = before & ~np.isnan(values_of(counts, "averages")).any(axis=0)
    if not (lost := before.sum() - sample.sum()):
        return data, []
    data = extended(data, sample=("unit time", sample, "cells with every lag of the averages"))
    return data, [f"{counted(lost, 'more cell')} went to the lags of the averages."]


def fit_cce(demeaned: Artifact, counts: Artifact, pooling: Pooling) -> Artifact:
    """Return the estimate artifact of a CCE regression under this pooling."""
    data, notes = averaged_sample(demeaned, counts)
    sample = values_of(data, "sample")
    projected = project(data, counts, sample)
    usable = pooling.usable(projected)
    warnings = warn_of_dropped(data, usable, pooling.needs(projected))

    def slopes_under(other: Artifact) -> Array:
        again = project(data, other, sample)
        warn_of_dropped(data, kept := pooling.usable(again), "")
        return pooling.combine(data, again, kept).slopes

    combined, series = pooling.combine(data, projected, usable), (projected.y, projected.fitted)
    fields = under_other_averages(counts, slopes_under)
    zeros, zeroed = zero_slopes(data, projected.constant & usable[:, None], ~pooling.pooled)
    fields, warnings = fields | zeros, warnings + zeroed
    if "part" in data:
        fields |= fields_of(data, ["part"])
    if pooling.pooled.any():
        fields["pooled"] = ("term", pooling.pooled, "whether all units share the row's slope")
        grams = projected.grams if projected.z is None else unit_cross(projected.x, projected.x)
        fields["unit_gram"] = ("unit term term_2", grams, "X_i'M_i X_i")
    if projected.z is not None:
        strength, weak = _instruments(
            data, projected, projected.z, usable, pooled=bool(pooling.pooled.all())
        )
        fields, warnings = fields | strength, warnings + weak
    return unit_estimate(
        data, pooling.own(projected), usable, combined, series, warnings, notes, **fields
    )


def correct_cce(
    demeaned: Artifact, counts: Artifact, estimate: Artifact, bias: str = "none"
) -> Corrected:
    """Return the final slopes and their scores, after the half-panel jackknife if asked."""
    (combined, shares), sample = stored_combination(estimate), Sample.of(estimate)
    pooled = values_of(estimate, "pooled") if "pooled" in estimate else None
    details = final_details(estimate)
    if bias == "jackknife":
        pooling = Pooling(
            np.zeros(len(combined.slopes), dtype=bool) if pooled is None else pooled,
            combined.spread is not None,
            "plain" if combined.robust_weights is None else "robust",
        )
        data = on_units(demeaned, sample.units) if estimate.sizes["dropped"] else demeaned
        combined, usable, details = _jackknife(data, counts, estimate, pooling)
        shares, sample = shares_among(data, usable), sample.among(usable)
    scores = combined_scores(combined, shares, sample, pooled)
    return Corrected(
        combined.slopes, scores, details, compare_averages(counts, estimate), bias != "none"
    )


def with_bootstrap(
    plain: Corrected, demeaned: Artifact, counts: Artifact, estimate: Artifact
) -> Corrected:
    """Return an uncorrected CCE fit with the function that corrects it by `bias: bootstrap`."""
    common = common_series(demeaned, counts, values_of(estimate, "sample"))
    if counts.sizes["average"] and not (values_of(counts, "py") or values_of(counts, "px")):
        text = (
            "No cross-section average is lagged, so the averages may miss the factors of a model "
            "with a lagged outcome. `bias: bootstrap` does not remove that bias, and its intervals "
            "may miss the truth by far. Set `py` to 1 or more."
        )
        annotate(plain.details, warnings=[WarningMessage("unlagged_averages", Rank.BIAS, text)])
    return after_averages(plain, demeaned, estimate, common, pooled="pooled" in estimate)


def _instruments(
    data: Artifact, projected: Projected, z: Array, usable: Array, *, pooled: bool
) -> tuple[Fields, list[WarningMessage]]:
    """Return the first-stage statistics as fields, and warnings of weak instruments."""
    if pooled:
        root = np.sqrt(unit_shares(data))[usable, None]
        z, x = z[:, usable] * root, projected.x[:, usable] * root
        return pooled_first_stage(data, unit_cross(z, z), unit_cross(z, x), unit_cross(x, x))
    spare = projected.rows - projected.columns
    zx, xx = unit_cross(z, projected.x), unit_cross(projected.x, projected.x)
    roots = generalised_root(unit_cross(z, z))
    whole = usable & ~projected.constant.any(axis=1)
    fields, warnings = unit_first_stage(data, roots, zx, xx, spare, whole)
    if len(z) == len(projected.x):
        warnings.append(
            WarningMessage(
                "heavy_tailed_slopes",
                Rank.BIAS,
                "With no spare instrument the unit slopes have heavy tails, and their mean is "
                "unreliable. Compare `unit_mean: robust`.",
            )
        )
    bread = generalised_inverse(projected.grams)[0]
    return fields | two_stage_errors(
        projected.y, projected.x, projected.own, bread, spare
    ), warnings


def _jackknife(
    data: Artifact, counts: Artifact, estimate: Artifact, pooling: Pooling
) -> tuple[Combined, Array, Artifact]:
    """Return twice the whole fit minus the mean of the halves', on the units that all three fit."""
    sample = values_of(estimate, "sample")
    parts = [project(data, counts, mask) for mask in (sample, *_halves(sample, counts, data))]
    usable = np.all([pooling.usable(part) for part in parts], axis=0)
    # A slope of 0 in one half alone would be taken for a bias.
    for half in parts[1:]:
        usable &= ((half.constant == parts[0].constant) | pooling.pooled).all(axis=1)
    reason = f"{pooling.needs(parts[1])}, in both halves of the jackknife"
    warnings = warn_of_dropped(data, usable, reason)
    if np.median([part.rows[usable] for part in parts[1:]]) < 2 * parts[1].parameters:
        warnings.append(
            WarningMessage(
                "jackknife_overshoots",
                Rank.BIAS,
                "The jackknife's halves have fewer than twice as many periods as their "
                f"{parts[1].parameters} parameters, so it overshoots. Lower `py` and `px`, or "
                "compare `bias: none`.",
            )
        )
    plain = replace(pooling, unit_mean="plain")
    fits = [plain.combine(data, part, usable) for part in parts]

    def jackknifed(name: str) -> Any:
        whole, first, second = (getattr(fit, name) for fit in fits)
        return None if whole is None else 2 * whole - (first + second) / 2

    names = ("slopes", "in_unit", "spread", "influence")
    final, shares = (
        replace(fits[0], **{n: jackknifed(n) for n in names}),
        shares_among(data, usable),
    )
    before, robust = fits[0], pooling.unit_mean == "robust"
    if robust:
        before, final = (
            mean_of(fit.in_unit, shares, "robust", values_of(data, "term"))
            for fit in (before, final)
        )
    slopes = np.full(parts[0].own.shape, np.nan)
    slopes[usable] = final.in_unit
    fields = sample_fields(sample & usable[:, None])
    if before.spread is not None:
        description = (
            "standard errors from the same units' uncorrected slopes, as in the paper's tables"
        )
        errors = summed_squares(UnitScores(before.spread, None if robust else shares)).errors
        fields["std_error_uncorrected"] = ("term", errors, description)
    details = final_details(
        estimate,
        warnings=warnings,
        notes=robust_notes(values_of(data, "unit")[usable], final),
        unit_slopes_corrected=("unit term", slopes, "jackknifed unit slopes; NaN if dropped"),
        **fields,
    )
    return final, usable, details


def _halves(sample: Array, counts: Artifact, data: Artifact) -> tuple[Array, Array]:
    """Cut each unit's span, with its lag periods, in two. Each half loses its own lag periods."""
    period, lost = values_of(data, "period"), int(values_of(counts, "lost_periods"))
    first = period[sample.argmax(axis=1)] - lost
    last = period[::-1][sample[:, ::-1].argmax(axis=1)]
    cut = (first + (last - first + 1) // 2)[:, None]
    return sample & (period < cut), sample & (period >= cut + lost)
