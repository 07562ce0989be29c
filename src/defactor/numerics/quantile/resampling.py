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
    y: Array
    x: Array
    known: Array
    method: Method

    def problem(self) -> Problem:
        return Problem(self.y, self.x, self.known, self.method)

    def part(self, units: Index, periods: Index = EVERY) -> "QuantileData":
        """It re-estimates its factors, but keeps the full sample's count and scale."""
        y, x = self.y[units, periods], self.x[:, units, periods]
        return QuantileData(
            np.ascontiguousarray(y), np.ascontiguousarray(x), self.known[periods], self.method
        )

    def halves(self) -> dict[str, tuple[slice, slice]]:
        n, t = (size // 2 for size in self.y.shape)
        halves = {"early periods": (EVERY, slice(t)), "late periods": (EVERY, slice(t, None))}
        if self.method.count:  # without estimated factors there is no bias of order 1 / N
            halves |= {"first units": (slice(n), EVERY), "last units": (slice(n, None), EVERY)}
        return halves

    def refit(
        self, units: Index, periods: Index, quantiles: list[float], fits: list[Fit]
    ) -> tuple[Problem, list[Fit]]:
        """Fits a part, starting from the fits of the whole."""
        problem = self.part(units, periods).problem()
        starts = (problem.restore(fit.slopes, fit.residuals[units, periods]) for fit in fits)
        return problem, [
            problem.fit(tau, near) for tau, near in zip(quantiles, starts, strict=True)
        ]


def jackknifed(full: Array, halves: Array) -> Array:
    """The same combination serves slopes and influence functions; halves run along axis 0."""
    return full + (full - halves).sum(axis=0) / 2


def bootstrap_units(n_units: int, draws: int, seed: int) -> Iterator[Array]:
    """Resamples within each half of the units, so that the jackknife's halves stay apart."""
    rng, half = np.random.default_rng(seed), n_units // 2
    for _ in range(draws):
        yield np.append(rng.integers(0, half, half), rng.integers(half, n_units, n_units - half))
