"""A unit whose changes explode ruins the sign bootstrap, so the user is told which one it is."""

import warnings

import numpy as np
import pandas as pd
import pytest

import defactor


def messages(test, ending):
    """Return the warnings of a test of unrelated walks, with `ending` added to the first unit."""
    y, x = np.random.default_rng(0).normal(size=(2, 12, 40)).cumsum(axis=2)
    y[0, -3:] += ending
    index = pd.MultiIndex.from_product([list("ABCDEFGHIJKL"), range(40)], names=["id", "year"])
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index).reset_index()
    options = {"tests": [test], "test_lags": 1, "draws": 39}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if test == "westerlund":
            defactor.fit(data, "y ~ x", "id", "year", estimator="fe", **options).tests()
        else:
            defactor.pretests(data, ["y"], "id", "year", **options)
    return [str(each.message) for each in caught if "explode" in str(each.message)]


@pytest.mark.parametrize("test", ["ips", "fisher", "westerlund"])
def test_a_unit_that_ends_in_hyperinflation_is_named(test):
    (message,) = messages(test, [10, 40, 130])
    assert "1 unit (A)" in message
    assert not messages(test, [0, 0, 0])


def test_a_milder_run_away_is_named_too():
    assert messages("westerlund", [5, 12, 20.25])  # a shock grows 22-fold
