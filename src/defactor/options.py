"""Every option, defined once. The config, `fit`, the JSON schema and the manual use these models.

A model option that is left out is None here; its default belongs to the estimator that reads it.
"""

import os
import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    WrapValidator,
    model_validator,
)

from defactor.errors import DefactorError
from defactor.suggestions import OPTION_HINTS, VALUE_HINTS, hint
from defactor.typedefs import (
    CdForm,
    Criterion,
    Deterministic,
    Effects,
    Frequency,
    SpectralCriterion,
)

CRITERION_PLUS = r"^([a-z][a-z0-9]*) *\+ *([0-9]{1,5})$"


def _as_list(value: Any) -> Any:
    if isinstance(value, str | int | float | os.PathLike | dict):
        return [value]
    return value.tolist() if getattr(value, "ndim", 0) > 0 else value


def _is_criterion(value: Any) -> bool:
    return isinstance(value, str) and value in ("aic", "bic")


def _as_text(value: Any) -> Any:
    return value if isinstance(value, bool | list | tuple | dict | None) else str(value)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a whole number is needed, not true or false")
    return value


def _as_cells(value: Any) -> Any:
    """Return one value or several as a list of texts, in which None becomes a blank."""
    value = value.tolist() if hasattr(value, "tolist") else value
    several = value if isinstance(value, list | tuple | set | range) else [value]
    cells = [v if isinstance(v, list | dict) else "" if v is None else str(v) for v in several]
    return sorted(cells) if isinstance(value, set) else cells


def _with_addend(value: Any, handler: Callable[[Any], Any]) -> Any:
    """Accept a criterion plus a number, such as `ed+1`, wherever the criterion is accepted."""
    found = re.fullmatch(CRITERION_PLUS, value) if isinstance(value, str) else None
    if found is None:
        return handler(value)
    return f"{handler(found[1])}+{int(found[2])}".removesuffix("+0")


def _as_entry(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"path": value}


Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
Cells = Annotated[
    list[str], Field(min_length=1), BeforeValidator(_as_cells, json_schema_input_type=Any)
]
Count = Annotated[int, Field(ge=0, le=100_000), BeforeValidator(_not_boolean)]
Positive = Annotated[int, Field(ge=1, le=1_000_000), BeforeValidator(_not_boolean)]
Horizon = Annotated[int, Field(ge=0, le=1000), BeforeValidator(_not_boolean)]
Seed = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_not_boolean)]
Share = Annotated[float, Field(gt=0, lt=1)]
CriterionPlus = Annotated[str, Field(pattern=CRITERION_PLUS)]
AS_VALIDATED = PlainSerializer(lambda value: value)
Factors = Annotated[
    Count | Criterion | Literal["cv"],
    WrapValidator(
        _with_addend, json_schema_input_type=Count | Criterion | Literal["cv"] | CriterionPlus
    ),
    AS_VALIDATED,
]
SpectralFactors = Annotated[
    Count | SpectralCriterion,
    WrapValidator(_with_addend, json_schema_input_type=Count | SpectralCriterion | CriterionPlus),
    AS_VALIDATED,
]
Defaults = Literal["classic", "cautious"]


