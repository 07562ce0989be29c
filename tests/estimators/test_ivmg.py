import numpy as np
import pytest
from estimators.literal import dynamic, linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, fit, invented

FORMULA = "y ~ lag(y) + x1 + x2"


@pytest.mark.parametrize(
    ("gaps", "effects", "double", "std"),
    [(0, "twoway", True, False), (0.02, "unit", True, True), (0, "unit", False, False)],
)
def test_every_number(gaps, effects, double, std):
    frame = autoregressive(12, 24, gaps=gaps)
    data = dynamic.instruments(*arrays(frame), effects, double=double, std=std)
    own = dynamic.ivmg(data)
    result = fit(frame, FORMULA, estimator="ivmg", effects=effects, doubledefact=double, std=std)
    assert_tidy(result, *linear.mean_group(own))
    assert_residuals(result, data.y - np.einsum("itk,ik->it", data.w, own))
    assert_allclose(result.dataset["unit_slopes"], own)
    dynamic.assert_long_run(result, *linear.mean_group(own))


def test_a_unit_needs_more_periods_than_instruments_factors_and_a_constant():
    last = 2000 + 2 + 6 + 2 + 1
    frame = autoregressive(12, 24).query(
        f"(id != 1 or year < {last}) and (id != 2 or year <= {last})"
    )
    result = fit(frame, FORMULA, estimator="ivmg", regressor_factors=2)
    assert result.dataset["dropped_units"].values.tolist() == ["1"]


def test_a_constant_regressor_drops_the_unit_or_counts_as_zero():
    frame = invented()
    frame.loc[frame["id"] == 5, "x2"] = 1.0
    dropped, zeroed = (
        fit(frame, effects="unit", constant=c, estimator="ivmg") for c in ("drop", "zero")
    )
    assert dropped.dataset["dropped_units"].values.tolist() == ["5"]
    assert zeroed.dataset["unit_slopes"].sel(unit="5", term="x2") == 0
    assert_allclose(dropped.dataset["median_slopes"], dropped.dataset["unit_slopes"].median("unit"))
