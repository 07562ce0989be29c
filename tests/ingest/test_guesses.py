"""What `init` makes of files with other names, sizes and orders than the downloads."""

import numpy as np
import pandas as pd
import pytest
from reading import crossed

from defactor import DefactorError
from defactor.ingest.guess.panels import guess_panel

CODES, YEARS = ["AUT", "BRA", "CHL", "DNK", "EGY", "FIN"], range(2000, 2008)
LONG = crossed(code=CODES, year=YEARS)
WIDE = LONG.pivot(index="code", columns="year", values="y")
NAMED = WIDE.reset_index().assign(name=lambda f: f["code"] + " land", series="y")
SDMX = crossed(
    ["OBS_VALUE"], REF_AREA=CODES, MEASURE=["GDP", "CPI"], ADJUSTMENT=["N", "S"], TIME_PERIOD=YEARS
)
STACKED = {"unit": "REF_AREA", "time": "TIME_PERIOD", "variable": ["MEASURE", "ADJUSTMENT"]}
QUARTERS = crossed(id=CODES, year=YEARS, qtr=range(1, 5))
FIRMS = crossed(id=range(1, 19), year=YEARS).assign(country=lambda f: np.take(CODES, f["id"] % 6))


def counts(frame):
    return np.random.default_rng(1).integers(1, 900, len(frame))


CASES = {
    "labels, keys and attributes": (
        SDMX.assign(
            KEY=SDMX["REF_AREA"] + "." + SDMX["MEASURE"] + "." + SDMX["ADJUSTMENT"],
            **{"Reference area": SDMX["REF_AREA"] + " land", "Topic": SDMX["MEASURE"] + " level"},
            DECIMALS=pd.factorize(SDMX["MEASURE"] + SDMX["ADJUSTMENT"])[0],
            CURRENCY=SDMX["REF_AREA"] + "$",
            BASE_PER=2015,
        ).iloc[::-1, ::-1],
        STACKED | {"variable": ["ADJUSTMENT", "MEASURE"]},
    ),
    "a pair among counts": (
        crossed(country=CODES, sector=[1, 2, 3, 4], year=YEARS).assign(aid=counts, weeks=counts),
        {"unit": ["country", "sector"], "time": "year"},
    ),
    "firms in countries": (FIRMS.iloc[:, ::-1], {"unit": "id", "time": "year"}),
    "their series stacked": (
        FIRMS.melt(["country", "id", "year"]),
        {"unit": "id", "time": "year", "variable": "variable"},
    ),
    "months by name": (
        crossed(Month=["Jan", "Feb", "Mar"], Jahr=YEARS, Land=CODES),
        {"unit": "Land", "time": ["Jahr", "Month"]},
    ),
    "a line of units under the header": (
        pd.concat([pd.DataFrame({"id": [""], "year": "yr", "qtr": "1-4"}), QUARTERS]),
        {"unit": "id", "time": ["year", "qtr"]},
    ),
    "a key with the quarter in it": (
        QUARTERS.assign(code=QUARTERS["id"] + QUARTERS["qtr"].astype(str)),
        {"unit": "id", "time": ["year", "qtr"]},
    ),
    "a heading between the rows": (
        pd.concat([NAMED[:3], pd.DataFrame({"name": ["Africa"]}), NAMED[3:]]),
        {"unit": "code", "variable": "series"},
    ),
    "fiscal quarters": (
        crossed(gvkey=range(1901, 1907), fyearq=YEARS, fqtr=range(1, 5)),
        {"unit": "gvkey", "time": ["fyearq", "fqtr"]},
    ),
    "Roman quarters": (
        crossed(id=CODES, year=YEARS, quarter=["I", "II", "III", "IV"]),
        {"unit": "id", "time": ["year", "quarter"]},
    ),
    "Statistics Canada's vectors": (
        crossed(["VALUE"], REF_DATE=YEARS, GEO=CODES, Prices=["Real", "Current"]).assign(
            VECTOR=lambda f: "v" + (f.index % 12).astype(str),
            COORDINATE=lambda f: f.index % 12 // 2 + 1.1 + f.index % 2 / 10,
        ),
        {"unit": "GEO", "time": "REF_DATE", "variable": "Prices"},
    ),
    "bounds beside OBS_VALUE": (
        crossed(["OBS_VALUE", "LOWER"], REF_AREA=CODES, STO=["B1", "P3"], TIME_PERIOD=YEARS),
        STACKED | {"variable": "STO"},
    ),
    "stacked quarters": (
        crossed(["value"], geo=CODES, indic=["a", "b"], year=YEARS, qtr=["Q1", "Q2", "Q3", "Q4"]),
        {"unit": "geo", "time": ["year", "qtr"], "variable": "indic"},
    ),
    "value among others": (LONG.rename(columns={"y": "value"}), {"unit": "code", "time": "year"}),
    "dummies named as years": (
        LONG.assign(**{f"y{t}": (LONG["year"] == t) * 1 for t in YEARS}),
        {"unit": "code", "time": "year"},
    ),
    "years in the names": (
        WIDE.add_prefix("gdp").reset_index().assign(founding_year=range(1950, 1956)),
        {"unit": "code"},
    ),
    "no name for the units": (WIDE.reset_index().rename(columns={"code": ""}), {"unit": 1}),
    "numbered units across": (
        WIDE.T.set_axis(range(1, 7), axis=1).reset_index(names=""),
        {"time": 1},
    ),
}