def option(description: str, **limits: Any) -> Any:
    """Return a pydantic field for an option that is None unless the user sets it."""
    return Field(default=None, description=description, **limits)


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ReadOptions(Options):
    """How a table becomes a panel."""

    unit: Texts | None = option(
        "The column that names the unit, or several that do so together. Leave out when units run "
        "across the columns. A column without a name goes by its number from 1."
    )
    time: Text | Annotated[list[Text], Field(min_length=1, max_length=3)] | None = option(
        "The column of periods, or a year and its part, as in `[year, quarter]`. Leave out when "
        "periods run across the columns."
    )
    variable: Text | Annotated[list[Text], Field(min_length=1)] | None = option(
        "The column that names the series, if they are stacked in rows, or several that do so."
    )
    value: Text | None = option(
        "With `variable` and `time`, the column of values. Otherwise a name for the one series."
    )
    where: Text | dict[Text, Cells] | None = option(
        "The rows to keep: a mapping such as `{sex: T}`, or a condition such as `year >= 1990`."
    )
    sheet: Text | None = option("The sheet of a workbook, by name or by number from 1.")
    table: Text | None = option(
        "One of several tables in a file or sheet, by number from 1 or by words of its title."
    )
    member: Text | None = option("The file inside a zip archive, or the data frame in an .rda.")
    encoding: Text | None = option("The text encoding, such as `utf-8` or `cp1250`.")
    delimiter: Text | None = option("The character between cells, or `tab`.")
    header_row: Positive | None = option("The row that holds the column names, counted from 1.")
    decimal: Literal[".", ","] | None = option("The decimal mark; the other separates thousands.")
    missing: Texts | None = option("Further codes for a missing value, such as `-999`.")
    flags: bool | None = option("Strip Eurostat's letter flags after a value.")
    floats: Literal["shortest", "exact"] | None = option(
        "How single-precision numbers are widened: to the shortest decimal that they stand for, or "
        "exactly, as Stata and pandas do. Default: `shortest` in files, `exact` in data frames."
    )
    duplicates: Literal["refuse", "drop"] | None = option(
        "Whether rows that repeat one another exactly are dropped. Conflicts are always refused."
    )
    date_order: Literal["dmy", "mdy"] | None = option("Whether 01/02/2003 has the day first.")
    frequency: Frequency | None = option(
        "The calendar. `trading` is Monday to Friday; `observed` closes every gap."
    )
    step: Positive | None = option("Calendar periods from one row to the next: 5 if five-yearly.")


class FileOptions(ReadOptions):
    """One file of a panel. Its options override the panel's, and `null` unsets one."""

    path: Text = Field(description="The data file, relative to the config.")

    def own(self) -> dict[str, Any]:
        """Return the reading options that this file sets for itself."""
        return self.model_dump(mode="json", exclude_unset=True, exclude={"path"})


Entry = Annotated[FileOptions, BeforeValidator(_as_entry, json_schema_input_type=str | FileOptions)]


class PanelOptions(ReadOptions):
    path: Annotated[list[Entry], BeforeValidator(_as_list)] = Field(
        min_length=1,
        description="The data file, relative to the config. A list is merged on unit and time; an "
        "entry may be a mapping of `path` and that file's own options.",
    )

    def read_options(self) -> dict[str, Any]:
        """Return the options as the reader takes them, with each file's own under `per_file`."""
        options = self.model_dump(mode="json", exclude_none=True, exclude={"path"})
        own = [entry.own() for entry in self.path]
        return options | ({"per_file": own} if any(own) else {})


class InstrumentGroup(Options):
    """Instruments that share their lags and their factors."""

    variables: Texts | None = option("Terms used as instruments. Default: the regressors.")
    lags: Count | None = option("Lags of each variable. Default: `instrument_lags`.")
    factor_variables: Texts | None = option("Terms that give the factors. Default: `variables`.")
    factors: SpectralFactors | None = option("Count or criterion. Default: `regressor_factors`.")
    max_factors: Count | None = option("Largest count searched. Default: the model's.")
    std: bool | None = option("Standardise the factor variables. Default: the model's.")
    doubledefact: bool | None = option("Project out the lag-0 factors too. Default: the model's.")


