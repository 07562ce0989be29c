"""Restrictions. Each estimator's own tests check its variance, and the default null."""

import numpy as np
import pytest
from estimators.literal.tables import assert_test, wald
from numpy.testing import assert_allclose
from panels import faint, fit, fit_real, invented, row
from scipy import stats

from defactor import DefactorError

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


def test_wald_follows_its_formula():
    restrictions = ["log( price / cpi ) = -0.5", "2*log(ndi/cpi) + log(price/cpi)/4 == 1e-1"]
    c, values = np.array([[1, 0], [0.25, 2]]), np.array([-0.5, 0.1])
    for vcov in ("cluster", "cr3"):
        result = fit_real("cigar", factors=2, restrictions=restrictions, vcov=vcov)
        gap = c @ result.tidy()["estimate"] - values
        w = gap @ np.linalg.solve(c @ result.dataset["vcov"].values @ c.T, gap)
        p = stats.chi2.sf(w, 2) if vcov == "cluster" else stats.f.sf(w * 44 / (2 * 45), 2, 44)
        assert_allclose(row(result, "wald")[["statistic", "df", "p_value"]].tolist(), [w, 2, p])


@pytest.mark.parametrize(
    ("restriction", "message"),
    [
        ("x3 = 0", "'x3' is not a term"),
        ("x1 * x2 = 0", "not linear"),
        ("lag(x1) = 0", "not linear"),
        ("x1", "exactly one ="),
        ("x1 = 1/0", "divides by zero"),
        (["x1 = 0", "2*x1 = 1"], "repeat or contradict"),
    ],
)
def test_bad_restrictions(restriction, message):
    with pytest.raises(DefactorError, match=message):
        fit(invented(), estimator="fe", restrictions=restriction)
