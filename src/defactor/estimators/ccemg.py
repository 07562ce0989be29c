"""The common correlated effects mean group.

It is static (Pesaran 2006) or dynamic (Chudik and Pesaran 2015). Its half-panel jackknife is that
of Norkute et al. (2021), equations 38 and 40.
"""

import re
from typing import Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.formula.names import find_term, match_term
from defactor.inference.scores import Corrected
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit
from defactor.methods.cce import preparation
from defactor.methods.cce.averages import hold_averages
from defactor.methods.cce.batched import fit_batch
from defactor.methods.cce.fit import (
    Pooling,
    correct_cce,
    fit_cce,
    implied_by_pooling,
    with_bootstrap,
)
from defactor.methods.mean_group import UnitMean
from defactor.methods.unit_rows import least_squares_rows
from defactor.model.estimator import Estimator, Traits


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    *,
    pooled: list[str] | None = None,
    unit_mean: UnitMean = "plain",
    own_slopes: bool = True,
) -> Artifact:
    """Return the mean of the units' slopes, with one slope for all units for the `pooled` terms."""
    names = values_of(demeaned, "term").tolist()
    chosen = np.isin(range(len(names)), [j for term in pooled or [] for j in _rows(term, names)])
    return fit_cce(demeaned, counts, Pooling(chosen, own_slopes or not chosen.any(), unit_mean))


def _rows(written: str, names: list[str]) -> list[int]:
    """Return the positions of a term that `pooled` lists. A category stands for all its levels."""
    blank = (re.sub(r"\[.*\]$", "[]", name) for name in names)
    levels = [j for j, name in enumerate(blank) if match_term(f"{written}[]", [name]) is not None]
    return levels or [find_term(written, names, "pooled")]


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    bias: Literal["none", "jackknife", "recursive", "bootstrap"] = "none",
) -> Corrected:
    """Return the final slopes and their scores."""
    final = correct_cce(demeaned, counts, estimate, bias)
    return with_bootstrap(final, demeaned, counts, estimate) if bias == "bootstrap" else final


def batched(
    batch: Batch,
    demeaned: Artifact,
    counts: Artifact,
    *,
    py: Literal[0] | None = None,
) -> BatchFit:
    """Fit a batch of simulated outcomes."""
    return fit_batch(batch, demeaned, counts, pooled=False)


ESTIMATOR = Estimator(
    title="Common correlated effects mean group",
    references=(citations.PESARAN, citations.CHUDIK_PESARAN),
    traits=Traits(
        "by unit",
        "averages",
        dynamics=True,
        weights="unit",
        provides=("units", "mean_group_scores", "refits"),
    ),
    design=preparation.design,
    demean=preparation.keep_raw,
    factors=preparation.proxies,
    estimate=estimate,
    correct=correct,
    cautious={"bias": "bootstrap"},
    batched=batched,
    unit_rows=least_squares_rows,
    hold=hold_averages,
    implies=lambda given: preparation.implied(given) | implied_by_pooling(given),
    vcov="pesaran",
    tests=("wald", "cd"),
    tables=preparation.TABLES,
    defaults={"effects": "unit"},
)
