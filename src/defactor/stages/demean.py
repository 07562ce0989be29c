"""The demean stage: cuts the design to its sample and removes the additive effects.

An estimator that needs the raw data, or has further series, declares its own function for this.
"""

from defactor.artifact import Artifact
from defactor.model.effects import remove_from
from defactor.model.sample import cut_to_sample
from defactor.stages.call import Request
from defactor.stages.stage import Stage
from defactor.typedefs import Effects


def plan(request: Request) -> Stage:
    """Return the stage, with the estimator's own function if it has one."""
    return Stage("demean", request, request.bind(request.estimator.demean or demean))


def demean(design: Artifact, *, effects: Effects = "twoway") -> Artifact:
    """Return the outcome and the regressors minus the additive effects and the observed factors."""
    return remove_from(cut_to_sample(design), effects, ["y", "x"])
