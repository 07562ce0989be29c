"""Build a test's rows for several lag orders, and for its plain and robust forms."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from defactor.artifact import Artifact, Field, Fields, make_artifact
from defactor.errors import NotApplicableError, counted
from defactor.messages import WarningMessage
from defactor.model.diagnostic import Entry, Outcome, Row, inapplicable
from defactor.typedefs import CdForm, LagOrders

FEWER_LAGS = "Lower `test_lags`."


def sentences(*parts: str) -> str:
    """Join the parts that are not empty with spaces."""
    return " ".join(filter(None, parts))


def two_sided(statistic: float, note: str = "", finding: str = "") -> Row:
    """Return the row of a standard normal statistic, with its two-sided p-value."""
    p_value = 2 * ndtr(-abs(statistic))
    return Row(statistic, p_value, distribution="normal, two-sided", note=note, finding=finding)


def for_each_lag_order(lags: Sequence[int], measure: Callable[[int], Entry]) -> list[Entry]:
    """Call `measure` for each lag order, and return the entries.

    An order that does not apply gets an entry with the reason. If none applies, the first reason is
    raised.
    """
    entries, reasons = [], []
    for order in lags:
        try:
            entry = measure(order)
        except NotApplicableError as reason:
            reasons.append(reason)
            entry = Entry(inapplicable(reason))
        note = sentences(f"With {counted(order, 'lag')}.", entry.row.note)
        entries.append(replace(entry, row=replace(entry.row, note=note, lags=order), lags=order))
    if len(reasons) == len(lags):
        raise reasons[0]
    return entries


def in_both_forms(
    cd_form: CdForm | None,
    lags: Sequence[int],
    measure: Callable[[int | None], Entry],
    warnings: Sequence[WarningMessage] = (),
) -> Outcome:
    """Run the plain and the robust form of a test of cross-section dependence.

    `measure` takes the robust form's lag order, or None for the plain form. The form that `cd_form`
    chooses is shown, robust by default, and the other is stored as a variant.
    """
    plain = cd_form == "plain"
    shown = [measure(None)] if plain else for_each_lag_order(lags, measure)
    rows = [entry.row for entry in shown]
    for order in lags if plain else [None]:
        variant = "plain" if order is None else "robust"
        if order is not None and len(lags) > 1:
            variant += f", {counted(order, 'lag')}"
        used = np.nan if order is None else order
        try:
            rows.append(replace(measure(order).row, variant=variant, lags=used))
        except NotApplicableError as reason:
            rows.append(replace(inapplicable(reason), variant=variant))
    fields = next((entry.fields for entry in shown if entry.fields), {})
    return Outcome(rows, make_artifact(warnings=warnings, **fields, **lags_field(lags)))


def outcome_by_lag_order(
    entries: Sequence[Entry], estimate: Artifact, test_lags: LagOrders, **fields: Field
) -> Outcome:
    """Return an outcome with a row for each entry, and their fields stacked along `lag_order`."""
    # Under a criterion each test chooses for itself, so no one order labels that dimension.
    lags = [] if isinstance(test_lags, str) else [int(entry.lags) for entry in entries]
    details = make_artifact(
        estimate,
        coords={"lag_order": ("lag_order", lags, "the number of lags in a test")} if lags else {},
        warnings=dict.fromkeys(warning for entry in entries for warning in entry.warnings),
        **stacked(entries, "lag_order"),
        **lags_field(lags),
        **fields,
    )
    return Outcome([row for entry in entries for row in entry.rows], details)


def lags_field(lags: Sequence[int]) -> Fields:
    """Return the field from which `result.options` reads the lag order, if there is only one."""
    return {"test_lags": ("", lags[0], "the tests' lag order")} if len(lags) == 1 else {}


def stacked(entries: Sequence[Entry], dim: str) -> Fields:
    """Stack the entries' fields along a new first dimension `dim`, padding with NaN."""
    fields: Fields = {}
    for name in dict.fromkeys(name for entry in entries for name in entry.fields):
        found = {j: entry.fields[name] for j, entry in enumerate(entries) if name in entry.fields}
        dims, _, description = next(iter(found.values()))
        shape = map(max, zip(*(np.shape(values) for _, values, _ in found.values()), strict=True))
        table = np.full((len(entries), *shape), np.nan)
        for j, (_, values, _) in found.items():
            table[j : j + 1][:, *map(slice, np.shape(values))] = values
        fields[name] = (f"{dim} {dims}", table, description)
    return fields
