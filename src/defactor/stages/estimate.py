"""The estimate stage: the slopes before any correction, with what their traits say of them."""

import xarray as xr

from defactor.errors import listing
from defactor.labelled import annotate
from defactor.model.estimator import Traits
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.stages.call import Parts, Request
from defactor.stages.catalogue import ESTIMATORS, find_estimator
from defactor.stages.factors import require_suited
from defactor.stages.stage import Stage


def plan(request: Request) -> Stage:
    parts = {"estimate": request.bind(request.estimator.estimate)}
    return Stage("estimate", request, request.bind(estimate), parts, {"estimator": request.name})


def estimate(demeaned: xr.Dataset, request: Request, traits: Traits, parts: Parts) -> xr.Dataset:
    require_suited(demeaned, request)  # the stored count may be another estimator's
    result: xr.Dataset = parts["estimate"]()
    terms, warnings, notes = Terms.of(demeaned), [], []
    if terms.dynamic and not traits.dynamics:
        suited = [name for name in ESTIMATORS if find_estimator(name).traits.dynamics]
        warnings.append(
            f"{listing(terms.names[terms.past])} is a lag of the outcome, so the {request.name} "
            f"estimate is biased and nothing here corrects that. The estimators "
            f"{listing(suited)} suit dynamic models."
        )
    if Sample.of(demeaned).gaps and (traits.removes != "nothing" or traits.instruments):
        notes.append(
            "The panel has gaps. The papers' theory covers balanced panels, so this result is "
            "supported by simulation. It assumes that cells are missing for reasons unrelated to "
            "the errors."
        )
    return annotate(result, warnings=warnings, notes=notes)
