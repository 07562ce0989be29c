"""What a search from many starts returns."""

from dataclasses import dataclass

import numpy as np

from defactor.vocabulary import Array


@dataclass
class Minimum:
    slopes: Array
    ssr: float
    factors: Array  # T x r
    iterations: int
    starts: int = 1
    effects: Array | None = None  # time effects, which a panel with gaps estimates jointly


@dataclass(frozen=True)
class Search:
    minima: list[Minimum]  # distinct, the least sum of squares first
    n_starts: int

    @property
    def n_failed(self) -> int:
        return self.n_starts - sum(minimum.starts for minimum in self.minima)


def slope_starts(pooled: Array, defactored: Array, reach: Array) -> list[Array]:
    """OLS, zero, OLS without the regressors' factors, and OLS moved by `reach` along each axis."""
    moves = np.diag(reach)
    return [pooled, np.zeros_like(pooled), defactored, *(pooled + moves), *(pooled - moves)]
