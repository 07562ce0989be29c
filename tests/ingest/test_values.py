"""The spellings of numbers, codes for missing values, and columns of text."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from reading import crossed, read, saved, series, texts, warnings_of

from defactor import DefactorError, netcdf
from defactor.artifact import Artifact
from defactor.stages.design import design

NAN = np.nan
LONG = crossed(id=["a", "b"], year=[2000, 2001])


def column(*cells, **options):
    return read(LONG.assign(z=list(cells)), **options)


def fault(panel, name="z"):
    return json.loads(panel.attrs["unusable"])[name]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Yes", "NO", " yes", ""], [1, 0, 1, NAN]),
        (["5%", "-2.5 %", "n/a", "1,200.5%"], [5, -2.5, NAN, 1200.5]),
        (["5,5\u00a0%", "0,25 %", "-999", "3%"], [5.5, 0.25, NAN, 3]),
        (["(0.3)", "2", "(1,200.5)", "-999"], [-0.3, 2, -1200.5, NAN]),
        (["(3%)", "2%", "1%", "0%"], [-3, 2, 1, 0]),
    ],
)
def test_spellings(cells, expected):
    assert_array_equal(column(*cells, missing=-999)["z"].values.ravel(), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["5%", "0.05", "1%", "2%"], "percentages, as in row 1, with bare numbers, as in row 2"),
        (["(3)", "2", "-1", "4"], "brackets, as in row 1, with minus signs, as in row 3"),
        (["(-3)", "2", "1", "4"], "text that is not a number"),
        (["1", "2", "3", "none"], "'none' in row 4"),
        (["$1", "$2", "$3,000", "none"], "text that is not a number"),
        (["1.5 kg", "2.5 kg", "3 p", "4 p"], "text that is not a number"),
    ],
)
def test_numbers_that_cannot_be_read_are_neither_numbers_nor_categories(cells, message):
    panel = column(*cells)
    assert message in fault(panel)
    assert "z" not in series(panel)
    with pytest.raises(DefactorError, match=message):
        design(Artifact.from_dataset(panel), {}, formula="z ~ 1")


def test_each_stacked_series_has_its_own_spelling():
    frame = LONG.assign(y=["1%", "2%", "3%", "4%"], x=["-1", "2", "3", "4"]).melt(["id", "year"])
    found = series(read(frame, variable="variable"))
    assert [found[name][0].tolist() for name in "yx"] == [[1, 2], [-1, 2]]


@pytest.mark.parametrize(
    ("rest", "code", "warned"),
    [
        *((np.linspace(-5, 40, 99), code, True) for code in (-99, -99.99, -999, -9999, 999, 9999)),
        (np.geomspace(1, 1e6, 99), -999, True),
        (np.linspace(-5, 40, 99, dtype="f4"), np.float32(-99.99), True),
        (np.linspace(0, 990, 99), 999, False),
        (np.linspace(-2000, 50, 99), -999, False),
        (np.linspace(-5, 40, 99), -998, False),
    ],
)
def test_undeclared_missing_codes(rest, code, warned):
    frame = crossed([], id=range(10), year=range(10)).assign(z=np.append(rest, code))
    panel = read(frame)
    assert (f"{code:g} lies far outside the other values of 'z'" in warnings_of(panel)) == warned
    assert panel["z"].values[-1, -1] == code
    assert np.isnan(read(frame, missing=f"{code:g}")["z"].values[-1, -1])


def test_text_columns(tmp_path):
    frame = LONG.assign(
        region=["South ", "NA", "North", "South"],
        iso=["NA", "ZA", "", "ZA"],
        age=["15-24", "25-64", "65+", "15-24"],
    )[:0:-1]
    for source in (frame, saved(tmp_path, frame.to_csv(index=False))):
        panel = read(source)
        assert texts(panel) == {
            "region": [[None, None], ["North", "South"]],
            "iso": [[None, "ZA"], [None, "ZA"]],
            "age": [[None, "25-64"], ["65+", "15-24"]],
            "id": [["a", "a"], ["b", "b"]],
        }
        assert panel["region"].dtype == np.int32
        assert "holds text that is not a number" in fault(panel, "region")
    assert texts(column("NA", "ZA", "", "ZA"))["z"] == [["NA", "ZA"], [None, "ZA"]]


def test_categoricals_keep_their_order_and_survive_storage(tmp_path):
    frame = LONG.assign(
        size=pd.Categorical(["small", "large", None, "small"], ["tiny", "small", "large"]),
        grade=pd.Categorical([3, 1, 1, 2], [3, 2, 1]),
    )
    panel = read(frame)
    assert panel["size"].attrs["levels"] == '["small", "large"]'
    assert json.loads(panel["grade"].attrs["categories"]) == [[3, "3"], [2, "2"], [1, "1"]]
    netcdf.write(Artifact.from_dataset(panel), tmp_path / "p.nc")
    xr.testing.assert_equal(netcdf.read(tmp_path / "p.nc", lambda *_: True).to_dataset(), panel)
    for options in ({}, {"missing": -999}):
        again = read(tmp_path / "p.nc", unit="unit", time="time", **options)
        assert texts(again)["size"] == [["small", "large"], [None, "small"]]


def test_the_units_parts_and_descriptors_are_text():
    wide = crossed(["1990", "1991"], id=["b", "a"], sector=[10, 9], series=["y", "x"])
    wide = wide.assign(region=wide["id"].str.upper(), title=wide["series"] + " in full")
    panel = read(wide, unit=["id", "sector"], time=None, variable="series")
    assert {name: [row[0] for row in rows] for name, rows in texts(panel).items()} == {
        "id": ["a", "a", "b", "b"],
        "sector": ["10", "9", "10", "9"],
        "region": ["A", "A", "B", "B"],
    }
    assert panel["sector"].attrs["levels"] == '["9", "10"]'
    assert (panel.attrs["unit_columns"], panel.attrs["time_column"]) == ('["id", "sector"]', "time")


def test_text_is_merged_unless_files_disagree():
    first, second = LONG[:2].assign(z="u", w="u"), LONG[1:].assign(z=[None, "t", "t"], w="t")
    panel = read(first, second)
    assert texts(panel)["z"] == [["u", "u"], ["t", "t"]]
    assert "w" not in texts(panel)
    assert "in an earlier file too" in fault(panel, "w")
