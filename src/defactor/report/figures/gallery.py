"""Draws the figures that apply to a model."""

from defactor.errors import DefactorError, listing, suggestion
from defactor.report.figures.canvas import Plot, render, styled
from defactor.report.figures.coefficient_plot import coefficients, event
from defactor.report.figures.model_figures import FIGURES
from defactor.report.fitted import Fitted

KINDS = {draw.__name__: draw for draw in (event, *FIGURES)}


def draw_all(model: Fitted) -> dict[str, Plot]:
    with styled():
        return {name: figure for name, draw in KINDS.items() if (figure := draw(model))}


def draw_one(model: Fitted, kind: str, name: str) -> Plot:
    if kind != "coefficients" and kind not in KINDS:
        raise DefactorError(
            f"There is no plot '{kind}'. {suggestion(kind, ['coefficients', *KINDS])}"
        )
    with styled():
        if kind == "event":  # when it is asked for, two terms will do
            figure = event(model, 2)
        else:
            figure = coefficients({name: model}) if kind == "coefficients" else KINDS[kind](model)
    if figure is None:
        offered = listing(["coefficients", *draw_all(model)], 20)
        raise DefactorError(f"The plot '{kind}' does not apply to this model. It has: {offered}.")
    return figure


def figure_files(figures: dict[str, Plot]) -> dict[str, bytes]:
    """SVG for the report, and PDF for a paper."""
    return {
        f"{name}.{kind}": render(figure, kind)
        for name, figure in figures.items()
        for kind in ("svg", "pdf")
    }
