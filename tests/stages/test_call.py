"""A mistake in a function's signature is refused when the model is planned."""

from dataclasses import replace

import pytest

from defactor import DefactorError
from defactor.estimators import fe
from defactor.stages import correct, estimate
from defactor.stages.call import Request, SignatureError
from defactor.stages.catalogue import ESTIMATORS, TESTS, find_estimator, find_test, variances_of
from defactor.stages.chain import plan_stages


def request(given=None, **parts):
    return Request("fe", replace(fe.ESTIMATOR, **parts), given or {})


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda data: None, "`data` of .* names nothing .* demeaned"),
        (lambda demeaned, corrected: None, "`corrected` of .* names nothing"),
        (lambda demeaned, scores: None, "`scores` of .* names nothing"),
        (lambda demeaned, penalty=1.0: None, "`penalty` of .* must come after `\\*`"),
        (lambda demeaned, *, penalty: None, "`penalty` of .* has no default"),
        (lambda demeaned, **options: None, r"takes `\*\*options`"),
    ],
)
def test_a_signature_that_cannot_be_served_is_refused(function, complaint):
    with pytest.raises(SignatureError, match=complaint):
        estimate.plan(request(estimate=function))


def test_an_option_needs_no_default_if_the_model_sets_it():
    stage = estimate.plan(request({"penalty": 2}, estimate=lambda demeaned, *, penalty: None))
    assert stage.options["penalty"] == 2


def test_two_parts_of_a_stage_may_not_disagree_on_a_default():
    def own(estimate, *, level=0.9):
        pass

    with pytest.raises(SignatureError, match="different defaults for `level`"):
        correct.plan(request(correct=own))
    assert correct.plan(request({"level": 0.8}, correct=own)).options["level"] == 0.8


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_no_choice_of_the_user_makes_two_defaults_disagree(estimator):
    after_a_fit = [name for name in TESTS if find_test(name).run]
    for vcov in variances_of(find_estimator(estimator)):
        assert plan_stages({"formula": "y ~ x", "estimator": estimator, "vcov": vcov})
    with pytest.raises(DefactorError, match="does not apply"):
        plan_stages({"formula": "y ~ x", "estimator": estimator, "tests": after_a_fit})
