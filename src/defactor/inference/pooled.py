"""Variances of the pooled estimators, which all have the form A^-1 (sum s_i s_i') A^-1."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.model.checks import require_balanced
from defactor.model.fields import corrected
from defactor.numerics.projection import has_time_effects
from defactor.numerics.regression import full_rank, sandwich, solve
from defactor.vocabulary import Array


def pooled_result(
    data: xr.Dataset,
    slopes: Array,
    variance: Array | None,
    vcov: str,
    grams: Array,
    scores: tuple[Array, Array],
    *,
    sandwich_scores: Array,
    leverage: Array | float = 0.0,
    notes: Iterable[str] = (),
    **fields: Any,
) -> xr.Dataset:
    """`scores` are R_i'u_i at the uncorrected and the final slopes; the CRC tests read both.

    `variance` is None for the clustered forms, which are built here.
    """
    n_units, df, notes = len(grams), np.inf, list(notes)
    require_clusters(data, grams)
    if vcov == "cr3":
        require_balanced(data, "`vcov: cr3`")
        leverage = leverage + has_time_effects(data.attrs["effects"]) / n_units
        variance, df = _cr3(data, grams, sandwich_scores, leverage), n_units - 1
    elif variance is None:
        variance = sandwich(grams.sum(axis=0), sandwich_scores)
    warnings = []
    if vcov != "cr3" and n_units <= 100 and data["sample"].values.all():
        warnings.append(
            f"With {n_units} units these standard errors tend to be too small. "
            "Consider `vcov: cr3`."
        )
    return corrected(
        data,
        slopes,
        variance,
        df,
        warnings,
        notes,
        unit_gram=("unit term term_2", grams, "R_i'R_i, for the projected regressors R"),
        unit_score=("unit term", scores[0], "R_i'(y_i - X_i b) at the uncorrected slopes"),
        unit_score_final=("unit term", scores[1], "R_i'(y_i - X_i b) at the final slopes"),
        **fields,
    )


def require_clusters(data: xr.Dataset, grams: Array) -> None:
    """Scores sum to zero, so a slope that rests on one unit has a clustered variance of zero."""
    diagonals = np.diagonal(grams, axis1=1, axis2=2)
    informative = (diagonals > 1e-14 * diagonals.sum(axis=0)).sum(axis=0)
    if (few := informative < 2 + has_time_effects(data.attrs["effects"])).any():
        raise DefactorError(
            f"'{data['term'].values[few][0]}' varies in too few units "
            f"({informative[few][0]}) for a standard error clustered by unit. Add units, or "
            "remove the term."
        )


def _cr3(data: xr.Dataset, grams: Array, scores: Array, leverage: Array | float) -> Array:
    without = np.reshape(1 - leverage, (-1, 1, 1)) * grams.sum(axis=0) - grams
    if not (usable := full_rank(without)).all():
        raise DefactorError(
            f"`vcov: cr3` is undefined: without {listing(data['unit'].values[~usable])} the slopes "
            "are not identified. Use `vcov: cluster`, or fewer factors."
        )
    changes = solve(without, scores)
    return (len(grams) - 1) / len(grams) * changes.T @ changes
