"""Bai's (2009) least-squares estimator, with the correction and variance of Cui et al. (2019)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, Fields, annotate, make_artifact, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.inference.clusters import Clusters
from defactor.inference.scores import CellScores, Corrected
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit, standard_errors
from defactor.methods.ife.counts import given, search_limit
from defactor.methods.ife.fit import (
    MORE,
    balanced_fields,
    best_of,
    count_when_balanced,
    counts_with_fits,
    found_fields,
    more_factors,
    require_factors,
    search_fields,
    search_messages,
)
from defactor.methods.ife.warm_start import chosen_by, count_from, minimum_from, unconverged
from defactor.methods.pooled import pooled_result
from defactor.model.checks import require_identified
from defactor.model.effects import remove_from
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import cut_to_sample, filled
from defactor.model.terms import Terms
from defactor.model.weights import scaled
from defactor.numerics.components import pairwise_moments
from defactor.numerics.criteria import apply_criteria, choose_for_each, default_most
from defactor.numerics.ife.balanced.bias import bias_sums, project_both_ways
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.ife.batched.bias import corrected_influences
from defactor.numerics.ife.minima import Minimum
from defactor.numerics.ife.unbalanced.bias import gapped_bias_sums
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import GappedProblem
from defactor.numerics.projection import has_time_effects, orthonormal, unit_basis
from defactor.numerics.regression import (
    combine,
    integer_root,
    solve,
    squares,
    unit_cross,
    unit_scores,
)
from defactor.typedefs import Array, Effects, SpectralCriterion

# In a draw with gaps. A fit with many factors crawls, and stops within a small part of its error.
DRAW_TOLERANCE, OVERFITTED_TOLERANCE = 1e-12, 1e-6


def count(
    demeaned: Artifact, *, factors: int | SpectralCriterion = "er", max_factors: int | None = None
) -> Artifact:
    most = search_limit(demeaned, factors, max_factors)
    if most is None:
        return given(int(factors))
    data = _unweighted(demeaned)
    note = "The factors were counted without the weights, as were the slopes by count."
    search = count_when_balanced if values_of(data, "sample").all() else _count_with_gaps
    return annotate(search(data, factors, most), notes=[note] * ("weights" in demeaned))


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    n_factors = int(values_of(counts, "n_factors"))
    data, dropped = _usable(demeaned, n_factors)
    if values_of(data, "sample").all() or n_factors == 0:
        search = BalancedProblem(*_scaled_series(data)).search(n_factors, thorough=True)
        fields = balanced_fields(data, best_of(search, n_factors))
    else:
        problem = _gapped(data)
        search = problem.search(n_factors, thorough=True)
        fields = _gapped_fields(problem, best_of(search, n_factors), data)
    warnings, notes = search_messages(search)
    return make_artifact(
        data,
        warnings=[*dropped, *warnings],
        notes=notes,
        **fields,
        **search_fields(search),
    )


def redraw(
    demeaned: Artifact,
    start: Array,
    *,
    factors: int | SpectralCriterion = "er",
    max_factors: int | None = None,
) -> tuple[Artifact, Artifact]:
    if isinstance(factors, int):
        n_factors = factors
    else:
        data, most = _unweighted(demeaned), search_limit(demeaned, factors, max_factors) or 0
        if (sample := values_of(data, "sample")).all():
            n_factors = count_from(*_scaled_series(data), start, factors, most)
        else:
            eigenvalues, _, most, _ = _fits_with_gaps(data, most, beyond_pilot=False)
            n_factors = chosen_by(factors, eigenvalues, sample.shape, most)
    data = _usable(demeaned, n_factors)[0]
    many = n_factors >= default_most(*values_of(demeaned, "sample").shape)
    tolerance = OVERFITTED_TOLERANCE if many else DRAW_TOLERANCE
    if values_of(data, "sample").all() or n_factors == 0:
        fields = balanced_fields(data, minimum_from(*_scaled_series(data), start, n_factors))
    elif best := (problem := _gapped(data)).near(start, n_factors, tolerance=tolerance):
        fields = _gapped_fields(problem, best, data)
    else:
        raise unconverged(n_factors)
    return given(n_factors), make_artifact(data, **fields)


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["analytic", "none"] = "analytic",
    bias_lags: int | None = None,
    level: float = 0.95,
) -> Corrected:
    factors, loadings = values_of(estimate, "factors"), values_of(estimate, "loadings")
    data = _usable(demeaned, factors.shape[1])[0]
    x, residuals = scaled(filled(data, "x"), data), scaled(filled(estimate, "residuals"), data)
    loadings, ones = scaled(loadings, data), _known_series(data)[1]
    slopes, period = values_of(estimate, "uncorrected"), values_of(data, "period")
    lags = integer_root(len(period), 4) if bias_lags is None else bias_lags
    require_factors(loadings)
    if not factors.shape[1]:
        projected, across, over_time = x, np.zeros(len(x)), np.zeros(len(x))
    elif values_of(data, "sample").all():
        projected = project_both_ways(x, factors, loadings)
        across, over_time = bias_sums(x, residuals, factors, loadings, period, lags)
    else:
        model = _gapped(data).model
        effects = np.outer(
            values_of(estimate, "time_effects"), (model.by_period * ones).sum(axis=0)
        )
        state = State(slopes, effects, factors)
        projected, across, over_time = gapped_bias_sums(model, state, period, lags)

    grams = unit_cross(projected, projected)
    gram = grams.sum(axis=0)
    require_identified(
        gram, values_of(data, "term"), "once the factors are removed", squares(x).sum(axis=1)
    )
    terms = -solve(gram, np.array([across, over_time])) * (bias == "analytic")
    final = slopes - terms.sum(axis=0)
    scores = unit_scores(projected, residuals)
    final_scores = scores + unit_cross(projected, x) @ (slopes - final)
    shares = (orthonormal(np.column_stack([ones, loadings])) ** 2).sum(axis=1)
    heavy = values_of(data, "unit")[shares > 0.5] if "weights" in data else []
    warning = WarningMessage(
        "high_leverage",
        Rank.OTHER,
        f"Under these weights, {listing(heavy)} has a leverage above 0.5 on the factors, which "
        "then fit that unit's own noise. Use fewer factors, or compare the fit without `weights`.",
    )
    return pooled_result(
        data,
        final,
        grams,
        (scores, final_scores),
        final_scores,
        cells=lambda: CellScores(projected, residuals + combine(slopes - final, x)),
        extra_warnings=more_factors(
            counts, estimate, level, weighted="weights" in data, dynamic=Terms.of(data).dynamic
        ),
        warnings=[warning] if len(heavy) else [],
        leverage=(orthonormal(loadings) ** 2).sum(axis=1),
        bias_across_units=("term", terms[0], "bias from unequal variances across units: xi / N"),
        bias_over_time=("term", terms[1], "bias from the errors' covariance over time: zeta / T"),
        bias_lags=("", lags, "the Bartlett window of the second bias term"),
    )


def batched(
    batch: Batch,
    demeaned: Artifact,
    counts: Artifact,
    corrected: Artifact,
    clusters: Clusters,
    *,
    effects: Effects = "twoway",
    factors: int | str = "er",
    max_factors: int | None = None,
    bias: Literal["analytic", "none"] = "analytic",
    bias_lags: int | None = None,
    weights: str | None = None,
    cluster: list[str] | None = None,
) -> BatchFit | None:
    """Count, fit and correct a batch of simulated outcomes, with clustered standard errors."""
    if isinstance(factors, str) and weights is not None:
        return None  # the factors are counted without the weights, which needs a second problem
    problem = batch.problem(demeaned)
    slopes, errors = np.full((2, len(batch.changes), len(problem.x)), np.nan)
    if isinstance(factors, str):
        most = int(values_of(counts, "max_factors"))
        many, (_, n_units, n_periods) = batch.search(demeaned, most), problem.x.shape
        n_factors = choose_for_each(factors, many.eigenvalues, n_units, n_periods, most)
        n_factors[np.isnan(many.slopes).any(axis=1)] = -1
    else:
        n_factors = np.full(len(slopes), factors)
    lags = int(values_of(corrected, "bias_lags")) if bias == "analytic" else None
    for number in np.unique(n_factors[n_factors >= 0]).tolist():
        chosen = np.flatnonzero(n_factors == number)
        in_all = len(chosen) == len(n_factors)
        found = batch.search(demeaned, number) if in_all else problem.fit(number, chosen)
        converged = ~np.isnan(found.slopes).any(axis=1)
        chosen, uncorrected = chosen[converged], found.slopes[converged]
        shifts, influences = corrected_influences(
            problem.errors[chosen] - np.tensordot(uncorrected - problem.start, problem.x, 1),
            problem.x,
            found.factors[converged],
            values_of(demeaned, "period"),
            lags,
        )
        slopes[chosen] = uncorrected + shifts
        errors[chosen] = standard_errors(clusters.summed(influences, 1))
    failure = "The search did not converge, or the criterion was undefined."
    return BatchFit(slopes, errors, n_factors, failure)


def _unweighted(data: Artifact) -> Artifact:
    """For the count, in which a heavy unit's own noise would look like a factor."""
    if "weights" not in data:
        return data
    return remove_from(data.drop_vars("weights"), data.attrs["effects"], ["y", "x"])


