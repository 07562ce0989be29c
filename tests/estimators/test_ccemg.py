import numpy as np
import pytest
from estimators.dynamic_models import facts, fit_dynamic
from estimators.literal import dynamic, linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, assert_printed, autoregressive, faint, fit, grid, invented, warned

FORMULA = "y ~ lag(y) + x1 + x2"


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_every_number_of_a_static_model(gaps):
    frame = faint(t=14, gaps=gaps)
    y, x = (linear.project(values, linear.averages(*arrays(frame))) for values in arrays(frame))
    own = linear.unit_slopes(y, x)
    result = fit(frame, estimator="ccemg")
    assert_tidy(result, *linear.mean_group(own))
    assert_residuals(result, y - np.einsum("itk,ik->it", x, own))


@pytest.mark.parametrize(
    ("periods", "options", "py", "px"),
    [(33, {}, 3, 0), (26, {}, 2, 0), (34, {"py": 0}, 0, 0), (35, {"py": 1, "px": 2}, 1, 2)],
)
def test_every_number_of_a_dynamic_model(periods, options, py, px):
    frame = autoregressive(10, periods)
    y, x = arrays(frame)
    own, residuals = dynamic.ccemg(y, x, py, px)
    plain = fit(frame, FORMULA, estimator="ccemg", **options)
    assert_tidy(plain, *linear.mean_group(own))
    assert_residuals(plain, residuals)
    dynamic.assert_long_run(plain, *linear.mean_group(own))

    halves = slice(periods // 2), slice(periods // 2, None)
    combined = 2 * own - sum(dynamic.ccemg(y[:, h], x[:, h], py, px)[0] for h in halves) / 2
    result = fit(frame, FORMULA, estimator="ccemg", bias="jackknife", **options)
    assert_tidy(result, *linear.mean_group(combined), own.mean(axis=0))
    assert_allclose(result.dataset["unit_slopes_corrected"], combined)
    assert_allclose(result.dataset["std_error_uncorrected"], own.std(axis=0, ddof=1) / np.sqrt(10))
    dynamic.assert_long_run(result, *linear.mean_group(combined))


def test_the_jackknife_of_a_static_model_loses_no_period():
    y, x = arrays(faint(t=17))
    full, early, late = (
        linear.unit_slopes(*(linear.project(v[:, h], linear.averages(y, x)[h]) for v in (y, x)))
        for h in (slice(None), slice(8), slice(8, None))
    )
    result = fit(faint(t=17), estimator="ccemg", bias="jackknife")
    assert_tidy(result, *linear.mean_group(2 * full - (early + late) / 2), full.mean(axis=0))


def test_cce_with_an_observed_factor_follows_the_formula():
    frame = invented()
    y, *x = (grid(frame, name) for name in ("y", "x1", "x2"))
    h = np.column_stack([np.ones(20), np.arange(20), y.mean(0), *(v.mean(0) for v in x)])
    slopes = [np.linalg.lstsq(np.c_[x[0][i], x[1][i], h], y[i])[0][:2] for i in range(30)]
    result = fit(frame, estimator="ccemg", observed_factors=["year"])
    assert_allclose(result.dataset["unit_slopes"], slopes)


def test_jackknife_with_gaps():
    result = fit_dynamic("pwt_unbalanced", bias="jackknife", estimator="ccemg")
    assert_printed(result.tidy()["estimate"], "0.94569256 0.01432497 0.94904357")
    assert_printed(result.dataset["std_error_uncorrected"], "0.02229101 0.03222269 0.15956199")
    assert (facts(result)["py"], facts(result)["n_units"]) == (4, 129)
    assert warned(result, "Dropped 15 units")


@pytest.mark.parametrize("last", [92, 91])
def test_the_jackknife_combines_two_separate_half_sample_fits(last):
    options = {"estimator": "ccemg", "py": 2, "px": 1}
    cut = 62 + (last - 62) // 2
    full, first, second = (
        fit_dynamic("cigar", periods=periods, **options).dataset["unit_slopes"].values
        for periods in ([63, last], [63, cut], [cut + 1, last])
    )
    combined = 2 * full - (first + second) / 2
    tidy = fit_dynamic("cigar", periods=[63, last], bias="jackknife", **options).tidy()
    assert_allclose(tidy["estimate"], combined.mean(axis=0))
    assert_allclose(tidy["std_error"], combined.std(axis=0, ddof=1) / np.sqrt(46))


def test_64_periods_give_four_lags_of_the_average():
    assert fit(invented(8, 64), "y ~ lag(y) + x1", estimator="ccemg").dataset["py"] == 4
