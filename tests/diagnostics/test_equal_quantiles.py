import numpy as np
import pytest
from estimators.literal import quantile
from estimators.literal.tables import assert_test, wald
from panels import arrays, faint, fit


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
