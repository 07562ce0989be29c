"""The bodies of the rules that draw and report. They import late, since matplotlib loads slowly."""

from collections.abc import Mapping

from defactor.pipeline.cache.records import FIGURES, RENDER_ERRORS
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study
from defactor.report.render_errors import RenderErrors


def draw(study: Study, step: Step) -> dict[str, bytes]:
    """Return the files of one model's figures, by path.

    If a figure cannot be drawn, the reason is written to a file and the others are still drawn.
    """
    from defactor.plotting.rendering import styled
    from defactor.report.figures.gallery import drawers_of, figure_files
    from defactor.report.fitted import Fitted

    if step.owner in study.grids:
        from defactor.report.grid_files import projection_files

        return projection_files(study, step.owner)
    paths = {role: study.results / path for role, path in step.inputs.items()}
    model = Fitted({role: study.load(path) for role, path in paths.items()})
    files, errors = dict[str, bytes](), RenderErrors()
    with styled():
        for kind, drawer in drawers_of(model).items():
            with errors.recording("", f"the figure '{kind}'"):
                if (figure := drawer(model)) is not None:
                    files |= figure_files({kind: figure})
    files |= {RENDER_ERRORS: errors.text().encode()} if errors.found else {}
    return {step.output.removesuffix(FIGURES) + name: content for name, content in files.items()}


def tabulate(study: Study, step: Step) -> dict[str, bytes]:
    """Return the files of one grid, by path."""
    from defactor.report.grid_files import grid_files

    return grid_files(study, step.owner)


def publish(
    study: Study, checksums: Mapping[str, str], failures: Mapping[str, str]
) -> dict[str, bytes]:
    """Return the files of the study's report, by path."""
    from defactor.report.publish import Report

    return Report(study, checksums, failures).files()
