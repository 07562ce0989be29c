"""Turns what estimators, variances and tests declare into models, so that none is listed here."""

import numpy as np
from panels import fit

from defactor.stages.catalogue import TESTS, find_estimator, find_test
from defactor.stages.chain import plan_stages

# Given to any model that reads them: few draws, and enough quantiles to compare.
SETTINGS = {"draws": 9, "quantiles": [0.5, 0.7]}


def traits(estimator):
    return find_estimator(estimator).traits


def suited_tests(estimator, gaps=False):
    """Every test whose declared needs are met."""
    met = (name for name in TESTS if not find_test(name).objection(traits(estimator)))
    return [name for name in met if not (gaps and find_test(name).balanced)]


def stages_of(estimator, **options):
    return plan_stages({"formula": "y ~ x1", "estimator": estimator, "level": 0.95, **options})


def model(estimator, gaps=False, **options):
    """The options of a model that runs all those tests."""
    options = {"tests": suited_tests(estimator, gaps), **options}
    read = {name for stage in stages_of(estimator, **options) for name in stage.options}
    settings = {name: value for name, value in SETTINGS.items() if name in read}
    return {"estimator": estimator, **settings, **options}


def fit_all(frame, estimator, formula="y ~ x1 + x2", gaps=False, **options):
    return fit(frame, formula, **model(estimator, gaps, **options))


def assert_sound(result):
    tidy, tests = result.tidy(), result.tests()
    assert np.isfinite(tidy.drop(columns=["term", "quantile"]).to_numpy()).all()
    assert (tidy["std_error"] > 0).all()
    assert (tests["p_value"].between(0, 1) | (tests["note"] != "")).all()
    assert "nan" not in result.summary().split()
