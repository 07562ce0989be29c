"""Every model's slopes and intervals, one panel for each term."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import MaxNLocator

from defactor.formatting import percent
from defactor.model.terms import Terms
from defactor.report.canvas import BLUE, GREY, WIDTH, Plot, literal
from defactor.report.details import quantile_label
from defactor.report.fitted import Fitted, records_of

ROW, HEAD, FOOT = 0.19, 0.3, 0.32  # inches


def coefficients(models: Mapping[str, Fitted]) -> Plot:
    terms: dict[str, list[tuple[str, float, float, float]]] = {}
    several = len({model.outcome for model in models.values()}) > 1
    long_run = any(model.parts for model in models.values())
    for name, model in models.items():
        # A dynamic model's slope of x is no long-run effect, though both rows are called x.
        short = long_run and not model.parts and Terms.of(model["design"]).dynamic
        for row in records_of(model.tidy()):
            tau = quantile_label(row["quantile"])
            title = f"{model.outcome} on {row['term']}" if several else row["term"]
            title += ", short run" * short
            entry = (row["estimate"], row["conf_low"], row["conf_high"])
            terms.setdefault(title, []).append((f"{name}, q = {tau}" if tau else name, *entry))
    if not terms:
        figure = Plot(figsize=(WIDTH, 0.4))
        figure.text(0.02, 0.4, "There is no regressor, and so no slope.")
        return figure
    longest = max(len(row[0]) for rows in terms.values() for row in rows)
    left = 0.25 + 0.08 * longest
    width = max(WIDTH, left + 2.5)
    height = sum(HEAD + FOOT + ROW * (len(rows) + 0.5) for rows in terms.values()) + 0.25
    figure, top = Plot(figsize=(width, height)), height
    for title, rows in terms.items():
        inner = ROW * (len(rows) + 0.5)
        top -= HEAD + inner
        axes = figure.add_axes(
            (left / width, top / height, 1 - (left + 0.2) / width, inner / height)
        )
        figure.text(0.02, (top + inner + 0.07) / height, literal(title), fontweight="bold")
        top -= FOOT
        names, slopes, lows, highs = zip(*rows, strict=True)
        places = -np.arange(len(rows))
        axes.hlines(places, lows, highs, BLUE)
        axes.plot(slopes, places, "o", color=BLUE)
        if min(lows) < 0 < max(highs):
            axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
        axes.set_yticks(places, [literal(name) for name in names])
        axes.set_ylim(places[-1] - 0.75, 0.75)
        axes.xaxis.set_major_locator(MaxNLocator(5))
    levels = " or ".join(dict.fromkeys(percent(model.number("level")) for model in models.values()))
    axes.set_xlabel(f"slope, with {levels} interval")
    return figure
