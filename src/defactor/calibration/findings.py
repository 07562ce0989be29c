"""From the draws to the intervals, the test of stability, and the stored artifact."""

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
class Side:
    """One procedure: on her data, and in her own world. NaN for a row that it does not have."""

    estimate: Array
    errors: Array
    draws: Draws


@dataclass(frozen=True)
class Stability:
    statistic: float = np.nan
    p_value: float = np.nan

    def rejects(self, level: float) -> bool:
        return self.p_value <= size_of(level)


def enough(sound: Array, level: float) -> bool:
    left = int(sound.sum())
    return 10 * (len(sound) - left) <= len(sound) and rank_of(level, left) <= left


def reach(side: Side, truth: Array, sound: Array, level: float) -> Array:
    """The multiple of the standard error that held the truth often enough."""
    return np.sort(side.draws.ratios(truth)[sound], axis=0)[rank_of(level, int(sound.sum())) - 1]


def stability(own: Side, many: Side, sound: Array) -> Stability:
    moves = np.vstack([many.estimate - own.estimate, (many.draws.slopes - own.draws.slopes)[sound]])
    moves = moves[:, ~np.isnan(many.estimate)]
    largest = np.abs(moves / np.sqrt((moves**2).mean(axis=0) + 1e-300)).max(axis=1)
    return Stability(float(largest[0]), float((largest >= largest[0]).mean()))


def accuracy(draws: Draws, truth: Array, sound: Array) -> Array:
    """The bias, the RMSE, and the share of reported intervals that hold the truth."""
    misses = (draws.slopes - truth)[sound]
    held = (draws.ratios(truth) <= draws.critical[:, None])[sound]
    return np.array([misses.mean(axis=0), np.sqrt((misses**2).mean(axis=0)), held.mean(axis=0)])


def interval_fields(corrected: Artifact, own: Array, many: Side | None, wide: Array) -> Fields:
    """`own` and `wide` are the reaches of her procedure and of the many-factor fit."""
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
    return {name: ("term", values, says) for name, (values, says) in parts.items()}


def accuracy_fields(values: Array, prefix: str, where: str) -> Fields:
    parts = {
        "bias": "the mean error of the estimate",
        "rmse": "its root mean squared error",
        "coverage": "the share of reported intervals that held the truth",
    }
    return {
        f"{prefix}_{name}": ("term", row, f"{says}, in {where}")
        for (name, says), row in zip(parts.items(), values, strict=True)
    }


def draw_fields(draws: Draws, prefix: str, whose: str) -> Fields:
    return {
        f"{prefix}_slopes": ("draw term", draws.slopes, f"slopes of {whose}; NaN if it failed"),
        f"{prefix}_std_errors": ("draw term", draws.errors, "their standard errors"),
        f"{prefix}_critical": ("draw", draws.critical, "the reported interval's critical value"),
        f"{prefix}_count": ("draw", draws.counts, "the number of factors used"),
        f"{prefix}_failure": ("draw", draws.failures, "why the draw failed; empty if it did not"),
    }
