"""A condition selects the same rows in `where`, `sample` and `I()` as in pandas, or is refused."""

import operator
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from defactor import DefactorError, DefactorWarning
from defactor.artifact import values_of
from defactor.ingest.reader import read_panel
from defactor.stages.design import design

UNITS, PERIODS = 6, 14
RATINGS = ["CCC", "B", "BB", "BBB", "A", "AA"]
MONTHS = pd.period_range("2001-03", periods=PERIODS, freq="M")
QUARTERS = pd.period_range("2001Q2", periods=PERIODS, freq="Q")
CALENDARS = {
    "years": list(range(1995, 1995 + PERIODS)),
    "counts": list(range(3, 3 + PERIODS)),
    "packed months": [100 * p.year + p.month for p in MONTHS],
    "packed quarters": [10 * p.year + p.quarter for p in QUARTERS],
    "packed days": [int(p.end_time.strftime("%Y%m%d")) for p in MONTHS],
    "decimal years": [p.year + (p.quarter - 1) / 4 for p in QUARTERS],
    "two-digit years": [(95 + k) % 100 for k in range(PERIODS)],
    "quarters": list(map(str, QUARTERS)),
    "dates": [p.end_time.strftime("%Y-%m-%d") for p in MONTHS],
}
TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def panel_frame(calendar):
    """Nullable columns, so that pandas too leaves a comparison with a missing value open."""
    rng, size = np.random.default_rng(0), UNITS * PERIODS

    def drawn(values, dtype, missing=0.1):
        return pd.Series(rng.choice(values, size), dtype=dtype).mask(rng.random(size) < missing)

    periods = CALENDARS[calendar]
    return pd.DataFrame(
        {
            "id": np.repeat([3, 10, 11, 20, 100, 101], PERIODS),
            "year": periods * UNITS,
            "listed": np.repeat(rng.choice(periods, UNITS), PERIODS),
            "y": np.arange(size, dtype=float),
            "x": drawn(np.arange(-4, 5) / 2, "Float64"),
            "rating": drawn(RATINGS, pd.CategoricalDtype(RATINGS, ordered=True), 0),
            "outlook": drawn(RATINGS, pd.CategoricalDtype(RATINGS, ordered=True), 0),
            "grade": drawn([3, 2, 1], pd.CategoricalDtype([3, 2, 1], ordered=True), 0),
            "code": drawn(["011", "11", "21", "0200"], "string"),
            "naics": drawn(["11", "21", "31-33"], "string"),
            "region": drawn(["North", "South", "east"], "string"),
        }
    )


FRAMES = {calendar: panel_frame(calendar) for calendar in CALENDARS}
PAIRS = [("year", "listed"), ("listed", "year"), ("rating", "outlook")]


@dataclass
class Condition:
    text: str
    truth: pd.Series


def spelt(value):
    return f'"{value}"' if isinstance(value, str) else str(value)


@st.composite
def comparisons(draw, frame):
    sign = draw(st.sampled_from([*TESTS, "in"]))
    if sign != "in" and draw(st.integers(0, 4)) == 0:
        left, right = draw(st.sampled_from(PAIRS))
        return Condition(f"{left} {sign} {right}", TESTS[sign](frame[left], frame[right]))
    name = draw(st.sampled_from(["year", "year", *frame.columns.drop("y")]))
    column = frame[name]
    values = st.sampled_from(sorted(set(column.dropna().tolist())))
    if sign == "in":
        some = draw(st.lists(values, min_size=1, max_size=3))
        truth = column.isin(some).astype("boolean").mask(column.isna())
        return Condition(f"{name} in [{', '.join(map(spelt, some))}]", truth)
    value = draw(values)
    if name == "code":  # as text and as numbers these codes sort differently
        sign = draw(st.sampled_from(["==", "!="]))
    return Condition(f"{name} {sign} {spelt(value)}", TESTS[sign](column, value))


@st.composite
def cases(draw):
    calendar = draw(st.sampled_from(list(CALENDARS)))
    first, second = (draw(comparisons(FRAMES[calendar])) for _ in range(2))
    a, b = first.truth.astype("boolean"), second.truth.astype("boolean")
    options = [
        Condition(first.text, a),
        Condition(f"not ({first.text})", ~a),
        Condition(f"{first.text} and {second.text}", a & b),
        Condition(f"{first.text} or {second.text}", a | b),
    ]
    return calendar, draw(st.sampled_from(options))


