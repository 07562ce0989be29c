"""The Python front door."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from defactor.errors import DefactorError, DefactorWarning
from defactor.frames import to_pandas
from defactor.hints import OPTION_HINTS, hint
from defactor.ingest.reader import Source
from defactor.options import FileOptions, FitOptions, ReadOptions, validate
from defactor.pipeline.files import expanded, folder_of, name_of
from defactor.report.fitted import Fitted
from defactor.result import Comparison, Result
from defactor.stages.chain import plan_stages, run_stages
from defactor.stages.ingest import ingest

Data: TypeAlias = pd.DataFrame | xr.Dataset | str | os.PathLike[str] | Mapping[str, Any]


def fit(
    data: Data | Sequence[Data],
    formula: str,
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    **options: Any,
) -> Result:
    """Fits one model in memory, by the pipeline's own stages.

    `data` is a data frame, a Dataset or a path; a list of them is merged on unit and time. As in
    a config, each may be a mapping of `path` and its own reading options. The keywords are the
    config's model options and panel options. Each warning that the result stores is also issued as
    a `DefactorWarning`.
    """
    known = [*FitOptions.model_fields, *ReadOptions.model_fields]
    for name in sorted(options.keys() - known):
        raise DefactorError(f"There is no option '{name}'. {hint(name, OPTION_HINTS, known)}")
    given = {"formula": formula, "unit": unit, "time": time, **options}
    reading, fitting = (
        validate(
            model, {k: v for k, v in given.items() if k in model.model_fields and v is not None}
        ).model_dump(mode="json", exclude_none=True)
        for model in (ReadOptions, FitOptions)
    )
    stages = plan_stages(fitting)
    sources, own = _sources(data)
    result = Result(Fitted(run_stages(ingest(sources, reading | {"per_file": own}), stages)))
    for message in result.warnings:
        warnings.warn(message, DefactorWarning, stacklevel=2)
    return result


def load(path: str | os.PathLike[str]) -> Result:
    """The result that a run stored in a folder such as `results/models/demand`."""
    from defactor.pipeline.stored import load_model

    folder = expanded(path)
    if not folder.exists():
        folder = folder.parent / folder_of(folder.name)
    return Result(Fitted(load_model(folder)), name_of(folder.resolve().name))


def compare(results: Sequence[Result] | Mapping[str, Result]) -> Comparison:
    """The report's comparison table, for a list of results or a mapping from names to them."""
    values = list(results.values()) if isinstance(results, Mapping) else results
    if not (isinstance(values, Sequence) and values and all(isinstance(r, Result) for r in values)):
        raise DefactorError("`compare` takes a list of results from `fit` or `load`, or a dict.")
    names = list(map(str, results)) if isinstance(results, Mapping) else [r._name for r in values]
    if len(set(names)) < len(names):
        names = [f"({number}) {name}" for number, name in enumerate(names, start=1)]
    return Comparison(dict(zip(names, values, strict=True)))


def _sources(data: Any) -> tuple[list[Source], list[dict[str, Any]]]:
    """Each source, and its own options."""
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
