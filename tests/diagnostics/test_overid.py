import numpy as np
import pytest
from estimators.literal import dynamic
from estimators.literal.tables import assert_numbers, assert_test
from panels import arrays, autoregressive, fit, invented, row, variant
from scipy import stats


@pytest.mark.parametrize(("lags", "df", "gaps"), [(1, 1, 0), (2, 3, 0.03), (3, 5, 0)])
@pytest.mark.parametrize("form", ["iv2", "iv2s", "iv1"])
def test_j_is_taken_at_the_efficient_slopes(lags, df, gaps, form):
    frame = autoregressive(20, 14, gaps=gaps)
    j = dynamic.iv(dynamic.instruments(*arrays(frame), lags=lags)).j
    result = fit(frame, "y ~ lag(y) + x1 + x2", estimator="iv", instrument_lags=lags, iv_form=form)
    assert_test(result, "overid", (j["iv2"], df, stats.chi2.sf(j["iv2"], df)))
    assert_numbers(variant(result, "overid", "at the iv2s slopes"), (j["iv2s"], df, np.nan))
    assert ("almost no power" in row(result, "overid")["note"]) == (df == 1)


def test_a_repeated_instrument_adds_no_degree_of_freedom():
    options = {"estimator": "iv", "regressor_factors": 0, "factors": 2}
    once, twice = (
        row(fit(autoregressive(), instruments=[{"variables": names}], **options), "overid")
        for names in (["x1", "x2"], ["x1", "x2", "I(x1 + x2)"])
    )
    assert_numbers(
        twice[["statistic", "df", "p_value"]].tolist(), (once["statistic"], 4, once["p_value"])
    )


def test_an_exactly_identified_model_has_no_p_value():
    overid = row(fit(invented(), estimator="iv", instrument_lags=0), "overid")
    assert overid["df"] == 0
    assert np.isnan(overid["p_value"])
