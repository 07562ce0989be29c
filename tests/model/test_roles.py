"""Which terms hold the outcome's past. Printed values are from an independent implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import (
    assert_printed,
    autoregressive,
    cigar,
    fit,
    fit_real,
    invented,
    noted,
    slopes,
    warned,
)

from defactor import DefactorError


def past(formula, frame=None, **options):
    result = fit(cigar() if frame is None else frame, formula, estimator="fe", tests=[], **options)
    lines = [line for line in result.summary().splitlines() if "  the outcome's past  " in line]
    return [line.split("  ")[0] for line in lines]


@pytest.mark.parametrize(
    ("formula", "estimator", "expected"),
    [
        ("y ~ ylag + x + z", "iv", "0.521018"),
        ("y ~ ylag + x + z", "ccemg", "0.300196"),
        ("g ~ lag(y) + x + z", "iv", "-0.478982"),
        ("g ~ ylag + x + z", "iv", "-0.478982"),
    ],
)
def test_a_ready_made_lag_is_a_lag(formula, estimator, expected):
    result = fit(cigar(), formula, estimator=estimator)
    assert_printed(slopes(result), expected)
    assert noted(result, "The data show that")


@pytest.mark.parametrize(("estimator", "released"), [("iv", "0.576008"), ("ccemg", "0.367360")])
def test_an_empty_declaration_gives_the_static_fit(estimator, released):
    result = fit(cigar(), "y ~ ylag + x + z", estimator=estimator, predetermined=[])
    assert_printed(slopes(result), released)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("log(sales/pop) ~ lag(log(sales)) + x + z", ["lag(log(sales))"]),
        ("log(sales/pop) ~ lag(log(ndi/pop)) + x", []),
        ("log(sales/pop) ~ log(ndi/pop) + lag(log(pop))", []),
        ("y ~ x + xlag + z", []),
        ("y ~ ylag2 + x", ["ylag2"]),
        ("g ~ ylag + x + dx", ["ylag"]),
        ("g ~ ylag + ylag2 + x", ["ylag", "ylag2"]),
        ("y ~ ylag + glag + x", ["ylag", "glag"]),
        ("y ~ glag + x", ["glag"]),
        ("y ~ ylag + lag(ylag) + x", ["ylag", "lag(ylag)"]),
        ("diff(y) ~ lag(ec) + diff(x) + lag(diff(x))", ["lag(ec)"]),
        ("g ~ eclag + dx + z", ["eclag"]),
        ("log(sales) ~ lag(y) + x", ["lag(y)"]),
    ],
)
def test_the_terms_that_hold_the_past(formula, expected):
    assert past(formula) == expected


def test_a_copy_is_found_up_to_scale_unit_constants_single_precision_and_gaps():
    frame = cigar().eval("old = 100 * ylag + id").astype({"old": "f4"})
    frame["old"] = frame["old"].astype(float)
    assert past("y ~ old + x", frame.query("(id + year) % 7 != 0")) == ["old"]


def test_a_deep_lag_is_found_in_a_wide_panel():
    frame = invented(300, 30)
    frame["old"] = frame.groupby("id")["y"].shift(12)
    assert past("y ~ old + x1", frame) == ["old"]


def test_a_coarsely_rounded_copy_is_warned_of_and_can_be_declared():
    frame = cigar().assign(old=cigar()["ylag"].round(3))
    result = fit(frame, "y ~ old + x + z", estimator="iv")
    assert warned(result, "old nearly equals lag(y)")
    declared = fit(frame, "y ~ old + x + z", estimator="iv", predetermined="old")
    assert not warned(declared, "nearly")
    assert_allclose(slopes(declared)[0], 0.521018, atol=2e-3)


def test_a_declaration_replaces_both_rules_but_not_plain_lags():
    formula = "y ~ lag(y,2) + ylag + lag(I(y^2)) + x"
    assert past(formula, predetermined=[]) == ["lag(y,2)"]
    assert past(formula, predetermined=["X", "I(lag(y)**2)"]) == ["lag(y,2)", "lag(I(y^2))", "x"]
    with pytest.raises(DefactorError, match="`predetermined` names 'z', which is no term"):
        past(formula, predetermined="z")


@pytest.mark.parametrize("estimator", ["fe", "mg", "bai", "pc", "ccep"])
def test_a_ready_made_lag_draws_the_warning_of_bias(estimator):
    result = fit(cigar(), "y ~ ylag + x + z", estimator=estimator, tests=[], factors=0)
    assert warned(result, f"the {estimator} estimate is biased")


def test_the_summary_names_each_role():
    groups = [{"variables": ["z", "log(pimin/cpi)"]}]
    text = fit(cigar(), "y ~ ylag + x + I(2*z)", estimator="iv", instruments=groups).summary()
    roles = [line.split()[1] for line in text.splitlines()[5:8]]
    assert roles == ["the", "endogenous", "exogenous"]


@pytest.mark.parametrize(("lags", "expected"), [(2, True), (3, False)])
def test_a_lag_deeper_than_the_instruments(lags, expected):
    result = fit(cigar(), "y ~ x + z + lag(x, 3)", estimator="iv", instrument_lags=lags)
    assert warned(result, "`instrument_lags: 3`") == expected


def test_a_ready_made_lag_of_a_regressor_changes_no_estimate():
    copied = fit(cigar(), "y ~ lag(y) + x + xlag", estimator="iv")
    listed = fit(
        cigar(), "y ~ lag(y) + x + xlag", estimator="iv", instruments={"variables": ["x", "xlag"]}
    )
    assert_allclose(slopes(copied), slopes(listed))
    assert warned(copied, "xlag equals lag(x)")


@pytest.mark.parametrize("name", ["pwt", "pwt_unbalanced", "cigar", "produc"])
def test_the_real_static_models_are_static(name):
    assert not noted(fit_real(name, estimator="fe", tests=[]), "outcome's past")


@pytest.mark.parametrize(
    "restriction", ["lag(y, 1) = 0.5", "lag( Y,1 ) - 0.5 = 0", "I(lag(y)) = 0.5", "lag(y) = 0.5"]
)
def test_a_restriction_matches_its_term_by_meaning(restriction):
    result = fit(cigar(), "y ~ lag(y) + x", estimator="fe", restrictions=restriction, tests=[])
    first = result.tidy().iloc[0]
    expected = ((first["estimate"] - 0.5) / first["std_error"]) ** 2
    assert_allclose(result.tests()["statistic"], expected)


def test_arithmetic_between_terms_is_not_taken_for_a_term():
    formula = "y ~ z + lag(x) + diff(x) + z:x"
    result = fit(cigar(), formula, estimator="fe", restrictions="z - lag(x, 1) = x : z", tests=[])
    weights = np.array([1, -1, 0, -1])
    expected = (weights @ slopes(result)) ** 2 / (weights @ result.dataset["vcov"].values @ weights)
    assert_allclose(result.tests()["statistic"], expected)


def made():
    frame = autoregressive(12, 16).eval("level = exp(y / 50)")
    earlier = frame.groupby("id")[["y", "level"]].shift
    frame = frame.assign(old=earlier()["y"], old5=earlier(5)["y"], before=earlier()["level"])
    columns = "g = y - old; g5 = y - old5; mixed = old * x1; square = old**2; plain = x1 * x2"
    frame = frame.eval(f"{columns}; growth = 100 * (level / before - 1)".replace("; ", "\n"))
    return frame.assign(ahead=earlier(-1)["y"])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ old*x1 + I(old^2)", ["old", "old:x1", "I(old^2)"]),
        ("y ~ x1 + I(old > 0)", ["I(old > 0)"]),
        ("g ~ old*x1", ["old", "old:x1"]),
        ("log(level) ~ x1 + log(before):x1", ["log(before):x1"]),
        ("y ~ old + x1 + x2 + mixed + square + plain", ["old", "mixed", "square"]),
        ("g5 ~ old5 + x1", ["old5"]),
    ],
)
def test_what_is_made_of_a_ready_made_lag_holds_the_past_too(formula, expected):
    assert past(formula, made()) == expected


def test_a_growth_rate_beside_its_lagged_log_level_is_warned_of():
    frame = made()
    for formula, expected in (("growth ~ log(before) + x1", True), ("growth ~ x1 + x2", False)):
        result = fit(frame, formula, estimator="fe", tests=[])
        assert warned(result, "The change in log(before) nearly equals lag(growth)") == expected


def test_a_ready_made_lead_of_the_outcome_is_warned_of():
    result = fit(made(), "y ~ ahead + x1", estimator="fe", tests=[])
    assert warned(result, "ahead holds the outcome's future")


def test_a_long_run_effect_is_named_for_the_regressor_and_not_for_its_lead():
    result = fit(made(), "y ~ lag(y) + lead(x1) + x1", estimator="fe", tests=[])
    own, ahead, now = slopes(result)
    assert_allclose(result.dataset["long_run"].sel(regressor="x1"), (ahead + now) / (1 - own))


def test_a_rescaled_ready_made_lag_gives_the_same_long_run():
    frame = cigar().eval("scaled = 2.5 * ylag + id\nbefore = 4 * xlag")
    result = fit(frame, "y ~ scaled + x + before", estimator="fe", tests=[])
    lag, price, earlier = result.tidy()["estimate"]
    assert_allclose(result.dataset["long_run"], [(price + 4 * earlier) / (1 - 2.5 * lag)])
