import numpy as np
import pytest
from estimators.literal import dynamic, linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, faint, fit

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
