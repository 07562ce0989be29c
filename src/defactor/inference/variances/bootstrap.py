"""The covariance of the slopes over panels of whole units or clusters, drawn with replacement."""

import numpy as np

from defactor.errors import DefactorError
from defactor.inference.clusters import warn_if_few
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.messages import Rank, WarningMessage


def compute(scores: Scores, *, draws: int = 199, seed: int = 0) -> Covariance:
    """Return the covariance of the refitted slopes, or refuse if over a tenth of the draws fail."""
    assert scores.refits is not None
    if draws < 2:
        raise DefactorError("The bootstrap needs at least 2 `draws`.")
    results = np.array([slopes for slopes in scores.refits(draws, seed) if slopes is not None])
    failed = draws - len(results)
    if failed > draws / 10:
        raise DefactorError(
            f"{failed} of {draws} bootstrap draws failed, as they do when few units carry a term. "
            "Remove `vcov`, for the estimator's own variance."
        )
    warnings = (
        [
            WarningMessage(
                "failed_draws",
                Rank.OTHER,
                f"{failed} of {draws} bootstrap draws failed and were left out.",
            )
        ]
        if failed
        else []
    )
    centred = np.moveaxis(results - results.mean(axis=0), 0, -2)
    matrix = centred.swapaxes(-1, -2) @ centred / (len(results) - 1)
    if scores.clusters.groups is not None:
        warnings += warn_if_few(scores.clusters.count(scores.sample), "clusters", suggest=False)
    student = scores.units is not None and scores.units.student
    return Covariance(
        matrix,
        len(scores.sample.units) - 1 if student else np.inf,
        warnings,
        title=f"from {len(results)} bootstrap draws by {scores.clusters.given or 'unit'}",
        fields={"failed_draws": ("", failed, "bootstrap draws that failed and were left out")},
    )


VARIANCE = Variance("from a bootstrap", ("refits",), compute, "groups")
