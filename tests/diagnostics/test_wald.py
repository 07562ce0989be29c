"""Restrictions. Each estimator's own tests check its variance, and the default null."""

import numpy as np
import pytest
from estimators.literal.tables import assert_test, wald
from panels import faint, fit

RESTRICTIONS = {
    "x1 = 0.1": ([[1, 0]], [0.1]),
    "x1 = -x2": ([[1, 1]], [0]),
    "1 - (x1 - 2*x2) / 4 = x2 + 0.9; 0.2 = x1": ([[-0.25, -0.5], [1, 0]], [-0.1, 0.2]),
}


@pytest.mark.parametrize("written", RESTRICTIONS)
@pytest.mark.parametrize(
    ("options", "df"),
    [
        ({"estimator": "mg"}, None),
        ({"estimator": "pc", "vcov": "cr3"}, 13),
        ({"estimator": "quantile", "bias": "none"}, 13),
    ],
)
def test_restrictions(written, options, df):
    matrix, values = map(np.array, RESTRICTIONS[written])
    result = fit(faint(), restrictions=written.split("; "), **options)
    slopes, variance = (result.dataset[name].values.squeeze() for name in ("estimate", "vcov"))
    assert_test(result, "wald", wald(matrix @ slopes - values, matrix @ variance @ matrix.T, df))
