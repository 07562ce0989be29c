"""What an estimator declares. Its tests, refusals, advice and documentation follow from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from defactor.model.figure import Figure

# What a fit can hand to the inference layer; `inference.scores.Scores` describes each.
Ingredient = Literal[
    "units", "cells", "grams", "mean_group_scores", "series", "refits", "likelihood"
]

# Further tables for the summary: a title, and a heading for each variable that makes a column.
# A variable without a heading has a column for each term.
Tables = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Traits:
    slopes: Literal["pooled", "by unit"]
    # What it takes out of the error, besides the additive effects.
    removes: Literal["nothing", "factors", "averages", "a common process"]
    target: Literal["mean", "quantiles", "curves", "effects"] = "mean"
    instruments: bool = False
    gaps: bool = True  # whether it takes an unbalanced panel
    dynamics: bool = False  # whether it allows for a lag of the outcome
    long_run: bool = False  # whether the formula is a long-run relation, to which it adds the lags
    # Whether it takes `weights`, constant in a unit or by cell, and with them `cluster`.
    weights: Literal["none", "unit", "cell"] = "none"
    # Under its defaults, on a balanced panel: whether rescaling a variable only rescales the
    # slopes, and whether adding a constant to each unit's series leaves them as they are.
    scale_free: bool = True
    level_free: bool = True
    order_free: bool = True  # and whether the order of the units is immaterial
    # A variance is open to the estimator if it needs only these.
    provides: tuple[Ingredient, ...] = ()

    @property
    def rows_are_slopes(self) -> bool:
        """Whether the reported rows are the regressors' slopes, one for each and no others."""
        return self.target != "effects"

    @property
    def linear_mean(self) -> bool:
        """Whether it reports the slopes of a linear model for the outcome's mean."""
        return self.target == "mean"

    @property
    def by_quantile(self) -> bool:
        """Whether its estimates and residuals have a leading axis for the quantile."""
        return self.target == "quantiles"

    @property
    def fits_curves(self) -> bool:
        """Whether it fits a curve in each regressor, and reports the curve's average slope."""
        return self.target == "curves"


@dataclass(frozen=True)
class Estimator:
    """Each function is the method's own part of a stage; `stages.call` explains their signatures.

    Where one is None, the stage does what it does for every estimator and no more.
    """

    title: str
    references: tuple[str, ...]
    traits: Traits
    estimate: Callable[..., Any]
    correct: Callable[..., Any]
    design: Callable[..., Any] | None = None
    demean: Callable[..., Any] | None = None
    factors: Callable[..., Any] | None = None
    # For `unit_table()`: from the artifacts, as a stage function takes them, to `UnitRows`.
    unit_rows: Callable[..., Any] | None = None
    # For the bootstrap: from `counts` and `given`, to the options that hold its counts fixed.
    hold: Callable[..., Mapping[str, Any]] | None = None
    # For calibration: from `demeaned` and the true slopes `start`, to `counts` and `estimate`, by a
    # search from those slopes alone.
    redraw: Callable[..., Any] | None = None
    batched: Callable[..., Any] | None = None
    # From the given options to those that they imply: another default, or a flag that lets a stage
    # depend on one value of an option and not on all. It also refuses options that do not agree.
    implies: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda given: {}
    # Its short name in a table. The default is its module's name in capitals.
    label: str = ""
    figures: tuple[Figure, ...] = ()
    vcov: str = "cluster"
    tests: tuple[str, ...] = ("wald",)
    tables: Tables = field(default_factory=dict)
    # Overrides the defaults of a shared function. For an option that no stage reads, this is the
    # one value that describes the method, and so the only one accepted.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # Options of one of its variances that it takes whichever variance is chosen.
    accepts: Mapping[str, Any] = field(default_factory=dict)
