"""x1 and x1 + x2 / 50,000 span what x1 and x2 span, so the fits must be the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import autoregressive, fit

SMALL = 2e-5
WITHOUT_FACTORS = {"regressor_factors": 0}  # which depend on the mix of the instruments
LAGS = {"instruments": [{"variables": ["x1", "other"], "lags": 2}]}


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("iv", WITHOUT_FACTORS | {"factors": 1}),
        ("iv", WITHOUT_FACTORS | {"factors": 1, "iv_form": "iv2s"}),
        ("ivmg", WITHOUT_FACTORS),
        ("ccemg", LAGS),
        ("ccep", LAGS),
    ],
)
def test_instruments_that_are_nearly_alike(estimator, options):
    frame = autoregressive(30, 40)
    plain, near = (
        fit(frame.assign(other=other), "y ~ lag(y) + x1 + other", estimator=estimator, **options)
        for other in (frame["x2"], frame["x1"] + SMALL * frame["x2"])
    )
    back = np.array([[1, 0, 0], [0, 1, 1], [0, 0, SMALL]])
    errors = plain.tidy()["std_error"].to_numpy()
    moves = back @ near.tidy()["estimate"] - plain.tidy()["estimate"]
    assert_allclose(moves / errors, 0, atol=0.01)
    assert_allclose((near.tidy()["std_error"] * np.diag(back))[::2], errors[::2], rtol=0.01)
    assert_allclose(near.dataset["first_stage_f"][0], plain.dataset["first_stage_f"][0], rtol=0.01)
