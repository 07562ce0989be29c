"""Measures the strength of instruments, in a pooled first stage and in each unit's own."""

import numpy as np

from defactor.artifact import Artifact, Fields, values_of
from defactor.errors import listing
from defactor.messages import Rank, WarningMessage
from defactor.model.terms import Terms
from defactor.numerics.iv.first_stage import clustered_f, plain_f
from defactor.numerics.regression import generalised_root, squares, unit_fitted
from defactor.typedefs import Array

WEAK = 10  # Staiger and Stock's (1997) rule for the first-stage F
# One unit's F seldom reaches 10, even where the mean group's tests hold their size.
WEAK_IN_UNIT = 2


def pooled_first_stage(
    data: Artifact, zz: Array, zx: Array, xx: Array
) -> tuple[Fields, list[WarningMessage]]:
    """Return each term's conditional F as fields, and a warning if one is weak.

    `zz`, `zx` and `xx` are each unit's sums of products, after all that the fit removes.
    """
    terms = Terms.of(data)
    if not terms.instrumented.any():
        return {}, []
    statistics, df = clustered_f(zz, zx, terms.instrumented)
    if len(zz) <= zz.shape[1]:  # too few units to cluster by
        zz, zx, xx = (each.sum(axis=0, keepdims=True) for each in (zz, zx, xx))
        rows = (values_of(data, "sample").sum(axis=1) - 1).sum(keepdims=True)
        statistics = plain_f(generalised_root(zz), zx, xx, rows, terms.instrumented)[0]
    fields = {
        "first_stage_f": ("term", statistics, "conditional F; NaN for a term's own instrument"),
        "first_stage_df": ("", df, "its numerator's degrees of freedom"),
    }
    return fields, _warn_if_weak(terms, statistics, "conditional first-stage F", WEAK)


def unit_first_stage(
    data: Artifact,
    roots: tuple[Array, Array],
    zx: Array,
    xx: Array,
    spare: Array,
    usable: Array,
) -> tuple[Fields, list[WarningMessage]]:
    """Return the median of the units' conditional F as fields, and a warning if it is weak.

    `roots` is the `generalised_root` of each unit's Z'Z, and `spare` its degrees of freedom.
    """
    terms = Terms.of(data)
    if not (terms.instrumented.any() and usable.any()):
        return {}, []
    median = np.median(plain_f(roots, zx, xx, spare, terms.instrumented)[usable], axis=0)
    fields = {"first_stage_f": ("term", median, "the median of the units' conditional F")}
    kind = "median unit's conditional first-stage F"
    return fields, _warn_if_weak(terms, median, kind, WEAK_IN_UNIT)


def two_stage_errors(y: Array, x: Array, slopes: Array, bread: Array, spare: Array) -> Fields:
    """Return each unit's homoskedastic 2SLS standard errors as a field."""
    residuals = y - unit_fitted(x, np.nan_to_num(slopes))
    variances = squares(residuals) / np.maximum(spare - len(x), 1)
    errors = np.sqrt(np.abs(np.diagonal(bread, axis1=1, axis2=2)) * variances[:, None])
    description = "the units' 2SLS standard errors, for errors that are alike and uncorrelated"
    return {"unit_std_error": ("unit term", errors, description)}


def _warn_if_weak(terms: Terms, statistics: Array, kind: str, least: int) -> list[WarningMessage]:
    if not (weak := statistics < least).any():
        return []
    found = listing(f"{terms.names[j]} ({statistics[j]:.3g})" for j in np.flatnonzero(weak))
    return [
        WarningMessage(
            "weak_instruments",
            Rank.BIAS,
            f"There are weak instruments: the {kind} is below {least} for {found}. The slopes are "
            "then biased towards least squares, and their intervals do not hold. List stronger "
            "`instruments`, or drop lags that add nothing.",
            terms.names[weak],
        )
    ]