class FitOptions(Options):
    """What to estimate, and how."""

    formula: str = Field(description="`outcome ~ term + term`, with no implicit intercept.")
    estimator: str = Field(default="bai", description="The method.")
    defaults: Defaults | None = option(
        "Which [set of defaults](defaults.md) fills the options that you leave out. Default: the "
        "config's, else `classic`."
    )
    define: dict[Text, Text] | None = option(
        "[Names for expressions](formulas.md#defined-names), such as `{y: log(gdp/pop)}`."
    )

    units: Texts | None = option("Keep only these units.", min_length=1)
    exclude_units: Texts | None = option("Leave out these units.")
    periods: tuple[Text | None, Text | None] | None = option(
        "`[first, last]` period to keep, before lags are taken; `null` leaves an end open."
    )
    sample: Text | None = option(
        "Keep the cells in which a condition such as `year >= 1970` holds, after lags are taken."
    )
    balance: bool | None = option("Cut the sample to the largest balanced block that is found.")

    predetermined: Texts | None = option(
        "The terms that hold the outcome's past, besides its plain lags. Default: found from their "
        "spelling and their data."
    )

    effects: Effects | None = option("The additive effects; `mean` is the grand mean alone.")
    observed_factors: Texts | None = option("Terms common to all units, with unit loadings.")
    factors: Factors | None = option(
        "The number of factors, or a criterion for it. Any criterion may add a number: `ed+1`. "
        "`cv` is the cross-validation of `counterfactual`."
    )
    max_factors: Count | None = option("The largest number of factors that is searched.")
    weak_factors: Count | None = option(
        "Factors too weak to count that `awz` allows for, besides `factors`. Its worst-case "
        "interval is two to seven times as wide as that of `bai`."
    )
    bias: Literal["analytic", "full", "jackknife", "recursive", "bootstrap", "none"] | None = (
        option("The bias correction. `bootstrap` removes the bias from a lag of the outcome.")
    )
    bias_lags: Count | None = option("Lag window of the analytic correction, `vcov: hac` and `dk`.")
    vcov: Text | None = option("The variance.")
    cluster: Texts | None = option(
        "A column that groups the units, one that groups the periods, or one of each. Default: the "
        "unit.",
        min_length=1,
    )
    small_sample: bool | None = option(
        "Stata's and fixest's factor for the variance, with t and F."
    )
    weights: Text | None = option("Analytic weights: a term, or `mean(term)` for each unit's mean.")
    average_weights: Text | None = option("The same for the cross-section averages alone.")
    intercept: bool | None = option(
        "Add the row `Intercept`: the mean of the units' intercepts, or else Stata's `_cons`."
    )
    derived: dict[Text, Text] | None = option(
        "Names for arithmetic in the slopes, such as `b[x] / (1 - b[lag(y)])`."
    )
    responses: Horizon | None = option(
        "The last horizon of the [responses](methods/responses.md) that a lagged outcome implies."
    )
    level: Share = Field(default=0.95, description="The confidence level.")

    instruments: Annotated[list[InstrumentGroup], BeforeValidator(_as_list)] | None = option(
        "Instrument groups.", min_length=1
    )
    endogenous: Texts | None = option(
        "The terms to instrument. Every other exogenous regressor joins the first group, so that "
        "`instruments` lists only the excluded ones."
    )
    instrument_lags: Count | None = option("Lags of the instruments.")
    regressor_factors: Factors | None = option(
        "The number of the instruments' factors, or a criterion for it."
    )
    std: bool | None = option("Standardise the factor variables across units in each period.")
    doubledefact: bool | None = option("Project the lag-0 factors out of every instrument.")
    zero_factors: bool | None = option("Let the eigenvalue ratio choose no factors.")
    gap_factors: Literal["pairwise", "em", "least_squares"] | None = option(
        "How an unbalanced panel's factors are counted, and for `iv` and `ivmg` also found."
    )
    iv_form: Literal["iv2", "iv2s", "iv1"] | None = option(
        "Efficient two-step, two-step with 2SLS weights, or first step."
    )
    constant: Literal["drop", "zero"] | None = option(
        "Drop a unit in which a regressor is constant, or count that slope as zero as Stata does."
    )
    lags: Count | Annotated[list[Count], Field(min_length=1)] | Literal["aic", "bic"] | None = (
        option(
            "The ARDL orders `[p, q]` or `[p, q1, q2, ...]`; for `csdl`, q alone. Or a criterion."
        )
    )
    max_lags: Positive | None = option(
        "The most lags that a criterion tries. Default: floor(T^(1/4))."
    )
    short_run: Texts | None = option(
        "Terms that enter a long-run model as written, with no added lags and no long-run effect."
    )
    pooled: Texts | None = option("Terms with one slope for all units; or `long_run`, or `all`.")
    unit_mean: Literal["plain", "robust"] | None = option(
        "How the units' slopes are averaged; `robust` is Stata's rreg."
    )
    impose: bool | None = option("Give the common process a slope of 1.")
    averages: Literal["all", "none"] | Texts | None = option(
        "The cross-section averages; a list may name terms that are not in the formula."
    )
    py: Count | None = option("Lags of the outcome's cross-section average.")
    px: Count | None = option("Lags of the regressors' cross-section averages.")
    average_over: Literal["all", "sample"] | None = option(
        "[The rows behind the averages](methods/static.md#which-rows-are-averaged): every row that "
        "has the series, or the estimation sample alone."
    )
    gap_averages: Literal["raw", "adjusted", "completed"] | None = option(
        "In an unbalanced panel: plain period means, period effects that allow for each unit's "
        "level, or means over imputed series that allow for its loadings too."
    )
    time_demeaning: Literal["exact", "raw"] | None = option(
        "With gaps, remove time effects by least squares, or subtract each period's plain mean."
    )

    treatment: Text | None = option("A column of 0 and 1, or a condition, that marks treated rows.")
    adoption: Text | None = option(
        "In place of `treatment`: a column with each unit's first treated period; empty or 0 is "
        "never."
    )
    controls: Literal["never", "untreated"] | None = option(
        "Fit on never-treated units, or on all untreated observations. Default: `never` if those "
        "units are 20 or more, or the majority."
    )
    persistence: Annotated[float, Field(ge=0, le=0.99)] | Literal["cv"] | None = option(
        "The errors' autocorrelation in the forecasts. Default: `cv` under `factors: cv`, else 0."
    )
    placebo_periods: Count | None = option(
        "Periods held out before and after treatment, for the tests. 0 leaves those out."
    )
    min_untreated: Count | None = option("Drop treated units with fewer untreated observations.")

    quantiles: Annotated[list[Share], BeforeValidator(_as_list)] | None = option(
        "The quantiles, each in (0, 1).", min_length=1
    )
    factor_method: Literal["whitened", "uncentred"] | None = option(
        "Factors from a constant and whitened averages, or as in Chen's paper."
    )
    loss: Literal["logistic", "check", "order8"] | None = option("The loss that is minimised.")
    bandwidth: Literal["scaled", "paper"] | Annotated[float, Field(gt=0)] | None = option(
        "Order-8 bandwidth: c (NT)^(-1/14), where c is the residual scale, 1.5 or this number."
    )
    density_weights: Literal["logistic", "order8"] | None = option(
        "Derivatives used for inference; `order8` serves only to replicate the paper."
    )

    sieve_terms: Positive | Literal["cv"] | None = option(
        "Basis terms for each regressor, or `cv` for cross-validation."
    )
    sieve_basis: Literal["poly", "damped"] | None = option("Hermite polynomials, plain or damped.")
    sieve_weight: Literal["empirical", "uniform"] | None = option(
        "The distribution over which curves are centred and compared."
    )
    naive: bool | None = option("Leave the cross-section averages out of the sieve regressions.")

    tests: Texts | None = option("The tests to run. Default: those that suit the estimator.")
    pretests: Texts | None = option(
        "Tests of the outcome and each regressor, in levels and in differences. Default: none."
    )
    restrictions: Texts | None = option("Linear equations in the terms, tested jointly.")
    crc_order: Positive | None = option("The highest moment in the CRC tests.")
    crc_moments: Literal["defactored", "raw"] | None = option(
        "Whether the CRC tests take moments of the regressors with or without the factors removed."
    )
    crc_per_regressor: bool | None = option("Give each regressor its own CRC terms.")
    delta_form: Literal["plain", "hac", "cce", "cce_hac"] | None = option(
        "The form of the Delta test that is reported first."
    )
    cd_form: CdForm | None = option(
        "The form of the tests of dependence that is reported first. Default: `plain` for `cd`, "
        "and `robust` for the others."
    )
    test_lags: Annotated[
        Annotated[list[Count], Field(min_length=1)] | Literal["aic", "bic"] | None,
        BeforeValidator(lambda value: value if _is_criterion(value) else _as_list(value)),
    ] = option(
        "Lags in the tests; a list gives a row each. Or a criterion. Default: floor(T^(1/4))."
    )
    test_leads: Count | None = option("Leads of the regressors' changes in `westerlund`.")
    test_window: Count | None = option("Lags in the Bartlett window of `westerlund`.")
    test_factors: SpectralFactors | None = option(
        "Count or criterion for `cd_star` and `panic`. Default: the fit's own count, else `er`."
    )
    deterministic: Deterministic | None = option(
        "Each unit's terms in the tests of unit roots and cointegration; one fewer for differences."
    )
    truncated: bool | None = option("Clip the units' t ratios in `cips` and `cointegration`.")
    test_averages: Positive | None = option(
        "Averages in `cointegration`: the residual's, then the first regressors'. Default: all."
    )
    trim: Annotated[float, Field(ge=0, le=0.5)] | None = option(
        "The least share of the periods in each regime of `slope_break`."
    )
    sensitivity: bool | None = option(
        "Repeat the sieve tests at other J and factor counts. By default, only in a balanced panel."
    )
    calibrate: bool | None = option(
        "Rerun the model on panels simulated from its fit, to see if its intervals cover."
    )
    draws: Positive | None = option("The draws of a bootstrap, a simulated null or a calibration.")
    seed: Seed | None = option("Seed of all draws. Default: the config's, else 0.")
    label: Text | None = option("The model's heading in a [table](tables.md). Default: its name.")


