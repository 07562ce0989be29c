"""What the pooled least-squares estimators provide: R'R and R'u, for the projected regressors R."""

from collections.abc import Callable
from typing import Any

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.inference.scores import (
    Corrected,
    Covariance,
    ExtraWarnings,
    ObservationScores,
    Scores,
    UnitScores,
    final_details,
)
from defactor.messages import WarningMessage
from defactor.model.sample import Sample
from defactor.model.weights import unit_shares
from defactor.numerics.projection import has_time_effects, orthonormal, outer_table, unit_grams
from defactor.numerics.regression import generalised_inverse, inverse, squares
from defactor.typedefs import Array


def pooled_result(
    data: Artifact,
    slopes: Array,
    grams: Array,
    crc_scores: tuple[Array, Array],
    scores: Array,
    *,
    loadings: Array | None = None,
    mean_group_scores: Callable[[], UnitScores] | None = None,
    observations: Callable[[], ObservationScores] | None = None,
    extra_warnings: ExtraWarnings = lambda vcov, covariance: [],
    **fields: Any,
) -> Corrected:
    """Return the final slopes of a pooled estimator, with its scores and what the CRC tests read.

    `grams` and `scores` are each unit's R'R and R'u. `crc_scores` are R'u at the uncorrected and at
    the final slopes. `loadings`, times the roots of any weights, are those that R has lost. The
    other keywords go to `Scores` and `final_details`.
    """
    loadings = np.empty((len(grams), 0)) if loadings is None else loadings
    shares, sample = unit_shares(data), values_of(data, "sample")
    time_effects = has_time_effects(data.attrs["effects"])
    leverage = overall = squares(orthonormal(loadings)) + time_effects * shares
    if not sample.all():
        ones = np.sqrt(shares)[:, None][:, : int(time_effects)]
        leverage = mean_leverage(sample, np.hstack([ones, loadings]))
    provided = Scores(
        Sample.of(data),
        inverse(grams.sum(axis=0)),
        UnitScores(scores),
        observations=observations,
        grams=grams,
        leverage=leverage,
        overall_leverage=overall,
        variation=grams,
        mean_group_scores=mean_group_scores,
    )

    def checked_warnings(vcov: str, covariance: Covariance) -> list[WarningMessage]:
        if vcov in ("cluster", "cr3", "pesaran", "bootstrap"):
            require_clusters(data, grams)
        return extra_warnings(vcov, covariance)

    details = final_details(
        data,
        unit_gram=("unit term term_2", grams, "R_i'R_i, for the projected regressors R"),
        unit_score=("unit term", crc_scores[0], "R_i'(y_i - X_i b) at the uncorrected slopes"),
        unit_score_final=("unit term", crc_scores[1], "R_i'(y_i - X_i b) at the final slopes"),
        **fields,
    )
    return Corrected(slopes, provided, details, checked_warnings)


def mean_leverage(sample: Array, loadings: Array) -> Array:
    """Return each unit's leverage among the units observed in a period, averaged over its own."""
    basis = orthonormal(loadings)
    if not basis.shape[1]:
        return np.zeros(len(sample))
    inverses = generalised_inverse(unit_grams(sample.T.astype(float), basis))[0]
    summed = sample @ inverses.reshape(len(inverses), -1)
    return np.asarray((summed * outer_table(basis)).sum(axis=1) / sample.sum(axis=1))


def spread_scores(grams: Array, unit_slopes: Array, shares: Array) -> Array:
    """Return the scores A_i (b_i - mean b) of Pesaran's (2006) variance for pooled slopes."""
    return np.einsum("ikl,il->ik", grams, unit_slopes - shares @ unit_slopes)


def require_clusters(data: Artifact, grams: Array) -> None:
    """Refuse a slope that rests on one unit: scores sum to zero, so its clustered variance is 0."""
    diagonals = np.diagonal(grams, axis1=1, axis2=2)
    informative = (diagonals > 1e-14 * diagonals.sum(axis=0)).sum(axis=0)
    if (few := informative < 2 + has_time_effects(data.attrs["effects"])).any():
        raise DefactorError(
            f"'{values_of(data, 'term')[few][0]}' varies in too few units "
            f"({informative[few][0]}) for a standard error clustered by unit. Add units, or "
            "remove the term."
        )
