"""Terms that belong on one axis: the levels of a category, or the leads and lags of one term."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from defactor.artifact import values_of
from defactor.plotting.canvas import COLOURS, GREY, literal
from defactor.report.categories import categories_of, levels_in
from defactor.report.fitted import Fitted, records_of
from defactor.report.spellings import SHIFT, interacted
from defactor.report.text.details import quantile_label

MARKERS = "osD^v<>p"
MOST_TICKS = 24
LAGS = "lag (a lead is negative)"


@dataclass(frozen=True)
class Event:
    subject: str  # a category, alone or in an interaction; or the term that is led and lagged
    axis: str  # what its positions are
    ticks: list[str]  # every position in order, with the reference
    terms: dict[str, str]  # each one's position
    reference: str | None

    def title(self, subject: str) -> str:
        return f"leads and lags of {subject}" if self.axis == LAGS else subject


def events_of(model: Fitted, fewest: int) -> list[Event]:
    """Those with at least this many terms."""
    found = [] if model.parts else [*_categories(model), *_leads_and_lags(model)]
    return [event for event in found if len(event.terms) >= fewest]


def _categories(model: Fitted) -> list[Event]:
    known = categories_of(model)
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for term in values_of(model.artifacts["corrected"], "term").tolist():
        if levels := levels_in(term):  # of several, the one with the most levels makes the axis
            j = max(levels, key=lambda j: len(known.get(levels[j][0], {}).get("levels", ())))
            parts, (name, level) = interacted(term), levels[j]
            title = ":".join([*parts[:j], name, *parts[j + 1 :]])
            groups.setdefault((title, name), {})[term] = level
    events = []
    for (title, name), terms in groups.items():
        about, shown = known.get(name, {}), list(terms.values())
        reference = None if about.get("reference") in shown else about.get("reference")
        events.append(Event(title, name[2:-1], about.get("levels", shown), terms, reference))
    return events


def _leads_and_lags(model: Fitted) -> list[Event]:
    design, fitted = model.artifacts["design"], values_of(model.artifacts["corrected"], "term")
    groups: dict[str, dict[str, int]] = {}
    columns = (values_of(design, n).tolist() for n in ("term", "lag_of", "lag", "predetermined"))
    for term, origin, lag, past in zip(*columns, strict=True):
        if not past and term in fitted:
            shifted = SHIFT.fullmatch(origin)
            whole = shifted and shifted[2].count("(") == shifted[2].count(")") and ":" not in origin
            start = (
                int(shifted[3] or 1) * (-1 if shifted[1] == "lead" else 1)
                if shifted and whole
                else 0
            )
            groups.setdefault(shifted[2] if shifted and whole else origin, {})[term] = start + lag
    events = []
    for name, times in groups.items():
        every = range(min(times.values()), max(times.values()) + 1)
        omitted = [str(time) for time in every if time not in times.values()]
        places = {term: str(time) for term, time in times.items()}
        reference = omitted[0] if len(omitted) == 1 else None
        events.append(Event(name, LAGS, list(map(str, every)), places, reference))
    return events


def draw_event(axes: Axes, shown: Mapping[str, tuple[Fitted, Event]]) -> int:
    """Each model's estimates and intervals, by its name. Returns the number of series."""
    events = [event for _, event in shown.values()]
    ticks = list(dict.fromkeys(tick for event in events for tick in event.ticks))
    numeric = all(re.fullmatch(r"-?\d+(\.\d+)?", tick) for tick in ticks)
    ticks = sorted(ticks, key=float) if numeric else ticks
    places = {tick: float(tick) if numeric else j for j, tick in enumerate(ticks)}
    step = float(np.diff(list(places.values())).min()) if len(ticks) > 1 else 1.0
    series = [(name, *pair, tau) for name, pair in shown.items() for tau in pair[0].quantiles]
    for j, (name, model, event, tau) in enumerate(series):
        rows = [
            row
            for row in records_of(model.tidy())
            if row["term"] in event.terms and (np.isnan(tau) or row["quantile"] == tau)
        ]
        offset, colour = 0.6 * step * ((j + 0.5) / len(series) - 0.5), COLOURS[j % len(COLOURS)]
        x = [places[event.terms[row["term"]]] + offset for row in rows]
        slopes, lows, highs = (
            [row[c] for row in rows] for c in ("estimate", "conf_low", "conf_high")
        )
        label = ", ".join(filter(None, [name, quantile_label(tau) and f"q = {tau:g}"]))
        marker = MARKERS[j % len(MARKERS)]
        axes.vlines(x, lows, highs, colour)
        # matplotlib leaves a label that starts with _ out of the legend.
        axes.plot(x, slopes, marker, color=colour, label=f" {literal(label)}")
        if event.reference is not None:
            axes.plot(
                places[event.reference] + offset, 0, marker, color=colour, mfc="white", zorder=3
            )
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    if numeric and sum(len(tick) + 1 for tick in ticks) > 50:
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    else:
        named = ticks[:: -(-len(ticks) // MOST_TICKS)]
        long = not numeric and max(map(len, named)) * len(named) > 45
        texts = [literal(tick if len(tick) <= 14 else f"{tick[:13]}…") for tick in named]
        turned: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor", "size": 8}
        axes.set_xticks([places[tick] for tick in named], texts, **turned if long else {})
    axes.set_xlim(min(places.values()) - step / 2, max(places.values()) + step / 2)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    hollow = "; hollow: the reference" * any(event.reference is not None for event in events)
    axes.set_xlabel(literal(f"{events[0].axis}{hollow}"))
    return len(series)
