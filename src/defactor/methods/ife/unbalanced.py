"""Least squares with factors on an unbalanced panel: its usable sample, its fits and its count."""

import numpy as np

from defactor.artifact import Artifact, Fields, annotate, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.fit import (
    MORE,
    counts_with_fits,
    found_fields,
)
from defactor.model.effects import remove_from
from defactor.model.sample import cut_to_sample, filled
from defactor.model.weights import scaled
from defactor.numerics.components import pairwise_moments
from defactor.numerics.criteria import apply_criteria, base_count
from defactor.numerics.ife.balanced.counts import CountFit
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.ife.minima import Minimum
from defactor.numerics.ife.unbalanced.bias import unbalanced_bias_sums
from defactor.numerics.ife.unbalanced.model import State, UnbalancedModel
from defactor.numerics.ife.unbalanced.nested import NestedFits
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem
from defactor.numerics.projection import has_time_effects, unit_basis
from defactor.numerics.regression import (
    combine,
)
from defactor.typedefs import Array

ROUGH = (
    "In an unbalanced panel, the slopes at each count come from one start and a limited number of "
    "steps: they show sensitivity only."
)


def known_series(data: Artifact) -> tuple[Array, Array]:
    """Return the series with a coefficient for each unit, and those with one for each period."""
    effects = data.attrs["effects"]
    ones = scaled(np.ones((data.sizes["unit"], int(has_time_effects(effects)))), data)
    return unit_basis(effects, values_of(data, "observed").T), ones


def scaled_series(data: Artifact) -> tuple[Array, Array]:
    """Return y and x with 0 outside the sample, times the roots of any weights."""
    return scaled(filled(data, "y"), data), scaled(filled(data, "x"), data)


def unbalanced_problem(data: Artifact) -> UnbalancedProblem:
    """Return the least-squares problem on the sample of `data`."""
    (y, x), sample = scaled_series(data), values_of(data, "sample")
    return UnbalancedProblem(y, x, sample, *known_series(data))


def usable_sample(data: Artifact, n_factors: int) -> tuple[Artifact, list[WarningMessage]]:
    """Drop the units and periods that have no more observations than parameters, with a warning."""
    sample = values_of(data, "sample").copy()
    if sample.all() or n_factors == 0:
        return data, []
    per_unit, per_period = (known.shape[1] + n_factors for known in known_series(data))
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


def unbalanced_fields(problem: UnbalancedProblem, best: Minimum, data: Artifact) -> Fields:
    """Return the slopes, residuals, factors, loadings and time effects of a minimum."""
    model, root = problem.model, np.sqrt(data.sizes["time"])
    assert best.effects is not None
    point = model.concentrate(State(best.slopes, best.effects, best.factors))
    loadings = point.loadings[:, best.effects.shape[1] :] @ point.state.factors.T @ best.factors
    return {
        **found_fields(data, best, point.residuals, loadings / root),
        "time_effects": (
            "time",
            best.effects @ (model.by_period[0] / known_series(data)[1][0]),
            "time effects left in the demeaned data, estimated jointly with the factors",
        ),
    }


def stored_state(model: UnbalancedModel, data: Artifact, estimate: Artifact) -> State:
    """Return the fit that `estimate` stores, as a state of the `model` of these data."""
    in_basis = (model.by_period * known_series(data)[1]).sum(axis=0)
    effects = np.outer(values_of(estimate, "time_effects"), in_basis)
    return State(values_of(estimate, "uncorrected"), effects, values_of(estimate, "factors"))


def projected_with_bias(
    data: Artifact, estimate: Artifact, lags: int
) -> tuple[Array, Array, Array]:
    """Return the regressors without the factors and loadings, and the two sums of Bai's bias."""
    model = unbalanced_problem(data).model
    state = stored_state(model, data, estimate)
    return unbalanced_bias_sums(model, state, values_of(data, "period"), lags)


