"""Build a study's tables: those that the user configured, and an overview for each outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from defactor.errors import listing
from defactor.options import TableOptions, TableStyle
from defactor.pipeline.study import Study
from defactor.report.fitted import Fitted, records_of
from defactor.report.labels import Labels
from defactor.report.render_errors import RenderErrors
from defactor.report.tables.build import DEFAULT_STATS, build
from defactor.report.tables.columns import Entry
from defactor.report.tables.layout import Span, Table

WIDEST = 8  # the most columns in a table that the user did not lay out


@dataclass
class StudyTables:
    """Builds the comparison tables of a study's fitted models."""

    study: Study
    fitted: Mapping[str, Fitted]  # every model that has a result
    glances: Callable[[str], pd.DataFrame]
    errors: RenderErrors

    @cached_property
    def labels(self) -> Labels:
        """The labels of the terms of all the study's models."""
        return Labels(self.study.config.labels, self.fitted.values())

    @cached_property
    def user_tables(self) -> list[Table]:
        """The tables under `tables` in the config, without any that cannot be made."""
        tables = []
        for name, options in (self.study.config.tables or {}).items():
            with self.errors.recording(f"tables.{name}", "this table", of_config=True):
                tables.append(self._table(name, options))
        return tables

    def overview(self, models: Mapping[str, Fitted]) -> list[Table]:
        """Return tables of these models of one outcome, with every test that has a p-value."""
        groups, width = [list[str]()], 0
        for name, model in models.items():
            if (width := width + len(model.quantiles)) > WIDEST and groups[-1]:
                groups, width = [*groups, []], len(model.quantiles)
            groups[-1].append(name)
        tables = []
        for names in groups:
            rows = (row for name in names for row in records_of(models[name].tests()))
            tests = dict.fromkeys(row["test"] for row in rows if not np.isnan(row["p_value"]))
            fit = [stat for stat in DEFAULT_STATS if stat != "r2_within" or self._have_r2(names)]
            style = TableStyle(stats=[*fit, *tests])
            tables.append(build("", list(map(self._entry, names)), style, self.labels))
        return tables

    def _have_r2(self, names: list[str]) -> bool:
        return any(self.glances(name)["r2_within"].notna().any() for name in names)

    def _table(self, name: str, options: TableOptions) -> Table:
        grids = self.study.grids
        wanted = [m for n in options.models for m in (grids[n].choices if n in grids else [n])]
        missing = listing((model for model in wanted if model not in self.fitted), 20)
        absent = f"Not shown, since they have no result: {missing}." if missing else ""
        if not (entries := [self._entry(model) for model in wanted if model in self.fitted]):
            return Table(
                name, options.title or "", [Span("")], [[Span("")], [Span("")]], [], absent
            )
        return build(name, entries, options, self.labels, absent)

    def _entry(self, model: str) -> Entry:
        grid = next((grid for grid in self.study.grids.values() if model in grid.choices), None)
        name, choices = (model, {}) if grid is None else (grid.name, grid.choices[model])
        heading = self.study.config.models[name].label or name
        return Entry(name, heading, self.fitted[model], partial(self.glances, model), choices)
