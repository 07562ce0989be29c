"""Long-run effects are those of the model, whatever the form in which it is written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import cigar, fit, noted, slopes

from defactor.model.dynamics import Dynamics

LEVELS = "y ~ lag(y) + x + lag(x) + z"
FORMS = [
    "y ~ lag(y) + x + diff(x) + z",
    "y ~ I(100 * ylag) + x + xlag + z",
    "y ~ ylag + x + dx + z",
    "diff(y) ~ lag(y) + x + diff(x) + z",
    "g ~ ylag + xlag + dx + z",
    "g ~ eclag + x + dx + z",
    "diff(y) ~ lag(ec) + x + diff(x) + z",
    "diff(log(sales)) ~ lag(log(sales * cpi / price)) + lag(log(price/cpi)) + diff(x) + z",
]


def literal(result):
    """For LEVELS: the effects of x and z, and their delta-method errors."""
    rho, x, lag_x, z = slopes(result)
    effects = np.array([x + lag_x, z]) / (1 - rho)
    gradient = np.array([[effects[0], 1, 1, 0], [effects[1], 0, 0, 1]]) / (1 - rho)
    return effects, np.sqrt(np.diag(gradient @ result.dataset["vcov"].values @ gradient.T))


def stored(result):
    return result.dataset["long_run"].values, result.dataset["long_run_std_error"].values


@pytest.mark.parametrize("formula", [LEVELS, *FORMS])
def test_every_form_has_the_effects_of_the_levels(formula):
    expected = literal(fit(cigar(), LEVELS, estimator="fe", tests=[]))
    assert_allclose(stored(fit(cigar(), formula, estimator="fe", tests=[])), expected, 1e-7)


def lag_coefficients(result):
    """By regressor, the coefficient of each of its lags once the model is written in levels."""
    dynamics = Dynamics.of(result._fitted.artifacts["demeaned"])
    found = np.einsum("k,rkl->rl", slopes(result), dynamics.terms_by_lag) - dynamics.outcome_by_lag
    return [{lag: b for lag, b in zip(dynamics.lags, row, strict=True) if b} for row in found]


@pytest.mark.parametrize("formula", [LEVELS, *FORMS])
def test_every_form_stores_the_lag_coefficients_of_the_levels(formula):
    _, x, lag_x, z = slopes(fit(cigar(), LEVELS, estimator="fe", tests=[]))
    result = fit(cigar(), formula, estimator="fe", tests=[])
    now = -1 if "lag" in result.dataset["regressor"].values[0] else 0  # counted from that lag
    expected = [{now: x, now + 1: lag_x}, {0: z}]
    assert lag_coefficients(result) == [pytest.approx(each, 1e-6) for each in expected]


def test_a_lead_is_a_negative_lag():
    result = fit(cigar(), "y ~ lag(y) + lead(x) + x + lag(x, 2)", estimator="fe", tests=[])
    assert lag_coefficients(result) == [dict(zip([-1, 0, 2], slopes(result)[1:], strict=True))]


@pytest.mark.parametrize("estimator", ["mg", "ccep", "bai", "qmle", "ccemg"])
def test_every_estimator_has_them(estimator):
    options = {"estimator": estimator, "tests": [], "factors": int(estimator in ("bai", "qmle"))}
    expected = literal(fit(cigar(), LEVELS, **options))
    assert_allclose(stored(fit(cigar(), FORMS[3], **options)), expected, 1e-6)


def test_each_quantile_has_its_own():
    result = fit(cigar(), "y ~ ylag + x", estimator="quantile", quantiles=[0.3, 0.6], bias="none")
    rho, x = result.dataset["estimate"].values.T
    assert_allclose(result.dataset["long_run"].sel(regressor="x"), x / (1 - rho))
    assert noted(result, "Long-run effects")


@pytest.mark.parametrize("estimator", ["iv", "ivmg", "pc"])
def test_where_the_form_matters_a_note_says_so(estimator):
    phrase = "the same model in another form"
    assert noted(fit(cigar(), FORMS[3], estimator=estimator, tests=[]), phrase)
    assert not noted(fit(cigar(), LEVELS, estimator=estimator, tests=[]), phrase)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ lag(y) + x + diff(x)", ["x"]),
        ("y ~ lag(y) + diff(x) + z", ["z"]),
        ("y ~ lag(y) + lag(x) + lag(x, 2)", ["lag(x)"]),
        ("y ~ lag(y)", []),
        ("g ~ eclag + dx + z", ["z"]),
    ],
)
def test_a_difference_has_no_effect_of_its_own(formula, names):
    assert fit(cigar(), formula, estimator="fe").dataset["regressor"].values.tolist() == names


def test_in_a_model_of_changes_a_change_has_one():
    result = fit(cigar(), "diff(y) ~ lag(diff(y)) + diff(x)", estimator="fe")
    rho, x = slopes(result)
    assert_allclose(result.dataset["long_run"].sel(regressor="diff(x)"), x / (1 - rho))


def test_an_outcome_per_head_with_a_lagged_total():
    result = fit(cigar(), "log(sales/pop) ~ lag(log(sales)) + x", estimator="fe")
    rho, x = slopes(result)
    assert_allclose(result.dataset["long_run"], x / (1 - rho))


@pytest.mark.parametrize("term", ["lag(y):x", "lag(I(y^2))", "lag(I(y + y^2))"])
def test_they_are_withheld_where_the_past_enters_nonlinearly(term):
    result = fit(cigar(), f"y ~ lag(y) + {term} + x", estimator="fe")
    assert "long_run" not in result.dataset
    assert noted(result, "Long-run effects are withheld")
