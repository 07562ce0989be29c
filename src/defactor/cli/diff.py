"""Implements `defactor diff`, which compares two results folders."""

from pathlib import Path

import numpy as np
import pandas as pd

from defactor.formatting import figure
from defactor.pipeline.audit.difference import model_folders, results_folder, stage_differences
from defactor.pipeline.cache import artifacts
from defactor.report.fitted import Fitted
from defactor.report.text.details import TextTable, quantile_label
from defactor.report.text.summary import render


def diff(first: Path, second: Path) -> int:
    """Print where each model first differs and how its estimates changed.

    Return the exit status.
    """
    folders = results_folder(first), results_folder(second)
    names = [model_folders(folder) for folder in folders]
    print(f"A is {folders[0]}; B is {folders[1]}")
    for model in sorted(names[0] | names[1]):
        if model not in names[0].keys() & names[1]:
            print(f"\n{model}: only in {'A' if model in names[0] else 'B'}")
            continue
        paths = [each[model] for each in names]
        found = stage_differences(*paths)
        if not found:
            print(f"\n{model}: the same at every stage")
            continue
        print(f"\n{model}: first differs at the {found[0].stage} stage ({found[0].file})")
        print(f"  cause: {'; '.join(found[0].causes)}")
        for later in found[1:]:
            print(f"  and at the {later.stage} stage: {'; '.join(later.causes)}")
        if all((path / "corrected.nc").is_file() for path in paths):
            print(render(_changes(*map(_slopes, paths))))
    return 0


def _slopes(folder: Path) -> pd.DataFrame:
    stages = {r: artifacts.load(folder / f"{r}.nc", grids=False) for r in ("estimate", "corrected")}
    tidy = Fitted(stages).tidy()
    return tidy.set_index(["term", tidy["quantile"].map(quantile_label)])


def _changes(old: pd.DataFrame, new: pd.DataFrame) -> TextTable:
    """Return a table of both sets of estimates, with the change in old standard errors."""
    keys = list(dict.fromkeys([*old.index, *new.index]))
    old, new = old.reindex(keys), new.reindex(keys)
    moves = (new["estimate"] - old["estimate"]) / old["std_error"]
    columns = (old["estimate"], new["estimate"], old["std_error"], new["std_error"])
    rows = [
        [
            *key,
            *(figure(value) or "absent" for value in values),
            "" if np.isnan(move) else f"{move:+.3f}",
        ]
        for key, move, *values in zip(keys, moves, *columns, strict=True)
    ]
    header = [
        "term",
        "quantile",
        "A",
        "B",
        "s.e. in A",
        "s.e. in B",
        "change in A's standard errors",
    ]
    return TextTable("", header, rows).without_empty_columns()
