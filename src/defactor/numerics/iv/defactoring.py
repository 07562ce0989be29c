"""Estimate the factors of a stack of series, balanced or not, for the IV estimators."""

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

# This is xtivdfreg's tolerance. A tighter one is worse, because the imputed values then drift
# without converging.
EM_TOLERANCE = 1e-4
EM_ROUNDS = 20_000


def standardise(stack: Array, observed: Array) -> Array:
    """Centre and scale each series across the units of each period."""
    counts = observed.sum(axis=0)
    centred = (stack - stack.sum(axis=1, keepdims=True) / counts) * observed
    spread = np.sqrt((centred**2).sum(axis=1, keepdims=True) / np.maximum(counts - 1, 1))
    flat = spread <= 1e-12 * np.abs(stack).max(axis=(1, 2), keepdims=True)
    return centred / np.where(flat, 1.0, spread)


@dataclass
class FactorSpace:
    """The principal components of a stack (series, unit, time) that is 0 in the gaps.

    In an unbalanced panel they come from pairwise moments, and `unpaired` counts the pairs of
    periods that have no unit in common.
    """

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
        """Return at least `count` leading eigenvalues and eigenvectors, if there are that many.

        A few more are computed and cached, which often saves a second decomposition.
        """
        if len(self.pairs[0]) < min(count, len(self.matrix)):
            values, vectors = leading_eigenpairs(self.matrix, min(max(count, 8), len(self.matrix)))
            self.pairs = values / self.scale, vectors
        return self.pairs

    def rank(self, max_count: int) -> int:
        """Return the numerical rank, or `max_count` if that is smaller."""
        values = self.leading(max_count)[0]
        return min(int((values > NEGLIGIBLE * values[0]).sum()), max_count)

    def choose(self, criterion: str, max_count: int, zero: bool) -> int | None:
        """Return the number of factors that a criterion chooses, or None if it is undefined.

        The eigenvalue ratio can choose no factors only if `zero` is true.
        """
        max_count = self.rank(max_count + 1) - 1
        if max_count < 1:
            return 0
        if criterion != "er":
            mu = self.leading(len(self.matrix))[0]
            return apply_criteria(mu, len(self.rows), self.rows.shape[1], max_count).choices[
                criterion
            ]
        mu = self.leading(max_count + 1)[0]
        mock = zero * np.trace(self.matrix) / self.scale / np.log(min(self.observed.shape))
        return int((np.append(mock, mu[:max_count]) / mu[: max_count + 1]).argmax())

    def factors(self, count: int) -> Array:
        """Return the first `count` factors as orthonormal columns (T x count)."""
        return over_time(self.rows, self.leading(count + 1)[1][:, :count])

    def filled_factors(self, count: int, centred: bool) -> Array | None:
        """Return the factors from EM imputation of the gaps, or None if it does not converge.

        If `centred` is true, each unit's series also has its own mean.
        """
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
