"""A mistake in a function's signature is refused when the model is planned."""

from dataclasses import replace

import pytest

from defactor.estimators import fe
from defactor.stages import correct, estimate
from defactor.stages.call import Request, SignatureError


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
