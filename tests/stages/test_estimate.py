import pytest
from panels import fit, invented, warned


@pytest.mark.parametrize("estimator", ["fe", "mg", "bai", "pc", "ccep"])
@pytest.mark.parametrize("formula", ["log(y*y) ~ log(lag(y)*lag(y)) + x1", "diff(y) ~ lag(y) + x1"])
def test_a_lagged_outcome_is_warned_of(estimator, formula):
    assert warned(fit(invented(), formula, estimator=estimator), "ccemg, iv, ivmg, qmle")
    assert not warned(fit(invented(), "y ~ lag(x1)", estimator=estimator), "biased")
