"""Files whose unit, time or values are easily mistaken, and the rules behind them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import TEST_DATA
from reading import crossed, read, series, warnings_of
from studies import Folder

import defactor
from defactor import DefactorError
from defactor.ingest.guess.panels import guess_panel
from defactor.ingest.reader import read_panel

FILES = TEST_DATA / "awkward"
pytestmark = pytest.mark.filterwarnings("ignore::defactor.DefactorWarning")


def guessed(tmp_path, frame):
    frame.to_csv(tmp_path / "p.csv", index=False)
    return guess_panel(tmp_path / "p.csv")


def by_dummies(frame, unit):
    """The slopes of y ~ x + lag(x) with unit effects, for rows that stand in the order of time."""
    frame = frame.assign(lag=frame.groupby(unit)["x"].shift()).dropna(subset="lag")
    dummies = pd.get_dummies(frame.groupby(unit).ngroup()).to_numpy(dtype=float)
    return np.linalg.lstsq(np.c_[frame[["x", "lag"]], dummies], frame["y"], rcond=None)[0][:2]


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("plain.csv", {"unit": "town", "time": "assembly"}, (10, 8)),
        ("swapped_labels.sav", {"unit": "patient", "time": "visit"}, (30, 6)),
        ("swapped_text.csv", {"unit": "hospital", "time": "year"}, (20, 8)),
        (
            "terms.csv",
            {"unit": "school", "time": ["year", "term"], "frequency": "observed"},
            (10, 18),
        ),
        ("grid.csv", {"unit": "state", "time": "year", "frequency": "monthly"}, (8, 48)),
        ("shared_names.csv", {"unit": ["state", "county"], "time": "year"}, (30, 8)),
        ("across.csv", {"time": "date"}, (6, 36)),
        ("waves.csv", {"unit": "id", "time": "wave"}, (15, 11)),
    ],
)
def test_init_finds_the_panel_without_a_warning(name, options, shape):
    guess = guess_panel(FILES / name)
    assert guess.options == options
    assert guess.panel.to_dataset()["present"].shape == shape
    assert not guess.warnings and not warnings_of(guess.panel)
    if "unit" in options and name.endswith(".csv") and name != "grid.csv":
        result = defactor.fit(
            FILES / name, "y ~ x + lag(x)", estimator="fe", effects="unit", tests=[], **options
        )
        expected = by_dummies(pd.read_csv(FILES / name), options["unit"])
        assert_allclose(result.tidy()["estimate"], expected)


@pytest.mark.parametrize(
    ("name", "words", "absent"),
    [
        ("stray_words.csv", ["Births", "Withheld", "`missing`"], "Region"),
        ("stamps.csv", ["time of day", "whole numbers"], "duplicate"),
        ("day_numbers.csv", ["Excel's day numbers"], "mistyped"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, name, words, absent):
    outcome = Folder(tmp_path).command("init", str(FILES / name))
    assert outcome.status != 0
    assert all(word in outcome.output for word in words) and absent not in outcome.output


@pytest.mark.parametrize(
    ("name", "remark"),
    [("stacked_outcomes.csv", "'crop' was joined to the unit"), ("plain.csv", "not certain")],
)
def test_what_init_is_unsure_of_is_printed_and_written_into_the_config(tmp_path, name, remark):
    outcome = Folder(tmp_path).command("init", str(FILES / name))
    assert remark in outcome.output and remark in (tmp_path / "config.yaml").read_text()
    assert ("Warning" in outcome.output) == ("`where`" in outcome.output) == (name != "plain.csv")


@pytest.mark.parametrize(
    ("total", "warned"),
    [
        ("Both sexes", True),
        ("All", True),
        ("all ages", True),
        ("Total economy", True),
        ("Allied", False),
    ],
)
def test_a_total_beside_its_parts(total, warned):
    frame = crossed(id=list("abc"), part=["one", "two", total], year=[2000, 2001])
    assert ("has the total" in warnings_of(read(frame, unit=["id", "part"]))) == warned


def test_labelled_occasions_under_any_name_are_not_taken_for_units(tmp_path):
    stages = pd.Categorical(["Start", "Middle", "Late", "End"], ["Start", "Middle", "Late", "End"])
    crossed(pupil=range(1, 31), stage=stages).to_stata(tmp_path / "p.dta", write_index=False)
    with pytest.raises(
        DefactorError, match=r"either of 'stage' .* and 'pupil' .* could be the time"
    ):
        guess_panel(tmp_path / "p.dta")
    with pytest.raises(DefactorError, match="could be the time"):
        guessed(tmp_path, crossed(pupil=range(1, 31), phase=["Baseline", "Week 2", "Follow-up"]))


def test_a_column_named_like_a_time_is_never_the_unit(tmp_path):
    frame = crossed(ward=range(1, 21), year=["first", "second", "third"])
    with pytest.raises(DefactorError, match="'year' is named like a time, but 'first' is not"):
        guessed(tmp_path, frame)


@pytest.mark.parametrize(
    "labels",
    [
        ["FY98", "FY99", "FY00", "FY01"],
        ["Day -3", "Day -2", "Day -1"],
        ["Week \N{MINUS SIGN}2", "Week 0", "Week 2"],
        ["t-2", "t-1", "t0", "t+1"],
        ["Wave-9", "Wave-10", "Wave-11"],
        ["Wave - 9", "Wave - 10", "Wave - 11"],
    ],
)
def test_numbered_periods_stand_in_the_order_of_time(labels):
    frame = crossed(id=["a", "b"], period=labels)
    assert_array_equal(series(read(frame, time="period"))["y"].ravel(), frame["y"])


@pytest.mark.parametrize("labels", [["t-3", "t-2", "t-1"], ["Week-2", "Week0", "Week1"]])
def test_a_dash_that_may_be_a_minus_sign_is_refused(labels):
    with pytest.raises(DefactorError, match="is not a period that can be read"):
        read(crossed(id=["a", "b"], period=labels), time="period")


def test_a_part_of_the_year_with_an_unknown_name_draws_a_warning(tmp_path):
    guess = guessed(tmp_path, crossed(firm=list("abcdef"), year=range(2001, 2007), cut=[1, 2, 3]))
    assert "`time: [year, cut]` and `frequency: observed`" in guess.warnings[0]


def test_a_stray_copy_does_not_join_a_column_to_the_unit(tmp_path):
    frame = crossed(firm=list("abcdefgh"), year=range(2001, 2011)).assign(owner="public")
    frame = pd.concat([frame, frame[3:4].assign(owner="private")])
    with pytest.raises(DefactorError, match="duplicate row"):
        guessed(tmp_path, frame)


@pytest.mark.parametrize("form", ["%b", "%B"])
def test_months_across_are_one_series(tmp_path, form):
    months = pd.date_range("2001-01", periods=12, freq="MS").strftime(form).tolist()
    frame = crossed([*months, "Annual"], state=list("abc"), year=[2001, 2002])
    options = guessed(tmp_path, frame).options
    panel = read(tmp_path / "p.csv", value="rate", **options)
    assert list(series(panel)["rate"].ravel()) == list(frame[months].to_numpy().ravel())
    with pytest.raises(DefactorError, match="long table"):
        defactor.fit(frame, "r ~ lag(r)", estimator="fe", value="r", **options).augment(frame)


def test_quarters_across_draw_a_warning_but_the_questions_of_a_survey_do_not(tmp_path):
    frame = crossed([f"Q{k}" for k in range(1, 6)], state=list("abc"), year=[2001, 2002, 2003])
    assert not guessed(tmp_path, frame).warnings
    assert "`frequency: quarterly`" in guessed(tmp_path, frame.drop(columns="Q5")).warnings[0]


def test_ids_that_end_in_a_decimal_zero_answer_to_both_spellings():
    files = [FILES / "ids_decimal.csv", FILES / "ids_whole.csv"]

    def units(**options):
        result = defactor.fit(files, "y ~ x", unit="id", time="year", estimator="fe", **options)
        return result.dataset["unit"].values.tolist()

    assert units() == [str(k) for k in range(1, 13)]
    others = units()[1:]
    assert units(exclude_units=[1]) == units(exclude_units=["1.0"]) == others
    assert units(sample='id != "1.0"') == units(sample="id != 1") == others
    kept = read(crossed(id=["01001", "1001", "7.0"], year=[2000, 2001]))
    assert set(kept["unit"].values) == {"01001", "1001", "7.0"}


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_floats_exact_widens_single_precision_as_pandas_does(tmp_path, suffix):
    frame = crossed(id=[1, 2], year=[2000, 2001])
    single, path = frame.astype({"y": "float32"}), tmp_path / f"p.{suffix}"
    single.to_stata(path, write_index=False) if suffix == "dta" else single.to_parquet(path)
    assert_array_equal(series(read(path))["y"].ravel(), frame["y"])
    assert_array_equal(series(read(path, floats="exact"))["y"].ravel(), single["y"].astype(float))


@pytest.mark.parametrize("layout", ["one series", "stacked", "years across"])
def test_counties_of_one_name_stay_apart_in_every_layout(tmp_path, layout):
    frame = pd.read_csv(FILES / "shared_names.csv")
    keys = ["state", "county"]
    table = {
        "one series": frame.drop(columns="x").rename(columns={"y": "value"}),
        "stacked": frame.melt([*keys, "year"], ["y", "x"]),
        "years across": frame.pivot(index=keys, columns="year", values="y").reset_index(),
    }[layout]
    guess = guessed(tmp_path, table)
    assert guess.options["unit"] == keys and guess.panel.sizes["unit"] == 30
    assert guess.n_series == (2 if layout == "stacked" else 1) and not guess.warnings


def test_the_term_of_a_loan_is_no_part_of_the_year(tmp_path):
    frame = crossed(bank=list("abcdef"), year=range(2001, 2009), loan_term=[5, 10, 15, 30])
    assert guessed(tmp_path, frame).options == {"unit": ["bank", "loan_term"], "time": "year"}


def test_twelve_numbered_measures_beside_other_series_are_no_months(tmp_path):
    names = ["y", "x", *(f"m{k}" for k in range(1, 13))]
    frame = crossed(names, id=list("abc"), year=[2001, 2002, 2003])
    assert guessed(tmp_path, frame).options == {"unit": "id", "time": "year"}


def test_months_across_in_the_order_of_a_fiscal_year_draw_a_warning():
    months = pd.date_range("2000-10", periods=12, freq="MS").strftime("%b").tolist()
    for names in (months, sorted(months)):
        panel = read(crossed(names, id=list("abc"), year=[2001, 2002]), frequency="monthly")
        assert ("start with 'Oct'" in warnings_of(panel)) == (names == months)


@pytest.mark.parametrize("unit", [["id"], ["region", "id"]])
def test_ids_still_match_if_only_one_file_has_a_decimal_zero_in_all(unit):
    first = crossed(["y"], region=["north"], id=["1.0", "2.0"], year=[2000, 2001])
    second = crossed(["x"], region=["north"], id=["1.0", "2.0", "2.5"], year=[2000, 2001])
    panel = read_panel([first, second], {"unit": unit, "time": ["year"]}).to_dataset()
    assert panel.sizes["unit"] == 3
    assert_array_equal(series(panel)["y"][:2].ravel(), first["y"])
    assert_array_equal(series(panel)["x"].ravel(), second["x"])
