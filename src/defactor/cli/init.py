"""Implements `defactor init`, which writes a first config."""

import json
import re
import warnings
from itertools import islice, permutations
from pathlib import Path

import numpy as np
import xarray as xr

from defactor.api import fit
from defactor.artifact import Artifact, messages
from defactor.errors import DefactorError, DefactorWarning, counted, listing
from defactor.ingest.grid import size_note
from defactor.ingest.guess.panels import Guess, guess_panel
from defactor.model.checks import aggregate_warnings
from defactor.pipeline.snakemake.launcher import bundled
from defactor.stages.catalogue import ESTIMATORS

CONFIG = Path("config.yaml")
ATTRIBUTES = Path(".gitattributes")
ATTRIBUTES_COMMENT = (
    "# An audit checks these files byte for byte, so git must not change their line endings."
)
TEMPLATE = """\
# Paths are relative to this file. `defactor run` writes results/ beside it.
seed: 1
# Intervals that hold when factors trend or the panel is unbalanced. The papers' are `classic`.
defaults: cautious
panels:
  data:
    path:{path}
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
    # factors: ed+1      # a count, or a criterion with or without a number added
    # vcov: jackknife    # the standard errors
"""


def init(data: Path | None, example: bool) -> int:
    """Write a config for a data file, or lay out the example study. Return the exit status."""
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
        guess = guess_panel(data)
        panel = guess.panel
        warned = [
            *guess.warnings,
            *messages(panel, "warnings"),
            *map(str, aggregate_warnings(panel)),
        ]
        notes = [*guess.remarks, *messages(panel, "notes")]
        _write({CONFIG: _config(data, guess, [*warned, *notes]).encode()})
        shown = [f"{key}: {_quoted(value)}" for key, value in guess.options.items()]
        if guess.sheets:
            shown.append(f"a series for each of the sheets {listing(guess.sheets)}")
        n_units, n_periods = panel.sizes["unit"], panel.sizes["time"]
        size = f"{counted(n_units, 'unit')} and {counted(n_periods, 'period')}"
        print(_one_line(f"Guessed {', '.join(shown)}."))
        print(f"The panel has {size}, with {guess.n_series:,} series.")
        for line in [*(f"Warning: {message}" for message in warned), *notes]:
            if not line.endswith(size_note(n_units, n_periods)):  # the size is printed above
                print(f"- {_one_line(line)}")
    _protect_line_endings("data/*.csv" if data is None else data)
    print(f"Wrote {CONFIG}. Look it over, then type: defactor run")
    return 0


def _write(files: dict[Path, bytes]) -> None:
    """Write the files, unless any of them exists already with other content."""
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


def _protect_line_endings(data: Path | str) -> None:
    """Tell git not to convert the line endings of the data and the results.

    `data` is a file's path or a pattern. If .gitattributes exists already, its rules stay, and the
    new ones name only the study's files.
    """
    if ATTRIBUTES.is_symlink():
        return
    if not ATTRIBUTES.exists():
        ATTRIBUTES.write_bytes(f"{ATTRIBUTES_COMMENT}\n* -text\n".encode())
        return
    patterns, content = ["/results/**"], ATTRIBUTES.read_bytes()
    if isinstance(data, str):
        patterns.append(f"/{data}")
    elif data.resolve().is_relative_to(Path.cwd()):
        name = re.sub(r"[][*?\\]", r"\\\g<0>", data.resolve().relative_to(Path.cwd()).as_posix())
        patterns.append(json.dumps(f"/{name}", ensure_ascii=False))
    rules = (f"{pattern} -text".encode(errors="replace") for pattern in patterns)
    if lines := [rule for rule in rules if rule not in content.splitlines()]:
        start = [] if content.endswith(b"\n") or not content else [b""]
        with ATTRIBUTES.open("ab") as stream:
            stream.write(b"\n".join([*start, ATTRIBUTES_COMMENT.encode(), *lines, b""]))
        print(f"Added to {ATTRIBUTES}, so that git leaves the data and the results as they are.")


