"""Safeguarded Newton steps on the concentrated sum of squares of a balanced panel."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.ife.balanced.gram_blocks import GramBlocks, Point
from defactor.typedefs import Array

MAX_ITERATIONS = 100
# A change d in the slopes has length sqrt(d'Ad / SSR), where A is the Hessian with the factors held
# fixed. This does not depend on the units of the data.
CONVERGED = 1e-7
SAME_MINIMUM = 1e-3


@dataclass
class Reached:
    """A minimum that the steps reached, with its slopes expressed as weights of the series."""

    weights: Array
    near: Point  # the last point that was evaluated, one small step away
    metric: Array  # A / SSR
    curvature: float  # the smallest curvature, as a share of that with the factors held fixed
    iterations: int
    starts: int = 1

    def distance(self, weights: Array) -> float:
        """Return the scale-free distance from this minimum to other weights."""
        gap = (weights - self.weights)[1:]
        return float(np.sqrt(gap @ self.metric @ gap))


def descend(
    blocks: GramBlocks,
    start: Array,
    count: int,
    guess: Array,
    minima: list[Reached],
    tolerance: float = CONVERGED,
) -> None:
    """Take Newton steps from the weights `start`, and record the outcome in `minima`.

    A new minimum is appended, and a known one has its count of starts raised. Nothing is recorded
    if the steps do not converge to a minimum. `guess` approximates the factors at the start.
    """
    point = blocks.at(start, count, guess)
    for iteration in range(1, MAX_ITERATIONS + 1):
        gradient, plain, hessian = blocks.derivatives(point, count)
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(plain))
            curvatures, axes = np.linalg.eigh(whiten @ hessian @ whiten.T)
        except np.linalg.LinAlgError:
            return
        axes = whiten.T @ axes
        step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-6))
        # The floor lets noiseless data converge, although their sum of squares is rounding error.
        metric = plain / max(point.ssr, 1e-12 * blocks.traces[0, 0], 1e-300)
        length = float(np.sqrt(step @ metric @ step))
        weights = _moved(point, step)
        if curvatures[0] > 0 and length < 0.1:
            for known in minima:
                gap = (weights - known.weights)[1:]
                if gap @ metric @ gap < SAME_MINIMUM**2:
                    known.starts += 1
                    return
        if length < tolerance:
            if curvatures[0] > 0:
                minima.append(Reached(weights, point, metric, curvatures[0], iteration))
            return
        alternation = whiten.T @ (whiten @ gradient)
        point = _advance(blocks, point, count, step / max(length, 1.0), alternation)


def _moved(point: Point, step: Array) -> Array:
    weights = point.weights.copy()
    weights[1:] -= step
    return weights


def _advance(
    blocks: GramBlocks, point: Point, count: int, step: Array, alternation: Array
) -> Point:
    """Halve the step until the sum of squares falls, or else take the alternating step."""
    rounding = 1e-13 * point.values[0] + 1e-15 * blocks.traces[0, 0]
    guess = point.vectors[:, :count]
    for halvings in range(9):
        trial = blocks.at(_moved(point, step / 2**halvings), count, guess)
        if trial.ssr < point.ssr + rounding:
            return trial
    return blocks.at(_moved(point, alternation), count, guess)
