"""Binary Excel, R, SPSS, SAS and Stata files."""

import bz2
import gzip
import json
import lzma
import struct
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_array_equal
from reading import DOWNLOADS, assert_is_the_download, crossed, read, saved, texts

from defactor import DefactorError
from defactor.ingest.formats import workbook

LONG = crossed(id=[1, 2], year=[2000, 2001])
RDS = gzip.decompress((DOWNLOADS / "panel.rds").read_bytes())


@pytest.mark.parametrize("pack", [bytes, bz2.compress, lzma.compress])
def test_r_files_however_they_are_packed(tmp_path, pack):
    assert_is_the_download(read(saved(tmp_path, pack(RDS)), unit="code"))


def test_an_r_file_is_read_quietly_without_swapping_the_filters_of_other_threads(monkeypatch):
    parse, seen = rdata.parser.parse_data, []

    def watched(*arguments, **options):
        seen.append(warnings.filters)
        return parse(*arguments, **options)

    monkeypatch.setattr(rdata.parser, "parse_data", watched)
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(DOWNLOADS / "panel.rds", unit="code")
        assert seen[0] is warnings.filters
        warnings.warn("the user's own", stacklevel=1)
    assert [str(each.message) for each in caught if each.category is UserWarning] == [
        "the user's own"
    ]


def test_member_picks_a_data_frame(tmp_path):
    frames = {"a": LONG, "b": LONG.assign(y=5.0), "other": np.arange(3)}
    rdata.write_rda(tmp_path / "p.rda", frames)
    assert_array_equal(read(tmp_path / "p.rda", member="a")["y"].values.ravel(), LONG["y"])
    for member, message in (
        (None, "frames a, b. Set `member`"),
        ("other", "no data frame 'other'"),
    ):
        with pytest.raises(DefactorError, match=message):
            read(tmp_path / "p.rda", member=member)


def test_r_row_names_are_the_first_column(tmp_path):
    frame = pd.DataFrame({"1990": [1, 2], "1991": [3, 4]}, pd.Index(list("ab"), dtype=object))
    rdata.write_rds(tmp_path / "y.rds", frame)
    assert read(tmp_path / "y.rds", unit=1, time=None)["y"].sel(unit="b").values.tolist() == [2, 4]


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r_text(*words):
    return ints(16, len(words)) + b"".join(ints(9, len(w)) + w.encode() for w in words)


def r_pairs(**items):
    pairs = (ints(0x402, 1, 9, len(k)) + k.encode() + item for k, item in items.items())
    return b"".join(pairs) + ints(254)


def r_numbers(*values, **attributes):
    body = ints(14 | 0x200 * bool(attributes), len(values)) + struct.pack(
        f">{len(values)}d", *values
    )
    return body + (r_pairs(**attributes) if attributes else b"")


def r_sequence(length, start, step):
    kind = ints(2, 1, 9, 14) + b"compact_intseq" + ints(254)
    return ints(238) + kind + r_numbers(length, start, step) + ints(254)


def r_frame(**columns):
    """Serialised as R Internals describes, since rdata cannot write these columns."""
    attributes = r_pairs(names=r_text(*columns), **{"class": r_text("tbl_df", "data.frame")})
    return b"X\n" + ints(2, 0, 0, 0x313, len(columns)) + b"".join(columns.values()) + attributes


def test_r_dates_sequences_and_labels(tmp_path):
    content = r_frame(
        id=r_numbers(7, 7, 9, 9, labels=r_numbers(7, 9, names=r_text("Peru", "Chile"))),
        year=r_numbers(0, 31, 0, 31, **{"class": r_text("Date")}),
        y=r_sequence(4, 4, -1),
        x=r_numbers(0, 1, 1, 0, label=r_text("In"), labels=r_numbers(1, names=r_text("member"))),
    )
    panel = read(saved(tmp_path, content))
    assert panel["y"].to_pandas().to_dict("split") == {
        "index": ["Chile", "Peru"],
        "columns": ["1970-01", "1970-02"],
        "data": [[2, 1], [4, 3]],
    }
    assert (panel["x"].attrs["label"], panel["x"].attrs["categories"]) == ("In", '[[1, "member"]]')


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_variable_and_value_labels(tmp_path, write):
    write(
        LONG.assign(kind=[1, 2, 2, 1], town=list("uuvv")),
        tmp_path / "p",
        column_labels={"y": "Real output", "town": "Seat"},
        variable_value_labels={"id": {1: "Peru", 2: "Chile"}, "kind": {1: "low", 2: "high"}},
    )
    panel = read(tmp_path / "p", where="kind in ['low', 'high'] and kind < 3")
    assert texts(panel) == {"town": [["v"] * 2, ["u"] * 2], "id": [["Chile"] * 2, ["Peru"] * 2]}
    assert [panel[name].attrs["label"] for name in ("y", "town")] == ["Real output", "Seat"]
    assert json.loads(panel["kind"].attrs["categories"]) == [[1, "low"], [2, "high"]]
    assert panel["kind"].values.tolist() == [[2, 1], [1, 2]]


@pytest.mark.parametrize(
    "name", ["worldbank.xls", "panel.rda", "panel.sav", "panel.xpt", "panel.sas7bdat"]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    content = (DOWNLOADS / name).read_bytes()
    with pytest.raises(DefactorError, match="damaged or cut short"):
        read(saved(tmp_path, content[: len(content) // 160 * 80 + 80]), unit="code")


def test_a_crash_of_a_compiled_reader_is_a_refusal(tmp_path, monkeypatch):
    saved(tmp_path, "import os\nos.abort()", "pyreadstat.py")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(DefactorError, match=r"damaged or cut short .its reader crashed"):
        read(DOWNLOADS / "panel.sav")


def test_the_size_limits_hold(tmp_path, monkeypatch):
    spss = (DOWNLOADS / "panel.sav").read_bytes()
    cases = (struct.pack("<2q", 1, count) for count in (192, 2**24))  # in its extension record
    monkeypatch.setattr(workbook, "MAX_SHEET_CELLS", 100)
    for content in (
        bz2.compress(RDS) + bz2.compress(bytes(2**20)) * 65,
        lzma.compress(RDS) + lzma.compress(bytes(2**20), preset=0) * 65,
        r_frame(y=r_sequence(2**30, 1, 1)),
        spss.replace(*cases),
        (DOWNLOADS / "worldbank.xls").read_bytes(),
    ):
        with pytest.raises(DefactorError, match="the limit of"):
            read(saved(tmp_path, content))


def test_empty_formatted_rows_change_nothing(tmp_path):
    LONG.to_excel(tmp_path / "plain.xlsx", index=False)
    empty = '<row r="{0}" s="1"/><row r="{1}"><c r="A{1}" s="1"/><c r="B{1}" s="1"></c></row>'
    last = '<row r="30001"><c r="A30001"><v>2</v></c><c r="B30001"><v>2001</v></c></row>'
    rows = [empty.format(n, n + 1) for n in range(6, 40_000, 2)]
    rows[14_997] = last
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
        zipfile.ZipFile(tmp_path / "p", "w") as new,
    ):
        for name in old.namelist():
            end = "".join(rows).encode() + b"</sheetData>"
            new.writestr(name, old.read(name).replace(b"</sheetData>", end))
    assert len(workbook._without_empty_rows((tmp_path / "p").read_bytes()).getvalue()) < 30_000
    with pytest.raises(DefactorError, match="rows 5 and 30001"):
        read(tmp_path / "p")
