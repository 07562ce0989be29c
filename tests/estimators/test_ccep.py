import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from panels import arrays, faint, fit


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("trend", [False, True])
def test_every_number(gaps, trend):
    frame = faint(t=14, gaps=gaps)
    h = np.column_stack([linear.averages(*arrays(frame)), trend * np.arange(14)])
    y, x = (linear.project(values, h) for values in arrays(frame))
    own = linear.fe(y, x)
    result = fit(frame, estimator="ccep", observed_factors=["year"] * trend)
    assert_tidy(result, own.b, 14 / 13 * linear.pesaran(y, x))
    assert_residuals(result, own.e)
