"""What `fit`, `load` and `compare` return."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from defactor.artifact import messages, values_of
from defactor.errors import DefactorError, DefactorWarning, listing
from defactor.frames import cells_of, to_pandas, with_columns
from defactor.inference.derived import derive
from defactor.inference.fit_statistics import final_residuals
from defactor.model.sample import aligned
from defactor.options import CompareArguments, FitOptions, validate
from defactor.pipeline.files import expanded, write_bytes
from defactor.report.dataset import merged_dataset
from defactor.report.fitted import Fitted
from defactor.report.labels import Labels
from defactor.report.tables.build import build
from defactor.report.tables.columns import Entry
from defactor.report.tables.formats import written
from defactor.report.tables.layout import Table
from defactor.report.tables.overview import Block, legend_of
from defactor.report.tables.overview_latex import to_latex
from defactor.report.text import details
from defactor.report.text.calibration import calibration_table
from defactor.report.text.pretests import pretests_table
from defactor.report.text.summary import summary
from defactor.typedefs import TABLE_FORMATS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Text(str):
    """A string that prints without quotes or escapes at a Python prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Result:
    """A fitted model. Make one with `fit` or `load`."""

    def __init__(self, fitted: Fitted, name: str | None = None) -> None:
        self._fitted, self._name = fitted, name or fitted.estimator

    def tidy(self) -> pd.DataFrame:
        """One row for each term (and quantile), in the formula's order."""
        return self._fitted.tidy()

    def tests(self) -> pd.DataFrame:
        """One row for each test (and quantile)."""
        return self._fitted.tests()

    def pretests(self) -> pd.DataFrame:
        """One row for each term, transform and test of the option `pretests` (and lag order)."""
        return self._fitted.pretests()

    def calibration(self) -> pd.DataFrame:
        """One row for each term: how its interval fared in simulation, and the one to report."""
        if "calibration" not in self._fitted.artifacts:
            raise DefactorError(
                "This model was not calibrated. Add `calibrate: true` to it in the config, or "
                "`calibrate=True` to `fit`."
            )
        return self._fitted.calibration()

    def derived(self, quantities: Mapping[str, str] | None = None) -> pd.DataFrame:
        """The rows of the option `derived`, in the columns of `tidy()`, or these others."""
        model = self._fitted
        if quantities is None:
            return model.derived()
        checked = validate(FitOptions, {"formula": "", "derived": quantities}).derived
        if not checked:
            return model.tidy().iloc[:0]
        found = derive(model.artifacts["estimate"], model.artifacts["corrected"], derived=checked)
        for message in messages(found, "warnings"):
            warn(message, DefactorWarning, stacklevel=2)
        return model.derived(found)

    def glance(self) -> pd.DataFrame:
        """One row with the sample's size, the number of factors, R2 and the RMSE."""
        return self._fitted.glance()

    def unit_table(self) -> pd.DataFrame:
        """One row for each unit and term, with intercepts and trends, if slopes are by unit."""
        return self._fitted.unit_table()

    def augment(self, frame: Any, *, quantile: float | None = None) -> Any:
        """The frame with `fitted`, `residual` and `in_sample`. `quantile` picks one of several."""
        model, table = self._fitted, to_pandas(frame)
        if table is None:
            raise DefactorError(f"`augment` takes a data frame, not {type(frame).__name__}.")
        if taken := [name for name in ("fitted", "residual", "in_sample") if name in table]:
            raise DefactorError(f"The frame has {listing(taken)} already. Rename or drop that.")
        takes_the_only_one = quantile is None and len(model.quantiles) == 1
        if not (takes_the_only_one or quantile in model.quantiles):
            fitted = listing(model.quantiles) if model.traits.by_quantile else "none"
            raise DefactorError(f"Give one of the fit's quantiles as `quantile`: {fitted}.")
        position = 0 if quantile is None else model.quantiles.index(quantile)
        residuals = final_residuals(model.traits, model.artifacts, position)
        estimate = model.artifacts["estimate"]
        y = values_of(aligned(model.artifacts["design"], estimate), "y")
        cells = cells_of(table, model.keys, estimate)
        outcome, residual = (np.append(each, np.nan)[cells] for each in (y, residuals))
        columns = {"fitted": outcome - residual, "residual": residual}
        return with_columns(frame, columns | {"in_sample": ~np.isnan(residual)})

    def summary(self) -> str:
        """Slopes, tests, further results, warnings and notes, as text."""
        return _Text(summary(self._fitted))

    @property
    def warnings(self) -> list[str]:
        """What changes how the numbers should be read."""
        return [warning.text for warning in self._fitted.warnings()]

    @property
    def options(self) -> dict[str, Any]:
        """Every option in force, defaults included."""
        return copy.deepcopy(self._fitted.options)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """What the stages from `factors` on have found, on the sample used."""
        return merged_dataset(self._fitted)

    def plot(self, kind: str = "coefficients") -> "Figure":
        """One of the report's figures, by the name of its file."""
        from defactor.report.figures.gallery import draw_one

        return draw_one(self._fitted, kind, self._name)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        from defactor.report.html.render import render_template

        model = self._fitted
        return render_template(
            "notebook.html",
            heading=f"{model.title}: {model.options['formula']}. {details.sample_line(model)}.",
            blocks=[],
            tables=[
                details.slopes_table(model),
                details.derived_table(model),
                details.tests_table(model),
                calibration_table(model),
                pretests_table(model.artifacts.get("pretests")),
            ],
            remarks=self.warnings,
        )