def fits_by_count(
    data: Artifact, max_count: int, *, beyond_pilot: bool
) -> tuple[Array, list[Minimum | None], int, int]:
    """Return the criteria's eigenvalues, the fit at each count, the largest count and the pilot's.

    The eigenvalue ratio at the fixed-effects slopes gives r0. The criteria then use a pilot fit
    with r0 + 1 factors.
    """
    y, x, sample = filled(data, "y"), filled(data, "x"), values_of(data, "sample")
    pooled = BalancedProblem(y, x).search(0).minima[0]
    minima: list[Minimum | None] = [pooled]

    def eigenvalues_at(minimum: Minimum) -> Array:
        moments = pairwise_moments(y - combine(minimum.slopes, x), sample)[0]
        return np.linalg.eigvalsh(moments)[::-1] / len(moments)

    eigenvalues = eigenvalues_at(pooled)
    max_count = min(max_count, max(int((eigenvalues > 0).sum()) - 1, 0))
    pilot = min(
        (apply_criteria(eigenvalues, len(y), y.shape[1], max_count).choices["er"] or 0) + 1,
        max_count,
    )
    problem, n_obs = None, 0
    for n_factors in range(1, (max_count if beyond_pilot else pilot) + 1):
        try:
            usable = usable_sample(data, n_factors)[0]
        except DefactorError:
            minima.append(None)
            continue
        if problem is None or values_of(usable, "sample").sum() < n_obs:
            problem, n_obs = unbalanced_problem(usable), values_of(usable, "sample").sum()
        minima.append(problem.for_counting(n_factors, _tolerance(n_factors, pilot)))
    return eigenvalues_at(next(filter(None, minima[pilot::-1]))), minima, max_count, pilot


def _tolerance(n_factors: int, pilot: int) -> float:
    return 1e-12 if n_factors <= pilot else 1e-6


def count_when_unbalanced(data: Artifact, factors: int | str, max_count: int) -> Artifact:
    """Count the factors of an unbalanced panel, and store the slopes at each count."""
    eigenvalues, minima, max_count, pilot = fits_by_count(data, max_count, beyond_pilot=True)
    criteria = apply_criteria(eigenvalues, data.sizes["unit"], data.sizes["time"], max_count)
    if isinstance(factors, str) and (chosen := criteria.choose(factors)) is not None:
        more = min(chosen + MORE, max_count)  # the fit on which the warning of more factors rests
        if more > chosen and (before := minima[chosen]) and (found := minima[more]):
            problem = unbalanced_problem(usable_sample(data, more)[0])
            minima[more] = problem.confirmed(found, before.slopes, _tolerance(more, pilot))
    note = (
        "With gaps, the slopes at each count come from one start, and beyond "
        f"{counted(pilot, 'factor')} from a looser tolerance: they show sensitivity only."
    )
    return as_rough(counts_with_fits(data, factors, eigenvalues, minima), note)


def least_squares_eigenvalues(nested: NestedFits, factors: int | str, max_count: int) -> Array:
    """Return the eigenvalues of `gap_factors: least_squares`, for this value of `factors`."""
    criterion, shape = factors if isinstance(factors, str) else "ed+1", nested.model.weights.shape
    return nested.counting_eigenvalues(
        lambda eigenvalues: base_count(eigenvalues, criterion, shape, max_count), max_count
    )


def count_by_least_squares(data: Artifact, factors: int | str, max_count: int) -> Artifact:
    """Count the factors of an unbalanced panel from the fits with ever more of them."""
    nested = NestedFits(unbalanced_problem(data).model)
    eigenvalues = least_squares_eigenvalues(nested, factors, max_count)
    states = enumerate(map(nested.at, range(max_count + 1)))
    fits = [CountFit(state.slopes, nested.ssr[count]) if state else None for count, state in states]
    return as_rough(counts_with_fits(data, factors, eigenvalues, fits))


def as_rough(counts: Artifact, note: str = ROUGH) -> Artifact:
    """Mark the fits at each count as approximate, for the user and for `audit --recompute`."""
    for name in {"slopes_by_count", "ssr_by_count"} & counts.variables.keys():
        counts.variables[name].attrs["tolerance"] = 0.01
    return annotate(counts, notes=[note])
