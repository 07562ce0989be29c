"""The split-panel jackknife and the unit bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from defactor.numerics.quantile.problem import Fit, Method, Problem
from defactor.typedefs import Array

Index = slice | Array
EVERY = slice(None)


@dataclass(frozen=True)
class QuantileData:
    """The arrays of a sample, from which subsamples and resamples are taken."""

    y: Array
    x: Array
    known: Array
    method: Method

    def problem(self) -> Problem:
        """Estimate this sample's factors, and return its quantile regression."""
        return Problem(self.y, self.x, self.known, self.method)

    def part(self, units: Index, periods: Index = EVERY) -> "QuantileData":
        """Return a subsample. It gets its own factors, but keeps their number and the scale."""
        y, x = self.y[units, periods], self.x[:, units, periods]
        return QuantileData(
            np.ascontiguousarray(y), np.ascontiguousarray(x), self.known[periods], self.method
        )

    def halves(self) -> dict[str, tuple[slice, slice]]:
        """Return the (units, periods) of each of the jackknife's half panels, by name."""
        n, t = (size // 2 for size in self.y.shape)
        halves = {"early periods": (EVERY, slice(t)), "late periods": (EVERY, slice(t, None))}
        if self.method.count:  # without estimated factors there is no bias of order 1 / N
            halves |= {"first units": (slice(n), EVERY), "last units": (slice(n, None), EVERY)}
        return halves

    def refit(
        self, units: Index, periods: Index, quantiles: list[float], fits: list[Fit]
    ) -> tuple[Problem, list[Fit]]:
        """Fit a subsample at each quantile, starting from the fits of the full sample."""
        problem = self.part(units, periods).problem()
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
