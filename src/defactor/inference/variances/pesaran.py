"""The variance from the spread of the units' own slopes (Pesaran 2006)."""

from dataclasses import replace

from defactor.inference.clusters import warn_if_few
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Covariance, Scores, Variance


def compute(scores: Scores) -> Covariance:
    """Return the mean-group variance, with the units' deviations summed within any clusters."""
    assert scores.mean_group_scores is not None
    covariance = summed_squares(scores.mean_group_scores(), scores.bread, scores.clusters)
    if scores.clusters.groups is None:
        return covariance
    warnings = warn_if_few(scores.clusters.count(scores.sample), "clusters", suggest=False)
    title = f"{VARIANCE.title}, clustered by {scores.clusters.given}"
    return replace(covariance, warnings=warnings, title=title)


VARIANCE = Variance(
    "from the spread of the units' own slopes", ("mean_group_scores",), compute, "groups"
)
