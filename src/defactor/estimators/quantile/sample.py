"""The sample of a quantile regression, and the options that need it to be balanced."""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import require_balanced
from defactor.model.sample import Sample, cut_to_sample, filled, locate
from defactor.numerics.quantile.problem import Method
from defactor.numerics.quantile.resampling import QuantileData
from defactor.typedefs import Array

FEWEST_UNITS = 4


def require_balanced_for(option: str, data: Artifact) -> None:
    """Refuse, in an unbalanced panel, an option that is there to replicate Chen (2021)."""
    why = "It serves to replicate the paper, which has only balanced panels."
    require_balanced(Sample.of(data), f"`{option}`", why)


def long_enough(data: Artifact, width: int) -> tuple[Artifact, list[WarningMessage]]:
    """Drop an unbalanced panel's units that are too short for `width` loadings, with a warning.

    A unit needs a spare observation in each half of the jackknife. The rule holds without the
    jackknife too, so that `bias` does not change the sample.
    """
    sample, least = values_of(data, "sample"), 2 * (width + 1)
    short = sample.sum(axis=1) < least
    if sample.all() or not short.any():
        return data, []
    needs = f"{least} observations for its {counted(width, 'loading')}"
    if (~short).sum() < FEWEST_UNITS:
        raise DefactorError(
            f"Only {(~short).sum()} of {len(short):,} units can be fitted, and quantile regression "
            f"needs {FEWEST_UNITS}. In an unbalanced panel each needs {needs}. Lower `factors`, or "
            "use a longer panel."
        )
    warning = WarningMessage(
        "dropped_units",
        Rank.OTHER,
        f"Dropped {counted(short.sum(), 'unit')} that cannot be fitted, since each needs {needs}: "
        f"{listing(values_of(data, 'unit')[short], 30)}.",
    )
    kept = cut_to_sample(data, sample & ~short[:, None])
    return kept, [warning]


def usable_data(demeaned: Artifact, counts: Artifact) -> tuple[Artifact, list[WarningMessage]]:
    """Return the data of the units that are long enough for the factors that were counted."""
    return long_enough(demeaned, counts.sizes["known_factor"] + int(values_of(counts, "n_factors")))


def arrays_of(
    data: Artifact, known: Array, method: Method, means: Array | None = None
) -> QuantileData:
    """Return the arrays that the kernels take. `means` are any completed averages at hand."""
    sample = values_of(data, "sample")
    observed = None if sample.all() else sample
    return QuantileData(filled(data, "y"), filled(data, "x"), known, method, observed, means)


def sample_of(data: Artifact, counts: Artifact, loss: str, *bandwidths: float) -> QuantileData:
    """Return the arrays and settings of the `usable_data`.

    `bandwidths` are the residual scale and the kernel's constant, once they are known.
    """
    whiten, n_factors = bool(values_of(counts, "whitened")), int(values_of(counts, "n_factors"))
    scale, constant = bandwidths or (np.nan, np.nan)
    mean_periods = int(values_of(data, "sample").sum()) / data.sizes["unit"]
    periods = locate(values_of(data, "time"), values_of(counts, "time"))
    method = Method(whiten, n_factors, loss, scale, constant, mean_periods)
    means = values_of(counts, "completed_means")[periods] if "completed_means" in counts else None
    return arrays_of(data, values_of(counts, "known_factors")[periods], method, means)
