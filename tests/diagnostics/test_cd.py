from itertools import combinations

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_test
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, row
from scipy import stats


def literal(residuals):
    terms = []
    for a, b in combinations(residuals, 2):
        both = ~np.isnan(a + b)
        if both.sum() >= 2:
            terms.append(np.sqrt(both.sum()) * np.corrcoef(a[both], b[both])[0, 1])
    return sum(terms) / np.sqrt(len(terms))


@pytest.mark.parametrize("estimator", ["fe", "mg"])
@pytest.mark.parametrize("effects", ["unit", "none"])
@pytest.mark.parametrize("gaps", [0, 0.15])
def test_the_statistic_and_both_tails(estimator, effects, gaps):
    frame = faint(gaps=gaps)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    slopes = linear.unit_slopes(y, x) if estimator == "mg" else linear.pooled(y, x)[None]
    cd = literal(y - (x * slopes[:, None]).sum(axis=2))
    result = fit(frame, estimator=estimator, effects=effects, tests=["cd"])
    assert_test(result, "cd", (cd, np.nan, stats.chi2.sf(cd**2, 1)))


@pytest.mark.parametrize("estimator", ["fe", "mg", "ccemg", "ccep", "bai", "pc", "qmle", "iv"])
def test_it_is_taken_from_the_estimators_own_residuals(estimator):
    result = fit(faint(16, 14), estimator=estimator, tests=["cd"])
    assert_allclose(row(result, "cd")["statistic"], literal(result.dataset["residuals"].values))
