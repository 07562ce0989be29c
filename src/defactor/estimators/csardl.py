"""The cross-sectionally augmented ARDL (Chudik et al. 2016), fitted in error-correction form."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, annotate, extended, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.scores import Corrected, equal_shares
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.cce import long_run
from defactor.methods.cce.averages import hold_averages
from defactor.methods.cce.fit import (
    Pooling,
    correct_cce,
    fit_cce,
    implied_by_pooling,
    with_bootstrap,
)
from defactor.methods.cce.long_run import (
    adjustment_messages,
    long_run_rows,
    n_long_run,
    pooled_parts,
)
from defactor.methods.cce.projection import project
from defactor.methods.lag_bootstrap import level_form
from defactor.methods.mean_group import UnitMean, combined_scores, mean_of, stored_combination
from defactor.methods.unit_rows import error_correction_rows
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import on_units
from defactor.typedefs import Array


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    *,
    pooled: list[str] | None = None,
    unit_mean: UnitMean = "plain",
    own_slopes: bool = True,
    bootstrapped: bool = False,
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
    if bootstrapped:  # these messages are about the mean of the units' uncorrected ratios
        warnings, notes = [], []
    elif unit_mean == "plain":
        warnings += _warn_of_outliers(units, values_of(result, "term")[:k], own[:, :k])
    weights = stored_combination(result)[1] * own[:, k]
    ratio = np.append(weights @ own[:, :k] / weights.sum(), np.full(own.shape[1] - k, np.nan))
    description = "-mean(beta) / mean(phi): the long-run effects at the mean slopes"
    result = extended(result, ratio_of_means=("term", ratio, description))
    return annotate(result, warnings=warnings, notes=notes)


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["none", "bootstrap"] = "none",
) -> Corrected:
    """Return the estimates and their scores.

    The bootstrap corrects the means of the regressions' own slopes, and the rows follow from those.
    """
    plain = correct_cce(demeaned, counts, estimate)
    if bias == "none":
        return plain
    sample, data = plain.scores.sample, on_units(demeaned, plain.scores.sample.units)
    shares = equal_shares(len(sample.units))
    mean = mean_of(project(data, counts, sample.mask).own, shares, "plain", values_of(data, "term"))
    plain = replace(plain, slopes=mean.slopes, scores=combined_scores(mean, shares, sample))
    simulate = with_bootstrap(plain, demeaned, counts, estimate).simulate
    assert simulate is not None
    return replace(plain, simulate=lambda draws, seed: _as_rows(simulate(draws, seed), demeaned))


def _as_rows(final: Corrected, demeaned: Artifact) -> Corrected:
    """Turn corrected mean slopes into the long-run effects, the adjustment and the short run."""
    k, root = n_long_run(demeaned), level_form(demeaned).largest_root(final.slopes)
    rows, derivatives = long_run_rows(final.slopes, k)
    empty = (np.arange(len(rows)) < k) & (root >= 1 or np.isnan(rows).any())
    warning = WarningMessage(
        "no_long_run",
        Rank.BIAS,
        f"The corrected dynamics are unstable (largest root {root:.3f}, not below 1), so there is "
        "no long run and those rows are empty. Model the differences instead.",
        values_of(demeaned, "term")[empty],
    )
    note = (
        "Under `bias: bootstrap` the long-run effects are -mean(beta) / mean(phi) at the corrected "
        "means, which weights the units by their speed of adjustment. The uncorrected column is "
        "the mean of the units' own ratios, and the table of their own slopes is uncorrected too. "
        "The adjustment's p-value is no test of cointegration."
    )
    return replace(
        final,
        slopes=rows,
        details=annotate(final.details, warnings=[warning] if empty.any() else [], notes=[note]),
        transform=np.nan_to_num(derivatives) @ final.transform,
        undefined=empty,
    )


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse the jackknife with its reason, and flag whether each unit needs its own slopes."""
    if given.get("bias") == "jackknife":
        raise DefactorError(
            "`bias: jackknife` is not defined for the estimator csardl: half a panel often has an "
            "adjustment near 0, and so wild long-run effects. Use `bias: bootstrap`, or csdl.",
            option="bias",
        )
    return implied_by_pooling(given) | {"bootstrapped": given.get("bias") == "bootstrap"}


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
    defaults={"effects": "unit", "factors": 0},
)
