"""Bai's least squares for many outcomes that share their regressors, each from one start.

The safeguarded Newton steps are those of `balanced.newton`, taken for all outcomes at once.
"""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.regression import combine, cross
from defactor.typedefs import Array

MAX_TRIALS = 200
MAX_HALVINGS = 9
# The steps end when sqrt(d'Ad / SSR) is below this. That last step is still taken.
CONVERGED = 1e-6


@dataclass(frozen=True)
class Fits:
    """The fit of each outcome."""

    slopes: Array  # (outcome, term); NaN where the search did not converge
    factors: Array  # (outcome, time, factor), orthonormal
    eigenvalues: Array  # (outcome, rank), of U'U / (NT) with the factors left in, descending


class BatchedProblem:
    """The problems of `outcomes` (outcome, unit, time) that share `x` and starting slopes."""

    def __init__(self, outcomes: Array, x: Array, start: Array) -> None:
        self.x, self.start = x, start
        self.lengths = np.sqrt(np.diag(cross(x, x)))
        self.errors = outcomes - combine(start, x)
        errors, scaled = self.errors, x / self.lengths[:, None, None]
        self.transposed = x.shape[1] < x.shape[2]
        if self.transposed:
            errors, scaled = errors.swapaxes(1, 2), scaled.swapaxes(1, 2)
        self.own = errors.swapaxes(1, 2) @ errors
        self.mixed = _twice_symmetric(scaled.swapaxes(1, 2)[None] @ errors[:, None])
        self.shared = _twice_symmetric(scaled.swapaxes(1, 2)[:, None] @ scaled[None])
        self.at_start = _descending(self.own)

    def fit(self, count: int, chosen: Array | None = None) -> Fits:
        """Fit `count` factors to the outcomes with the indices `chosen`, or to all of them."""
        chosen = np.arange(len(self.own)) if chosen is None else chosen
        values, vectors = (each[chosen] for each in self.at_start)
        moves = np.zeros((len(chosen), len(self.x)))
        steps, alternations = np.zeros_like(moves), np.zeros_like(moves)
        halvings, done = np.zeros(len(chosen), dtype=int), np.zeros(len(chosen), dtype=bool)
        active, moved = ~done, np.arange(len(chosen))
        for _ in range(MAX_TRIALS):
            steps[moved], alternations[moved], length, convex = self._newton(
                chosen[moved], moves[moved], values[moved], vectors[moved], count
            )
            done[moved], active[moved] = convex & (length < CONVERGED), length >= CONVERGED
            if not len(trying := np.flatnonzero(active)):
                break
            last_resort = halvings[trying] >= MAX_HALVINGS
            halved = steps[trying] / 2.0 ** halvings[trying, None]
            trial = moves[trying] + np.where(last_resort[:, None], alternations[trying], halved)
            found = _descending(self._gram(chosen[trying], trial))
            bound = values[trying, count:].sum(axis=1) + 1e-13 * values[trying, 0]
            better = last_resort | (found[0][:, count:].sum(axis=1) < bound)
            halvings[trying] = np.where(better, 0, halvings[trying] + 1)
            moved = trying[better]
            moves[moved], values[moved], vectors[moved] = (v[better] for v in (trial, *found))
        shifts, factors = (moves + steps) / self.lengths, vectors[:, :, :count]
        if self.transposed:
            errors = self.errors[chosen] - np.tensordot(shifts, self.x, 1)
            factors = np.linalg.qr(errors.swapaxes(1, 2) @ factors)[0]
        slopes = np.where(done[:, None], self.start + shifts, np.nan)
        return Fits(slopes, factors, values.clip(0) / self.x[0].size)

    def _gram(self, chosen: Array, moves: Array) -> Array:
        """Return U'U for each chosen outcome, after its scaled slopes have moved from the start."""
        pairs = moves[:, :, None] * moves[:, None, :] / 2
        linear = np.einsum("bk,bkst->bst", moves, self.mixed[chosen])
        return self.own[chosen] - linear + np.tensordot(pairs, self.shared, 2)

    def _newton(
        self, chosen: Array, moves: Array, values: Array, vectors: Array, count: int
    ) -> tuple[Array, Array, Array, Array]:
        """Return Newton's step, the alternating step, Newton's length, and a convexity mask."""
        leading, trailing = vectors[:, :, :count], vectors[:, :, count:]
        changes = self.mixed[chosen] - np.tensordot(moves, self.shared, 1)  # X_h'U + U'X_h
        projector = trailing @ trailing.swapaxes(1, 2)
        gradient = np.einsum("bkst,bst->bk", changes, projector) / 2
        plain = np.tensordot(projector, self.shared, ([1, 2], [2, 3])) / 2
        turns = trailing.swapaxes(1, 2)[:, None] @ (changes @ leading[:, None])
        gaps = values[:, None, :count] - values[:, count:, None]
        turns = turns / np.sqrt(np.maximum(gaps, 1e-14 * values[:, :1, None] + 1e-300))[:, None]
        hessian = plain - np.einsum("bkjr,bljr->bkl", turns, turns)

        sizes, axes = np.linalg.eigh(plain)
        identified = sizes[:, 0] > 1e-12
        whiten = axes / np.sqrt(np.maximum(sizes, 1e-12))[:, None, :]
        curvatures, axes = np.linalg.eigh(whiten.swapaxes(1, 2) @ hessian @ whiten)
        axes = whiten @ axes
        slopes = np.einsum("bkl,bk->bl", axes, gradient)
        along = slopes / np.maximum(np.abs(curvatures), 1e-6)
        ssr = np.maximum(values[:, count:].sum(axis=1), 1e-12 * values[:, 0] + 1e-300)
        length = np.sqrt((along**2).sum(axis=1) / ssr) * identified
        step = np.einsum("bkl,bl->bk", axes, along) / np.maximum(length, 1.0)[:, None]
        alternation = np.einsum("bkl,bl->bk", axes, slopes)
        return step, alternation, length, identified & (curvatures[:, 0] > 0)


def _twice_symmetric(products: Array) -> Array:
    return products + products.swapaxes(-1, -2)


def _descending(grams: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(grams)
    return np.ascontiguousarray(values[:, ::-1]), np.ascontiguousarray(vectors[:, :, ::-1])
