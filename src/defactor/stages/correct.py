"""The correct stage: the final slopes, their variance, and what follows from those.

The estimator corrects its bias and provides its scores. The inference layer does the rest.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from scipy.linalg import block_diag

from defactor.artifact import Artifact, Artifacts, annotate, extended, joined, values_of
from defactor.errors import DefactorError
from defactor.inference.cautions import (
    common_warnings,
    effective_sizes,
    level_warnings,
    notes_on_form,
)
from defactor.inference.clusters import Clusters, find_clusters
from defactor.inference.derived import derive
from defactor.inference.intervals import with_intervals
from defactor.inference.long_run import with_long_run
from defactor.inference.parameters import Parameters
from defactor.inference.scores import Corrected, Covariance, Scores
from defactor.methods import lag_bootstrap
from defactor.methods.projections import overlap_warnings, projection_bias
from defactor.methods.responses import implied_responses, require_linear_mean
from defactor.model.dynamics import Dynamics
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.model.weights import require_unit_weights
from defactor.stages.advice import dynamic_bias
from defactor.stages.call import Parts, Request
from defactor.stages.catalogue import find_variance, require_weighable, variances_of
from defactor.stages.contract import checked_correction, require_ingredients
from defactor.stages.defaults import open_to_refusal, without_value
from defactor.stages.doubts import compare_defaults
from defactor.stages.intercept import add_intercept, require_defined
from defactor.stages.jackknife import Jackknife
from defactor.stages.resampling import refits
from defactor.stages.stage import Stage


def plan(request: Request) -> Stage:
    """Return the stage, or refuse a variance that does not suit the estimator or its options."""
    estimator, given = request.estimator, request.given
    vcov = request.values["vcov"]
    variance = None if vcov in estimator.own_variances else find_variance(vcov)
    if vcov != estimator.vcov and vcov not in (allowed := variances_of(estimator)):
        raise request.undefined("vcov", vcov, allowed)
    parts = {"correct": request.bind(estimator.correct)}
    parts |= {vcov: request.bind(variance.compute)} if variance else {}
    if request.values.get("bias") == "bootstrap" and "bias" in parts["correct"].options:
        lag_bootstrap.require_options(given)
        if variance and "refits" in variance.needs:
            raise DefactorError(f"`vcov: {vcov}` {lag_bootstrap.NO_REFITS}", option="vcov")
        parts["simulate"] = request.bind(simulated)
    if other := request.values.get("balanced_vcov"):
        # Only the sample shows whether this variance replaces the default.
        parts[other] = request.bind(find_variance(other).compute)
    if "cluster" in given:
        require_weighable(request, "cluster")
        _require_clusters(vcov, not variance or variance.clusters != "none", "")
        parts["clusters"] = request.bind(find_clusters)
        if "vcov" not in given and "observations" in estimator.traits.provides:
            # Only the panel shows whether `cluster` names the time column, which needs this.
            parts["cluster"] = request.bind(find_variance("cluster").compute)
    if given.get("intercept"):
        require_defined(request)
        parts["intercept"] = request.bind(add_intercept)
    if given.get("derived"):
        parts["derived"] = request.bind(derive)
    if "responses" in given:
        require_linear_mean(estimator.traits)
        parts["responses"] = request.bind(implied_responses)
    accepted = {"small_sample": False, "intercept": False, **estimator.accepts}
    settings = {key: given.get(key, value) for key, value in accepted.items()}
    settings |= {"estimator": request.name, "vcov": vcov}
    if "horizon" in given:  # of a local projection
        settings["horizon"] = given["horizon"]
    if "derived" in parts:  # a key sorts the names, but the rows keep their order
        settings["derived_order"] = list(given["derived"])
    if not any("small_sample" in part.options for part in parts.values()):
        _require_no_factor(settings)
    if estimator.traits.instruments:
        parts["doubts"] = request.bind(compare_defaults)
    if estimator.traits.dynamics and "bias" in request.refused:
        # Even ccemg, which is consistent in a long panel, misses without the cautious correction.
        settings["warn_of_lags"] = True
    if request.fallbacks:
        settings["fallbacks"] = list(request.fallbacks)
    if uncertain := open_to_refusal(given, request.chosen):
        settings["classic_if_refused"] = uncertain
        parts["classic"] = request.bind(find_variance(estimator.vcov).compute)  # for the cache key
        return Stage("correct", request, request.bind(correct_or_fall_back), parts, settings)
    return Stage("correct", request, request.bind(correct), parts, settings)


def correct_or_fall_back(
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    artifacts: Artifacts,
    request: Request,
    settings: Mapping[str, Any],
    parts: Parts,
    *,
    level: float = 0.95,
) -> Artifact:
    """Run `correct`. If the data refuse a value from `defaults: cautious`, take the classic one."""
    try:
        return correct(design, demeaned, counts, artifacts, request, settings, parts, level=level)
    except DefactorError as error:
        if error.option == "responses":  # a request for more rows must not change the slopes
            raise
        uncertain = settings["classic_if_refused"]
        option = str(error.option if error.option in uncertain else uncertain[-1])
        classic = without_value(request, option, error, by_data=True)
    result = plan(classic).run(artifacts)
    result.attrs |= {"bias": "none"} if option == "bias" else {}
    return result


def correct(
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    artifacts: Artifacts,
    request: Request,
    settings: Mapping[str, Any],
    parts: Parts,
    *,
    level: float = 0.95,
) -> Artifact:
    """Return the final estimates with their variance, intervals, warnings and derived rows."""
    traits, dynamic = request.estimator.traits, Terms.of(demeaned).dynamic
    horizon = settings.get("horizon")
    final = checked_correction(parts["correct"](), request)
    if "simulate" in parts:
        final = parts["simulate"](result=final)
    sample = final.scores.sample

    def clusters_of(sample: Sample) -> Clusters:
        return parts["clusters"](sample=sample) if "clusters" in parts else Clusters()

    clusters = clusters_of(sample)
    scores = replace(
        final.scores,
        clusters=clusters,
        least_window=0 if horizon is None else horizon + 1,
        parameters=partial(Parameters.of, traits, demeaned, counts, sample, final.scores.pooled),
        refits=final.scores.refits or partial(refits, artifacts, request, clusters, sample),
        leave_out=final.scores.leave_out or Jackknife(artifacts, request, clusters, final),
    )
    vcov = _variance_name(request, settings, parts, clusters, demeaned)
    vcov, covariance = final.variance or (
        vcov,
        _covariance(vcov, parts, scores, final.slopes.shape[-1]),
    )
    if final.transform is not None:
        matrix = final.transform @ covariance.matrix @ final.transform.T
        df = min(covariance.df, clusters.count(sample) - 1)
        covariance = replace(covariance, matrix=matrix, df=df)
    warnings = final.extra_warnings(vcov, covariance) if final.extra_warnings else []
    suited = traits.dynamics and not settings.get("warn_of_lags")
    if horizon is not None:
        if dynamic and not (traits.instruments or final.allows_for_lags):
            warnings.insert(0, projection_bias(Terms.of(demeaned)))
    elif dynamic and not (suited or traits.long_run or final.allows_for_lags):
        warnings.insert(0, dynamic_bias(request, design))
    result = with_intervals(final, covariance, level)

    sizes, too_few = effective_sizes(scores, demeaned, values_of(result, "term"), vcov)
    warnings += too_few
    warnings += common_warnings(demeaned, traits, by_time=clusters.by_time or vcov == "dk")
    warnings += parts["doubts"](result=result) if "doubts" in parts else []
    warnings += level_warnings(level)
    warnings += overlap_warnings(result, vcov, clusters, horizon) if horizon else []
    result = annotate(extended(result, **sizes), warnings=warnings, notes=list(request.fallbacks))
    result.attrs |= {"variance": vcov} | ({"cluster": clusters.given} if clusters.given else {})

    if "intercept" in parts:
        result = parts["intercept"](final=final, scores=scores, result=result, variance=parts[vcov])

    if dynamic and traits.rows_are_slopes and not traits.long_run and horizon is None:
        dynamics = Dynamics.of(demeaned)
        annotate(result, notes=notes_on_form(demeaned, dynamics, traits))
        result = with_long_run(result, dynamics)
    if "responses" in parts:
        result = joined(result, parts["responses"](result=result, clusters_of=clusters_of))
    return joined(result, parts["derived"](result=result)) if "derived" in parts else result


def simulated(result: Corrected, *, draws: int = 199, seed: int = 0) -> Corrected:
    """Run a correction by simulation. It is a part of its own, so that no other reads `seed`."""
    assert result.simulate is not None
    return result.simulate(draws, seed)


def _covariance(vcov: str, parts: Parts, scores: Scores, n_rows: int) -> Covariance:
    """Compute the variance called `vcov` for all the rows, or refuse it if the fit withholds it."""
    variance, by_time = find_variance(vcov), scores.clusters.by_time
    for needed in (*variance.needs, "observations") if by_time else variance.needs:
        if needed in scores.withheld:
            asked = "Clustering by period" if by_time else f"`vcov: {vcov}`"
            raise DefactorError(f"{asked} {scores.withheld[needed]}")
    require_ingredients(scores, variance.needs)
    covariance: Covariance = parts[vcov](scores=scores)
    if covariance.matrix.shape[-1] < n_rows:
        covariance = replace(covariance, matrix=block_diag(covariance.matrix, scores.rest))
    return replace(covariance, title=covariance.title or variance.title)


def _variance_name(
    request: Request,
    settings: Mapping[str, Any],
    parts: Parts,
    clusters: Clusters,
    data: Artifact,
) -> str:
    """Return the name of the variance to use, which only the clusters in the data can settle."""
    vcov = "cluster" if clusters.by_time and "cluster" in parts else str(settings["vcov"])
    if "balanced_vcov" in request.values and not Sample.of(data).n_missing:
        vcov = request.values["balanced_vcov"]
    if clusters.by_time and "observations" not in request.estimator.traits.provides:
        raise DefactorError(
            f"The {request.name} estimator averages the units' slopes, so its errors cannot be "
            "clustered by period. Name a column that groups the units, or use fe, bai or ccep."
        )
    if clusters.by_time:
        _require_clusters(vcov, find_variance(vcov).clusters == "groups and time", " by period")
    if vcov in ("cr3", "pesaran"):
        require_unit_weights(data, f"`vcov: {vcov}`", request.given.get("weights", ""))
    if vcov == "pesaran":
        _require_no_factor(settings)
    return vcov


def _require_clusters(vcov: str, allowed: bool, kind: str) -> None:
    if not allowed:
        raise DefactorError(
            f"`vcov: {vcov}` cannot be clustered{kind or ' as `cluster` asks'}. Remove `vcov` or "
            "`cluster`.",
            option="vcov",
        )


def _require_no_factor(settings: Mapping[str, Any]) -> None:
    """Refuse `small_sample` for a variance that has no such factor."""
    if settings["small_sample"]:
        raise DefactorError(
            f"`small_sample` does not go with `vcov: {settings['vcov']}`, which has a factor of "
            "its own or needs none. It is for cluster, dk, iid and robust. Remove it.",
            option="small_sample",
        )
