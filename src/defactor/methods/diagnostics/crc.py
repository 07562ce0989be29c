"""What the two tests for correlated random coefficients (Cui et al. 2019) share.

Both ask whether the units' slopes move with the moments of their regressors.
"""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, values_of
from defactor.errors import NotApplicableError, listing
from defactor.messages import Rank, WarningMessage
from defactor.model.diagnostic import (
    Interpretation,
    Need,
    Outcome,
    Row,
    Runnable,
    require_noise,
    require_plain,
)
from defactor.model.estimator import Traits
from defactor.model.sample import on_sample, places
from defactor.numerics.projection import Annihilator, orthonormal, pieces, remove_common, unit_basis
from defactor.numerics.regression import full_rank, solve, squares
from defactor.typedefs import Array

NULL = "the unit slopes are uncorrelated with the regressors"


NEEDS = (
    Need(
        lambda traits: "grams" in traits.provides and not traits.instruments,
        "The CRC tests are defined for fe, bai and pc only.",
    ),
)
CONCERN = "finds slopes that move with the regressors, so the pooled slope may not be their mean"
INTERPRETATION = Interpretation(
    "finds that the unit slopes move with the regressors, so the pooled slope may not be the mean "
    "slope. Compare a mean-group estimator, if the units are long enough for one.",
    "does not find that the unit slopes move with the regressors. That does not show that they are "
    "equal; the clustered errors allow them to differ.",
)


def moment_terms(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    order: int,
    moments: str,
    per_regressor: bool,
) -> tuple[Array, list[WarningMessage]]:
    """Return Xi_i (unit, k, df), each unit's centred moments of the regressors, and any warnings.

    The moments are those of the regressors before demeaning, up to the power `order`. A moment that
    is the same in every unit is dropped.
    """
    require_noise(corrected)
    require_plain(design, corrected, "The CRC test")
    x, sample = on_sample(design, estimate, "x"), values_of(estimate, "sample")
    if order * (len(x) if per_regressor else 1) + len(x) >= x.shape[1]:
        raise NotApplicableError(f"There are too few units for a CRC test of order {order}.")
    if moments == "defactored" and traits.removes == "factors":
        x = _defactored(x, demeaned, estimate)
    sizes = squares(x).mean(axis=1) / x.shape[2]
    scales = np.sqrt(sizes if per_regressor else np.full(len(x), sizes.mean()))
    columns = []
    for means, absolute in zip(*_unit_moments(x, sample, scales, order), strict=True):
        centred = means - means.mean(axis=0)
        # Demeaned input leaves only rounding in the first moment.
        centred *= np.abs(centred).max(axis=0) > 1e-9 * absolute.mean(axis=0)
        columns.append(centred[:, :, None] * (np.eye(len(x)) if per_regressor else 1.0))
    terms = np.concatenate(columns, axis=2)
    varies = terms.any(axis=(0, 1))
    if not varies.any():
        raise NotApplicableError(
            "The regressors' moments are the same in every unit. Raise `crc_order`."
        )
    text = (
        f"The CRC test drops {(~varies).sum()} of its {terms.shape[2]} terms, which are the "
        "same in every unit, as when the input is already demeaned, and as many degrees of freedom."
    )
    warning = WarningMessage("crc_terms_dropped", Rank.OTHER, text)
    return terms[:, :, varies], [] if varies.all() else [warning]


def _defactored(x: Array, demeaned: Artifact, estimate: Artifact) -> Array:
    """Subtract from x what the factors explain in each unit, beyond its own effects."""
    factors, sample = values_of(estimate, "factors"), values_of(estimate, "sample")
    if sample.all() or not factors.shape[1]:
        return remove_common(x, orthonormal(factors))
    observed = values_of(demeaned, "observed").T[places(demeaned, estimate)[1]]
    known = unit_basis(demeaned.attrs["effects"], observed)
    both = np.column_stack([known, factors])
    return x - Annihilator(sample, known)(x) + Annihilator(sample, both)(x)


def _unit_moments(x: Array, sample: Array, scales: Array, order: int) -> tuple[Array, Array]:
    """Return each unit's means of the powers of x / scales, and of their absolute values.

    Both are (power, unit, term), and are taken over the unit's own periods.
    """
    means, absolute = np.empty((2, order, x.shape[1], len(x)))
    for units in pieces(x.swapaxes(0, 1)):
        scaled = x[:, units] / scales[:, None, None]
        power = np.ones_like(scaled)
        for j in range(order):
            power *= scaled
            means[j, units], absolute[j, units] = power.mean(axis=2).T, np.abs(power).mean(axis=2).T
    shares = sample.mean(axis=1)[:, None]
    return means / shares, absolute / shares


def conclude(
    row: Row,
    corrected: Artifact,
    warnings: list[WarningMessage],
    runnable: Runnable,
    level: float,
    caveat: str = "",
) -> Outcome:
    """Return the outcome. After a rejection it has a warning and the mean of the unit slopes."""
    grams, note = values_of(corrected, "unit_gram"), caveat
    fields: Fields = {}
    if full_rank(grams).all():
        offsets = solve(grams, values_of(corrected, "unit_score_final"))
        slopes = values_of(corrected, "estimate") + offsets.mean(axis=0)
        fields["mean_group_slopes"] = ("term", slopes, "mean unit slopes after the same projection")
    if row.p_value <= 1 - level:
        note = f"The pooled slope need not estimate the mean slope. {note}".strip()
        if fields:
            note += f" Mean of the unit slopes: {listing(f'{slope:.4g}' for slope in slopes)}."
        others = " or ".join(runnable("mg", "ccemg"))
        advice = f" Compare a mean-group estimator ({others})." if others else ""
        text = "A CRC test rejects, so the pooled slope need not estimate the mean slope."
        warnings = [*warnings, WarningMessage("crc_rejects", Rank.OTHER, text + advice)]
    return Outcome([replace(row, note=note)], make_artifact(corrected, warnings=warnings, **fields))
