"""Tests after an estimator that reports effects, so that its rows are not the regressors."""

from dataclasses import replace

import numpy as np
import pytest
from panels import ESTIMATORS

from defactor.artifact import make_artifact, text
from defactor.diagnostics import wald
from defactor.stages.catalogue import TESTS, find_estimator, find_test

# These read only the reported rows, the residuals, the moment conditions or the design.
ALLOWED = {"cips", "westerlund", "wald", "cd", "cdw", "cdw_plus", "exponent", "overid", "delta"}


def reporting_effects(estimator):
    return replace(find_estimator(estimator).traits, target="effects")


def test_a_test_that_matches_rows_with_regressors_refuses_effects():
    traits = [reporting_effects(estimator) for estimator in ESTIMATORS]
    allowed = {name for name in TESTS for each in traits if not find_test(name).objection(each)}
    assert allowed == ALLOWED


@pytest.mark.parametrize(
    ("restrictions", "null", "statistic"),
    [(None, "every reported coefficient is zero", 9 / 4 + 1), (["att = 1"], "att = 1", 1.0)],
)
def test_wald_tests_the_reported_rows(restrictions, null, statistic):
    corrected = make_artifact(
        coords={"term": ("term", text(["att", "x1"]), "reported row")},
        estimate=("term", [3.0, 1.0], "estimate"),
        vcov=("term term2", np.diag([4.0, 1.0]), "covariance"),
        df=("", np.inf, "degrees of freedom"),
    )
    corrected.attrs["wald"] = "chi-square"
    outcome = wald.run(reporting_effects("fe"), corrected, corrected, restrictions=restrictions)
    assert outcome.null == null
    assert outcome.rows[0].statistic == pytest.approx(statistic)
