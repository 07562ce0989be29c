from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from defactor.numerics.diagnostics.correlation import dependence


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("unit", [0, 4, 9])
@pytest.mark.parametrize(("level", "noise"), [(0, 0), (0, 1e-16), (0.1, 0)])
def test_a_unit_whose_residuals_do_not_vary_joins_no_pair(gaps, unit, level, noise):
    rng = np.random.default_rng(0)
    values, seen = rng.normal(size=(10, 6)), rng.random((10, 6)) >= gaps
    values[unit] = level + noise * values[unit]
    terms = [
        np.sqrt(both.sum()) * np.corrcoef(values[i, both], values[j, both])[0, 1]
        for i, j in combinations(set(range(10)) - {unit}, 2)
        if (both := seen[i] & seen[j]).sum() >= 2
    ]
    assert_allclose(dependence(values * seen, seen).plain, sum(terms) / np.sqrt(len(terms)))
