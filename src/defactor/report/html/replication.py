"""Make the replication's page, which shows simulated results beside published ones."""

import numpy as np
import pandas as pd

from defactor.formatting import figure
from defactor.plotting.canvas import BLUE, GREY, ORANGE, legend_above, panels
from defactor.plotting.rendering import render, styled
from defactor.report.html.render import render_template
from defactor.report.text.details import TextTable


def tables_overview(tables: pd.DataFrame) -> TextTable:
    """Return a table of how many cells of each published table were reproduced."""
    rows = [
        [
            row.paper,
            row.table,
            *(f"{count:,}" for count in (row.cells, row.compared, row.within)),
            f"{row.within / row.compared:.0%}" if row.compared else "",
            f"{row.failed:,}",
        ]
        for row in tables.itertuples()
    ]
    header = [
        "paper",
        "table",
        "cells",
        "with a z",
        "|z| <= 3",
        "share",
        "most failed replications",
    ]
    return TextTable("Cells reproduced", header, rows, 2)


def verdict(cells: pd.DataFrame) -> str:
    """Return a sentence on how many cells are within three standard errors of the paper's."""
    compared, within = cells["z"].notna().sum(), (cells["z"].abs() <= 3).sum()
    if not compared:
        return "No selected cell has a z."
    sentence = (
        f"{within:,} of the {compared:,} cells with a z ({within / compared:.1%}) have |z| <= 3."
    )
    if cells["z_by_text"].isna().all():
        return sentence
    within = (cells["z_by_text"].fillna(cells["z"]).abs() <= 3).sum()
    return (
        f"{sentence} With size-adjusted power as the paper's text defines it, and not as its "
        f"tables suggest, {within:,} do ({within / compared:.1%})."
    )


def replication_page(cells: pd.DataFrame, tables: pd.DataFrame) -> str:
    """Return the HTML page, with a section for each published table."""
    sections = [
        {"title": f"{paper}, table {table}", "verdict": verdict(rows), **_section(rows)}
        for (paper, table), rows in cells.groupby(["paper", "table"], sort=False)
    ]
    overview = tables_overview(tables)
    return render_template(
        "replication.html", verdict=verdict(cells), overview=overview, sections=sections
    )


def _section(cells: pd.DataFrame) -> dict[str, object]:
    notes = list(dict.fromkeys(filter(None, cells["note"])))
    labels = ["design", "estimator", "parameter", "statistic", "N", "T"]
    rows = [
        [
            *(str(row[column]) for column in labels),
            *(figure(row[column], 3) for column in ("published", "simulated", "mc_se")),
            *(_marked(row[column]) for column in ("z", "z_by_text")),
            str(notes.index(row["note"]) + 1) if row["note"] else "",
        ]
        for row in cells.to_dict("records")
    ]
    header = [*labels, "published", "simulated", "Monte Carlo s.e.", "z", "z by the text", "note"]
    table = TextTable("", header, rows, 4).without_empty_columns()
    return {
        "table": table,
        "notes": notes,
        "plot": _plot(cells.dropna(subset=["published", "simulated"])),
    }


def _marked(z: float) -> str:
    return "" if np.isnan(z) else f"{z:.1f}{' !' if abs(z) > 3 else ''}"


def _plot(cells: pd.DataFrame) -> bytes | None:
    if cells.empty:
        return None
    is_rate = ~cells["statistic"].isin(["bias", "rmse", "sd", "mean"])
    groups = dict(list(cells.groupby(np.where(is_rate, "rejection and coverage rates", "moments"))))
    with styled():
        plot, grid = panels(list(groups), "published", "simulated", top=0.2)
        for axes, rows in zip(grid, groups.values(), strict=True):
            size = rows["z"].abs()
            for chosen, marker, colour, label in (
                (size <= 3, "o", BLUE, "|z| <= 3"),
                (size > 3, "^", ORANGE, "|z| > 3"),
                (size.isna(), "x", GREY, "no z"),
            ):
                axes.plot(
                    rows["published"][chosen],
                    rows["simulated"][chosen],
                    marker,
                    color=colour,
                    label=label,
                    ms=3,
                )
            ends = [rows["published"].min(), rows["published"].max()]
            axes.plot(ends, ends, color=GREY, linewidth=0.7)
        legend_above(plot, grid[0], 3)
    return render(plot, "svg")
