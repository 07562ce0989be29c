"""Find and draw terms that share an axis: a category's levels, or one term's leads and lags."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from defactor.artifact import values_of
from defactor.formula.names import category_variable, interacted, parse_shift
from defactor.plotting.canvas import COLOURS, GREY, literal
from defactor.report.categories import categories_of, levels_in
from defactor.report.fitted import Fitted, records_of
from defactor.report.text.details import quantile_label

MARKERS = "osD^v<>p"
MOST_TICKS = 24
LAGS = "lag (a lead is negative)"


@dataclass(frozen=True)
class Event:
    """A set of terms that are drawn along one axis, as in an event study."""

    subject: str  # a category, alone or in an interaction; or the term that is led and lagged
    axis: str  # what its positions are
    ticks: list[str]  # every position in order, with the reference
    terms: dict[str, str]  # each one's position
    reference: str | None
    is_lags: bool = False  # whether the positions are leads and lags, and not levels

    def title(self, subject: str) -> str:
        """Return the panel's title, given the label of its subject."""
        return f"leads and lags of {subject}" if self.is_lags else subject


def events_of(model: Fitted, fewest: int) -> list[Event]:
    """Return the model's sets of levels, or of leads and lags, with at least `fewest` terms."""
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
        axis = category_variable(name) or name
        events.append(Event(title, axis, about.get("levels", shown), terms, reference))
    return events


def _leads_and_lags(model: Fitted) -> list[Event]:
    design, fitted = model.artifacts["design"], values_of(model.artifacts["corrected"], "term")
    groups: dict[str, dict[str, int]] = {}
    columns = (values_of(design, n).tolist() for n in ("term", "lag_of", "lag", "predetermined"))
    for term, origin, lag, past in zip(*columns, strict=True):
        if not past and term in fitted:
            if shift := parse_shift(origin):
                origin, lag = (
                    shift.inner,
                    lag + (-shift.periods if shift.is_lead else shift.periods),
                )
            groups.setdefault(origin, {})[term] = lag
    events = []
    for name, times in groups.items():
        every = range(min(times.values()), max(times.values()) + 1)
        omitted = [str(time) for time in every if time not in times.values()]
        places = {term: str(time) for term, time in times.items()}
        reference = omitted[0] if len(omitted) == 1 else None
        events.append(Event(name, LAGS, list(map(str, every)), places, reference, is_lags=True))
    return events


def draw_event(axes: Axes, shown: Mapping[str, tuple[Fitted, Event]]) -> int:
    """Draw the estimates and intervals of each named model, and return the number of series."""
    events = [event for _, event in shown.values()]
    ticks = list(dict.fromkeys(tick for event in events for tick in event.ticks))
    numeric = all(re.fullmatch(r"-?\d+(\.\d+)?", tick) for tick in ticks)
    ticks = sorted(ticks, key=float) if numeric else ticks
    places = {tick: float(tick) if numeric else j for j, tick in enumerate(ticks)}
    step = float(np.diff(list(places.values())).min()) if len(ticks) > 1 else 1.0
    series = [(name, *pair, tau) for name, pair in shown.items() for tau in pair[0].quantiles]
    for j, (name, model, event, tau) in enumerate(series):
        offset = 0.6 * step * ((j + 0.5) / len(series) - 0.5)
        shifted = {tick: place + offset for tick, place in places.items()}
        _draw_series(axes, j, name, model, event, tau, shifted)
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    _label_ticks(axes, places, numeric=numeric)
    axes.set_xlim(min(places.values()) - step / 2, max(places.values()) + step / 2)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    has_reference = any(event.reference is not None for event in events)
    axes.set_xlabel(literal(events[0].axis + ("; hollow: the reference" if has_reference else "")))
    return len(series)


def _draw_series(
    axes: Axes,
    number: int,
    name: str,
    model: Fitted,
    event: Event,
    tau: float,
    places: Mapping[str, float],
) -> None:
    """Draw one model's estimates at one quantile, in the colour and marker of that `number`."""
    rows = [
        row
        for row in records_of(model.tidy())
        if row["term"] in event.terms and (np.isnan(tau) or row["quantile"] == tau)
    ]
    x = [places[event.terms[row["term"]]] for row in rows]
    slopes, lows, highs = ([row[c] for row in rows] for c in ("estimate", "conf_low", "conf_high"))
    label = ", ".join(filter(None, [name, quantile_label(tau) and f"q = {tau:g}"]))
    colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
    axes.vlines(x, lows, highs, colour)
    # matplotlib leaves a label that starts with _ out of the legend.
    axes.plot(x, slopes, marker, color=colour, label=f" {literal(label)}")
    if event.reference is not None:
        axes.plot(places[event.reference], 0, marker, color=colour, mfc="white", zorder=3)


def _label_ticks(axes: Axes, places: Mapping[str, float], *, numeric: bool) -> None:
    """Label as many positions as fit, and slant the labels if they are long words."""
    ticks = list(places)
    if numeric and sum(len(tick) + 1 for tick in ticks) > 50:
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        return
    named = ticks[:: -(-len(ticks) // MOST_TICKS)]
    long = not numeric and max(map(len, named)) * len(named) > 45
    texts = [literal(tick if len(tick) <= 14 else f"{tick[:13]}…") for tick in named]
    slanted: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor", "size": 8}
    axes.set_xticks([places[tick] for tick in named], texts, **slanted if long else {})
