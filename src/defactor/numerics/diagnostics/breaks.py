"""Pooled CCE slopes before and after every possible break, from running sums of moments."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from defactor.numerics.diagnostics.unit_roots import batches
from defactor.numerics.regression import (
    full_rank,
    generalised_inverse,
    inverse,
    inverse_root,
    solve,
)
from defactor.typedefs import Array

# A regressor has no usable variation in a regime that holds less than this share of its sum of
# squares.
VANISHED = 1e-9


@dataclass(frozen=True)
class Breaks:
    """The fits at each candidate break date for which both regimes' slopes are identified."""

    dates: Array  # the number of periods in the first regime
    scores: Array  # (unit, date, term), scaled so that sum_i s_i s_i' = I
    slopes: Array  # (date, regime, term)
    ssr: Array

    @property
    def wald(self) -> Array:
        """The Wald statistic for equal slopes in the two regimes, at each date."""
        return (self.scores.sum(axis=0) ** 2).sum(axis=1)

    def null(self, generator: np.random.Generator, draws: int) -> Array:
        """Return draws of the largest Wald statistic when each unit's scores get a random sign."""
        n_units, n_dates, _ = self.scores.shape
        flat, found = self.scores.reshape(n_units, -1), []
        for size in batches(draws, max(flat.shape) // 10 + 1):
            signs = np.where(generator.random((size, n_units)) < 0.5, -1.0, 1.0)
            found.append(((signs @ flat).reshape(size, n_dates, -1) ** 2).sum(axis=2).max(axis=1))
        return np.concatenate(found)


def find_breaks(stack: Array, seen: Array, basis: Array, margin: int) -> Breaks | None:
    """Fit a break at each date that leaves at least `margin` periods in both regimes.

    `stack` holds the regressors and then the outcome, with 0 in the gaps. `basis` (T x q) spans the
    proxies H. Return None if no date identifies the slopes.
    """
    n_periods = len(basis)
    dates = range(margin, n_periods - margin + 1)
    later = list(_partialled(stack[..., ::-1], seen[:, ::-1], basis[::-1], dates))[::-1]
    totals = np.einsum("kit,kit->k", stack[:-1], stack[:-1])
    found = []
    for date, *regimes in zip(dates, _partialled(stack, seen, basis, dates), later, strict=True):
        unit_moments = np.array(regimes)  # (regime, unit, variable, variable)
        sums = unit_moments.sum(axis=1)
        grams, moments = sums[:, :-1, :-1], sums[:, :-1, -1]
        kept = np.diagonal(grams, axis1=1, axis2=2) > VANISHED * totals
        if not (kept.all() and full_rank(grams).all()):
            continue
        slopes, common = solve(grams, moments), solve(grams.sum(axis=0), moments.sum(axis=0))
        first, second = (unit_moments[:, :, :-1] @ np.append(-common, 1.0)) @ inverse(grams)
        scores = second - first
        root = inverse_root(scores.T @ scores)
        if root.shape[1] == len(root):
            found.append(
                (date, scores @ root, slopes, sums[:, -1, -1].sum() - np.vdot(moments, slopes))
            )
    if not found:
        return None
    kept_dates, scores, slopes, ssr = map(np.array, zip(*found, strict=True))
    return Breaks(kept_dates, scores.swapaxes(0, 1), slopes, ssr)


def _partialled(stack: Array, seen: Array, basis: Array, dates: range) -> Iterator[Array]:
    """Yield each unit's Z'M Z over the periods before each date, where M projects out H."""
    width = basis.shape[1]
    sums, counts = np.zeros((len(seen), *[width + len(stack)] * 2)), np.zeros(len(seen))
    for t in range(dates.stop - 1):
        row = np.column_stack([seen[:, t, None] * basis[t], stack[:, :, t].T])
        sums += row[:, :, None] * row[:, None, :]
        counts += seen[:, t]
        if t + 1 in dates:
            inverted, rank = generalised_inverse(sums[:, :width, :width])
            moments = sums[:, :width, width:]
            partialled = sums[:, width:, width:] - moments.swapaxes(1, 2) @ inverted @ moments
            yield partialled * (counts > rank)[:, None, None]  # H fits a shorter unit exactly
