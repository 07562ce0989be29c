"""Each warning that has a threshold, just below it and just above."""

import numpy as np
import pytest
from estimators.literal.tables import wald
from panels import autoregressive, faint, fit, warned
from scipy.optimize import brentq

from defactor.report.text.advice import advice

FRAME = faint(12, 16)
SIEVE = {"estimator": "sieve", "sieve_terms": 1, "tests": []}
QUANTILE = {"estimator": "quantile", "factors": 1, "tests": []}
PLAIN = QUANTILE | {"bias": "none"}


def on_both_sides(model, measure, threshold, low, high):
    """The fits `model(c)` whose measure is a little below the threshold, and a little above."""
    step = (high - low) / 500
    root = brentq(lambda c: measure(model(c).dataset) - threshold, low, high, xtol=step / 2)
    below, above = sorted(map(model, (root - step, root + step)), key=lambda r: measure(r.dataset))
    assert 0.9 * threshold < measure(below.dataset) < threshold < measure(above.dataset)
    assert measure(above.dataset) < 1.1 * threshold
    return below, above


def changed(change, frame=FRAME, **options):
    return lambda c: fit(frame.eval(change.format(c)), **options)


def sides_warned(results, phrase):
    return [warned(result, phrase) for result in results]


@pytest.mark.parametrize(
    ("options", "last", "phrase"),
    [
        ({"estimator": "fe"}, 100, "tend to be too small"),
        ({"estimator": "iv", "instrument_lags": 1}, 49, "fewer than 50"),
        (PLAIN, 99, "fewer than 100"),
    ],
)
def test_few_units(options, last, phrase):
    results = [fit(faint(n, 8), **options) for n in (last, last + 1)]
    assert sides_warned(results, phrase) == [True, False]


def test_the_remedy_for_few_units_ends_the_warning():
    assert not warned(fit(FRAME, estimator="iv", iv_form="iv2s"), "fewer than 50")
    assert not warned(fit(FRAME, vcov="bootstrap", draws=2, **PLAIN), "fewer than 100")


def test_only_the_first_iv_step_is_called_biased():
    results = [fit(FRAME, estimator="iv", iv_form=form) for form in ("iv1", "iv2s", "iv2")]
    assert sides_warned(results, "asymptotic bias") == [True, False, False]


@pytest.mark.parametrize("estimator", ["bai", "pc", "iv"])
def test_a_count_at_the_limit_of_the_search(estimator):
    frame = faint(40, 24, seed=1)
    results = [fit(frame, estimator=estimator, max_factors=most) for most in (2, 3)]
    assert [result.dataset["n_factors"] for result in results] == [2, 2]
    assert sides_warned(results, "the most that was searched") == [True, False]


def test_few_spare_instruments():
    results = [fit(FRAME, "y ~ x1", estimator="ivmg", instrument_lags=lags) for lags in (1, 2)]
    assert sides_warned(results, "fewer than two spare") == [True, False]


def test_a_lag_that_insignificant_regressors_identify():
    def p_value(data):
        return wald(data["estimate"].values[1:], data["vcov"].values[1:, 1:])[2]

    options = {"estimator": "iv", "iv_form": "iv1", "formula": "y ~ lag(y) + x1 + x2", "tests": []}
    model = changed("y = y + {} * x1", FRAME, factors=2, regressor_factors=2, **options)
    results = on_both_sides(model, p_value, 0.1, -0.1, 0.4)
    assert sides_warned(results, "jointly insignificant") == [False, True]


def test_an_unstable_lag_polynomial_withholds_the_long_run():
    def model(c):
        frame = autoregressive(12, 16)
        frame["y"] += 10 * np.sin(frame["id"]) * c ** (frame["year"] - 2000)
        return fit(frame, "y ~ lag(y) + x1 + x2", estimator="qmle", factors=0, effects="none")

    results = on_both_sides(model, lambda data: data["estimate"][0].item(), 1, 0.9, 1.3)
    assert sides_warned(results, "unstable") == [False, True]
    assert ["long_run" in result.dataset for result in results] == [True, False]


def test_a_thin_tail():
    for quantiles, thin in (([0.25, 0.24], "0.24"), ([0.76, 0.75], "0.76")):
        assert warned(fit(FRAME, quantiles=quantiles, **PLAIN), f"At quantile {thin}, a unit has")
    assert not warned(fit(FRAME, quantiles=[0.25, 0.75], **PLAIN), "in the tail")


