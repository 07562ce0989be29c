"""Load and select the published cells, and say which of them cannot be reproduced."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from defactor.errors import DefactorError, suggestion

FILES = (
    "linear",
    "dynamic",
    "quantile",
    "poolability",
    "defactor",
    "diagnostics",
    "calibration",
    "counterfactual",
    "defaults",
    "robust",
    "unbalanced",
)
IDENTITY = ["paper", "table", "design", "estimator", "parameter", "statistic", "N", "T"]
OWN = "defactor"


@dataclass(frozen=True)
class Selection:
    """The cells that the user asked for. An empty field does not restrict them."""

    papers: Sequence[str] = ()
    tables: Sequence[str] = ()
    sizes: Sequence[str] = ()
    smallest: int | None = None
    quick: bool = False


def load_cells() -> pd.DataFrame:
    """Return every target cell, with its published value and the unit to which that was rounded."""
    folder = Path(__file__).parent / "targets"
    cells = pd.concat(
        [pd.read_csv(folder / f"{name}.csv", dtype={"table": str, "value": str}) for name in FILES],
        ignore_index=True,
    )
    # Some files drop trailing zeros, so a column's precision is that of its longest value.
    digits = cells["value"].fillna("").str.partition(".")[2].str.len()
    cells["rounding"] = 10.0 ** -digits.groupby([cells["paper"], cells["statistic"]]).transform(
        "max"
    )
    return cells.assign(published=cells.pop("value").astype(float))


def select(selection: Selection) -> pd.DataFrame:
    """Return the selected cells. Our own experiments are included only if they are named."""
    cells = load_cells()
    if not selection.papers:
        cells = cells[cells["paper"] != OWN]
    for column, wanted in (("paper", selection.papers), ("table", selection.tables)):
        for name in wanted:
            if name not in (known := cells[column].unique()):
                raise DefactorError(f"There is no {column} '{name}'. {suggestion(name, known)}")
        cells = cells[cells[column].isin(wanted)] if wanted else cells
    if selection.quick:
        # The first design of each main-text table, at its smallest size.
        cells = cells[~cells["table"].str.startswith("C")]
        cells = cells[
            cells["design"] == cells.groupby(["paper", "table"])["design"].transform("min")
        ]
    sizes = cells["N"].astype(str) + "x" + cells["T"].astype(str)
    for size in selection.sizes:
        if size not in set(sizes):
            raise DefactorError(
                f"No selected table has the size '{size}'. {suggestion('', sizes.unique())}"
            )
    cells = cells[sizes.isin(selection.sizes)] if selection.sizes else cells
    if smallest := selection.smallest or (selection.quick and not selection.sizes):
        order = cells["N"] * cells["T"] * 1000 + cells["T"]
        cells = cells[
            order.groupby([cells["paper"], cells["table"]]).rank(method="dense") <= smallest
        ]
    return cells


def exclusion(cell: Any) -> str:
    """Return why a cell gets no z-score, or "" if it gets one.

    These reasons come from attempts to retrace the papers, and were fixed before any run.
    """
    reasons = {
        "Our own experiment: there is no published value.": cell.paper == OWN,
        "Not reproducible: no reading of the paper gives Table 1's correlated-slope designs.": (
            (cell.paper, cell.table) == ("chny2019", "1") and re.match("[CD]", cell.design)
        ),
        "Not reproducible: the stated designs always reject, so this is a lower bound.": (
            cell.design.endswith("endog")
        ),
        "Not reproducible: no reading of the printed weights gives the abc columns.": (
            cell.estimator == "abc"
        ),
        "Not reproducible: power depends on loadings and a weight that the paper does not state.": (
            cell.statistic == "power_5"
        ),
        "Not reproducible: the paper's basis and cross-validation cannot be retraced.": (
            (cell.paper, cell.parameter) == ("jin-su-2010", "J")
        ),
        "Not reproducible: the naive bootstrap does not over-reject in our design.": (
            (cell.estimator, cell.parameter) == ("D_naive", "factor_bootstrap")
        ),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")
