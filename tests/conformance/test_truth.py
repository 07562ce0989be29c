"""Each estimator recovers the slopes of the hardest design that it declares it can handle."""

import numpy as np
import pandas as pd
import pytest
from conformance.declared import slope_rows, traits
from panels import ESTIMATORS, fit, warned

from defactor import DefactorError

N, T, REACH = 50, 40, 0.05
TRUTH = {"x1": 1, "x2": -2}


def simulated(factor, rho=0.0, tied=True):
    """y = rho lag(y) + x1 - 2 x2 + unit effects + a factor on which the regressors load too."""
    rng = np.random.default_rng(0)
    loadings, f = rng.normal(1, 1, (N, 1)), factor * rng.normal(size=T)
    x = ((loadings if tied else 1) + rng.normal(0, 0.5, (2, N, 1))) * f + rng.normal(size=(2, N, 1))
    x += rng.normal(size=(2, N, T))
    y = x[0] - 2 * x[1] + x[0].mean(axis=1, keepdims=True) + 2 * loadings * f
    y += 0.3 * rng.normal(size=(N, T))
    for t in range(1, T):
        y[:, t] += rho * y[:, t - 1]
    columns = [*np.indices((N, T)), y, *x]
    return pd.DataFrame(np.reshape(columns, (5, -1)).T, columns=["id", "year", "y", "x1", "x2"])


def hardest(estimator, rho=0.0):
    declared = traits(estimator)
    # A common process comes from a pooled regression, which needs loadings that are unrelated.
    tied = declared.removes != "a common process"
    return simulated(declared.removes != "nothing" or declared.instruments, rho, tied)


def recovered(frame, estimator, formula="y ~ x1 + x2"):
    options = {"averages": "all"} if traits(estimator).long_run else {}
    return fit(frame, formula, estimator=estimator, tests=[], **options)


def assert_recovers(result, estimator, truth):
    tidy = slope_rows(result, estimator, list(truth))
    assert (
        abs(tidy["estimate"] - tidy.index.map(truth)) < np.minimum(REACH, 4 * tidy["std_error"])
    ).all(), tidy


def test_the_factor_misleads_an_estimator_that_leaves_it_in():
    assert abs(fit(simulated(1), estimator="fe").tidy()["estimate"][0] - 1) > 5 * REACH


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_static_model(estimator):
    assert_recovers(recovered(hardest(estimator), estimator), estimator, TRUTH)


@pytest.mark.parametrize("estimator", [name for name in ESTIMATORS if traits(name).unbalanced])
def test_with_gaps(estimator):
    frame = hardest(estimator).query("year >= 8 or id % 3 > 0")
    assert_recovers(recovered(frame, estimator), estimator, TRUTH)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_lagged_outcome_is_allowed_for_or_warned_of(estimator):
    if traits(estimator).long_run:
        effects = recovered(hardest(estimator, 0.4), estimator).tidy()["estimate"][:2]
        assert np.allclose(effects, [1 / 0.6, -2 / 0.6], rtol=REACH)
        return
    if traits(estimator).static_only:
        with pytest.raises(DefactorError, match=r"static models, but lag\(y\) holds"):
            recovered(hardest(estimator, 0.4), estimator, "y ~ lag(y) + x1 + x2")
        return
    result = recovered(hardest(estimator, 0.4), estimator, "y ~ lag(y) + x1 + x2")
    assert warned(result, f"the {estimator} estimate is biased") != traits(estimator).dynamics
    if traits(estimator).dynamics:
        assert_recovers(result, estimator, {"lag(y)": 0.4, **TRUTH})
    if traits(estimator).dynamics and traits(estimator).rows_are_slopes:
        assert np.allclose(result.dataset["long_run"], [1 / 0.6, -2 / 0.6], rtol=REACH)
