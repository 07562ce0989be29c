"""Compare a CSV file that another release wrote with the tables that its artifacts give."""

import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from defactor.report.text.summary import to_csv


def csv_matches(path: Path, tables: Mapping[str, pd.DataFrame]) -> bool:
    """Return whether the file equals these tables, by model, in the columns that the file has."""
    text = to_csv(pd.concat(tables, names=["model"]).reset_index(level=0))
    try:
        stored, expected = (
            pd.read_csv(source, dtype=str, keep_default_na=False)
            for source in (path, io.StringIO(text))
        )
        return bool(stored.equals(expected[stored.columns]))
    except (ValueError, KeyError):
        return False
