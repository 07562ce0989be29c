"""Every way of saving one panel must give that panel."""

import csv
import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from panels import TEST_DATA, assert_printed
from reading import read, said, saved

import defactor
from defactor import DefactorError

LAYOUTS = TEST_DATA / "layouts"
EXAMPLES = yaml.safe_load((LAYOUTS / "config.yaml").read_text())
CLEAN = pd.DataFrame(
    {
        "id": np.repeat(["01001", "1001", "Côte d'Or", "NA"], 3),
        "year": [2000, 2001, 2002] * 4,
        "y": [1234.5, 2.25, np.nan, -0.5, 1e6, 7, 8, 9, 10, 11.125, 12, 13],
        "x": np.arange(12) / 10,
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)


def assert_clean(panel, columns=("y", "x")):
    assert panel["unit"].values.tolist() == CLEAN["id"].unique().tolist()
    assert panel["time"].values.tolist() == [2000, 2001, 2002]
    for name in columns:
        assert_array_equal(panel[name].values.ravel(), CLEAN[name])


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", EXAMPLES["models"])
def test_the_nine_example_layouts(name):
    options = dict(EXAMPLES["panels"][name])
    paths = [LAYOUTS / path for path in np.atleast_1d(options.pop("path"))]
    result = defactor.fit(paths, EXAMPLES["models"][name]["formula"], estimator="fe", **options)
    assert result.dataset["n_obs"] == 177
    assert_printed(result.tidy()["estimate"], "893.48843633 399.76501929")


def european(frame, style="{:,.3f}", thousands="."):
    swap = str.maketrans({",": thousands, ".": ","})
    cells = frame[["y", "x"]].map(lambda v: style.format(v).translate(swap), na_action="ignore")
    return frame.assign(**cells).to_csv(index=False, sep=";")


FORMS = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "semicolons": TEXT.replace(",", ";"),
    "excel's sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands points": european(CLEAN),
    "thousands spaces": european(CLEAN, thousands="\u202f"),
    "thousands commas": TEXT.replace("1234.5", '"1,234.5"').replace("1000000.0", '"1,000,000"'),
    "everything quoted": CLEAN.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "titles": 'My data, version 2, final, really\n\n"Source","id"\n' + TEXT,
    "blank rows": TEXT.replace("\n1001", "\n\n,,,\n1001") + "\n\n",
    "footers": TEXT + "\nSource: Someone, 2020\nNote: a, b, c, d, e, f\n",
    "trailing columns": TEXT.replace("\n", ",,\n"),
    "row numbers": CLEAN.to_csv(),
    "stray spaces": TEXT.replace(",", " , ").replace("\n", "\u00a0\n"),
    "upper case": f"ID,Year,y,x\n{BODY}",
    "repeated header": TEXT.replace("\nNA,2000", f"\n{HEADER}\nNA,2000"),
    "typographic minus": TEXT.replace("-0.5", "\u22120.5"),
    "decomposed accents": TEXT.replace("ô", "o\u0302"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(data=TEXT, Metadata_Country="a,b"),
    **{
        f"missing as {m}": TEXT.replace(",,", f",{m},")
        for m in (".", "..", ":", "NA", "n/a", "#N/A")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    assert_clean(read(saved(tmp_path, FORMS[form])))


@pytest.mark.parametrize(
    ("form", "phrase"),
    [
        ("cp1252", "read as cp1252"),
        ("decimal commas", "decimal mark is a comma"),
        ("titles", "skipped 2 title rows"),
        ("footers", "skipped 2 footer rows"),
        ("upper case", "'id' was taken to be the column 'ID'"),
        ("zip", "read 'data.csv'"),
    ],
)
def test_guesses_are_stored(tmp_path, form, phrase):
    assert said(read(saved(tmp_path, FORMS[form]))).count(phrase) == 1


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        (
            "cp1251",
            ["Белгородская область", "Москва", "Новгородская область", "Республика Карелия"],
        ),
        ("cp1250", ["Dolnośląskie", "Małopolskie", "Łódzkie", "Świętokrzyskie"]),
    ],
)
def test_other_code_pages(tmp_path, encoding, names):
    text = CLEAN.assign(id=np.repeat(names, 3)).to_csv(index=False)
    assert read(saved(tmp_path, text.encode(encoding)))["unit"].values.tolist() == names


def test_a_stray_code_page_byte_does_not_split_a_unit(tmp_path):
    content = ("Données réelles, été\n" + TEXT).encode().replace("ô".encode(), b"\xf4", 1)
    assert_clean(read(saved(tmp_path, content)))


def test_options_override_the_guesses(tmp_path):
    text = "id!year!y!x\n" + TEXT.replace(",,", ",-999,").replace(",", "!")
    options = {"delimiter": "!", "header_row": 2, "missing": [-999], "encoding": "mac-roman"}
    path = saved(tmp_path, zipped(a="other", b=text.encode("mac-roman")))
    assert_clean(read(path, member="b.csv", **options))
    with pytest.raises(DefactorError, match="Set `member`"):
        read(path, **options)


@pytest.mark.parametrize("cell", ["1.250", "1,250"])
def test_a_decimal_mark_that_cannot_be_told_is_asked_for(tmp_path, cell):
    path = saved(tmp_path, f"id;year;y\na;1;{cell}\na;2;3\nb;1;4\nb;2;5\n")
    with pytest.raises(DefactorError, match=f"'{cell}' in row 2. Set `decimal`"):
        defactor.fit(path, "y ~ year", "id", "year")
    values = [read(path, decimal=mark)["y"].values[0, 0] for mark in ".,"]
    assert values == ([1.25, 1250] if "." in cell else [1250, 1.25])


def test_typed_formats(tmp_path):
    CLEAN.to_parquet(tmp_path / "p.parquet")
    CLEAN.set_index(["id", "year"]).to_parquet(tmp_path / "indexed.parquet")
    CLEAN.set_index(["year", "id"]).to_xarray().to_netcdf(tmp_path / "p.nc")
    labelled = CLEAN.astype({"id": "category", "y": "float32", "x": "float32"})
    labelled.to_stata(tmp_path / "p.dta", write_index=False, version=118)
    labelled.astype({"year": str}).astype({"year": "category"}).to_stata(tmp_path / "old.dta")
    for path in tmp_path.iterdir():
        assert_clean(read(path))


@pytest.mark.parametrize(
    ("code", "step", "labels"),
    [
        ("tq", "QS", ["1999Q4", "2000Q1", "2000Q2"]),
        ("tm", "MS", ["1999-10", "1999-11", "1999-12"]),
        ("ty", "YS", [2000, 2001, 2002]),
    ],
)
def test_stata_dates(tmp_path, code, step, labels):
    dates = pd.date_range("1999-10-01", periods=3, freq=step).tolist() * 4
    CLEAN.assign(year=dates).to_stata(tmp_path / "p.dta", convert_dates={"year": code})
    assert read(tmp_path / "p.dta")["time"].values.tolist() == labels


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "p.xlsx"
    book.active.append(["About these data"])
    sheet = book.create_sheet("Data")
    cells = CLEAN.astype(object).where(CLEAN.notna(), "#N/A").to_numpy().tolist()
    cells[1][2] = "2.25"
    for row in [["Title"], [], list(CLEAN), *cells, [], ["Source: invented"]]:
        sheet.append([None, *row])
    book.save(path)
    assert_clean(read(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(DefactorError, match="Set `sheet`"):
        read(path)
    assert_clean(read(path, sheet="data"))
    assert_clean(read(path, sheet=2))


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype("category"),
        lambda f: f.astype(object),
        lambda f: f.astype(str),
        lambda f: f.set_index(["id", "year"]),
        lambda f: f.assign(year=pd.PeriodIndex(f["year"].astype(str), freq="Y")),
        lambda f: f.assign(year=pd.to_datetime(f["year"].astype(str)).dt.tz_localize("Asia/Tokyo")),
        lambda f: f.astype({"year": float}).iloc[::-1].set_axis([0] * 12),
    ],
)
def test_data_frames_are_read_and_never_changed(convert):
    frame = convert(CLEAN)
    before = frame.copy(deep=True)
    assert_clean(read(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_a_dataset_is_never_changed_and_may_hold_common_series():
    dataset = CLEAN.set_index(["id", "year"]).to_xarray().assign(oil=("year", [1.0, 4, 2]))
    before = dataset.copy(deep=True)
    assert_array_equal(read(dataset)["oil"], [[1, 4, 2]] * 4)
    defactor.fit(dataset, "y ~ x + oil", "id", "year", estimator="fe", effects="none")
    xr.testing.assert_identical(dataset, before)
    assert dataset["x"].values.flags.writeable


def test_wide_stacked_and_merged_layouts(tmp_path):
    stacked = CLEAN.melt(["id", "year"], var_name="series", value_name="amount").assign(note="a")
    assert_clean(read(stacked, variable="series"))
    wide = stacked.pivot(index=["series", "id"], columns="year", values="amount").reset_index()
    assert_clean(read(wide, time=None, variable="series"))
    stubs = CLEAN.pivot(index="id", columns="year").pipe(
        lambda f: f.set_axis([f"{a}{b}" for a, b in f], axis=1)
    )
    assert_clean(read(stubs, time=None))
    files = [
        saved(tmp_path, wide[wide["series"] == name].iloc[:, 1:].to_csv(index=False), f"{name}.csv")
        for name in ("y", "x")
    ]
    assert_clean(read(*files, time=None))
    assert_clean(read(CLEAN.iloc[:5], CLEAN.iloc[3:].drop(columns="x"), CLEAN.drop(columns="y")))


def test_files_that_disagree_are_refused_where_it_matters():
    files = [CLEAN, CLEAN.assign(x=CLEAN["x"] + 1)]
    with pytest.raises(DefactorError, match="conflicting values for unit 01001 in period 2000"):
        defactor.fit(files, "y ~ x", "id", "year")


def test_units_from_two_columns():
    frame = CLEAN.assign(a=np.repeat(["x / y", "x"], 6), b=np.repeat(["z", "1", "y / z", "1"], 3))
    assert read(frame, unit=["a", "b"]).sizes["unit"] == 4
    assert read(frame, unit=["id", "a"])["unit"][0] == "01001 / x / y"


def test_eurostat_flags_are_stripped_and_reported():
    panel = read(LAYOUTS / "eurostat.tsv", unit="geo", time=None, variable="na_item")
    assert "stripped the flags p from 48 cells" in said(panel)


def test_unit_order_blank_ids_and_aggregates():
    def units(*ids):
        return read(CLEAN.assign(id=np.repeat(np.array(ids, dtype=object), 3)))

    assert units("10", "9", "1001", "01001")["unit"].values.tolist() == ["9", "10", "01001", "1001"]
    assert units("10", "9", "a", "B")["unit"].values.tolist() == ["10", "9", "B", "a"]
    assert "dropped 6 rows with a blank 'id': row 4, 5, 6, 7" in said(units("a", None, " ", "b"))
    assert "almost alike, but count as separate units: US, US., us." in said(
        units("US", "us", "US.", "FR")
    )
    assert units("World", "Euro area", "WLD", "FR").attrs["aggregates"] == (
        '["Euro area", "WLD", "World"]'
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TEXT + "NA,2001,5,5\n",
            r"conflicting values of y, x: unit NA in period 2001 \(rows 12 and 14\)",
        ),
        (
            TEXT + BODY.splitlines()[0],
            "1 duplicate row: unit 01001 in period 2000.*duplicates: drop",
        ),
        (TEXT.replace("2.25", "2.25 kg"), "column 'y' holds text .* '2.25 kg' in row 3"),
        (TEXT.replace("2.25", "2.25 p"), "flags: true"),
        (TEXT.replace("2.25", '"2,25"'), "mixes decimal marks"),
        (TEXT.replace("2.25", "-inf"), "'y' holds infinite values, in row 3"),
        (TEXT.replace("2.25", "1e999"), "'y' holds infinite values, in row 3"),
        (TEXT.replace("2.25", "2,25"), "more cells than the header's 4: 3"),
        (TEXT.replace("2.25", '"2.25'), "row 3 opens a quotation mark"),
        (TEXT.replace("1001,2001", "1001,20o1"), r"in 'year', '20o1' \(row 3\) is not a period"),
        (
            TEXT.replace("\n", ",x\n", 1).replace("\n", ",1\n").replace("x,1", "x"),
            "two columns are called 'x'",
        ),
        (HEADER, "no rows of data"),
        ("", "it is empty"),
        (b"\x00\x01\x02" * 50, "not a text table"),
        (gzip.compress(TEXT.encode())[:-20], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
    ],
    ids=range(17),
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(DefactorError, match=message):
        defactor.fit(saved(tmp_path, text), "y ~ x", "id", "year", estimator="fe")


def test_exact_duplicates_go_when_asked_and_unused_text_is_no_fault():
    panel = read(pd.concat([CLEAN, CLEAN[:2]]).assign(remark="text"), duplicates="drop")
    assert_clean(panel)
    assert "dropped 2 duplicate rows" in said(panel)


labels = st.text("abzéñ 019,;'\"-", min_size=1, max_size=6).map("Unit {}.".format)
values = st.one_of(st.none(), st.floats(-1e9, 1e9), st.integers(-(10**7), 10**7))


@settings(max_examples=120)
@given(
    units=st.lists(labels, min_size=2, max_size=4, unique=True),
    cells=st.lists(values, min_size=12, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    missing=st.sampled_from(["", ".", "..", ":", "NA", "n/a", "#N/A"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    wide=st.booleans(),
    titled=st.booleans(),
    packed=st.booleans(),
)
def test_random_panels_in_random_dialects_read_back(
    units, cells, delimiter, mark, grouped, encoding, missing, line_end, wide, titled, packed
):
    cells[::3] = [0.5] * 4  # these settle the decimal mark, and tell every unit from a footer
    grid = np.array(cells, dtype=object).reshape(4, 3)[: len(units)]

    def written(value):
        text = missing if value is None else format(value, "," * grouped)
        return (
            text.translate(str.maketrans(".,", ",.")) if mark == "," and value is not None else text
        )

    rows = [
        ["id", 1998, 1999, 2000],
        *([u, *map(written, g)] for u, g in zip(units, grid, strict=True)),
    ]
    if not wide:
        rows = [
            ["id", "year", "y"],
            *([r[0], 1998 + t, r[1 + t]] for r in rows[1:] for t in range(3)),
        ]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator=line_end).writerows(
        [["A title"], []] * titled + rows
    )
    content = buffer.getvalue().encode(encoding)
    with tempfile.TemporaryDirectory() as folder:
        path = saved(Path(folder), gzip.compress(content) if packed else content, "y.csv")
        panel = read(path, time=None if wide else "year")
    assert_array_equal(panel["y"].sel(unit=units), grid.astype(float))
