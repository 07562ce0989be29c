import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_numbers, assert_test
from numpy.linalg import inv
from panels import arrays, faint, fit, variant
from scipy import stats

FORMS = ["plain", "hac", "cce", "cce_hac"]


def literal(frame, form, trend=False):
    """Delta adjusted and unadjusted, each with its degrees of freedom (none) and p-value."""
    y, x = arrays(frame)
    n, t, k = x.shape
    h = linear.averages(y, x) if "cce" in form else np.ones((t, 1))
    h = np.column_stack([h, np.arange(t)]) if trend else h
    y, x, q = linear.project(y, h), linear.project(x, h), h.shape[1]
    own, r = linear.unit_slopes(y, x), linear.fe(y, x).e
    lags, weights = int(4 * (t / 100) ** (2 / 9)), []
    for i in range(n):
        gram, u = x[i].T @ x[i], x[i] * r[i, :, None]
        middle = u.T @ u
        for j in range(1, lags + 1):
            middle += (1 - j / (lags + 1)) * (u[j:].T @ u[:-j] + u[:-j].T @ u[j:])
        weights.append(
            gram @ inv(middle) @ gram if "hac" in form else gram * (t - q) / (r[i] @ r[i])
        )
    centre = inv(sum(weights)) @ sum(weights[i] @ own[i] for i in range(n))
    s = sum((own[i] - centre) @ weights[i] @ (own[i] - centre) for i in range(n))
    variances = 2 * k * (t - q - k) / (t - q + 2), 2 * k
    deltas = np.sqrt(n) * (s / n - k) / np.sqrt(variances)
    return [(delta, np.nan, stats.norm.sf(delta)) for delta in deltas]


@pytest.mark.parametrize("first", FORMS)
@pytest.mark.parametrize(("periods", "trend"), [(27, False), (28, True)])  # 2 and 3 lags
def test_every_form(first, periods, trend):
    frame, options = faint(10, periods), {"observed_factors": ["year"] * trend}
    result = fit(frame, estimator="fe", tests=["delta"], delta_form=first, **options)
    for form in FORMS:
        adjusted, unadjusted = literal(frame, form, trend)
        if form == first:
            assert_test(result, "delta", adjusted)
        else:
            assert_numbers(variant(result, "delta", f"{form}, adjusted"), adjusted)
        assert_numbers(variant(result, "delta", f"{form}, unadjusted"), unadjusted)


@pytest.mark.parametrize("estimator", ["mg", "ccep", "bai"])
def test_it_reads_the_raw_data_whatever_the_estimator(estimator):
    result = fit(faint(), estimator=estimator, tests=["delta"])
    assert_test(result, "delta", literal(faint(), "cce")[0])