def test_a_bandwidth_of_twice_the_scale():
    limit = 2 * fit(FRAME, **PLAIN).dataset["scale"].item() * len(FRAME) ** (1 / 14)
    results = [fit(FRAME, loss="order8", bandwidth=c * limit, **PLAIN) for c in (0.99, 1.01)]
    assert sides_warned(results, "close to least squares") == [False, True]


def test_residuals_that_persist_under_the_truncated_variance():
    def persistence(data):
        u = data["residuals"].values[0]
        u = u - u.mean(axis=1, keepdims=True)
        return (u[:, 1:] * u[:, :-1]).sum() / (u**2).sum()

    model = changed("y = y + {} * sin(year / 2 + id)", vcov="hac", **PLAIN | {"factors": 2})
    results = on_both_sides(model, persistence, 0.3, 1, 4)
    assert sides_warned(results, "residuals persist") == [False, True]


@pytest.mark.parametrize(
    ("change", "most", "error", "limit"),
    [
        ("y = y + {} * x1 * (year > 2011)", 6, "uncorrected_std_error", 3),
        ("y = y + {} * x1 * (year > 2007) * (id > 6)", 2, "std_error", 2),
    ],
)
def test_a_jackknife_that_moves_a_slope_far(change, most, error, limit):
    def moves(data):
        return (abs(data["estimate"] - data["uncorrected"]) / data[error]).max().item()

    model = changed(change, **QUANTILE)
    results = on_both_sides(model, moves, limit, 0, most)
    assert sides_warned(results, "halves disagree") == [False, True]


@pytest.mark.parametrize(
    ("change", "most", "name", "threshold", "phrase", "expected"),
    [
        ("x1 = x1 + {} * (id == 1)", 20, "within_share", 0.25, "overlap little", [True, False]),
        # Coverage moves in steps of 1 / 384, and one of them is 0.5 itself.
        ("x1 = x1 + {} * id", 1, "coverage", 0.499, "overlap little", [True, False]),
        ("x1 = x1 + {} * year", 1, "trend_share", 0.5, "There is a trend in x1,", [False, True]),
        (
            "y = y + {} * sin(year / 2 + id)",
            3,
            "autocorrelation",
            0.2,
            "serially corr",
            [False, True],
        ),
    ],
)
def test_a_panel_far_from_the_sieves_assumptions(change, most, name, threshold, phrase, expected):
    model = changed(change, **SIEVE)
    results = on_both_sides(model, lambda data: data[name].values.flat[0], threshold, 0, most)
    assert sides_warned(results, phrase) == expected


def test_a_poolability_statistic_that_rests_on_few_units():
    options = SIEVE | {"tests": ["poolability"], "draws": 1, "sensitivity": False}
    model = changed("y = y + {} * sin(year) * (id == 7)", faint(16, 16), **options)
    results = on_both_sides(model, lambda data: data["effective_units"].item(), 5, 0, 4)
    assert sides_warned(results, "rests on about") == [True, False]
    assert warned(results[0], "unit 7 holds")


def test_a_conclusion_that_changes_with_the_sieve():
    options = {**SIEVE, "tests": ["sieve_delta"], "draws": 39}
    p = fit(FRAME, **options).dataset["sensitivity_sieve_delta_p"].to_series()
    assert p.nunique() > 1
    for size in (p.min() - 0.001, p.min(), p.max() - 0.001, p.max()):
        result, flips = fit(FRAME, level=1 - size, **options), (p <= size) != (p[1] <= size)
        verdict = "does not reject" if p[1] <= size else "rejects"
        assert warned(result, "changes with J") == flips.any()
        assert warned(result, f"it {verdict} at J = {flips.idxmax()}") == flips.any()


def test_a_slope_that_moves_a_standard_error_with_one_more_factor():
    def moves(data):
        by_count = data["slopes_by_count"].values
        return (np.abs(by_count[2] - by_count[1]) / data["std_error"].values).max()

    def model(c):
        frame = faint(14, 10, seed=4).eval(f"y = y + {c} * sin(id * year)")
        return fit(frame, estimator="pc", factors=1, max_factors=2)

    below, above = on_both_sides(model, moves, 1, 0, 8)
    assert not any("number of factors matters" in line for line in advice(below._fitted))
    by_count = above.dataset["slopes_by_count"].sel(term="x2").values
    assert f"x2 moves from {by_count[1]:.3f} to {by_count[2]:.3f}" in advice(above._fitted)[-1]
