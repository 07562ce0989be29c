"""A paper's tables in every format, read back by other libraries, against `tidy()` and literals."""

import re
import shutil
import subprocess
import zipfile
from html.parser import HTMLParser

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from panels import TEST_DATA, fit, invented

import defactor
from defactor import DefactorError, DefactorWarning
from defactor.report.tables.layout import Cell, fixed
from defactor.report.tables.writers.markdown import escape
from defactor.typedefs import TABLE_STATS

FRAME = invented(24, 16).assign(g=lambda d: (d["id"] + d["year"]) % 3, w=lambda d: 1 + d["id"] % 3)
ODD = "=SUM(A1) <b>50%_& $x$ | *a* [b](c) \\ _x0041_ http://a.b"


@pytest.fixture(scope="module")
def results():
    return {
        "OLS": fit(FRAME, estimator="fe", effects="mean", tests=["wald", "cd"]),
        "Within": fit(
            FRAME, estimator="fe", restrictions=["x1 = 1"], derived={"sum": "b[x1] + b[x2]"}
        ),
        "Factors": fit(FRAME, "y ~ x2 + x1", factors=2, calibrate=True, draws=19),
    }


def column(table, number):
    return table.to_frame().iloc[:, number - 1]


def test_columns_and_rows_come_in_the_users_order(results):
    table = defactor.compare(
        results, terms=["sum", "X2"], stats=["effects", "nobs", "r2"], digits=2
    )
    frame, within = table.to_frame(), results["Within"]
    assert list(frame) == ["(1) OLS", "(2) Within", "(3) Factors"]
    assert list(frame.index) == ["sum", "", "x2", "", "Effects", "Observations", "R²"]
    total, slope = within.derived().iloc[0], within.tidy().iloc[1]
    assert column(table, 2).tolist() == [
        f"{total['estimate']:.2f}***",
        f"({total['std_error']:.2f})",
        f"{slope['estimate']:.2f}***",
        f"({slope['std_error']:.2f})",
        "Unit, time",
        "384",
        f"{within.glance()['r2'][0]:.2f}",
    ]
    assert frame.loc["sum"].tolist()[::2] == ["", ""]
    assert frame.loc["x2"].iloc[2] == f"{results['Factors'].tidy()['estimate'][0]:.2f}***"


def test_pooled_least_squares_is_told_from_fixed_effects(results):
    frame = defactor.compare(results, digits=3).to_frame()
    assert frame.loc["Estimator"].tolist() == ["Pooled OLS", "FE", "IFE"]
    assert frame.loc["Effects"].tolist() == ["None", "Unit, time", "Unit, time"]
    trends = fit(FRAME, estimator="fe", effects="unit", observed_factors=["year"], tests=[])
    assert (
        column(defactor.compare([trends], stats=["effects"]), 1)["Effects"] == "Unit, unit × year"
    )


def test_each_null_of_the_wald_test_has_its_own_row(results):
    frame = defactor.compare(results, stats=["wald"]).to_frame()
    rows = frame.loc[["Wald: every slope is zero", "Wald: x1 = 1"]]
    assert (rows != "").to_numpy().tolist() == [[True, False, True], [False, True, False]]


def test_the_released_layout_keeps_its_row_and_says_where_the_nulls_differ(results):
    table = defactor.compare(results)
    expected = [each.tests().set_index("test")["statistic"]["wald"] for each in results.values()]
    assert table.to_frame().loc["wald"].tolist() == [f"{each:.2f}" for each in expected]
    for text in (repr(table), table.to_latex(), table._repr_html_()):
        assert "differ. In OLS, Factors: every slope is zero. In Within: x1 = 1." in text
    assert repr(defactor.compare([results["OLS"]])).endswith("p marks a pooled row.")


def test_results_of_the_first_release_make_a_table():
    folder = TEST_DATA / "format1/results/models"
    models = [defactor.load(folder / name) for name in ("bai", "ccemg", "iv", "quantile", "sieve")]
    table = defactor.compare(models, stats=list(TABLE_STATS))
    assert table.to_frame().loc["Variance"].tolist()[:2] == ["cluster by unit", "pesaran"]
    assert "are clustered in (1), (3)–(6); from the spread of the units' own" in repr(table)


