"""The demean stage: cuts the design to its sample and removes the additive effects.

An estimator that must see the raw data, or has further series, puts its own function here.
"""

import xarray as xr

from defactor.model.effects import remove_from
from defactor.model.sample import cut_to_sample
from defactor.stages.call import Request
from defactor.stages.stage import Stage
from defactor.typedefs import Effects


def plan(request: Request) -> Stage:
    return Stage("demean", request, request.bind(request.estimator.demean or demean))


def demean(design: xr.Dataset, *, effects: Effects = "twoway") -> xr.Dataset:
    return remove_from(cut_to_sample(design), effects, ["y", "x"])