def _known_series(data: Artifact) -> tuple[Array, Array]:
    """The series with unit coefficients, and those with period coefficients."""
    effects = data.attrs["effects"]
    ones = scaled(np.ones((data.sizes["unit"], int(has_time_effects(effects)))), data)
    return unit_basis(effects, values_of(data, "observed").T), ones


def _scaled_series(data: Artifact) -> tuple[Array, Array]:
    return scaled(filled(data, "y"), data), scaled(filled(data, "x"), data)


def _gapped(data: Artifact) -> GappedProblem:
    (y, x), sample = _scaled_series(data), values_of(data, "sample")
    return GappedProblem(y, x, sample, *_known_series(data))


def _usable(data: Artifact, n_factors: int) -> tuple[Artifact, list[WarningMessage]]:
    """The data without the units and periods that have no more cells than parameters."""
    sample = values_of(data, "sample").copy()
    if sample.all() or n_factors == 0:
        return data, []
    per_unit, per_period = (known.shape[1] + n_factors for known in _known_series(data))
    while (
        thin := sample & ((sample.sum(1) <= per_unit)[:, None] | (sample.sum(0) <= per_period))
    ).any():
        sample &= ~thin
    if not sample.any():
        raise DefactorError(
            f"{counted(n_factors, 'factor')} are too many for this panel's gaps: each unit needs "
            f"more than {per_unit} periods and each period more than {per_period} units. "
            "Lower `factors`."
        )
    warnings = [
        WarningMessage(
            "too_few_observations",
            Rank.OTHER,
            f"Dropped {counted(gone.sum(), noun)} with no more than {least} usable cells, too few "
            f"for {counted(n_factors, 'factor')}: {listing(values_of(data, axis)[gone], 30)}.",
        )
        for gone, noun, axis, least in (
            (~sample.any(axis=1), "unit", "unit", per_unit),
            (~sample.any(axis=0), "period", "time", per_period),
        )
        if gone.any()
    ]
    if warnings:
        data = remove_from(cut_to_sample(data, sample), data.attrs["effects"], ["y", "x"])
    return data, warnings