@pytest.mark.parametrize("below", ["statistic", "p_value", "interval", "calibrated"])
def test_what_stands_below(results, below):
    table = defactor.compare(results, terms=["x2"], below=below, stars=False, stats=[])
    row, wide = results["Factors"].tidy().iloc[0], results["Factors"].calibration().iloc[0]
    expected = {
        "statistic": f"({row['statistic']:.2f})",
        "p_value": "[<0.001]",
        "interval": f"[{row['conf_low']:.3f}, {row['conf_high']:.3f}]",
        "calibrated": f"[{wide['conf_low']:.3f}, {wide['conf_high']:.3f}]",
    }
    assert column(table, 3).tolist() == [f"{row['estimate']:.3f}", expected[below]]
    if below == "calibrated":
        assert column(table, 1).iloc[1] == f"({results['OLS'].tidy()['std_error'][1]:.3f})"
        assert "standard errors where there is no calibration" in repr(table)


def test_stars_follow_the_p_values():
    frame = FRAME.assign(**{f"n{j}": np.random.default_rng(j).normal(size=384) for j in range(60)})
    result = fit(frame, "y ~ " + " + ".join(f"n{j}" for j in range(60)), estimator="fe", tests=[])
    stars = column(defactor.compare([result], stats=[]), 1).iloc[::2].str.count(r"\*")
    expected = 3 - np.digitize(result.tidy()["p_value"], [0.01, 0.05, 0.1])
    assert stars.tolist() == expected.tolist()
    assert len(set(expected)) > 2


def test_the_footnote_holds_only_what_applies(results):
    def notes(models, **options):
        return repr(defactor.compare(models, **options)).splitlines()[-1]

    assert notes([results["OLS"]], stars=False, notes="Mine.") == (
        "Mine. Standard errors in parentheses. They are clustered by unit."
    )
    mixed = [*[results["OLS"]] * 3, fit(FRAME, estimator="mg", weights="w")]
    assert notes(mixed, stats=["cd"]) == (
        "Standard errors in parentheses. They are clustered by unit in (1)–(3); from the spread of "
        "the units' own slopes in (4). * p < 0.1, ** p < 0.05, *** p < 0.01. Weighted by w in (4). "
        "Below each test, its p-value in brackets, where one is valid."
    )


def test_a_short_run_slope_never_shares_a_row_with_a_long_run_effect():
    models = [
        fit(FRAME, "y ~ x1", estimator="csardl", averages="none", tests=[]),
        fit(FRAME, "y ~ lag(y) + x1", estimator="fe", tests=[], label="Dynamic"),
    ]
    frame = defactor.compare(models, terms=["x1"], stats=[]).to_frame()
    assert list(frame) == ["(1) csardl", "(2) Dynamic"]
    assert list(frame.index) == ["Long run", "x1", "", "Short run", "x1", ""]
    assert (frame.loc["x1"] != "").to_numpy().tolist() == [[True, False], [False, True]]


def test_labels_come_from_the_file_unless_they_are_given(tmp_path):
    labels = {"x1": "Price", "x2": "Income", "y": "Sales", "g": "Region"}
    FRAME.to_stata(tmp_path / "p.dta", write_index=False, variable_labels=labels)
    formula = "y ~ x1 + lag(x1, 2) + diff(x2) + x1:x2 + C(g) + I(x1^2)"
    result = fit(tmp_path / "p.dta", formula, estimator="fe", tests=[])
    with pytest.warns(DefactorWarning, match=r"'I\(x1\^3\)', which is no term"):
        table = defactor.compare(
            [result], labels={"x2": "Pay", "nobs": "N", "I(x1^3)": "Cube"}, stats=["nobs"]
        )
    assert [label for label in table.to_frame().index if label] == [
        *("Price", "Price (t−2)", "Δ Pay", "Price × Pay", "Region: 1", "Region: 2", "I(x1^2)", "N")
    ]
    assert repr(table).startswith("Outcome: Sales")
    levels = defactor.compare([result], terms=["C(g)"], labels={"C(g)[2]": "West"}, stats=[])
    assert list(levels.to_frame().index) == ["Region: 1", "", "West", ""]


