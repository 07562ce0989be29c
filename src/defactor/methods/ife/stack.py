"""The factors that the outcome and the regressors hold together, and the slopes without them."""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.methods.ife.counts import searched_count
from defactor.methods.ife.unbalanced import as_rough, known_series, least_squares_eigenvalues
from defactor.model.sample import filled
from defactor.numerics.components import spectrum, time_components
from defactor.numerics.criteria import apply_criteria
from defactor.numerics.ife.unbalanced.model import State, UnbalancedModel
from defactor.numerics.ife.unbalanced.nested import NestedFits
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


def stored_fit(estimate: Artifact) -> StackFit:
    """Return the factors, and the time effects that an unbalanced panel has besides."""
    factors, effects = values_of(estimate, "factors"), np.empty(0)
    if "time_effects" in estimate:
        effects = np.vstack([values_of(estimate, n) for n in ("time_effects", "term_time_effects")])
    return StackFit(factors / np.sqrt(len(factors)), effects)


def count_in_stack(data: Artifact, factors: int | str, max_count: int, method: str) -> Artifact:
    """Count the factors in the stack, and store the slopes at each count.

    `method` is the option `gap_factors`.
    """
    stack, sample = stack_of(data), values_of(data, "sample")
    rows, total = stack.reshape(-1, stack.shape[2]), cross(stack, stack)
    if sample.all():
        eigenvalues, scores = spectrum(rows), stack @ time_components(rows, max_count)
        leading = (scores[..., :count] for count in range(max_count + 1))
        slopes = [_slopes(total - cross(each, each)) for each in leading]
    else:
        problem = stack_problem(data, stack)
        nested = NestedFits(problem.problem.model)
        if method == "pairwise":
            eigenvalues = pairwise_spectrum(stack, sample)
        else:
            eigenvalues = least_squares_eigenvalues(nested, factors, max_count)
        max_count = min(max_count, max(int((eigenvalues > 0).sum()) - 1, 0))
        states = map(nested.at, range(max_count + 1))
        slopes = [_slopes_at(data, problem.fit_of(state) if state else None) for state in states]
    criteria = apply_criteria(eigenvalues, *rows.shape, max_count)
    result = searched_count(data, factors, eigenvalues, criteria, np.array(slopes))
    return result if sample.all() else as_rough(result)


def _slopes_at(data: Artifact, fit: StackFit | None) -> Array:
    if fit is None:
        return np.full(data.sizes["term"], np.nan)
    residuals = without_factors(data, fit)[0]
    return _slopes(cross(residuals, residuals))


def _slopes(products: Array) -> Array:
    return generalised_inverse(products[1:, 1:])[0] @ products[1:, 0]
