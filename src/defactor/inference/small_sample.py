"""The factors and reference distributions of `small_sample`, as in Stata and fixest."""

from dataclasses import replace

from defactor.inference.scores import Covariance, Scores


def for_clusters(
    covariance: Covariance, scores: Scores, count: int, *, of_units: bool, of_periods: bool
) -> Covariance:
    """Scale a clustered variance by G / (G - 1) x (n - 1) / (n - K), and refer it to t(G - 1)."""
    assert scores.parameters is not None
    parameters = scores.parameters()
    spare = parameters.spare(parameters.outside_clusters(of_units=of_units, of_periods=of_periods))
    factor = count / (count - 1) * (parameters.mask.sum() - 1) / spare
    return _scaled(covariance, factor, count - 1)


def for_observations(covariance: Covariance, scores: Scores) -> Covariance:
    """Scale an unclustered variance by n / (n - K), and refer it to t(n - K)."""
    assert scores.parameters is not None
    parameters = scores.parameters()
    spare = parameters.spare(parameters.rank)
    return _scaled(covariance, parameters.mask.sum() / spare, spare)


def _scaled(covariance: Covariance, factor: float, df: int) -> Covariance:
    title = f"{covariance.title}, with a small-sample factor"
    return replace(covariance, matrix=covariance.matrix * factor, df=df, title=title, plain_f=True)
