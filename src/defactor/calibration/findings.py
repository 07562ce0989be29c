"""Turns the draws into calibrated intervals, the test of stability, and fields to store."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, Fields, values_of
from defactor.calibration.draws import Draws
from defactor.calibration.scope import rank_of
from defactor.model.diagnostic import size_of
from defactor.typedefs import Array

TEST = "factor_stability"
NULL = "the slopes do not move when factors are added"
SHORTFALL = 0.15  # of the coverage, below the level, that raises an alarm


@dataclass(frozen=True)
class Simulated:
    """One procedure's estimates on the user's data, and its draws on the simulated panels.

    A row that the procedure does not have is NaN.
    """

    estimate: Array
    errors: Array
    draws: Draws


@dataclass(frozen=True)
class Stability:
    """The test of whether the slopes move when factors are added. NaN means no verdict."""

    statistic: float = np.nan
    p_value: float = np.nan

    def rejects(self, level: float) -> bool:
        """Return whether the test rejects at a size of 1 - level."""
        return self.p_value <= size_of(level)


def enough(valid: Array, level: float) -> bool:
    """Return whether at most a tenth of the draws failed, and the rest give a critical value."""
    left = int(valid.sum())
    return 10 * (len(valid) - left) <= len(valid) and rank_of(level, left) <= left


def critical_values(simulated: Simulated, truth: Array, valid: Array, level: float) -> Array:
    """Return each term's bootstrap critical value.

    That is the `level` quantile of the absolute t-ratio over the valid draws.
    """
    return np.sort(simulated.draws.ratios(truth)[valid], axis=0)[
        rank_of(level, int(valid.sum())) - 1
    ]


def stability(own: Simulated, many: Simulated, valid: Array) -> Stability:
    """Compare the largest standardised move of a slope with the same moves in the draws."""
    moves = np.vstack([many.estimate - own.estimate, (many.draws.slopes - own.draws.slopes)[valid]])
    moves = moves[:, ~np.isnan(many.estimate)]
    largest = np.abs(moves / np.sqrt((moves**2).mean(axis=0) + 1e-300)).max(axis=1)
    return Stability(float(largest[0]), float((largest >= largest[0]).mean()))


def accuracy(draws: Draws, truth: Array, valid: Array) -> Array:
    """Return the bias, the RMSE, and the share of reported intervals that hold the truth."""
    misses = (draws.slopes - truth)[valid]
    held = (draws.ratios(truth) <= draws.critical[:, None])[valid]
    return np.array([misses.mean(axis=0), np.sqrt((misses**2).mean(axis=0)), held.mean(axis=0)])


def interval_fields(corrected: Artifact, own: Array, many: Simulated | None, wide: Array) -> Fields:
    """Return the calibrated, the many-factor and the recommended intervals as fields.

    `own` and `wide` are the critical values of the user's procedure and of the many-factor fit.
    """
    estimate, errors, low, high = (
        values_of(corrected, name) for name in ("estimate", "std_error", "conf_low", "conf_high")
    )
    low, high = np.minimum(low, estimate - own * errors), np.maximum(high, estimate + own * errors)
    centre = np.full(len(own), np.nan) if many is None else many.estimate
    half = np.nan if many is None else wide * many.errors
    parts = {
        "recommended_low": (np.fmin(low, centre - half), "the recommended interval's lower end"),
        "recommended_high": (np.fmax(high, centre + half), "its upper end"),
        "calibrated_low": (low, "the calibrated interval's lower end"),
        "calibrated_high": (high, "its upper end"),
        "many_estimate": (centre, "the slopes of the many-factor fit; NaN if there is none"),
        "many_low": (centre - half, "the many-factor interval's lower end"),
        "many_high": (centre + half, "its upper end"),
    }
    return {name: ("term", values, description) for name, (values, description) in parts.items()}


def accuracy_fields(values: Array, prefix: str, where: str) -> Fields:
    """Return the rows of `accuracy` as fields whose names begin with `prefix`."""
    parts = {
        "bias": "the mean error of the estimate",
        "rmse": "its root mean squared error",
        "coverage": "the share of reported intervals that held the truth",
    }
    return {
        f"{prefix}_{name}": ("term", row, f"{description}, in {where}")
        for (name, description), row in zip(parts.items(), values, strict=True)
    }


def draw_fields(draws: Draws, prefix: str, whose: str) -> Fields:
    """Return the draws as fields whose names begin with `prefix`."""
    return {
        f"{prefix}_slopes": ("draw term", draws.slopes, f"slopes of {whose}; NaN if it failed"),
        f"{prefix}_std_errors": ("draw term", draws.errors, "their standard errors"),
        f"{prefix}_critical": ("draw", draws.critical, "the reported interval's critical value"),
        f"{prefix}_count": ("draw", draws.counts, "the number of factors used"),
        f"{prefix}_failure": ("draw", draws.failures, "why the draw failed; empty if it did not"),
    }
