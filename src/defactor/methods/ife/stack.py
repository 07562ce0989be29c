"""The factors that the outcome and the regressors hold together, and the slopes without them."""

import numpy as np

from defactor.artifact import Artifact, annotate, values_of
from defactor.methods.ife.counts import searched_count
from defactor.methods.ife.unbalanced import known_series
from defactor.model.sample import filled
from defactor.numerics.components import spectrum, time_components
from defactor.numerics.criteria import apply_criteria
from defactor.numerics.ife.unbalanced.model import State, UnbalancedModel
from defactor.numerics.ife.unbalanced.stack import StackFit, StackProblem, pairwise_spectrum
from defactor.numerics.projection import has_time_effects, remove_common
from defactor.numerics.regression import cross, generalised_inverse
from defactor.typedefs import Array


def stack_of(data: Artifact) -> Array:
    """Return the outcome and the regressors as (series, unit, time), with 0 outside the sample."""
    return np.concatenate([filled(data, "y")[None], filled(data, "x")])


def stack_problem(data: Artifact, stack: Array) -> StackProblem:
    """Return the least-squares problem of a stack on the sample of `data`, under its effects."""
    time_effects = has_time_effects(data.attrs["effects"])
    return StackProblem(stack, values_of(data, "sample"), known_series(data)[0], time_effects)


def without_factors(data: Artifact, fit: StackFit) -> tuple[Array, Array]:
    """Return the stack's residuals, and its coefficients on the factors as (series, unit, factor).

    Each unit is fitted on its own periods, once the time effects are taken out.
    """
    stack, sample = stack_of(data), values_of(data, "sample")
    if sample.all() or not fit.factors.shape[1]:
        return remove_common(stack, fit.factors), stack @ fit.factors
    stack -= fit.effects[:, None] * sample
    known, nothing = known_series(data)[0], np.empty((len(sample), 0))
    model = UnbalancedModel(stack[:1], sample, known, nothing)
    point = model.concentrate(State(np.empty(0), fit.factors[:, :0], fit.factors))
    residuals, coefficients = model.regress(point, stack)
    return residuals, coefficients @ (point.basis.T @ fit.factors)


def count_in_stack(data: Artifact, factors: int | str, max_count: int) -> Artifact:
    """Count the factors in the stack, and store the slopes at each count."""
    stack, sample = stack_of(data), values_of(data, "sample")
    rows, total = stack.reshape(-1, stack.shape[2]), cross(stack, stack)
    if sample.all():
        eigenvalues, scores = spectrum(rows), stack @ time_components(rows, max_count)
        leading = (scores[..., :count] for count in range(max_count + 1))
        slopes = [_slopes(total - cross(each, each)) for each in leading]
    else:
        eigenvalues = pairwise_spectrum(stack, sample)
        max_count = min(max_count, max(int((eigenvalues > 0).sum()) - 1, 0))
        fits = stack_problem(data, stack).rough_fits(max_count)
        slopes = [_slopes(total), *(_slopes_at(data, fit) for fit in fits)]
    criteria = apply_criteria(eigenvalues, *rows.shape, max_count)
    result = searched_count(data, factors, eigenvalues, criteria, np.array(slopes))
    if sample.all():
        return result
    result.variables["slopes_by_count"].attrs["tolerance"] = 0.01  # for `audit --recompute`
    note = (
        "In an unbalanced panel, the slopes at each count come from one start and a limited number "
        "of steps: they show sensitivity only."
    )
    return annotate(result, notes=[note])


def _slopes_at(data: Artifact, fit: StackFit | None) -> Array:
    if fit is None:
        return np.full(data.sizes["term"], np.nan)
    residuals = without_factors(data, fit)[0]
    return _slopes(cross(residuals, residuals))


def _slopes(products: Array) -> Array:
    return generalised_inverse(products[1:, 1:])[0] @ products[1:, 0]
