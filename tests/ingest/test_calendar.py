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
        (["2020-01-01 09:00", "2020-01-01 10:00", "2020-01-02 09:00"], {}, "duplicate row"),
        (["1999Q3", "1999Q4"], {"frequency": "monthly"}, "`frequency` is monthly, but"),
        ([1990, 1995, 1997], {"step": 5}, "1997 is off the calendar"),
    ],
)
def test_refusals(labels, options, message):
    with pytest.raises(DefactorError, match=message):
        panel_of(labels, **options)
