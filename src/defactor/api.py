"""The functions of the public Python interface."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from defactor.artifact import Artifact, messages
from defactor.docstrings import listing_options
from defactor.errors import DefactorError, DefactorWarning, listing
from defactor.frames import to_pandas
from defactor.ingest.reader import Source
from defactor.options import (
    CompareArguments,
    FileOptions,
    FitOptions,
    PretestArguments,
    ProjectionArguments,
    ReadOptions,
    TableStyle,
    validate,
)
from defactor.pipeline.files import expanded
from defactor.projection_results import Projections
from defactor.report.fitted import Fitted, pretest_frame
from defactor.report.text.messages import gathered
from defactor.result import Comparison, Result
from defactor.stages.call import bind
from defactor.stages.chain import plan_projection, plan_stages, run_stages
from defactor.stages.ingest import ingest
from defactor.stages.pretests import plan_parts, without_model
from defactor.suggestions import OPTION_HINTS, hint

Data: TypeAlias = pd.DataFrame | xr.Dataset | str | os.PathLike[str] | Mapping[str, Any]


@listing_options(FitOptions, ReadOptions)
def fit(
    data: Data | Sequence[Data],
    formula: str,
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    **options: Any,
) -> Result:
    """Fit one panel regression in memory, by the same stages as `defactor run`.

    Parameters
    ----------
    data : data frame, xarray.Dataset, path, mapping, or a list of these
        The panel. A data frame may be from pandas, Polars or Arrow. A list is merged on unit and
        time. As in a config, an entry may be a mapping of `path` and its own reading options.
    formula : str
        The model, as `outcome ~ term + term`. There is no implicit intercept.
    unit : str or list of str, optional
        The column that names the unit, or several that do so together.
    time : str or list of str, optional
        The column of periods, or a year and its part, as in `["year", "quarter"]`.
    **options
        The model options and panel options of a config, which are listed below. An option that is
        left out or None takes the estimator's default. One that has no effect is refused.

    Returns
    -------
    Result
        The estimates, tests and warnings.

    Raises
    ------
    DefactorError
        If the data or the options cannot be used. The message names the cause and the remedy.

    Warns
    -----
    DefactorWarning
        For each warning that the result stores.

    Examples
    --------
    >>> result = defactor.fit(frame, "y ~ x1 + x2", unit="id", time="year", estimator="ccemg")
    >>> result.tidy()
    """
    read_options, fit_options = _validated(
        {"formula": formula, "unit": unit, "time": time, **options}
    )
    stages = plan_stages(fit_options)
    artifacts = run_stages(_panel(data, read_options), stages)
    result = Result(Fitted(artifacts), fit_options.get("label"))
    for message in result.warnings:
        warnings.warn(message, DefactorWarning, stacklevel=2)
    return result


def projections(
    data: Data | Sequence[Data],
    formula: str,
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    horizons: int | None = None,
    **options: Any,
) -> Projections:
    """Fit local projections: one regression for the outcome at each horizon.

    At horizon h the outcome y becomes lead(y, h), and diff(v) becomes I(lead(v, h) - lag(v)).

    Parameters
    ----------
    data : data frame, xarray.Dataset, path, mapping, or a list of these
        The panel, as in `fit`.
    formula : str
        The model at horizon 0, as `outcome ~ term + term`.
    unit : str or list of str, optional
        The column that names the unit, or several that do so together.
    time : str or list of str, optional
        The column of periods, or a year and its part, as in `["year", "quarter"]`.
    horizons : int
        The last horizon, which must be given.
    **options
        The model options and panel options. See `fit`.

    Returns
    -------
    Projections
        `[h]` is the result at horizon h, `responses()` the table of all, and `plot()` their figure.

    Raises
    ------
    DefactorError
        If the data or the options cannot be used at some horizon.

    Examples
    --------
    >>> found = defactor.projections(frame, "y ~ x + lag(y)", "id", "year", horizons=8)
    >>> found.responses()
    """
    if horizons is None:
        raise DefactorError("Give the last horizon of the projections, as in `horizons=8`.")
    last = validate(ProjectionArguments, {"horizons": horizons}).horizons
    if "vary" in options:
        raise DefactorError("`horizons` does not go with `vary`. Make one call for each value.")
    read_options, fit_options = _validated(
        {"formula": formula, "unit": unit, "time": time, **options}
    )
    plans = [plan_projection(fit_options, horizon) for horizon in range(last + 1)]
    panel, results = _panel(data, read_options), {}
    for horizon, stages in enumerate(plans):
        try:
            results[horizon] = Result(Fitted(run_stages(panel, stages)), f"horizon {horizon}")
        except DefactorError as error:
            if not horizon:
                raise
            remedy = f"Or set `horizons={horizon - 1}`."
            raise DefactorError(f"At horizon {horizon}: {error} {remedy}") from error
    texts = {str(horizon): result.warnings for horizon, result in results.items()}
    for each in gathered(texts, ignore_numbers=True):
        message = f"At horizon {listing(each.models, 12)}: {each.full}"
        warnings.warn(message, DefactorWarning, stacklevel=2)
    return Projections(results)


def pretests(
    data: Data | Sequence[Data],
    terms: str | Sequence[str],
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    tests: str | Sequence[str] = ("cd", "exponent", "cips", "panic"),
    *,
    variants: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Test variables for cross-section dependence and unit roots, without fitting a model.

    The tests use the observations that have all of the `terms`.

    Parameters
    ----------
    data : data frame, xarray.Dataset, path, mapping, or a list of these
        The panel, as in `fit`.
    terms : str or list of str
        The variables or expressions to test, each in levels and in differences.
    unit : str or list of str, optional
        The column that names the unit, or several that do so together.
    time : str or list of str, optional
        The column of periods, or a year and its part, as in `["year", "quarter"]`.
    tests : str or list of str, optional
        The tests to run.
    variants : bool, default False
        Add the other forms of each test, and the columns variant and lags.
    **options
        The panel options, the options that select the sample, and those of the tests. See `fit`.

    Returns
    -------
    pandas.DataFrame
        The table that `Result.pretests` describes.
    """
    read_options, given = _validated({"formula": "", "unit": unit, "time": time, **options})
    listed = validate(PretestArguments, {"terms": terms, "tests": tests})
    parts, main = plan_parts(listed.tests, given), bind(without_model, given)
    read = {"seed", *read_options}.union(*(call.options for call in (main, *parts.values())))
    for name in sorted({name for name, value in options.items() if value is not None} - read):
        raise DefactorError(
            f"The option `{name}` has no effect on these pre-tests. Remove it, or change `tests`."
        )
    panel = _panel(data, read_options)
    found = main({"panel": panel, "terms": listed.terms, "parts": parts})
    for message in (*messages(panel, "warnings"), *messages(found, "warnings")):
        warnings.warn(message, DefactorWarning, stacklevel=2)
    return pretest_frame(found, variants)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a model that `defactor run` stored, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The model's folder, such as `results/models/demand`.

    Returns
    -------
    Result

    Raises
    ------
    DefactorError
        If the folder holds no complete result, or if a file changed after it was written.
    """
    from defactor.pipeline.stored import find_model, load_model

    folder, name = find_model(expanded(path))
    return Result(Fitted(load_model(folder)), name)


@listing_options(TableStyle)
def compare(results: Sequence[Result] | Mapping[str, Result], **options: Any) -> Comparison:
    """Put several results side by side in one table.

    Parameters
    ----------
    results : list of Result, or mapping of str to Result
        The columns, in order. The keys of a mapping are their headings.
    **options
        The options of a table in a config, which are listed below, and `labels`, a mapping from
        terms to the text shown for them. Without any, the layout is that of `results/table.tex`.

    Returns
    -------
    Comparison
        A table that can be printed, plotted or saved.
    """
    given = {name: value for name, value in options.items() if value is not None}
    style = validate(CompareArguments, given)
    values = list(results.values()) if isinstance(results, Mapping) else results
    if not (isinstance(values, Sequence) and values and all(isinstance(r, Result) for r in values)):
        raise DefactorError("`compare` takes a list of results from `fit` or `load`, or a dict.")
    names = list(map(str, results)) if isinstance(results, Mapping) else [r._name for r in values]
    if len(set(names)) < len(names):
        names = [f"({number}) {name}" for number, name in enumerate(names, start=1)]
    return Comparison(dict(zip(names, values, strict=True)), style)


def _validated(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Check the keywords, and return the panel options and the model options among them."""
    known = [*FitOptions.model_fields, *ReadOptions.model_fields]
    if "horizons" in given:
        raise DefactorError(
            "`horizons` makes one fit for each horizon. Call `defactor.projections` with the same "
            "arguments."
        )
    if "vary" in given:
        raise DefactorError(
            "`vary` is for a config, where `defactor run` fits a grid and draws its curve. Here, "
            "call `fit` for each value and pass the results to `defactor.compare`."
        )
    for name in sorted(given.keys() - known):
        raise DefactorError(f"There is no option '{name}'. {hint(name, OPTION_HINTS, known)}")
    return [
        validate(
            model, {k: v for k, v in given.items() if k in model.model_fields and v is not None}
        ).model_dump(mode="json", exclude_none=True)
        for model in (ReadOptions, FitOptions)
    ]


def _panel(data: Any, read_options: Mapping[str, Any]) -> Artifact:
    sources, own = _sources(data)
    return ingest(sources, {**read_options, "per_file": own})


def _sources(data: Any) -> tuple[list[Source], list[dict[str, Any]]]:
    """Return the data sources, and each one's own reading options."""
    parts, own = [], []
    for part in data if isinstance(data, list | tuple) and data else [data]:
        is_entry = isinstance(part, Mapping) and not isinstance(part, xr.Dataset) and "path" in part
        parts.append(part["path"] if is_entry else part)
        own.append(validate(FileOptions, {**part, "path": "data"}).own() if is_entry else {})
    return list(map(_source, parts)), own


def _source(part: Any) -> Source:
    if isinstance(part, str | os.PathLike):
        return expanded(part)
    source = part if isinstance(part, xr.Dataset) else to_pandas(part)
    if source is None:
        raise DefactorError(
            "The data must be a data frame (pandas, Polars, Arrow), an xarray Dataset or a path, "
            f"not {type(part).__name__}."
        )
    return source
