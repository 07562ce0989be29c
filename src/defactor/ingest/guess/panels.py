"""Guesses a whole file's reading options: its sheets, layout and codes for missing values."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from defactor.artifact import Artifact
from defactor.errors import DefactorError, listing
from defactor.ingest.calendar.periods import is_period
from defactor.ingest.formats.files import DataFile
from defactor.ingest.guess.dimensions import ChoiceError
from defactor.ingest.guess.layouts import Guesser, Layout
from defactor.ingest.guess.remarks import remarks_on
from defactor.ingest.layout.datasets import to_table
from defactor.ingest.reader import read_panel
from defactor.ingest.table import Log, Settings
from defactor.ingest.values.codes import undeclared_codes
from defactor.options import ReadOptions, validate

BY_HAND = "Write the config by hand; `defactor init --example` shows the form."


@dataclass
class Guess:
    """Guessed reading options, the panel that they give, and remarks for the user."""

    options: dict[str, Any]
    panel: Artifact
    sheets: list[str] = field(default_factory=list)  # merged, each as the series of that name
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def series(self) -> dict[str, np.ndarray]:
        """The panel's numeric (unit, time) arrays, by the names of their columns."""
        variables = (v for v in self.panel.variables.values() if v.ndim == 2)
        return {v.attrs["column"]: v.values for v in variables if "column" in v.attrs}

    @property
    def n_series(self) -> int:
        """The number of series that have at least one value."""
        return sum(not np.isnan(values).all() for values in self.series.values())


class _NoPanelError(DefactorError):
    """A table that does not even look like a panel, such as a sheet of notes."""


def guess_panel(path: Path) -> Guess:
    """Return the one sensible way to read a file, or raise an error that says what to choose."""
    file = DataFile(path)
    sheets = file.sheets(Log(path.name))
    guess = _among_sheets(file, sheets) if len(sheets) > 1 else _guess_table(file, None)
    return _with_missing_codes(file, guess)


def _read(file: DataFile, layout: Layout, sheets: list[str]) -> Guess:
    options = validate(ReadOptions, layout).model_dump(exclude_none=True)
    own = [{"sheet": name, "value": name} for name in sheets]
    return Guess(layout, read_panel([file] * (len(own) or 1), options | {"per_file": own}), sheets)


def _guess_table(file: DataFile, sheet: str | None) -> Guess:
    """Guess the layout of one table, and confirm it by reading the panel."""
    log, chosen = Log(file.path.name), {"sheet": sheet} if sheet else {}
    table = file.read(Settings(sheet=sheet), log)
    guesser = Guesser(to_table(table) if isinstance(table, xr.Dataset) else table)
    subject = f"the sheet '{sheet}' of {log.name}" if sheet else log.name
    unreadable = f"Cannot tell how to read {subject} as a panel"
    try:
        layout = guesser.layout()
    except ChoiceError as error:
        raise DefactorError(f"{unreadable}: {log.several_tables or error} {BY_HAND}") from None
    if log.several_tables and not isinstance((layout or {}).get("unit"), str):
        raise log.refusal(f"{log.several_tables} {BY_HAND}")
    problem = ""
    if tried := layout or guesser.nearest():
        try:
            guess = _read(file, tried | chosen, [])
            if layout:
                guess.warnings, guess.remarks = remarks_on(guesser, layout)
                return guess
        except DefactorError as error:
            problem = f" With {json.dumps(tried, ensure_ascii=False)}, {error}"
    if mixed := next((f for f in guesser.fields if f.named(r"\bfreq") and f.labels[1:]), None):
        choice = f"`where: {{{mixed.name}: {mixed.labels[0]}}}`"
        problem += f" It has several frequencies; keep one, as with {choice}."
    if unread := next((f for f in guesser.fields if f.surely_time and not f.is_time), None):
        example = next((label for label in unread.labels if not is_period(label)), "")
        problem += f" '{unread.name}' is named like a time, but '{example}' is not a period."
    columns = listing(filter(None, guesser.table.names), 20)
    raise (DefactorError if layout or (tried and guesser.measures) else _NoPanelError)(
        f"{unreadable}.{problem} Set `unit`, `time` and, if series are stacked in rows, "
        f"`variable`, from its columns: {columns}. {BY_HAND}"
    )


