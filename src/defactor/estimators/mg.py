"""The mean of the units' own least-squares slopes (Pesaran and Smith 1995)."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.inference.scores import Corrected
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit, from_unit_moments
from defactor.methods.lag_bootstrap import after_effects
from defactor.methods.mean_group import (
    Constant,
    UnitMean,
    average,
    fitted_units,
    implied_by_unit_mean,
    mean_estimate,
    unit_needs,
    varies_in_unit,
    zero_slopes,
)
from defactor.methods.unit_rows import least_squares_rows
from defactor.model.checks import warn_of_dropped
from defactor.model.effects import remove_from
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import cut_to_sample, filled, on_sample
from defactor.numerics.projection import has_time_effects, has_unit_effects
from defactor.numerics.regression import (
    annihilated,
    solutions_with_zeros,
    squares,
    unit_cross,
    unit_least_squares,
    unit_scores,
)
from defactor.typedefs import Effects


def demean(
    design: Artifact,
    *,
    effects: Effects = "twoway",
    time_demeaning: Literal["exact", "raw"] = "exact",
) -> Artifact:
    """Remove the effects, and the time effects by plain period means if `time_demeaning` asks."""
    data = cut_to_sample(design)
    if time_demeaning == "exact":
        return remove_from(data, effects, ["y", "x"])
    if not has_time_effects(effects):
        raise DefactorError("`time_demeaning` needs time effects. Remove it, or change `effects`.")
    return remove_from(data, effects, ["y", "x"], period_means_first=True)


def estimate(
    design: Artifact,
    demeaned: Artifact,
    *,
    unit_mean: UnitMean = "plain",
    constant: Constant = "drop",
) -> Artifact:
    """Return the mean of the units' own slopes, without the units that cannot be fitted."""
    y, x = filled(demeaned, "y"), filled(demeaned, "x")
    removed = has_unit_effects(demeaned.attrs["effects"]) + demeaned.sizes["observed_factor"]
    spare = values_of(demeaned, "sample").sum(axis=1) - removed
    before, fixed = squares(on_sample(design, demeaned, "x")), ~varies_in_unit(design, demeaned)
    slopes, grams = unit_least_squares(y, x, before, spare)
    slopes[fixed.any(axis=1)] = np.nan
    fixed = (fixed | annihilated(grams, before)) & (constant == "zero")
    if fixed.any():
        slopes = solutions_with_zeros(grams, unit_scores(x, y), before, spare, fixed)
    fields, zeroed = zero_slopes(demeaned, fixed & fitted_units(slopes)[:, None])
    dropped = warn_of_dropped(demeaned, fitted_units(slopes), unit_needs(len(x) + removed))
    return mean_estimate(demeaned, slopes, (y, x), [*dropped, *zeroed], unit_mean, **fields)


def correct(
    demeaned: Artifact, estimate: Artifact, *, bias: Literal["none", "bootstrap"] = "none"
) -> Corrected:
    """Return the final slopes and their scores."""
    plain = average(estimate)
    return after_effects(plain, demeaned, pooled=False) if bias == "bootstrap" else plain


def implies(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse options that do not agree."""
    if given.get("bias") == "bootstrap" and has_time_effects(given.get("effects", "twoway")):
        raise DefactorError(
            "`bias: bootstrap` is not defined for mg with time effects, which do not remove a "
            "common shock when the units' dynamics differ. Set `effects: unit`, or use ccemg.",
            option="bias",
        )
    return implied_by_unit_mean(given)


def batched(batch: Batch, demeaned: Artifact, *, effects: Effects = "twoway") -> BatchFit:
    """Fit a batch of simulated outcomes."""
    x = values_of(demeaned, "x")
    sums = np.einsum("kit,bit->bik", x, batch.demeaned(demeaned))
    return from_unit_moments(unit_cross(x, x)[None], sums, pooled=False)


ESTIMATOR = Estimator(
    title="Mean group",
    references=(citations.PESARAN_SMITH,),
    traits=Traits("by unit", "nothing", weights="unit", provides=("mean_group_scores", "refits")),
    demean=demean,
    estimate=estimate,
    correct=correct,
    batched=batched,
    unit_rows=least_squares_rows,
    implies=implies,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"factors": 0},
)
