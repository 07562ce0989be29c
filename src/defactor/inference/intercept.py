"""The row `Intercept`, which is stored beside the slopes because it belongs to no regressor."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from defactor.artifact import Artifact, Fields, text, values_of
from defactor.inference.intervals import COLUMNS, MAX_BIAS, intervals
from defactor.inference.scores import ObservationScores, Scores, UnitScores
from defactor.typedefs import Array

INTERCEPT = "Intercept"


def has_intercept(corrected: Artifact) -> bool:
    """Return whether the model reports an intercept."""
    return "intercept_estimate" in corrected


def intercept_fields(result: Artifact, value: float, uncorrected: float, last_row: Array) -> Fields:
    """Return the intercept's row of the table.

    `last_row` has its covariance with each slope and then its variance, with NaN where unknown.
    """
    error = np.sqrt(np.where(last_row[-1] > 0, last_row[-1], np.nan))
    df, level = (float(values_of(result, name)) for name in ("df", "level"))
    columns = intervals(np.array(value), error, df, level) | {"uncorrected": np.array(uncorrected)}
    return {
        **{f"intercept_{name}": ("", v, f"the intercept's {name}") for name, v in columns.items()},
        "intercept_vcov": ("term", last_row[:-1], "the intercept's covariance with each slope"),
    }


def reported_rows(corrected: Artifact) -> tuple[Array, Array]:
    """Return the names and the estimates of the reported rows, with any intercept last."""
    names, estimates = values_of(corrected, "term"), values_of(corrected, "estimate")
    if not has_intercept(corrected):
        return names, estimates
    return text([*names, INTERCEPT]), np.append(
        estimates, values_of(corrected, "intercept_estimate")
    )


def coefficient_table(estimate: Artifact, corrected: Artifact) -> tuple[Array, dict[str, Array]]:
    """Return the names of the reported rows and the table's columns, with any intercept last."""
    columns = {name: values_of(corrected, name) for name in COLUMNS}
    columns["uncorrected"] = values_of(estimate, "uncorrected")
    columns |= {MAX_BIAS: values_of(corrected, MAX_BIAS)} if MAX_BIAS in corrected else {}
    if not has_intercept(corrected):
        return values_of(corrected, "term"), columns
    for name, values in columns.items():
        own = np.nan if name == MAX_BIAS else values_of(corrected, f"intercept_{name}")
        columns[name] = np.append(values, own)
    return reported_rows(corrected)[0], columns


def covariance_of_rows(corrected: Artifact) -> Array:
    """Return the covariance of that table's rows. An intercept's variance may be NaN."""
    if not has_intercept(corrected):
        return values_of(corrected, "vcov")
    across = np.nan_to_num(values_of(corrected, "intercept_vcov"))
    variance = np.atleast_1d(values_of(corrected, "intercept_std_error") ** 2)
    return np.block([[values_of(corrected, "vcov"), across[:, None]], [across, variance]])


def with_constant(scores: Scores, root_weights: Array) -> Scores:
    """Return the scores of least squares on demeaned regressors, with a constant as the last term.

    The constant is orthogonal to the regressors, so the bread only gains a diagonal entry.
    """
    assert scores.observations is not None
    found, ones = scores.observations(), root_weights * scores.sample.mask
    longer = ObservationScores(np.concatenate([found.regressors, ones[None]]), found.residuals)
    return replace(
        scores,
        bread=block_diag(scores.bread, 1 / np.vdot(ones, ones)),
        units=UnitScores(longer.scores.sum(axis=2).T),
        observations=lambda: longer,
    )
