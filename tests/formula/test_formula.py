import numpy as np
import pandas as pd
import pytest
from panels import fit, invented, row, warned

from defactor import DefactorError

FRAME = invented().assign(p=lambda f: np.exp(f["x1"] / 3))
FE = {"estimator": "fe"}


def lag(column, periods=1):
    return column.groupby(FRAME["id"]).shift(periods)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(p/2 + 1)", np.log(FRAME["p"] / 2 + 1)),
        ("exp(-x1)", np.exp(-FRAME["x1"])),
        ("sqrt(p)", np.sqrt(FRAME["p"])),
        ("I(x1**2 - 1e-1*p)", FRAME["x1"] ** 2 - 0.1 * FRAME["p"]),
        ("I(2*x1^2)", 2 * FRAME["x1"] ** 2),
        ("x1:log(p):p", FRAME["x1"] * np.log(FRAME["p"]) * FRAME["p"]),
        ("lag(x1)", lag(FRAME["x1"])),
        ("lag(log(p), 3)", np.log(lag(FRAME["p"], 3))),
        ("lead(x1)", lag(FRAME["x1"], -1)),
        ("lead(diff(p), 2)", lag(FRAME["p"], -2) - lag(FRAME["p"], -1)),
        ("abs(x1)", FRAME["x1"].abs()),
        ("log1p(p)", np.log(1 + FRAME["p"])),
        ("asinh(x1)", np.log(FRAME["x1"] + np.sqrt(FRAME["x1"] ** 2 + 1))),
        ("I(x1 > 0 and not id in [1, 2])", (FRAME["x1"] > 0) * (FRAME["id"] > 2) * 1.0),
        ("diff(lag(x1))", lag(FRAME["x1"]) - lag(FRAME["x1"], 2)),
    ],
)
def test_terms_mean_what_pandas_computes(term, expected):
    result = fit(FRAME, f"y ~ {term} + x2", **FE).tidy()
    by_hand = fit(FRAME.assign(z=expected), "y ~ z + x2", **FE).tidy()
    assert result["term"].tolist() == [term, "x2"]
    pd.testing.assert_frame_equal(result.iloc[:, 1:], by_hand.iloc[:, 1:])


@pytest.mark.parametrize(
    "name", ["GDP (US$)", "a+b", "lambda", "log", "unit", "µ/L", "a'b", "2020"]
)
def test_backticks_take_any_name(name):
    odd = FRAME.rename(columns={"p": name})
    result = fit(odd, f"y ~ `{name}` + log(`{name}`)", restrictions=f"`{name}` = 1", **FE)
    plain = fit(FRAME, "y ~ p + log(p)", restrictions="p = 1", **FE)
    assert result.tidy()["estimate"].tolist() == plain.tidy()["estimate"].tolist()
    assert row(result, "wald")["statistic"] == row(plain, "wald")["statistic"]


def test_a_lag_does_not_jump_a_gap():
    result = fit(FRAME.query("year != 2005"), "y ~ lag(x1)", **FE)
    assert 2006 not in result.dataset["time"]
    assert result.dataset["n_obs"] == 30 * 17


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ sin(x1)", "'sin' is not a function"),
        ("y ~ np.log(p)", "'np.log' is not a function"),
        ("y ~ log(open('f').read())", "'open' is not a function"),
        ("y ~ I(x1[0])", "not arithmetic"),
        ("y ~ {x1 + 1}", "is not a term"),
        ("y ~ x1 / x2", "is not a term"),
        ("y ~ x1 | id", "option `effects`"),
        ("y ~ 1 + x1", "intercept"),
        ("y ~ x1 - 1", "intercept"),
        ("y ~ lag(x1, -1)", "whole number"),
        ("y ~ lag(x1, 1.5)", "whole number"),
        ("y ~ log(p, 2)", r"write log\(x\)"),
        ("y ~ log(p", "Cannot read"),
        ("y ~ x1 +", "a term is missing"),
        ("y + x1 ~ x2", "one outcome"),
        ("x1 + x2", "outcome ~ term"),
        ("y ~ y", "is the outcome"),
        ("y ~ x1 + x1", "twice"),
        ("y ~ x11", "no column 'x11'. Did you mean 'x1'"),
        ("y ~ id", "names the units"),
        ("y ~ lag(x1, 20)", "No cell is left"),
        ("y ~ I(1e80*x1)", "too large to compute with"),
        ("y ~ I(9**9**9**9)", "No cell is left"),
        ("y ~ " + "log(" * 500 + "p" + ")" * 500, "nested"),
        ("y ~ " + "diff(" * 60 + "p" + ")" * 60, "expands to more than"),
        ("y ~ " + "x1 + " * 5000 + "x2", "longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(formula, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, formula, **FE)


def test_a_formula_runs_nothing(tmp_path):
    with pytest.raises(DefactorError, match="__import__"):
        fit(FRAME, f"y ~ I(__import__('os').mkdir('{tmp_path}/made'))")
    assert not (tmp_path / "made").exists()


def test_lost_cells_are_counted_by_cause():
    frame = FRAME.copy()
    frame.loc[[5, 25, 45], "y"] = np.nan
    frame.loc[[7, 27], "p"] = 0
    result = fit(frame, "y ~ log(p) + lag(x2)", **FE)
    assert warned(
        result, "3 of 600 cells were lost to missing values, in y (first: unit 1, period 2005"
    )
    assert warned(result, "2 of 600 cells were lost to undefined values such as log(0)")
    assert "30 of 600 cells were lost to lags" in result.summary()
    assert result.dataset["n_obs"] == 565


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor": 2}, "no option 'factor'. Did you mean 'factors'"),
        ({"estimator": "bia"}, "Did you mean 'bai'"),
        ({"effects": "two-way"}, "Did you mean 'twoway'"),
        ({"factors": -1}, "factors: .*greater than or equal to 0"),
        ({"factors": True}, "not true or false"),
        ({"level": 95}, "level: .*less than 1"),
        ({"tests": ["walt"]}, "Did you mean 'wald'"),
        ({"vcov": "hac"}, "not defined for the estimator bai. Choose from: cluster, boot"),
        ({"estimator": "fe", "factors": 2}, "always has `factors: 0`"),
        ({"quantiles": [0.5]}, "`quantiles` has no effect on the estimator bai"),
        ({"observed_factors": ["x1"]}, "differs across units"),
        ({"unit": "idd"}, "Did you mean 'id'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, **options)


def test_numpy_values_are_options_too():
    assert fit(FRAME, factors=np.int64(1), level=np.float64(0.9)).dataset["n_factors"] == 1


def test_an_extreme_value_matters_only_to_the_lags_that_reach_it():
    frame = invented()
    frame.loc[frame["year"] == frame["year"].max(), "x1"] = 1e60
    fit(frame, "y ~ lag(x1) + x2", estimator="fe", tests=[])
    with pytest.raises(DefactorError, match="'x1' has values beyond"):
        fit(frame, "y ~ lag(x1) + x1", estimator="fe", tests=[])
