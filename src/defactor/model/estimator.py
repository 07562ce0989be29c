"""What an estimator declares. Its tests, refusals, advice and documentation follow from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args, get_origin

from defactor.model.figure import Figure

# What a fit can provide to the inference layer; `inference.scores.Scores` describes each.
Ingredient = Literal[
    "units", "observations", "grams", "mean_group_scores", "series", "refits", "likelihood"
]

# Further tables for the summary: a title, and a heading for each variable that makes a column.
# A variable without a heading has a column for each term.
Tables = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Traits:
    """What kind of estimator this is, and which models and panels it takes.

    Parameters
    ----------
    slopes : {"pooled", "by unit"}
        Whether all units share the slopes, or each has its own and their mean is reported. With
        "by unit", `estimate` must store them as `unit_slopes`, with the dimensions "unit term".
    removes : {"nothing", "factors", "averages", "a common process"}
        What it takes out of the error, besides the additive effects.
    target : {"mean", "quantiles", "curves", "effects"}
        What its rows measure. With "effects" they need not be the regressors' slopes: `estimate`
        labels the dimension `term` itself, for instance with a treatment effect before the slopes.
        Ask the properties below, rather than compare this.
    instruments : bool
        Whether it always uses instruments.
    unbalanced : bool
        Whether it takes an unbalanced panel.
    dynamics : bool
        Whether it allows for a lag of the outcome. If not, a model with one is warned.
    static_only : bool
        Whether it refuses a term that holds the outcome's past, rather than warn of it.
    imputes : bool
        Whether it fits untreated observations and predicts treated ones. Its residuals in those
        are effects, so only tests that declare `after_imputation` follow it.
    long_run : bool
        Whether the formula is a long-run relation, to which it adds the lags.
    weights : {"none", "unit", "observation"}
        Whether it takes `weights` that are constant in a unit, or also weights that vary over time.
        An estimator that takes weights takes `cluster` too.
    scale_free, level_free, order_free : bool
        Three invariances under its defaults, on a balanced panel: that rescaling a variable only
        rescales the slopes, that adding a constant to each unit's series changes nothing, and that
        the order of the units is immaterial. The conformance tests check each claim either way.
    form_free : bool
        Whether a dynamic model gives the same fit in any equivalent form, such as in differences.
        If not, a fit in such a form gets a note that says so.
    provides : tuple of str
        The ingredients of `inference.scores.Scores` that `correct` fills in. Every variance that
        needs no others is open to the estimator. "refits" asks only that its stages can be rerun on
        resampled units.
    """

    slopes: Literal["pooled", "by unit"]
    removes: Literal["nothing", "factors", "averages", "a common process"]
    target: Literal["mean", "quantiles", "curves", "effects"] = "mean"
    instruments: bool = False
    unbalanced: bool = True
    dynamics: bool = False
    long_run: bool = False
    weights: Literal["none", "unit", "observation"] = "none"
    scale_free: bool = True
    level_free: bool = True
    order_free: bool = True
    form_free: bool = True
    provides: tuple[Ingredient, ...] = ()
    static_only: bool = False
    imputes: bool = False

    def __post_init__(self) -> None:
        """Refuse a misspelt word, which would otherwise pass for one of the other choices."""
        words = [(each.name, getattr(self, each.name), each.type) for each in fields(self)]
        words += [("provides", word, Ingredient) for word in self.provides]
        for name, word, annotation in words:
            if get_origin(annotation) is Literal and word not in get_args(annotation):
                raise ValueError(f"The trait `{name}` takes {get_args(annotation)}, not {word!r}.")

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
    """The declaration of an estimator, which its module calls `ESTIMATOR`.

    Each function is the estimator's own part of a stage, and is bound by its signature: see
    `stages.call`. Where one is None, the stage does only what it does for every estimator.

    Parameters
    ----------
    title : str
        Its name in the summary and the report.
    references : tuple of str
        The works to cite.
    traits : Traits
    estimate : callable
        Returns an artifact that includes `fit_fields(...)`.
    correct : callable
        Returns a `Corrected`: the final slopes and their scores.
    design : callable, optional
        Takes `builder`, and adds series to the design, as `iv` adds its instruments.
    demean : callable, optional
        Replaces the removal of the additive effects.
    factors : callable, optional
        Returns the artifact `counts`, which holds `n_factors`.
    unit_rows : callable, optional
        Returns the `UnitRows` of `Result.unit_table()`: see `methods.unit_rows`.
    hold : callable, optional
        Takes `counts` and the user's options, and returns the options that keep the counts fixed in
        a bootstrap.
    redraw : callable, optional
        For a calibration: takes `demeaned` and the true slopes `start`, and returns `counts` and
        `estimate` from a search that starts only there.
    batched : callable, optional
        For a calibration: takes a `batch` of simulated outcomes, the `clusters` and any artifact of
        the real fit, and returns a `BatchFit`, or None to decline. Its keyword-only parameters name
        the options that it honours, and a `Literal` limits their values. If any other option is off
        its default, the stages are rerun instead.
    leave_out : callable, optional
        For `vcov: jackknife`: takes `demeaned`, `estimate` and each group's positions among the
        fitted units, and returns a `LeftOut` faster than rerunning the stages would, or None.
    implies : callable, optional
        Takes the user's options, refuses those that do not agree, and returns the options that they
        imply: another default, or a flag that lets a stage depend on only one value of an option.
    label : str, optional
        Its short name in a table. The default is its module's name in capitals.
    figures : tuple of Figure, optional
        Its own figures, besides those that are drawn for every model.
    vcov : str
        Its default variance.
    variances : tuple of str, optional
        Its other variances, if not every one for which it provides the ingredients is valid.
    own_variances : tuple of str, optional
        The names of variances that `correct` computes itself, and returns as `Corrected.variance`.
        It then takes no others.
    tests : tuple of str
        Its default tests.
    tables : mapping, optional
        Further tables for the summary: see `Tables`.
    defaults : mapping, optional
        Overrides the defaults of shared functions. For an option that no stage reads, this is the
        one value that describes the method, and so the only one that is accepted.
    cautious : mapping, optional
        The options that `defaults: cautious` sets. Once released, they never change.
    accepts : mapping, optional
        Options of one of its variances that it accepts whichever variance is chosen.
    """

    title: str
    references: tuple[str, ...]
    traits: Traits
    estimate: Callable[..., Any]
    correct: Callable[..., Any]
    design: Callable[..., Any] | None = None
    demean: Callable[..., Any] | None = None
    factors: Callable[..., Any] | None = None
    unit_rows: Callable[..., Any] | None = None
    hold: Callable[..., Mapping[str, Any]] | None = None
    redraw: Callable[..., Any] | None = None
    batched: Callable[..., Any] | None = None
    leave_out: Callable[..., Any] | None = None
    implies: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda given: {}
    label: str = ""
    figures: tuple[Figure, ...] = ()
    vcov: str = "cluster"
    variances: tuple[str, ...] | None = None
    own_variances: tuple[str, ...] = ()
    tests: tuple[str, ...] = ("wald",)
    tables: Tables = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    cautious: Mapping[str, Any] = field(default_factory=dict)
    accepts: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("references", "figures", "tests"):
            if isinstance(getattr(self, name), str | Figure):
                raise TypeError(f"`{name}` must be a tuple. Put a comma after its only entry.")
