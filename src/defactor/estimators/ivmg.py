"""The mean group of defactored IV estimates (Norkute et al. 2021, equations 27, 31 and 35)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, extended, values_of
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.iv.first_stage import two_stage_errors, unit_first_stage
from defactor.methods.iv.instrument_factors import (
    JOINT,
    FactorCounter,
    block_factors,
    held_instrument_counts,
    instrument_factors,
    unit_moments,
)
from defactor.methods.iv.instruments import TABLES, Groups, demean, design
from defactor.methods.mean_group import (
    Constant,
    average,
    mean_estimate,
    unit_needs,
    varies_in_unit,
    zero_slopes,
)
from defactor.methods.unit_rows import stored_rows
from defactor.model.checks import warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import filled
from defactor.numerics.iv.gmm import gain_under
from defactor.numerics.regression import generalised_root, squares
from defactor.typedefs import Array, SpectralCriterion


def count(
    demeaned: Artifact,
    *,
    factors: int | SpectralCriterion = 0,
    regressor_factors: int | SpectralCriterion = "er",
    max_factors: int = 4,
    instruments: Groups = None,
    std: bool = False,
    doubledefact: bool = True,
    zero_factors: bool = False,
    gap_factors: Literal["pairwise", "em", "least_squares"] = "pairwise",
) -> Artifact:
    """Return the instruments' factors. No factor is removed from the error."""
    counter = FactorCounter(demeaned, zero_factors, gap_factors)
    found = instrument_factors(
        counter, instruments, regressor_factors, max_factors, std, doubledefact
    )
    if factors != 0:
        counter.warnings.append(
            WarningMessage(
                "option_without_effect",
                Rank.OTHER,
                "`factors` has no effect on ivmg, which removes factors from the instruments only. "
                "Their number is `regressor_factors`.",
            )
        )
    result = extended(
        found, n_factors=("", 0, "the number of factors in the error: none is fitted")
    )
    return counter.annotated(result)


def estimate(
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    *,
    constant: Constant = "drop",
) -> Artifact:
    """Return the mean of the units' own two-stage least-squares slopes."""
    y, x, sample = filled(demeaned, "y"), filled(demeaned, "x"), values_of(demeaned, "sample")
    joint = block_factors(counts, JOINT)
    sums = unit_moments(demeaned, counts, joint, y)
    grams, n_instruments = sums.zz, sums.zz.shape[1]
    live, varies = _varies(np.diagonal(grams, axis1=1, axis2=2)), _varies(squares(x).T)
    varies &= varies_in_unit(design, demeaned)
    grams = grams * live[:, :, None] * live[:, None, :]
    moments = sums.zx * live[:, :, None] * varies[:, None, :]
    roots = generalised_root(grams)
    weights, rank = gain_under(moments, roots[0])
    slopes = np.einsum("ikl,il->ik", weights, sums.zy[:, :, 0])

    rows = n_instruments + joint.shape[1] + 1
    needed = varies.sum(axis=1) if constant == "zero" else len(x)
    usable = (sample.sum(axis=1) > rows) & (rank == needed) & (rank > 0)
    slopes[~usable] = np.nan
    warnings = warn_of_dropped(demeaned, usable, f"{unit_needs(rows)}, and enough instruments")
    zeros, zeroed = zero_slopes(demeaned, usable[:, None] & ~varies)
    warnings += zeroed
    if n_instruments - len(x) < 2:
        warnings.append(
            WarningMessage(
                "heavy_tailed_slopes",
                Rank.BIAS,
                "With fewer than two spare instruments the unit slopes have heavy tails, and their "
                "mean is unreliable. Compare their median, or raise `instrument_lags`.",
            )
        )
    spare = sample.sum(axis=1) - joint.shape[1] - 1
    whole = usable & varies.all(axis=1)
    fields, weak = unit_first_stage(demeaned, roots, moments, sums.xx, spare, whole)
    errors = two_stage_errors(
        y, x, slopes, weights @ grams @ weights.swapaxes(1, 2), spare + joint.shape[1]
    )
    warnings += weak
    return mean_estimate(demeaned, slopes, (y, x), warnings, **fields, **errors, **zeros)


def _varies(sums: Array) -> Array:
    """Return which columns are not zero in each unit, from (unit, column) sums of squares."""
    return sums > 1e-20 * sums.mean(axis=0)


ESTIMATOR = Estimator(
    title="Defactored IV mean group",
    references=(citations.NORKUTE,),
    traits=Traits(
        "by unit",
        "nothing",
        instruments=True,
        dynamics=True,
        scale_free=False,
        provides=("mean_group_scores", "refits"),
    ),
    design=design,
    demean=demean,
    factors=count,
    estimate=estimate,
    correct=average,
    unit_rows=stored_rows,
    hold=held_instrument_counts,
    vcov="pesaran",
    tables=TABLES,
    defaults={"bias": "none"},
    cautious={"regressor_factors": "ed+1", "gap_factors": "least_squares"},
)
