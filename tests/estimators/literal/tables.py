"""Every column of `tidy()` and `tests()`, from slopes and their variance."""

import numpy as np
from numpy.testing import assert_allclose
from panels import row
from scipy import stats


def wald(gap, variance, df=None):
    """The statistic, its degrees of freedom and its p-value. `df` is N - 1 under Student's t."""
    statistic, q = gap @ np.linalg.inv(variance) @ gap, len(gap)
    if df is None:
        return statistic, q, stats.chi2.sf(statistic, q)
    n = df + 1
    return statistic, q, stats.f.sf(statistic * (n - q) / (q * (n - 1)), q, n - q)


def assert_tidy(result, slopes, variance, uncorrected=None, df=None, tau=None, rtol=1e-7):
    """All of `tidy()` at one quantile, the covariance, and the test that every slope is zero."""
    tidy, tests, data = result.tidy(), result.tests(), result.dataset
    if tau is None:
        assert tidy["quantile"].isna().all()
    else:
        tidy, tests = (table[table["quantile"] == tau] for table in (tidy, tests))
        data = data.sel(quantile=tau)
    reference = stats.norm() if df is None else stats.t(df)
    errors, alpha = np.sqrt(np.diag(variance)), 1 - result.options["level"]
    expected = {
        "estimate": slopes,
        "uncorrected": slopes if uncorrected is None else uncorrected,
        "std_error": errors,
        "conf_low": slopes + reference.ppf(alpha / 2) * errors,
        "conf_high": slopes + reference.ppf(1 - alpha / 2) * errors,
    }
    for column, values in expected.items():
        assert_allclose(tidy[column] / errors, values / errors, rtol, rtol, err_msg=column)
    ratios = np.abs(slopes / errors)
    assert_allclose(tidy["statistic"], slopes / errors, rtol, rtol)
    # A p-value's relative error is that of its statistic times the squared statistic.
    both_tails = reference.cdf(-ratios) + reference.sf(ratios)
    assert_allclose(tidy["p_value"], both_tails, rtol * (1 + ratios.max() ** 2), 1e-300)
    units = np.outer(errors, errors)
    assert_allclose(data["vcov"] / units, variance / units, rtol, rtol)
    assert data["df"] == (np.inf if df is None else df)
    if "wald" in result.options["tests"]:
        (found,) = tests.query("test == 'wald'")[["statistic", "df", "p_value"]].to_numpy()
        assert_numbers(found, wald(slopes, variance, df), 2 * rtol)


def assert_test(result, name, expected, rtol=1e-7):
    assert_numbers(row(result, name)[["statistic", "df", "p_value"]].tolist(), expected, rtol)


def assert_numbers(found, expected, rtol=1e-7):
    """A statistic, its degrees of freedom and its p-value; NaN where there is none."""
    assert_allclose(found[:2], expected[:2], rtol)
    assert_allclose(found[2], expected[2], rtol * (1 + abs(np.log(expected[2] + 1e-300))), 1e-300)


def assert_residuals(result, residuals, atol=1e-7):
    """The residuals, and the counts of the cells that have one."""
    seen = ~np.isnan(residuals)
    residuals = residuals[seen.any(axis=1)][:, seen.any(axis=0)]
    data = result.dataset.sel(time=result.dataset["sample"].any("unit"))
    assert_allclose(data["residuals"], residuals, 0, atol)
    assert_allclose(data["ssr"], np.nansum(residuals**2), atol)
    counts = [data[name].item() for name in ("n_obs", "n_units", "n_periods")]
    assert counts == [seen.sum(), *residuals.shape]
