"""Ordinary models that once gave a wrong number, a crash or advice that could not be taken."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import (
    ESTIMATORS,
    FORMULAS,
    TEST_DATA,
    assert_printed,
    autoregressive,
    cigar,
    fit,
    invented,
    noted,
    real,
    slopes,
    warned,
)

import defactor
from defactor import DefactorError


def test_the_least_sum_of_squares_of_an_overfitted_panel_with_gaps():
    result = defactor.fit(TEST_DATA / "minima.csv", "y ~ x", "unit", "year", factors=4, tests=[])
    assert_printed(result.dataset["ssr"], "171.03279")
    assert_printed(result.dataset["uncorrected"], "0.0127")
    assert result.dataset["n_starts"] >= 5 + 20
    assert result.dataset["n_unconverged"] > 0


@pytest.mark.parametrize("estimator", ["bai", "qmle"])
def test_random_starts_are_added_only_where_the_first_disagree(estimator):
    def starts(frame, formula, **options):
        data = fit(frame, formula, estimator=estimator, tests=[], **options).dataset
        return data.sizes["minimum"] > 1, data["n_starts"].item()

    produc = real("produc").rename(columns={"state": "id"})
    assert starts(invented(), "y ~ x1 + x2", factors=2) == (False, 7)
    assert starts(produc, FORMULAS["produc"], factors=2, effects="time") == (True, 11 + 50)


def test_an_intercept_is_fitted_jointly_with_unit_trends():
    options = {"effects": "mean", "observed_factors": ["year"]}
    assert_printed(
        slopes(fit(cigar(), "y ~ x + z", estimator="fe", **options)), "-0.6555497 0.6865063"
    )
    frame = cigar().query("(id + year) % 9 != 0")
    trends = (frame[["id"]].to_numpy() == frame["id"].unique()) * frame[["year"]].to_numpy()
    design = np.column_stack([frame[["x", "z"]], np.ones(len(frame)), trends])
    result = fit(frame, "y ~ x + z", estimator="bai", factors=0, **options)
    assert_allclose(slopes(result), np.linalg.lstsq(design, frame["y"])[0][:2])


@pytest.mark.parametrize(("factors", "expected"), [(0, False), (1, True)])
def test_a_grand_mean_beside_factors_is_no_intercept(factors, expected):
    result = fit(invented(), effects="mean", factors=factors)
    assert noted(result, "not the same as fitting an intercept") == expected


def test_the_literatures_time_demeaning():
    frame, columns = invented().query("(3 * id + year) % 7 != 0"), ["y", "x1", "x2"]
    centred = frame[columns] - frame.groupby("year")[columns].transform("mean")
    own = [
        np.linalg.lstsq(np.column_stack([unit[["x1", "x2"]], np.ones(len(unit))]), unit["y"])[0][:2]
        for _, unit in centred.groupby(frame["id"])
    ]
    raw = fit(frame, estimator="mg", time_demeaning="raw")
    assert_allclose(slopes(raw), np.mean(own, axis=0))
    assert np.abs(slopes(raw) - slopes(fit(frame, estimator="mg"))).max() > 1e-4
    with pytest.raises(DefactorError, match="needs time effects"):
        fit(frame, estimator="mg", time_demeaning="raw", effects="unit")


def test_categories_as_a_regressor(tmp_path):
    frame = invented().assign(grade=lambda f: (f["x2"] > 0) + 1 + (f["x2"] > 1) * 1)
    plain = fit(frame, "y ~ grade", estimator="fe")
    labels = {"grade": {1: "low", 2: "middle", 3: "high"}}
    frame.to_stata(tmp_path / "p.dta", value_labels=labels, write_index=False)
    for source in (frame.astype({"grade": "category"}), tmp_path / "p.dta"):
        result = fit(source, "y ~ grade", estimator="fe")
        assert_allclose(slopes(result), slopes(plain))
        assert warned(result, "C(grade)")
        assert not warned(fit(source, "y ~ I(grade == 2)", estimator="fe"), "C(")
    assert not warned(plain, "C(")


def test_the_threshold_criterion_in_an_instrument_group():
    with pytest.raises(DefactorError, match=r"instruments\.1\.factors"):
        fit(invented(), estimator="iv", instruments={"factors": "threshold"})


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [("I(y > 0)", True), ("I(y * (y > -1))", True), ("rounded", False), ("y", False)],
)
def test_quantiles_of_a_discrete_outcome(outcome, expected):
    frame = invented().assign(rounded=lambda f: f["y"].round(1))
    result = fit(frame, f"{outcome} ~ x1 + x2", estimator="quantile", bias="none")
    assert warned(result, "discrete or has many ties") == expected


@pytest.mark.parametrize(("level", "expected"), [(0.05, True), (0.49, True), (0.5, False)])
def test_a_level_that_was_meant_as_a_size(level, expected):
    result = fit(invented(), estimator="fe", level=level)
    assert warned(result, f"`level: {1 - level:g}` was probably meant") == expected


LAGGED = "y ~ lag(y) + x1 + x2"
ADVISED = {
    "balanced": (autoregressive(t=20), LAGGED, {"ccemg", "iv", "ivmg", "qmle"}),
    "gaps": (autoregressive(40, 30, gaps=0.03), LAGGED, {"ccemg", "iv", "ivmg", "qmle"}),
    "many gaps": (autoregressive(gaps=0.3), LAGGED, {"qmle"}),
    "no regressor": (autoregressive(), "y ~ lag(y)", {"ccemg", "qmle"}),
    "short": (autoregressive(t=9), LAGGED, {"qmle"}),
    "few units": (autoregressive(n=6), LAGGED, {"ccemg", "qmle"}),
    "a rare law": (autoregressive().eval("x2 = (id < 3) & (year > 2008)"), LAGGED, {"iv", "qmle"}),
}


@pytest.mark.parametrize("name", ADVISED)
def test_advice_names_only_estimators_that_run(name):
    frame, formula, expected = ADVISED[name]
    (advice,) = (w for w in fit(frame, formula, estimator="fe").warnings if "is biased" in w)
    named = set(re.findall(r"\w+", advice.partition("corrects that")[2])) & set(ESTIMATORS)
    assert named == expected
    for estimator in named:
        assert np.isfinite(slopes(fit(frame, formula, estimator=estimator))).all()


def test_a_short_panel_is_not_sent_to_a_mean_group():
    frame = invented(200, 3).assign(
        y=lambda f: f["y"] + 3 * f["x1"] * f.groupby("id")["x1"].transform("mean")
    )
    (advice,) = (w for w in fit(frame, estimator="fe").warnings if "CRC test rejects" in w)
    assert "mg" not in advice


def test_missing_values_are_kept_apart_from_the_warnings():
    frame = invented(120, 10)
    frame.loc[[3, 40], "x1"] = np.nan
    result = fit(frame, estimator="fe", tests=[])
    assert result.warnings == [
        "2 of 1,200 cells were lost to missing values, in x1 (first: unit 1, period 2003)."
    ]
    assert "\nSample\n- 2 of" in result.summary()
    assert "Warnings" not in result.summary()
    assert "\nWarnings\n- " in fit(frame, "y ~ log(x1)", estimator="fe", tests=[]).summary()