def rows_by_each_route(source, text, in_where=True):
    """The rows, known by their `y`, that each route selects."""
    keys = {"unit": ["id"], "time": ["year"]}
    panel = read_panel([source], keys)
    sampled = design(panel, {}, formula="y ~ 1", sample=text)
    dummy = design(panel, {}, formula=f"y ~ I({text})")
    y = values_of(panel, "y")
    found = {
        "sample": sorted(y[values_of(sampled, "sample")]),
        "I()": sorted(y[values_of(dummy, "x")[0] == 1]),
    }
    if in_where:
        kept = read_panel([source], keys | {"where": text, "frequency": "observed"})
        found["where"] = sorted(values_of(kept, "y")[values_of(kept, "present")])
    return found


@pytest.fixture(autouse=True)
def _quiet():
    with warnings.catch_warnings(action="ignore", category=DefactorWarning):
        yield


@settings(max_examples=100)
@given(cases())
def test_every_route_selects_the_rows_that_pandas_does(case):
    calendar, condition = case
    frame = FRAMES[calendar]
    expected = frame["y"][condition.truth.fillna(False).to_numpy(dtype=bool)].tolist()
    if not expected:
        with pytest.raises(DefactorError, match="keeps no"):
            rows_by_each_route(frame, condition.text)
        return
    # The reader refuses what is left if no two units share a period.
    is_panel = frame["year"][frame["y"].isin(expected)].duplicated().any()
    found = rows_by_each_route(frame, condition.text, in_where=is_panel)
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_csv_file_compares_its_periods_as_it_writes_them(tmp_path, calendar):
    frame, path = FRAMES[calendar], tmp_path / "p.csv"
    frame.to_csv(path, index=False)
    bound = CALENDARS[calendar][6]
    for text, truth in (
        (f"year <= {spelt(bound)}", frame["year"] <= bound),
        ("year >= listed", frame["year"] >= frame["listed"]),
        ('code == "011"', (frame["code"] == "011").fillna(False)),
    ):
        found = rows_by_each_route(path, text)
        assert found == dict.fromkeys(found, frame["y"][truth].tolist()), text


def in_sample(source, text):
    panel = read_panel([source], {"unit": ["id"], "time": ["year"]})
    return values_of(design(panel, {}, formula="y ~ 1", sample=text), "sample")


def test_a_small_number_still_counts_the_periods():
    frame = FRAMES["packed months"]
    assert (in_sample(frame, "year <= 5") == (np.arange(PERIODS) < 5)).all()
    assert (in_sample(frame, 'year <= "2001-07"') == (np.arange(PERIODS) < 5)).all()


@pytest.mark.parametrize(
    ("calendar", "text", "reason"),
    [
        ("quarters", "year <= 20013", "its periods run from '2001Q2'"),
        ("packed months", "year <= 2001", "its periods run from"),
        ("packed months", "year - listed", "cannot be subtracted"),
        ("years", "code == 11", "different codes for the number 11"),
        ("years", 'code < "11"', "Cannot compare text with a number"),
        ("years", 'rating >= "D"', '"D"'),
    ],
)
def test_a_condition_with_no_one_meaning_is_refused(calendar, text, reason):
    with pytest.raises(DefactorError, match=reason):
        in_sample(FRAMES[calendar], text)


def test_categories_that_are_listed_but_not_ordered_are_not_put_in_order():
    frame = FRAMES["years"].assign(rating=lambda f: f["rating"].cat.as_unordered())
    with pytest.raises(DefactorError, match="Cannot put the column 'rating' in order"):
        in_sample(frame, 'rating >= "BBB"')


def test_value_labels_compare_in_the_order_of_their_numbers(tmp_path):
    frame = FRAMES["years"][["id", "year", "y", "rating"]]
    frame.to_stata(tmp_path / "p.dta", write_index=False)
    found = rows_by_each_route(tmp_path / "p.dta", 'rating >= "BBB"')
    assert found == dict.fromkeys(found, frame["y"][frame["rating"] >= "BBB"].tolist())