def within(formula, data=FRAME, **options):
    return fit(data, formula, **{"estimator": "fe", "tests": [], **options})


def shown(models, **options):
    """The rows' labels, and the footnote."""
    table = defactor.compare(models, **{"stats": [], **options})
    return [label for label in table.to_frame().index if label], repr(table).splitlines()[-1]


def test_each_quantile_has_its_own_column():
    result = within("y ~ x1", estimator="quantile", quantiles=[0.25, 0.75])
    frame = defactor.compare({"Q": result}, stats=[], stars=False).to_frame()
    assert list(frame) == ["(1) Q, q = 0.25", "(2) Q, q = 0.75"]
    assert frame.loc["x1"].tolist() == [f"{each:.3f}" for each in result.tidy()["estimate"]]


def test_rows_say_what_was_fitted():
    models = [
        within("y ~ lead(x1)", effects="unit", cluster="year"),
        within("y ~ x1", effects="time"),
    ]
    frame = defactor.compare(models, stats=["effects", "vcov"], labels={"x1": "P"}).to_frame()
    assert frame.index[0] == "P (t+1)"
    assert frame.loc["Effects"].tolist() == ["Unit", "Time"]
    assert frame.loc["Variance"].tolist() == ["cluster by year", "cluster by unit"]


def test_only_a_pooled_row_of_a_mean_group_is_marked():
    table = defactor.compare([within("y ~ x1 + x2", estimator="ccemg", pooled=["x2"])], stats=[])
    assert column(table, 1).str.endswith(" p").tolist() == [False, False, False, True]
    assert "p marks a pooled row" in repr(table)


def test_the_footnote_names_the_column_of_which_a_calibration_warns(results):
    alarmed = within("y ~ x1 + x2", calibrate=True, draws=19)
    assert any("Report [" in warning for warning in alarmed.warnings)
    assert shown([results["OLS"], alarmed])[1].endswith("intervals of (2) in doubt.")


@pytest.mark.parametrize(
    ("p", "digits", "text"),
    [
        (0.004, 2, "[0.004]"),
        (0.001, 3, "[0.001]"),
        (0.0009, 3, "[<0.001]"),
        (0.0009, 4, "[0.0009]"),
    ],
)
def test_a_p_value_is_bounded_only_below_its_last_decimal(p, digits, text):
    assert Cell.p_value(p, digits).text == text


def test_latex_and_markdown_have_each_columns_outcome_and_numbers(tmp_path):
    models = {"a": within("y ~ x2"), "b": within("x1 ~ x2")}
    table = defactor.compare(models, stats=[])
    row = models["a"].tidy().iloc[0]
    assert row["estimate"] < 0 and row["p_value"] < 0.01
    assert rf"x2 & $-${-row['estimate']:.3f}\rlap{{$^{{***}}$}} & " in table.to_latex()
    assert r" & y & x1 \\" in table.to_latex()
    table.save(tmp_path / "t.md")
    assert re.search(r"Outcome +\| y +\| x1 ", (tmp_path / "t.md").read_text(encoding="utf-8"))


def test_a_term_has_one_row_however_each_model_spells_it():
    models = [
        within("y ~ x1:x2 + lag(x1, 1) + log(w+g) + C(g):x2 + x1"),
        within("y ~ x2:x1 + lag(x1) + log(g + w) + x2:C(G) + X1"),
    ]
    for terms, rows in ((None, 7), (["lag(x1)", "x2:x1", "g[1]:x2"], 3)):
        frame = defactor.compare(models, terms=terms, stats=[]).to_frame()
        assert len(frame) == 2 * rows
        assert frame.iloc[:, 0].tolist() == frame.iloc[:, 1].tolist()
    assert len(defactor.compare(models).plot().axes) == 4 + 2  # and a category for each


def test_columns_and_levels_that_differ_in_case_keep_their_own_rows_and_labels(tmp_path):
    data = FRAME.assign(X1=FRAME["x2"], kind=np.array(["0", "a", "A"], dtype=object)[FRAME["g"]])
    data["kind"] = data["kind"].replace("0", "(none)")
    data.to_stata(tmp_path / "p.dta", write_index=False, variable_labels={"x1": "Price"})
    models = [within(f"y ~ {x} + kind", tmp_path / "p.dta") for x in ("x1", "X1")]
    assert shown(models)[0] == ["Price", "C(kind)[A]", "C(kind)[a]", "X1"]
    labels = {"x1": "Cost", "C(kind)[a]": "Small"}
    assert shown(models[1:], labels=labels)[0] == ["X1", "C(kind)[A]", "Small"]


