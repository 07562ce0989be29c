"""Assemble the report's HTML page."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from defactor import __version__
from defactor.artifact import Artifact, messages
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.plan import shown
from defactor.pipeline.cache.records import FIGURES, RENDER_ERRORS, own_record
from defactor.report.contents import Contents, Models
from defactor.report.figures.gallery import captions_of
from defactor.report.fitted import Fitted
from defactor.report.grids import GridResults
from defactor.report.html.render import render_template
from defactor.report.text import details
from defactor.report.text.advice import advice
from defactor.report.text.calibration import calibration_table
from defactor.report.text.concerns import Concerns
from defactor.report.text.findings import findings
from defactor.report.text.messages import gathered
from defactor.report.text.pretests import pretest_interpretations, pretest_notes, pretests_table
from defactor.stages.catalogue import find_estimator
from defactor.stages.stage import MODEL_ROLES

LEADING_CONCERNS = 5  # the rest are folded away
MOST_OPEN = 12  # with more models, each one's section is folded

PROJECTIONS = "The local projections at each horizon, with pointwise confidence bands."


@dataclass(frozen=True)
class Page:
    """Collects what the templates of the report show."""

    contents: Contents

    def html(self, groups: list[dict[str, Any]]) -> str:
        """Return the whole page. `groups` has each outcome's overview tables and its plot."""
        contents = self.contents
        panels = contents.panels.values()
        data_warnings = dict.fromkeys(w for panel in panels for w in messages(panel, "warnings"))
        warned = {name for name, model in contents.models.items() if model.cautions(MODEL_ROLES)}
        found = (
            contents.errors.skipping_failures("the findings", self.findings, contents.fitted) or []
        )
        concerns = contents.errors.skipping_failures(
            "the doubts",
            lambda some: Concerns(some, [*contents.grids.values()]).all(data_warnings),
            contents.models,
        )
        sections = {}
        for name, model in contents.models.items():
            with contents.errors.recording(name, "its section of the report"):
                sections[name] = Markup(
                    render_template("section.html", model=self.section(name, model))
                )
        grids = {}
        for name, grid in contents.grids.items():
            with contents.errors.recording(name, "its section of the report"):
                grids[name] = self.grid_section(name, grid)
        return render_template(
            "report.html",
            grids=grids,
            version=__version__,
            warned=warned | {name for name, grid in contents.grids.items() if grid.warnings},
            failures=gathered(
                {n: [why] for n, why in contents.failures.items()}, ignore_numbers=False
            ),
            errors=contents.errors.found,
            findings=found,
            concerns=(concerns or [])[:LEADING_CONCERNS],
            more_concerns=(concerns or [])[LEADING_CONCERNS:],
            tables=contents.study_tables.user_tables,
            groups=groups,
            folded=len(contents.models) > MOST_OPEN,
            anchors={name: f"model-{n}" for n, name in enumerate(contents.shown, start=1)},
            titles={name: model.title for name, model in contents.models.items()},
            sections=sections,
            panels=[self.about_panel(name, panel) for name, panel in contents.panels.items()],
        )

    def grid_section(self, name: str, grid: GridResults) -> Markup:
        """Return the HTML of one grid's section."""
        folder = self.contents.study.results
        if (path := folder / grid.stem / RENDER_ERRORS).is_file():
            for line in path.read_text(encoding="utf-8").splitlines():
                self.contents.errors.add(name, line)
        paths = {folder / f"{stem}.svg": term for stem, term in grid.curves.items()}
        curves = [(path.read_bytes(), term) for path, term in paths.items() if path.is_file()]
        given = self.contents.study.common_options(name)
        common = {key: shown(value) for key, value in given.items()}
        figures = self.figures(name, {"responses": PROJECTIONS}) if grid.grid.projects else []
        return Markup(
            render_template(
                "grid.html", results=grid, curves=curves, figures=figures, common=common
            )
        )

    def findings(self, models: Models) -> list[str]:
        """Return the opening sentences, on the models in the user's tables if there are any."""
        tables = (self.contents.study.config.tables or {}).values()
        named = self.contents.study.expand(name for table in tables for name in table.models)
        shown = {name: models[name] for name in named if name in models} or models
        first = (term for table in tables for term in table.terms or [])
        return findings(shown, self.contents.study_tables.labels, first)

    def figures(self, name: str, captions: Mapping[str, str]) -> list[tuple[bytes, str]]:
        """Return a model's stored figures with their captions, and record why any is missing."""
        results, place = self.contents.study.results, self.contents.study.figures_of(name)
        if (record := own_record(results, place)) is None:
            self.contents.errors.add(name, "Could not make its figures (the job did not finish).")
            return []
        folder = place.removesuffix(FIGURES)
        if folder + RENDER_ERRORS in record.files:
            for line in (results / folder / RENDER_ERRORS).read_text(encoding="utf-8").splitlines():
                self.contents.errors.add(name, line)
        return [
            ((results / path).read_bytes(), caption)
            for kind, caption in captions.items()
            if (path := f"{folder}{kind}.svg") in record.files
        ]

    def section(self, name: str, model: Fitted) -> dict[str, Any]:
        """Return the values that the template of one model's section shows."""
        pretests = model.artifacts.get("pretests")
        return {
            "formula": model.options["formula"],
            "panel": self.contents.study.panel_of(name),
            "sample": details.sample_line(model),
            "tables": [
                details.slopes_table(model),
                details.derived_table(model),
                details.tests_table(model),
                calibration_table(model),
                details.fit_table(self.contents.glances(name)),
            ],
            "warnings": model.cautions(),
            "advice": advice(model),
            "pretests": pretests_table(pretests),
            "pretest_readings": pretest_interpretations(pretests),
            "figures": self.figures(name, captions_of(model)),
            "further": details.further_tables(model),
            "notes": [
                *model.sample_losses(),
                *model.notes(),
                *details.fit_facts(model),
                *details.test_notes(model),
                *pretest_notes(pretests),
            ],
            "options": {key: shown(value) for key, value in sorted(model.options.items())},
            "references": find_estimator(model.estimator).references,
            "checksums": {
                p: self.contents.checksums[p]
                for p in self.contents.study.artifacts_of(name).values()
            },
        }

    def about_panel(self, name: str, panel: Artifact) -> dict[str, Any]:
        """Return the values that the section on the data shows for one panel."""
        recipe = artifacts.recipe_of(panel)
        size = {"grid": f"{panel.sizes['unit']:,} units by {panel.sizes['time']:,} periods"}
        return {
            "name": name,
            "options": {key: shown(value) for key, value in recipe.options.items()} | size,
            "warnings": messages(panel, "warnings"),
            "notes": messages(panel, "notes"),
            "checksums": {file.partition(": ")[2]: value for file, value in recipe.data.items()},
        }
