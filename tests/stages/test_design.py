import pandas as pd
import pytest
from panels import fit, fit_real, invented, real, warned

from defactor import DefactorError


def test_a_refusal_for_gaps_names_the_option_that_mends_it():
    frame, options = invented().iloc[1:], {"estimator": "ccep", "tests": ["rank_condition"]}
    with pytest.raises(DefactorError, match="`balance: true`"):
        fit(frame, **options)
    result = fit(frame, balance=True, **options)
    assert result.dataset["n_obs"] == 29 * 20
    assert warned(result, "It dropped 1 unit (1)")


def test_balance_finds_the_best_window_or_drops_a_thin_period():
    seen = real("pwt_unbalanced").pivot(index="isocode", columns="year", values="hc").notna().values
    best = max(seen[:, a:b].all(axis=1).sum() * (b - a) for a in range(68) for b in range(a, 69))
    assert fit_real("pwt_unbalanced", estimator="fe", balance=True).dataset["n_obs"] == best
    frame = invented().query("year != 2010 or id < 4")
    assert fit(frame, estimator="fe", balance=True).dataset["n_obs"] == 30 * 19


def test_selecting_units_and_periods_equals_cutting_the_data():
    frame, formula = invented(), "y ~ x1 + lag(x2)"
    chosen = fit(frame, formula, units=range(1, 21), exclude_units=[5], periods=[2003, None])
    cut = fit(frame.query("id <= 20 and id != 5 and year >= 2003"), formula)
    pd.testing.assert_frame_equal(chosen.tidy(), cut.tidy())
    with pytest.raises(DefactorError, match="no unit '99'"):
        fit(frame, units=[99])
    with pytest.raises(DefactorError, match="run from '2000' to '2019'"):
        fit(frame, periods=[1990, 2010])
