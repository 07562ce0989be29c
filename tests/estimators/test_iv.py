import numpy as np
import pytest
from estimators.literal import dynamic
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, fit

# The share of gaps, the options, and the same for the formulas.
CASES = {
    "default": (0, {}, {}),
    "gaps": (0.03, {}, {}),
    "double": (0, {"doubledefact": True, "effects": "unit"}, {"double": True, "effects": "unit"}),
    "std": (0.03, {"std": True, "effects": "time"}, {"std": True, "effects": "time"}),
    "counts": (
        0,
        {"factors": 1, "regressor_factors": 3, "instrument_lags": 1},
        {"count": 3, "lags": 1},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_number_of_every_form(case):
    gaps, options, literal = CASES[case]
    frame = autoregressive(20, 14, gaps=gaps)
    data = dynamic.instruments(*arrays(frame), **literal)
    own = dynamic.iv(data, options.get("factors"))
    for form, (slopes, variance) in own.forms.items():
        result = fit(frame, "y ~ lag(y) + x1 + x2", estimator="iv", iv_form=form, **options)
        assert_tidy(result, slopes, variance)
        assert_residuals(result, own.residuals(slopes))
        dynamic.assert_long_run(result, slopes, variance)
        found = result.dataset
        whole, left = (np.nanmean(e**2) for e in (data.y - data.w @ slopes, own.residuals(slopes)))
        assert_allclose(
            [found[name] for name in ("sigma_e", "sigma_f", "factor_share")],
            [np.sqrt(left), np.sqrt(whole - left), 1 - left / whole],
        )
    assert_allclose(found["first_step"], own.forms["iv1"][0])
    assert found["n_factors"] == own.m_y
    assert found["instrument_factor_count"].sel(block="group 1, lag 1") == data.m_x
