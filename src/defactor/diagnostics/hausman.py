"""Hausman's test of the pooled mean group against the mean of the units' own long-run effects."""

from dataclasses import replace

from defactor.artifact import Artifact, values_of
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import UnitScores, equal_shares
from defactor.inference.wald import wald_row
from defactor.model.diagnostic import (
    NOT_POOLING,
    Diagnostic,
    Interpretation,
    Need,
    Outcome,
    require_noise,
)
from defactor.numerics.regression import full_rank, inverse


def run(estimate: Artifact, corrected: Artifact) -> Outcome:
    """Compare the pooled long-run effects with the mean of the units' own."""
    require_noise(corrected)
    pooled = values_of(estimate, "pooled")
    unit_effects = values_of(estimate, "unit_slopes")[:, pooled]
    mean = unit_effects.mean(axis=0)
    mean_group_variance = summed_squares(
        UnitScores((unit_effects - mean) / len(unit_effects), equal_shares(len(unit_effects)))
    ).matrix
    difference = mean_group_variance - inverse(values_of(estimate, "unit_information").sum(axis=0))
    definite = bool(full_rank(difference))
    row = wald_row(
        mean - values_of(estimate, "uncorrected")[pooled],
        difference if definite else mean_group_variance,
    )
    note = "A non-rejection is weak evidence: the test has little power."
    if not definite:
        note += " The variances' difference is not positive definite, so the mean group's is used."
    return Outcome([replace(row, note=note)])


TEST = Diagnostic(
    "the long-run effects are the same in every unit",
    run,
    Interpretation(
        "rejects equal long-run effects, so the pooled ones may not be their mean. Compare csardl.",
        f"does not reject equal long-run effects. {NOT_POOLING}",
    ),
    needs=(Need(lambda traits: "likelihood" in traits.provides, "It is defined for pmg only."),),
    needs_slopes=True,
    concern="rejects equal long-run effects",
)
