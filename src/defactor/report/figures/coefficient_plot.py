"""Draw models' estimates and intervals, in a panel for each term or each set of levels or lags."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from defactor.formatting import percent
from defactor.plotting.canvas import BLUE, GREY, WIDTH, literal
from defactor.plotting.rendering import Plot
from defactor.report.figures.events import Event, draw_event, events_of
from defactor.report.fitted import Fitted, records_of
from defactor.report.labels import Labels
from defactor.report.text.details import quantile_label

ROW, HEAD, FOOT = 0.19, 0.3, 0.32  # inches
EVENT, EVENT_FOOT, EVENT_LEFT = 1.6, 0.55, 0.75
TURNED = 0.45  # more room, for the names of levels
FEWEST_IN_EVENT = 3

Panel = tuple[str, str]  # its title, and its term: two terms may have one label
Slopes = dict[Panel, list[tuple[str, float, float, float]]]
Events = dict[Panel, dict[str, tuple[Fitted, Event]]]


def coefficients(models: Mapping[str, Fitted], labels: Labels | None = None) -> Plot:
    """Return the coefficient plot of these models."""
    slopes: Slopes = {}
    events: Events = {}
    label = labels or Labels({}, models.values())
    first = label.spellings.first
    several = len({label(first(model.outcome), [model]) for model in models.values()}) > 1
    long_run = any(model.parts for model in models.values())
    for name, model in models.items():
        prefix = f"{label(first(model.outcome), [model])} on " if several else ""
        own = events_of(model, FEWEST_IN_EVENT)
        for event in own:
            title = prefix + event.title(label(event.subject, [model]))
            events.setdefault((title, event.subject), {})[name] = model, event
        # A dynamic model's slope of x is no long-run effect, though both rows are called x.
        short_run = long_run and model.short_run
        for row in records_of(model.slopes()):
            if not any(row["term"] in event.terms for event in own):
                tau, term = quantile_label(row["quantile"]), first(row["term"])
                suffix = ", short run" if short_run and model.is_slope(row["term"]) else ""
                entry = (row["estimate"], row["conf_low"], row["conf_high"])
                found = slopes.setdefault((prefix + label(term, [model]) + suffix, term), [])
                found.append((f"{name}, q = {tau}" if tau else name, *entry))
    if not (slopes or events):
        figure = Plot(figsize=(WIDTH, 0.4))
        figure.text(0.02, 0.4, "There is no regressor, and so no slope.")
        return figure
    levels = " or ".join(dict.fromkeys(percent(model.number("level")) for model in models.values()))
    only_slopes = all(model.traits.rows_are_slopes for model in models.values())
    return _stacked(slopes, events, levels, "slope" if only_slopes else "estimate")


def event(model: Fitted, fewest: int = FEWEST_IN_EVENT) -> Plot | None:
    """Draw the levels of each category, or each term's leads and lags, on one axis.

    Return None unless some category or term has at least `fewest` of them.
    """
    found = events_of(model, fewest)
    events = {(each.title(each.subject), ""): {"": (model, each)} for each in found}
    return _stacked({}, events, percent(model.number("level"))) if events else None


def _stacked(slopes: Slopes, events: Events, levels: str, quantity: str = "slope") -> Plot:
    """Return a figure with the panels of single terms above those of levels and lags."""
    longest = max((len(row[0]) for rows in slopes.values() for row in rows), default=0)
    left = 0.25 + 0.08 * longest
    width = max(WIDTH, left + 2.5)
    # For each panel: the room above it, its height, and the room below it.
    sizes = [(HEAD, ROW * (len(rows) + 0.5), FOOT) for rows in slopes.values()]
    sizes[-1:] = [(head, inner, foot + 0.25) for head, inner, foot in sizes[-1:]]
    sizes += [_event_size(shown) for shown in events.values()]
    top = height = sum(map(sum, sizes))
    figure = Plot(figsize=(width, height))
    for number, (key, (head, inner, foot)) in enumerate(
        zip([*slopes, *events], sizes, strict=True)
    ):
        figure.text(0.02, (top - HEAD + 0.07) / height, literal(key[0]), fontweight="bold")
        margin, top = left if number < len(slopes) else EVENT_LEFT, top - head - inner
        box = (margin / width, top / height, 1 - (margin + 0.2) / width, inner / height)
        axes, top = figure.add_axes(box), top - foot
        if number < len(slopes):
            _draw_slopes(axes, slopes[key])
            if number == len(slopes) - 1:
                axes.set_xlabel(f"{quantity}, with {levels} interval")
            continue
        if draw_event(axes, events[key]) > 1:
            axes.legend(
                loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0, fontsize=8
            )
        axes.set_ylabel(f"slope, {levels} interval")
    return figure


def _event_size(shown: Mapping[str, tuple[Fitted, Event]]) -> tuple[float, float, float]:
    """Return the room above a panel of levels or lags, its height, and the room below it."""
    series = sum(len(model.quantiles) for model, _ in shown.values())
    ticks = (tick for _, event in shown.values() for tick in event.ticks)
    words = any(not tick.lstrip("-").replace(".", "").isdigit() for tick in ticks)
    legend = 0.17 * -(-series // 3) if series > 1 else 0
    return HEAD + legend, EVENT, EVENT_FOOT + (TURNED if words else 0)


def _draw_slopes(axes: Axes, rows: list[tuple[str, float, float, float]]) -> None:
    names, slopes, lows, highs = zip(*rows, strict=True)
    places = -np.arange(len(rows))
    axes.hlines(places, lows, highs, BLUE)
    axes.plot(slopes, places, "o", color=BLUE)
    if min(lows) < 0 < max(highs):
        axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    axes.set_yticks(places, [literal(name) for name in names])
    axes.set_ylim(places[-1] - 0.75, 0.75)
    axes.xaxis.set_major_locator(MaxNLocator(5))
