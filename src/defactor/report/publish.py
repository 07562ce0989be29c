"""The report stage: every model's tables and the HTML page, from the stored artifacts alone."""

import io
import re
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from markupsafe import Markup

from defactor import __version__
from defactor.labelled import messages
from defactor.pipeline import artifacts
from defactor.pipeline.plan import shown
from defactor.pipeline.records import FAULTS, FIGURES, own_record
from defactor.pipeline.study import Study
from defactor.report import details
from defactor.report.advice import advice
from defactor.report.calibration import calibration_table
from defactor.report.canvas import WIDTH, Plot, styled
from defactor.report.coefficient_plot import coefficients
from defactor.report.faults import Faults
from defactor.report.findings import doubts, findings
from defactor.report.fitted import Fitted
from defactor.report.gallery import KINDS, figure_files
from defactor.report.grids import GridResults
from defactor.report.html import render_template
from defactor.report.latex import to_latex
from defactor.report.pretests import pretest_notes, pretest_readings, pretests_table
from defactor.report.tables.formats import written
from defactor.report.tables.of_study import StudyTables
from defactor.report.terminal import study_summary
from defactor.report.text import to_csv
from defactor.stages.catalogue import find_estimator
from defactor.stages.stage import ROLES
from defactor.vocabulary import TABLE_FORMATS

LEADING_DOUBTS = 5  # the rest are folded away
MOST_OPEN = 12  # with more models, each one's section is folded

Models = Mapping[str, Fitted]


