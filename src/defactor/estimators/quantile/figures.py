"""The figure of the slopes across the quantiles."""

from typing import Any

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.formatting import percent
from defactor.model.figure import Figure
from defactor.plotting.canvas import BLUE, ORANGE, PALE, legend_above, panels


def draw_quantiles(estimate: Artifact, corrected: Artifact) -> Any:
    """Draw each term's slope against the quantile, or return None if only one was fitted."""
    order = np.argsort(values_of(corrected, "quantile"))
    if len(order) < 2:
        return None
    quantiles, slopes, lows, highs = (
        values_of(corrected, name)[order]
        for name in ("quantile", "estimate", "conf_low", "conf_high")
    )
    uncorrected = values_of(estimate, "uncorrected")[order]
    figure, grid = panels(values_of(corrected, "term").tolist(), "quantile", "slope", top=0.2)
    band = f"{percent(float(values_of(corrected, 'level')))} band"
    for j, axes in enumerate(grid):
        axes.fill_between(quantiles, lows[:, j], highs[:, j], color=PALE, label=band)
        axes.plot(quantiles, slopes[:, j], "o-", color=BLUE, label="estimate")
        if (slopes[:, j] != uncorrected[:, j]).any():
            axes.plot(quantiles, uncorrected[:, j], "--", color=ORANGE, label="uncorrected")
    legend_above(figure, grid[0], 3)
    return figure


QUANTILES = Figure(
    "quantiles", "Slopes across the quantiles, with pointwise confidence bands.", draw_quantiles
)
