import numpy as np
import pytest
from estimators.dynamic_models import facts
from estimators.literal import dynamic
from estimators.literal.tables import assert_residuals, assert_tidy
from numpy.testing import assert_allclose
from panels import arrays, autoregressive, fit, invented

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


def test_without_factors_an_external_instrument_gives_two_stage_least_squares():
    frame = invented()
    options = {"factors": 0, "regressor_factors": 0, "effects": "none", "iv_form": "iv2s"}
    groups = [{"variables": ["x2", "I(x2**2)"], "lags": 0}]
    result = fit(frame, "y ~ x1", estimator="iv", instruments=groups, **options)
    z = np.c_[frame["x2"], frame["x2"] ** 2]
    predicted = z @ np.linalg.lstsq(z, frame["x1"])[0]
    assert_allclose(result.tidy()["estimate"], predicted @ frame["y"] / (predicted @ frame["x1"]))
    assert "endogenous: x1" in result.summary()


def test_std_frees_the_estimate_from_the_units_of_a_regressor():
    a, b = (fit(invented().eval(f"x2 = x2 * {c}"), estimator="iv", std=True) for c in (1, 1e6))
    assert_allclose(a.tidy()["statistic"], b.tidy()["statistic"])


def test_zero_factors_lets_the_ratio_choose_none():
    noise = invented(60, 40)
    noise[["y", "x1", "x2"]] = np.random.default_rng(0).normal(size=(2400, 3))
    found = facts(fit(noise, estimator="iv", zero_factors=True))
    assert (found["m_x"], found["n_factors"]) == ([0], 0)
    assert facts(fit(noise, estimator="iv"))["n_factors"] > 0
