"""`where`, options for each file, units across the columns, stacked tables and missing ids."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from reading import crossed, read, said, saved, series, warnings_of

import defactor
from defactor import DefactorError
from defactor.pipeline.config.reader import read_config

LONG = crossed(id=["NA", "b", "c"], year=[2000, 2001, 2002, 2003])
Y = LONG["y"].to_numpy().reshape(3, 4)
BY_SEX = pd.concat([LONG.assign(y=LONG["y"] + 1, sex="F"), LONG.assign(sex="T")])
WIDE = LONG.pivot(index="id", columns="year", values="y")


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"sex": "T"}, np.s_[:, :]),
        ({"SEX": ["T"], "year": [2000, 2001.0], "id": ["NA", "b"]}, np.s_[:2, :2]),
        ('sex == "T" and year >= 2002', np.s_[:, 2:]),
        ("not (`sex` in ['F'] or id == 'c')", np.s_[:2, :]),
        ("sex != 'F' and 2000 < year < 2003 and id != 'NA'", np.s_[1:, 1:3]),
    ],
    ids=range(5),
)
def test_where(tmp_path, where, kept):
    for source in (BY_SEX, saved(tmp_path, BY_SEX.to_csv(index=False) + "Source: invented\n")):
        panel = read(source, where=where)
        assert_array_equal(panel["y"], Y[kept])
        assert f"`where` dropped {24 - Y[kept].size} rows of 24" in said(panel)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"sx": "T"}, "`where` names no column: 'sx'. Did you mean 'sex'"),
        ("sx == 'T'", "`where` names no column: 'sx'"),
        ({"sex": ["T", "M"]}, "asks for 'M' in 'sex', but no row has it"),
        ("year > 2020", "keeps none of the 24 rows"),
        ("__import__('os').getpid() > 0", "'__import__' is not a function"),
        ("sex == 1", "Cannot compare text with a number"),
        ("year != 'late'", "compares the numbers in 'year' with the text"),
        ("lag(y) > 0", "Remove its lags"),
        ({"sex": []}, "where"),
    ],
    ids=range(9),
)
def test_where_refuses(where, message):
    with pytest.raises(DefactorError, match=message):
        read(BY_SEX, where=where)


def test_where_warns_of_missing_values_and_unknown_text():
    frame = LONG.assign(status=["A"] * 11 + [None])
    panel = read(frame, where="status != 'a'")
    assert panel["present"].values.ravel().tolist() == [True] * 11 + [False]
    warned = warnings_of(panel)
    assert "dropped 1 row in which a value that it tests is missing" in warned
    assert "'a', which no row has in 'status'. Did you mean 'A'" in warned


def test_where_warns_of_an_unknown_period_unless_it_is_a_bound():
    frame = LONG.assign(year=LONG["year"].map(lambda year: f"2001-Q{year - 1999}"))
    assert "'2001Q2', which no row has" in warnings_of(read(frame, where="year != '2001Q2'"))
    assert not warnings_of(read(frame, where="year >= '2000-Q2'"))


def test_where_picks_one_of_the_frequencies_across_the_columns(tmp_path):
    text = "id,FREQ,2000,2001,2000-Q1,2000-Q2\na,A,1,2,,\nb,A,3,4,,\na,Q,,,5,6\nb,Q,,,7,8\n"
    panel = read(saved(tmp_path, text), time=None, where={"FREQ": "Q"})
    assert panel["p"].values.tolist() == [[5, 6], [7, 8]]


def test_a_files_own_options_override_and_unset_the_panels(tmp_path):
    entries = [
        {"path": BY_SEX.drop(columns="x")},
        {"path": LONG.pivot(index="year", columns="id", values="x"), "value": "x"}
        | {"unit": None, "where": None},
    ]
    merged, plain = (
        defactor.fit(data, "y ~ x", "id", "year", estimator="fe", **options).tidy()
        for data, options in ((entries, {"where": {"sex": "T"}}), (LONG, {}))
    )
    pd.testing.assert_frame_equal(merged, plain)
    config = "models: {m: {formula: y ~ x}}\npanels: {p: {time: t, path: [a, {path: a, %s: null}]}}"
    panel = read_config(saved(tmp_path, config % "time", "c.yaml")).panels["p"]
    assert panel.read_options() == {"time": "t", "per_file": [{}, {"time": None}]}
    with pytest.raises(DefactorError, match=r"path.2.tine: unknown key. Did you mean 'time'"):
        read_config(saved(tmp_path, config % "tine", "c.yaml"))


def test_units_across(tmp_path):
    header, body = WIDE.T.assign(remark="text").to_csv().split("\n", 1)
    text = f"{header}\n,Namibia,B,C,\nTransform:,1,2,5,\n{body}2004,,,,\n\nSource: invented\n"
    panel = read(saved(tmp_path, text, "gdp.csv"), unit=None)
    assert_array_equal(panel["gdp"], np.column_stack([Y, [np.nan] * 3]))
    assert "skipped 2 rows under the header with no period" in said(panel)
    assert "skipped remark" in warnings_of(panel)
    with pytest.raises(DefactorError, match="its periods repeat, so set `unit`"):
        read(LONG, unit=None)


def test_a_narrow_table_with_no_name_for_its_first_column(tmp_path):
    path = saved(tmp_path, WIDE[1:].T.rename_axis(None).to_csv())
    assert_array_equal(read(path, unit=None, time=1)["p"], Y[1:])


def stacked(*tables, gap="\n"):
    return gap.join(f"{title}\n".lstrip() + frame.to_csv(index=False) for title, frame in tables)


MEN, WOMEN = LONG, LONG.assign(y=LONG["y"] + 1)


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (stacked(("Female", WOMEN), ("Male", MEN)), "MALE"),
        (stacked(("Female", WOMEN), ("Male", MEN), gap=""), 2),
        (stacked(("Female,,,", WOMEN), ("Male,,,", MEN), gap=",,,\n"), "male"),
        (stacked(("", WOMEN), ("", MEN)), 2),
        (stacked(("Year,2019", WOMEN), ("Year,2020", MEN)), 2020),
        (stacked(("Output gap", WOMEN), ("Output", MEN)), "output"),
        (stacked(("Of old and new\n\nOld", WOMEN), ("New", MEN)), "new"),
        (stacked(("A", MEN), ("Wider", WOMEN.assign(u=1, v=2).iloc[:, ::-1])), 1),
        (stacked(("A", MEN[:6]), ("A", MEN[6:]), ("B", WOMEN)), 1),
    ],
    ids=range(9),
)
def test_stacked_tables(tmp_path, text, table):
    path = saved(tmp_path, text)
    assert_array_equal(read(path, table=table)["y"], Y)
    with pytest.raises(DefactorError, match=r"it holds 2 tables: 1 .*, 2 .*Set `table`"):
        read(path)


def test_titles_that_do_not_pick_one_table(tmp_path):
    path = saved(tmp_path, stacked(("Rate, men", MEN), ("Rate, women", WOMEN)))
    for table, message in (("rates", "names no table"), (3, "names no"), ("rate", "of 2 tables")):
        with pytest.raises(DefactorError, match=f"{message}.* 1 'Rate, men', 2 'Rate, women'"):
            read(path, table=table)


@pytest.mark.parametrize("titles", [("", ""), ("Page", "Page"), ("Africa", "Asia")])
def test_the_parts_of_one_table_are_read_together(tmp_path, titles):
    panel = read(saved(tmp_path, stacked(*zip(titles, (LONG[:4], LONG[4:]), strict=True))))
    assert_array_equal(panel["y"], Y)
    assert ("parts of one" in warnings_of(panel)) == ("Asia" in titles)


def test_ids_are_filled_down_only_if_each_stands_once_and_no_period_repeats():
    once = LONG.assign(id=LONG["id"].where(LONG["year"] == 2000))
    assert_array_equal(read(once)["y"], Y)
    two = once.melt(["id", "year"], ignore_index=False).sort_index(kind="stable")
    two["id"] = two["id"].mask(two["variable"] == "x")
    assert_array_equal(read(two, variable="variable")["y"], Y)
    twice = LONG.assign(id=LONG["id"].where(LONG["year"] < 2002))
    assert "dropped 6 rows with a blank 'id'" in said(read(twice))
    assert "dropped 10 rows with a blank 'id'" in said(read(once.replace({"c": None})))


def test_apostrophes_are_one_unit_across_files():
    first, second = (LONG.replace({"b": name}) for name in ("d’Or", "d'Or"))
    panel = read(first.drop(columns="x"), second.drop(columns="y"))
    assert panel["unit"].values.tolist() == ["NA", "c", "d'Or"]
    assert not np.isnan(series(panel)["x"] + series(panel)["y"]).any()
    assert "lacks" not in said(panel)
    assert read(first)["unit"][2] == "d’Or"


def test_an_empty_cell_among_aligned_ones_keeps_its_place(tmp_path):
    frame = LONG.replace({"b": "New b", "c": "Utopia"}).assign(y=LONG["y"].mask(LONG.index == 5))
    panel = read(saved(tmp_path, frame.to_string(index=False, na_rep="")))
    assert_array_equal(panel["y"].values.ravel(), frame["y"])
    assert_array_equal(panel["x"].values.ravel(), frame["x"])
    with pytest.raises(DefactorError, match="row 3 does not have the header's 4"):
        read(saved(tmp_path, "id  year y x\na 1 2.5 3\na 2 10.25\nbb 1 2 3\nbb 2 4 5\n"))
