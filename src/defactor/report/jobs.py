"""The bodies of the figures and report rules. They import late: matplotlib is slow to load."""

from defactor.pipeline import jobs
from defactor.pipeline.plan import current_recipe
from defactor.pipeline.study import REPORT, Step, Study


def draw(study: Study, step: Step) -> None:
    from defactor.report.fitted import Fitted
    from defactor.report.gallery import draw_all, figure_files

    paths = {role: study.results / path for role, path in step.inputs.items()}
    model = Fitted({role: study.load(path, grids=False) for role, path in paths.items()})
    folder = step.output.removesuffix("figures.json")
    files = {folder + name: content for name, content in figure_files(draw_all(model)).items()}
    jobs.store_files(study, step, files, current_recipe(study, step))


def publish(study: Study, failures: dict[str, str]) -> None:
    from defactor.report.publish import Report

    step = study.steps[REPORT]
    recipe = jobs.partial_recipe(study, step, failures)
    jobs.store_files(study, step, Report(study, recipe.inputs, failures).files(), recipe)
