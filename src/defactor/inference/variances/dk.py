"""Driscoll and Kraay's (1998) variance: Newey and West's, on the scores summed over the units."""

from defactor.errors import counted
from defactor.inference.clusters import EQUAL_SLOPES, warn_if_few
from defactor.inference.sandwich import period_scores
from defactor.inference.scores import Covariance, Scores, Variance
from defactor.inference.small_sample import for_clusters
from defactor.messages import Rank, WarningMessage
from defactor.numerics.regression import bartlett_smooth, integer_root


def compute(
    scores: Scores, *, bias_lags: int | None = None, small_sample: bool = False
) -> Covariance:
    """Return the variance with a Bartlett window of `bias_lags`, by default floor(T^(1/4))."""
    assert scores.observations is not None
    sums, count = period_scores(scores.observations()), int(scores.sample.mask.any(axis=0).sum())
    lags = max(integer_root(count, 4), scores.least_window) if bias_lags is None else bias_lags
    middle = sums @ bartlett_smooth(sums, scores.sample.period, lags).T
    warnings = warn_if_few(count, "periods", suggest=not small_sample)
    if bias_lags and 3 * bias_lags > count:
        warnings.append(
            WarningMessage(
                "wide_lag_window",
                Rank.OTHER,
                f"`bias_lags: {bias_lags}` is over a third of the {count} periods. The scores sum "
                "to zero, so a window that wide shrinks these standard errors. Remove `bias_lags`.",
            )
        )
    elif bias_lags is None and 3 * scores.least_window > count:
        warnings.append(
            WarningMessage(
                "wide_lag_window",
                Rank.OTHER,
                f"This horizon needs a window of {counted(lags, 'lag')}, over a third of the "
                f"{count} periods, which shrinks these standard errors. Lower `horizons`.",
            )
        )
    covariance = Covariance(
        scores.bread @ middle @ scores.bread,
        warnings=warnings,
        notes=[EQUAL_SLOPES],
        title=f"Driscoll and Kraay's, with {counted(lags, 'lag')}",
        fields={
            "bias_lags": ("", lags, "the Bartlett window"),
            "n_clusters": ("", count, "the number of periods behind the variance"),
        },
    )
    if not small_sample:
        return covariance
    return for_clusters(covariance, scores, count, of_units=True, of_periods=True)


VARIANCE = Variance("Driscoll and Kraay's", ("observations",), compute)
