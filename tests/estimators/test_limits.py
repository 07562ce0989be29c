"""Refusals, notes and counts at the edge of what a panel allows."""

import numpy as np
import pytest
from estimators.literal import dynamic, linear
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, row, warned

from defactor import DefactorError
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem

FRAME = faint(12, 16)
QUANTILE = {"estimator": "quantile", "bias": "none", "factors": 1, "tests": []}
SIEVE = {"estimator": "sieve", "tests": []}


@pytest.mark.parametrize(
    ("refused", "allowed", "options", "message"),
    [
        ((3, 16), (4, 16), QUANTILE, "3 units are too few"),
        ((12, 3), (12, 4), QUANTILE, "3 periods are too few for 2 loadings"),
        ((12, 5), (12, 6), QUANTILE | {"bias": "jackknife"}, "more than 2 periods in each half"),
        ((12, 5), (12, 6), QUANTILE | {"bias_lags": 5}, "below the 5 periods"),
        ((6, 16), (7, 16), {"estimator": "iv", "tests": []}, "more units than instruments"),
        (
            (6, 16),
            (7, 16),
            {"estimator": "iv", "iv_form": "iv2s", "tests": ["overid"]},
            "more units",
        ),
        ((4, 16), (5, 16), {"estimator": "fe", "tests": ["crc_lm"]}, "too few units for a CRC"),
        ((12, 6), (12, 7), SIEVE, "only 6 periods"),
    ],
)
def test_the_smallest_panel(refused, allowed, options, message):
    with pytest.raises(DefactorError, match=message):
        fit(faint(*refused), **options)
    assert fit(faint(*allowed), **options).dataset["n_units"] == allowed[0]


@pytest.mark.parametrize("estimator", ["fe", "ccep", "quantile"])
def test_collinear_terms_are_named_with_those_that_they_depend_on(estimator):
    with pytest.raises(DefactorError, match="'total' is collinear with x1, x2 "):
        fit(
            FRAME.eval("total = x1 - x2").eval("z = x1 * x2"),
            "y ~ x1 + z + x2 + total",
            estimator=estimator,
        )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_quantile_judges_a_common_regressor_whatever_its_units(scale):
    assert len(fit(FRAME.eval(f"x2 = {scale} * x2"), **QUANTILE).tidy()) == 2
    with pytest.raises(DefactorError, match="'x2' is absorbed"):
        fit(FRAME.eval(f"x2 = {scale} * (sin(year) + id)"), **QUANTILE)


@pytest.mark.parametrize(
    ("options", "constant"),
    [
        ({}, False),
        ({"effects": "none"}, False),
        ({"effects": "unit"}, True),
        ({"factors": 0}, True),
    ],
)
def test_uncentred_factors_get_a_constant_if_asked_or_alone(options, constant):
    data = fit(FRAME, factor_method="uncentred", **QUANTILE | options).dataset
    assert data["known_factor"].values.tolist() == ["constant"] * constant


def test_the_order_8_weights_count_every_units_hessian():
    options = {"loss": "order8", "density_weights": "order8", "quantiles": [0.4, 0.6]}
    assert warned(fit(FRAME, **QUANTILE, **options), "of 24 unit Hessians")


def test_ivmg_says_that_it_has_no_factors_in_the_error():
    for count in (0, 2):
        result = fit(FRAME, estimator="ivmg", factors=count, tests=[])
        assert warned(result, "`factors` has no effect") == bool(count)


def test_ivmg_drops_a_unit_in_which_nothing_varies_even_as_stata_would_count_it():
    frame = FRAME.eval("x1 = x1 * (id != 5)")
    result = fit(frame, "y ~ x1", estimator="ivmg", effects="unit", constant="zero", tests=[])
    assert result.dataset["dropped_units"].values.tolist() == ["5"]


@pytest.mark.parametrize("criterion", ["er", "ic2"])
@pytest.mark.parametrize(("most", "count"), [(0, 0), (1, 1), (2, 2)])
def test_iv_searches_up_to_max_factors(criterion, most, count):
    options = {"factors": criterion, "regressor_factors": criterion, "max_factors": most}
    data = fit(faint(40, 24, seed=1), estimator="iv", tests=[], **options).dataset
    assert (data["n_factors"], *set(data["instrument_factor_count"].values)) == (count, count)


def test_the_eigenvalue_ratio_does_not_look_beyond_max_factors():
    # One strong factor and two weak ones: the steepest drop follows the third, the next the first.
    common = "3 * sin(id) * cos(year) + cos(id) * sin(year) + sin(2 * id) * cos(2 * year)"
    frame = faint(30, 24).eval(f"x1 = {common} + x1 / 100")
    for most, count in ((2, 1), (3, 3)):
        data = fit(frame, "y ~ x1", estimator="ivmg", max_factors=most, tests=[]).dataset
        assert set(data["instrument_factor_count"].values) == {count}


