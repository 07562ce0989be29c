import numpy as np
import pandas as pd
import pytest
from reading import read, said

from defactor import DefactorError


def panel_of(labels, **options):
    labels = list(labels)
    frame = pd.DataFrame({"id": np.repeat(["a", "b"], len(labels)), "year": labels * 2})
    frame["y"] = np.tile(np.arange(len(labels)), 2)
    return read(frame.iloc[::-1], **options)


def dates(frequency, form="%Y-%m-%d", start="1999-11-01", periods=30):
    return pd.date_range(start, periods=periods, freq=frequency).strftime(form).tolist()


CONSECUTIVE = [
    ("whole numbers", [str(n) for n in range(1, 12)]),
    ("annual", ["1999.0", "2000.0", "2001.0"]),
    ("annual", ["2000 [YR2000]", "2001 [YR2001]"]),
    ("annual", ["2009-10", "2010-11", "2011-12", "2012-13"]),
    ("annual", dates("YE")),
    ("annual", dates("YS", "%d/%m/%Y")),
    ("annual in steps of 5", [1990, 1995, 2000, 2005]),
    ("halfyearly", ["1999-S2", "2000-S1", "2000-S2"]),
    ("quarterly", ["1999Q3", "1999Q4", "2000Q1"]),
    ("quarterly", ["1999-Q3", "1999-q4", "Q1 2000"]),
    ("quarterly", [19993, 19994, 20001]),
    ("quarterly", [1999.5, 1999.75, 2000.0]),
    ("quarterly", dates("QE")),
    ("quarterly", dates("BQE")),
    ("quarterly", pd.period_range("1999Q3", periods=5, freq="Q")),
    ("monthly", ["1990m9", "1990m10", "1990M11", "1990m12", "1991m1"]),
    ("monthly", [201511, 201512, 201601]),
    ("monthly", dates("MS", "%b-%Y")),
    ("monthly", dates("MS", "%b-%y")),
    ("monthly", dates("MS", "%B %Y")),
    ("monthly", dates("MS", "%Y-%m")),
    ("monthly", dates("ME")),
    ("monthly", dates("BME")),
    ("monthly", dates("ME", "%d.%m.%Y")),
    ("monthly", dates("ME", "%m/%d/%y")),
    ("monthly", dates("MS", "%d/%m/%Y")),
    ("monthly", dates("MS", "%m/%d/%Y")),
    ("monthly", dates("ME", "%Y%m%d")),
    ("weekly", dates("W-FRI")),
    ("weekly", ["2020-01-03", "2020-01-10", "2020-01-16", "2020-01-24", "2020-01-31"]),
    ("weekly", dates("W-MON", "%G-W%V", "2020-11-01")),
    ("weekly (52 a year)", ["2020w51", "2020w52", "2021w1"]),
    ("weekly (52 a year)", ["2020-12-09", "2020-12-16", "2020-12-23", "2021-01-01", "2021-01-08"]),
    ("trading days", dates("B")),
    ("trading days", dates("B", "%d%b%Y")),
    ("daily", dates("D", "%Y-%m-%dT00:00:00")),
    ("daily", dates("D", "%B %d, %Y")),
]


@pytest.mark.parametrize(("frequency", "labels"), CONSECUTIVE)
def test_consecutive_periods_fill_the_calendar_in_order(frequency, labels):
    panel = panel_of(labels)
    assert panel["y"].values[0].tolist() == list(range(len(labels)))
    assert f"time is {frequency}, from" in said(panel)


def test_a_period_missing_for_everyone_is_a_gap():
    week = ["2024-07-01", "2024-07-02", "2024-07-03", "2024-07-05", "2024-07-08"]
    for labels, gap in ((week, "2024-07-04"), ([1990, 1995, 2000, 2010, 2015], "2005")):
        panel = panel_of(labels)
        assert panel["present"].values[0].tolist() == [True, True, True, False, True, True]
        assert f"no unit has a row in 1 period: {gap}" in said(panel)
        assert panel_of(labels, frequency="observed").sizes["time"] == 5


def test_the_user_can_set_the_calendar():
    assert panel_of([1990, 1995], step=1).sizes["time"] == 6
    assert panel_of(dates("B", periods=6), frequency="daily").sizes["time"] == 8
    assert panel_of([199903, 199904, 200001], frequency="quarterly")["time"][-1] == "2000Q1"
    assert panel_of([201512, 201513], frequency="integer")["time"][-1] == 201513
    ambiguous = ["01/02/2020", "01/03/2020", "01/04/2020"]
    assert panel_of(ambiguous, date_order="dmy")["time"][0] == "2020-02"
    assert panel_of(ambiguous, date_order="mdy")["time"][0] == "2020-01-02"


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["01/02/2020", "01/03/2020"], {}, "day and month in 'year' cannot be told.*date_order"),
        (["13/02/2020", "02/14/2020"], {}, "fit no one order"),
        (["2020-02-28", "2020-02-30"], {}, "'2020-02-30' .* is not a date"),
        (["1999Q3", "1999Q4", "2000"], {}, "'2000' .* is not written like"),
        ([199901, 199902, 199903, 199904, 200001], {}, "could be a month, a quarter"),
        ([199911, 199912, 199913, 200001], {}, "'199913' .* has no such month"),
        ([1999, 2000, 2001, 20100], {}, "'year' would be almost empty: 20100 lies far"),
        ([199, 2000, 2001, 2002], {}, "199 lies far"),
        (["2020-01-30", "2020-01-31", "9020-02-01"], {}, "9020-02-01 lies far"),
        (
            ["2020-01-01 09:00", "2020-01-01 10:00", "2020-01-02 09:00"],
            {},
            "differ in the time of day",
        ),
        (["1999Q3", "1999Q4"], {"frequency": "monthly"}, "`frequency` is monthly, but"),
        ([1990, 1995, 1997], {"step": 5}, "1997 is off the calendar"),
    ],
)
def test_refusals(labels, options, message):
    with pytest.raises(DefactorError, match=message):
        panel_of(labels, **options)


