"""What `fit`, `load` and `compare` return."""

import copy
import json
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
from defactor.frames import to_pandas, with_columns
from defactor.inference.derived import derive
from defactor.inference.fit_statistics import final_residuals
from defactor.ingest.matching import NOT_LONG, Rows
from defactor.model.sample import aligned
from defactor.options import CompareArguments, FitOptions, validate
from defactor.pipeline.files import expanded, write_bytes
from defactor.report.dataset import merged_dataset
from defactor.report.fitted import Fitted
from defactor.report.labels import Labels
from defactor.report.responses import has_responses, response_frame, responses_up_to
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
from defactor.report.treatment_effects import treatment_effects
from defactor.typedefs import TABLE_FORMATS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Text(str):
    """A string that prints without quotes or escapes at a Python prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _matched(frame: pd.DataFrame, model: Fitted) -> Rows:
    """Return the frame's rows by unit and period, or refuse data that are not those of the fit."""
    design, panel = model.artifacts["design"], model.artifacts.get("panel")
    if panel is not None and "parts_across" in panel.attrs:
        raise DefactorError(NOT_LONG)
    rows = Rows.of(frame, model.keys)
    if panel is not None and "columns" in design.attrs:
        for name in json.loads(design.attrs["columns"]):
            rows.require_same(values_of(panel, name), panel.variables[name].attrs, panel)
    elif not model.traits.long_run:  # the terms that are plain columns are all that is known
        names = [model.outcome, *values_of(design, "term").tolist()]
        series = [values_of(design, "y"), *values_of(design, "x")]
        for name, values in zip(names, series, strict=True):
            rows.require_same(values, {"column": name}, design)
    return rows


