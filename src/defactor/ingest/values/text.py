"""Reads columns of text, which a model can use as categories."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from defactor.ingest.cells import TextColumn
from defactor.ingest.columns import Coded, Column, categories_of, encode
from defactor.ingest.units import in_order
from defactor.ingest.values.numbers import MISSING

# Numbers that could not be read, such as $1,200, 12 p, <5 and 2.5 kg, must not become categories.
_LIKE_A_NUMBER = (
    r"^[^\pL\d]*\d([\d.,'’\s\x{a0}\x{202f}]*\d)?([eE][-+]?\d+)?[^\pL\d]*(\s\pL{1,4})?$"
    r"|^[^\pL\d]*\d+[.,]\d+\s*\pL*$"
)


def text_column(column: Column, missing: Sequence[str]) -> TextColumn | None:
    """Return a column as coded text, or None if it is empty or holds mostly numbers."""
    codes, labels = encode(column)
    markers = {*MISSING, *(code.strip().lower() for code in missing)}
    absent = np.array([label.lower() in markers for label in labels])
    others = (label for label, gone in zip(labels, absent, strict=True) if not gone)
    if (
        "NA" in labels
        and "NA" not in missing
        and all(map(re.compile("[A-Z]{2}").fullmatch, others))
    ):
        # Among other two-letter codes, NA is Namibia or North America.
        absent[labels.index("NA")] = absent.all()
    counts = np.bincount(codes, minlength=len(labels)) * ~absent
    numeric = pc.match_substring_regex(pa.array(labels, pa.string()), _LIKE_A_NUMBER)
    if 2 * counts[numeric.to_numpy(zero_copy_only=False)].sum() >= counts.sum():
        return None
    kept = [label if count else "" for label, count in zip(labels, counts.tolist(), strict=True)]
    return with_levels((codes, kept), categories_of(column))


def with_levels(coded: Coded, order: list[str] | None) -> TextColumn:
    """Return a text column whose levels are in the given order, or else sorted.

    The empty label becomes a missing value.
    """
    codes, labels = coded
    used = set(labels) - {""}
    if order is not None and not used <= set(order):
        order = None
    levels = in_order(used) if order is None else [label for label in order if label in used]
    position = {level: code for code, level in enumerate(levels)}
    recode = np.array([position.get(label, -1) for label in labels], dtype=np.int32)
    return TextColumn(recode[codes], levels, order is not None)


def joined(first: TextColumn, second: TextColumn) -> TextColumn | None:
    """Fill the gaps in one file's text column from another's. Return None if they disagree."""
    own_order = first.own_order or second.own_order
    both = [*second.levels, *first.levels] if not first.own_order else first.levels + second.levels
    levels = list(dict.fromkeys(both)) if own_order else in_order(both)
    position = {level: code for code, level in enumerate(levels)}
    a, b = (
        np.array([*map(position.__getitem__, column.levels), -1], dtype=np.int32)[column.codes]
        for column in (first, second)
    )
    if ((a != b) & (a >= 0) & (b >= 0)).any():
        return None
    return TextColumn(np.maximum(a, b), levels, own_order)
