"""What a fit hands to the inference layer, and what a variance makes of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, Fields, fields_of, make_artifact
from defactor.inference.clusters import Clusters
from defactor.inference.parameters import Parameters
from defactor.messages import WarningMessage
from defactor.model.estimator import Ingredient
from defactor.model.sample import Sample
from defactor.typedefs import Array


@dataclass(frozen=True)
class UnitScores:
    values: Array  # (unit, term), after any axis of quantiles
    # Each unit's share in a mean. If given, a squared score is divided by 1 - share.
    shares: Array | None = None
    student: bool = False  # refer to t(N - 1), not to the normal


@dataclass(frozen=True)
class CellScores:
    """A cell's score is its regressors times its residual. Both are 0 outside the sample."""

    regressors: Array  # (term, unit, time)
    residuals: Array

    @property
    def scores(self) -> Array:
        return self.regressors * self.residuals


@dataclass(frozen=True)
class Scores:
    """To first order, the error of the slopes is the sum of the scores times the bread.

    An estimator fills what its traits say that it hands over. What takes work is a function.
    """

    sample: Sample
    bread: Array
    units: UnitScores | None = None
    cells: Callable[[], CellScores] | None = None
    # Each unit's part of the bread's inverse, and its leverage on what was projected out.
    grams: Array | None = None
    leverage: Array | float | None = None  # None where nothing was, which also allows gaps
    # For pooled slopes, each unit's R'R: of the regressors R less all that the fit removes.
    variation: Array | None = None
    # Scores made from the distances between the units' own slopes and their mean.
    mean_group_scores: Callable[[], UnitScores] | None = None
    # (term, unit, time), after any axis of quantiles: scores that are no product as in `cells`.
    series: Callable[[], Array] | None = None
    # From the number of draws and a seed, to the final slopes of each; None for one that failed.
    # Unless the estimator has a way of its own, the stage reruns it on each drawn panel.
    refits: Callable[[int, int], Iterable[Array | None]] | None = None
    # Which terms are pooled, where only some are. `variation` then covers those alone.
    pooled: Array | None = None
    # The covariance of the last terms, where the scores cover the first ones alone.
    rest: Array | None = None
    # Ingredients that these options rule out, each with what follows "`vcov: name`" in a refusal.
    withheld: Mapping[str, str] = field(default_factory=dict)
    # The stage adds these.
    clusters: Clusters = field(default_factory=Clusters)
    parameters: Callable[[], Parameters] | None = None

    def without_each_unit(self) -> Array:
        """The bread's inverse with each unit left out in turn."""
        assert self.grams is not None
        return (
            np.reshape(1 - (0 if self.leverage is None else self.leverage), (-1, 1, 1))
            * self.grams.sum(axis=0)
            - self.grams
        )


@dataclass(frozen=True)
class Covariance:
    matrix: Array
    df: float = np.inf  # of the t-ratios; infinite for the normal
    warnings: Sequence[WarningMessage] = ()
    notes: Sequence[str] = ()
    title: str = ""  # completes "The standard errors are"
    plain_f: bool = False  # refer W / q to F(q, df), and not to Hotelling's form
    fields: Fields = field(default_factory=dict)

    @property
    def errors(self) -> Array:
        return np.sqrt(np.abs(np.diagonal(self.matrix, axis1=-2, axis2=-1)))


@dataclass(frozen=True)
class Variance:
    """What a module in `variances` declares. `compute` takes `scores` and its own options."""

    title: str
    needs: tuple[Ingredient, ...]
    compute: Callable[..., Covariance]
    clusters: Literal["none", "groups", "groups and time"] = "none"  # what `cluster` may name


# Warnings that depend on the variance, given its name and itself.
ExtraWarnings = Callable[[str, Covariance], list[WarningMessage]]


@dataclass(frozen=True)
class Corrected:
    """What an estimator's `correct` returns."""

    slopes: Array  # a leading axis, if any, is the quantile
    scores: Scores
    details: Artifact  # further variables, warnings and notes
    extra_warnings: ExtraWarnings | None = None
    allows_for_lags: bool = False  # whether it corrects a dynamic bias, although its traits do not


def equal_shares(n_units: int) -> Array:
    return np.full(n_units, 1 / n_units)


def final_details(like: Artifact, **content: Any) -> Artifact:
    """A Dataset for `Corrected.details`, which has the labels of the terms and any quantiles."""
    labels = fields_of(like, (name for name in ("quantile", "term") if name in like.sizes))
    return make_artifact(like, coords=labels | content.pop("coords", {}), **content)
