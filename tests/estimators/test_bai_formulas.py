import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, faint, fit


@pytest.mark.parametrize(
    ("effects", "shape", "count", "lags"),
    [("twoway", (20, 16), 2, None), ("unit", (12, 15), 3, None), ("time", (20, 12), 2, 3)],
)
@pytest.mark.parametrize("bias", ["analytic", "none"])
@pytest.mark.parametrize("vcov", ["cluster", "cr3"])
def test_every_number(effects, shape, count, lags, bias, vcov):
    frame, window = faint(*shape), lags or int(shape[1] ** 0.25)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    own = linear.bai(y, x, count, window)
    final = own.final if bias == "analytic" else own.b
    result = fit(frame, effects=effects, factors=count, bias=bias, bias_lags=lags, vcov=vcov)
    if vcov == "cr3":
        variance = linear.cr3(own.r, y - x @ final, effects, own.loadings)
        assert_tidy(result, final, variance, own.b, df=shape[0] - 1)
    else:
        assert_tidy(result, final, linear.sandwich(own.r, y - x @ final), own.b)
    assert_residuals(result, own.e)
    data, terms = result.dataset, np.array(own.terms) * (bias == "analytic")
    assert_allclose([data["bias_across_units"], data["bias_over_time"]], terms, atol=1e-10)
    assert data["bias_lags"] == window
    f, loadings = data["factors"].values, data["loadings"].values
    assert_allclose(f.T @ f / shape[1], np.eye(count), atol=1e-10)
    assert_allclose(loadings @ f.T, own.loadings @ own.f.T, atol=1e-8)


@pytest.mark.parametrize(
    ("effects", "shape", "count"),
    [("twoway", (14, 11), 2), ("unit", (9, 12), 1), ("time", (12, 9), 2), ("none", (11, 9), 1)],
)
def test_every_number_with_gaps(effects, shape, count):
    frame = faint(*shape, gaps=0.06)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    own = linear.bai_with_gaps(y, x, count, 2, effects)
    for bias, final in (("analytic", own.final), ("none", own.b)):
        result = fit(frame, effects=effects, factors=count, bias=bias, bias_lags=2)
        variance = linear.sandwich(own.r, own.e + x @ (own.b - final))
        assert_tidy(result, final, variance, own.b, rtol=1e-5)
    assert_residuals(result, own.e, 1e-5)
