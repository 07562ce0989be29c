"""The demean stage: cuts the design to its sample and removes the additive effects.

An estimator that must see the raw data, or has further series, puts its own function here.
"""

from defactor.artifact import Artifact
from defactor.model.effects import remove_from
from defactor.model.sample import cut_to_sample
from defactor.stages.call import Request
from defactor.stages.stage import Stage
from defactor.typedefs import Effects


def plan(request: Request) -> Stage:
    return Stage("demean", request, request.bind(request.estimator.demean or demean))


def demean(design: Artifact, *, effects: Effects = "twoway") -> Artifact:
    return remove_from(cut_to_sample(design), effects, ["y", "x"])
