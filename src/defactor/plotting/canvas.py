"""The colours and layout that all figures share.

Importing this module does not import matplotlib, which is slow to load. An estimator can therefore
import it at the top of its own module.
"""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from defactor.plotting.rendering import Plot

# Okabe and Ito's colours. Series also differ in dash or marker, for grey print.
BLUE, ORANGE, GREY, PALE = "#0072B2", "#D55E00", "#666666", "#C6DDEC"
COLOURS = (BLUE, ORANGE, "#009E73", "#000000", "#CC79A7", "#56B4E9", "#E69F00", GREY)
DASHES = ("-", "--", ":", "-.")
WIDTH = 5.0  # inches: one column of a paper, and legible on a phone


def literal(text: object, width: int = 1000) -> str:
    """Return the user's text wrapped to `width`, and escaped so that it is not read as TeX."""
    printable = "".join(c if c.isprintable() else " " for c in str(text))
    return textwrap.fill(printable, width).replace("$", r"\$")


def panels(
    titles: Sequence[str], xlabel: str, ylabel: str, *, left: float = 0.8, top: float = 0.0
) -> "tuple[Plot, list[Axes]]":
    """Return a new figure and its axes, with one panel for each title and two in a row.

    Parameters
    ----------
    titles : sequence of str
        The panels' titles. Pass `[""]` for a single panel without one.
    xlabel, ylabel : str
        The labels of the axes. Pass any text of the user's through `literal` first.
    left : float, optional
        The left margin in inches. Margins are fixed, since fitting them takes an extra draw.
    top : float, optional
        Room above the panels in inches. One line of `legend_above` takes 0.2.

    Returns
    -------
    figure : matplotlib.figure.Figure
    axes : list of matplotlib.axes.Axes
    """
    from matplotlib.ticker import MaxNLocator

    from defactor.plotting.rendering import Plot

    across = min(len(titles), 2)
    down = -(-len(titles) // across)
    wrapped = [literal(title, 56 // across) for title in titles]
    head = 0.12 + 0.17 * max(len(title.splitlines()) for title in wrapped)
    inner, foot, gap = (1.9 if across == 1 else 1.5), 0.55, 0.62
    height = down * (head + inner + foot) + top
    width = (WIDTH - left - 0.2 - gap * (across - 1)) / across
    figure = Plot(figsize=(WIDTH, height))
    made = []
    for index, title in enumerate(wrapped):
        row, column = divmod(index, across)
        bottom = (down - 1 - row) * (head + inner + foot) + foot
        box = (
            (left + column * (width + gap)) / WIDTH,
            bottom / height,
            width / WIDTH,
            inner / height,
        )
        axes = figure.add_axes(box)
        axes.set(title=title, xlabel=xlabel, ylabel="" if column else ylabel)
        axes.xaxis.set_label_coords(0.5, -0.27 / inner)
        axes.yaxis.set_label_coords(-(left - 0.12 - 0.17 * (ylabel.count("\n") + 1)) / width, 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(8 // across))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        made.append(axes)
    return figure, made


def legend_above(figure: "Plot", axes: "Axes", columns: int) -> None:
    """Put the legend of these axes above the panels, in the room left by `panels(top=...)`."""
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center", ncols=columns)


def label_periods(axes: "Axes", positions: np.ndarray, labels: np.ndarray) -> None:
    """Label a few of the `positions` on the horizontal axis with their periods' `labels`."""
    most = 6 if len(str(labels[0])) <= 5 else 4
    step = next(s * 10**e for e in range(9) for s in (1, 2, 5) if len(labels) <= most * s * 10**e)
    chosen = np.arange(0, len(labels), step)
    if labels.dtype.kind == "i" and (np.diff(labels) == 1).all():
        chosen = np.flatnonzero(labels % step == 0)
    axes.set_xticks(positions[chosen], [literal(label) for label in labels[chosen]])


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced positions among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
