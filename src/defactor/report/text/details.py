"""Lay out one model's results as small tables of text, for both the summary and the report."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from defactor.errors import listing
from defactor.formatting import figure, percent, probability, whole_number
from defactor.inference.intervals import MAX_BIAS
from defactor.model.estimator import Tables
from defactor.model.row_keys import RowKey
from defactor.report.fitted import Fitted, records_of
from defactor.stages.catalogue import find_estimator, find_test


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are already formatted as text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # leading columns that hold words, not numbers

    def without_empty_columns(self) -> "TextTable":
        """Return the table without the columns in which every cell is empty."""
        kept = [j for j in range(len(self.header)) if any(row[j] for row in self.rows)]
        return TextTable(
            self.title,
            [self.header[j] for j in kept],
            [[row[j] for j in kept] for row in self.rows],
            sum(j < self.labels for j in kept),
        )


def quantile_label(tau: float) -> str:
    """Return a quantile as text, or an empty string for the NaN that stands for the mean."""
    return "" if np.isnan(tau) else f"{tau:g}"


def interval_of(row: Mapping[str, Any], digits: int = 4) -> str:
    """Return a row's confidence interval in brackets, or an empty string if it has none."""
    if np.isnan(row["conf_low"]):
        return ""
    return f"[{figure(row['conf_low'], digits)}, {figure(row['conf_high'], digits)}]"


def widened_interval(row: Mapping[str, Any]) -> str:
    """Return a row's interval if a bound on the bias widens it, and otherwise an empty string."""
    return interval_of(row) if row.get(MAX_BIAS, 0) > 0 else ""


def allowance_notes(models: Mapping[str, Fitted]) -> list[str]:
    """Return a sentence for each group of models whose intervals allow for the same bias."""
    groups: dict[str, list[str]] = {}
    for name, model in models.items():
        if model.allowance:
            groups.setdefault(model.allowance, []).append(name)
    return [
        f"Intervals allow for {allowed_for} in {listing(names, 20)}, and so do the p-values."
        for allowed_for, names in groups.items()
    ]


def asked_tests(model: Fitted) -> dict[RowKey, dict[str, Any]]:
    """Return the rows of the tests that `tests`, `restrictions` or `calibrate` asked for."""
    options = json.loads(model.artifacts["tests"].attrs["options"])
    asked = [
        *options.get("required_tests", []),
        *(["factor_stability"] if "calibration" in model.artifacts else []),
    ]
    rows = model.main_tests if asked else {}
    return {key: row for key, row in rows.items() if row["test"] in asked}


def sample_line(model: Fitted) -> str:
    """Return a line that gives the size of the sample and the number of factors."""
    n_units, n_periods, n_obs = (model.number(f"n_{what}") for what in ("units", "periods", "obs"))
    shape = "balanced" if n_units * n_periods == n_obs else "unbalanced"
    return (
        f"{n_units:,} units, {n_periods:,} periods, {n_obs:,} observations ({shape}); "
        f"factors: {model.factors}"
    )


def slopes_table(model: Fitted) -> TextTable:
    """Return the table of the reported estimates, with each regressor's role."""
    roles = {term: part.lower() for term, part in model.parts.items()} or dict(model.roles)
    roles |= {
        term: f"{roles[term]}, pooled" if term in roles else "pooled" for term in model.pooled
    }
    title = "Slopes" if model.traits.rows_are_slopes else "Estimates"
    return _estimates(title, model, model.tidy(), roles)


def derived_table(model: Fitted) -> TextTable:
    """Return the table of the derived quantities."""
    return _estimates("Derived quantities", model, model.derived(), {})


def _estimates(
    title: str, model: Fitted, tidy: pd.DataFrame, roles: Mapping[str, str]
) -> TextTable:
    corrected = not tidy["estimate"].equals(tidy["uncorrected"])
    rows = [
        [
            row["term"],
            roles.get(row["term"], ""),
            quantile_label(row["quantile"]),
            figure(row["estimate"]),
            figure(row["std_error"]),
            figure(row.get(MAX_BIAS, np.nan)),
            probability(row["p_value"]),
            interval_of(row),
            figure(row["uncorrected"]) if corrected else "",
        ]
        for row in records_of(tidy)
    ]
    interval = f"{percent(model.number('level'))} interval"
    numbers = ["estimate", "std. error", MAX_BIAS, "p-value", interval, "uncorrected"]
    return TextTable(title, ["term", "role", "quantile", *numbers], rows, 2).without_empty_columns()


def fit_table(glance: pd.DataFrame) -> TextTable:
    """Return the table of R2 and the RMSE, from the row that `glance` gives."""
    headings = {"r2": "R2", "adj_r2": "adjusted R2", "r2_within": "within R2", "rmse": "RMSE"}
    row = [figure(float(glance[column].iloc[0])) for column in headings]
    return TextTable(
        "Fit", list(headings.values()), [row] if any(row) else [], 0
    ).without_empty_columns()


def tests_table(model: Fitted) -> TextTable:
    """Return the table of all tests, including their reference variants."""
    rows = [
        [
            row["name"] or row["test"],
            row["variant"] and f"reference: {row['variant']}",
            quantile_label(row["quantile"]),
            figure(row["statistic"], 3),
            whole_number(row["df"]),
            probability(row["p_value"]),
        ]
        for row in records_of(model.all_tests())
    ]
    header = ["test", "variant", "quantile", "statistic", "df", "p-value"]
    return TextTable("Tests", header, rows, 2).without_empty_columns()


