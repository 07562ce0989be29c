"""Maximise the pooled mean group's likelihood (Pesaran, Shin and Smith 1999) from many starts.

Each unit enters through the Gram matrix S of (diff(y), lag(y), x), with the short-run terms
projected out. `theta` (start, regressor) holds the long-run effects, and phi is a unit's
error-correction coefficient. All starts are iterated together.
"""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.regression import full_rank, generalised_inverse, solve
from defactor.typedefs import Array

MAX_STEPS = 200
MAX_HALVINGS = 30
UNIT_STARTS = 50
SAME_MAXIMUM = 1e-6


@dataclass(frozen=True)
class Maxima:
    """The distinct local maxima that a search found."""

    effects: Array  # (maximum, regressor), the highest first
    log_likelihood: Array
    starts: Array  # the number of starts that reached each maximum
    n_starts: int


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of the long-run effects, with all other parameters concentrated out.

    `grams` holds each unit's S, and `rows` its number of observations.
    """

    grams: Array
    rows: Array

    def concentrated(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """Return v = S c, w = c'v, phi and the error variance, where c = (0, 1, -theta).

        The first two axes of each are (start, unit).
        """
        c = np.column_stack([np.zeros(len(theta)), np.ones(len(theta)), -theta])
        v = (c @ self.grams.reshape(-1, c.shape[1]).T).reshape(len(c), -1, c.shape[1])
        w = (v @ c[:, :, None])[:, :, 0]
        phi, total = v[:, :, 0] / w, self.grams[:, 0, 0]
        return v, w, phi, np.maximum(total - phi * v[:, :, 0], 1e-14 * total) / self.rows

    def value(self, theta: Array) -> Array:
        """Return the log-likelihood at each row of `theta`."""
        return -(1 + np.log(2 * np.pi * self.concentrated(theta)[3])) @ self.rows / 2

    def derivatives(self, theta: Array, *, summed: bool) -> tuple[Array, Array, Array]:
        """Return the score g, the information J and the curvature C (minus the Hessian).

        Their leading axes are (start, unit), or only (start,) if they are `summed` over the units.
        """
        v, w, phi, variance = self.concentrated(theta)
        v, with_y, xx = v[:, :, 2:], self.grams[:, 2:, 0], self.grams[:, 2:, 2:]

        def outer(weights: Array, vectors: Array) -> Array:
            scaled = weights[:, :, None] * vectors
            return (
                scaled.swapaxes(1, 2) @ vectors
                if summed
                else scaled[..., None] * vectors[:, :, None]
            )

        weight = phi**2 / variance
        plain = np.tensordot(weight, xx, 1) if summed else weight[:, :, None, None] * xx
        score = -(phi / variance)[:, :, None] * (with_y - phi[:, :, None] * v)
        curvature = plain - outer(1 / (w * variance), with_y - 2 * phi[:, :, None] * v)
        curvature -= outer(np.broadcast_to(2 / self.rows, w.shape), score)
        return score.sum(axis=1) if summed else score, plain - outer(weight / w, v), curvature

    def starts(self, unit_effects: Array) -> Array:
        """Return the starting values (start, regressor).

        They are the estimates of two pooled regressions, the median of the units' own long-run
        effects, and up to `UNIT_STARTS` of those effects.
        """
        total = self.grams.sum(axis=0)
        slopes = solve(total[1:, 1:], total[1:, 0])
        chosen = np.unique(np.linspace(0, len(unit_effects) - 1, UNIT_STARTS).round().astype(int))
        first = [
            -slopes[1:] / slopes[0],
            solve(total[2:, 2:], total[2:, 1]),
            np.median(unit_effects, axis=0),
        ]
        return np.concatenate([first, unit_effects[chosen]])

    def search(self, unit_effects: Array) -> Maxima:
        """Climb from every start, and return the distinct maxima.

        `unit_effects` (unit, regressor) holds the long-run effects of the units' own regressions.
        """
        with np.errstate(all="ignore"):
            starts = self.starts(unit_effects)
            found = self._climb(starts[np.isfinite(starts).all(axis=1)])
            values = self.value(found) if len(found) else np.empty(0)
        order = np.argsort(-values, kind="stable")
        first = np.flatnonzero(-np.diff(values[order], prepend=np.inf) > SAME_MAXIMUM)
        counts = np.diff(np.append(first, len(order)))
        return Maxima(found[order[first]], values[order[first]], counts, len(starts))

    def _climb(self, theta: Array) -> Array:
        """Take Newton or scoring steps, and return the end point of each start that converges."""
        sizes = np.diagonal(self.grams.sum(axis=0))[1:]
        value, ended = self.value(theta), [theta[:0]]
        for _ in range(MAX_STEPS):
            valid = np.isfinite(value) & (theta**2 * sizes[1:] <= 1e8 * sizes[0]).all(axis=1)
            theta, value = theta[valid], value[valid]
            if not len(theta):
                break
            score, information, curvature = self.derivatives(theta, summed=True)
            concave = full_rank(curvature)
            matrix = np.where(concave[:, None, None], curvature, information)
            step = (generalised_inverse(matrix)[0] @ score[:, :, None])[:, :, 0]
            done = (step * score).sum(axis=1) < 1e-10
            ended.append((theta + step)[done & concave])
            theta, value = self._advance(theta[~done], value[~done], step[~done])
        return np.concatenate(ended)

    def _advance(self, theta: Array, value: Array, step: Array) -> tuple[Array, Array]:
        """Halve each step until the likelihood does not fall, and return the new points and values.

        The value is NaN for a start that finds no such step, which drops that start.
        """
        reached, waiting = np.full(len(theta), np.nan), np.arange(len(theta))
        for _ in range(MAX_HALVINGS + 1):
            if not len(waiting):
                break
            trial = self.value(theta[waiting] + step[waiting])
            rises = trial >= value[waiting] - 1e-11 * self.rows.sum()
            reached[waiting[rises]] = trial[rises]
            waiting = waiting[~rises]
            step[waiting] /= 2
        return theta + step, reached
