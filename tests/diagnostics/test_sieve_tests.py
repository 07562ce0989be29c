"""The poolability statistic D and the sieve Delta, which share their bootstrap."""

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.sieve import Sieve
from estimators.literal.tables import assert_numbers, assert_test
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, variant
from scipy import stats

FRAME = faint(9, 14)
Y, X = arrays(FRAME)
DRAWS = {"draws": 19, "seed": 2}


@pytest.mark.parametrize(
    ("basis", "weight", "naive"),
    [("poly", "empirical", False), ("damped", "uniform", False), ("poly", "empirical", True)],
)
def test_every_row(basis, weight, naive):
    options = {"sieve_basis": basis, "sieve_weight": weight, "naive": naive, "sensitivity": False}
    result = fit(FRAME, estimator="sieve", sieve_terms=2, **DRAWS, **options)
    sieve = Sieve(X, 2, basis, weight, naive)
    own = sieve.statistics(Y)
    count = 0 if naive else linear.criteria(own.u, 3)[2]["er"]
    p_values = sieve.bootstrap(Y, count, **DRAWS)
    for name, value, p in zip(
        ["poolability", "sieve_delta"], [own.d, own.delta], p_values, strict=True
    ):
        assert_test(result, name, (value, np.nan, p))
        assert_numbers(variant(result, name, "normal"), (value, np.nan, stats.norm.sf(value)))
    wild = variant(result, "poolability", "wild bootstrap")
    assert_numbers(wild, (own.d, np.nan, sieve.wild(Y, **DRAWS)))
    data = result.dataset
    names = ["bootstrap_factors", "poolability_gamma", "poolability_centre", "effective_units"]
    expected = [count, own.gamma, own.centre, 1 / sum(own.shares**2)]
    assert_allclose([data[name] for name in names], expected)
    assert_allclose(data["variance_share"], own.shares)


def test_the_sensitivity_tables_repeat_the_tests():
    data = fit(FRAME, estimator="sieve", sieve_terms=1, factors=2, **DRAWS).dataset
    tables = {
        "sensitivity": ("tried_terms", {1: (1, 2), 2: (2, 2)}),
        "factor_sensitivity": ("tried_factors", {1: (1, 1), 2: (1, 2), 3: (1, 3)}),
    }
    for prefix, (dim, rows) in tables.items():
        assert data[dim].values.tolist() == list(rows)
        for index, (terms, count) in enumerate(rows.values()):
            own, p_values = (
                Sieve(X, terms).statistics(Y),
                Sieve(X, terms).bootstrap(Y, count, **DRAWS),
            )
            columns = ["poolability", "sieve_delta", "poolability_p", "sieve_delta_p"]
            found = [data[f"{prefix}_{column}"][index] for column in columns]
            assert_allclose(found, [own.d, own.delta, *p_values])
