"""The figures of the counterfactual estimator."""

from typing import Any

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.formatting import percent
from defactor.model.figure import Figure
from defactor.model.sample import aligned, places
from defactor.plotting.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    evenly_spaced,
    label_periods,
    legend_above,
    literal,
    panels,
)

SINCE = "periods since treatment began"
MOST_ROWS = 500


def event(design: Artifact, corrected: Artifact) -> Any:
    """Draw the effects by event time, with the held-out periods before treatment hollow."""
    rows = values_of(corrected, "effect_by") == "event"
    if not rows.any():
        return None
    x, y, low, high = (
        values_of(corrected, f"effect_{name}")[rows]
        for name in ("event_time", "estimate", "conf_low", "conf_high")
    )
    figure, (axes,) = panels(
        [""], SINCE, literal(f"effect on {design.attrs['outcome']}", 28), top=0.2
    )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(-0.5, color=GREY, linewidth=0.6, linestyle=":")
    axes.vlines(x, low, high, BLUE)
    if (x < 0).any():
        axes.plot(x[x < 0], y[x < 0], "o", color=BLUE, mfc="white", label="held out")
    level = percent(float(values_of(corrected, "level")))
    axes.plot(x[x >= 0], y[x >= 0], "o", color=BLUE, label=f"treated, with {level} interval")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    legend_above(figure, axes, 2)
    return figure


def paths(demeaned: Artifact, estimate: Artifact) -> Any:
    """Draw the treated units' mean outcome beside their mean fitted outcome without treatment."""
    data, units = aligned(demeaned, estimate), values_of(estimate, "treated").max(axis=1)
    event_time, period = values_of(estimate, "event_time"), values_of(estimate, "period")
    starts = np.unique((period - event_time)[units[:, None] & ~np.isnan(event_time)])
    together = len(starts) < 2
    axis = np.broadcast_to(period, event_time.shape) if together else event_time
    used = values_of(estimate, "sample") & units[:, None] & ~np.isnan(axis)
    weights = values_of(data, "weights") if "weights" in data else np.ones(len(units))
    weights = np.broadcast_to(weights[:, None], used.shape)[used]
    x, own = np.unique(axis[used], return_inverse=True)
    y, residuals = (
        np.bincount(own, weights * values[used]) / np.bincount(own, weights)
        for values in (values_of(data, "y"), values_of(estimate, "residuals"))
    )
    outcome = literal(demeaned.attrs["outcome"], 28)
    figure, (axes,) = panels([""], "period" if together else SINCE, outcome, top=0.2)
    for start in starts if together else [0]:
        axes.axvline(start - 0.5, color=GREY, linewidth=0.6, linestyle=":")
    axes.plot(x, y, color=BLUE, label="observed")
    axes.plot(x, y - residuals, "--", color=ORANGE, label="fitted without treatment")
    if together:
        label_periods(axes, period, values_of(estimate, "time"))
    legend_above(figure, axes, 2)
    return figure


def status(design: Artifact, estimate: Artifact) -> Any:
    """Draw which observations are untreated, treated, dropped or missing."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = {"missing": "white", "dropped": GREY, "untreated": PALE, "treated": BLUE}
    states, used = values_of(design, "sample") * 1, np.ix_(*places(design, estimate))
    states[used] += values_of(estimate, "sample") * 1 + values_of(estimate, "treated")
    is_on = values_of(design, "treatment") == 1
    order = np.argsort(
        np.where(is_on.any(axis=1), is_on.argmax(axis=1), is_on.shape[1]), kind="stable"
    )
    order = order[evenly_spaced(len(order), MOST_ROWS)]
    named = evenly_spaced(len(order), 10)
    names = [literal(unit, 22) for unit in values_of(design, "unit")[order[named]]]
    shown = (
        f"{len(order):,} of {len(states):,}"
        if len(order) < len(states)
        else f"{len(states):,} in all"
    )
    left = 0.5 + 0.085 * min(max(map(len, names)), 22)
    figure, (axes,) = panels([""], "period", f"unit ({shown})", left=left, top=0.2)
    shades = ListedColormap(list(colours.values()))
    axes.imshow(states[order], shades, aspect="auto", interpolation="none", vmin=0, vmax=3)
    axes.set_yticks(named, names)
    label_periods(axes, np.arange(states.shape[1]), values_of(design, "time"))
    patches = [Patch(facecolor=c, edgecolor=GREY, label=name) for name, c in colours.items()]
    figure.legend(handles=patches[::-1], loc="upper center", ncols=4, columnspacing=1)
    return figure


FIGURES = (
    Figure(
        "event",
        "The average effect by event time. Hollow points are forecasts of held-out periods before "
        "treatment, which should be near zero.",
        event,
    ),
    Figure(
        "paths",
        "The treated units' mean outcome, and its fit without treatment. Before treatment the two "
        "agree by construction, so that is no test.",
        paths,
    ),
    Figure("status", "Who is treated when, with units ordered by their first treatment.", status),
)