def test_one_file_never_labels_the_column_of_another(tmp_path):
    models = []
    for y, x1 in (("Sales", "Price"), ("Wage", "Schooling")):
        path = tmp_path / f"{y}.dta"
        FRAME.to_stata(path, write_index=False, variable_labels={"y": y, "x1": x1, "x2": y[0]})
        models.append(within("y ~ x1" + " + lag(x2)" * bool(models), path))
    models[0] = within("y ~ x1 + I(x2^2)", tmp_path / "Sales.dta", derived={"x2": "2 * b[x1]"})
    assert repr(defactor.compare(models, digits=3)).startswith("Outcome: Sales, Wage\n")
    assert shown(models)[0] == ["x1", "I(x2^2)", "W (t−1)", "x2"]


def test_the_label_of_a_column_is_not_that_of_a_test():
    result = within("y ~ log(cd)", FRAME.assign(cd=FRAME["w"] + FRAME["g"]), tests=["cd"])
    assert shown([result], labels={"cd": "Deposits"}, stats=["cd"])[0] == ["log(Deposits)", "CD"]
    other = within("y ~ x1", tests=["cd"])
    assert shown([other], labels={"cd": "Pesaran"}, stats=["cd"])[0] == ["x1", "Pesaran"]


def test_the_footnote_names_the_levels_from_which_the_rows_differ():
    models = [within(f"y ~ x1 + {term}") for term in ("C(g)", "C(g, ref=2)", "C(g):x2", "x2")]
    assert shown(models, labels={"g": "Region"})[1].endswith(
        "Omitted from Region: 0 in (1); 2 in (2)."
    )
    assert "Omitted" not in shown(models, terms=["x1"])[1]
    two = within("y ~ C(g) + C(g, ref=1):x2")
    assert shown([two])[1].endswith("Omitted from C(g): 0. Omitted from C(g) in C(g):x2: 1.")


def test_the_footnote_speaks_only_of_columns_that_show_an_estimate():
    models = [within("y ~ 1", level=0.9), within("y ~ x1", estimator="sieve")]
    assert shown(models, below="interval", stars=False)[1] == (
        "Confidence intervals (95%) in brackets. The standard errors are clustered by unit. "
        "The slopes of (2) are average derivatives."
    )


def test_a_distributed_lag_is_not_drawn_as_a_long_run_effect():
    models = [within("y ~ x1", estimator="csdl", lags=0), within("y ~ x1 + lag(x1)")]
    titles = [text.get_text() for text in defactor.compare(models).plot().texts]
    assert {"x1", "x1, short run"} <= set(titles)


def test_excel_takes_no_text_or_name_for_its_own(results, tmp_path):
    defactor.compare([results["OLS"]], title="<r>a & b</r>").save(tmp_path / "History.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "History.xlsx").active
    assert (sheet.title, sheet["A1"].value) == ("History_", "<r>a & b</r>")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_long_table_stays_on_its_page(tmp_path):
    data = FRAME.assign(g=(FRAME["id"] * 7 + FRAME["year"] ** 2) % 45)
    defactor.compare([within("y ~ C(g)", data)]).save(tmp_path / "t.tex")
    assert "Float too large" not in compiled(tmp_path, "booktabs,graphicx")


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"terms": ["x3"]}, "'x3', which is no row"),
        ({"stats": ["N"]}, "`nobs`"),
        ({"stats": ["overid"]}, "none of the table's models runs"),
        ({"below": "calibrated"}, "`calibrate: true`"),
        ({"below": "se"}, "std_error"),
        ({"digit": 2}, "digits"),
    ],
)
def test_refusals(results, options, says):
    with pytest.raises(DefactorError, match=says):
        defactor.compare([results["OLS"]], **options)


