"""Warnings about a fit's standard errors that hold whichever estimator made it."""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, Fields
from defactor.errors import listing
from defactor.formatting import percent
from defactor.inference.identification import common_terms, identifying_units
from defactor.inference.scores import Scores
from defactor.messages import Rank, WarningMessage
from defactor.model.dynamics import Dynamics
from defactor.model.estimator import Traits
from defactor.model.removed import has_period_dummies
from defactor.model.sample import Sample, on_units
from defactor.model.terms import Terms
from defactor.model.weights import by_observation, unit_shares
from defactor.numerics.regression import full_rank
from defactor.typedefs import Array

FEWEST_EFFECTIVE = 30


def common_warnings(demeaned: Artifact, traits: Traits, *, by_time: bool) -> list[WarningMessage]:
    """Warn of period dummies and of regressors that are common to all units.

    `by_time` says that the variance allows for shocks that are common to a period.
    """
    terms, warnings = Terms.of(demeaned), []
    common = ~terms.past & (terms.names != demeaned.attrs.get("process", ""))
    if has_period_dummies(demeaned):
        common &= ~terms.period_dummy
        warnings.append(
            WarningMessage(
                "period_dummies",
                Rank.OTHER,
                f"{listing(terms.names[terms.period_dummy], 3)} are period dummies, that is, time "
                "effects. The cd test is not valid after them, nor are their own standard errors. "
                "Remove them, and set `effects: twoway`.",
                terms.names[terms.period_dummy],
            )
        )
    if not by_time and (common := common & common_terms(demeaned)).any():
        time = demeaned.attrs["time_column"]
        which = "" if "observations" in traits.provides else "`estimator: fe` with "
        warnings.append(
            WarningMessage(
                "common_regressor",
                Rank.OTHER,
                f"{listing(terms.names[common])} is common to all units, alone or in a "
                f"combination, so its slope rests on {demeaned.sizes['time']} periods and not on "
                "every cell. Its standard error is too small if any other shock is common. Use "
                f"{which}`vcov: dk` or `cluster: {time}`, or list it under `observed_factors` to "
                "control for it.",
                terms.names[common],
            )
        )
    return warnings


def effective_sizes(
    scores: Scores, demeaned: Artifact, rows: Array, vcov: str
) -> tuple[Fields, list[WarningMessage]]:
    """Return how many clusters and units stand behind the `rows`, and warnings if they are few."""
    sample, clusters = scores.sample, scores.clusters
    fields: Fields = {}
    if clusters.given:
        fields["n_clusters"] = ("", clusters.count(sample), "the number of clusters")
    shares = unit_shares(on_units(demeaned, sample.units)) if "weights" in demeaned else None
    if shares is not None:
        fields["effective_units"] = ("", 1 / (shares @ shares), "(sum w)^2 / sum w^2")
    warnings = _few_units(
        replace(scores, grams=None) if by_observation(demeaned) else scores, vcov, shares
    )
    if scores.variation is None:
        return fields, warnings
    names = sample.units if clusters.names is None else clusters.names
    pooled = np.ones(len(rows), dtype=bool) if scores.pooled is None else scores.pooled
    counts = np.full(len(rows), np.nan)
    counts[pooled], few = identifying_units(clusters.summed(scores.variation), rows[pooled], names)
    description = "the number of equal units or clusters that would identify the slope as well"
    return fields | {"identifying_units": ("term", counts, description)}, warnings + few


def _few_units(scores: Scores, vcov: str, shares: Array | None) -> list[WarningMessage]:
    """Warn that errors clustered by unit are too small with few units, or with a few heavy ones."""
    n_units, sample = len(scores.sample.units), scores.sample
    by_unit = vcov in ("cluster", "pesaran") and not scores.clusters.by_time
    by_unit &= scores.clusters.groups is None
    could_leave_out = by_unit and scores.grams is not None
    effective = np.inf if shares is None else 1 / (shares @ shares)
    if effective >= FEWEST_EFFECTIVE and not (could_leave_out and n_units <= 100):
        return []
    cr3_applies = (
        could_leave_out
        and not scores.clusters.given
        and full_rank(scores.without_each_unit()).all()
    )
    advice, rank = (" Consider `vcov: cr3`.", Rank.ADVICE) if cr3_applies else ("", Rank.OTHER)
    if shares is not None and effective < FEWEST_EFFECTIVE:
        heaviest = f"{sample.units[shares.argmax()]} has {shares.max():.0%} of the weight"
        advice = advice or " Compare the fit without `weights`."
        return [
            WarningMessage(
                "few_effective_units",
                rank,
                f"The weights leave {effective:.1f} effective units, fewer than {FEWEST_EFFECTIVE} "
                f"({heaviest}), so the standard errors tend to be too small.{advice}",
            )
        ]
    return [
        WarningMessage(
            "errors_too_small",
            rank,
            f"With {n_units} units these standard errors tend to be too small.{advice}",
        )
    ]


def level_warnings(level: float) -> list[WarningMessage]:
    """Warn of a `level` so low that the user probably meant the size of a test."""
    warning = WarningMessage(
        "level_below_half",
        Rank.OTHER,
        f"`level: {level:g}` gives {percent(level)} intervals, and tests of size "
        f"{percent(1 - level)}. It is the confidence level: `level: {1 - level:g}` was probably "
        "meant.",
    )
    return [warning] if level < 0.5 else []


def notes_on_form(demeaned: Artifact, dynamics: Dynamics, traits: Traits) -> list[str]:
    """Note where a model with differences is not exactly the same model as its form in levels."""
    lags_differ = traits.dynamics and not dynamics.error_correction
    if dynamics.mixes_lags and not traits.scale_free:
        taken = "The instruments or factors are taken from the terms as written"
    elif dynamics.mixes_lags and not traits.form_free:
        taken = "The estimator treats each term as it is written"
    elif dynamics.mixes_lags and traits.fits_curves:
        taken = "Each term has a curve of its own"
    elif (
        dynamics.mixes_lags
        and traits.removes == "averages"
        and (lags_differ or Sample.of(demeaned).n_missing)
    ):
        taken = "The averages are those of the terms as written"
    else:
        return []
    return [f"{taken}, so the same model in another form has other slopes and long-run effects."]
