"""Draw one term's estimates across a grid, sorted, above a matrix of the choices behind each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from defactor.plotting.canvas import BLUE, GREY, PALE, literal
from defactor.plotting.rendering import Plot
from defactor.report.text.details import quantile_label

# Inches.
WIDTH, HEAD, CURVE, ROW, FOOT = 6.5, 0.55, 2.1, 0.16, 0.35
LONGEST_LABEL = 36
# An option with more values than this labels only some of its rows.
MOST_ROWS = 25


def specification_curve(
    title: str, rows: pd.DataFrame, options: Mapping[str, Sequence[str]], level: str
) -> Plot:
    """Draw these `rows` of `tidy()`, which have a further column for each of the `options`."""
    rows = rows.sort_values("estimate", kind="stable")
    groups = {option: (list(texts), rows[option].to_numpy()) for option, texts in options.items()}
    if rows["quantile"].nunique(dropna=False) > 1:
        taus = [quantile_label(tau) or "mean" for tau in rows["quantile"]]
        groups["quantile"] = sorted(set(taus)), np.array(taus)
    lines = sum(1.3 + min(len(texts), MOST_ROWS) for texts, _ in groups.values())
    labels = [*groups, *(text for texts, _ in groups.values() for text in texts)]
    left = max(0.9, 0.3 + 0.068 * min(max(map(len, labels)), LONGEST_LABEL))
    height = HEAD + CURVE + ROW * lines + FOOT
    figure = Plot(figsize=(WIDTH, height))

    def panel(bottom: float, inner: float) -> Axes:
        box = (left / WIDTH, bottom / height, 1 - (left + 0.15) / WIDTH, inner / height)
        return figure.add_axes(box, xlim=(0.3, len(rows) + 0.7), xticks=[])

    room = 72 * (WIDTH - left) / len(rows)  # points for each estimate
    excludes_zero = ((rows["conf_low"] > 0) | (rows["conf_high"] < 0)).to_numpy()
    upper = panel(FOOT + ROW * lines, CURVE)
    _estimates(upper, rows, excludes_zero, room)
    upper.set_ylabel(f"estimate and {literal(level, 22)} interval")
    _choices(panel(FOOT, ROW * lines), groups, excludes_zero, room)
    figure.text(0.02, 1 - 0.2 / height, literal(_cut(title, 75)), fontweight="bold")
    figure.text(0.5, 0.1 / height, f"estimates in ascending order ({len(rows):,})", ha="center")
    upper.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, fontsize=8)
    return figure


def _estimates(axes: Axes, rows: pd.DataFrame, excludes_zero: np.ndarray, room: float) -> None:
    places = np.arange(1, len(rows) + 1)
    values, lows, highs = (rows[name].to_numpy() for name in ("estimate", "conf_low", "conf_high"))
    size = float(np.clip(0.8 * room, 1.5, 4.5))
    for chosen, colour, pale, face, label in (
        (excludes_zero, BLUE, PALE, BLUE, "interval excludes 0"),
        (~excludes_zero, GREY, "#D9D9D9", "white", "does not"),
    ):
        # One path for all the intervals keeps a large grid's file small.
        ends = np.column_stack([lows, highs, np.full(len(rows), np.nan)])[chosen].ravel()
        width = float(np.clip(0.6 * room, 0.3, 3))
        axes.plot(places[chosen].repeat(3), ends, color=pale, lw=width, solid_capstyle="butt")
        style: dict[str, Any] = {
            "color": colour,
            "mfc": face,
            "ms": size,
            "mew": size / 6,
            "zorder": 3,
        }
        axes.plot(places[chosen], values[chosen], "o", label=label, **style)
    if (low := axes.get_ylim())[0] < 0 < low[1]:
        axes.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    axes.yaxis.set_major_locator(MaxNLocator(5))


def _choices(
    axes: Axes,
    groups: Mapping[str, tuple[list[str], np.ndarray]],
    excludes_zero: np.ndarray,
    room: float,
) -> None:
    top, beside = 0.0, axes.get_yaxis_transform()
    style: dict[str, Any] = {"transform": beside, "ha": "right", "va": "center", "size": 8}
    heights, ruled = [], []
    for option, (texts, chosen) in groups.items():
        axes.text(-0.01, top + 0.9, option, weight="bold", **style)
        step = min(1, MOST_ROWS / len(texts))
        places = {text: top + 1.8 + step * number for number, text in enumerate(texts)}
        for text in texts[:: int(np.ceil(1 / step))]:
            axes.text(-0.01, places[text], literal(_cut(text, LONGEST_LABEL)), **style)
            ruled.append(places[text])
        heights.append([places[text] for text in chosen])
        top += 1.3 + min(len(texts), MOST_ROWS)
    axes.hlines(ruled, 0, 1, "#EEEEEE", linewidth=0.6, transform=beside, zorder=0)
    for marked, colour in ((excludes_zero, BLUE), (~excludes_zero, GREY)):
        across = np.tile(np.flatnonzero(marked) + 1, len(heights))
        width = float(np.clip(0.6 * room, 0.3, 6))
        axes.plot(across, np.array(heights)[:, marked].ravel(), "|", color=colour, ms=6, mew=width)
    axes.set(ylim=(top, 0), yticks=[])
    axes.spines[:].set_visible(False)


def _cut(text: str, most: int) -> str:
    """Shorten the text in the middle, since a grid's formulas often differ only at the end."""
    return text if len(text) <= most else f"{text[: most // 3]}\u2026{text[most // 3 + 1 - most :]}"
