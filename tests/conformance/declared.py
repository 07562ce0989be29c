"""Turns what estimators, variances and tests declare into models, so that none is listed here."""

import numpy as np
from panels import fit

from defactor.stages.catalogue import TESTS, find_estimator, find_test
from defactor.stages.chain import plan_stages

# Given to any model that reads them: few draws, enough quantiles to compare, and tests' regressions
# that fit in a short panel.
SETTINGS = {
    "draws": 9,
    "quantiles": [0.5, 0.7],
    "lags": 1,
    "test_lags": [0],
    "test_factors": 1,
    "test_averages": 2,
}
# The default lags of the averages would use up a small panel.
LONG_RUN = {"averages": "all", "py": 0, "px": 0}


def traits(estimator):
    return find_estimator(estimator).traits


def suited_tests(estimator, gaps=False, n_units=np.inf, dynamic=False):
    """Every test whose declared needs are met, under the estimator's default effects."""
    effects = stages_of(estimator)[1].options.get("effects", "unit")
    return [
        name
        for name, test in zip(TESTS, map(find_test, TESTS), strict=True)
        if not test.objection(traits(estimator))
        and not (gaps and test.balanced)
        and n_units >= test.min_units
        and (test.dynamics or not dynamic)
        and (test.time_effects or effects not in ("twoway", "time"))
    ]


def stages_of(estimator, **options):
    return plan_stages({"formula": "y ~ x1", "estimator": estimator, "level": 0.95, **options})


def model(estimator, gaps=False, **options):
    """The options of a model that runs all those tests."""
    options = {"tests": suited_tests(estimator, gaps), **options}
    read = {name for stage in stages_of(estimator, **options) for name in stage.options}
    settings = {name: value for name, value in SETTINGS.items() if name in read}
    settings |= LONG_RUN if traits(estimator).long_run else {}
    return {"estimator": estimator, **settings, **options}


def fit_all(frame, estimator, formula="y ~ x1 + x2", gaps=False, **options):
    options = {"tests": suited_tests(estimator, gaps, frame["id"].nunique()), **options}
    return fit(frame, formula, **model(estimator, gaps, **options))


def slope_rows(result, estimator, terms):
    """The rows of these regressors. An estimator of effects may report any of them, or none."""
    tidy = result.tidy()
    if traits(estimator).rows_are_slopes:
        return tidy[: len(terms)].set_axis(terms)  # any further rows are the estimator's own
    return tidy[tidy["term"].isin(terms)].set_index("term")


def assert_sound(result):
    tidy, tests = result.tidy(), result.tests()
    assert np.isfinite(tidy.drop(columns=["term", "quantile"]).to_numpy()).all()
    assert (tidy["std_error"] > 0).all()
    assert (tests["p_value"].between(0, 1) | (tests["note"] != "")).all()
    assert "nan" not in result.summary().split()
