"""The figures that any model may have. Each function returns None where it does not apply."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from defactor.formatting import percent
from defactor.model.figure import Figure
from defactor.plotting.canvas import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    ORANGE,
    PALE,
    evenly_spaced,
    label_periods,
    legend_above,
    literal,
    panels,
)
from defactor.plotting.rendering import Plot
from defactor.report.figures.coefficient_plot import event
from defactor.report.figures.responses import implied
from defactor.report.fitted import Fitted

MOST_ROWS = 250


def coverage(model: Fitted) -> Plot | None:
    """Draw which observations the sample has, unless the panel is balanced and all are used."""
    design, used = model["design"], model.find("sample")
    assert used is not None
    sample = used.reindex(unit=design["unit"], time=design["time"], fill_value=False).values
    if sample.all():
        return None
    order = np.lexsort(
        (-sample.sum(axis=1), np.where(sample.any(axis=1), sample.argmax(axis=1), 10**9))
    )
    shares = sample[order].astype(float)
    for axis in (0, 1):  # a large panel is averaged down, never sampled
        starts = evenly_spaced(shares.shape[axis] + 1, MOST_ROWS + 1)
        sizes = np.expand_dims(np.diff(starts), 1 - axis)
        shares = np.add.reduceat(shares, starts[:-1], axis=axis) / sizes
    named = evenly_spaced(len(sample), 10)
    names = [literal(unit, 22) for unit in design["unit"].values[order[named]]]
    left = 0.5 + 0.085 * min(max(map(len, names)), 22)
    figure, (axes,) = panels([""], "period", f"unit ({len(sample):,} in all)", left=left)
    shades = LinearSegmentedColormap.from_list("used", ["white", BLUE])
    extent = (-0.5, sample.shape[1] - 0.5, len(sample) - 0.5, -0.5)
    axes.imshow(shares, shades, aspect="auto", interpolation="none", vmin=0, vmax=1, extent=extent)
    axes.set_yticks(named, names)
    label_periods(axes, np.arange(sample.shape[1]), design["time"].values)
    return figure


def scree(model: Fitted) -> Plot | None:
    """Draw the eigenvalues by rank, and mark the number of factors that each criterion chooses."""
    eigenvalues, choices = model.find("eigenvalues"), model.find("criterion_choice")
    if eigenvalues is None:
        return None
    count = model.number("n_factors")
    values = eigenvalues.values[: max(model.number("max_factors") or 0, count) + 4]
    groups: dict[int, list[str]] = {}
    if choices is not None:
        for name, choice in zip(choices["criterion"].values, choices.values, strict=True):
            if not np.isnan(choice):
                groups.setdefault(int(choice), []).append(str(name))
    if threshold := model.number("threshold"):
        groups[int((values > threshold).sum())] = [f"threshold {threshold:.3g}"]
    figure, (axes,) = panels([""], "rank", "eigenvalue", top=0.19 * (len(groups) // 2 + 1))
    ranks = np.arange(1, len(values) + 1)
    axes.plot(ranks, values, "o-", color=BLUE, markerfacecolor="white")
    axes.plot(ranks[:count], values[:count], "o", color=BLUE, label=f"used: {count}")
    for index, (choice, names) in enumerate(sorted(groups.items())):
        label = f"{choice}: {' '.join(names)}"
        axes.axvline(
            choice + 0.5, color=COLOURS[1 + index % 7], ls=DASHES[(index + 1) % 4], label=label
        )
    axes.set_ylim(bottom=min(0, values.min()))
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    figure.legend(loc="upper center", ncols=2, fontsize=8, columnspacing=1)
    return figure


def slopes_by_count(model: Fitted) -> Plot | None:
    """Draw each uncorrected slope against the number of factors."""
    if (slopes := model.find("slopes_by_count")) is None or not slopes.size:
        return None
    count = model.number("n_factors")
    figure, grid = panels(slopes["term"].values.tolist(), "number of factors", "slope")
    for axes, values in zip(grid, slopes.values.T, strict=True):
        axes.plot(values, "o-", color=BLUE, markerfacecolor="white")
        if count < len(values):
            axes.plot(count, values[count], "D", color=ORANGE, markersize=6)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def factors(model: Fitted) -> Plot | None:
    """Draw the estimated factors over time."""
    series = model.find("factors")
    if series is None or not series.sizes["factor"]:
        return None
    count = series.sizes["factor"]
    figure, (axes,) = panels([""], "period", "factor", top=0.2 * -(-count // 4))
    period = series["period"].values
    for j, values in enumerate(series.values.T):
        broken = np.full(np.ptp(period) + 1, np.nan)  # no line across a gap
        broken[period - period[0]] = values
        axes.plot(broken, color=COLOURS[j % 8], ls=DASHES[j % 4], label=f"factor {j + 1}")
    label_periods(axes, period - period[0], series["time"].values)
    legend_above(figure, axes, 4)
    return figure


def correction(model: Fitted) -> Plot | None:
    """Draw the estimates before and after the bias correction, if it moved them."""
    tidy = model.slopes()
    if len(model.quantiles) > 1 or (tidy["estimate"] == tidy["uncorrected"]).all():
        return None
    names = [literal(term, 20) for term in tidy["term"]]
    left = 0.5 + 0.085 * min(max(map(len, names)), 20)
    quantity = "slope" if model.traits.rows_are_slopes else "estimate"
    figure, (axes,) = panels([""], quantity, "term", left=left, top=0.2)
    rows = -np.arange(len(tidy))
    axes.plot(tidy["uncorrected"], rows + 0.12, "s", color=ORANGE, mfc="white", label="uncorrected")
    axes.hlines(rows - 0.12, tidy["conf_low"], tidy["conf_high"], BLUE)
    label = f"corrected, {percent(model.number('level'))} interval"
    axes.plot(tidy["estimate"], rows - 0.12, "o", color=BLUE, label=label)
    axes.set_yticks(rows, names)
    axes.set_ylim(rows[-1] - 0.5, 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    legend_above(figure, axes, 2)
    return figure


def unit_slopes(model: Fitted) -> Plot | None:
    """Draw a histogram of the units' own slopes, or of their long-run effects, for each term."""
    if (slopes := model.find("unit_slopes")) is None or not slopes.dropna("unit").size:
        return None
    slopes = slopes.dropna("unit")
    if model.parts:
        slopes = slopes.isel(term=model["estimate"]["part"].values == "long_run")
    figure, grid = panels(slopes["term"].values.tolist(), "unit slope", "units", top=0.2)
    for axes, values in zip(grid, slopes.values.T, strict=True):
        low, high = np.quantile(values, [0.25, 0.75])
        margin = 4 * (high - low) + 1e-9 * max(abs(low), abs(high)) + 1e-300
        shown = np.clip(values, low - margin, high + margin)
        edges = np.linspace(
            min(shown.min(), low - margin / 8), max(shown.max(), high + margin / 8), 25
        )
        axes.stairs(*np.histogram(shown, edges), fill=True, color=PALE)
        axes.axvline(values.mean(), color=BLUE, label="mean")
        axes.axvline(np.median(values), color=ORANGE, ls="--", label="median")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    legend_above(figure, grid[0], 2)
    return figure