def _gapped_fields(problem: GappedProblem, best: Minimum, data: Artifact) -> Fields:
    model, root = problem.model, np.sqrt(data.sizes["time"])
    assert best.effects is not None
    point = model.concentrate(State(best.slopes, best.effects, best.factors))
    loadings = point.loadings[:, best.effects.shape[1] :] @ point.state.factors.T @ best.factors
    return {
        **found_fields(data, best, point.residuals, loadings / root),
        "time_effects": (
            "time",
            best.effects @ (model.by_period[0] / _known_series(data)[1][0]),
            "time effects left in the demeaned data, estimated jointly with the factors",
        ),
    }


def _fits_with_gaps(
    data: Artifact, most: int, *, beyond_pilot: bool
) -> tuple[Array, list[Minimum | None], int, int]:
    """The eigenvalues for the criteria, the fit at each count, the largest count, and the pilot's.

    ER at the FE slopes gives r0; the criteria then use a pilot fit with r0 + 1 factors.
    """
    y, x, sample = filled(data, "y"), filled(data, "x"), values_of(data, "sample")
    pooled = BalancedProblem(y, x).search(0).minima[0]
    minima: list[Minimum | None] = [pooled]

    def eigenvalues_at(minimum: Minimum) -> Array:
        moments = pairwise_moments(y - combine(minimum.slopes, x), sample)[0]
        return np.linalg.eigvalsh(moments)[::-1] / len(moments)

    eigenvalues = eigenvalues_at(pooled)
    most = min(most, max(int((eigenvalues > 0).sum()) - 1, 0))
    pilot = min(
        (apply_criteria(eigenvalues, len(y), y.shape[1], most).choices["er"] or 0) + 1, most
    )
    problem, cells = None, 0
    for n_factors in range(1, (most if beyond_pilot else pilot) + 1):
        try:
            usable = _usable(data, n_factors)[0]
        except DefactorError:
            minima.append(None)
            continue
        if problem is None or values_of(usable, "sample").sum() < cells:
            problem, cells = _gapped(usable), values_of(usable, "sample").sum()
        minima.append(problem.for_counting(n_factors, _tolerance(n_factors, pilot)))
    return eigenvalues_at(next(filter(None, minima[pilot::-1]))), minima, most, pilot


def _tolerance(n_factors: int, pilot: int) -> float:
    return 1e-12 if n_factors <= pilot else 1e-6


def _count_with_gaps(data: Artifact, factors: int | str, most: int) -> Artifact:
    eigenvalues, minima, most, pilot = _fits_with_gaps(data, most, beyond_pilot=True)
    choices = apply_criteria(eigenvalues, data.sizes["unit"], data.sizes["time"], most).choices
    if isinstance(factors, str) and (chosen := choices[factors]) is not None:
        more = min(chosen + MORE, most)  # the fit on which the warning of more factors rests
        if more > chosen and (before := minima[chosen]) and (found := minima[more]):
            problem = _gapped(_usable(data, more)[0])
            minima[more] = problem.confirmed(found, before.slopes, _tolerance(more, pilot))
    note = (
        "With gaps, the slopes at each count come from one start, and beyond "
        f"{counted(pilot, 'factor')} from a looser tolerance: they show sensitivity only."
    )
    result = counts_with_fits(data, factors, eigenvalues, minima)
    for name in ("slopes_by_count", "ssr_by_count"):
        result.variables[name].attrs["tolerance"] = 0.01  # for `audit --recompute`
    return annotate(result, notes=[note])


ESTIMATOR = Estimator(
    title="Interactive fixed effects",
    label="IFE",
    references=(citations.BAI, citations.CUI_2019),
    traits=Traits(
        "pooled", "factors", weights="unit", provides=("units", "cells", "grams", "refits")
    ),
    factors=count,
    estimate=estimate,
    correct=correct,
    redraw=redraw,
    batched=batched,
    tests=("wald", "crc_lm", "cdw_plus"),
)