class Result:
    """A fitted model, as `fit` and `load` return it.

    Print it for a summary. `tidy`, `tests` and `glance` return its numbers as data frames, `plot`
    draws its figures, and `dataset` holds every intermediate result.
    """

    def __init__(self, fitted: Fitted, name: str | None = None) -> None:
        self._fitted, self._name = fitted, name or fitted.estimator

    def tidy(self) -> pd.DataFrame:
        """Return the coefficient table.

        Returns
        -------
        pandas.DataFrame
            A row for each term and quantile, in the formula's order. The columns are term, quantile
            (NaN for a mean), estimate, std_error, statistic, p_value, conf_low, conf_high, and
            uncorrected (the estimate before the bias correction). An estimator that bounds its
            remaining bias, as awz does, adds max_bias; its intervals and p-values allow for that.
        """
        return self._fitted.tidy()

    def tests(self, *, variants: bool = False) -> pd.DataFrame:
        """Return the table of tests.

        Parameters
        ----------
        variants : bool, default False
            Add the other forms of each test, such as the textbook one, and the columns variant
            (empty in a main row) and lags (the order used, or the mean of the units' orders).

        Returns
        -------
        pandas.DataFrame
            A row for each test, quantile and lag order. The columns are test, quantile, statistic,
            df, p_value (NaN where none is valid) and note.
        """
        return self._fitted.tests(variants)

    def pretests(self, *, variants: bool = False) -> pd.DataFrame:
        """Return the tests of each variable that the option `pretests` asked for.

        Parameters
        ----------
        variants : bool, default False
            Add the other forms of each test, such as the textbook one, and the columns variant
            (empty in a main row) and lags (the order used, or the mean of the units' orders).

        Returns
        -------
        pandas.DataFrame
            A row for each term, transform (level or difference), test and lag order. The columns
            are term, transform, test, statistic, p_value and note.
        """
        return self._fitted.pretests(variants)

    def calibration(self) -> pd.DataFrame:
        """Return how each confidence interval fared in simulation, and the interval to report.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with the simulated bias, rmse and coverage, the recommended
            interval in conf_low and conf_high, and an alarm if the reported one is in doubt.

        Raises
        ------
        DefactorError
            If the model was fitted without `calibrate`.
        """
        if "calibration" not in self._fitted.artifacts:
            raise DefactorError(
                "This model was not calibrated. Add `calibrate: true` to it in the config, or "
                "`calibrate=True` to `fit`."
            )
        return self._fitted.calibration()

    def derived(self, quantities: Mapping[str, str] | None = None) -> pd.DataFrame:
        """Return functions of the slopes, with standard errors by the delta method.

        Parameters
        ----------
        quantities : mapping of str to str, optional
            Names and expressions, such as `{"long run": "b[x] / (1 - b[lag(y)])"}`. The default is
            those of the option `derived`.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity and quantile, in the columns of `tidy`.
        """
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

    def responses(self, horizon: int | None = None) -> pd.DataFrame:
        """Return the responses over time that a fit with a lagged outcome implies.

        A mean group averages the units' own responses. Under `bias="bootstrap"` it gives those of
        its corrected mean slopes instead.

        Parameters
        ----------
        horizon : int, optional
            The last horizon. The default is the option `responses`.

        Returns
        -------
        pandas.DataFrame
            The columns are term, kind, horizon (from 0), estimate, std_error, conf_low and
            conf_high. The kind "impulse" is the response to a rise of 1 in the term for one period,
            and "cumulative" that to a lasting rise.

        Raises
        ------
        DefactorError
            If the model implies no responses. The message names the cause and the remedy.
        """
        model = self._fitted
        if "horizon" in json.loads(model.artifacts["corrected"].attrs["options"]):
            raise DefactorError(
                "This is one horizon of a local projection, whose slopes in `tidy()` are the "
                "responses. For all horizons, call `responses()` on what `defactor.projections` "
                "returned, or read results/responses.csv."
            )
        last = validate(FitOptions, {"formula": "", "responses": horizon}).responses
        if last is None and has_responses(model):
            return response_frame(model.artifacts["corrected"])
        if last is None:
            raise DefactorError(
                "Give the last horizon, as in `result.responses(10)`, or set the option "
                "`responses`."
            )
        found = responses_up_to(model, last)
        for message in messages(found, "warnings"):
            warn(message, DefactorWarning, stacklevel=2)
        return response_frame(found)

    def glance(self) -> pd.DataFrame:
        """Return the size of the sample and the fit statistics.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns nobs, n_units, n_periods, t_min, t_mean, t_max, n_factors, r2,
            adj_r2, r2_within and rmse. A statistic that the estimator does not define is NaN.
        """
        return self._fitted.glance()

    def unit_table(self) -> pd.DataFrame:
        """Return each unit's own estimates, including its intercept and any trend.

        Returns
        -------
        pandas.DataFrame
            A row for each unit and term, with the columns unit, term, estimate and std_error.

        Raises
        ------
        DefactorError
            If the estimator fits no slopes for each unit.
        """
        return self._fitted.unit_table()

    def treatment_effects(self, by: str = "event") -> pd.DataFrame:
        """Return the average effects of the treatment, after `estimator="counterfactual"`.

        Parameters
        ----------
        by : {"event", "cohort", "time", "unit", "cell"}
            What to group the treated observations by. Event time 0 is the first treated period,
            and negative event times are held-out periods before it. "cell" gives every observation.

        Returns
        -------
        pandas.DataFrame
            The keys event_time, cohort, time or unit, or unit and time. Then estimate, std_error,
            statistic, p_value, conf_low, conf_high, df, vcov, n_units, n_cells, and the row's mean
            observed and counterfactual outcome.

        Raises
        ------
        DefactorError
            If the estimator has no treatment.
        """
        return treatment_effects(self._fitted.artifacts, by)

    def augment(self, frame: Any, *, quantile: float | None = None) -> Any:
        """Return a copy of a data frame with the fitted values and residuals added.

        Parameters
        ----------
        frame : data frame
            Any rows with the model's unit and time columns, from pandas, Polars or Arrow. Those of
            the model's other columns that it has must hold the values that were fitted.
        quantile : float, optional
            The quantile to use, if several were fitted.

        Returns
        -------
        data frame
            One of the same library, with the new columns fitted, residual and in_sample. The first
            two are missing for rows outside the sample.
        """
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
        rows = _matched(table, model)
        outcome, residual = (rows.pick(each, estimate) for each in (y, residuals))
        columns = {"fitted": outcome - residual, "residual": residual}
        return with_columns(frame, columns | {"in_sample": ~np.isnan(residual)})

    def summary(self) -> str:
        """Return the estimates, tests, further results, warnings and notes as text.

        Returns
        -------
        str
        """
        return _Text(summary(self._fitted))

    @property
    def warnings(self) -> list[str]:
        """The texts of the warnings, each of which changes how the numbers should be read."""
        return [warning.text for warning in self._fitted.warnings()]

    @property
    def options(self) -> dict[str, Any]:
        """Every option in force, including the defaults, as a new dict."""
        return copy.deepcopy(self._fitted.options)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Every variable that the stages from `factors` on have stored, on the sample used."""
        return merged_dataset(self._fitted)

    def plot(self, kind: str = "coefficients") -> "Figure":
        """Draw one of the report's figures.

        Parameters
        ----------
        kind : str, optional
            The name of the figure's file in a run, such as "coefficients", "factors" or "scree".

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        DefactorError
            If the model has no such figure. The message lists those that it has, or a similar name.
        """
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
    """Several results side by side, as `compare` returns them.

    Without any option, it has the layout of `results/table.tex`. With options, and always in
    `save`, it has the layout of the tables in `results/tables/`.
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
        """Return the table with its cells as text.

        Returns
        -------
        pandas.DataFrame
            A column for each model and quantile, indexed by the rows' labels.
        """
        return self._table.to_frame() if self._block is None else self._block.to_frame()

    def to_latex(self) -> str:
        """Return the table in LaTeX, which needs the booktabs package.

        Returns
        -------
        str
        """
        return (
            written(self._table, "tex").decode() if self._block is None else to_latex(self._models)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file.

        Parameters
        ----------
        path : str or path-like
            The file, whose extension chooses the format: .tex, .html, .md, .docx or .xlsx.
        """
        target = expanded(path)
        if (extension := target.suffix.lower().removeprefix(".")) not in TABLE_FORMATS:
            known = listing(f".{each}" for each in TABLE_FORMATS)
            raise DefactorError(f"'{target.name}' names no format of a table. End it in {known}.")
        write_bytes(target, written(replace(self._table, name=target.stem), extension))

    def plot(self) -> "Figure":
        """Draw every model's estimates and confidence intervals.

        Returns
        -------
        matplotlib.figure.Figure
        """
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