def test_iv_finds_no_factor_to_spare_in_an_instrument_of_rank_one():
    frame = FRAME.eval("x1 = sin(id) * cos(year)")
    data = fit(frame, "y ~ x1", estimator="iv", instrument_lags=0, tests=[]).dataset
    assert data["instrument_factor_count"].values.tolist() == [0]


@pytest.mark.parametrize(("values", "most"), [(2, 1), (3, 2)])
def test_the_sieve_has_fewer_terms_than_a_regressor_has_values(values, most):
    frame = faint(12, 24).assign(x2=np.random.default_rng(0).integers(0, values, 288))
    assert fit(frame, **SIEVE).dataset["max_sieve_terms"] == most
    with pytest.raises(DefactorError, match=f"'x2' takes only {values} distinct values"):
        fit(frame, sieve_terms=values, **SIEVE)


def test_observed_factors_leave_the_sieve_fewer_periods():
    assert fit(FRAME, **SIEVE).dataset["max_sieve_terms"] == 3
    assert fit(FRAME, observed_factors=["year"], **SIEVE).dataset["max_sieve_terms"] == 2
    waves = [f"wave{j}" for j in range(1, 6)]
    frame = faint(12, 13).assign(
        **{w: lambda f, j=j: np.sin(j * f["year"] / 2) for j, w in enumerate(waves, 1)}
    )
    result = fit(frame, observed_factors=waves, sieve_terms=1, **SIEVE)
    assert result.dataset["curve_terms"] == 2
    assert "cut from 3 terms to 2" in result.summary()


@pytest.mark.parametrize("formula", ["y ~ x2", "y ~ x1 + x2"])
def test_cross_validation_gives_up_where_one_unit_carries_a_regressor(formula):
    frame = FRAME.eval("x2 = x2 * (id == 1)")
    with pytest.raises(DefactorError, match="J = 1 is singular in 2, 3") as refusal:
        fit(frame, formula, naive=True, **SIEVE)
    assert "Use fewer regressors" in str(refusal.value)


def test_the_crc_test_counts_the_terms_that_it_drops():
    frame = FRAME.copy()
    frame[["x1", "x2"]] -= frame.groupby("id")[["x1", "x2"]].transform("mean")
    assert warned(fit(frame, estimator="fe", crc_order=3), "drops 1 of its 3 terms")


def test_every_start_is_accounted_for():
    data = fit(FRAME, factors=2, tests=[]).dataset
    assert (data["n_starts"], data["n_unconverged"], *data["minimum_starts"]) == (7, 0, 7)


@pytest.mark.parametrize("scale", [1e-45, 1e45])
def test_the_crc_tests_powers_neither_overflow_nor_vanish(scale):
    plain, scaled = (
        row(fit(frame, estimator="fe", crc_order=3), "crc_lm")["statistic"]
        for frame in (FRAME, FRAME.assign(x1=FRAME["x1"] * scale, x2=FRAME["x2"] * scale))
    )
    assert scaled == pytest.approx(plain)


def test_instruments_are_named_by_their_lags():
    data = fit(FRAME, estimator="iv", instrument_lags=1, tests=[]).dataset
    assert data["instrument"].values.tolist() == ["x1", "x2", "lag(x1, 1)", "lag(x2, 1)"]


def test_a_pilot_fit_that_fails_gives_way_to_a_smaller_one(monkeypatch):
    def one_factor_only(self, count, tolerance, solve=UnbalancedProblem.for_counting):
        return solve(self, count, tolerance) if count == 1 else None

    monkeypatch.setattr(UnbalancedProblem, "for_counting", one_factor_only)
    frame = faint(20, 12, gaps=0.05)
    result = fit(frame, factors=1, max_factors=3, tests=[])
    assert warned(result, "No fit converged with 2, 3 factors")
    y, x = (linear.transform(values, "twoway") for values in arrays(frame))
    moments = dynamic.moments(y - x @ result.dataset["slopes_by_count"].values[1])
    assert_allclose(result.dataset["eigenvalues"], np.linalg.eigvalsh(moments)[::-1] / 12)


def test_quantile_warns_of_a_cap_only_where_max_factors_binds():
    cases = [{"max_factors": 0}, {"max_factors": 1}, {"factors": 0}]
    frame = FRAME.eval("x1 = x1 + 9 * sin(year)")  # one factor in the averages
    results = [fit(frame, **QUANTILE | {"factors": "threshold"} | case) for case in cases]
    assert [result.dataset["n_factors"] for result in results] == [0, 1, 0]
    assert (results[1].dataset["eigenvalues"] > 12 ** (-1 / 3)).sum() == 1
    assert [warned(result, "caps the count") for result in results] == [True, False, False]