def _among_sheets(file: DataFile, sheets: list[str]) -> Guess:
    """Choose the sheet with the most series.

    Sheets that share a layout and have one series each count together as one panel.
    """
    readable: dict[str, Guess] = {}
    errors: dict[str, DefactorError] = {}
    for sheet in sheets:
        try:
            readable[sheet] = _guess_table(file, sheet)
        except DefactorError as error:
            errors[sheet] = error
    book = file.books[None]
    size = {name: book.count_numbers(name) for name in (sheets if errors else ())}
    options = _candidates({name: guess for name, guess in readable.items() if guess.n_series})
    if not options:
        raise errors[max(errors, key=size.__getitem__)] if errors else _no_series(file)
    most = max(score for score, _, _ in options)
    best = [(names, layout) for score, names, layout in options if score == most]
    if len(best) > 1:
        rivals = listing((name for names, _ in best for name in names), 40)
        raise DefactorError(
            f"{file.path.name}: the sheets {rivals} could each be the panel. Set `sheet`. {BY_HAND}"
        )
    ((names, layout),) = best
    for name, problem in errors.items():
        # A sheet that may well be the panel is not passed over for a smaller one.
        if not isinstance(problem, _NoPanelError) and size[name] > min(size[n] for n in names):
            raise DefactorError(f"{problem} Or set `sheet` to {listing(names)}.")
    if len(names) > 1:
        guess = _read(file, layout, names)
    else:
        guess = readable[names[0]]
        if (
            book.only_sheet_with(Settings.of(validate(ReadOptions, layout).model_dump()))
            == names[0]
        ):
            guess = _read(file, layout, [])
    guess.warnings, guess.remarks = readable[names[0]].warnings, readable[names[0]].remarks
    if passed := [
        name for name in sheets if name not in names and (name in readable or size[name])
    ]:
        guess.remarks.append(f"Passed over the sheets {listing(passed, 20)} (option `sheet`).")
    return guess


def _no_series(file: DataFile) -> DefactorError:
    return DefactorError(f"{file.path.name}: no sheet has a series of numbers. {BY_HAND}")


def _candidates(readable: dict[str, Guess]) -> list[tuple[tuple[int, bool], list[str], Layout]]:
    """Return the score, sheets and layout of each possible panel.

    More series score higher, and one sheet beats several with as many series.
    """
    groups: dict[str, list[str]] = {}
    for name, guess in readable.items():
        keys = [
            guess.options.get("unit"),
            guess.options.get("time"),
            guess.panel.attrs["frequency"],
        ]
        groups.setdefault(json.dumps(keys if guess.n_series == 1 else name), []).append(name)
    candidates = []
    for names in groups.values():
        guess, alone = readable[names[0]], len(names) == 1
        dropped = ("sheet",) if alone else ("sheet", "variable")
        layout = {key: value for key, value in guess.options.items() if key not in dropped}
        candidates.append(((len(names) * guess.n_series, alone), names, layout))
    return candidates


def _with_missing_codes(file: DataFile, guess: Guess) -> Guess:
    """Add any apparent missing-value codes to the options, and read the panel again."""
    series = guess.series
    found = {name: undeclared_codes(values) for name, values in series.items()}
    codes = sorted({code for each in found.values() for code in each})
    if not codes:
        return guess
    missing = [int(code) if code.is_integer() else code for code in codes]
    declared = _read(file, guess.options | {"missing": missing}, guess.sheets)
    declared.warnings, declared.remarks = guess.warnings, guess.remarks
    for code in codes:
        far = [name for name in series if code in found[name]]
        near = [name for name in series if name not in far and (series[name] == code).any()]
        remark = (
            f"{code:g} lies far outside the other values of {listing(far)}, so it was written "
            "into `missing`. Remove it there if it is a real value."
        )
        if near:
            remark += f" It is now missing in {listing(near)} too, where it looks ordinary."
        declared.remarks.append(remark)
    return declared
