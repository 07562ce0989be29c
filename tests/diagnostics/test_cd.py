from itertools import combinations

import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_test
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, invented, row
from scipy import stats

from defactor.numerics.diagnostics import correlation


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


@pytest.mark.parametrize("kept", [1.0, 0.999, 0.6])
def test_cd_follows_the_pairwise_formula(kept, monkeypatch):
    monkeypatch.setattr(correlation, "BLOCK", 32)
    result = fit(invented(110, 7).sample(frac=kept, random_state=0), estimator="fe", effects="unit")
    residuals = result.dataset["residuals"].to_pandas().T
    counts = residuals.notna().astype(int).pipe(lambda seen: seen.T @ seen)
    terms = (np.sqrt(counts) * residuals.corr(min_periods=2)).to_numpy()
    terms = terms[np.triu_indices(len(terms), 1)]
    expected = np.nansum(terms) / np.sqrt(np.isfinite(terms).sum())
    assert_allclose(row(result, "cd")["statistic"], expected, rtol=1e-6)
    assert_allclose(row(result, "cd")["p_value"], 2 * stats.norm.sf(abs(expected)), rtol=1e-2)


@pytest.mark.parametrize(
    "options", [{"estimator": "fe"}, {"estimator": "ccep"}, {"effects": "unit", "factors": 1}]
)
def test_cd_gives_no_p_value_where_its_distribution_fails(options):
    cd = row(fit(invented(), tests=["cd"], **options), "cd")
    assert np.isfinite(cd["statistic"])
    assert np.isnan(cd["p_value"])
    assert "Juodis and Reese" in cd["note"]
