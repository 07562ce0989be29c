import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from panels import arrays, faint, fit

EFFECTS = ["twoway", "unit", "time", "mean", "none"]


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(
    ("vcov", "gaps"),
    [("cluster", 0), ("cluster", 0.1), ("cr3", 0), ("pesaran", 0), ("pesaran", 0.1)],
)
def test_every_number(effects, vcov, gaps):
    frame = faint(gaps=gaps)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    own = linear.fe(y, x)
    variance, df = {
        "cluster": (linear.sandwich(x, own.e), None),
        "cr3": (linear.cr3(x, own.e, effects), 13),
        "pesaran": (linear.pesaran(y, x), None),
    }[vcov]
    result = fit(frame, estimator="fe", effects=effects, vcov=vcov)
    assert_tidy(result, own.b, variance, df=df)
    assert_residuals(result, own.e)


@pytest.mark.parametrize("effects", ["twoway", "unit", "time", "none"])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_with_an_observed_factor(effects, gaps):
    frame = faint(gaps=gaps).eval("cycle = sin(year)")
    cycle = np.sin(np.arange(2000, 2010))
    y, x = (linear.transform(values, effects, cycle) for values in arrays(frame))
    own = linear.fe(y, x)
    result = fit(frame, estimator="fe", effects=effects, observed_factors=["cycle"])
    assert_tidy(result, own.b, linear.sandwich(x, own.e))
