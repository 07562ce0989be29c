"""The mean of the units' own least-squares slopes (Pesaran and Smith 1995)."""

import numpy as np
import xarray as xr

from defactor.families import citations
from defactor.families.mean_group import average, unit_estimate, unit_needs
from defactor.model.checks import warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import filled, on_sample
from defactor.numerics.projection import has_unit_effects
from defactor.numerics.regression import squares, unit_least_squares


def estimate(design: xr.Dataset, demeaned: xr.Dataset) -> xr.Dataset:
    y, x = filled(demeaned, "y"), filled(demeaned, "x")
    removed = has_unit_effects(demeaned.attrs["effects"]) + demeaned.sizes["observed_factor"]
    spare = demeaned["sample"].values.sum(axis=1) - removed
    slopes = unit_least_squares(y, x, squares(on_sample(design, demeaned, "x")), spare)[0]
    dropped = warn_of_dropped(demeaned, ~np.isnan(slopes[:, 0]), unit_needs(len(x) + removed))
    return unit_estimate(demeaned, slopes, y, x, dropped)


ESTIMATOR = Estimator(
    title="Mean group",
    references=(citations.PESARAN_SMITH,),
    traits=Traits("by unit", "nothing", hands_over=("spread",)),
    estimate=estimate,
    correct=average,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"factors": 0, "bias": "none"},
)
