"""The lowest minimum that is found at every number of factors, in a balanced panel.

In a large panel, the starts first run with the factors confined to a small subspace, in which a
step is cheap. If they all reach one minimum, it is refined without that restriction. At any sign
that the restriction may have hidden another minimum, every start runs again in full.
"""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import leading_eigenpairs
from defactor.numerics.ife.balanced.gram_blocks import ConfinedBlocks, GramBlocks
from defactor.numerics.ife.balanced.newton import Reached, descend
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.regression import generalised_inverse
from defactor.typedefs import Array

# A Newton step this short leaves less error than confining the factors does.
CONFINED_TOLERANCE = 1e-3
# Confining the factors can hide a minimum only if it loses part of a factor, and that factor
# rotates as the slopes change. So either the loss in fit must be below this share of the weakest
# factor's eigenvalue,
MAX_FACTOR_LOSS = 0.01
# or the curvature must be at least this share of what it would be with the factors held fixed.
MIN_CURVATURE = 0.9
MAX_REFINEMENT = 0.01  # how far the unrestricted steps may move a confined minimum


@dataclass(frozen=True)
class CountFit:
    """The slopes and the sum of squared residuals at one number of factors."""

    slopes: Array
    ssr: float


def lowest_minima(problem: BalancedProblem, max_count: int) -> list[CountFit | None]:
    """Return the lowest minimum for 0 to `max_count` factors, or None where none is found."""
    if not max_count or not len(problem.x):
        return [_direct(problem, count) for count in range(max_count + 1)]
    blocks, width = problem.blocks, 2 * max_count + 4 * (len(problem.x) + 1)
    factors = leading_eigenpairs(problem.regressor_gram, max_count)[1]
    shortcut = _ConfinedSearch(problem, max_count, width) if blocks.size >= 2 * width else None
    fits = [_direct(problem, 0)]
    for count in range(1, max_count + 1):
        reached: list[Reached] = []
        if not (shortcut and shortcut.settles(count, reached)):
            guess = np.ascontiguousarray(factors[:, :count])
            for start in problem.starts(blocks, guess):
                descend(blocks, start, count, guess, reached)
        found = (_fit(problem, each, count) for each in reached)
        fits.append(min(found, key=lambda fit: fit.ssr, default=None))
    return fits


def _direct(problem: BalancedProblem, count: int) -> CountFit | None:
    """Return the fit with no factor or no regressor, which needs no iteration."""
    minimum = problem.search(count).minima[0]
    return CountFit(minimum.slopes, minimum.ssr)


def _fit(problem: BalancedProblem, reached: Reached, count: int) -> CountFit:
    # The blocks give the sum of squares as a difference, which loses precision in a close fit.
    precise = reached.near.ssr > 1e-4 * reached.weights**2 @ np.diag(problem.blocks.traces)
    ssr = reached.near.ssr if precise else problem.minimum(reached, count).ssr
    return CountFit(problem.slopes(reached.weights), ssr)


class _ConfinedSearch:
    """A quick search with the factors confined to a subspace of dimension `width`."""

    def __init__(self, problem: BalancedProblem, max_count: int, width: int) -> None:
        self.problem, self.axes = problem, _likely_directions(problem.blocks, max_count, width)
        self.confined = ConfinedBlocks(problem.blocks, self.axes)
        regressors = self.axes.T @ problem.regressor_gram @ self.axes
        self.regressor_factors = leading_eigenpairs(regressors, max_count)[1]

    def settles(self, count: int, reached: list[Reached]) -> bool:
        """Return whether the confined search can be trusted, so that no full search is needed.

        If all confined starts agree, their minimum is refined and appended to `reached`.
        """
        problem, guess = self.problem, self.regressor_factors[:, :count]
        rough: list[Reached] = []
        for done, start in enumerate(problem.starts(self.confined, guess), start=1):
            descend(self.confined, start, count, guess, rough, CONFINED_TOLERANCE)
            if [each.starts for each in rough] != [done]:
                return False
        first = rough[0]
        guess = self.axes @ first.near.vectors[:, :count]
        descend(problem.blocks, first.weights, count, guess, reached)
        if not reached or reached[0].distance(first.weights) > MAX_REFINEMENT:
            return False
        best = reached[0]
        little_lost = first.near.ssr - best.near.ssr < MAX_FACTOR_LOSS * best.near.values[count - 1]
        return bool(little_lost or best.curvature > MIN_CURVATURE)


def _likely_directions(blocks: GramBlocks, max_count: int, width: int) -> Array:
    """Return `width` orthonormal directions that hold the strong factors of any mix of the series.

    For orthonormal series and weights of unit length, |sum_a c_a W_a v|^2 <= sum_a |W_a v|^2. So no
    combination has much variance outside the leading eigenvectors of sum_a W_a'W_a. The series are
    made orthonormal with their strongest factors removed, since those would otherwise hide a
    series' weaker factors.
    """
    strong = leading_eigenpairs(blocks.mixed(generalised_inverse(blocks.traces)[0]), max_count)[1]
    rest = blocks.projected(strong, blocks.times(strong))
    # The ridge is for a series that consists of those factors alone.
    rest += np.diag(1e-10 * np.diag(blocks.traces))
    axes = leading_eigenpairs(blocks.mixed(generalised_inverse(rest)[0]), width)[1]
    return np.ascontiguousarray(axes)
