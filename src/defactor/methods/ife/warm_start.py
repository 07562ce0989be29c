"""Least squares with factors on a simulated panel: from its true slopes, and no other start."""

import numpy as np

from defactor.errors import DefactorError, counted
from defactor.numerics.criteria import choose_for_each
from defactor.numerics.ife.batched.search import Fits, StackedProblem
from defactor.numerics.ife.minima import Minimum
from defactor.typedefs import Array


def count_from(y: Array, x: Array, start: Array, criterion: str, most: int) -> int:
    return chosen_by(criterion, _fit(y, x, start, most).eigenvalues[0], y.shape, most)


def chosen_by(criterion: str, eigenvalues: Array, shape: tuple[int, ...], most: int) -> int:
    if (count := choose_for_each(criterion, eigenvalues[None], shape[0], shape[1], most)[0]) < 0:
        raise DefactorError(f"The criterion `{criterion}` is undefined.")
    return int(count)


def minimum_from(y: Array, x: Array, start: Array, count: int) -> Minimum:
    found = _fit(y, x, start, count)
    return Minimum(
        found.slopes[0], found.eigenvalues[0, count:].sum() * y.size, found.factors[0], 0
    )


def unconverged(count: int) -> DefactorError:
    return DefactorError(f"The search with {counted(count, 'factor')} did not converge.")


def _fit(y: Array, x: Array, start: Array, count: int) -> Fits:
    found = StackedProblem(y[None], x, start).fit(count)
    if np.isnan(found.slopes).any():
        raise unconverged(count)
    return found
