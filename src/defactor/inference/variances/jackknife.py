"""The jackknife over units or clusters, which estimates the effects and the factors anew."""

import numpy as np

from defactor.inference.scores import Covariance, Scores, Variance
from defactor.messages import Rank, WarningMessage


def compute(scores: Scores) -> Covariance:
    """Return the variance of the changes in the slopes when each group of units is left out."""
    assert scores.leave_out is not None
    found = scores.leave_out()
    count, changes = len(found.changes), np.moveaxis(found.changes, 0, -2)
    left_out = f"each {scores.clusters.given or 'unit'}"
    if scores.clusters.groups is None and count < len(scores.sample.units):
        left_out = f"each of {count} groups of units"
    text = (
        f"{found.unsettled} of the jackknife's {count} refits were still moving at the limit of "
        "their steps, and were used as they stood."
    )
    many = found.unsettled > count / 10
    warning = WarningMessage("unsettled_refits", Rank.OTHER, f"{text} Use fewer `factors`.")
    return Covariance(
        (count - 1) / count * changes.swapaxes(-1, -2) @ changes,
        count - 1,
        warnings=[warning] if many else [],
        notes=[text] if found.unsettled and not many else [],
        title=f"from a jackknife that refits the model without {left_out}",
    )


VARIANCE = Variance("from a jackknife", ("refits",), compute, "groups")
