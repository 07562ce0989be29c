"""The cross-sectionally augmented distributed lag (Chudik et al. 2016)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, annotate, extended, values_of
from defactor.inference.scores import Corrected
from defactor.methods import citations
from defactor.methods.cce import long_run
from defactor.methods.cce.averages import AverageOver, Chosen, hold_averages, list_averages
from defactor.methods.cce.fit import Pooling, correct_cce, fit_cce, implied_by_pooling
from defactor.methods.cce.long_run import add_short_run, orders, pooled_parts
from defactor.methods.mean_group import UnitMean
from defactor.methods.unit_rows import least_squares_rows
from defactor.model.design.builder import DesignBuilder
from defactor.model.estimator import Estimator, Traits
from defactor.numerics.regression import integer_root


def design(
    builder: DesignBuilder,
    *,
    lags: int | list[int] | None = None,
    averages: Chosen = "all",
    average_over: AverageOver = None,
    short_run: list[str] | None = None,
) -> None:
    """Add the regressors' lagged differences: by default the cube root of the periods."""
    list_averages(builder, averages, average_over)
    if lags is None:
        supplied = (builder.kept & ~np.isnan(builder.values.sum(axis=0))).any(axis=0)
        lags = integer_root(int(supplied.sum()), 3)
    add_short_run(builder, None, orders(builder, lags, with_outcome=False), short_run)


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    *,
    pooled: list[str] | None = None,
    unit_mean: UnitMean = "plain",
    own_slopes: bool = True,
) -> Artifact:
    """Return the mean or pooled long-run effects, and the slopes of the differences."""
    result = fit_cce(
        demeaned, counts, Pooling(pooled_parts(demeaned, pooled), own_slopes, unit_mean)
    )
    note = "CS-DL needs strictly exogenous regressors, and dynamics that die out within its lags."
    lags = ("", int(values_of(demeaned, "deepest_lag")), "the most differences of any regressor")
    return annotate(extended(result, lags=lags), notes=[note])


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["none", "jackknife"] = "none",
) -> Corrected:
    """Return the final slopes and their scores."""
    return correct_cce(demeaned, counts, estimate, bias)


ESTIMATOR = Estimator(
    title="Cross-sectionally augmented distributed lag",
    label="CS-DL",
    references=(citations.CHUDIK_2016,),
    traits=Traits(
        "by unit",
        "averages",
        long_run=True,
        weights="unit",
        provides=("units", "mean_group_scores", "refits"),
    ),
    design=design,
    demean=long_run.keep_raw,
    factors=long_run.level_averages,
    estimate=estimate,
    correct=correct,
    unit_rows=least_squares_rows,
    hold=hold_averages,
    implies=implied_by_pooling,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0},
)
