"""The correct stage: the final slopes, their variance, and what follows from those.

The estimator corrects its bias and hands over its scores. The rest is the inference layer's.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from defactor.inference.intervals import with_intervals
from defactor.inference.long_run import with_long_run
from defactor.inference.scores import Corrected, Covariance
from defactor.labelled import annotate
from defactor.model.dynamics import Dynamics
from defactor.model.estimator import Traits
from defactor.model.terms import Terms
from defactor.stages.call import Parts, Request
from defactor.stages.catalogue import find_variance, variances_of
from defactor.stages.stage import Stage


def plan(request: Request) -> Stage:
    estimator = request.estimator
    vcov = request.given.get("vcov", estimator.vcov)
    variance = find_variance(vcov)
    if vcov != estimator.vcov and vcov not in (allowed := variances_of(estimator)):
        raise request.undefined("vcov", vcov, allowed)
    parts = {"correct": request.bind(estimator.correct), "vcov": request.bind(variance.compute)}
    accepted = {key: request.given.get(key, value) for key, value in estimator.accepts.items()}
    settings = {"estimator": request.name, "vcov": vcov, **accepted}
    return Stage("correct", request, request.bind(correct), parts, settings)


def correct(
    demeaned: xr.Dataset,
    traits: Traits,
    settings: Mapping[str, Any],
    parts: Parts,
    *,
    level: float = 0.95,
) -> xr.Dataset:
    final: Corrected = parts["correct"]()
    vcov, scores = settings["vcov"], final.scores
    covariance: Covariance = parts["vcov"](scores=scores)
    result = with_intervals(final.details, final.slopes, covariance, level)
    annotate(result, warnings=final.review(vcov, covariance) if final.review else [])
    if not Terms.of(demeaned).dynamic:
        return result
    dynamics = Dynamics.of(demeaned)
    if dynamics.mixes_lags and not traits.scale_free:
        note = (
            "The instruments or factors are taken from the terms as written, so the same model in "
            "levels, without differences, gives other slopes and long-run effects."
        )
        annotate(result, notes=[note])
    return with_long_run(result, dynamics)
