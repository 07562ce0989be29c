"""The grid step, which makes a grid's table and specification curves from its members' results."""

from defactor.pipeline.cache.records import FIGURES, RENDER_ERRORS
from defactor.pipeline.config.grids import all_refused
from defactor.pipeline.study import Study
from defactor.plotting.canvas import WIDTH
from defactor.plotting.rendering import Plot, styled
from defactor.report.figures.gallery import figure_files
from defactor.report.figures.responses import response_plot
from defactor.report.figures.specification_curve import specification_curve
from defactor.report.grids import GridResults
from defactor.report.labels import Labels
from defactor.report.render_errors import RenderErrors


def projection_files(study: Study, name: str) -> dict[str, bytes]:
    """Return the files of the figure of a grid of local projections, by path."""
    folder, table = study.figures_of(name).removesuffix(FIGURES), GridResults.of(study, name)
    errors = RenderErrors()
    with styled(), errors.recording("", "the figure 'responses'"):
        return figure_files({f"{folder}responses": response_plot(table.projections)})
    return {folder + RENDER_ERRORS: errors.text().encode()}


def grid_files(study: Study, name: str) -> dict[str, bytes]:
    """Return the contents of a grid's files, by path within the results folder."""
    results = GridResults.of(study, name)
    if not results.members:
        raise all_refused(results.refusals)
    files, errors = results.tables(), RenderErrors()
    options = {option: list(values) for option, values in results.grid.values.items()}
    label = Labels(study.config.labels, results.members.values())
    with styled():
        for stem, term in results.curves.items():
            with errors.recording("", f"the curve of {term}"):
                title = label(term, results.members.values())
                curve = specification_curve(title, results.rows[term], options, results.levels)
                files |= figure_files({stem: curve})
        if f"{results.stem}.svg" not in files:
            blank = Plot(figsize=(WIDTH, 0.4))
            blank.text(0.02, 0.4, f"See {RENDER_ERRORS}." if errors.found else "There is no slope.")
            files |= figure_files({results.stem: blank})
    return files | (
        {f"{results.stem}/{RENDER_ERRORS}": errors.text().encode()} if errors.found else {}
    )
