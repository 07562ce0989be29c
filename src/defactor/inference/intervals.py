"""Standard errors, t-ratios, p-values and confidence intervals."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from defactor.artifact import Artifact, Fields, annotate, extended, values_of
from defactor.errors import DefactorError
from defactor.inference.scores import Corrected, Covariance
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import fits_exactly
from defactor.typedefs import Array

COLUMNS = {
    "estimate": "the final slopes",
    "std_error": "standard errors",
    "statistic": "t-ratios",
    "p_value": "two-sided p-values for a slope of zero",
    "conf_low": "lower ends of the confidence intervals",
    "conf_high": "upper ends of the confidence intervals",
}
MAX_BIAS = "max_bias"  # the further column of a fit that bounds its bias


def critical_value(level: float, df: float = np.inf) -> float:
    """Return the multiple of the standard error that a two-sided interval at `level` spans."""
    return float(ndtri((1 + level) / 2) if np.isinf(df) else stdtrit(df, (1 + level) / 2))


def delta_errors(gradient: Array, covariance: Array) -> Array:
    """Return the standard errors of quantities whose gradients in the slopes are the rows."""
    # An empty row spoils only the quantities that depend on it.
    empty = np.isnan(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None, :]
    variances = ((gradient @ np.nan_to_num(covariance)) * gradient).sum(axis=-1)
    spoilt = (empty & (gradient != 0)).any(axis=-1).reshape(variances.shape)
    return np.where(spoilt, np.nan, np.sqrt(np.maximum(variances, 0.0)))


def allowance(corrected: Artifact) -> str:
    """Return what a fit's intervals allow for beyond its standard errors, or an empty string."""
    return str(corrected.attrs.get("intervals_allow_for", ""))


def intervals(
    estimates: Array, errors: Array, df: float, level: float, max_bias: Array | None = None
) -> dict[str, Array]:
    """Return the columns of a coefficient table, under the names in `COLUMNS`.

    With `max_bias`, which becomes a further column, each interval is that much wider on both sides.
    The statistic then counts only the estimate's distance from 0 beyond the bound, so that the
    p-value is below 1 - level exactly when the interval excludes 0.
    """
    beyond, margins = estimates, critical_value(level, df) * errors
    if max_bias is not None:
        beyond, margins = estimates - np.clip(estimates, -max_bias, max_bias), margins + max_bias
    ratios = beyond / errors
    tail = ndtr(-np.abs(ratios)) if np.isinf(df) else stdtr(df, -np.abs(ratios))
    values = (estimates, errors, ratios, 2 * tail, estimates - margins, estimates + margins)
    return dict(zip(COLUMNS, values, strict=True)) | (
        {} if max_bias is None else {MAX_BIAS: max_bias}
    )


def with_intervals(final: Corrected, covariance: Covariance, level: float) -> Artifact:
    """Return the fit's details with the coefficient table, the covariance and its messages."""
    details, slopes = final.details, final.slopes
    matrix = (covariance.matrix + covariance.matrix.swapaxes(-1, -2)) / 2
    variances = np.diagonal(matrix, axis1=-2, axis2=-1)
    valid = np.isfinite(slopes) & np.isfinite(variances) & (variances > 0)
    if (empty := final.undefined) is not None:
        slopes, variances = (np.where(empty, np.nan, each) for each in (slopes, variances))
        matrix, valid = np.where(empty | empty[:, None], np.nan, matrix), valid | empty
    if not valid.all():
        term = values_of(details, "term")[np.nonzero(~valid)[-1][0]]
        raise DefactorError(
            f"The variance of the slope of '{term}' is not positive. The model may fit exactly or "
            "have too few units: use fewer terms or factors, or another `vcov`."
        )
    dims, df = "quantile term" if slopes.ndim > 1 else "term", float(covariance.df)
    columns = intervals(
        slopes, np.sqrt(variances), df, level, final.bound.values if final.bound else None
    )
    described = COLUMNS | {MAX_BIAS: "bounds on the bias, by which the intervals are widened"}
    fields: Fields = {name: (dims, values, described[name]) for name, values in columns.items()}
    result = extended(
        details,
        vcov=(f"{dims} term_2", matrix, "the covariance of the final slopes"),
        df=("", df, "degrees of freedom of the t-ratios; infinite for the normal"),
        level=("", level, "the confidence level"),
        **fields | covariance.fields,
    )
    result.attrs |= {"errors": covariance.title, "wald": "F" if covariance.plain_f else "Hotelling"}
    if final.bound and final.bound.allows_for:
        result.attrs["intervals_allow_for"] = final.bound.allows_for
    exact = WarningMessage(
        "exact_fit",
        Rank.OTHER,
        "The model fits almost exactly, so its standard errors are mostly rounding error.",
    )
    return annotate(
        result,
        warnings=[*covariance.warnings, *([exact] if fits_exactly(result) else [])],
        notes=covariance.notes,
    )
