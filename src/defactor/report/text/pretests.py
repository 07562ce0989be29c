"""Show the pre-tests as papers print them: a row for each term, and levels above differences."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, values_of
from defactor.errors import counted, listing
from defactor.formatting import probability
from defactor.report.fitted import records_of
from defactor.report.text.details import TextTable

HEADINGS = {
    "cd": "CD",
    "cips": "CIPS",
    "panic": "PANIC Pe",
    "ips": "IPS",
    "fisher": "Fisher",
    "granger": "Granger",
    "granger_reverse": "Granger reverse",
}
# The variants that have a column after their test's.
VARIANTS = {"textbook": "textbook p", "averages": "with averages"}
# Further numbers that have a column after their test's.
BESIDE = {
    "cd": {"cd_mean_correlation": ("mean ρ", ".3f"), "cd_mean_absolute": ("mean |ρ|", ".3f")},
    "panic": {"panic_factors": ("factors", ".0f"), "panic_unit_roots": ("with a unit root", ".0f")},
}
TITLE = "Pre-tests, with p-values in brackets and standard errors in parentheses"


def pretests_table(found: Artifact | None) -> TextTable:
    """Return the table of a pretests artifact, which is empty if there is none."""
    if found is None:
        return TextTable(TITLE, [], [])
    rows = _rows(found)
    several = _has_several_orders(found, rows)
    cells: dict[tuple[str, str], dict[str, str]] = {}
    columns: dict[tuple[str, float, int], str] = {}
    for j, row in enumerate(records_of(rows)):
        if np.isnan(row["statistic"]):
            continue
        lags = 0 if np.isnan(row["lags"]) else int(row["lags"])
        suffix = f", {counted(lags, 'lag')}" if several and lags == row["lags"] else ""
        shown = {HEADINGS.get(row["test"], row["test"]) + suffix: _cell(found, j, row)}
        for name, (heading, form) in BESIDE.get(row["test"], {}).items():
            value = values_of(found, f"pretest_{name}")[j]
            shown[heading + suffix] = "" if np.isnan(value) else format(value, form)
        shown |= {heading + suffix: cell for heading, cell in _variant_cells(found, j, row["test"])}
        cells.setdefault((row["transform"], row["term"]), {}).update(shown)
        columns |= {
            (row["test"], lags if several else 0, place): heading
            for place, heading in enumerate(shown)
        }
    tests = list(dict.fromkeys(rows["test"]))
    header = [columns[key] for key in sorted(columns, key=lambda k: (tests.index(k[0]), *k[1:]))]
    lines = []
    for transform in ("level", "difference"):
        terms = [term for kind, term in cells if kind == transform]
        for position, term in enumerate(terms):
            numbers = (cells[transform, term].get(heading, "") for heading in header)
            lines.append([f"{transform}s" if position == 0 else "", term, *numbers])
    return TextTable(TITLE, ["", "term", *header], lines, 2)


def pretest_interpretations(found: Artifact | None) -> list[str]:
    """Return each verdict once, with the series for which it holds."""
    return _grouped(found, "finding")


def pretest_notes(found: Artifact | None) -> list[str]:
    """Return each note once, with the series to which it applies."""
    return _grouped(found, "note")


def _has_several_orders(found: Artifact, rows: pd.DataFrame) -> bool:
    """Return whether a series has several rows of a test. Under a criterion it has one."""
    chosen = isinstance(json.loads(found.attrs.get("options", "{}")).get("test_lags"), str)
    return not chosen and rows["lags"].nunique() > 1


def _variant_cells(found: Artifact, j: int, test: str) -> Iterator[tuple[str, str]]:
    """Yield the heading and the text of each variant that is shown beside row `j`."""
    if "pretest_variant" not in found:
        return
    for k in np.flatnonzero(values_of(found, "pretest_variant_of") == j):
        if (variant := values_of(found, "pretest_variant")[k]) in VARIANTS:
            statistic = values_of(found, "pretest_variant_statistic")[k]
            p_value = probability(values_of(found, "pretest_variant_p_value")[k])
            cell = f"[{p_value}]" if variant == "textbook" else f"{statistic:.2f} [{p_value}]"
            yield f"{HEADINGS.get(test, test)}, {VARIANTS[variant]}", cell if p_value else ""


def _rows(found: Artifact) -> pd.DataFrame:
    names = ("term", "transform", "lags", "statistic", "p_value", "finding", "note")
    columns = {name: values_of(found, f"pretest_{name}") for name in names}
    if "skipped_rows" in found.attrs:
        skipped = np.isin(np.arange(len(columns["note"])), json.loads(found.attrs["skipped_rows"]))
    else:  # release 0.3.0 said so only in the note
        skipped = np.char.startswith(columns["note"], "Skipped: ")
    return pd.DataFrame({"test": values_of(found, "pretest"), "skipped": skipped, **columns})


def _cell(found: Artifact, j: int, row: dict[str, object]) -> str:
    if row["test"] != "exponent":
        p_value = probability(values_of(found, "pretest_p_value")[j])
        return f"{row['statistic']:.2f}" + (f" [{p_value}]" if p_value else "")
    if values_of(found, "pretest_exponent_units")[j] < 2:
        return "≤ 0.5"
    error = values_of(found, "pretest_exponent_std_error")[j]
    return f"{row['statistic']:.3f}" + (f" ({error:.3f})" if error >= 0 else "")


def _grouped(found: Artifact | None, column: str) -> list[str]:
    if found is None:
        return []
    rows = _rows(found)
    several = _has_several_orders(found, rows) and column == "finding"
    series: dict[tuple[str, str], list[str]] = {}
    for test in dict.fromkeys(rows["test"]):
        for row in records_of(rows[(rows["test"] == test) & (rows[column] != "")]):
            name = row["term"] if row["transform"] == "level" else f"diff({row['term']})"
            if several and row["lags"] >= 0:
                name += f" with {counted(int(row['lags']), 'lag')}"
            label = "Pre-tests" if row["skipped"] else test
            series.setdefault((label, row[column]), []).append(name)
    return [
        f"{test} of {listing(dict.fromkeys(names))}. {sentence}"
        for (test, sentence), names in series.items()
    ]
