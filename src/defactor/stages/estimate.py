"""The estimate stage: the slopes before any bias correction."""

import json

import numpy as np

from defactor.artifact import Artifact, annotate, values_of
from defactor.messages import Rank, WarningMessage
from defactor.model.estimator import Traits
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.numerics.lags import pooled_autocorrelation
from defactor.stages.call import Parts, Request
from defactor.stages.contract import checked_estimate
from defactor.stages.factors import require_suited
from defactor.stages.stage import Stage

PERSISTENT = 0.9


def plan(request: Request) -> Stage:
    """Return the stage for this model."""
    parts = {"estimate": request.bind(request.estimator.estimate)}
    return Stage("estimate", request, request.bind(estimate), parts, {"estimator": request.name})


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    request: Request,
    traits: Traits,
    parts: Parts,
) -> Artifact:
    """Run the estimator, and add the warnings and notes that follow from its traits."""
    require_suited(demeaned, request)  # the stored count may be another estimator's
    result = checked_estimate(parts["estimate"](), request)
    result.attrs["default_options"] = json.dumps(dict(request.estimator.defaults))
    terms, warnings, notes = Terms.of(demeaned), [], []
    if len(terms.names) and not terms.dynamic:
        warnings += _warn_of_levels(demeaned, result)
    if demeaned.attrs["effects"] == "mean" and values_of(counts, "n_factors"):
        notes.append(
            "`effects: mean` subtracts each variable's grand mean, as phtt and fect do. With "
            "latent factors that is not the same as fitting an intercept."
        )
    if Sample.of(demeaned).n_missing and (traits.removes != "nothing" or traits.instruments):
        notes.append(
            "The panel has gaps. The papers' theory covers balanced panels, so this result is "
            "supported by simulation. It assumes that cells are missing for reasons unrelated to "
            "the errors."
        )
    return annotate(result, warnings=warnings, notes=notes)


def _warn_of_levels(demeaned: Artifact, result: Artifact) -> list[WarningMessage]:
    """Warn if the residuals are so persistent that a regression in levels may be spurious."""
    residuals = values_of(result, "residuals")
    if residuals.ndim == 3:  # those of the quantile nearest the median, about their mean
        residuals = residuals[np.abs(values_of(result, "quantile") - 0.5).argmin()]
        residuals = residuals - np.nanmean(residuals)
    persistence = pooled_autocorrelation(residuals, values_of(result, "period"))
    if persistence <= PERSISTENT:
        return []
    if np.nanmax(np.abs(residuals)) <= 1e-10 * np.nanmax(np.abs(values_of(demeaned, "y"))):
        return []  # an exact fit
    return [
        WarningMessage(
            "spurious_levels",
            Rank.BIAS,
            f"The residuals have a first-order autocorrelation of {persistence:.2f}, so a "
            "regression in levels may be spurious. Add `cointegration` to the `tests` of a fit by "
            "CCE or with factors, or fit the model in differences.",
        )
    ]
