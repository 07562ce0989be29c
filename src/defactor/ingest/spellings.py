"""Keeps the text in which the data wrote a column, where the panel holds it as numbers."""

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from defactor.errors import listing
from defactor.formula.labels import Labels
from defactor.ingest.calendar.axis import Calendar
from defactor.ingest.cells import Cells, TextColumn
from defactor.ingest.table import Log
from defactor.ingest.values.text import joined, with_levels
from defactor.typedefs import Array


def text_variable(
    name: str, column: TextColumn, shape: tuple[int, int], attrs: Mapping[str, str]
) -> xr.Variable:
    """Return the variable in which the panel stores a text column or a spelling."""
    is_spelling = column.role == "spelling"
    what = f"the column '{name}' as it was written" if is_spelling else f"the text column '{name}'"
    described = {
        "description": f"{what}, as positions in `levels`; -1 is missing",
        "spelling_of" if is_spelling else "text_column": name,
        "levels": json.dumps(column.levels, ensure_ascii=False),
    }
    if label := attrs.get("label"):
        described["label"] = label
    if column.declared:
        described["order"] = json.dumps(column.declared, ensure_ascii=False)
    if column.role == "codes":
        described["mostly_numbers"] = "true"
    if column.codes.ndim == 1:
        return xr.Variable("time", column.codes, described)
    return xr.Variable(("unit", "time"), np.broadcast_to(column.codes, shape), described)


def number_spellings(
    texts: Mapping[str, TextColumn | None], numbers: Mapping[str, Array], log: Log
) -> dict[str, TextColumn]:
    """Return the text of the numeric columns that have one, and note any that it tells apart."""
    found = {}
    for name, text in texts.items():
        values = numbers.get(name)
        if text is None or text.role != "spelling" or values is None or values.ndim < 2:
            continue
        if (unspelt := (text.codes < 0) & ~np.isnan(values)).any():  # these came from another file
            distinct, codes = np.unique(np.where(unspelt, values, np.nan), return_inverse=True)
            labels = ["" if np.isnan(number) else f"{number:.15g}" for number in distinct.tolist()]
            text = joined(text, with_levels((codes.reshape(values.shape), labels), None)) or text
        found[name] = text
        if homonyms := Labels(text.codes, text.levels, values).homonyms:
            log.note(
                f"'{name}' writes one number in several ways "
                f"({listing(next(iter(homonyms.values())))}). They are different categories or "
                "clusters, but equal in arithmetic."
            )
    return found


def period_spellings(
    sources: Sequence[Cells],
    placements: Sequence[Array],
    calendar: Calendar,
    numbers: Mapping[str, Array],
    shape: tuple[int, int],
) -> dict[str, TextColumn]:
    """Return the time column, or its parts, as the files write them, where the panel does not.

    `placements` has the positions of each source's units on the grid.
    """
    found = {}
    for name in _written(sources[0]):
        if name not in numbers or numbers[name].ndim != 1:
            continue
        own = [
            (source, units, periods, labels)
            for source, units, periods in zip(sources, placements, calendar.positions, strict=True)
            if (labels := _written(source).get(name))
        ]
        is_part = name != sources[0].time_column
        standard = np.nan_to_num(numbers[name]).astype(int) if is_part else calendar.labels
        if all(standard[periods].astype(str).tolist() == labels for *_, periods, labels in own):
            continue
        # Files that write their periods in another form than the first cannot be compared with it.
        form = _form(own[0][3][0])
        unlike = [each for each in own if _form(each[3][0]) != form]
        own = [each for each in own if _form(each[3][0]) == form]
        # One label for each period is the rule, but fiscal years may end on different days.
        by_unit = any(len(np.unique(periods)) < len(periods) for *_, periods, _ in own)
        codes = np.full(shape if by_unit else shape[1], -1, dtype=np.int32)
        levels: dict[str, int] = {}
        for source, units, periods, labels in own[::-1]:
            for j in np.argsort(periods, kind="stable").tolist():
                levels.setdefault(labels[j], len(levels))
            code_of = np.array([levels[label] for label in labels], dtype=np.int32)
            if not by_unit:
                codes[periods] = code_of
            for batch in source.batches if by_unit else ():
                codes[units[batch.unit], periods[batch.time]] = code_of[batch.time]
        # A comparison would lose the observations that only those other files have.
        unspelt = np.broadcast_to(codes < 0, shape)
        if not any(
            unspelt[units[batch.unit], periods[batch.time]].any()
            for source, units, periods, _ in unlike
            for batch in source.batches
        ):
            found[name] = TextColumn(codes, list(levels), own_order=True, role="spelling")
    return found


def _form(label: str) -> str:
    """Return what labels of one form share: the length of a number, or else the punctuation."""
    return str(max(len(label), 2)) if label.isdigit() else re.sub(r"\w+", "x", label)


def _written(source: Cells) -> dict[str, list[str]]:
    """Return the text of each of the source's periods, by the name of the column that held it."""
    return source.written_parts if source.by_time else {source.time_column: source.times}
