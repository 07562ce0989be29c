"""The mean of the units' own least-squares slopes (Pesaran and Smith 1995)."""

from typing import Literal

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.methods import citations
from defactor.methods.batch import Batch, BatchFit, from_unit_moments
from defactor.methods.mean_group import (
    UnitMean,
    average,
    fitted_units,
    implied_by_unit_mean,
    mean_estimate,
    unit_needs,
    varies_in_unit,
)
from defactor.methods.unit_rows import least_squares_rows
from defactor.model.checks import warn_of_dropped
from defactor.model.effects import remove_from
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import cut_to_sample, filled, on_sample
from defactor.numerics.projection import has_time_effects, has_unit_effects
from defactor.numerics.regression import squares, unit_cross, unit_least_squares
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


def estimate(design: Artifact, demeaned: Artifact, *, unit_mean: UnitMean = "plain") -> Artifact:
    """Return the mean of the units' own slopes, without the units that cannot be fitted."""
    y, x = filled(demeaned, "y"), filled(demeaned, "x")
    removed = has_unit_effects(demeaned.attrs["effects"]) + demeaned.sizes["observed_factor"]
    spare = values_of(demeaned, "sample").sum(axis=1) - removed
    slopes = unit_least_squares(y, x, squares(on_sample(design, demeaned, "x")), spare)[0]
    slopes[~varies_in_unit(design, demeaned).all(axis=1)] = np.nan
    dropped = warn_of_dropped(demeaned, fitted_units(slopes), unit_needs(len(x) + removed))
    return mean_estimate(demeaned, slopes, (y, x), dropped, unit_mean)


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
    correct=average,
    batched=batched,
    unit_rows=least_squares_rows,
    implies=implied_by_unit_mean,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"factors": 0, "bias": "none"},
)
