"""C(), text columns, a*b, ranges of lags and `sample`, against columns made by hand."""

import numpy as np
import pandas as pd
import pytest
from conformance.declared import model, traits
from numpy.testing import assert_allclose
from panels import ESTIMATORS, autoregressive, fit, invented, noted, row, slopes, warned

from defactor import DefactorError

RNG = np.random.default_rng(3)
FRAME = invented(20, 14).assign(
    band=RNG.choice([-99, 1, 2.5], 280),
    party=RNG.choice(["left", "centre [new]", "right"], 280),
    region=lambda f: np.array(["North", "South", "East"])[f["id"] % 3],
    treated=lambda f: f["id"] % 2,
)
FE = {"estimator": "fe", "tests": []}


def dummy(column, level):
    return (FRAME[column] == level) * 1.0


def lag(column, periods):
    return FRAME.groupby("id")[column].shift(periods)


X, YEARS = FRAME["x1"], [year for year in range(2000, 2014) if year != 2005]
CASES = {
    "C(band)": {"C(band)[1]": dummy("band", 1), "C(band)[2.5]": dummy("band", 2.5)},
    "C(band, ref=1)": {"C(band)[-99]": dummy("band", -99), "C(band)[2.5]": dummy("band", 2.5)},
    "party": {f"C(party)[{level}]": dummy("party", level) for level in ("left", "right")},
    "C(party, ref='left')": {
        f"C(party)[{level}]": dummy("party", level) for level in ("centre [new]", "right")
    },
    "x1*x2": {"x1": X, "x2": FRAME["x2"], "x1:x2": X * FRAME["x2"]},
    "x1*x1": {"x1": X, "x1:x1": X**2},
    "C(year, ref=2005)*treated": {
        f"C(year)[{year}]:treated": dummy("year", year) * FRAME["treated"] for year in YEARS
    },
    "x1*C(band, ref=-99) + x1": {
        "x1": X,
        **{f"C(band)[{level}]": dummy("band", level) for level in (1, 2.5)},
        **{f"x1:C(band)[{level}]": X * dummy("band", level) for level in (1, 2.5)},
    },
    "region:x1": {f"C(region)[{r}]:x1": X * dummy("region", r) for r in ("East", "North", "South")},
    "(x1 + x2):treated": {f"{x}:treated": FRAME[x] * FRAME["treated"] for x in ("x1", "x2")},
    "C(year, ref=2005):treated": {
        f"C(year)[{year}]:treated": dummy("year", year) * FRAME["treated"] for year in YEARS
    },
    "lag(x1, 0:2)": {"x1": X, "lag(x1)": lag("x1", 1), "lag(x1,2)": lag("x1", 2)},
    "lead(x1, 2:3)": {"lead(x1,2)": lag("x1", -2), "lead(x1,3)": lag("x1", -3)},
    'I(party == "left")': {'I(party == "left")': dummy("party", "left")},
}


@pytest.mark.parametrize("written", CASES)
def test_terms_are_the_columns_made_by_hand(written):
    columns = {f"c{j}": values for j, values in enumerate(CASES[written].values())}
    result = fit(FRAME, f"y ~ {written}", **FE).tidy()
    by_hand = fit(FRAME.assign(**columns), f"y ~ {' + '.join(columns)}", **FE).tidy()
    assert result["term"].tolist() == list(CASES[written])
    pd.testing.assert_frame_equal(result.iloc[:, 1:], by_hand.iloc[:, 1:])


def test_a_categorical_keeps_its_order_and_labels_name_the_levels(tmp_path):
    ordered = FRAME.astype({"party": pd.CategoricalDtype(["right", "left", "centre [new]"])})
    assert noted(fit(ordered, "y ~ party", **FE), "The reference level of C(party) is right.")
    coded = FRAME.assign(grade=FRAME["band"].map({-99: 1, 1: 2, 2.5: 3}))
    labels = {"grade": {1: "low", 2: "middle", 3: "high"}}
    coded.to_stata(tmp_path / "p.dta", value_labels=labels, write_index=False)
    for reference in ("2", "middle"):
        result = fit(tmp_path / "p.dta", f"y ~ C(grade, ref={reference})", **FE)
        assert result.tidy()["term"].tolist() == ["C(grade)[low]", "C(grade)[high]"]
        assert_allclose(slopes(result), slopes(fit(FRAME, "y ~ C(band, ref=1)", **FE)))
    kept = fit(tmp_path / "p.dta", "y ~ x1", sample='grade != "low"', **FE)
    assert kept.dataset["n_obs"] == (FRAME["band"] != -99).sum()


def test_a_missing_category_loses_its_cells():
    frame = FRAME.assign(party=FRAME["party"].mask(FRAME.index < 3))
    result = fit(frame, "y ~ party", **FE)
    assert result.dataset["n_obs"] == 277
    assert warned(result, "3 of 280 cells were lost to missing values")