def guessed(tmp_path, frame):
    frame.to_csv(tmp_path / "p.csv", index=False)
    return guess_panel(tmp_path / "p.csv")


@pytest.mark.parametrize("case", CASES)
def test_layouts(tmp_path, case):
    assert guessed(tmp_path, CASES[case][0]).options == CASES[case][1]


@pytest.mark.parametrize(
    "part",
    [
        {"Monat": ["Jänner", "Feber", "März"]},
        {"mo": [3, 6, 9, 12]},
        {"k": ["Jan-Mar", "Apr-Jun"]},
        {"k": ["06-30", "12-31"]},
        {"k": ["Q1", "Q2", "Q3", "Q4", "Annual"]},
        {"k": ["spring", "fall"]},
    ],
    ids=range(6),
)
@pytest.mark.parametrize("values", [["y", "x"], ["value"]], ids=["unit", "variable"])
def test_a_part_of_the_year_that_cannot_be_read_is_no_unit_or_series(tmp_path, values, part):
    with pytest.raises(DefactorError, match="may be a part of the year"):
        guessed(tmp_path, crossed(values, id=CODES, year=YEARS, **part))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (crossed(id=CODES, year=YEARS, k=range(1, 5)), r"`time: \[year, k\]` and `frequency`"),
        (crossed(["value"], series_id=CODES, year=YEARS, p=["M01", "M02"]), "part of the year"),
        (QUARTERS.assign(qtr=QUARTERS["qtr"] - 1), "duplicate rows.*differ in 'qtr'"),
        (crossed(["value"], a=CODES, b=list("uvwxy"), year=YEARS), "any of a, b could name"),
        (pd.concat([LONG, LONG[:1].assign(y=9)]), "1 duplicate row with conflicting"),
        (LONG[LONG["code"] == "AUT"], "it has one unit"),
        (crossed(a=range(1, 20), b=range(1, 8)), "Set `unit`, `time`"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, frame, message):
    with pytest.raises(DefactorError, match=message):
        guessed(tmp_path, frame)


def test_a_code_that_is_ordinary_elsewhere_is_pointed_out(tmp_path):
    frame = LONG.assign(n=np.arange(len(LONG)) + 980)
    frame.loc[3, "y"] = 999
    guess = guessed(tmp_path, frame)
    assert guess.options["missing"] == [999]
    assert "missing in n too" in guess.remarks[0]


def book(tmp_path, **sheets):
    with pd.ExcelWriter(tmp_path / "p.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return tmp_path / "p.xlsx"


def test_sheets(tmp_path):
    one = {name: LONG[["code", "year"]].assign(value=LONG[name]) for name in "yx"}
    merged = guess_panel(book(tmp_path, **one)).series
    assert [merged[name].ravel().tolist() for name in "yx"] == [LONG[n].tolist() for n in "yx"]
    assert guess_panel(book(tmp_path, a=one["y"], b=LONG)).options["sheet"] == "b"
    with pytest.raises(DefactorError, match="sheets a, b could each be the panel"):
        guess_panel(book(tmp_path, a=LONG, b=LONG))
    with pytest.raises(DefactorError, match=r"duplicate rows.*Or set `sheet` to a"):
        guess_panel(book(tmp_path, a=one["y"], b=pd.concat([LONG, LONG])))