@dataclass
class Report:
    study: Study
    checksums: Mapping[str, str]
    failures: Mapping[str, str]
    faults: Faults = field(default_factory=Faults)

    @cached_property
    def panels(self) -> dict[str, xr.Dataset]:
        steps = (step for step in self.study.steps.values() if step.stage == "ingest")
        paths = {step.owner: self.study.results / step.output for step in steps}
        return {name: self.study.load(p, grids=False) for name, p in paths.items() if p.exists()}

    @cached_property
    def models(self) -> dict[str, Fitted]:
        """Those that stand alone. A grid's members are shown with their grid."""
        return {name: self.load(name) for name in self._shown if name not in self.study.grids}

    @cached_property
    def grids(self) -> dict[str, GridResults]:
        return {n: GridResults.of(self.study, n) for n in self._shown if n in self.study.grids}

    @cached_property
    def fitted(self) -> dict[str, Fitted]:
        """Every model that has a result, members too."""
        found: dict[str, Fitted] = {}
        for name in self._shown:
            found |= self.grids[name].members if name in self.grids else {name: self.models[name]}
        return found

    @property
    def _shown(self) -> list[str]:
        return [name for name in self.study.entries if name not in self.failures]

    def load(self, name: str, *, grids: bool = False) -> Fitted:
        return Fitted(self.study.stored(name, grids=grids))

    @cached_property
    def glances(self) -> Callable[[str], pd.DataFrame]:
        """They need the residuals, which are loaded for one model at a time."""
        return cache(lambda name: self.load(name, grids=True).glance())

    @cached_property
    def paper(self) -> StudyTables:
        return StudyTables(self.study, self.fitted, self.glances)

    @cached_property
    def grid_warnings(self) -> dict[str, list[str]]:
        grids = self.grids.values()
        return {whom: said for grid in grids for whom, said in grid.leading_warnings().items()}

    def tables(self) -> dict[str, bytes]:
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
        said = list(
            dict.fromkeys(m for p in self.panels.values() for k in kinds for m in messages(p, k))
        )
        unused = self.paper.labels.misspelt(self.fitted.values())
        writers: dict[str, Callable[[Models], str]] = {
            "estimates.csv": stacked(lambda name: self.fitted[name].tidy()),
            "derived.csv": stacked(lambda name: self.fitted[name].derived()),
            "glance.csv": stacked(self.glances),
            "tests.csv": stacked(lambda name: self.fitted[name].tests()),
            "pretests.csv": stacked(lambda name: self.fitted[name].pretests(), "pretests"),
            "calibration.csv": stacked(lambda name: self.fitted[name].calibration(), "calibration"),
            "table.tex": lambda models: to_latex(models, list(self.failures)),
            "summary.txt": lambda models: study_summary(models, said, unused, self.grid_warnings),
        }
        texts = {}
        for name, write in writers.items():
            models = self.fitted if name.endswith(".csv") else self.models
            texts[name] = self.faults.of_the_sound(name, write, models) or ""
        for name, grid in self.grids.items():
            with self.faults.noting(name, "its part of summary.txt"):
                texts["summary.txt"] += f"\n{grid.summary()}"
        return {name: text.encode() for name, text in texts.items()} | {
            self.study.table_file(table.name, extension): written(table, extension)
            for table in self.paper.hers
            for extension in TABLE_FORMATS
        }

    def files(self) -> dict[str, bytes]:
        files, groups = self.tables(), []
        by_outcome: dict[str, dict[str, Fitted]] = {}
        for name, model in self.models.items():
            by_outcome.setdefault(model.outcome, {})[name] = model
        for number, (outcome, models) in enumerate(by_outcome.items(), start=1):
            stem = "coefficients" if number == 1 else f"coefficients_{number}"
            files |= self.plot(stem, models)
            tables = self.faults.of_the_sound("the comparison table", self.paper.overview, models)
            title = self.paper.labels(outcome)
            groups.append({"outcome": title, "tables": tables or [], "plot": files[f"{stem}.svg"]})
        if not by_outcome:
            files |= self.first_curve()
        files["report.html"] = self.page(groups).encode()
        return files | ({FAULTS: self.faults.text().encode()} if self.faults.found else {})

    def plot(self, stem: str, models: Models) -> dict[str, bytes]:
        with styled():
            drawn = self.faults.of_the_sound(
                "the plot of slopes",
                lambda some: figure_files({stem: coefficients(some, self.paper.labels)}),
                models,
            )
            if drawn:
                return drawn
            blank = Plot(figsize=(WIDTH, 0.5))
            blank.text(0.02, 0.4, f"The slopes could not be drawn. See {FAULTS}.")
            return figure_files({stem: blank})

    def first_curve(self) -> dict[str, bytes]:
        """The plot of slopes of a study that has only grids."""
        stem = self.study.results / next(iter(self.grids.values())).stem
        return {f"coefficients.{k}": Path(f"{stem}.{k}").read_bytes() for k in ("svg", "pdf")}

    def grid_section(self, name: str, grid: GridResults) -> Markup:
        folder = self.study.results
        if (path := folder / grid.stem / FAULTS).is_file():
            for line in path.read_text(encoding="utf-8").splitlines():
                self.faults.add(name, line)
        paths = {folder / f"{stem}.svg": term for stem, term in grid.curves.items()}
        curves = [(path.read_bytes(), term) for path, term in paths.items() if path.is_file()]
        given = self.study.config.models[name].model_dump(
            mode="json", exclude_none=True, exclude={"vary", *grid.grid.values}
        )
        common = {key: shown(value) for key, value in given.items()}
        return Markup(render_template("grid.html", results=grid, curves=curves, common=common))

    def page(self, groups: list[dict[str, Any]]) -> str:
        of_data = dict.fromkeys(w for p in self.panels.values() for w in messages(p, "warnings"))
        warned = {
            name for name, model in self.models.items() if model.messages("cautions", ROLES[1:])
        }
        found = self.faults.of_the_sound("the findings", self.findings, self.fitted) or []
        doubted = self.faults.of_the_sound(
            "the doubts", lambda some: doubts(some, of_data, self.grid_warnings), self.models
        )
        sections = {}
        for name, model in self.models.items():
            with self.faults.noting(name, "its section of the report"):
                sections[name] = Markup(
                    render_template("section.html", model=self.section(name, model))
                )
        grids = {}
        for name, grid in self.grids.items():
            with self.faults.noting(name, "its section of the report"):
                grids[name] = self.grid_section(name, grid)
        return render_template(
            "report.html",
            grids=grids,
            version=__version__,
            warned=warned | {name for name, grid in self.grids.items() if grid.warnings},
            failures=self.failures,
            faults=self.faults.found,
            findings=found,
            doubts=(doubted or [])[:LEADING_DOUBTS],
            more_doubts=(doubted or [])[LEADING_DOUBTS:],
            tables=self.paper.hers,
            groups=groups,
            folded=len(self.models) > MOST_OPEN,
            anchors={name: f"model-{n}" for n, name in enumerate(self._shown, start=1)},
            titles={name: model.title for name, model in self.models.items()},
            sections=sections,
            panels=[self.about_panel(name, panel) for name, panel in self.panels.items()],
        )

    def findings(self, models: Models) -> list[str]:
        """Of the models in her tables, if she has any."""
        tables = (self.study.config.tables or {}).values()
        named = self.study.expand(name for table in tables for name in table.models)
        shown = {name: models[name] for name in named if name in models} or models
        return findings(shown, self.paper.labels, (t for each in tables for t in each.terms or []))

    def figures(self, name: str) -> list[tuple[bytes, str | None]]:
        """Each with its caption. Notes the reason for any that was not drawn."""
        results, place = self.study.results, self.study.figures_of(name)
        if (record := own_record(results, place)) is None:
            self.faults.add(name, "Could not make its figures (the job did not finish).")
            return []
        folder = place.removesuffix(FIGURES)
        if folder + FAULTS in record.files:
            for line in (results / folder / FAULTS).read_text(encoding="utf-8").splitlines():
                self.faults.add(name, line)
        return [
            ((results / path).read_bytes(), KINDS[kind].__doc__)
            for kind in KINDS
            if (path := f"{folder}{kind}.svg") in record.files
        ]

    def section(self, name: str, model: Fitted) -> dict[str, Any]:
        before = model.artifacts.get("pretests")
        return {
            "formula": model.options["formula"],
            "panel": self.study.panel_of(name),
            "sample": details.sample_line(model),
            "tables": [
                details.slopes_table(model),
                details.derived_table(model),
                details.tests_table(model),
                calibration_table(model),
                details.fit_table(self.glances(name)),
            ],
            "warnings": model.messages("cautions"),
            "advice": advice(model),
            "pretests": pretests_table(before),
            "pretest_readings": pretest_readings(before),
            "figures": self.figures(name),
            "further": details.further_tables(model),
            "notes": [
                *model.messages("losses"),
                *model.messages("notes"),
                *details.fit_facts(model),
                *details.test_notes(model),
                *pretest_notes(before),
            ],
            "options": {key: shown(value) for key, value in sorted(model.options.items())},
            "references": find_estimator(model.estimator).references,
            "checksums": {p: self.checksums[p] for p in self.study.artifacts_of(name).values()},
        }

    def about_panel(self, name: str, panel: xr.Dataset) -> dict[str, Any]:
        recipe = artifacts.recipe_of(panel)
        size = {"grid": f"{panel.sizes['unit']:,} units by {panel.sizes['time']:,} periods"}
        return {
            "name": name,
            "options": {key: shown(value) for key, value in recipe.options.items()} | size,
            "warnings": messages(panel, "warnings"),
            "notes": messages(panel, "notes"),
            "checksums": {file.partition(": ")[2]: value for file, value in recipe.data.items()},
        }


def comparable(content: bytes) -> bytes:
    """Without what depends on a library's version: a figure's bytes, and a zip's compression."""
    if content.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return b"".join(name.encode() + archive.read(name) for name in archive.namelist())
    return re.sub(rb"data:image/svg\+xml;base64,[\w+/=]*", b"", content)
