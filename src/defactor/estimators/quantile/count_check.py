"""The warning that the threshold may have missed a factor of a quantile regression."""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import listing
from defactor.inference.intervals import critical_value
from defactor.inference.scores import Covariance
from defactor.messages import Rank, WarningMessage
from defactor.numerics.quantile.problem import Problem
from defactor.numerics.quantile.resampling import QuantileData


def warn_if_count_too_low(
    counts: Artifact,
    estimate: Artifact,
    sample: QuantileData,
    problem: Problem,
    level: float,
    covariance: Covariance,
) -> list[WarningMessage]:
    """Return a warning if the count was estimated, and one more factor moves a slope.

    It compares least-squares slopes, which need no search and serve every quantile. The margin of
    error is that of the most precise quantile.
    """
    count = sample.method.count
    if not counts.attrs.get("counted_by") or count == len(sample.x):
        return []
    method = replace(sample.method, count=count + 1)
    try:
        larger = Problem(sample.y, sample.x, sample.known, sample.averages, method, sample.observed)
    except np.linalg.LinAlgError:  # the averages hold no further factor
        return []
    before, after = problem.least_squares.slopes, larger.least_squares.slopes
    margins = critical_value(level, covariance.df) * covariance.errors.min(axis=0)
    names, moved = values_of(estimate, "term"), np.flatnonzero(np.abs(after - before) > margins)
    moves = listing(f"{names[j]} moves from {before[j]:.3g} to {after[j]:.3g}" for j in moved)
    text = (
        f"With one more factor ({count + 1}, not {count}) the least-squares slope of {moves}: more "
        "than its margin of error. The count may be too low, and the slopes are then biased. "
        f"Compare them with those under `factors: {count + 1}`."
    )
    return [WarningMessage("more_factors", Rank.BIAS, text, names[moved])] if len(moved) else []
