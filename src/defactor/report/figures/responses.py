"""The figure of responses over time."""

import pandas as pd
from matplotlib.ticker import MaxNLocator

from defactor.plotting.canvas import COLOURS, DASHES, GREY, legend_above, panels
from defactor.plotting.rendering import Plot
from defactor.report.fitted import Fitted
from defactor.report.responses import has_responses, response_frame

MOST_PANELS = 12


def implied(model: Fitted) -> Plot | None:
    """Draw the responses that the option `responses` has stored."""
    if not has_responses(model):
        return None
    return response_plot(response_frame(model.artifacts["corrected"]))


def response_plot(table: pd.DataFrame) -> Plot:
    """Draw a panel for each term of a table of responses, with a line and a band for each kind."""
    terms, kinds = (table[name].unique().tolist() for name in ("term", "kind"))
    shown, has_legend = terms[:MOST_PANELS], len(kinds) > 1
    top = 0.25 * has_legend
    label = "horizon" if shown == terms else f"horizon ({len(shown)} of {len(terms)} terms)"
    figure, made = panels(shown, label, "response", top=top)
    horizons = range(table["horizon"].max() + 1)
    for term, axes in zip(shown, made, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        for kind, colour, dash in zip(kinds, COLOURS, DASHES, strict=False):
            rows = table[(table["term"] == term) & (table["kind"] == kind)]
            rows = rows.set_index("horizon").reindex(horizons)  # a missing horizon breaks the line
            band = rows["conf_low"], rows["conf_high"]
            axes.fill_between(horizons, *band, color=colour, alpha=0.2, linewidth=0.8)
            marker = "." if len(horizons) <= 25 else ""
            axes.plot(horizons, rows["estimate"], marker + dash, color=colour, label=kind)
    if has_legend:
        legend_above(figure, made[0], len(kinds))
    return figure
