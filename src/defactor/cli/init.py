"""`defactor init`."""

import json
import re
import warnings
from itertools import islice, permutations
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from defactor.api import fit
from defactor.errors import DefactorError, DefactorWarning, listing
from defactor.ingest.guess.layouts import guess_layouts
from defactor.ingest.reader import read_panel
from defactor.labelled import messages
from defactor.options import ReadOptions, validate
from defactor.pipeline.launcher import bundled
from defactor.stages.catalogue import ESTIMATORS

CONFIG = Path("config.yaml")
TEMPLATE = """\
# Paths are relative to this file. `defactor run` writes results/ beside it.
seed: 1
panels:
  data:
    path: {path}
    # A guess at the columns that identify a cell. Check it.
{layout}
{remarks}
models:
  main:
    panel: data
    # A placeholder: write your own model, such as log(y) ~ x + lag(x).
    # Numeric columns: {columns}
    formula: {formula}
    # One of {estimators}.
    estimator: {estimator}
    # effects: twoway
    # factors: er        # a count, or a criterion
    # vcov: cr3          # advisable with 100 units or fewer
"""


def init(data: Path | None, example: bool) -> int:
    if CONFIG.exists() or CONFIG.is_symlink():
        raise DefactorError(f"{CONFIG} exists already, and init overwrites nothing. Move it first.")
    if example or data is None:
        folder = Path(__file__).parent / "example"
        files = {Path("data", n): bundled(f"data/{n}") for n in ("pwt.csv", "pwt_unbalanced.csv")}
        files |= {
            Path("data/PWT-LICENCE.md"): folder / "PWT-LICENCE.md",
            CONFIG: folder / "config.yaml",
        }
        _write({path: source.read_bytes() for path, source in files.items()})
    else:
        layout, panel = _read(data)
        _write({CONFIG: _config(data, layout, panel).encode()})
        print(f"Guessed {', '.join(f'{key}: {value}' for key, value in layout.items())}.")
    print(f"Wrote {CONFIG}. Look it over, then type: defactor run")
    return 0


def _write(files: dict[Path, bytes]) -> None:
    for path, content in files.items():
        if path.is_symlink() or (path.exists() and path.read_bytes() != content):
            raise DefactorError(
                f"{path} exists already, and init overwrites nothing. Move it first."
            )
    for path, content in files.items():
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            with path.open("xb") as stream:
                stream.write(content)


def _read(data: Path) -> tuple[dict[str, Any], xr.Dataset]:
    faults = []
    for layout in islice(guess_layouts(data), 10):
        try:
            options = validate(ReadOptions, layout).model_dump(exclude_none=True)
            return layout, read_panel([data], options)
        except DefactorError as error:
            faults.append(f" With {json.dumps(layout, ensure_ascii=False)}, {error}")
    raise DefactorError(
        f"Cannot tell how to read {data.name} as a panel.{''.join(faults[:1])} Write the config "
        "by hand, with `path`, `unit` and `time`; `defactor init --example` shows the form."
    )


def _config(data: Path, layout: dict[str, Any], panel: xr.Dataset) -> str:
    grids = {
        v.attrs["column"]: v.values for v in panel.values() if "column" in v.attrs and v.ndim == 2
    }
    varying = [name for name, values in grids.items() if _varies(values) and "`" not in name]
    names = [name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`" for name in varying]
    formula, estimator = _first_that_runs(panel, names)
    remarks = [*messages(panel, "warnings"), *messages(panel, "notes")]
    return TEMPLATE.format(
        path=_quoted(data.as_posix()),
        layout="\n".join(f"    {key}: {_quoted(value)}" for key, value in layout.items()),
        remarks="".join(f"    # {_one_line(remark)}\n" for remark in remarks),
        columns=_one_line(listing(grids, 40)),
        formula=_quoted(formula),
        estimators=", ".join(ESTIMATORS),
        estimator=estimator,
    )


def _varies(values: np.ndarray) -> bool:
    ranges = (np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis) for axis in (0, 1))
    return all((extent > 0).any() for extent in ranges)


def _first_that_runs(panel: xr.Dataset, names: list[str]) -> tuple[str, str]:
    formulas = [f"{y} ~ {x}" for y, x in islice(permutations(names[:4], 2), 6)]
    for formula in [*formulas, *(f"{y} ~ lag({y})" for y in names[:1])]:
        # Searching for factors in a panel with gaps is too slow for a placeholder.
        for estimator in (
            ("bai", "fe") if panel["present"].all() and panel["present"].size < 10**5 else ("fe",)
        ):
            try:
                with warnings.catch_warnings(action="ignore", category=DefactorWarning):
                    fit(panel, formula, estimator=estimator, frequency="observed")
            except DefactorError:
                continue
            return formula, estimator
    raise DefactorError(
        "The file has no numeric columns that vary over both units and time, so no model would "
        f"run. {' '.join(list(json.loads(panel.attrs['unusable']).values())[:1])}"
    )


def _quoted(value: object) -> str:
    """Bare where YAML allows, else JSON, which YAML reads too."""
    bare = isinstance(value, str) and re.fullmatch(r"\w[\w./ ~-]*\w|\w", value)
    return (
        str(value)
        if bare and str(value).lower() != "null"
        else json.dumps(value, ensure_ascii=False)
    )


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
