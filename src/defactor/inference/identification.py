"""Finds slopes that rest on far fewer units, or on far less data, than the sample suggests."""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import listing
from defactor.messages import Rank, WarningMessage
from defactor.model.sample import filled
from defactor.numerics.projection import has_time_effects, has_unit_effects, remove_effects
from defactor.numerics.regression import cross, generalised_inverse, inverse_root
from defactor.typedefs import Array, Effects

FEWEST_UNITS = 8
# A term counts as common to all units if less than this share of its variation is not.
COMMON = 0.01


def identifying_units(
    variation: Array, terms: Array, units: Array
) -> tuple[Array, list[WarningMessage]]:
    """Return the effective number of units behind each slope, and a warning if it is small.

    The number is (sum g)^2 / sum g^2, where g_i is unit i's part of the term's variation net of the
    other terms.
    """
    own = generalised_inverse(variation.sum(axis=0))[0]
    parts = np.maximum(np.einsum("ikl,lk->ik", own @ variation, own), 0.0)
    shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
    counts = 1 / np.maximum((shares**2).sum(axis=0), 1 / len(shares))

    def described(j: int) -> str:
        heaviest = np.argsort(-shares[:, j].round(9), kind="stable")[: min(round(counts[j]), 4)]
        named = listing(f"{units[i]} {shares[i, j]:.0%}" for i in heaviest)
        return f"{terms[j]} (in effect {counts[j]:.1f}; shares of its variation: {named})"

    few = np.flatnonzero(counts < FEWEST_UNITS).tolist()
    warning = WarningMessage(
        "few_identifying_units",
        Rank.OTHER,
        f"Few units identify the slope of {listing(map(described, few), 4)}. Its standard error is "
        "then too small, and a true zero is often rejected. Do not rely on its p-value; see how it "
        "moves when `exclude_units` leaves those units out, or add units in which it varies.",
        terms[few],
    )
    return counts, [warning] if few else []


def common_terms(data: Artifact) -> Array:
    """Find the terms that move alike in all units, as a world price does, alone or combined."""
    if "part" in data and (short := values_of(data, "part") == "short_run").any():
        common = np.zeros(len(short), dtype=bool)  # a change is common only if its level is
        common[~short] = common_terms(data.isel(term=~short))
        return common
    effects, x = data.attrs["effects"], filled(data, "x")
    if has_time_effects(data.attrs.get("fitted_effects", effects)) or not len(x):
        return np.zeros(len(x), dtype=bool)
    sample, observed = values_of(data, "sample"), values_of(data, "observed").T
    # A level that all observations share is no movement.
    moving = x if has_unit_effects(effects) else remove_effects(x, sample, "mean", observed)
    whiten = inverse_root(before := cross(moving, moving))
    if sample.all() and not observed.size:  # the time effects are then the period means
        means = np.ones(len(sample)) @ moving / len(sample)
        after = before - len(sample) * cross(means, means)
    else:
        with_time: Effects = "twoway" if has_unit_effects(effects) else "time"
        left = remove_effects(x, sample, with_time, observed)
        after = cross(left, left)
    shares, axes = np.linalg.eigh(whiten.T @ after @ whiten)
    # Each combination that is common has unit length, so these are the terms' parts in it.
    parts = (whiten @ axes[:, shares < COMMON]) ** 2 * np.diag(before)[:, None]
    return np.asarray(parts.sum(axis=1) > 0.05)
