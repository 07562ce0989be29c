"""Printed values are from R's lm with sandwich 3.0-2, plm 2.6-2 and linearmodels 7.1, or, where
those have no such method, from an independent implementation."""

import pytest
from numpy.testing import assert_allclose
from panels import assert_estimates, cigar, fit, fit_real, gapped_cigar, numbers, row, warned

STATIC, DYNAMIC = "y ~ x + z", "y ~ lag(y) + x + z"
CLUSTER, LAGGED = {"vcov": "cluster"}, {"py": 1, "px": 1}
CSDL = {"estimator": "csdl", "lags": 1, "px": 1}
MIXED = {"estimator": "ccemg", "pooled": ["x"]}
CCEP = {"estimator": "ccep", "py": 1}
INSTRUMENTS = {"instruments": {"variables": ["w", "z"]}}


@pytest.mark.parametrize(
    ("formula", "options", "slopes", "errors", "cells"),
    [
        (
            STATIC,
            {"estimator": "csardl", **LAGGED},
            "-.8096394 .4863440 -.7239914 .0661534 -.1846266",
            ".1520515 .1401058 .0443407 .0601867 .0863076",
            1211,
        ),
        (
            STATIC,
            CSDL,
            "-.6208982 .5375203 .1662925 -.2764696",
            ".0910972 .0891011 .0657567 .0908851",
            None,
        ),
        (
            STATIC,
            CSDL | CLUSTER | {"pooled": "long_run"},
            "-.6224092 .4982866",
            ".0807060 .1235798",
            None,
        ),
        (STATIC, CSDL | {"pooled": "long_run"}, "-.6224092 .4982866", ".0815710 .1329017", None),
        (STATIC, MIXED | CLUSTER, "-.5181994 .4240230", ".0585588 .0707272", None),
        (STATIC, MIXED, "-.5181994 .4240230", ".0599515 .0715823", None),
        (
            DYNAMIC,
            CCEP | CLUSTER,
            ".4376488 -.4022820 .2700194",
            ".0429660 .0414220 .0593292",
            None,
        ),
        (DYNAMIC, CCEP | {"bias": "jackknife"}, ".6684954 -.4365740 .2552111", ".0628647", None),
        (DYNAMIC, CCEP | {"bias": "recursive"}, ".5608455 -.3939563 .2398264", ".0701018", 1169),
        (
            STATIC,
            {"estimator": "ccep", **INSTRUMENTS},
            "-.6522890 .3284633",
            ".3241839 .0907810",
            None,
        ),
        (
            STATIC,
            {"estimator": "ccemg", **INSTRUMENTS},
            "-1.2104891 .6916344",
            ".7450813 .1871671",
            None,
        ),
        (
            STATIC,
            {"estimator": "amg"},
            "-.4104281 .1741781 .9263087",
            ".0235031 .0619519 .0964809",
            None,
        ),
        (
            STATIC,
            {"estimator": "amg", "impose": True},
            "-.4123937 .2002908",
            ".0235997 .0654203",
            None,
        ),
        (STATIC, {"estimator": "ccep", "factors": 3}, "-.5425462 .3380774", "", None),
    ],
)
def test_cigarette_demand_with_gaps(formula, options, slopes, errors, cells):
    result = fit(gapped_cigar(), formula, **options)
    assert_estimates(result, slopes, errors)
    assert cells in (None, result.dataset["n_obs"])


def test_regularised_averages():
    result = fit(gapped_cigar(), STATIC, estimator="ccep", factors="er")
    assert_estimates(result, "-.7361827 .4347251", ".0902481 .1550567")
    found = [*result.dataset["eigenvalues"].values, result.dataset["mock_eigenvalue"]]
    assert_allclose(found, numbers("14.503942 5.573440 .163415 .022784"), 0, 1e-6)
    assert result.dataset["n_factors"] == 2
    assert "14.50" in result.summary()


def test_the_pooled_mean_group_with_averages():
    result = fit(gapped_cigar(), STATIC, estimator="pmg", averages="all", **LAGGED)
    assert_estimates(result, "-.6590163 .7462214 -.6158998", ".0836158 .0866785")
    found = [result.dataset["log_likelihood"], row(result, "hausman")["statistic"]]
    assert_allclose(found, [3077.280590, 4.035616], 0, 1e-6)


def test_complete_cigar_as_in_plm():
    assert_estimates(
        fit(cigar(), DYNAMIC, **CCEP), ".4409870 -.3878164 .2834066", ".0500511 .0443759 .0725101"
    )
    trends = fit(cigar(), STATIC, estimator="ccemg", observed_factors=["year"])
    assert_estimates(trends, "-.4717511 .4999704", ".0465763 .0548680")


def test_the_highest_of_four_maxima_is_reported():
    result = fit_real("pwt_unbalanced", estimator="pmg")
    assert_estimates(result, ".3320089 .8390605")
    maxima = numbers("14833.9930 14690.9203 14646.0814 14612.8856")
    assert_allclose(result.dataset["maximum_log_likelihood"], maxima, 0, 1e-4)
    assert warned(result, "4 local maxima")
    assert "Maxima of the likelihood" in result.summary()
