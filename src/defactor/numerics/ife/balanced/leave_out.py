"""Refits of a balanced panel without some of its units, each from the fit to all of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from defactor.numerics.components import leading_eigenpairs, time_components
from defactor.numerics.ife.balanced.gram_blocks import SMALL, GramBlocks
from defactor.numerics.ife.balanced.newton import Reached, descend
from defactor.numerics.regression import combine, cross, generalised_inverse
from defactor.typedefs import Array

# The steps end with one that is this small a share of the whole change. It is still taken.
SETTLED = 1e-3
QUICK_STEPS = 8


def removed_rows(series: Array, units: Array, ones: Array) -> Array:
    """Return the rows whose products leave the Gram matrices of `series` along with these units.

    `ones` (N x 0 or N x 1) is the known loading on the time effects. The other units are centred
    anew, which takes out one more row.
    """
    own, weights = series[:, units], ones[units]
    others = (ones**2).sum(axis=0) - (weights**2).sum(axis=0)
    return np.concatenate([own, (weights / np.sqrt(others)).T @ own], axis=1)


def remaining_rows(series: Array, units: Array, ones: Array) -> Array:
    """Return the series without these units, and with any time effects removed anew."""
    left, weights = np.delete(series, units, axis=1), np.delete(ones, units, axis=0)
    return left - weights / (weights**2).sum(axis=0) @ (weights.T @ left)


class ReducedBlocks(GramBlocks):
    """The products of `full`, less those of a few `rows` (series, row, m)."""

    def __init__(self, full: GramBlocks, rows: Array) -> None:
        self.full, self.rows, self.traces = full, rows, full.traces - cross(rows, rows)

    def gram(self, weights: Array) -> Array:
        combined = combine(weights, self.rows)
        return self.full.gram(weights) - combined.T @ combined

    def times(self, vectors: Array) -> Array:
        products = self.rows.swapaxes(1, 2)[:, None] @ (self.rows @ vectors)[None]
        return self.full.times(vectors) - (products + products.swapaxes(0, 1)) / 2


def slope_changes(
    errors: Array, x: Array, ones: Array, count: int, groups: Sequence[Array]
) -> Iterator[Array | None]:
    """Yield the change in Bai's slopes without each group of units, or None if no minimum is near.

    `errors` is y - Xb at the minimum with `count` factors.
    """
    lengths = np.sqrt(np.diag(cross(x, x)))
    series = np.concatenate([errors[None], x / lengths[:, None, None]])
    wide, start = errors.shape[0] < errors.shape[1], np.eye(len(series))[0]
    full = GramBlocks(series.swapaxes(1, 2) if wide else series)
    guess = leading_eigenpairs(full.gram(start), count)[1]
    hessian = full.derivatives(full.at(start, count, guess), count)[2]
    for units in groups:
        if wide:
            blocks = GramBlocks(remaining_rows(series, units, ones).swapaxes(1, 2))
        else:
            blocks = ReducedBlocks(full, removed_rows(series, units, ones))
        weights = _quasi_newton(blocks, hessian, count) if full.size > SMALL else None
        if weights is None:
            reached: list[Reached] = []
            descend(blocks, start, count, np.delete(guess, units, 0) if wide else guess, reached)
            weights = reached[0].weights if reached else None
        yield None if weights is None else -weights[1:] / lengths


def _quasi_newton(blocks: GramBlocks, hessian: Array, count: int) -> Array | None:
    """Take BFGS steps from the full fit's Hessian. Unlike Newton's, they need few eigenvectors.

    Return None unless each step is under half the one before.
    """
    weights = np.eye(len(hessian) + 1)[0]
    step = before = np.zeros(len(hessian))
    for done in range(QUICK_STEPS):
        factors = np.ascontiguousarray(leading_eigenpairs(blocks.gram(weights), count)[1])
        downhill = blocks.projected(factors, blocks.times(factors))[1:] @ weights
        if done:
            change, image = before - downhill, hessian @ step
            if not change @ step > 0:
                return None
            hessian = hessian + np.outer(change, change) / (change @ step)
            hessian -= np.outer(image, image) / (image @ step)
        last, step, before = step, np.linalg.solve(hessian, downhill), downhill
        weights[1:] -= step
        if done and not 0 <= step @ downhill < last @ hessian @ last / 4:
            return None
        if done and step @ downhill <= SETTLED**2 * weights[1:] @ hessian @ weights[1:]:
            return weights
    return None


def principal_slopes(stack: Array, count: int, groups: Sequence[Array], ones: Array) -> Array:
    """Return the slopes of the principal-components estimator without each group of units."""
    rows, slopes = stack.reshape(-1, stack.shape[2]), []
    full = GramBlocks(stack) if len(rows) >= rows.shape[1] else None
    gram = None if full is None else rows.T @ rows
    for units in groups:
        if full is None:
            left = remaining_rows(stack, units, ones)
            scores = left @ time_components(left.reshape(-1, left.shape[2]), count)
            products = cross(left, left) - cross(scores, scores)
        else:
            blocks = ReducedBlocks(full, removed_rows(stack, units, ones))
            gone = blocks.rows.reshape(-1, rows.shape[1])
            factors = np.ascontiguousarray(leading_eigenpairs(gram - gone.T @ gone, count)[1])
            products = blocks.projected(factors, blocks.times(factors))
        slopes.append(generalised_inverse(products[1:, 1:])[0] @ products[1:, 0])
    return np.array(slopes)
