"""The cross-sectionally augmented ARDL (Chudik et al. 2016), fitted in error-correction form."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from defactor.artifact import Artifact, annotate, extended, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.scores import Corrected
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.cce import long_run
from defactor.methods.cce.averages import hold_averages
from defactor.methods.cce.fit import Pooling, correct_cce, fit_cce, implied_by_pooling
from defactor.methods.cce.long_run import (
    adjustment_messages,
    long_run_rows,
    n_long_run,
    pooled_parts,
)
from defactor.methods.mean_group import UnitMean, stored_combination
from defactor.methods.unit_rows import error_correction_rows
from defactor.model.estimator import Estimator, Traits
from defactor.typedefs import Array


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    *,
    pooled: list[str] | None = None,
    unit_mean: UnitMean = "plain",
    own_slopes: bool = True,
) -> Artifact:
    """Return the mean or pooled long-run effects, the adjustment and the short run."""
    k = n_long_run(demeaned)
    pooling = Pooling(
        pooled_parts(demeaned, pooled), own_slopes, unit_mean, partial(long_run_rows, count=k)
    )
    result = fit_cce(demeaned, counts, pooling)
    units, own = values_of(result, "unit"), values_of(result, "unit_slopes")
    if pooled:
        warnings, notes = adjustment_messages(
            units[:0], own[:0, k], values_of(result, "uncorrected")[k]
        )
        return annotate(result, warnings=warnings, notes=notes)
    warnings, notes = adjustment_messages(units, own[:, k], values_of(result, "uncorrected")[k])
    if unit_mean == "plain":
        warnings += _warn_of_outliers(units, values_of(result, "term")[:k], own[:, :k])
    weights = stored_combination(result)[1] * own[:, k]
    ratio = np.append(weights @ own[:, :k] / weights.sum(), np.full(own.shape[1] - k, np.nan))
    description = "-mean(beta) / mean(phi): the long-run effects at the mean slopes"
    result = extended(result, ratio_of_means=("term", ratio, description))
    return annotate(result, warnings=warnings, notes=notes)


def correct(demeaned: Artifact, counts: Artifact, estimate: Artifact) -> Corrected:
    """Return the estimates as they are, with their scores."""
    return correct_cce(demeaned, counts, estimate)


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse the jackknife with its reason, and flag whether each unit needs its own slopes."""
    if given.get("bias") == "jackknife":
        raise DefactorError(
            "`bias: jackknife` is not defined for the estimator csardl: half a panel often has an "
            "adjustment near 0, and so wild long-run effects. Remove it, or use csdl.",
            option="bias",
        )
    return implied_by_pooling(given)


def _warn_of_outliers(units: Array, terms: Array, effects: Array) -> list[WarningMessage]:
    """Warn if one unit holds over half of the variance of a long-run effect across units."""
    squared = (effects - effects.mean(axis=0)) ** 2
    outlying = np.flatnonzero(2 * squared.max(axis=0) > squared.sum(axis=0))
    found = [
        f"{units[squared[:, j].argmax()]} for {terms[j]} ({effects[squared[:, j].argmax(), j]:.4g})"
        for j in outlying
    ]
    warning = WarningMessage(
        "outlying_unit",
        Rank.OTHER,
        f"One unit holds over half of the spread of the long-run effects: {listing(found)}. An "
        "adjustment near 0 makes such a ratio wild, and the mean with it. Compare "
        "`unit_mean: robust`, or csdl.",
        terms[outlying],
    )
    return [warning] if found else []


ESTIMATOR = Estimator(
    title="Cross-sectionally augmented ARDL",
    label="CS-ARDL",
    references=(citations.CHUDIK_2016, citations.CHUDIK_PESARAN),
    traits=Traits(
        "by unit",
        "averages",
        long_run=True,
        weights="unit",
        provides=("units", "mean_group_scores", "refits"),
    ),
    design=long_run.ardl_design,
    demean=long_run.keep_raw,
    factors=long_run.level_averages,
    estimate=estimate,
    correct=correct,
    unit_rows=error_correction_rows,
    hold=hold_averages,
    implies=implies,
    vcov="pesaran",
    tests=("wald", "cd"),
    tables={"The units' own slopes": {"ratio_of_means": "at the mean slopes"}},
    defaults={"effects": "unit", "factors": 0, "bias": "none"},
)
