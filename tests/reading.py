"""The reader, called as `fit` calls it."""

import json

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal
from panels import TEST_DATA

from defactor.artifact import messages
from defactor.ingest.reader import read_panel
from defactor.options import ReadOptions, validate

DOWNLOADS = TEST_DATA / "downloads"


def read(*sources, **options):
    checked = validate(ReadOptions, {"unit": "id", "time": "year", **options})
    return read_panel(sources, checked.model_dump(exclude_none=True)).to_dataset()


def download(name, **options):
    return read(DOWNLOADS / name, **{"unit": "code", **options})


def said(panel):
    return "\n".join(messages(panel, "warnings") + messages(panel, "notes"))


def warnings_of(panel):
    return "\n".join(messages(panel, "warnings"))


def saved(tmp_path, content, name="p.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def crossed(values=("y", "x"), **keys):
    """A row for every combination of the keys, with a different number in each cell."""
    frame = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    draws = np.random.default_rng(0).normal(size=(len(values), len(frame))).round(4)
    return frame.assign(**dict(zip(values, draws, strict=True)))


def series(panel):
    return {v.attrs["column"]: v.values for v in panel.values() if "column" in v.attrs}


def texts(panel):
    """Each text column's labels by unit and period, with None where it is missing."""
    return {
        v.attrs["text_column"]: np.array([*json.loads(v.attrs["levels"]), None])[v.values].tolist()
        for v in panel.values()
        if "text_column" in v.attrs
    }


def assert_is_the_download(panel, names=("y", "x")):
    """Against `clean.csv`, as pandas reads it."""
    clean = pd.read_csv(DOWNLOADS / "clean.csv")
    assert panel["present"].shape == (12, 16)
    for name, column in zip(names, "yx", strict=False):
        assert_array_equal(series(panel)[name].ravel(), clean[column])
