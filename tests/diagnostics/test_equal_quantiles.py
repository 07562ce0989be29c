import numpy as np
import pytest
from estimators.literal import quantile
from estimators.literal.tables import assert_test, wald
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, invented, row
from scipy import stats


@pytest.mark.parametrize(
    ("bias", "quantiles"), [("jackknife", [0.3, 0.6]), ("none", [0.5, 0.25, 0.75])]
)
def test_each_quantile_against_the_first(bias, quantiles):
    frame = faint(12, 14)
    y, x = arrays(frame)
    models = [quantile.Model(tau, 1, quantile.Panel(y, x, 1).scale(), 14) for tau in quantiles]
    if bias == "jackknife":
        fits = [own.jackknife(y, x)[:2] for own in models]
    else:
        fits = [(point.b, point.influence()) for point in (own.fit(y, x) for own in models)]
    gaps, influence = (np.hstack([own[j] - fits[0][j] for own in fits[1:]]) for j in (0, 1))
    result = fit(frame, estimator="quantile", factors=1, quantiles=quantiles, bias=bias)
    assert_test(result, "equal_quantiles", wald(gaps, quantile.clustered(influence), 11), 1e-5)


Q = {"estimator": "quantile"}


def test_tests_at_and_across_quantiles():
    result = fit(invented(60, 30), quantiles=[0.25, 0.5, 0.75], restrictions="x1 = 1", **Q)
    tidy, tests = result.tidy().query("term == 'x1'"), result.tests()
    assert tidy["quantile"].tolist() == tests["quantile"][:3].tolist() == [0.25, 0.5, 0.75]
    ratios = (tidy["estimate"] - 1) / tidy["std_error"]
    assert_allclose(tests["p_value"][:3], 2 * stats.t.sf(np.abs(ratios), 59))
    contrast = np.kron([[1, -1, 0], [1, 0, -1]], np.eye(2))
    scores = result.dataset["influence"].transpose("unit", ...).values.reshape(60, 6) @ contrast.T
    gap = contrast @ result.dataset["estimate"].values.ravel()
    statistic = gap @ np.linalg.solve(60 / 59 * scores.T @ scores, gap)
    assert_allclose(row(result, "equal_quantiles")[["statistic", "df"]].tolist(), [statistic, 4])
    assert "two or more" in row(fit(invented(), **Q), "equal_quantiles")["note"]
