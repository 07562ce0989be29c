"""The bodies of the rules that draw. They import late: matplotlib is slow to load."""

from collections.abc import Mapping

from defactor.pipeline.cache.records import FAULTS, FIGURES
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study
from defactor.report.render_errors import RenderErrors


def draw(study: Study, step: Step) -> dict[str, bytes]:
    """A figure that cannot be drawn leaves its reason, and costs nothing else."""
    from defactor.plotting.rendering import styled
    from defactor.report.figures.gallery import drawers_of, figure_files
    from defactor.report.fitted import Fitted

    paths = {role: study.results / path for role, path in step.inputs.items()}
    model = Fitted({role: study.load(path) for role, path in paths.items()})
    files, faults = dict[str, bytes](), RenderErrors()
    with styled():
        for kind, drawer in drawers_of(model).items():
            with faults.noting("", f"the figure '{kind}'"):
                if (figure := drawer(model)) is not None:
                    files |= figure_files({kind: figure})
    files |= {FAULTS: faults.text().encode()} if faults.found else {}
    return {step.output.removesuffix(FIGURES) + name: content for name, content in files.items()}


def tabulate(study: Study, step: Step) -> dict[str, bytes]:
    from defactor.report.grid_files import grid_files

    return grid_files(study, step.owner)


def publish(
    study: Study, checksums: Mapping[str, str], failures: Mapping[str, str]
) -> dict[str, bytes]:
    from defactor.report.publish import Report

    return Report(study, checksums, failures).files()
