"""The split-panel jackknife and the unit bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from defactor.numerics.quantile.factors import (
    Averages,
    completed_means,
    rank_averages,
    rank_completed,
)
from defactor.numerics.quantile.problem import Fit, Method, Problem
from defactor.typedefs import Array

Index = slice | Array
EVERY = slice(None)


@dataclass(frozen=True)
class QuantileData:
    """The arrays of a sample, from which subsamples and resamples are taken.

    An unbalanced panel has the mask `observed`, and y and x are 0 outside it. It forms its own
    completed averages, unless it has `inherited` those of a larger sample.
    """

    y: Array
    x: Array
    known: Array
    method: Method
    observed: Array | None = None
    inherited: Array | None = None

    @cached_property
    def averages(self) -> Averages:
        """The regressors' averages, and the directions that give the factors."""
        if self.observed is None:
            return rank_averages(self.x, self.known, self.method.whiten)
        means = self.inherited
        if means is None:
            means = completed_means(self.x, self.observed, self.known)
        return rank_completed(self.x, self.observed, self.known, means)

    def problem(self) -> Problem:
        """Estimate this sample's factors, and return its quantile regression."""
        return Problem(self.y, self.x, self.known, self.averages, self.method, self.observed)

    def of_units(self, units: Index) -> "QuantileData":
        """Return these units' sample. It gets its own factors, but keeps their number and scale."""
        y, x = np.ascontiguousarray(self.y[units]), np.ascontiguousarray(self.x[:, units])
        observed = None if self.observed is None else self.observed[units]
        return QuantileData(y, x, self.known, self.method, observed)

    def half_names(self) -> list[str]:
        """Return the names of the jackknife's half panels."""
        # Without estimated factors there is no bias of order 1 / N, and the units are not halved.
        names = ["early periods", "late periods", "first units", "last units"]
        return names if self.method.count else names[:2]

    def halves(self) -> Iterator[tuple["QuantileData", slice, slice]]:
        """Yield each half panel, with the positions of its units and of its periods in this one."""
        n, t = (size // 2 for size in self.y.shape)
        if self.observed is None:
            for periods in (slice(t), slice(t, None)):
                y, x = (np.ascontiguousarray(v[..., periods]) for v in (self.y, self.x))
                method = replace(self.method, halving=self.y.size / y.size)
                yield QuantileData(y, x, self.known[periods], method), EVERY, periods
        else:
            early = self.observed.cumsum(axis=1) <= self.observed.sum(axis=1, keepdims=True) // 2
            for mask in (self.observed & early, self.observed & ~early):
                method = replace(self.method, halving=self.observed.sum() / mask.sum())
                y, x, means = self.y * mask, self.x * mask, self.averages.means
                yield QuantileData(y, x, self.known, method, mask, means), EVERY, EVERY
        if self.method.count:
            for units in (slice(n), slice(n, None)):
                yield self.of_units(units), units, EVERY

    def refit(
        self, quantiles: list[float], fits: list[Fit], units: Index, periods: Index = EVERY
    ) -> tuple[Problem, list[Fit]]:
        """Fit this subsample at each quantile, starting from the `fits` of the larger sample.

        `units` and `periods` are its positions there.
        """
        problem = self.problem()
        starts = (problem.restore(fit.slopes, fit.residuals[units, periods]) for fit in fits)
        return problem, [
            problem.fit(tau, near) for tau, near in zip(quantiles, starts, strict=True)
        ]


def jackknifed(full: Array, halves: Array) -> Array:
    """Combine the full sample's slopes or influences with the halves', which run along axis 0."""
    return full + (full - halves).sum(axis=0) / 2


def bootstrap_units(n_units: int, draws: int, seed: int) -> Iterator[Array]:
    """Yield the indices of the units in each draw.

    Each half of the units is resampled separately, so that the jackknife's halves share no unit.
    """
    rng, half = np.random.default_rng(seed), n_units // 2
    for _ in range(draws):
        yield np.append(rng.integers(0, half, half), rng.integers(half, n_units, n_units - half))