def calibration(model: Fitted) -> Plot | None:
    """Draw a histogram of each term's simulated estimates, above its two intervals."""
    if "calibration" not in model.artifacts or model.calibration()["coverage"].isna().all():
        return None
    found, rows, tidy = model["calibration"], model.calibration(), model.tidy()
    tidy = tidy.set_index("term").loc[rows["term"]].reset_index()
    titles = [f"{row.term} ({row.world} world)" for row in rows.itertuples()]
    figure, grid = panels(titles, "slope", "simulated panels", top=0.4)
    for j, axes in enumerate(grid):
        source = "many_world_slopes" if rows["world"][j] == "many" else "draw_slopes"
        slopes = found[source].values[:, j]
        heights, edges = np.histogram(slopes[~np.isnan(slopes)], 20)
        axes.stairs(heights, edges, fill=True, color=PALE, label="simulated estimates")
        axes.axvline(found["calibration_truth"].values[j], color=GREY, ls=":", label="their truth")
        step = heights.max() / 7
        for place, table, colour, marker, name in (
            (-step, tidy, BLUE, "|", "reported interval"),
            (-2 * step, rows, ORANGE, "d", "recommended interval"),
        ):
            ends = table["conf_low"][j], table["conf_high"][j]
            axes.plot(ends, [place] * 2, color=colour, marker=marker, linewidth=2, label=name)
        axes.plot(tidy["estimate"][j], -step, "o", color=BLUE)
        ticks = np.asarray(MaxNLocator(3, integer=True).tick_values(0, heights.max()))
        axes.set(yticks=ticks[ticks >= 0], ylim=(-2.8 * step, 1.05 * heights.max()))
    legend_above(figure, grid[0], 2)
    return figure


# In the order of the report.
FIGURES = (
    Figure(
        "event",
        "The levels of a category, or the leads and lags of a term, with the reference at zero.",
        lambda model: event(model),
    ),
    Figure(
        "calibration",
        "The estimates in simulated panels around their true value, and below them your intervals.",
        calibration,
    ),
    Figure(
        "responses",
        "The responses to a rise of 1 for one period (impulse) and for good (cumulative), with "
        "pointwise confidence bands.",
        lambda model: implied(model),
    ),
    Figure(
        "unit_slopes",
        "The units' own slopes or long-run effects. Far outliers are counted in the end bars.",
        unit_slopes,
    ),
    Figure(
        "scree",
        "Eigenvalues by rank, with the number of factors that each criterion chooses.",
        scree,
    ),
    Figure(
        "slopes_by_count",
        "Uncorrected slopes against the number of factors. The diamond marks the number used.",
        slopes_by_count,
    ),
    Figure(
        "factors",
        "The estimated factors. Only the space that they span is identified, not sign or scale.",
        factors,
    ),
    Figure(
        "correction",
        "The slopes before the bias correction, and after it with their confidence intervals.",
        correction,
    ),
    Figure(
        "coverage",
        "The cells used (dark) and not used (white), with units ordered by their first period.",
        coverage,
    ),
)