@pytest.mark.parametrize(
    ("name", "cells", "options", "labels"),
    [
        ("quarter", ["Q4", "q1"], {}, ["2020Q4", "2021Q1"]),
        ("fiscalQtr", ["04", "1"], {}, ["2020Q4", "2021Q1"]),
        ("part", [4, 1], {"frequency": "quarterly"}, ["2020Q4", "2021Q1"]),
        ("MONTH", ["December", "M01"], {}, ["2020-12", "2021-01"]),
        ("quarter", ["IV", "1st"], {}, ["2020Q4", "2021Q1"]),
        ("half", ["H2", "1"], {}, ["2020H2", "2021H1"]),
        ("week", [52, 1], {}, ["2020w52", "2021w1"]),
        ("week", [53, 1], {}, ["2020-W53", "2021-W01"]),
    ],
)
def test_time_in_two_columns(name, cells, options, labels):
    frame = pd.DataFrame({"id": list("aabb"), "year": [2020, 2021] * 2, name: cells * 2, "y": 1})
    for time in (["year", name], [name, "year"]):
        panel = read(frame[::-1], time=time, **options)
        assert list(map(str, panel["time"].values)) == labels
        assert panel["year"].values.tolist() == [2020, 2021]


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("part", "Q3", "does not say which part of the year.*`frequency`"),
        ("quarter", 5, r"'5' \(row 1\) is not a quarter"),
        ("month", "Q3", "is not a month"),
        ("week", 53, "is not an ISO week"),
    ],
)
def test_parts_that_are_refused(name, cell, message):
    with pytest.raises(DefactorError, match=message):
        read(pd.DataFrame({"id": list("ab"), "year": 2021, name: cell}), time=["year", name])


@pytest.mark.parametrize(
    ("labels", "options", "first", "count"),
    [
        ([98, 99, 0, 1], {}, "1998", 4),
        ([90, 95, 0, 5], {}, "1990", 4),
        ([98, 99, 0, 1], {"frequency": "integer"}, "0", 100),
        ([63, 64, 65], {}, "63", 3),
        (range(100), {}, "0", 100),
        (["2001/1", "2001/2", "2001/3", "2001/4", "2002/1"], {}, "2001Q1", 5),
        (["2001-01", "2001-02", "2001-03", "2001-04", "2002-01"], {}, "2001-01", 13),
        (["2001-1", "2001-2", "2001-3", "2001-4"], {}, "2001-01", 4),
        (["2001-01", "2001-04"], {"frequency": "quarterly"}, "2001Q1", 2),
        (["2001-1", "2001-2", "2002-1"], {"frequency": "halfyearly"}, "2001H1", 3),
        (["1960-1964", "1965–1969", "1970 — 1974"], {}, "1960", 3),
        (["1990-94", "1995-99", "2000-04"], {}, "1990", 3),
    ],
)
def test_short_years_bare_parts_and_ranges(labels, options, first, count):
    periods = panel_of(labels, **options)["time"].values
    assert (str(periods[0]), len(periods)) == (first, count)


def test_a_range_beside_single_years_across_the_columns_is_no_period():
    frame = pd.DataFrame({"id": list("ab"), "1990": [1, 2], "1991": [3, 4], "1990-1991": [5, 6]})
    assert read(frame, time=None, value="y")["y"].values.tolist() == [[1, 3], [2, 4]]


def test_a_regular_step_of_over_a_year_is_no_fiscal_year():
    panel = panel_of(["2001-01-01", "2002-07-01", "2004-01-01", "2005-07-01"])
    assert panel["time"].values.tolist() == ["2001H1", "2002H2", "2004H1", "2005H2"]


def test_fiscal_year_ends():
    ends = [f"{year}-{day}" for day in ("06-30", "12-31", "12-31") for year in range(2000, 2006)]
    frame = pd.DataFrame({"id": np.repeat(list("abc"), 6), "year": ends, "y": 1})
    assert read(frame)["time"].values.tolist() == list(range(2000, 2006))
    assert read(frame, frequency="halfyearly").sizes["time"] == 12
    changed = pd.concat([frame, frame[:1].assign(year="2005-12-31")])
    assert read(changed).sizes["time"] == 12
    assert "mostly has one date a year for a unit, but more for a" in said(read(changed))
