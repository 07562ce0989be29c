"""The starting values and the results of a search from many starts."""

from dataclasses import dataclass

import numpy as np

from defactor.typedefs import Array

MIN_RANDOM_STARTS, MAX_RANDOM_STARTS = 20, 50
# The random starts have a fixed seed, so that a fit depends on its data alone.
SEED = 0


@dataclass
class Minimum:
    """A local minimum of the sum of squares, with the number of starts that reached it."""

    slopes: Array
    ssr: float
    factors: Array  # T x r
    iterations: int
    starts: int = 1
    effects: Array | None = None  # time effects, which are estimated jointly if unbalanced
    diverges: bool = False  # its loadings grow without bound, so it is no true minimum


@dataclass(frozen=True)
class Search:
    """The outcome of a search from `n_starts` starts."""

    minima: list[Minimum]  # distinct, in order of rising sum of squares
    n_starts: int

    @property
    def n_failed(self) -> int:
        """The number of starts that did not converge."""
        return self.n_starts - sum(minimum.starts for minimum in self.minima)


def further_starts(tally: list[int], n_starts: int, cheap: bool) -> int:
    """Return the number of random starts to add, which is 0 if all starts reached one minimum.

    `tally` holds the number of starts that reached each minimum. Many are added, since one random
    start finds the best minimum in only 5-30% of tries.
    """
    return 0 if tally == [n_starts] else MAX_RANDOM_STARTS if cheap else MIN_RANDOM_STARTS


def slope_starts(pooled: Array, defactored: Array, distances: Array) -> list[Array]:
    """Return the 3 + 2k starting slopes.

    They are the OLS slopes `pooled`, zero, the slopes `defactored` that remain once the regressors'
    factors are removed, and the OLS slopes moved up and down by `distances` along each axis.
    """
    moves = np.diag(distances)
    return [pooled, np.zeros_like(pooled), defactored, *(pooled + moves), *(pooled - moves)]
