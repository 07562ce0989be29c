"""Fast refits without each group of units, for `vcov: jackknife` after bai, qmle and pc."""

from collections.abc import Sequence

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.inference.jackknife import LeftOut
from defactor.methods.ife.stack import stack_of, stack_problem, stored_fit
from defactor.methods.ife.unbalanced import (
    known_series,
    scaled_series,
    stored_state,
    unbalanced_problem,
    usable_sample,
)
from defactor.numerics.ife.balanced.leave_out import principal_slopes, slope_changes
from defactor.numerics.ife.unbalanced.leave_out import Refits
from defactor.numerics.regression import combine, generalised_inverse
from defactor.typedefs import Array


def least_squares(
    demeaned: Artifact, estimate: Artifact, groups: Sequence[Array]
) -> LeftOut | None:
    """Return the changes in Bai's slopes, or None if the stages must be rerun instead."""
    if (data := _fitted_data(demeaned, estimate)) is None:
        return None
    slopes, count = values_of(estimate, "uncorrected"), estimate.sizes["factor"]
    if values_of(data, "sample").all():
        y, x = scaled_series(data)
        found = slope_changes(y - combine(slopes, x), x, known_series(data)[1], count, groups)
        return LeftOut(np.array([slopes * np.nan if each is None else each for each in found]))
    model = unbalanced_problem(data).model
    refits = Refits(model, stored_state(model, data, estimate), _kept(data, groups))
    parameters, settled = refits.solve()
    return LeftOut(parameters[:, : len(slopes)] - slopes, int((~settled).sum()))


def principal(demeaned: Artifact, estimate: Artifact, groups: Sequence[Array]) -> LeftOut | None:
    """Return the changes in the pc slopes, or None if the stages must be rerun instead."""
    if (data := _fitted_data(demeaned, estimate)) is None:
        return None
    stack, slopes = stack_of(data), values_of(estimate, "uncorrected")
    if values_of(data, "sample").all():
        found = principal_slopes(stack, estimate.sizes["factor"], groups, known_series(data)[1])
        return LeftOut(found - slopes)
    problem, kept = stack_problem(data, stack), np.tile(_kept(data, groups), len(stack))
    refits = Refits(problem.problem.model, problem.state_of(stored_fit(estimate)), kept)
    parameters, settled = refits.solve()
    products = np.empty((len(groups), len(stack), len(stack)))
    for part, residuals, _ in refits.residuals(parameters):
        series = (residuals * kept[part, :, None]).reshape(len(residuals), len(stack), -1)
        products[part] = series @ series.swapaxes(1, 2)
    found = generalised_inverse(products[:, 1:, 1:])[0] @ products[:, 1:, :1]
    return LeftOut(found[:, :, 0] - slopes, int((~settled).sum()))


def _fitted_data(demeaned: Artifact, estimate: Artifact) -> Artifact | None:
    """Return the data of the fit, unless it has no factor or a grand mean that a refit moves."""
    if not estimate.sizes["factor"] or demeaned.attrs["effects"] == "mean":
        return None
    return usable_sample(demeaned, estimate.sizes["factor"])[0]


def _kept(data: Artifact, groups: Sequence[Array]) -> Array:
    """Return which units stay in each refit, as (refit, unit)."""
    kept = np.ones((len(groups), data.sizes["unit"]), dtype=bool)
    for row, units in zip(kept, groups, strict=True):
        row[units] = False
    return kept
