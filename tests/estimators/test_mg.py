import numpy as np
import pytest
from estimators.literal import linear
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, invented, warned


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


@pytest.mark.parametrize("estimator", ["mg", "ccemg", "ccep"])
def test_a_unit_that_cannot_be_fitted_is_dropped_and_named(estimator):
    frame = invented().assign(id=lambda f: "u" + f["id"].astype(str))
    frame.loc[frame["id"] == "u3", "x1"] = 0.1
    frame = frame[(frame["id"] != "u7") | (frame["year"] < 2003)]
    result = fit(frame, estimator=estimator, effects="unit")
    assert warned(result, "u3, u7")
    assert result.dataset["dropped_units"].values.tolist() == ["u3", "u7"]
    assert result.dataset["n_units"] == 28
    if estimator == "mg":
        own = {
            name: np.linalg.lstsq(np.c_[g["x1"], g["x2"], np.ones(len(g))], g["y"])[0][:2]
            for name, g in frame.groupby("id")
            if name not in ("u3", "u7")
        }
        assert_allclose(result.dataset["unit_slopes"].sel(unit="u12"), own["u12"])
        assert_allclose(result.tidy()["estimate"], np.mean(list(own.values()), axis=0))