class PretestArguments(Options):
    """The positional arguments of `defactor.pretests`."""

    terms: Texts = Field(min_length=1)
    tests: Texts = Field(min_length=1)


class ProjectionArguments(Options):
    """The argument of `defactor.projections` that `fit` lacks."""

    horizons: Horizon


class ModelOptions(FitOptions):
    panel: Text | None = option("The panel's name. May be left out when there is only one.")
    horizons: Horizon | None = option(
        "Makes the model a grid of [local projections](methods/responses.md), from horizon 0 to "
        "this one."
    )
    vary: dict[Text, list[Any] | dict[Text, Any]] | None = option(
        "Makes the model a [grid](grids.md): for each option, a list of values, or a mapping from "
        "short names to values.",
        min_length=1,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_vary(cls, given: Any) -> Any:
        """Accept one value for a list in `vary`, and a formula that is given only there."""
        if not (isinstance(given, dict) and isinstance(vary := given.get("vary"), dict)):
            return given
        listed = {key: v if isinstance(v, list | dict) else [v] for key, v in vary.items()}
        return ({"formula": ""} if "formula" in vary else {}) | given | {"vary": listed}


class TableStyle(Options):
    """How a table looks."""

    title: Text | None = option("The caption.")
    terms: Texts | None = option(
        "The rows, in this order. A category stands for all its levels. Default: all the terms, "
        "then the derived rows."
    )
    below: Literal["std_error", "statistic", "p_value", "interval", "calibrated"] = Field(
        default="std_error", description="What stands below each estimate."
    )
    stats: Texts | None = option(
        "The rows below the estimates: columns of `glance()`, tests, and `estimator`, `effects`, "
        "`vcov`, `weights` and `lags`. Default: `estimator`, `effects`, `n_factors`, `nobs`, "
        "`n_units`, `r2_within`."
    )
    digits: Annotated[int, Field(ge=0, le=15), BeforeValidator(_not_boolean)] = Field(
        default=3, description="The decimals."
    )
    stars: bool = Field(default=True, description="Mark p-values below 0.1, 0.05 and 0.01.")
    notes: Text | None = option("Your own text, which opens the footnote.")


class TableOptions(TableStyle):
    models: Texts = Field(
        min_length=1, description="The columns, in this order. A grid stands for its members."
    )


class CompareArguments(TableStyle):
    """The keywords of `defactor.compare`."""

    labels: dict[Text, Text] | None = None


class Config(Options):
    """A study."""

    seed: Seed = Field(default=0, description="Seed of every model that sets none.")
    defaults: Defaults = Field(
        default="classic", description="The [defaults](defaults.md) of every model that names none."
    )
    results: Text = Field(default="results", description="The folder, relative to the config.")
    panels: dict[str, PanelOptions] = Field(min_length=1, description="The panels, by name.")
    models: dict[str, ModelOptions] = Field(min_length=1, description="The models, by name.")
    define: dict[Text, Text] | None = option(
        "[Names for expressions](formulas.md#defined-names) that every model may use."
    )
    order: Texts | None = option("Models to show first, in this order. The rest follow by name.")
    labels: dict[Text, Text] | None = option(
        "What tables call a term, a column or a statistic. Default: a Stata or SPSS file's labels."
    )
    tables: dict[str, TableOptions] | None = option("The paper's [tables](tables.md), by name.")
    members_per_job: Positive = Field(
        default=50, description="The most members of a [grid](grids.md) that one job fits."
    )


class InvalidOptionsError(DefactorError):
    """Options that failed validation. `problems` has one line for each."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


Model = TypeVar("Model", bound=Options)


def validate(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Return the validated options, or raise an error with one line for each problem."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        for problem in sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden"):
            place, known = _locate(model, problem["loc"])
            problems.setdefault(place, []).append(_explain(problem, known))
        lines = [
            f"{place}: {' Or: '.join(dict.fromkeys(reasons))}"
            for place, reasons in problems.items()
        ]
        raise InvalidOptionsError(*lines) from None


def _locate(model: type[Options], location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """Return a problem's dotted place without pydantic's union tags, and the keys allowed there."""
    parts: list[str] = []
    steps = iter(location)
    for step in steps:
        parts.append(str(step))
        field = model.model_fields.get(str(step))
        inner = _nested(field.annotation) if field else None
        if inner is None:
            parts += map(str, islice(steps, step == "labels"))  # which of them
            break
        model = inner
        if (key := next(steps, None)) is not None:
            parts.append(str(key + 1 if isinstance(key, int) else key))
    return ".".join(parts) or "config", list(model.model_fields)


def _nested(annotation: Any) -> type[Options] | None:
    """Return the options model inside an annotation, if it holds one."""
    if isinstance(annotation, type) and issubclass(annotation, Options):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)


def _explain(problem: Any, known: list[str]) -> str:
    """Reword one of pydantic's errors for the user."""
    if problem["type"] == "extra_forbidden":
        hints = {} if {"models", "stars"} & {*known} else OPTION_HINTS  # of models and panels
        return f"unknown key. {hint(problem['loc'][-1], hints, known)}"
    if problem["type"] == "missing" or problem["input"] is None:
        return "a value is missing here; add it."
    given = repr(problem["input"])[:60]
    if problem["type"] == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "")
        table = VALUE_HINTS if problem["loc"][-1] == "effects" else {}
        advice = hint(problem["input"], table, choices.split(", "), or_list=False)
        return f"{given} is not one of {choices}. {advice}".strip()
    if problem["type"] in ("model_type", "dict_type"):
        return f"needs `key: value` entries, not {given}."
    return f"{problem['msg'].removeprefix('Value error, ')} (got {given})."
