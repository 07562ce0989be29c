"""Stata's published output, on data that state no licence and so are not in the project.

jasa2: Blackburne and Frank (2007). feer: the logs of Saadaoui (2015). xtdcce2: Ditzen (2018).
What Stata does not print is from an independent implementation.
"""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import OUTSIDE_DATA, assert_estimates, numbers, row, warned

import defactor

UNITS = {"jasa2": "nation", "feer": "country", "xtdcce2": "id"}
RATES, REVERSED = "logreer ~ logfeer", "logfeer ~ logreer"
ROBUST = {"unit_mean": "robust"}
POOLED = {"estimator": "csardl", "pooled": "long_run"}


def fit(name, formula, **options):
    if not (path := OUTSIDE_DATA / f"ext_{name}.csv").exists():
        pytest.skip(f"{path.name} is not here")
    return defactor.fit(pd.read_csv(path), formula, unit=UNITS[name], time="year", **options)


def test_consumption_by_pooled_mean_group():
    result = fit("jasa2", "c ~ pi + y", estimator="pmg", vcov="ml")
    assert result.tidy()["term"].tolist() == ["pi", "y", "adjustment", "diff(pi)", "diff(y)"]
    slopes = "-.4658438 .9044336 -.1998761 -.0182588 .3269355"
    assert_estimates(result, slopes, ".0567332 .0086815 .0321683")
    assert result.dataset["n_obs"] == 767
    assert_allclose(result.dataset["log_likelihood"], 2327.075, atol=5e-4, rtol=0)
    default = fit("jasa2", "c ~ pi + y", estimator="pmg")
    assert_estimates(default, slopes, ".1256024 .0142419")
    assert_allclose(row(default, "hausman")[["statistic", "df"]].tolist(), [1.596142, 2], atol=1e-6)


def test_consumption_by_mean_group_and_dynamic_fixed_effects():
    options = {"estimator": "csardl", "averages": "none"}
    assert_estimates(
        fit("jasa2", "c ~ pi + y", **options),
        "-.3529095 .9181344 -.3063473 -.0253642 .2337588",
        ".1168025 .0272673 .0301599",
    )
    assert_estimates(
        fit("jasa2", "c ~ pi + y", pooled="all", vcov="cluster", **options),
        "-.266343 .9120574 -.1794146 -.0280826 .3811944",
        ".0984966 .0449703 .0417586",
    )


@pytest.mark.parametrize(
    ("formula", "options", "slopes", "errors", "cd"),
    [
        (RATES, {"estimator": "ccemg"}, ".4276603", ".0765973", -2.25),
        (RATES, {"estimator": "ccemg", "averages": ["logfeer"]}, ".4063861", ".0806099", 1.22),
        (RATES, {"estimator": "ccemg", "averages": ["logreer"]}, ".4196793", ".0893793", -2.06),
        (RATES, {"estimator": "mg", "effects": "unit", **ROBUST}, ".4692192", ".0969432", None),
        (RATES, {"estimator": "ccemg", **ROBUST}, ".4251949", ".0806502", None),
        (REVERSED, {"estimator": "mg", "effects": "unit", **ROBUST}, ".6436277", ".087724", None),
        (REVERSED, {"estimator": "ccemg", **ROBUST}, ".6643342", ".0700511", None),
        (
            RATES,
            POOLED | {"py": 0, "px": 0},
            ".579443 -.318621 .1980608",
            ".1893330 .0429127 .0569316",
            0.31,
        ),
        (
            RATES,
            POOLED | {"py": 2, "px": 2, "periods": [1983, 2010]},
            ".6604173 -.2919711 .2203299",
            "",
            -0.70,
        ),
    ],
)
def test_exchange_rates(formula, options, slopes, errors, cd):
    result = fit("feer", formula, **options)
    assert_estimates(result, slopes, errors)
    if cd is not None:
        assert round(row(result, "cd")["statistic"], 2) == cd
    if "periods" in options:
        assert result.dataset["n_obs"] == 676


def test_exchange_rates_by_pooled_mean_group():
    result = fit("feer", RATES, estimator="pmg", vcov="ml")
    assert_estimates(result, ".6430313 -.1989598 .22161", ".0622934 .0297747 .0540106")
    assert_allclose(result.dataset["log_likelihood"], 1169.86, atol=5e-3, rtol=0)
    result = fit("feer", f"{RATES} + logreer_cs + logfeer_cs", estimator="pmg", vcov="ml")
    assert_estimates(
        result, ".7377218 -.0283034 -.1871242 -.1940516", ".0574136 .1605633 .1168044 .035439"
    )
    maxima = result.dataset["maximum_log_likelihood"]
    assert_allclose(maxima, numbers("1253.734 1233.101"), atol=5e-4, rtol=0)
    assert warned(result, "2 local maxima")


def test_growth_with_the_averages_of_levels():
    levels = ["log_rgdpo", "log_hc", "log_ck", "log_ngd"]
    formula = "diff(log_rgdpo) ~ lag(log_rgdpo) + log_hc + log_ck + log_ngd"
    result = fit("xtdcce2", formula, estimator="ccemg", averages=levels, px=3)
    assert_estimates(result, "-.6135745 -1.2868293 .2098063 .0052778", ".0311066")
