"""Reads columns of text, which a model can use as categories."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from defactor.ingest.cells import TextColumn
from defactor.ingest.columns import (
    Coded,
    Column,
    categories_of,
    cell_at,
    declared_order,
    encode,
    tidy_name,
)
from defactor.ingest.units import in_order
from defactor.ingest.values.numbers import LOGICAL, MISSING, Numbers
from defactor.typedefs import Array

# Numbers that could not be read, such as $1,200, 12 p, <5 and 2.5 kg, must not become categories.
_LIKE_A_NUMBER = (
    r"^[^\pL\d]*\d([\d.,'’\s\x{a0}\x{202f}]*\d)?([eE][-+]?\d+)?[^\pL\d]*(\s\pL{1,4})?$"
    r"|^[^\pL\d]*\d+[.,]\d+\s*\pL*$"
)
_CODE = re.compile(r"\d+(\.\d+)*")
SAMPLE = 2000


def text_column(column: Column, missing: Sequence[str]) -> TextColumn | None:
    """Return a column as coded text, or None if it is empty or holds mostly numbers."""
    text = any_text(column, missing)
    return text if text.levels and text.role == "text" else None


def any_text(column: Column, missing: Sequence[str]) -> TextColumn:
    """Return a column as coded text, whose role is "codes" if most of its cells are numbers."""
    codes, labels = encode(column)
    counts = np.bincount(codes, minlength=len(labels)) * ~are_missing(labels, missing)
    numeric = pc.match_substring_regex(pa.array(labels, pa.string()), _LIKE_A_NUMBER)
    mostly_numbers = 2 * counts[numeric.to_numpy(zero_copy_only=False)].sum() >= counts.sum()
    kept = [label if count else "" for label, count in zip(labels, counts.tolist(), strict=True)]
    text = with_levels((codes, kept), categories_of(column))
    return replace(
        text, declared=declared_order(column), role="codes" if mostly_numbers else "text"
    )


def are_missing(labels: Sequence[str], missing: Sequence[str]) -> Array:
    """Return a mask of the labels of a text column that mark a missing value."""
    markers = {*MISSING, *(code.strip().lower() for code in missing)}
    absent = np.array([label.lower() in markers for label in labels], dtype=bool)
    others = (label for label, gone in zip(labels, absent, strict=True) if not gone)
    if (
        "NA" in labels
        and "NA" not in missing
        and all(map(re.compile("[A-Z]{2}").fullmatch, others))
    ):
        # Among other two-letter codes, NA is Namibia or North America.
        absent[labels.index("NA")] = absent.all()
    return absent


def may_be_codes(values: Array) -> bool:
    """Return whether a sample of the numbers is whole or repeats itself, as codes do."""
    some = values[:: max(len(values) // SAMPLE, 1)]
    some = some[~np.isnan(some)]
    return bool((some == np.round(some)).all() or 2 * len(np.unique(some)) <= len(some))


def spelling_of(column: Column, numbers: Numbers, typed_by_hand: bool) -> TextColumn | None:
    """Return a numeric column's own text, where that says more than its numbers do.

    It does for yes and no, for codes such as 011, and for codes that a data frame holds as text.
    """
    text, values = numbers.text, numbers.values
    if text is None or text.null_count == len(text) or not may_be_codes(values):
        return None
    if not len(known := np.flatnonzero(~np.isnan(values))):
        return None
    is_logical = tidy_name(cell_at(column, int(known[0]))).lower() in LOGICAL
    is_whole = bool((values[known[:SAMPLE]] % 1 == 0).all())
    is_exact = typed_by_hand and is_whole and not is_logical and np.nanmax(np.abs(values)) < 2**53
    # Most columns hold plain numbers, which need not be encoded.
    if is_exact and not _has_leading_zeros(text):
        return None
    if typed_by_hand and not is_whole and numbers.stray is None and _is_spelt_one_way(text):
        return None
    codes, labels = encode(column)
    used = np.bincount(codes[known], minlength=len(labels)) > 0
    # A file may write the same whole number as 1 in one place and as 1.0 in another.
    labels = [re.sub(r"\.0+$", "", x) if typed_by_hand else x for x in labels]
    labels = [label if u else "" for label, u in zip(labels, used.tolist(), strict=True)]
    if not (is_logical or all(map(_CODE.fullmatch, filter(None, labels)))):
        return None
    spelling = replace(with_levels((codes, labels), categories_of(column)), role="spelling")
    plain = typed_by_hand and not is_whole and len(spelling.levels) == len(pd.unique(values[known]))
    return None if plain else spelling


def _has_leading_zeros(text: pa.ChunkedArray) -> bool:
    candidates = text.filter(pc.starts_with(text, "0"))  # much faster than the pattern
    return bool(pc.any(pc.match_substring_regex(candidates.unique(), r"^0\d")).as_py())


def _is_spelt_one_way(text: pa.ChunkedArray) -> bool:
    """Return whether every cell is a plain number, and no two texts stand for the same one."""
    distinct = text.unique().drop_null()
    try:
        return len(distinct.cast(pa.float64()).unique()) == len(distinct)
    except pa.ArrowInvalid:
        return False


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
    orders = [column.declared for column in (first, second) if column.declared]
    agreed = orders and orders[0] == orders[-1] and set(levels) <= set(orders[0])
    role = "codes" if "codes" in (first.role, second.role) else first.role
    return TextColumn(np.maximum(a, b), levels, own_order, orders[0] if agreed else None, role)