def test_a_level_without_cells_is_dropped_and_named():
    result = fit(FRAME.assign(y=FRAME["y"].mask(FRAME["band"] < 0)), "y ~ C(band)", **FE)
    assert result.tidy()["term"].tolist() == ["C(band)[2.5]"]
    assert warned(result, "C(band) has no cell left for, and drops: -99.")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_levels_that_the_effects_absorb_are_dropped_and_named(estimator):
    options = model(estimator, tests=["wald"])
    result = fit(FRAME, "y ~ region + x1", **options)
    assert warned(result, "Dropped C(region)[North], C(region)[South]")
    assert warned(result, ": empty, or absorbed")
    assert_allclose(slopes(result), slopes(fit(FRAME, "y ~ x1", **options)))


def test_difference_in_differences_as_it_is_usually_written():
    result = fit(FRAME.eval("post = year > 2006"), "y ~ treated*post", **FE)
    assert warned(result, "Dropped treated, post: empty, or absorbed")
    means = FRAME.groupby([FRAME["treated"], FRAME["year"] > 2006])["y"].mean().to_numpy()
    assert_allclose(slopes(result), means @ [1, -1, -1, 1])


def test_a_level_that_the_others_and_the_effects_span_is_dropped_and_named():
    result = fit(FRAME, "y ~ C(year):treated", **FE)
    assert warned(result, "Dropped C(year)[2013]:treated: collinear")
    assert_allclose(slopes(result), slopes(fit(FRAME, "y ~ C(year, ref=2013):treated", **FE)))


def test_levels_in_restrictions():
    spellings = ("C(party)[centre [new]] = 0", "party[centre [new]] = 0")
    for restriction in spellings:
        result = fit(FRAME, "y ~ C(party, ref=left)", estimator="fe", restrictions=restriction)
        assert_allclose(row(result, "wald")["statistic"], result.tidy()["statistic"][0] ** 2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 + C(id)", "set `effects`"),
        ("y ~ x1 + C(year)", "set `effects`"),
        ("y ~ region", "leaves no term"),
        ("y ~ C(band, ref=7)", "no level '7'"),
        ("y ~ C(party, ref=lfet)", "Did you mean 'left'"),
        ("y ~ C(x1):C(x2)", "more than 500 terms"),
        ("y ~ C(x1 > 1e9)", "only one level"),
        ("y ~ log(party)", "holds text"),
        ("party ~ x1", "holds text"),
        ("y ~ lag(C(band))", r"write C\(x\) as a term of its own"),
        ("y ~ lag(x1, 3:1)", "runs upwards"),
        ("y ~ " + "*".join(f"lag(x1, {j})" for j in range(30)), "more than 500 terms"),
        ("y ~ " + "(" * 50 + "x1" + ")" * 50, "nested"),
        ("y ~ I(treated == True)", "write 1 and 0"),
        ("y ~ I(party == left)", 'in quotes: "left"'),
        ("y ~ L.x1", r"write lag\(x1\)\."),
        ("D.y ~ x1", r"write diff\(y\)\."),
        ("y ~ L2D.x1", r"write lag\(diff\(x1\), 2\)\."),
        ("y ~ F.x1", r"write lead\(x1\)\."),
        ("y ~ L(1/4).x1", r"write lag\(x1, 1:4\)\."),
        ("y ~ i.band", r"write C\(band\)\."),
        ("y ~ ib1.band", r"write C\(band, ref=1\)\."),
        ("y ~ c.x1#c.x2", r"write x1:x2\."),
        ("y ~ i.band##c.x1", r"write C\(band\)\*x1\."),
        ("y ~ ln(x1)", r"write log\(x\)"),
        ("y ~ factor(band)", r"write C\(x\)"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(formula, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, formula, **FE)


def test_a_column_that_is_mostly_numbers_is_no_category():
    with pytest.raises(DefactorError, match="'oops' in row 4"):
        fit(FRAME.assign(x1=FRAME["x1"].astype(str).mask(FRAME.index == 3, "oops")), **FE)


def test_a_column_may_really_be_called_like_statas_lag():
    assert fit(FRAME.rename(columns={"x1": "L.x"}), "y ~ L.x", **FE).tidy()["term"][0] == "L.x"


def test_a_lead_of_the_outcome_is_warned_of():
    assert warned(fit(FRAME, "y ~ lead(y) + x1", **FE), "holds the outcome's future")
    assert noted(fit(FRAME, "lead(y) ~ y + x1", **FE), "y the outcome's past")


def test_sample_is_applied_after_lags_and_periods_before():
    condition = 'region != "South" and year >= 2004'
    result = fit(FRAME, "y ~ lag(x1)", sample=condition, **FE)
    by_hand = fit(FRAME.assign(z=lag("x1", 1)).query(condition), "y ~ z", **FE)
    assert_allclose(result.tidy().iloc[:, 2:], by_hand.tidy().iloc[:, 2:])
    assert result.dataset["time"][0] == 2004
    assert fit(FRAME, "y ~ lag(x1)", periods=[2004, None], **FE).dataset["time"][0] == 2005


def test_a_dynamic_cce_averages_the_kept_units_and_lags_into_earlier_periods():
    frame, options = autoregressive(20, 30), {"estimator": "ccemg", "py": 2}
    result = fit(frame, "y ~ lag(y) + x1", sample="id > 4 and year >= 2010", **options)
    by_hand = fit(frame.query("id > 4 and year >= 2008"), "y ~ lag(y) + x1", **options)
    assert_allclose(slopes(result), slopes(by_hand))


def test_what_sample_cannot_decide_or_find_is_said():
    result = fit(FRAME, "y ~ x1", sample='lag(x2) > -99 and region != "Suoth"', **FE)
    assert warned(result, "`sample` leaves out 20 cells in which a value that it tests is missing")
    assert warned(result, "Did you mean 'South'?")


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ("x1", "must be a condition"),
        ("year > 3000", "keeps no cell"),
        ("region = 1", "write =="),
        ("region > 1", "Cannot compare text with a number"),
        ("__import__('os')", "not a function"),
        ("regoin == 'a'", "Did you mean 'region'"),
    ],
)
def test_a_bad_sample(sample, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, sample=sample, **FE)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_model_without_regressors(estimator):
    declared = traits(estimator)
    if declared.instruments or declared.long_run or declared.target != "mean":
        with pytest.raises(DefactorError, match="regressor"):
            fit(FRAME, "y ~ 1", estimator=estimator)
        return
    result = fit(FRAME, "y ~ 1", estimator=estimator, tests=["cd"])
    assert result.tidy().query("term != 'common'").empty
    assert np.isfinite(row(result, "cd")["statistic"])
    assert noted(result, "20 units, 14 periods")
    assert result.glance()["r2"][0] > 0
    assert result.plot() is not None


