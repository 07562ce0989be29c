"""Models side by side, as in a journal."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from defactor.errors import listing
from defactor.formatting import figure, probability, stars_of
from defactor.model.terms import PARTS
from defactor.report.fitted import Fitted, records_of
from defactor.report.text.details import quantile_label

LEGEND = (
    "Standard errors in parentheses; p-values, where valid, in brackets. "
    "* p < 0.1, ** p < 0.05, *** p < 0.01. "
    "IV counts factors in the error (u) and in the instruments (x). "
    "In a mean group, p marks a pooled row."
)
DERIVED = "Derived"


@dataclass
class Column:
    model: str
    quantile: str
    outcome: str
    slopes: dict[str, tuple[str, str, str]]  # estimate, stars, standard error
    facts: dict[str, str]
    tests: dict[str, tuple[str, str]]  # statistic, p-value
    parts: dict[str, str]  # the rows' headings, where the model itself settles them

    @property
    def heading(self) -> str:
        return f"{self.model} (q = {self.quantile})" if self.quantile else self.model


@dataclass
class Block:
    """Columns that are printed together, as rows of (label, a (text, stars) for each column)."""

    columns: list[Column]
    sections: list[list[tuple[str, list[tuple[str, str]]]]] = field(init=False)

    def __post_init__(self) -> None:
        columns = self.columns
        slopes, facts, tests = [], [], []
        for heading, rows in self._rows().items():
            slopes += [(f"{heading}:", [("", "")] * len(columns))] * bool(heading and rows)
            for term, cells in rows.items():
                slopes += [(term, [cell[:2] for cell in cells]), ("", [(c[2], "") for c in cells])]
        for fact in columns[0].facts:
            facts.append((fact, [(column.facts[fact], "") for column in columns]))
        for test in dict.fromkeys(test for column in columns for test in column.tests):
            pairs = [column.tests.get(test, ("", "")) for column in columns]
            tests.append((test, [(pair[0], "") for pair in pairs]))
            if any(pair[1] for pair in pairs):
                tests.append(("", [(pair[1], "") for pair in pairs]))
        self.sections = [section for section in (slopes, facts, tests) if section]

    def _rows(self) -> dict[str, dict[str, list[tuple[str, str, str]]]]:
        """Each column's cell, by heading and term. There are headings beside a long-run model."""
        long_run = [each.parts for each in self.columns if PARTS["long_run"] in each.parts.values()]
        # A static model's slopes are long-run effects, unless such a model has them elsewhere.
        shared = {term: part for parts in long_run for term, part in parts.items()}
        shared = {term: part for term, part in shared.items() if part != DERIVED}
        rows: dict[str, dict] = {heading: {} for heading in ("", *PARTS.values(), DERIVED)}
        for j, column in enumerate(self.columns):
            for term, cell in column.slopes.items():
                heading = (shared | column.parts).get(term, PARTS["long_run"]) if long_run else ""
                rows[heading].setdefault(term, [("", "", "")] * len(self.columns))[j] = cell
        return rows

    @property
    def outcome(self) -> str:
        return ", ".join(dict.fromkeys(column.outcome for column in self.columns))

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each model, and how many columns it has."""
        return list(Counter(column.model for column in self.columns).items())

    @property
    def width(self) -> int:
        labels = max(len(label) for section in self.sections for label, _ in section)
        return labels + sum(max(len(name) + 3, 11 * count) for name, count in self.spans)

    def to_frame(self) -> pd.DataFrame:
        rows = [row for section in self.sections for row in section]
        return pd.DataFrame(
            [["".join(cell) for cell in cells] for _, cells in rows],
            index=[label for label, _ in rows],
            columns=[column.heading for column in self.columns],
        )


def legend_of(models: Mapping[str, Fitted]) -> str:
    """The row `wald` is one, though the models may test different nulls."""
    nulls: dict[str, dict[str, None]] = {}
    for name, model in models.items():
        for row in records_of(model.all_tests()):
            if row["test"] == "wald" and not np.isnan(row["statistic"]):
                nulls.setdefault(row["null"], {})[name] = None
    told = " ".join(f"In {listing(names, 20)}: {null}." for null, names in nulls.items())
    return LEGEND + f" The nulls of wald differ. {told}" * (len(nulls) > 1)


def columns_of(models: Mapping[str, Fitted]) -> list[Column]:
    return [_column(name, model, tau) for name, model in models.items() for tau in model.quantiles]


def blocks_of(models: Mapping[str, Fitted], width: int) -> list[Block]:
    """A table for each outcome and for each model with several quantiles, cut to `width`."""
    groups: dict[tuple[str, str], list[list[Column]]] = {}
    for name, model in models.items():
        columns = columns_of({name: model})
        tables = groups.setdefault((model.outcome, name if len(columns) > 1 else ""), [[]])
        for column in columns:
            if len(tables[-1]) > 1 and Block([*tables[-1], column]).width > width:
                tables.append([])
            tables[-1].append(column)
    return [Block(table) for tables in groups.values() for table in tables]


def estimates_of(model: Fitted) -> pd.DataFrame:
    """The slopes, then the derived rows, under names that cannot hide a slope."""
    tidy, derived = model.tidy(), model.derived().dropna(subset="std_error")
    if derived.empty:
        return tidy
    names = [f"{name} (derived)" if name in set(tidy["term"]) else name for name in derived["term"]]
    return pd.concat([tidy, derived.assign(term=names)])


def headings_of(model: Fitted, rows: Iterable[str]) -> dict[str, str]:
    terms = model["corrected"]["term"].values.tolist()
    own = model.parts or dict.fromkeys(terms if model.short_run else [], PARTS["short_run"])
    return own | {row: DERIVED for row in rows if row not in terms}


def _column(name: str, model: Fitted, tau: float) -> Column:
    def here(table: pd.DataFrame) -> list[dict]:
        return records_of(table[np.isnan(table["quantile"]) | (table["quantile"] == tau)])

    estimates = estimates_of(model)
    return Column(
        name,
        quantile_label(tau),
        model.outcome,
        {
            row["term"]: (
                figure(row["estimate"], 3),
                stars_of(row["p_value"]),
                f"({figure(row['std_error'], 3)})" + " p" * (row["term"] in model.pooled),
            )
            for row in here(estimates)
        },
        {
            "Estimator": model.estimator,
            "Units (N)": f"{model.number('n_units'):,}",
            "Periods (T)": f"{model.number('n_periods'):,}",
            "Observations": f"{model.number('n_obs'):,}",
            "Factors": model.factors,
        },
        {
            row["test"]: (
                f"{row['statistic']:.2f}",
                "" if np.isnan(row["p_value"]) else f"[{probability(row['p_value'])}]",
            )
            for row in here(model.tests())
            if not np.isnan(row["statistic"])
        },
        headings_of(model, estimates["term"]),
    )
