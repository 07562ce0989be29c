"""Removes the additive effects and the observed factors from a model's variables."""

from collections.abc import Sequence

import numpy as np

from defactor.artifact import Artifact, Fields, annotate, extended, fields_of, values_of
from defactor.errors import DefactorError, listing
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import require_identified
from defactor.model.sample import cut_to_sample, filled, masked
from defactor.model.terms import Terms
from defactor.model.weights import by_observation, root_weights
from defactor.numerics.identities import is_common
from defactor.numerics.projection import (
    has_unit_effects,
    orthonormal,
    remove_effects,
    remove_weighted_effects,
    unit_basis,
)
from defactor.numerics.regression import ANNIHILATED, cross, independent_columns, squares
from defactor.typedefs import Array, Effects

REMOVED = {
    "twoway": "the unit and time effects",
    "unit": "the unit effects",
    "time": "the time effects",
    "mean": "the grand mean",
    "none": "",
}


def pass_through(design: Artifact, reason: str) -> Artifact:
    """Return the sample without demeaning it, for a method that needs the raw data.

    `reason` completes the note that tells the user so.
    """
    data = cut_to_sample(design)
    if (terms := Terms.of(data)).optional.any():  # each unit has a constant of its own
        raw, common = filled(data, "x"), values_of(data, "observed").T
        left = remove_effects(raw, values_of(data, "sample"), "unit", common)
        kept, dropped = _identified_levels(
            terms, left, squares(raw).sum(axis=1), "the unit effects"
        )
        data = annotate(data.isel(term=kept), warnings=dropped)
    # Sums depend on the layout in memory, and a stored artifact comes back contiguous.
    packed: Fields = {
        n: (d, np.ascontiguousarray(v), description)
        for n, (d, v, description) in fields_of(data, "yx").items()
    }
    data = extended(data, **packed)
    data.attrs["effects"] = "none"
    return annotate(data, notes=[f"The data were not demeaned: {reason}."])


def remove_from(
    data: Artifact, effects: Effects, names: Sequence[str], *, period_means_first: bool = False
) -> Artifact:
    """Replace the named variables by their residuals on the effects and the observed factors.

    It drops the levels of a category that the effects absorb, and refuses any other term that they
    absorb or leave collinear. `period_means_first` subtracts each period's plain mean, as some
    tools do, instead of fitting the time effects jointly.
    """
    sample, common = values_of(data, "sample"), values_of(data, "observed").T
    require_distinct_factors(data, unit_basis(effects, common))
    parts = filter(None, [REMOVED[effects], "the observed factors" if common.size else ""])
    removed = " and ".join(parts)
    fields, terms = fields_of(data, names), Terms.of(data)
    kept = np.ones(len(terms.names), dtype=bool)
    warnings: list[WarningMessage] = []
    for name in names:
        raw = filled(data, name).reshape(-1, *sample.shape)
        if period_means_first:
            left = less_effects(data, raw, "time", common[:, :0])
            left = less_effects(data, left, "unit" if effects == "twoway" else "none", common)
        else:
            left = less_effects(data, raw, effects, common)
        before = squares(raw).sum(axis=1)
        # The first unit usually shows that a series has not vanished, without a pass over all.
        vanished = squares(left[:, 0]) <= ANNIHILATED * before
        if vanished.any():
            vanished = squares(left).sum(axis=1) <= ANNIHILATED * before
        if name == "x" and terms.optional.any():
            kept, warnings = _identified_levels(terms, left, before, removed or "the other terms")
            vanished &= kept
        if name in ("y", "x") and vanished.any():
            term = data.attrs["outcome"] if name == "y" else values_of(data, "term")[vanished][0]
            raise _absorbed(term, masked(raw[vanished][0], sample), removed, outcome=name == "y")
        if vanished.any():
            left = np.where(vanished[:, None, None], 0.0, left)
        if name == "x":
            gram, when = cross(left, left)[np.ix_(kept, kept)], f"once {removed} are removed"
            require_identified(gram, values_of(data, "term")[kept], when if removed else "")
        dims, values, description = fields[name]
        fields[name] = (
            dims,
            masked(left, sample).reshape(values.shape),
            f"{description}, demeaned",
        )
    data = extended(data, **fields)
    data = data if kept.all() else data.isel(term=kept)
    data.attrs["effects"] = effects
    lone = (sample.sum(axis=1) == 1) & has_unit_effects(effects)
    units = values_of(data, "unit")[lone]
    note = f"The unit effect absorbs the single observation of {listing(units)}."
    return annotate(data, warnings=warnings, notes=[note] if lone.any() else [])


def less_effects(data: Artifact, stack: Array, effects: Effects, common: Array) -> Array:
    """Return the residuals of a (series, unit, time) stack on the effects and the `common` series.

    The regression runs on the sample of `data`, under its weights if it has any.
    """
    sample, root = values_of(data, "sample"), root_weights(data)
    if root is None or not (by_observation(data) or effects in ("twoway", "time", "mean")):
        return remove_effects(stack, sample, effects, common)
    return remove_weighted_effects(stack, root * sample, effects, common)


def _identified_levels(
    terms: Terms, left: Array, before: Array, by: str
) -> tuple[Array, list[WarningMessage]]:
    """Return which terms to keep, and warnings about the others.

    It drops the optional terms that the effects absorb, and the levels that other terms span.
    """
    order = np.argsort(terms.is_level, kind="stable")
    gram = cross(left, left)
    absorbed = np.diag(gram) <= ANNIHILATED * before
    gram = np.where(absorbed | absorbed[:, None], 0.0, gram)
    kept = np.ones(len(gram), dtype=bool)
    kept[order] = independent_columns(gram[np.ix_(order, order)])
    kept |= ~(terms.is_level | (terms.implied & absorbed))
    if not kept.any():
        raise DefactorError(
            f"{listing(terms.names, 4)} is absorbed by {by}, which leaves no term. Add a term "
            "that varies over units and time, or change `effects`."
        )
    warnings = [
        WarningMessage(
            "dropped_terms",
            Rank.OTHER,
            f"Dropped {listing(terms.names[gone], 30)}: {reason}",
            terms.names[gone],
        )
        for gone, reason in (
            (~kept & absorbed, f"empty, or absorbed by {by}."),
            (
                ~kept & ~absorbed,
                f"collinear with the other terms, given {by}. It joins the reference, "
                "so read the other levels against both.",
            ),
        )
        if gone.any()
    ]
    return kept, warnings


def _absorbed(term: str, values: Array, removed: str, *, outcome: bool) -> DefactorError:
    """Return the error for an outcome or a term of which nothing is left."""
    fate = f"is absorbed by {removed}" if removed else "is zero in every cell"
    remedy = (
        f"{'Check the data' if outcome else 'Remove it from the formula'}, or change `effects`."
    )
    if not outcome and not is_common(values.T):  # it varies over time
        remedy = (
            "Remove it from the formula: those control for it already. It moves alike in all "
            "units, so without them its slope would rest on the periods alone, which errors "
            "clustered by unit overlook."
        )
    return DefactorError(f"'{term}' {fate}. {remedy}")


def require_distinct_factors(data: Artifact, basis: Array) -> None:
    """Refuse observed factors that are collinear with one another or with the constant."""
    if orthonormal(basis).shape[1] < basis.shape[1]:
        raise DefactorError(
            f"The observed factors ({listing(values_of(data, 'observed_factor'))}) are collinear "
            "with one another or with the unit effects. Remove one."
        )