class Comparison:
    """Results side by side. Make one with `compare`.

    Without any option, it shows as `results/table.tex` does. `save` always gives a paper's table.
    """

    def __init__(
        self, results: Mapping[str, Result], style: CompareArguments | None = None
    ) -> None:
        self._models = {name: result._fitted for name, result in results.items()}
        self._style = style or CompareArguments()
        self._labels = Labels(self._style.labels, self._models.values())
        self._block = None if self._style.model_fields_set else Block.of(self._models)
        if self._block is None:
            _ = self._table  # build it now, so that an invalid option is refused at once
            for message in self._labels.misspelt():
                warn(message, DefactorWarning, stacklevel=3)

    @cached_property
    def _table(self) -> Table:
        entries = []
        for number, (name, model) in enumerate(self._models.items(), start=1):
            heading = name.removeprefix(f"({number}) ")  # the table numbers its columns itself
            entries.append(Entry(name, heading, model, cache(model.glance)))
        return build("table", entries, self._style, self._labels)

    def to_frame(self) -> pd.DataFrame:
        """The table as text cells, one column for each model (and quantile)."""
        return self._table.to_frame() if self._block is None else self._block.to_frame()

    def to_latex(self) -> str:
        """As in `results/tables/`, or without options as in `results/table.tex`."""
        return (
            written(self._table, "tex").decode() if self._block is None else to_latex(self._models)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """As LaTeX, HTML, Markdown, Word or Excel: .tex, .html, .md, .docx or .xlsx."""
        target = expanded(path)
        if (extension := target.suffix.lower().removeprefix(".")) not in TABLE_FORMATS:
            known = listing(f".{each}" for each in TABLE_FORMATS)
            raise DefactorError(f"'{target.name}' names no format of a table. End it in {known}.")
        write_bytes(target, written(replace(self._table, name=target.stem), extension))

    def plot(self) -> "Figure":
        """The coefficient plot."""
        from defactor.plotting.rendering import styled
        from defactor.report.figures.coefficient_plot import coefficients

        with styled():
            return coefficients(self._models, self._labels)

    def __repr__(self) -> str:
        if self._block is not None:
            legend = legend_of(self._models)
            return f"Outcome: {self._block.outcome}\n{self.to_frame().to_string()}\n{legend}"
        table = self._table
        outcomes = f"Outcome: {listing((span.text for span in table.outcomes), 100)}"
        return "\n".join(
            filter(None, [table.title, outcomes, self.to_frame().to_string(), table.notes])
        )

    def _repr_html_(self) -> str:
        from defactor.report.html.render import render_template

        if self._block is None:
            return render_template("notebook_table.html", table=self._table)
        return render_template(
            "notebook.html",
            heading="",
            blocks=[self._block],
            tables=[],
            remarks=[legend_of(self._models)],
        )
