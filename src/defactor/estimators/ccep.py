"""The pooled common correlated effects estimator (Pesaran 2006)."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, annotate
from defactor.errors import DefactorError
from defactor.inference.scores import Corrected, ObservationScores, UnitScores
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit
from defactor.methods.cce import preparation
from defactor.methods.cce.averages import hold_averages
from defactor.methods.cce.batched import fit_batch
from defactor.methods.cce.fit import Pooling, correct_cce, fit_cce, with_bootstrap
from defactor.methods.cce.projection import project
from defactor.methods.mean_group import Constant
from defactor.methods.unit_rows import least_squares_rows
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import filled, on_units
from defactor.model.terms import Terms, has_instruments
from defactor.model.weights import scaled
from defactor.numerics.regression import inverse


def keep_raw(
    design: Artifact,
    *,
    effects: Literal["unit", "twoway"] = "unit",
    recursive: bool = False,
    constant: Constant = "drop",
) -> Artifact:
    """Return the raw data, and record whether time effects are to be fitted with the averages."""
    data = preparation.keep_raw(design, recursive=recursive, constant=constant)
    if effects == "twoway":
        data.attrs["fitted_effects"] = effects
    return data


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    *,
    own_slopes: bool = True,
    cluster: list[str] | None = None,
) -> Artifact:
    """Return the pooled slopes, and each unit's own where the variance needs them."""
    named = {name.strip("`").casefold() for name in cluster or []}
    of_time = [demeaned.attrs["time_column"], *json.loads(demeaned.attrs.get("time_parts", "[]"))]
    own = own_slopes and named.isdisjoint(map(str.casefold, of_time))
    note = "If the units' dynamics differ, pooled slopes are inconsistent however long the panel."
    result = fit_cce(demeaned, counts, Pooling(np.ones(demeaned.sizes["term"], dtype=bool), own))
    return annotate(result, notes=[note] if Terms.of(demeaned).dynamic else [])


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["none", "jackknife", "recursive", "bootstrap"] = "none",
) -> Corrected:
    """Return the final slopes and their scores."""
    if bias != "bootstrap":
        return _with_scores(demeaned, counts, estimate, bias)
    plain = _with_scores(demeaned, counts, estimate, "none")
    return with_bootstrap(plain, demeaned, counts, estimate)


def _with_scores(demeaned: Artifact, counts: Artifact, estimate: Artifact, bias: str) -> Corrected:
    """Return the slopes, with scores in the form that every variance can use."""
    final = correct_cce(demeaned, counts, estimate, bias)
    scores = final.scores
    if bias != "none" or has_instruments(demeaned):
        reason = "needs plain ccep, without `bias` or `instruments`. Use `vcov: cluster`."
        return replace(final, scores=replace(scores, withheld={"observations": reason}))
    if scores.units is None or scores.variation is None:  # there is no regressor
        return replace(
            final,
            scores=replace(
                scores, withheld=dict.fromkeys(("units", "observations"), "needs a regressor.")
            ),
        )
    # The variances by observation need the scores and the bread apart.
    gram = scores.variation.sum(axis=0) * len(scores.variation)
    spread = scores.mean_group_scores

    def observations() -> ObservationScores:
        data = on_units(demeaned, scores.sample.units)
        x = project(data, counts, scores.sample.mask).x
        return ObservationScores(scaled(x, data), scaled(filled(estimate, "residuals"), data))

    def as_scores(influence: UnitScores) -> UnitScores:
        return replace(influence, values=influence.values @ gram)

    by_observation = replace(
        scores,
        bread=inverse(gram),
        units=as_scores(scores.units),
        observations=observations,
        mean_group_scores=spread and (lambda: as_scores(spread())),
    )
    return replace(final, scores=by_observation)


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Choose the default variance, and refuse options that do not agree.

    Under instruments or time effects no unit has slopes of its own, so `vcov: pesaran` is ruled
    out.
    """
    twoway, bias = given.get("effects") == "twoway", given.get("bias", "none")
    shared = "`effects: twoway`" if twoway else ""
    if given.keys() & {"instruments", "endogenous"}:
        shared = "`instruments`"
    vcov = given.get("vcov", "cluster" if shared else "pesaran")
    if shared and vcov == "pesaran":
        raise DefactorError(
            f"`vcov: pesaran` needs each unit's own slopes, which ccep with {shared} does not "
            "have. Remove `vcov`, for clustered errors.",
            option="vcov",
        )
    if twoway and bias == "recursive":
        raise DefactorError(
            "`bias: recursive` fits no constants, so no `effects: twoway`. Remove one.",
            option="bias",
        )
    general = bias != "none" or bool({"averages", "py", "px"} & given.keys())
    flags = {"vcov": vcov, "own_slopes": vcov == "pesaran", "as_written": not general}
    return preparation.implied(given) | flags


def batched(
    batch: Batch,
    demeaned: Artifact,
    counts: Artifact,
    *,
    py: Literal[0] | None = None,
    as_written: bool = True,
) -> BatchFit:
    """Fit a batch of simulated outcomes."""
    return fit_batch(batch, demeaned, counts, pooled=True)


ESTIMATOR = Estimator(
    title="Pooled common correlated effects",
    references=(citations.PESARAN,),
    traits=Traits(
        "pooled",
        "averages",
        weights="unit",
        provides=("units", "observations", "mean_group_scores", "refits"),
    ),
    design=preparation.design,
    demean=keep_raw,
    factors=preparation.proxies,
    estimate=estimate,
    correct=correct,
    cautious={"bias": "bootstrap"},
    batched=batched,
    unit_rows=least_squares_rows,
    hold=hold_averages,
    implies=implies,
    vcov="pesaran",
    tests=("wald", "cd"),
    tables=preparation.TABLES,
)
