"""The report stage: every model's tables and the HTML page, from the stored artifacts alone."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from defactor.labelled import messages
from defactor.pipeline import artifacts
from defactor.pipeline.plan import shown
from defactor.pipeline.study import Study
from defactor.report import details
from defactor.report.advice import advice
from defactor.report.canvas import styled
from defactor.report.coefficient_plot import coefficients
from defactor.report.comparison import LEGEND, blocks_of
from defactor.report.fitted import Fitted
from defactor.report.gallery import KINDS, figure_files
from defactor.report.html import render_template
from defactor.report.latex import to_latex
from defactor.report.text import shared_messages, study_summary, to_csv
from defactor.stages.catalogue import find_estimator
from defactor.stages.stage import ROLES

TABLE_WIDTH = 92  # characters, beside the plot or across a printed page
# More would push the table off the first screen; the rest follow it.
LEADING_WARNINGS = 4


@dataclass
class Report:
    study: Study
    checksums: Mapping[str, str]
    failures: Mapping[str, str]

    @cached_property
    def panels(self) -> dict[str, xr.Dataset]:
        steps = (step for step in self.study.steps.values() if step.stage == "ingest")
        paths = {step.owner: self.study.results / step.output for step in steps}
        return {name: self.study.load(p, grids=False) for name, p in paths.items() if p.exists()}

    @cached_property
    def models(self) -> dict[str, Fitted]:
        def load(name: str) -> Fitted:
            paths = self.study.artifacts_of(name)
            return Fitted(
                {r: self.study.load(self.study.results / paths[r], grids=False) for r in ROLES[1:]}
            )

        return {name: load(name) for name in self.study.models if name not in self.failures}

    def tables(self) -> dict[str, bytes]:
        def stacked(table: Any) -> str:
            frames = {name: table(model) for name, model in self.models.items()}
            return to_csv(pd.concat(frames, names=["model"]).reset_index(level=0))

        said = {n: messages(p, "warnings") + messages(p, "notes") for n, p in self.panels.items()}
        texts = {
            "estimates.csv": stacked(Fitted.tidy),
            "tests.csv": stacked(Fitted.tests),
            "table.tex": to_latex(self.models, list(self.failures)),
            "summary.txt": study_summary(self.models, said),
        }
        return {name: text.encode() for name, text in texts.items()}

    def files(self) -> dict[str, bytes]:
        by_outcome: dict[str, dict[str, Fitted]] = {}
        for name, model in self.models.items():
            by_outcome.setdefault(model.outcome, {})[name] = model
        stems = ["coefficients", *(f"coefficients_{n}" for n in range(2, len(by_outcome) + 1))]
        with styled():
            plots = figure_files(
                dict(zip(stems, map(coefficients, by_outcome.values()), strict=True))
            )
        groups = [
            {"blocks": blocks_of(models, TABLE_WIDTH), "plot": plots[f"{stem}.svg"]}
            for stem, models in zip(stems, by_outcome.values(), strict=True)
        ]
        return {**self.tables(), **plots, "report.html": self.page(groups).encode()}

    def page(self, groups: list[dict[str, Any]]) -> str:
        of_data = dict.fromkeys(w for p in self.panels.values() for w in messages(p, "warnings"))
        warnings = [*((w, []) for w in of_data), *shared_messages(self.models, "cautions").items()]
        warnings.sort(key=lambda item: "Consider `" in item[0])  # mere suggestions come last
        return render_template(
            "report.html",
            warned={name for _, names in warnings for name in names},
            failures=self.failures,
            warnings=warnings[:LEADING_WARNINGS],
            more_warnings=warnings[LEADING_WARNINGS:],
            groups=groups,
            legend=LEGEND,
            anchors={name: f"model-{n}" for n, name in enumerate(self.models, start=1)},
            models=[self.section(name, model) for name, model in self.models.items()],
            panels=[self.about_panel(name, panel) for name, panel in self.panels.items()],
        )

    def section(self, name: str, model: Fitted) -> dict[str, Any]:
        drawn = self.study.results / self.study.figures_of(name)
        listed = json.loads(drawn.read_bytes())["files"]
        paths = {kind: f"figures/{drawn.parent.name}/{kind}.svg" for kind in KINDS}
        return {
            "name": name,
            "title": model.title,
            "formula": model.options["formula"],
            "panel": self.study.panel_of(name),
            "sample": details.sample_line(model),
            "tables": [details.slopes_table(model), details.tests_table(model)],
            "warnings": model.messages("cautions"),
            "advice": advice(model),
            "figures": [
                ((self.study.results / path).read_bytes(), KINDS[kind].__doc__)
                for kind, path in paths.items()
                if path in listed
            ],
            "further": details.further_tables(model),
            "notes": [
                *model.messages("losses"),
                *model.messages("notes"),
                *details.fit_facts(model),
                *details.test_notes(model),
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


def without_images(page: bytes) -> bytes:
    """A figure's bytes depend on the version of matplotlib; the text round it does not."""
    return re.sub(rb"data:image/svg\+xml;base64,[\w+/=]*", b"", page)
