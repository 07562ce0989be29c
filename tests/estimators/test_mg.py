import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, faint, fit


@pytest.mark.parametrize(
    ("effects", "gaps"), [("twoway", 0), ("unit", 0), ("unit", 0.1), ("time", 0), ("none", 0.1)]
)
def test_every_number(effects, gaps):
    frame = faint(gaps=gaps)
    y, x = (linear.transform(values, effects) for values in arrays(frame))
    own = linear.unit_slopes(y, x)
    result = fit(frame, estimator="mg", effects=effects)
    assert_tidy(result, *linear.mean_group(own))
    assert_residuals(result, y - np.einsum("itk,ik->it", x, own))
    assert_allclose(result.dataset["unit_slopes"], own)
    assert_allclose(result.dataset["median_slopes"], np.median(own, axis=0))


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ({"estimator": "mg", "effects": "none"}, 2),
        ({"estimator": "mg", "effects": "unit"}, 3),
        ({"estimator": "mg", "effects": "unit", "observed_factors": ["year"]}, 4),
        ({"estimator": "ccemg"}, 6),
        ({"estimator": "ccep"}, 6),
    ],
)
def test_a_unit_needs_one_period_more_than_it_has_parameters(options, parameters):
    last = 2000 + parameters
    frame = faint().query(f"(id != 1 or year < {last}) and (id != 2 or year <= {last})")
    assert fit(frame, **options).dataset["dropped_units"].values.tolist() == ["1"]
