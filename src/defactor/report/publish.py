"""The report step, which makes the study's tables, figures and page from the stored artifacts."""

import io
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path

import pandas as pd

from defactor.artifact import messages
from defactor.pipeline.cache.records import RENDER_ERRORS, RESPONSES, TREATMENT_EFFECTS
from defactor.plotting.canvas import WIDTH
from defactor.plotting.rendering import Plot, styled
from defactor.report.contents import Contents, Models
from defactor.report.figures.coefficient_plot import coefficients
from defactor.report.figures.gallery import figure_files
from defactor.report.fitted import Fitted
from defactor.report.html.page import Page
from defactor.report.responses import has_responses, response_frame
from defactor.report.tables.formats import written
from defactor.report.tables.overview_latex import to_latex
from defactor.report.text.summary import to_csv
from defactor.report.text.terminal import study_summary
from defactor.report.treatment_effects import all_effects, has_effects
from defactor.typedefs import TABLE_FORMATS


class Report(Contents):
    """The files of a study's report."""

    def tables(self) -> dict[str, bytes]:
        """Return the CSV files, `table.tex`, `summary.txt` and the user's tables, by path."""

        def stacked(
            table: Callable[[str], pd.DataFrame], role: str = ""
        ) -> Callable[[Models], str]:
            """Only models with the artifact `role`, if one is named, have rows."""

            def text(models: Models) -> str:
                names = [name for name in models if not role or role in models[name].artifacts]
                frames = {name: table(name) for name in names or list(models)[:1]}
                return to_csv(pd.concat(frames, names=["model"]).reset_index(level=0))

            return text

        kinds = ("warnings", "notes")
        data_messages = list(
            dict.fromkeys(m for p in self.panels.values() for k in kinds for m in messages(p, k))
        )
        unused = self.study_tables.labels.misspelt()
        writers: dict[str, Callable[[Models], str]] = {
            "estimates.csv": stacked(lambda name: self.fitted[name].tidy()),
            "derived.csv": stacked(lambda name: self.fitted[name].derived()),
            "glance.csv": stacked(self.glances),
            "tests.csv": stacked(lambda name: self.fitted[name].tests()),
            "pretests.csv": stacked(lambda name: self.fitted[name].pretests(), "pretests"),
            "calibration.csv": stacked(lambda name: self.fitted[name].calibration(), "calibration"),
            "table.tex": lambda models: to_latex(models, list(self.failures)),
            "summary.txt": lambda models: study_summary(
                models, [*self.grids.values()], data_messages, unused
            ),
        }
        texts = {}
        for name, write in writers.items():
            models = self.fitted if name.endswith(".csv") else self.models
            texts[name] = self.errors.skipping_failures(name, write, models) or ""
        for name, grid in self.grids.items():
            with self.errors.recording(name, "its part of summary.txt"):
                texts["summary.txt"] += f"\n{grid.summary()}"
        if treated := {
            n: model for n, model in self.fitted.items() if has_effects(model.artifacts)
        }:
            name, write = TREATMENT_EFFECTS, stacked(lambda n: all_effects(treated[n].artifacts))
            texts[name] = self.errors.skipping_failures(name, write, treated) or ""
        if responses := self.responses():
            texts[RESPONSES] = to_csv(pd.concat(responses, names=["model"]).reset_index(level=0))
        files = {name: text.encode() for name, text in texts.items()}
        for table, extension in product(self.study_tables.user_tables, TABLE_FORMATS):
            with self.errors.recording(f"tables.{table.name}", f"its .{extension} file"):
                files[self.study.table_file(table.name, extension)] = written(table, extension)
        return files

    def responses(self) -> dict[str, pd.DataFrame]:
        """Return the responses of each model and of each grid of projections that has any."""
        found = {}
        for name in self.shown:
            grid = self.grids.get(name)
            with self.errors.recording(name, f"its part of {RESPONSES}"):
                if grid and grid.grid.projects:
                    found[name] = grid.projections
                for member, model in (grid.members if grid else {name: self.models[name]}).items():
                    if has_responses(model):
                        found[member] = response_frame(model.artifacts["corrected"])
        return found

    def files(self) -> dict[str, bytes]:
        """Return every file of the report, by path."""
        files, groups = self.tables(), []
        by_outcome: dict[str, dict[str, Fitted]] = {}
        for name, model in self.models.items():
            by_outcome.setdefault(model.outcome, {})[name] = model
        for number, (outcome, models) in enumerate(by_outcome.items(), start=1):
            stem = "coefficients" if number == 1 else f"coefficients_{number}"
            files |= self.plot(stem, models)
            tables = self.errors.skipping_failures(
                "the comparison table", self.study_tables.overview, models
            )
            title = self.study_tables.labels(outcome, models.values())
            groups.append({"outcome": title, "tables": tables or [], "plot": files[f"{stem}.svg"]})
        if not by_outcome:
            files |= self.first_curve()
        files["report.html"] = Page(self).html(groups).encode()
        return files | ({RENDER_ERRORS: self.errors.text().encode()} if self.errors.found else {})

    def plot(self, stem: str, models: Models) -> dict[str, bytes]:
        """Return the files of these models' coefficient plot, or of a notice if drawing fails."""
        with styled():
            drawn = self.errors.skipping_failures(
                "the plot of slopes",
                lambda some: figure_files({stem: coefficients(some, self.study_tables.labels)}),
                models,
            )
            if drawn:
                return drawn
            blank = Plot(figsize=(WIDTH, 0.5))
            blank.text(0.02, 0.4, f"The slopes could not be drawn. See {RENDER_ERRORS}.")
            return figure_files({stem: blank})

    def first_curve(self) -> dict[str, bytes]:
        """Return the first specification curve as the coefficient plot of a study of only grids."""
        stem = self.study.results / next(iter(self.grids.values())).stem
        return {f"coefficients.{k}": Path(f"{stem}.{k}").read_bytes() for k in ("svg", "pdf")}


def comparable(content: bytes) -> bytes:
    """Return a file's content without the parts that depend on a library's version.

    These are the bytes of embedded figures, and the compression of a zip archive.
    """
    if content.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return b"".join(name.encode() + archive.read(name) for name in archive.namelist())
    return re.sub(rb"data:image/svg\+xml;base64,[\w+/=]*", b"", content)
