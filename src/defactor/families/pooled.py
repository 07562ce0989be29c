"""What the pooled least-squares estimators hand over: for projected regressors R, R'R and R'u."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.inference.scores import (
    Corrected,
    Covariance,
    Review,
    Scores,
    UnitScores,
    final_details,
)
from defactor.model.sample import Sample
from defactor.numerics.projection import has_time_effects
from defactor.numerics.regression import full_rank, inverse
from defactor.vocabulary import Array


def pooled_result(
    data: xr.Dataset,
    slopes: Array,
    grams: Array,
    crc_scores: tuple[Array, Array],
    scores: Array,
    *,
    leverage: Array | float = 0.0,
    spread: Callable[[], UnitScores] | None = None,
    review: Review = lambda vcov, covariance: [],
    **fields: Any,
) -> Corrected:
    """`crc_scores` are R_i'u_i at the uncorrected and the final slopes; the CRC tests read both."""
    sample, n_units = Sample.of(data), len(grams)
    require_clusters(data, grams)

    handed = Scores(
        sample,
        inverse(grams.sum(axis=0)),
        UnitScores(scores),
        grams=grams,
        leverage=leverage + has_time_effects(data.attrs["effects"]) / n_units,
        variation=grams,
        spread=spread,
    )

    def cautions(vcov: str, covariance: Covariance) -> list[str]:
        warnings = review(vcov, covariance)
        if vcov != "cr3" and n_units <= 100 and not sample.gaps:
            advice = " Consider `vcov: cr3`." * bool(full_rank(handed.without_each_unit()).all())
            warnings.append(
                f"With {n_units} units these standard errors tend to be too small.{advice}"
            )
        return warnings

    details = final_details(
        data,
        unit_gram=("unit term term_2", grams, "R_i'R_i, for the projected regressors R"),
        unit_score=("unit term", crc_scores[0], "R_i'(y_i - X_i b) at the uncorrected slopes"),
        unit_score_final=("unit term", crc_scores[1], "R_i'(y_i - X_i b) at the final slopes"),
        **fields,
    )
    return Corrected(slopes, handed, details, cautions)


def spread_scores(grams: Array, unit_slopes: Array) -> Array:
    """A_i (b_i - mean b), after Pesaran (2006)."""
    return np.einsum("ikl,il->ik", grams, unit_slopes - unit_slopes.mean(axis=0))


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