@pytest.fixture(scope="module")
def saved(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    options = {"title": ODD, "notes": f"{ODD}\x0b", "labels": {"x1": ODD, "y": ODD}}
    table = defactor.compare({ODD: results["OLS"], "b": results["Factors"]}, **options)
    for extension in ("tex", "html", "md", "docx", "xlsx"):
        table.save(folder / f"t.{extension}")
    with pytest.raises(DefactorError, match=r"\.docx"):
        table.save(folder / "t.doc")
    return folder, table.to_frame()


def test_excel_has_numbers_as_numbers_and_text_as_text(saved, results):
    rows = list(openpyxl.load_workbook(saved[0] / "t.xlsx").active.iter_rows())
    assert {cell.data_type for row in rows for cell in row} == {"s", "n"}
    assert not any(cell.hyperlink for row in rows for cell in row)
    assert pd.read_excel(saved[0] / "t.xlsx", header=None, engine="calamine").iloc[4, 0] == ODD
    slope = results["OLS"].tidy().iloc[0]
    assert rows[4][1].value == pytest.approx(slope["estimate"], rel=1e-14)
    assert rows[5][1].value == pytest.approx(slope["std_error"], rel=1e-14)
    assert rows[4][1].number_format == '0.000"***";-0.000"***"'
    assert [cell.value for cell in rows[-4]] == ["Observations", 384, 384]


def test_an_interval_in_excel_is_two_numbers(results, tmp_path):
    defactor.compare([results["OLS"]], below="interval", terms=["x2"]).save(tmp_path / "t.XLSX")
    found = pd.read_excel(tmp_path / "t.XLSX", header=None, engine="calamine").iloc[3:6, 1]
    expected = results["OLS"].tidy().loc[1, ["estimate", "conf_low", "conf_high"]]
    np.testing.assert_allclose(found.astype(float), expected.astype(float))


def test_word_has_the_same_cells(saved):
    document = docx.Document(saved[0] / "t.docx")
    cells = [[cell.text.replace("−", "-") for cell in row.cells] for row in document.tables[0].rows]
    assert cells[:3] == [["", ODD, ODD], ["", ODD, "b"], ["", "(1)", "(2)"]]
    assert cells[3:] == saved[1].reset_index().to_numpy().tolist()
    assert document.paragraphs[0].text == ODD


def test_no_office_file_holds_the_time(saved):
    for extension in ("docx", "xlsx"):
        with zipfile.ZipFile(saved[0] / f"t.{extension}") as archive:
            assert {part.date_time[0] for part in archive.infolist()} == {1980}
            assert set(re.findall(rb"(\d{4})-\d\d-\d\dT", archive.read("docProps/core.xml"))) == {
                b"2000"
            }


def test_html_has_the_same_cells(saved):
    texts, parser = [], HTMLParser()
    parser.handle_data = texts.append
    parser.feed((saved[0] / "t.html").read_text(encoding="utf-8"))
    assert texts.count(ODD) == 5
    assert "".join(texts).replace("−", "-").count("".join(saved[1].loc["x2"])) == 1


def test_markdown_has_the_same_cells(saved):
    lines = (saved[0] / "t.md").read_text(encoding="utf-8").splitlines()
    rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in lines if line.startswith("|")]
    cells = [[re.sub(r"\\(.)", r"\1", cell.strip()) for cell in row] for row in rows[2:]]
    assert cells == saved[1].reset_index().to_numpy().tolist()
    assert escape("a_b _c_ *d* <i> x < 1 [e](f) `g`") == r"a_b \_c\_ \*d\* \<i> x < 1 [e]\(f) \`g\`"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_latex_compiles(saved, tmp_path, packages):
    shutil.copy(saved[0] / "t.tex", tmp_path)
    compiled(tmp_path, packages)


def compiled(folder, packages):
    source = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}\input{{t}}"
    (folder / "paper.tex").write_text(source + r"\listoftables\end{document}")
    words = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.parametrize(
    ("number", "digits", "text"),
    [(12.34567, 3, "12.346"), (-0.00004, 3, "-4.00e-05"), (0.0, 2, "0.00"), (1234.5678, 0, "1235")],
)
def test_decimals_never_hide_a_number(number, digits, text):
    assert fixed(number, digits) == text
