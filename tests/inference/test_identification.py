"""Slopes that few units, few periods or weak instruments identify."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import (
    ESTIMATORS,
    arrays,
    autoregressive,
    fit,
    fit_real,
    grid,
    invented,
    row,
    slopes,
    warned,
)

from defactor import DefactorError
from defactor.model.diagnostic import Row
from defactor.stages.catalogue import find_estimator, find_test

BASE = invented(40, 20)
NOISE = np.random.default_rng(5).normal(size=(3, len(BASE)))
OIL = BASE.assign(oil=np.tile(NOISE[0, :20], 40), size=BASE["id"])
POOLED = [name for name in ESTIMATORS if find_estimator(name).traits.slopes == "pooled"]


def with_law(treated):
    return BASE.assign(law=(BASE["id"] <= treated) * (BASE["year"] > 2009) * 1.0)


def test_the_number_of_identifying_units():
    frame = with_law(3)
    x = arrays(frame, ("law", "x1"))[1]
    x = x - x.mean(axis=0) - x.mean(axis=1, keepdims=True) + x.mean(axis=(0, 1))
    own = x[..., 0] - x[..., 1] * np.sum(x[..., 0] * x[..., 1]) / np.sum(x[..., 1] ** 2)
    g = (own**2).sum(axis=1)
    result = fit(frame, "y ~ law + x1", estimator="fe")
    assert_allclose(result.dataset["identifying_units"][0], g.sum() ** 2 / (g @ g))


@pytest.mark.parametrize(("last", "expected"), [(0.9, True), (1.0, False)])
def test_the_warning_starts_below_eight(last, expected):
    frame = with_law(9).assign(size=lambda f: f["id"].map({8: last, 9: 0.1}).fillna(1))
    result = fit(frame, "y ~ law:size", estimator="fe", effects="unit")
    g = np.array([*[1] * 7, last, 0.1]) ** 2
    assert_allclose(result.dataset["identifying_units"], g.sum() ** 2 / (g @ g))
    assert warned(result, "Few units identify") == expected


@pytest.mark.parametrize("estimator", POOLED)
def test_every_pooled_estimator_names_the_term_and_the_unit(estimator):
    frame = BASE.assign(rare=NOISE[1] * BASE["id"].map({7: 1, 8: 0.6, 9: 0.6}).fillna(0.1))
    result = fit(frame, "y ~ x1 + rare", estimator=estimator, tests=[])
    (warning,) = (each for each in result.warnings if each.startswith("Few units"))
    assert "of rare (in effect " in warning
    assert "variation: 7 " in warning


def test_one_treated_unit_is_not_sent_from_one_variance_to_the_other():
    assert not warned(fit(with_law(1), "y ~ law + x1", estimator="fe"), "cr3")
    with pytest.raises(DefactorError, match="without 1 the slopes") as refusal:
        fit(with_law(1), "y ~ law + x1", estimator="fe", vcov="cr3")
    assert "cluster" not in str(refusal.value)


@pytest.mark.parametrize("estimator", ["fe", "mg", "iv", "ivmg", "bai", "qmle"])
@pytest.mark.parametrize("term", ["oil", "I(oil + size)", "I(x2 + oil)"])
def test_a_regressor_common_to_all_units(estimator, term):
    options = {"estimator": estimator, "effects": "unit", "tests": [], "factors": 0}
    options |= {"regressor_factors": 0} if "iv" in estimator else {}
    result = fit(OIL, f"y ~ x1 + x2 + {term}", **options)
    (warning,) = (each for each in result.warnings if "common to all units" in each)
    assert term in warning
    assert "x1" not in warning
    remedied = fit(OIL, "y ~ x1 + x2", observed_factors="oil", **options)
    assert not warned(remedied, "common to all units")


def test_a_common_regressor_is_found_with_gaps_and_without_effects():
    frame = OIL.sample(frac=0.6, random_state=0)
    for effects in ("unit", "mean", "none"):
        result = fit(frame.eval("x1 = x1 + 1000"), "y ~ x1 + oil", estimator="fe", effects=effects)
        assert warned(result, "oil is common to all units")
        assert not any("x1" in each for each in result.warnings if "common to all" in each)


def test_the_refusal_under_time_effects_does_not_send_the_user_there():
    with pytest.raises(DefactorError, match="'oil' is absorbed") as refusal:
        fit(OIL, "y ~ x1 + oil", estimator="fe")
    assert "`effects`" not in str(refusal.value)


def test_period_dummies_are_time_effects():
    dummies = pd.get_dummies(BASE["year"], prefix="d", dtype=float).iloc[:, 1:]
    frame, options = BASE.join(dummies), {"estimator": "fe", "effects": "unit"}
    result = fit(frame, f"y ~ x1 + {' + '.join(dummies)}", **options)
    assert warned(result, "time effects")
    assert not warned(result, "common to all")
    two_way = fit(frame, "y ~ x1", estimator="fe")
    assert_allclose(row(result, "cd")["statistic"], row(two_way, "cd")["statistic"])
    assert np.isnan(row(result, "cd")["p_value"])
    assert row(fit(frame, "y ~ x1 + d_2008", **options), "cd")["p_value"] >= 0


@pytest.mark.parametrize("estimator", ["mg", "ivmg"])
@pytest.mark.parametrize("effects", ["twoway", "time", "unit"])
def test_a_regressor_that_is_constant_in_a_unit_has_no_slope_there(estimator, effects):
    frame = BASE.assign(x2=BASE["x2"].where(~BASE["id"].isin([3, 8]), 1.5))
    result = fit(frame, estimator=estimator, effects=effects)
    assert result.dataset["dropped_units"].values.tolist() == ["3", "8"]
    assert warned(result, ": 3, 8.")


def test_nor_has_it_one_for_pesarans_variance():
    frame = BASE.assign(x2=BASE["x2"].where(BASE["id"] != 3, 1.5))
    assert warned(fit(frame, estimator="fe", vcov="pesaran"), "x2 is constant in 3,")


PLAIN = {"factors": 0, "regressor_factors": 0, "effects": "unit", "instrument_lags": 0}


def instrumented(strength):
    frame = BASE.assign(w1=NOISE[0], w2=NOISE[1])
    return frame.assign(x1=NOISE[2] + strength * (frame["w1"] + frame["w2"]))


def test_the_first_stage_is_the_clustered_f_of_the_excluded_instruments():
    frame = instrumented(0.1)
    result = fit(frame, estimator="iv", instruments={"variables": ["w1", "w2", "x2"]}, **PLAIN)
    x, z = grid(frame, "x1"), arrays(frame, ("w1", "w2", "x2"))[1]
    x, z = x - x.mean(axis=1, keepdims=True), z - z.mean(axis=1, keepdims=True)
    bread = np.linalg.inv(np.einsum("itk,itl->kl", z, z))
    pi = bread @ np.einsum("itk,it->k", z, x)
    scores = np.einsum("itk,it->ik", z, x - z @ pi)
    wald = pi[:2] @ np.linalg.solve((bread @ scores.T @ scores @ bread)[:2, :2], pi[:2])
    last = result.tests().iloc[-1]
    assert last["test"] == "first_stage"
    assert_allclose(
        [last["statistic"], last["df"], last["p_value"]], [wald / 2, 2, np.exp(-wald / 2)]
    )
    assert_allclose(result.dataset["first_stage_f"], [wald / 2, np.nan])


def test_two_regressors_that_share_one_strong_instrument_are_weakly_identified():
    frame = BASE.assign(w1=NOISE[0], w2=NOISE[1]).eval("x1 = x1 + 9 * w1\nx2 = x2 + 9 * w1")
    result = fit(frame, estimator="iv", instruments={"variables": ["w1", "w2"]}, **PLAIN)
    assert warned(result, "weak instruments")


def test_the_mean_group_takes_the_median_of_the_units_f():
    frame = instrumented(0.5)
    result = fit(
        frame, "y ~ x1", estimator="ivmg", instruments={"variables": ["w1", "w2"]}, **PLAIN
    )
    each = []
    for _, unit in frame.groupby("id"):
        z = np.column_stack([np.ones(20), unit[["w1", "w2"]]])
        ssr, total = np.linalg.lstsq(z, unit["x1"])[1][0], unit["x1"].var(ddof=0) * 20
        each.append((total - ssr) / 2 / (ssr / 17))
    assert_allclose(result.dataset["first_stage_f"], np.median(each))


@pytest.mark.parametrize(
    ("estimator", "least", "strengths"), [("iv", 10, (0, 0.05, 0.2)), ("ivmg", 2, (0, 0.2, 0.4))]
)
def test_weak_instruments_are_warned_of_whatever_the_tests(estimator, least, strengths):
    options = {"instruments": {"variables": ["w1", "w2"]}, "tests": [], **PLAIN}
    fits = [fit(instrumented(s), "y ~ x1", estimator=estimator, **options) for s in strengths]
    weak = [result.dataset["first_stage_f"].item() < least for result in fits]
    assert [warned(result, "weak instruments") for result in fits] == weak == [True, True, False]


@pytest.mark.parametrize(("f", "says"), [(9.9, "weak instruments"), (10, "strong instruments")])
def test_the_reading_of_the_first_stage(f, says):
    assert says in find_test("first_stage").verdict([Row(f, 0.001)], "", 0.05)


def test_too_few_units_to_cluster_do_not_hide_weak_instruments():
    frame = instrumented(0).query("id <= 5")
    groups = {"variables": ["w1", "w2"], "lags": 2}
    result = fit(frame, "y ~ x1", estimator="iv", iv_form="iv2s", instruments=groups, **PLAIN)
    assert warned(result, "weak instruments")


@pytest.mark.parametrize(("n_units", "expected"), [(29, True), (30, False)])
def test_many_instruments(n_units, expected):
    frame, formula = autoregressive(n_units), "y ~ lag(y) + x1 + x2"
    assert warned(fit(frame, formula, estimator="iv"), "many instruments") == expected
    assert not warned(fit(frame, formula, estimator="iv", iv_form="iv2s"), "many instruments")


def test_the_units_of_the_factor_variables():
    result = fit_real("produc", estimator="iv")
    (warning,) = (each for each in result.warnings if "`std: true`" in each)
    assert warning.startswith("unemp varies")
    assert "as much as log(" in warning
    assert not warned(fit_real("produc", estimator="iv", std=True), "`std: true`")


@pytest.mark.parametrize(("ratio", "expected"), [(9.9, False), (10.1, True)])
def test_the_warning_of_units_starts_at_tenfold(ratio, expected):
    x = arrays(BASE)[1]
    spreads = (x - x.mean(axis=1, keepdims=True)).std(axis=(0, 1))
    frame = BASE.assign(x2=BASE["x2"] * ratio * spreads[0] / spreads[1])
    result = fit(frame, estimator="iv", effects="unit", instrument_lags=0)
    assert warned(result, "x2 varies 10 times as much as x1") == expected
    assert len(slopes(result)) == 2