def test_notes(model: Fitted) -> list[str]:
    """Return each test's null hypothesis and its note."""
    rows = records_of(model.all_tests().query("variant == ''"))
    # A stored note may state the null already, which is then not repeated.
    notes = (
        f"{row['test']}: "
        + (f"Null: {row['null']}. " if row["null"] not in row["note"] else "")
        + row["note"]
        for row in rows
    )
    return list(dict.fromkeys(note.strip() for note in notes))


# Further tables that several estimators can fill. An estimator or a test declares its own.
FURTHER: Tables = {
    "Long-run effects": {"long_run": "estimate", "long_run_std_error": "std. error"},
    "The units' own slopes": {
        "median_slopes": "median",
        "mean_group_slopes": "mean",
        "std_error_uncorrected": "std. error of the uncorrected mean",
    },
    "Number of factors by criterion": {"criterion_choice": "factors"},
    "Uncorrected slopes by number of factors": {"slopes_by_count": "", "ssr_by_count": "SSR"},
    "Local minima": {"minimum_slopes": "", "minimum_ssr": "SSR", "minimum_starts": "starts"},
}
COUNTS = ("criterion_choice", "instrument_factor_count", "minimum_starts", "maximum_starts")


def further_tables(model: Fitted) -> list[TextTable]:
    """Return each declared table for which the model has stored variables."""
    tables = []
    for title, headings in _declared_tables(model).items():
        arrays = {name: array for name in headings if (array := model.find(name)) is not None}
        single_minimum = "minimum_ssr" in arrays and len(arrays["minimum_ssr"]) == 1
        if arrays and next(iter(arrays.values())).size and not single_minimum:
            tables.append(_table_of(title, headings, arrays))
    return tables


def _declared_tables(model: Fitted) -> Tables:
    """Merge the common tables with those that the estimator and the tests declare."""
    declared: dict[str, dict[str, str]] = {}
    of_tests = (find_test(name).tables for name in model.options["tests"])
    for tables in (FURTHER, find_estimator(model.estimator).tables, *of_tests):
        for title, headings in tables.items():
            declared.setdefault(title, {}).update(headings)
    return declared


def _table_of(
    title: str, headings: Mapping[str, str], arrays: Mapping[str, xr.DataArray]
) -> TextTable:
    """Lay out the arrays side by side. One without a heading has a column for each term."""
    first_name, first = next(iter(arrays.items()))
    dims = [str(dim) for dim in (first.dims if headings[first_name] else first.dims[:-1])]
    header = [dim.replace("_", " ") for dim in dims]
    rows = [
        [str(first[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
        for index in np.ndindex(*first.shape[: len(dims)])
    ]
    for name, array in arrays.items():
        header += [headings[name]] if headings[name] else map(str, array[array.dims[-1]].values)
        for row, values in zip(rows, array.values.reshape(len(rows), -1), strict=True):
            row += [_formatted(name, float(value)) for value in values]
    if "first_stage_f" in arrays:  # only an instrumented term has a first stage
        rows = list(compress(rows, ~np.isnan(arrays["first_stage_f"].values.ravel())))
    if "criterion_choice" in arrays:  # the criteria fit better across the page
        header, *rows = (list(line) for line in zip(header, *rows, strict=True))
    return TextTable(title, header, rows, len(dims))


def _formatted(variable: str, value: float) -> str:
    if np.isnan(value):
        return "undefined"
    if variable in COUNTS:
        return whole_number(value)
    return probability(value) if variable.endswith("_p") else figure(value)


def fit_facts(model: Fitted) -> list[str]:
    """Return sentences on how the model was fitted: its errors, weights, averages and search."""
    facts = []
    if (errors := model["corrected"].attrs.get("errors")) and model["corrected"].sizes["term"]:
        facts.append(f"The standard errors are {errors}.")
    if "weights" in model.options:
        effective = model.number("effective_units")
        facts.append(
            f"The weights are {model.options['weights']}: {effective:.1f} effective units."
        )
    if model.has_averages:
        facts.append(f"The averages are those of {listing(model['counts']['average'].values, 60)}.")
    if (ssr := model.number("ssr")) is not None:
        weighted = "weighted " if "weights" in model.options else ""
        facts.append(f"The {weighted}sum of squared residuals is {ssr:.8g}.")
    if (starts := model.find("minimum_starts")) is not None and model.number("n_factors"):
        found = "one minimum was" if len(starts) == 1 else f"{len(starts)} minima were"
        facts.append(
            f"From {model.number('n_starts')} starts, {found} found; {starts.values[0]} reached "
            f"the least, the first in {model.number('iterations')} iterations."
        )
    if (steps := model.find("solver_iterations")) is not None:
        facts.append(f"Every quantile's fit converged, in at most {steps.values.max()} iterations.")
    if (share := model.number("factor_share")) is not None:
        facts.append(f"Factors account for {share:.1%} of the error variance.")
    if (terms := model.number("n_sieve_terms")) is not None:
        facts.append(
            f"The sieve has J = {terms} for the unit fits and the tests, and "
            f"J = {model.number('curve_terms')} for the pooled curve and its average derivatives."
        )
    return facts
