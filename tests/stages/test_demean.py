import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panels import fit, invented


@given(st.integers(0, 999), st.sampled_from([(12, 7), (4, 25)]), st.booleans(), st.booleans())
def test_fixed_effects_with_gaps_equal_a_regression_on_dummies(seed, shape, trend, split):
    frame = invented(*shape, seed).sample(frac=0.85, random_state=seed)
    if split:  # two groups of units that share no period
        frame["year"] += 30 * (frame["id"] % 2)
    units, years = (pd.get_dummies(frame[name]).to_numpy(float) for name in ("id", "year"))
    trends = units * (frame[["year"]].to_numpy() - 2000) * trend
    design = np.column_stack([frame[["x1", "x2"]], units, years, trends])
    expected = np.linalg.lstsq(design, frame["y"], rcond=1e-10)[0][:2]
    result = fit(frame, estimator="fe", observed_factors=["year"] * trend)
    assert_allclose(result.tidy()["estimate"], expected, atol=1e-8)
