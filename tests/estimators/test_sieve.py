from dataclasses import replace

import numpy as np
import pytest
from estimators.literal.sieve import Sieve
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, faint, fit
from scipy import stats


@pytest.mark.parametrize(
    ("periods", "terms", "curve_terms", "basis", "weight", "naive"),
    [
        (20, 1, 3, "poly", "empirical", False),
        (14, 2, 3, "poly", "uniform", False),
        (20, 2, 4, "damped", "empirical", False),
        (10, 2, 2, "poly", "empirical", True),
    ],
)
def test_every_number(periods, terms, curve_terms, basis, weight, naive):
    frame = faint(12, periods)
    y, x = arrays(frame)
    options = {"sieve_terms": terms, "sieve_basis": basis, "sieve_weight": weight, "naive": naive}
    result = fit(frame, estimator="sieve", tests=["wald"], level=0.9, **options)
    data, small = result.dataset, Sieve(x, terms, basis, weight, naive)
    large = replace(small, terms=curve_terms)
    (alpha, covariance), slopes = large.pooled_curve(y), large.derivatives()
    assert data["curve_terms"] == curve_terms
    assert_tidy(result, slopes @ alpha, slopes @ covariance @ slopes.T, rtol=1e-6)

    own = small.statistics(y)
    assert_residuals(result, own.e)
    assert_allclose(data["unit_coefficients"], own.own, 1e-6)
    assert_allclose(data["pooled_coefficients"], own.pooled)
    assert_allclose(data["pooled_slopes"], small.derivatives() @ own.pooled, 1e-6)
    assert_allclose(data["smallest_singular_value"], own.smallest)
    for j in range(2):
        points = np.linspace(*np.quantile(x[:, :, j], [0.025, 0.975]), 101)
        a = large.component(j, points)
        errors = np.sqrt(np.diag(a @ covariance @ a.T))
        low, high = stats.norm.interval(0.9, a @ alpha, errors)
        names = ["curve_x", "curve", "curve_std_error", "curve_low", "curve_high"]
        expected = [points, a @ alpha, errors, low, high]
        assert_allclose([data[name][j] for name in names], expected, atol=1e-8)
        inside = (points >= x[0, :, j].min()) & (points <= x[0, :, j].max())
        curve = np.where(inside, small.component(j, points) @ own.own[0], np.nan)
        assert_allclose(data["unit_curves"][0, j], curve, atol=1e-8)


@pytest.mark.parametrize(
    ("periods", "naive", "most"), [(19, False, 3), (20, False, 4), (17, True, 4)]
)
def test_cross_validation_leaves_out_one_unit_at_a_time(periods, naive, most):
    frame = faint(12, periods).eval("y = y + 0.1 * x1 ** 2")
    y, x = arrays(frame)
    errors = [Sieve(x, j, naive=naive).cross_validation(y) for j in range(1, most + 1)]
    data = fit(frame, estimator="sieve", tests=[], naive=naive).dataset
    assert_allclose(data["cv"], errors)
    assert (data["n_sieve_terms"], data["max_sieve_terms"]) == (np.argmin(errors) + 1, most)


def test_the_measures_of_overlap():
    frame = faint(11, 14)
    data = fit(frame, estimator="sieve", sieve_terms=1, tests=[]).dataset
    for j, x in enumerate(arrays(frame)[1].transpose(2, 0, 1)):
        expected = {
            "within_share": np.mean([own.var() for own in x]) / x.var(),
            "coverage": np.median([np.mean((x >= min(own)) & (x <= max(own))) for own in x]),
            "trend_share": np.mean([np.corrcoef(own, range(14))[0, 1] ** 2 for own in x]),
        }
        assert {name: data[name][j].item() for name in expected} == pytest.approx(expected)
    persistence = [e[1:] @ e[:-1] / (e @ e) for e in data["residuals"].values]
    assert_allclose(data["autocorrelation"], np.mean(persistence))
