"""The augmented mean group (Eberhardt and Teal 2010): a mean group with one common process."""

import numpy as np

from defactor.artifact import Artifact, Fields, extended, fields_of, make_artifact, text, values_of
from defactor.errors import DefactorError
from defactor.methods.cce.fit import Pooling, fit_cce
from defactor.methods.cce.projection import with_zero_slopes
from defactor.methods.mean_group import Constant, UnitMean, average, implied_by_unit_mean
from defactor.methods.unit_rows import least_squares_rows
from defactor.model.checks import require_identified
from defactor.model.effects import pass_through
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample, masked
from defactor.numerics.regression import cross, solve, squares
from defactor.typedefs import Array

COMMON = "common"


def with_process(
    design: Artifact, *, impose: bool = False, constant: Constant = "drop"
) -> Artifact:
    """Return the raw data with the common process as a last term.

    Under `impose` the process is subtracted from the outcome instead.
    """
    data = pass_through(design, "each unit's regression has its own constant")
    data = with_zero_slopes(data, constant)
    process, names = _process(data), values_of(data, "term")
    grid = masked(np.broadcast_to(process, values_of(data, "y").shape), values_of(data, "sample"))
    if impose:
        data = extended(
            data, y=("unit time", values_of(data, "y") - grid, "the outcome less the process")
        )
    elif COMMON in names:
        raise DefactorError(f"The row '{COMMON}' is that of the common process. Rename the term.")
    else:
        entries: Fields = {"x": grid, "lag_of": COMMON, "copy_of": ""}
        fields: Fields = {
            name: (
                dims,
                _with_entry(values, dims.split().index("term"), entries.get(name, 0)),
                description,
            )
            for name, (dims, values, description) in fields_of(data, data.data_vars).items()
            if "term" in dims.split()
        }
        terms = ("term", text([*names, COMMON]), "regressor")
        data = extended(data, coords={"term": terms}, **fields)
        data.attrs["process"] = COMMON
    return extended(data, common_process=("time", process, "the common process, 0 at the start"))


def _with_entry(values: Array, axis: int, entry: Array | str | int) -> Array:
    """Append one entry along an axis."""
    shape = (*values.shape[:axis], 1, *values.shape[axis + 1 :])
    last = np.full(shape, entry, None if isinstance(entry, str) else values.dtype)
    return np.concatenate([values, last], axis)


def process(demeaned: Artifact) -> Artifact:
    """Return a counts artifact without averages, since the process stands in for the factors."""
    return make_artifact(
        demeaned,
        coords={"average": ("average", text([]), "the term that is averaged")},
        notes=[
            "AMG assumes one common process, and its errors ignore that this is estimated. It is "
            "biased if the regressors' loadings move with the outcome's, so compare ccemg."
        ],
        n_factors=("", 0, "the number of latent factors: the common process stands in for them"),
        averages=("average time", np.empty((0, demeaned.sizes["time"])), "there are none"),
        average_scale=("average", np.empty(0), "there are none"),
        **fields_of(demeaned, ["common_process"]),
    )


def estimate(demeaned: Artifact, counts: Artifact, *, unit_mean: UnitMean = "plain") -> Artifact:
    """Return the mean of the units' regressions on the terms and the common process."""
    free = np.zeros(demeaned.sizes["term"], dtype=bool)
    return fit_cce(demeaned, counts, Pooling(free, unit_mean=unit_mean))


def _process(data: Artifact) -> Array:
    """Return the running sum of the time effects in a pooled regression of differences."""
    sample = Sample.of(data)
    linked = sample.mask[:, 1:] & sample.mask[:, :-1] & (np.diff(sample.period) == 1)
    if (broken := ~linked.any(axis=0)).any():
        t = broken.argmax()
        raise DefactorError(
            f"No unit links {sample.times[t]} to {sample.times[t + 1]} by consecutive periods, so "
            "the common process cannot be carried across. Keep one side with `periods`."
        )
    stack = np.concatenate([values_of(data, "y")[None], values_of(data, "x")])
    changes = np.where(linked, np.diff(stack), 0.0)
    means = changes.sum(axis=1) / linked.sum(axis=0)
    left = (changes - means[:, None]) * linked
    gram, before = cross(left, left), squares(changes).sum(axis=1)
    require_identified(
        gram[1:, 1:], values_of(data, "term"), "in differences with time effects", 1e-8 * before[1:]
    )
    return np.append(0.0, np.cumsum(means[0] - solve(gram[1:, 1:], gram[1:, 0]) @ means[1:]))


ESTIMATOR = Estimator(
    title="Augmented mean group",
    references=(
        "Eberhardt, M. and Teal, F. (2010). Productivity analysis in global manufacturing "
        "production. Economics Series Working Paper 515, University of Oxford.",
    ),
    traits=Traits(
        "by unit", "a common process", weights="unit", provides=("mean_group_scores", "refits")
    ),
    demean=with_process,
    factors=process,
    estimate=estimate,
    correct=average,
    unit_rows=least_squares_rows,
    implies=implied_by_unit_mean,
    vcov="pesaran",
    tests=("wald", "cd"),
    defaults={"effects": "unit", "factors": 0, "bias": "none"},
)
