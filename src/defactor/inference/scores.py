"""What an estimator provides to the inference layer, and what a variance makes of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, Fields, fields_of, make_artifact
from defactor.inference.clusters import Clusters
from defactor.inference.jackknife import LeftOut
from defactor.inference.parameters import Parameters
from defactor.messages import WarningMessage
from defactor.model.estimator import Ingredient
from defactor.model.sample import Sample
from defactor.typedefs import Array


@dataclass(frozen=True)
class UnitScores:
    """Each unit's score: its sum of the regressors times the residuals, or its influence.

    Parameters
    ----------
    values : ndarray of shape (unit, term), after any axis of quantiles
        The scores. With influences, the bread is the identity.
    shares : ndarray of shape (unit,), optional
        Each unit's share in a mean. If given, a squared score is divided by 1 - share.
    student : bool
        Whether to refer to t(N - 1), not to the normal.
    """

    values: Array
    shares: Array | None = None
    student: bool = False


@dataclass(frozen=True)
class ObservationScores:
    """The two parts of each observation's score. Both are 0 outside the sample."""

    regressors: Array  # (term, unit, time)
    residuals: Array

    @property
    def scores(self) -> Array:
        """The (term, unit, time) products of the regressors and the residuals."""
        return self.regressors * self.residuals


@dataclass(frozen=True)
class Scores:
    """The ingredients from which every variance is computed.

    To first order, the error of the slopes is `bread` times the sum of the scores. An estimator
    fills in those ingredients that its `Traits.provides` lists, and every variance that needs no
    others is then open to it. An ingredient that takes work is given as a function without
    arguments.

    Parameters
    ----------
    sample : Sample
        The observations that were used.
    bread : ndarray of shape (term, term)
        For least squares, the inverse of X'X.
    units : UnitScores, optional
        Each unit's score, for `vcov: cluster`.
    observations : callable returning ObservationScores, optional
        Each observation's score, for `iid`, `robust`, `dk` and clusters by period.
    grams : ndarray of shape (unit, term, term), optional
        Each unit's part of the inverse of the bread, for `cr3`.
    leverage : ndarray of shape (unit,) or float, optional
        Each unit's leverage on what was projected out, for `cr3`. None says that nothing was.
    overall_leverage : ndarray of shape (unit,), optional
        The same as if every unit were observed in every period, for the calibration.
    unit_changes : callable returning an ndarray of shape (unit, term), optional
        For `cr3`, in place of `grams` and `leverage`: the change in the slopes when each unit is
        left out, or NaN if they are then not identified.
    variation : ndarray of shape (unit, term, term), optional
        Each unit's R'R, where R is the regressors minus all that the fit removes. With it, the
        user is warned of a pooled slope that only a few units identify.
    mean_group_scores : callable returning UnitScores, optional
        Scores from the distances between the units' own slopes and their mean, for `pesaran`.
    series : callable returning an ndarray of shape (..., term, unit, time), optional
        Scores that are not a regressor times a residual, for `hac`.
    refits : callable, optional
        Takes the number of draws and a seed, and yields each draw's final slopes, or None for one
        that failed. Leave it out, and the stages are rerun on each drawn panel.
    leave_out : callable returning LeftOut, optional
        The changes in the slopes without each group of units, for `jackknife`. Leave it out, and
        the correct stage provides them.
    pooled : ndarray of bool, optional
        Which terms are pooled, where only some are. `variation` then covers those alone.
    rest : ndarray, optional
        The covariance of the last terms, where the scores cover only the first ones.
    withheld : mapping of str to str, optional
        Ingredients that the model's options rule out. Each text completes a refusal that begins
        with "`vcov: name`".
    """

    sample: Sample
    bread: Array
    units: UnitScores | None = None
    observations: Callable[[], ObservationScores] | None = None
    grams: Array | None = None
    leverage: Array | float | None = None
    overall_leverage: Array | None = None
    variation: Array | None = None
    mean_group_scores: Callable[[], UnitScores] | None = None
    series: Callable[[], Array] | None = None
    refits: Callable[[int, int], Iterable[Array | None]] | None = None
    leave_out: Callable[[], LeftOut] | None = None
    pooled: Array | None = None
    rest: Array | None = None
    unit_changes: Callable[[], Array] | None = None
    withheld: Mapping[str, str] = field(default_factory=dict)
    # The correct stage adds these.
    clusters: Clusters = field(default_factory=Clusters)
    parameters: Callable[[], Parameters] | None = None
    least_window: int = 0  # the fewest lags of a default window, if the errors are known to overlap

    def without_each_unit(self) -> Array:
        """Return the inverse of the bread with each unit left out in turn."""
        assert self.grams is not None
        return (
            np.reshape(1 - (0 if self.leverage is None else self.leverage), (-1, 1, 1))
            * self.grams.sum(axis=0)
            - self.grams
        )


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix of the slopes, with its reference distribution and its messages."""

    matrix: Array
    df: float = np.inf  # of the t-ratios; infinite for the normal
    warnings: Sequence[WarningMessage] = ()
    notes: Sequence[str] = ()
    title: str = ""  # completes "The standard errors are"
    plain_f: bool = False  # refer W / q to F(q, df), and not to Hotelling's form
    fields: Fields = field(default_factory=dict)

    @property
    def errors(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.abs(np.diagonal(self.matrix, axis1=-2, axis2=-1)))


@dataclass(frozen=True)
class Variance:
    """What a module in `variances` declares.

    `compute` takes `scores` and its own options. `needs` lists the ingredients of `Scores` that it
    reads, and `title` completes "The standard errors are".
    """

    title: str
    needs: tuple[Ingredient, ...]
    compute: Callable[..., Covariance]
    clusters: Literal["none", "groups", "groups and time"] = "none"  # what `cluster` may name


# Takes a variance's name and its result, and returns the warnings that depend on them.
ExtraWarnings = Callable[[str, Covariance], list[WarningMessage]]


@dataclass(frozen=True)
class BiasBound:
    """The most by which each slope can be biased. Its interval is widened by that much."""

    values: Array
    allows_for: str  # completes "Intervals allow for"; empty if every bound is 0


@dataclass(frozen=True)
class Corrected:
    """What an estimator's `correct` function returns.

    Parameters
    ----------
    slopes : ndarray of shape (term,) or (quantile, term)
        The final estimates.
    scores : Scores
        What the variances need.
    details : Artifact
        Further variables, warnings and notes, from `final_details`.
    extra_warnings : callable, optional
        Takes the variance's name and its `Covariance`, and returns warnings that depend on them.
    allows_for_lags : bool
        Whether these options correct a dynamic bias, although the estimator's traits do not say so.
    simulate : callable, optional
        For `bias: bootstrap`: takes the number of draws and a seed, and returns the `Corrected`
        that replaces this one.
    transform : ndarray of shape (term, term), optional
        If the scores are those of an earlier estimate, the derivative A of the final slopes in it.
        The variance V then becomes A V A', and is referred to t(clusters - 1).
    undefined : ndarray of bool, optional
        Rows that have no value in this fit, and are reported as empty. A warning must say why.
    bound : BiasBound, optional
        A bound on the bias that remains. The intervals, p-values and derived quantities allow for
        it, and the tables show the interval in place of the standard error.
    variance : tuple of str and Covariance, optional
        For an estimator with `own_variances`: the name of the one that it took, and its result.
    """

    slopes: Array
    scores: Scores
    details: Artifact
    extra_warnings: ExtraWarnings | None = None
    allows_for_lags: bool = False
    simulate: Callable[[int, int], "Corrected"] | None = None
    transform: Array | None = None
    undefined: Array | None = None
    bound: BiasBound | None = None
    variance: tuple[str, Covariance] | None = None


def equal_shares(n_units: int) -> Array:
    """Return a share of 1 / N for each unit."""
    return np.full(n_units, 1 / n_units)


def final_details(like: Artifact, **content: Any) -> Artifact:
    """Return an artifact for `Corrected.details`, with the rows and any quantiles of `like`.

    The keywords are those of `make_artifact`: fields, `warnings`, `notes` and `coords`.
    """
    labels = fields_of(like, (name for name in ("quantile", "term") if name in like.sizes))
    return make_artifact(like, coords=labels | content.pop("coords", {}), **content)
