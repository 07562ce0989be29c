"""The correct stage: the final slopes, their variance, and what follows from those.

The estimator corrects its bias and hands over its scores. The rest is the inference layer's.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from defactor.errors import listing
from defactor.formatting import percent
from defactor.inference.identification import common_terms, identifying_units
from defactor.inference.intervals import with_intervals
from defactor.inference.long_run import with_long_run
from defactor.inference.scores import Corrected, Covariance
from defactor.labelled import annotate, extended
from defactor.model.dynamics import Dynamics
from defactor.model.estimator import Traits
from defactor.model.removed import has_period_dummies
from defactor.model.sample import Sample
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
    warnings = final.review(vcov, covariance) if final.review else []
    terms = Terms.of(demeaned)
    if scores.variation is not None:
        counts, few = identifying_units(scores.variation, terms.names, scores.sample.units)
        says = "the number of equal units that would identify the slope as well"
        result = extended(result, identifying_units=("term", counts, says))
        warnings += few
    warnings += _common_warnings(demeaned, traits)
    if level < 0.5:
        warnings.append(
            f"`level: {level:g}` gives {percent(level)} intervals, and tests of size "
            f"{percent(1 - level)}. It is the confidence level: `level: {1 - level:g}` was "
            "probably meant."
        )
    annotate(result, warnings=warnings)
    if not terms.dynamic:
        return result
    dynamics = Dynamics.of(demeaned)
    annotate(result, notes=_notes_on_form(demeaned, dynamics, traits))
    return with_long_run(result, dynamics)


def _notes_on_form(demeaned: xr.Dataset, dynamics: Dynamics, traits: Traits) -> list[str]:
    """Where a model with differences is not exactly the same model in levels."""
    lags_differ = traits.dynamics and not dynamics.error_correction
    if dynamics.mixes_lags and not traits.scale_free:
        taken = "The instruments or factors are taken from the terms as written"
    elif dynamics.mixes_lags and traits.target == "curves":
        taken = "Each term has a curve of its own"
    elif (
        dynamics.mixes_lags
        and traits.removes == "averages"
        and (lags_differ or Sample.of(demeaned).gaps)
    ):
        taken = "The averages are those of the terms as written, over the cells that have them"
    else:
        return []
    return [f"{taken}, so the same model in another form has other slopes and long-run effects."]


def _common_warnings(demeaned: xr.Dataset, traits: Traits) -> list[str]:
    terms, warnings = Terms.of(demeaned), []
    common = common_terms(demeaned) & ~terms.past
    if has_period_dummies(demeaned):
        common &= ~terms.period_dummy
        warnings.append(
            f"{listing(terms.names[terms.period_dummy], 3)} are period dummies, that is, time "
            "effects. The cd test is not valid after them, nor are their own standard errors. "
            "Remove them, and set `effects: twoway`."
        )
    if common.any():
        remedy = "List it under `observed_factors` to control for it"
        warnings.append(
            f"{listing(terms.names[common])} is common to all units, alone or in a "
            f"combination, so its slope rests on {demeaned.sizes['time']} periods and not on every "
            f"cell. Its standard error is too small if any other shock is common. {remedy}."
        )
    return warnings
