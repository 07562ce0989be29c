"""Least squares with factors on a simulated balanced panel, started from its true slopes alone."""

import numpy as np

from defactor.errors import DefactorError, counted
from defactor.numerics.criteria import choose_for_each
from defactor.numerics.ife.batched.search import BatchedProblem, Fits
from defactor.numerics.ife.minima import Minimum
from defactor.typedefs import Array


def count_from(y: Array, x: Array, start: Array, criterion: str, max_count: int) -> int:
    """Fit `max_count` factors from the slopes `start`, and return the criterion's choice."""
    return chosen_by(criterion, _fit(y, x, start, max_count).eigenvalues[0], y.shape, max_count)


def chosen_by(criterion: str, eigenvalues: Array, shape: tuple[int, ...], max_count: int) -> int:
    """Return the count that a criterion chooses from these eigenvalues, or raise an error."""
    count = choose_for_each(criterion, eigenvalues[None], shape[0], shape[1], max_count)[0]
    if count < 0:
        raise DefactorError(f"The criterion `{criterion}` is undefined.")
    return int(count)


def minimum_from(y: Array, x: Array, start: Array, count: int) -> Minimum:
    """Return the minimum with `count` factors that is reached from the slopes `start`."""
    found = _fit(y, x, start, count)
    return Minimum(
        found.slopes[0], found.eigenvalues[0, count:].sum() * y.size, found.factors[0], 0
    )


def unconverged(count: int) -> DefactorError:
    """Return the error for a search from one start that did not converge."""
    return DefactorError(f"The search with {counted(count, 'factor')} did not converge.")


def _fit(y: Array, x: Array, start: Array, count: int) -> Fits:
    found = BatchedProblem(y[None], x, start).fit(count)
    if np.isnan(found.slopes).any():
        raise unconverged(count)
    return found
