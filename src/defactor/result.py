"""What `fit`, `load` and `compare` return."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from defactor.labelled import annotate
from defactor.report import details, text
from defactor.report.comparison import LEGEND, Block, columns_of
from defactor.report.fitted import Fitted
from defactor.report.latex import to_latex
from defactor.stages.stage import ROLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Text(str):
    """Shows as itself at a prompt."""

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

    def summary(self) -> str:
        """Slopes, tests, further results, warnings and notes, as text."""
        return _Text(text.summary(self._fitted))

    @property
    def warnings(self) -> list[str]:
        """What changes how the numbers should be read."""
        return self._fitted.messages("warnings")

    @property
    def options(self) -> dict[str, Any]:
        """Every option in force, defaults included."""
        return copy.deepcopy(self._fitted.options)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """What the factors, estimate, correct and test stages found, on the sample used."""
        estimate = self._fitted["estimate"]
        merged = xr.Dataset(coords=estimate.coords, attrs={"outcome": self._fitted.outcome})
        for role in ROLES[3:]:
            merged = merged.assign(self._fitted[role].data_vars)
        notes = self._fitted.messages("notes")
        return annotate(merged.copy(deep=True), warnings=self.warnings, notes=notes)

    def plot(self, kind: str = "coefficients") -> "Figure":
        """One of the report's figures, by the name of its file."""
        from defactor.report.gallery import draw_one

        return draw_one(self._fitted, kind, self._name)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        from defactor.report.html import render_template

        model = self._fitted
        return render_template(
            "notebook.html",
            heading=f"{model.title}: {model.options['formula']}. {details.sample_line(model)}.",
            blocks=[],
            tables=[details.slopes_table(model), details.tests_table(model)],
            remarks=self.warnings,
        )


class Comparison:
    """Results side by side. Make one with `compare`."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._models = {name: result._fitted for name, result in results.items()}
        self._block = Block(columns_of(self._models))

    def to_frame(self) -> pd.DataFrame:
        """The table as text cells, one column for each model (and quantile)."""
        return self._block.to_frame()

    def to_latex(self) -> str:
        """As in `results/table.tex`."""
        return to_latex(self._models)

    def plot(self) -> "Figure":
        """The coefficient plot."""
        from defactor.report.canvas import styled
        from defactor.report.coefficient_plot import coefficients

        with styled():
            return coefficients(self._models)

    def __repr__(self) -> str:
        return f"Outcome: {self._block.outcome}\n{self.to_frame().to_string()}\n{LEGEND}"

    def _repr_html_(self) -> str:
        from defactor.report.html import render_template

        return render_template(
            "notebook.html", heading="", blocks=[self._block], tables=[], remarks=[LEGEND]
        )
