"""Load the stored results from which a study's report is made, each of them once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import pandas as pd

from defactor.artifact import Artifact
from defactor.pipeline.study import Study
from defactor.report.fitted import Fitted
from defactor.report.grids import GridResults
from defactor.report.render_errors import RenderErrors
from defactor.report.tables.of_study import StudyTables

Models = Mapping[str, Fitted]


@dataclass
class Contents:
    """A study's stored results.

    `checksums` has those of the artifacts, by path. `failures` has the reason why each failed model
    has no result, and `errors` collects what could not be shown.
    """

    study: Study
    checksums: Mapping[str, str]
    failures: Mapping[str, str]
    errors: RenderErrors = field(default_factory=RenderErrors)

    @cached_property
    def panels(self) -> dict[str, Artifact]:
        """The stored panels, by name."""
        steps = (step for step in self.study.steps.values() if step.stage == "ingest")
        paths = {step.owner: self.study.results / step.output for step in steps}
        return {name: self.study.load(p, grids=False) for name, p in paths.items() if p.exists()}

    @cached_property
    def models(self) -> dict[str, Fitted]:
        """The fitted models that belong to no grid. A grid's members are shown with their grid."""
        return {name: self.load(name) for name in self.shown if name not in self.study.grids}

    @cached_property
    def grids(self) -> dict[str, GridResults]:
        """The results of each grid that did not fail."""
        return {n: GridResults.of(self.study, n) for n in self.shown if n in self.study.grids}

    @cached_property
    def fitted(self) -> dict[str, Fitted]:
        """Every model that has a result, including the members of grids."""
        found: dict[str, Fitted] = {}
        for name in self.shown:
            found |= self.grids[name].members if name in self.grids else {name: self.models[name]}
        return found

    @property
    def shown(self) -> list[str]:
        """The names of the models and grids that did not fail, in the order of the report."""
        return [name for name in self.study.entries if name not in self.failures]

    def load(self, name: str, *, grids: bool = False) -> Fitted:
        """Return a stored model. With `grids`, its unit-by-time arrays are loaded too."""
        return Fitted(self.study.stored(name, grids=grids))

    @cached_property
    def glances(self) -> Callable[[str], pd.DataFrame]:
        """A cached function from a model's name to its fit statistics.

        They need the residuals, which are large and so are loaded for one model at a time.
        """
        return cache(lambda name: self.load(name, grids=True).glance())

    @cached_property
    def study_tables(self) -> StudyTables:
        """The builder of the study's comparison tables."""
        return StudyTables(self.study, self.fitted, self.glances, self.errors)