def _config(data: Path, guess: Guess, remarks: list[str]) -> str:
    """Return the text of a commented config for the guessed reading options."""
    formula, estimator = _first_that_runs(guess)
    path = _quoted(data.as_posix())
    entries = (
        f"\n      - path: {path}\n        sheet: {name}\n        value: {name}"
        for name in map(_quoted, guess.sheets)
    )
    return TEMPLATE.format(
        path="".join(entries) or f" {path}",
        layout="\n".join(f"    {key}: {_quoted(value)}" for key, value in guess.options.items()),
        remarks="".join(f"    # {_one_line(remark)}\n" for remark in remarks),
        columns=_one_line(listing(guess.series, 40)),
        formula=_quoted(formula),
        estimators=", ".join(ESTIMATORS),
        estimator=estimator,
    )


def _varies(values: np.ndarray) -> bool:
    """Return whether a series varies both across units and over time."""
    ranges = (np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis) for axis in (0, 1))
    return all((extent > 0).any() for extent in ranges)


def _first_that_runs(guess: Guess) -> tuple[str, str]:
    """Return a placeholder formula and estimator that fit the panel without an error.

    If none does, raise an error that says why the first attempt failed.
    """
    panel, series = guess.panel, guess.series
    stored = {v.attrs.get("column"): name for name, v in panel.variables.items()}
    names = list(islice((n for n, values in series.items() if "`" not in n and _varies(values)), 4))
    reason = None
    for y, x in [*islice(permutations(names, 2), 6), *((y, y) for y in names[:2])]:
        formula = f"{_term(y)} ~ {f'lag({_term(x)})' if x == y else _term(x)}"
        # Searching for factors in a large panel, or one with gaps, is too slow for a placeholder.
        quick = series[y].size < 20_000 and not np.isnan(series[y] + series[x]).any()
        trial = panel.to_dataset()[list(dict.fromkeys([stored[y], stored[x]]))]
        trial = trial.assign_coords(time=trial["period"].values)
        first_try = ("bai", trial) if quick else ("fe", _small_part(trial, series[y]))
        for estimator, data in [first_try, ("fe", trial)]:
            try:
                with warnings.catch_warnings(action="ignore", category=DefactorWarning):
                    fit(data, formula, estimator=estimator, frequency="integer", tests=[])
                return formula, estimator
            except DefactorError as error:
                problem = f"A trial fit of {formula} failed: {error}"
        reason = reason or problem
    layout = json.dumps(guess.options, ensure_ascii=False)
    reason = reason or _why_no_series(panel)
    raise DefactorError(
        f"Read with {layout}, the file has {counted(panel.sizes['unit'], 'unit')} and "
        f"{counted(panel.sizes['time'], 'period')}, and no model would run. {reason}"
    )


def _why_no_series(panel: Artifact) -> str:
    """Say that no column can be fitted, and what is wrong with the one that comes nearest."""
    unusable: dict[str, str] = json.loads(panel.attrs["unusable"])
    described = (variable.attrs for variable in panel.variables.values())
    words = {
        a["text_column"] for a in described if "text_column" in a and "mostly_numbers" not in a
    }
    nearest = min(unusable, key=words.__contains__, default="")
    return (
        f"It has no numeric columns that vary over both units and time. {unusable.get(nearest, '')}"
    )


def _small_part(panel: xr.Dataset, outcome: np.ndarray) -> xr.Dataset:
    """Return a small part of a large panel. A model that runs on it also runs on the whole."""
    known = ~np.isnan(outcome)
    last = np.flatnonzero(known.any(axis=0))[-1]
    units = np.sort(np.argsort(-known.sum(axis=1), kind="stable")[:100])
    return panel.isel(unit=units, time=slice(max(last - 100, 0), last + 1))


def _term(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"


def _quoted(value: object) -> str:
    """Return a value as YAML: unquoted where that is safe, and otherwise as JSON."""
    bare = isinstance(value, str) and re.fullmatch(r"\w[\w./ ~-]*\w|\w", value)
    return (
        str(value)
        if bare and str(value).lower() != "null"
        else json.dumps(value, ensure_ascii=False)
    )


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
