"""Implements `defactor show`, which describes one stored artifact."""

import io
import json
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

from defactor.artifact import Artifact, messages
from defactor.errors import DefactorError, suggestion
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.plan import shown
from defactor.pipeline.cache.records import read_record
from defactor.pipeline.files import checksum
from defactor.pipeline.stored import find_model, require_not_refused
from defactor.report.text.details import TextTable
from defactor.report.text.summary import bullets, render, to_csv


def show(artifact: Path, csv: str | None) -> int:
    """Print an artifact's description, or the variable `csv` as CSV. Return the exit status."""
    artifact = find_model(artifact.parent)[0] / artifact.name
    if not artifact.is_file():
        require_not_refused(artifact.parent)
    dataset = artifacts.load(artifact)
    record = read_record(artifact.with_suffix(".json"))
    if record and checksum(artifact) not in record.files.values():
        print(f"Warning: {artifact.name} was altered after it was written.", file=sys.stderr)
    if csv is not None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            # On Windows, `> file` would get the local code page, which lacks most letters.
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write(to_csv(_as_table(dataset, csv)))
        return 0
    recipe = artifacts.recipe_of(dataset)
    rows = [
        [str(name), _extent(variable), variable.attrs.get("description", "")]
        for name, variable in dataset.variables.items()
    ]
    versions = json.loads(dataset.attrs["versions"])
    parts = [
        f"{artifact}: the {recipe.stage} stage, format version {dataset.attrs['format_version']}\n"
        f"sha256 {checksum(artifact)}\nkey    {dataset.attrs['key']}",
        render(TextTable("", ["variable", "dimensions or value", "description"], rows, 3)),
        bullets("Options", (f"{key}: {shown(value)}" for key, value in recipe.options.items())),
        bullets("Warnings", messages(dataset, "warnings")),
        bullets("Notes", messages(dataset, "notes")),
        bullets("Library versions", [", ".join(f"{k} {v}" for k, v in versions.items())]),
        "\n".join(["Lineage", *_lineage(artifact, dataset)]),
    ]
    print("\n\n".join(filter(None, parts)))
    return 0


def _extent(variable: xr.Variable) -> str:
    """Describe a variable's dimensions, or give its value if it is a scalar."""
    if not variable.dims:
        return f"= {variable.values.item()}"
    return ", ".join(f"{dim} {size:,}" for dim, size in variable.sizes.items())


def _as_table(dataset: Artifact, name: str) -> pd.DataFrame:
    names = {v.attrs.get("column", str(key)): key for key, v in dataset.variables.items()}
    names = {str(key): key for key in dataset.variables} | names
    if name not in names:
        raise DefactorError(f"The artifact has no variable '{name}'. {suggestion(name, names)}")
    array = dataset.to_dataset()[names[name]]
    if not array.dims or array.dims == (name,):
        return pd.DataFrame({name: array.values.ravel()})
    return array.to_series().rename(name).reset_index(allow_duplicates=True)


def _lineage(path: Path, dataset: Artifact) -> list[str]:
    """List every artifact and data file behind this one, with the checksum recorded for it."""
    results = path.resolve().parents[1 if dataset.attrs["stage"] == "ingest" else 2]
    lines, seen, waiting = [], set(), [artifacts.recipe_of(dataset)]
    while waiting:
        recipe = waiting.pop(0)
        lines += [f"- data {n.partition(': ')[2]}  {s}" for n, s in recipe.data.items()]
        for name, recorded in recipe.input_paths(path.resolve().parent.name).items():
            if name in seen:
                continue
            seen.add(name)
            actual = checksum(results / name)
            state = "" if actual == recorded else "  (missing)" if actual is None else "  (changed)"
            lines.append(f"- {name}  {recorded}{state}")
            if not state:
                waiting.append(artifacts.recipe_of(artifacts.load(results / name, grids=False)))
    return lines
