import pytest
from estimators.literal import dynamic, linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, fit


@pytest.mark.parametrize(
    ("shape", "effects", "count", "bandwidth"),
    [((20, 14), "unit", 3, 1), ((12, 18), "twoway", 2, 3), ((20, 14), "twoway", 2, 0)],
)
@pytest.mark.parametrize("bias", ["analytic", "none"])
def test_every_number(shape, effects, count, bandwidth, bias):
    frame = autoregressive(*shape)
    y, x = arrays(frame)
    y, w = (linear.transform(v[:, 1:], effects) for v in (y, dynamic.with_lagged_outcome(y, x)))
    own = dynamic.qmle(y, w, count, bandwidth)
    terms = own.terms * (bias == "analytic")
    options = {"effects": effects, "factors": count, "bias": bias, "bias_lags": bandwidth}
    result = fit(frame, "y ~ lag(y) + x1 + x2", estimator="qmle", **options)
    assert_tidy(result, own.b + sum(terms), own.variance, own.b)
    assert_residuals(result, own.e)
    dynamic.assert_long_run(result, own.b + sum(terms), own.variance)
    names = ["bias_predetermined", "bias_across_units", "bias_over_time"]
    assert_allclose([result.dataset[name] for name in names], -terms, atol=1e-10)
