"""Factors of a stack of series, with gaps or without, for the IV estimators."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import (
    leading_eigenpairs,
    over_time,
    pairwise_moments,
    small_gram,
    time_components,
)
from defactor.numerics.criteria import NEGLIGIBLE, apply_criteria
from defactor.numerics.projection import remove_common
from defactor.typedefs import Array

# As in xtivdfreg. Tighter is worse: the filled cells drift without converging.
EM_TOLERANCE = 1e-4
EM_ROUNDS = 20_000


def standardise(stack: Array, observed: Array) -> Array:
    """Centres and scales each series across the units of each period."""
    counts = observed.sum(axis=0)
    centred = (stack - stack.sum(axis=1, keepdims=True) / counts) * observed
    spread = np.sqrt((centred**2).sum(axis=1, keepdims=True) / np.maximum(counts - 1, 1))
    flat = spread <= 1e-12 * np.abs(stack).max(axis=(1, 2), keepdims=True)
    return centred / np.where(flat, 1.0, spread)


@dataclass
class FactorSpace:
    """`stack` is (series, unit, time), with 0 where a cell is not observed."""

    stack: Array
    observed: Array

    def __post_init__(self) -> None:
        self.rows = self.stack.reshape(-1, self.stack.shape[2])
        self.balanced = bool(self.observed.all())
        self.unpaired = 0
        self.pairs: tuple[Array, Array] = (np.empty(0), np.empty(0))
        if self.balanced:
            self.matrix, self.scale = small_gram(self.rows), self.rows.size
        else:
            self.matrix, self.unpaired = pairwise_moments(self.rows, self.observed)
            self.scale = self.rows.shape[1] * len(self.stack)

    def leading(self, count: int) -> tuple[Array, Array]:
        """At least `count` eigenpairs if there are so many. A few spare ones save a second call."""
        if len(self.pairs[0]) < min(count, len(self.matrix)):
            values, vectors = leading_eigenpairs(self.matrix, min(max(count, 8), len(self.matrix)))
            self.pairs = values / self.scale, vectors
        return self.pairs

    def rank(self, most: int) -> int:
        """The rank, if it is no more than `most`."""
        values = self.leading(most)[0]
        return min(int((values > NEGLIGIBLE * values[0]).sum()), most)

    def choose(self, criterion: str, most: int, zero: bool) -> int | None:
        """None where the criterion is undefined. The ratio starts at one factor unless `zero`."""
        most = self.rank(most + 1) - 1
        if most < 1:
            return 0
        if criterion != "er":
            mu = self.leading(len(self.matrix))[0]
            return apply_criteria(mu, len(self.rows), self.rows.shape[1], most).choices[criterion]
        mu = self.leading(most + 1)[0]
        mock = zero * np.trace(self.matrix) / self.scale / np.log(min(self.observed.shape))
        return int((np.append(mock, mu[:most]) / mu[: most + 1]).argmax())

    def factors(self, count: int) -> Array:
        return over_time(self.rows, self.leading(count + 1)[1][:, :count])

    def filled_factors(self, count: int, centred: bool) -> Array | None:
        """By EM, where `centred` gives each series a mean. None if it does not converge."""
        seen = np.tile(self.observed, (len(self.stack), 1))
        filled, previous = self.rows, np.inf
        for _ in range(EM_ROUNDS):
            deviations = filled - centred * filled.mean(axis=1, keepdims=True)
            factors = time_components(deviations, count)
            residuals = remove_common(deviations, factors)
            ssr = float(np.sum(residuals**2, where=seen))
            if previous - ssr <= EM_TOLERANCE * ssr:
                return factors
            filled, previous = np.where(seen, self.rows, filled - residuals), ssr
        return None