def test_the_factors_of_one_series_are_its_principal_components():
    y = FRAME.pivot(index="id", columns="year", values="y").to_numpy()
    y = y - y.mean(axis=1, keepdims=True)
    for frame, tolerance in ((FRAME, 1e-9), (FRAME.drop([5]), 0.05)):
        result = fit(frame, "y ~ 1", effects="unit", factors=2)
        assert_allclose(result.dataset["ssr"], (np.linalg.svd(y)[1][2:] ** 2).sum(), tolerance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "x1"}, "Use `weights`"),
        ({"aweight": "x1"}, "Use `weights`"),
        ({"absorb": "id"}, "Use `effects`"),
        ({"vce": "robust"}, "Use `vcov`"),
        ({"cov_type": "clustered"}, "Use `vcov`"),
        ({"subset": "x1 > 0"}, "Use `sample`"),
        ({"cr_lags": 3}, "Use `py` and `px`"),
        ({"boottest": True}, "Use `calibrate: true`"),
        ({"vcov": "wild"}, "Use `calibrate: true`"),
        ({"estimator": "within"}, "Use `estimator: fe`"),
        ({"estimator": "OLS"}, "`effects: mean`"),
        ({"vcov": "HC1"}, "`vcov: robust` with `small_sample: true`"),
        ({"vcov": "driscoll-kraay"}, "Use `vcov: dk`"),
        ({"effects": "individual"}, "Use `unit`"),
        ({"tests": "sargan"}, "the test `overid`"),
    ],
)
def test_other_tools_words(options, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, **options)


QUARTERS = FRAME.assign(date=[f"{1990 + j // 4}Q{j % 4 + 1}" for j in FRAME["year"] - 2000])


def test_the_time_column_is_compared_and_labelled_by_its_periods():
    options = {"sample": 'date >= "1991q2" and date not in ["1993Q2"]', "time": "date", **FE}
    result = fit(QUARTERS, "y ~ C(date, ref=1991Q3):treated", **options)
    by_year = fit(FRAME, "y ~ C(year, ref=2006):treated", sample="2005 <= year < 2013", **FE)
    assert result.tidy()["term"][0] == "C(date)[1991Q2]:treated"
    assert_allclose(slopes(result), slopes(by_year))


@pytest.mark.parametrize("sample", ["date < 1992", 'date < "1992"'])
def test_a_year_is_not_compared_with_quarters(sample):
    with pytest.raises(DefactorError, match="from '1990Q1' to '1993Q2'"):
        fit(QUARTERS, sample=sample, time="date", **FE)


def test_a_single_precision_column_equals_the_number_that_it_shows():
    rate = (FRAME["band"].map({-99: 0.1, 1: 0.2, 2.5: 0.3})).astype("float32")
    result = fit(FRAME.assign(rate=rate), "y ~ C(rate, ref=0.2)", sample="rate > 0.1", **FE)
    assert result.tidy()["term"].tolist() == ["C(rate)[0.3]"]
    assert result.dataset["n_obs"] == (FRAME["band"] > 0).sum()
