"""Build the rows below the estimates: what was fitted, how well it fits, and the tests."""

from collections.abc import Callable, Sequence

import numpy as np

from defactor.artifact import values_of
from defactor.model.removed import additive_effects
from defactor.report.fitted import Fitted
from defactor.report.tables.columns import Column, Record
from defactor.report.tables.layout import Cell, Row
from defactor.stages.catalogue import TESTS, find_estimator, find_test
from defactor.typedefs import TABLE_STATS

EFFECTS = {"twoway": "Unit, time", "unit": "Unit", "time": "Time", "mean": "None", "none": "None"}


def statistic_rows(
    name: str, columns: Sequence[Column], digits: int, label: str | None
) -> list[Row]:
    """Return the rows for one entry of a table's `stats`, under the user's `label` if any."""
    if name in TESTS and (names := find_test(name).row_names):
        titles = {row: label and f"{label} {_own_part(row)}" for row in names}
        return [line for row in names for line in _test_rows(row, columns, digits, titles[row])]
    if name not in TABLE_STATS:
        return _test_rows(name, columns, digits, label)
    cells = tuple(_cell(name, column, digits) for column in columns)
    return [Row(label or TABLE_STATS[name], cells)]


def estimator_of(model: Fitted) -> str:
    """Return the estimator's short name, as it describes this particular fit."""
    name = model.estimator
    if name == "fe":
        return "Pooled OLS" if _effects(model) == "None" else "FE"
    label = find_estimator(name).label or name.upper()
    # "CS-" stands for the cross-section averages, which an option can leave out.
    return label if model.has_averages else label.removeprefix("CS-")


def _effects(model: Fitted) -> str:
    """Describe the additive effects, and any series on which each unit has its own slope."""
    additive = EFFECTS[additive_effects(model.traits, model.artifacts["demeaned"])]
    own = [f"unit × {name}" for name in model.options.get("observed_factors") or []]
    return ", ".join(own if own and additive == "None" else [additive, *own])


def _variance(model: Fitted) -> str:
    vcov, cluster = model.variance, model.artifacts["corrected"].attrs.get("cluster")
    return f"{vcov} by {cluster or 'unit'}" if cluster or vcov == "cluster" else vcov


def _lag_orders(model: Fitted) -> str:
    """List a long-run model's orders: the outcome's if it has one, and then each regressor's."""
    if not model.traits.long_run:
        return ""
    if "chosen_lags" in (counts := model.artifacts["counts"]):
        return ", ".join(map(str, values_of(counts, "chosen_lags")))
    given = np.atleast_1d(model.options["lags"]).tolist()
    count = int((values_of(model.artifacts["estimate"], "part") != "short_run").sum())
    return ", ".join(map(str, given + given[-1:] * (count - len(given))))


WORDS: dict[str, Callable[[Fitted], str]] = {
    "estimator": estimator_of,
    "effects": _effects,
    "vcov": _variance,
    "weights": lambda model: model.options.get("weights") or "None",
    "lags": _lag_orders,
}


def _cell(name: str, column: Column, digits: int) -> Cell:
    model = column.model
    if name in WORDS:
        return Cell(WORDS[name](model))
    if name == "n_factors":  # a count of 0 would misdescribe CCE and IV
        return Cell(model.factors) if model.factor_count is None else Cell.count(model.factor_count)
    glance = column.entry.glance()  # only some estimators count treated units
    value = glance[name].iloc[0] if name in glance else np.nan
    if isinstance(value, np.integer):
        return Cell.count(int(value))
    return Cell.of(float(value), digits=1 if name == "t_mean" else digits)


def _own_part(row_name: str) -> str:
    """Return the statistic that a row's name ends with, such as Gt in westerlund_gt."""
    return row_name.rpartition("_")[2].capitalize()


def _test_rows(name: str, columns: Sequence[Column], digits: int, label: str | None) -> list[Row]:
    """Return a test's rows: one for each lag order, or for each null of the Wald test."""
    found: dict[str, dict[int, Record]] = {}
    for column in columns:
        for key, row in column.tests.items():
            if key.test == name and not np.isnan(row["statistic"]):
                kind = f": {row['null']}" if name == "wald" else key.lag_suffix
                found.setdefault(kind, {})[column.number] = row
    declared = find_test(name).label if name in TESTS else ""
    for test in (test for test in TESTS if name in find_test(test).row_names):
        declared = f"{test.capitalize()} {_own_part(name)}"
    lines, title = [], label or declared or name.replace("_", " ").capitalize()
    for kind, by_column in (found or {"": {}}).items():
        own = [by_column.get(c.number, {"statistic": np.nan, "p_value": np.nan}) for c in columns]
        places = digits if name == "exponent" else 2
        statistics = tuple(Cell.of(row["statistic"], digits=places) for row in own)
        p_values = tuple(Cell.p_value(row["p_value"], digits) for row in own)
        lines.append(Row(title + kind if label is None or len(found) > 1 else title, statistics))
        if any(cell.text for cell in p_values):
            lines.append(Row("", p_values))
    return lines
