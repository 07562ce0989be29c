"""The least minimum at every number of factors, in a balanced panel.

In a large panel the starts first run with the factors confined to a few directions, in which a
step is cheap. If they all reach one minimum, it is polished without that limit. At any sign that
the surface is less simple than that, every start runs again in full.
"""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import leading_eigenpairs
from defactor.numerics.ife.balanced.gram_blocks import ConfinedBlocks, GramBlocks
from defactor.numerics.ife.balanced.newton import Reached, descend
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.regression import generalised_inverse
from defactor.typedefs import Array

ROUGH = 1e-3  # a Newton step this short leaves less error than confining the factors does
# Confining hides a minimum only if it loses part of a factor, and that factor turns with the
# slopes. So either the loss is below this share of the weakest factor,
WHOLE = 0.01
# or the turning must leave this share of the curvature that fixed factors would give.
STIFF = 0.9
CLOSE = 0.01  # how far polishing may move a minimum


@dataclass(frozen=True)
class CountFit:
    slopes: Array
    ssr: float


def least_minima(problem: BalancedProblem, most: int) -> list[CountFit | None]:
    """For 0 to `most` factors; None where no start converges."""
    if not most or not len(problem.x):
        return [_direct(problem, count) for count in range(most + 1)]
    blocks, width = problem.blocks, 2 * most + 4 * (len(problem.x) + 1)
    factors = leading_eigenpairs(problem.regressor_gram, most)[1]
    shortcut = _Shortcut(problem, most, width) if blocks.size >= 2 * width else None
    fits = [_direct(problem, 0)]
    for count in range(1, most + 1):
        reached: list[Reached] = []
        if not (shortcut and shortcut.settles(count, reached)):
            guess = np.ascontiguousarray(factors[:, :count])
            for start in problem.starts(blocks, guess):
                descend(blocks, start, count, guess, reached)
        found = (_fit(problem, each, count) for each in reached)
        fits.append(min(found, key=lambda fit: fit.ssr, default=None))
    return fits


def _direct(problem: BalancedProblem, count: int) -> CountFit | None:
    """With no factor or no regressor there is nothing to search."""
    minimum = problem.search(count).minima[0]
    return CountFit(minimum.slopes, minimum.ssr)


def _fit(problem: BalancedProblem, reached: Reached, count: int) -> CountFit:
    # The blocks' sum of squares is a difference, which a close fit leaves with few digits.
    precise = reached.near.ssr > 1e-4 * reached.weights**2 @ np.diag(problem.blocks.traces)
    ssr = reached.near.ssr if precise else problem.minimum(reached, count).ssr
    return CountFit(problem.slopes(reached.weights), ssr)


class _Shortcut:
    def __init__(self, problem: BalancedProblem, most: int, width: int) -> None:
        self.problem, self.axes = problem, _likely_directions(problem.blocks, most, width)
        self.confined = ConfinedBlocks(problem.blocks, self.axes)
        regressors = self.axes.T @ problem.regressor_gram @ self.axes
        self.regressor_factors = leading_eigenpairs(regressors, most)[1]

    def settles(self, count: int, reached: list[Reached]) -> bool:
        """Adds the minimum on which the starts agree, and says whether that ends the search."""
        problem, guess = self.problem, self.regressor_factors[:, :count]
        rough: list[Reached] = []
        for done, start in enumerate(problem.starts(self.confined, guess), start=1):
            descend(self.confined, start, count, guess, rough, ROUGH)
            if [each.starts for each in rough] != [done]:
                return False
        first = rough[0]
        guess = self.axes @ first.near.vectors[:, :count]
        descend(problem.blocks, first.weights, count, guess, reached)
        if not reached or reached[0].distance(first.weights) > CLOSE:
            return False
        best = reached[0]
        whole = first.near.ssr - best.near.ssr < WHOLE * best.near.values[count - 1]
        return bool(whole or best.curvature > STIFF)


def _likely_directions(blocks: GramBlocks, most: int, width: int) -> Array:
    """Where some mix of the series can have a factor.

    For orthonormal series and weights of unit length, |sum_a c_a W_a v|^2 <= sum_a |W_a v|^2, so
    outside the leading eigenvectors of sum_a W_a'W_a no mix has much. The series are made
    orthonormal without their strongest factors, or those would hide a series' weaker ones.
    """
    strong = leading_eigenpairs(blocks.mixed(generalised_inverse(blocks.traces)[0]), most)[1]
    rest = blocks.projected(strong, blocks.times(strong))
    rest += np.diag(1e-10 * np.diag(blocks.traces))  # a series may have nothing else
    axes = leading_eigenpairs(blocks.mixed(generalised_inverse(rest)[0]), width)[1]
    return np.ascontiguousarray(axes)
