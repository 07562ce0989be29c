"""Show a grid as tables and text, with its members' estimates beside their choices of options."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from defactor.errors import counted, listing
from defactor.formatting import figure, percent, probability
from defactor.model.diagnostic import size_of
from defactor.pipeline.cache.records import REFUSED
from defactor.pipeline.config.grids import HORIZON, Grid
from defactor.pipeline.study import Study
from defactor.report.fitted import Fitted, records_of
from defactor.report.responses import projection_frame
from defactor.report.spellings import Spellings
from defactor.report.text.advice import concerns_of
from defactor.report.text.details import TextTable, asked_tests, quantile_label, widened_interval
from defactor.report.text.messages import gathered
from defactor.report.text.summary import bullets, render, to_csv
from defactor.stages.stage import MODEL_ROLES

MOST_CURVES = 6
# The most members and messages that the terminal lists. The report has them all.
MOST_LISTED, MOST_MESSAGES = 12, 8


@dataclass
class GridResults:
    """The fitted members of one grid, and the reason for each member that was refused."""

    grid: Grid
    stem: str  # its files are STEM.csv and the like
    members: Mapping[str, Fitted]  # those that were not refused
    refusals: Mapping[str, str]

    @classmethod
    def of(cls, study: Study, name: str) -> "GridResults":
        """Load the stored results of the grid called `name`."""
        grid, refusals = study.grids[name], study.refusals(name)
        members = {m: Fitted(study.stored(m)) for m in grid.members if m not in refusals}
        return cls(grid, study.record_of_grid(name).removesuffix(".json"), members, refusals)

    @cached_property
    def tidy(self) -> pd.DataFrame:
        """The members' coefficient tables, stacked, with a column for each varied option."""
        return self._stacked({name: model.tidy() for name, model in self.members.items()})

    @cached_property
    def rows(self) -> dict[str, pd.DataFrame]:
        """The members' estimates of each term and derived quantity, the commonest first."""
        derived = {
            name: model.derived()
            for name, model in self.members.items()
            if "derived" in model.artifacts["corrected"]
        }
        slopes = self._stacked({name: model.slopes() for name, model in self.members.items()})
        terms = slopes["term"].map(Spellings(self.members.values()).first)
        if any(model.parts for model in self.members.values()):
            # A dynamic model's slope of x is no long-run effect, though both rows are called x.
            short = {name: model for name, model in self.members.items() if model.short_run}
            pairs = zip(slopes["model"], slopes["term"], strict=True)
            marked = [name in short and short[name].is_slope(term) for name, term in pairs]
            terms = terms.mask(np.array(marked, dtype=bool), terms + ", short run")
        slopes = slopes.assign(term=terms)
        found = {str(term): rows for term, rows in slopes.groupby("term", sort=False)}
        for term, rows in self._stacked(derived).groupby("term", sort=False) if derived else ():
            found[f"{term} (derived)" if term in found else str(term)] = rows
        found = {term: rows.dropna(subset="estimate") for term, rows in found.items()}
        ranked = sorted(found, key=lambda term: -len(found[term]))
        return {term: found[term] for term in ranked if len(found[term])}

    @cached_property
    def projections(self) -> pd.DataFrame:
        """The responses of a grid of local projections. A refused horizon has no rows."""
        horizons = {name: int(self.grid.choices[name][HORIZON]) for name in self.members}
        return projection_frame({horizons[name]: model for name, model in self.members.items()})

    @property
    def curves(self) -> dict[str, str]:
        """The term of each specification curve, by its files' name without the extension."""
        return {
            self.stem if number == 1 else f"{self.stem}/curve_{number}": term
            for number, term in enumerate(list(self.rows)[:MOST_CURVES], start=1)
        }

    @cached_property
    def levels(self) -> str:
        """The confidence levels that the members use, as text such as "90% or 95%"."""
        levels = {model.number("level") for model in self.members.values()}
        return " or ".join(map(percent, sorted(levels)))

    def tables(self) -> dict[str, bytes]:
        """Return the CSV files of the estimates and of the refused members, by path."""
        refused = pd.DataFrame({"model": list(self.refusals), "reason": [*self.refusals.values()]})
        return {
            f"{self.stem}.csv": to_csv(self.tidy).encode(),
            f"{self.stem}/{REFUSED}": to_csv(self._with_choices(refused)).encode(),
        }

    @property
    def headline(self) -> str:
        """A sentence on the grid's size, the options that it varies and its outcomes."""
        size = counted(len(self.grid.choices), "member")
        refused = f", of which {len(self.refusals):,} refused" if self.refusals else ""
        outcomes = listing(dict.fromkeys(model.outcome for model in self.members.values()))
        return f"{size}{refused}, varying {listing(self.grid.values, 20)}. Outcome: {outcomes}."

    def ranges(self) -> TextTable:
        """Return a table of each term's least, median and greatest estimate."""
        lines = [
            [
                term,
                f"{len(rows):,}",
                *map(figure, np.quantile(rows["estimate"], [0, 0.5, 1])),
                f"{(rows['conf_high'] < 0).sum():,}",
                f"{(rows['conf_low'] > 0).sum():,}",
            ]
            for term, rows in self.rows.items()
        ]
        header = ["term", "estimates", "least", "median", "greatest", "below 0", "above 0"]
        return TextTable("Across the members", header, lines)

    @property
    def legend(self) -> str:
        """The sentence that explains the last two columns of `ranges`."""
        return f"Below and above 0 count the {self.levels} intervals that lie wholly on that side."

    def estimates(self) -> TextTable:
        """Return a table of every member's estimates beside its choices."""
        options = list(self.grid.values)
        lines = [
            [
                term,
                *(row[option] for option in options),
                quantile_label(row["quantile"]),
                figure(row["estimate"]),
                figure(row["std_error"]),
                probability(row["p_value"]),
                widened_interval(row),
            ]
            for term, rows in self.rows.items()
            for row in records_of(rows)
        ]
        header = ["term", *options, "quantile", "estimate", "s.e.", "p", "interval"]
        return TextTable("Each member", header, lines, 2 + len(options)).without_empty_columns()

    @cached_property
    def warnings(self) -> list[tuple[str, str]]:
        """Each distinct warning, as a description of the members concerned and its text."""
        texts = {name: model.cautions(MODEL_ROLES) for name, model in self.members.items()}
        return self._gathered(texts, ignore_numbers=True)

    @cached_property
    def concerns(self) -> list[tuple[str, str]]:
        """The verdicts of the tests that speak against members, in the form of `warnings`."""
        texts = {name: concerns_of(model) for name, model in self.members.items()}
        return self._gathered(texts, ignore_numbers=False)

    @cached_property
    def notes(self) -> list[tuple[str, str]]:
        """The notes on the terms and the sample, in the form of `warnings`."""
        texts = {
            name: [*model.sample_losses(["design"]), *model.notes(["design"])]
            for name, model in self.members.items()
        }
        return self._gathered(texts, ignore_numbers=True)

    @cached_property
    def refused(self) -> list[tuple[str, str]]:
        """The reasons why members were refused, in the form of `warnings`."""
        return self._gathered(
            {name: [why] for name, why in self.refusals.items()}, ignore_numbers=False
        )

    @cached_property
    def verdicts(self) -> list[str]:
        """For each test that the user asked for, a sentence on how often it rejects."""
        found: dict[str, list[bool]] = {}
        for model in self.members.values():
            for row in (row for row in asked_tests(model).values() if row["p_value"] >= 0):
                rejects = row["p_value"] <= size_of(model.number("level"))
                found.setdefault(
                    f"{row['name'] or row['test']} rejects “{row['null']}”", []
                ).append(rejects)
        return [f"{test} in {sum(v):,} of {len(v):,}." for test, v in found.items()]

    def summary(self) -> str:
        """Return what `defactor run` prints about the grid, apart from its warnings."""

        def section(title: str, found: list[tuple[str, str]]) -> str:
            lines = [f"{members}: {message}" for members, message in found[:MOST_MESSAGES]]
            more = [f"The report has {len(found) - len(lines):,} more."]
            return bullets(title, lines + more if len(found) > len(lines) else lines)

        table = self.estimates() if len(self.members) <= MOST_LISTED else self.ranges()
        parts = [
            f"Grid {self.grid.name} ({self.stem}.csv): {self.headline}",
            render(table) if table.rows else "",
            self.legend if len(self.members) > MOST_LISTED else "",
            bullets("Tests", self.verdicts),
            section("Refused", self.refused),
            section("Data", self.notes),
        ]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _gathered(
        self, texts: Mapping[str, list[str]], *, ignore_numbers: bool
    ) -> list[tuple[str, str]]:
        found = sorted(
            gathered(texts, ignore_numbers=ignore_numbers), key=lambda each: -len(each.models)
        )
        return [(self.describe_members(each.models), each.full) for each in found]

    def describe_members(self, names: list[str], *, with_grid_name: bool = False) -> str:
        """Return the names of a few members, or else their number and the choices they share."""
        if len(names) <= 3:
            return "; ".join(names)
        first, *others = (self.grid.choices[name] for name in names)
        common = [option for option in first if all(o[option] == first[option] for o in others)]
        shared = [f"{option}={first[option]}" for option in common]
        many = f"{len(names):,} members" + (f" with {', '.join(shared)}" if shared else "")
        return f"{self.grid.name} ({many})" if with_grid_name else many

    def _stacked(self, frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames.values(), ignore_index=True)
        table.insert(0, "model", np.repeat(list(frames), [len(each) for each in frames.values()]))
        return self._with_choices(table)

    def _with_choices(self, table: pd.DataFrame) -> pd.DataFrame:
        for place, option in enumerate(self.grid.values, start=1):
            texts: Any = [self.grid.choices[name][option] for name in table["model"]]
            table.insert(place, option, texts)
        return table
