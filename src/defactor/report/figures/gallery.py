"""Draw the figures that apply to a model: the common ones, and those of its estimator."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from defactor.errors import DefactorError, listing, suggestion
from defactor.model.figure import COMMON_READS, Figure, require_distinct_names
from defactor.model.sample import on_terms
from defactor.plotting.rendering import Plot, render, styled
from defactor.report.figures.coefficient_plot import coefficients, event
from defactor.report.figures.model_figures import FIGURES
from defactor.report.fitted import Fitted
from defactor.stages.catalogue import ESTIMATORS, find_estimator

Value = TypeVar("Value")


@dataclass(frozen=True)
class Drawer:
    """Calls a figure's `draw` with what its signature names, in a run and in `Result.plot`."""

    figure: Figure

    def __call__(self, model: Fitted) -> Plot | None:
        figure, stored = self.figure, model.artifacts
        available = {
            **stored,
            "traits": model.traits,
            "model": Fitted({role: stored[role] for role in COMMON_READS if role in stored}),
        }
        if "design" in figure.inputs:
            available["design"] = on_terms(stored["design"], stored["demeaned"])
        if not all(name in available for name in figure.inputs):
            return None
        options = {name: model.options[name] for name in figure.options if name in model.options}
        drawn: Plot | None = figure.draw(*(available[name] for name in figure.inputs), **options)
        return drawn


KINDS = {figure.name: Drawer(figure) for figure in FIGURES}
LEADING = ("event", "calibration")  # the report shows these before the estimator's own figures


def drawers_of(model: Fitted) -> dict[str, Drawer]:
    """Return every figure that the model may have, by name and in the order of the report."""
    own = find_estimator(model.estimator).figures
    require_distinct_names(own)
    return _in_report_order(KINDS, {figure.name: Drawer(figure) for figure in own})


def captions_of(model: Fitted) -> dict[str, str]:
    """Return the caption of every figure that the model may have, in the order of the report."""
    return _in_report_order(_captions(FIGURES), _captions(find_estimator(model.estimator).figures))


def draw_all(model: Fitted) -> dict[str, Plot]:
    """Return the figures that apply to the model, by name."""
    with styled():
        return {name: plot for name, draw in drawers_of(model).items() if (plot := draw(model))}


def draw_one(model: Fitted, kind: str, name: str) -> Plot:
    """Return the figure `kind` of the model called `name`, or explain why there is none."""
    drawers = drawers_of(model)
    with styled():
        if kind == "coefficients":
            return coefficients({name: model})
        if (
            kind == "event" and drawers[kind] is KINDS[kind]
        ):  # when the user asks for it, two terms are enough
            plot = event(model, 2)
        else:
            plot = drawers[kind](model) if kind in drawers else None
    if plot is not None:
        return plot
    declared = (figure for each in ESTIMATORS for figure in find_estimator(each).figures)
    known = _in_report_order(_captions(FIGURES), _captions(declared))
    if kind not in known:
        raise DefactorError(
            f"There is no plot '{kind}'. {suggestion(kind, ['coefficients', *known])}"
        )
    if kind == "responses":
        raise DefactorError(
            "The plot 'responses' does not apply to this model, which was fitted without the "
            "option `responses`. Set that to the last horizon, in a model with a lagged outcome."
        )
    offered = listing(["coefficients", *draw_all(model)], 20)
    raise DefactorError(f"The plot '{kind}' does not apply to this model. It has: {offered}.")


def figure_files(figures: dict[str, Plot]) -> dict[str, bytes]:
    """Return each figure as an SVG file for the report and a PDF file for a paper, by file name."""
    return {
        f"{name}.{kind}": render(figure, kind)
        for name, figure in figures.items()
        for kind in ("svg", "pdf")
    }


def _captions(figures: Iterable[Figure]) -> dict[str, str]:
    return {figure.name: figure.caption for figure in figures}


def _in_report_order(common: Mapping[str, Value], own: Mapping[str, Value]) -> dict[str, Value]:
    leading = {name: value for name, value in common.items() if name in LEADING}
    return {**leading, **own, **common, **own}
