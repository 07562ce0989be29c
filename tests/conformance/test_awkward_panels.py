"""Every estimator with every test: finite numbers near the truth, or a refusal with its reason."""

import numpy as np
import pytest
from conformance.declared import assert_sound, fit_all, slope_rows, suited_tests, traits
from panels import ESTIMATORS, fit, invented

from defactor import DefactorError
from defactor.stages.catalogue import find_estimator

BASE = invented(40, 24, noise=0.3)
PANELS = {
    "one regressor": (BASE.assign(y=BASE["y"] + 2 * BASE["x2"]), "y ~ x1"),
    "more periods than units": (invented(20, 50, noise=0.3), "y ~ x1 + x2"),
    "a unit with one observation": (BASE.query("id != 4 or year == 2005"), "y ~ x1 + x2"),
    "an empty period": (BASE.query("year != 2011"), "y ~ x1 + x2"),
    "a period with one unit": (BASE.query("year != 2011 or id == 3"), "y ~ x1 + x2"),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", PANELS)
def test_odd_samples(estimator, name):
    (frame, formula), gaps = PANELS[name], "with one" in name
    if gaps and not traits(estimator).unbalanced:
        with pytest.raises(DefactorError, match="`balance: true`"):
            fit(frame, formula, estimator=estimator)
        return
    if name == "an empty period" and traits(estimator).removes == "a common process":
        with pytest.raises(DefactorError, match="No unit links 2010 to 2012"):
            fit(frame, formula, estimator=estimator)
        return
    # A test that needs a balanced panel is then a default that gives its reason.
    results = [fit_all(frame, estimator, formula, gaps)]
    if set(find_estimator(estimator).tests) - set(suited_tests(estimator, gaps)):
        results.append(fit(frame, formula, estimator=estimator))
    for result in results:
        assert_sound(result)
    # Some leave the factors in, and quantile sees only those that move the averages.
    declared = traits(estimator)
    blind = declared.removes == "nothing" and not declared.instruments
    reach = 0.6 if blind or declared.target == "quantiles" else 0.3
    assert (abs(slope_rows(result, estimator, ["x1"])["estimate"] - 1) < reach).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("shape", [(2, 2), (2, 30), (3, 3), (30, 2), (4, 6), (30, 5)])
@pytest.mark.parametrize("formula", ["y ~ x1", "y ~ lag(y) + x1 + x2"])
def test_tiny_panels(estimator, shape, formula):
    try:
        result = fit(invented(*shape), formula, estimator=estimator)
    except DefactorError as refusal:
        assert "singular or too large" not in str(refusal)
    else:
        assert_sound(result)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("term", "cause"), [("I(2*x1)", "collinear"), ("size", "absorbed"), ("I(0*x1)", "absorbed")]
)
def test_unidentified_regressors_are_named(estimator, term, cause):
    with pytest.raises(DefactorError, match=cause) as refusal:
        fit(BASE.assign(size=BASE["id"] / 7), f"y ~ x1 + {term}", estimator=estimator)
    assert term in str(refusal.value)


@pytest.mark.parametrize("estimator", ["fe", "bai", "ccemg", "iv", "sieve"])
def test_an_exact_fit_is_not_tested_on_its_rounding_error(estimator):
    result = fit(BASE.eval("y = x1 - 2 * x2"), estimator=estimator)
    assert np.allclose(result.tidy()["estimate"], [1, -2])
    assert result.tests().query("test != 'wald'")["note"].str.contains("fits exactly").all()
