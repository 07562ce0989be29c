"""What a search from many starts returns."""

from dataclasses import dataclass

import numpy as np

from defactor.typedefs import Array

FEWEST_RANDOM, MOST_RANDOM = 20, 50
# Random starts have one seed, so a fit depends on its data alone.
SEED = 0


@dataclass
class Minimum:
    slopes: Array
    ssr: float
    factors: Array  # T x r
    iterations: int
    starts: int = 1
    effects: Array | None = None  # time effects, which a panel with gaps estimates jointly
    diverges: bool = False  # its loadings grow without bound, so it is no true minimum


@dataclass(frozen=True)
class Search:
    minima: list[Minimum]  # distinct, the least sum of squares first
    n_starts: int

    @property
    def n_failed(self) -> int:
        return self.n_starts - sum(minimum.starts for minimum in self.minima)


def further_starts(tally: list[int], n_starts: int, cheap: bool) -> int:
    """None if the first starts all agree. One random start finds the best in 5-30% of tries."""
    return 0 if tally == [n_starts] else MOST_RANDOM if cheap else FEWEST_RANDOM


def slope_starts(pooled: Array, defactored: Array, reach: Array) -> list[Array]:
    """OLS, zero, OLS without the regressors' factors, and OLS moved by `reach` along each axis."""
    moves = np.diag(reach)
    return [pooled, np.zeros_like(pooled), defactored, *(pooled + moves), *(pooled - moves)]
