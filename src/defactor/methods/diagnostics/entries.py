"""Rows for each of several lag orders and for both forms of a test, and what they store."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, Field, Fields, make_artifact
from defactor.errors import NotApplicableError, counted
from defactor.messages import WarningMessage
from defactor.model.diagnostic import Entry, Outcome, Row, inapplicable
from defactor.typedefs import CdForm

FEWER_LAGS = "Lower `test_lags`."


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def two_sided(statistic: float, note: str = "", finding: str = "") -> Row:
    p_value = 2 * ndtr(-abs(statistic))
    return Row(statistic, p_value, distribution="normal, two-sided", note=note, finding=finding)


def for_each(lags: Sequence[int], measure: Callable[[int], Entry]) -> list[Entry]:
    """A lag order that does not apply gives its reason. If none applies, the test does not."""
    entries, reasons = [], []
    for order in lags:
        try:
            entry = measure(order)
        except NotApplicableError as reason:
            reasons.append(reason)
            entry = Entry(inapplicable(reason))
        note = sentences(f"With {counted(order, 'lag')}.", entry.row.note)
        entries.append(replace(entry, row=replace(entry.row, note=note), lags=order))
    if len(reasons) == len(lags):
        raise reasons[0]
    return entries


def in_both_forms(
    cd_form: CdForm | None,
    lags: Sequence[int],
    measure: Callable[[int | None], Entry],
    warnings: Sequence[WarningMessage] = (),
) -> Outcome:
    """`measure` takes the robust form's lag order, or None for the plain form."""
    plain = cd_form == "plain"
    shown = [measure(None)] if plain else for_each(lags, measure)
    rows = [entry.row for entry in shown]
    for order in lags if plain else [None]:
        variant = "plain" if order is None else "robust"
        if order is not None and len(lags) > 1:
            variant += f", {counted(order, 'lag')}"
        try:
            rows.append(replace(measure(order).row, variant=variant))
        except NotApplicableError as reason:
            rows.append(replace(inapplicable(reason), variant=variant))
    fields = next((entry.fields for entry in shown if entry.fields), {})
    return Outcome(rows, make_artifact(warnings=warnings, **fields, **lags_field(lags)))


def by_lags(entries: Sequence[Entry], estimate: Artifact, **fields: Field) -> Outcome:
    """A row for each lag order, with all their numbers."""
    lags = [int(entry.lags) for entry in entries]
    details = make_artifact(
        estimate,
        coords={"lag_order": ("lag_order", lags, "the number of lags in a test")},
        warnings=dict.fromkeys(warning for entry in entries for warning in entry.warnings),
        **stacked(entries, "lag_order"),
        **lags_field(lags),
        **fields,
    )
    return Outcome([entry.row for entry in entries], details)


def lags_field(lags: Sequence[int]) -> Fields:
    """For `result.options`, where the default was taken."""
    return {"test_lags": ("", lags[0], "the tests' lag order")} if len(lags) == 1 else {}


def stacked(entries: Sequence[Entry], dim: str) -> Fields:
    """The entries' numbers along a new first dimension, with NaN where one has fewer."""
    fields: Fields = {}
    for name in dict.fromkeys(name for entry in entries for name in entry.fields):
        found = {j: entry.fields[name] for j, entry in enumerate(entries) if name in entry.fields}
        dims, _, says = next(iter(found.values()))
        shape = map(max, zip(*(np.shape(values) for _, values, _ in found.values()), strict=True))
        table = np.full((len(entries), *shape), np.nan)
        for j, (_, values, _) in found.items():
            table[j : j + 1][:, *map(slice, np.shape(values))] = values
        fields[name] = (f"{dim} {dims}", table, says)
    return fields
