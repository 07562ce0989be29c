"""Everything that a study writes agrees with an interval that a bound on the bias widens."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from panels import faint, fit
from scipy import stats
from studies import Folder

import defactor
from defactor.pipeline.study import Study
from defactor.report.figures import gallery
from defactor.report.grid_files import grid_files

FRAME = faint(14, 10)
STATIC = {"formula": "y ~ x1 + x2", "factors": 1, "tests": []}
CONFIG = {
    "panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}},
    "models": {
        "a": STATIC | {"estimator": "awz", "derived": {"total": "b[x1] + b[x2]"}},
        "b": STATIC,
        "g": STATIC | {"vary": {"estimator": ["bai", "awz"]}},
        "h": {
            "formula": "y ~ lag(y) + x1",
            "estimator": "fe",
            "tests": [],
            "vary": {"bias": ["none", "bootstrap"]},
        },
    },
    "tables": {"t": {"models": ["b", "a"]}},
    "seed": 7,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = Folder(tmp_path_factory.mktemp("widened"), CONFIG).create(FRAME)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gallery, "render", lambda plot, kind: b"<svg/>")  # figures are dear
        study.run("--cores", 1)
    return study.results


@pytest.fixture(scope="module")
def model(results):
    return defactor.load(results / "models" / "a")


def text(path):
    if path.suffix in (".docx", ".xlsx"):
        with zipfile.ZipFile(path) as archive:
            parts = (name for name in archive.namelist() if name.endswith(".xml"))
            return "".join(archive.read(name).decode() for name in parts)
    return " ".join(path.read_text(encoding="utf-8").split())


def test_the_bound_changes_the_verdict_here(model):
    row = model.tidy().iloc[0]
    assert row["estimate"] > 2.2 * row["std_error"] and row["conf_low"] < 0 < row["p_value"] - 0.1


def test_stacked_files_have_the_bound_only_for_these_models(results):
    for name in ("estimates.csv", "grids/g.csv", "derived.csv"):
        table = pd.read_csv(results / name)
        assert table.columns[-1] == "max_bias"
        assert table["max_bias"].notna().equals(table["model"].str.contains("^a$|awz"))
    assert "max_bias" not in pd.read_csv(results / "grids/h.csv")


@pytest.mark.parametrize("extension", ["tex", "md", "html", "docx", "xlsx"])
def test_each_format_shows_the_interval(results, model, extension):
    written = text(results / "tables" / f"t.{extension}")
    assert "Intervals allow for 1 weak factor in (2)" in written
    for row in pd.concat([model.tidy(), model.derived()]).itertuples():
        whole = extension == "xlsx"  # a workbook keeps every digit
        assert (str(row.conf_high)[:10] if whole else f"{row.conf_high:.3f}") in written
    assert f"({model.tidy()['std_error'][0]:.3f})" not in written


def test_the_overview_the_terminal_and_the_opening(results, model):
    row = model.tidy().iloc[0]
    overview, terminal = text(results / "table.tex"), text(results / "summary.txt")
    assert (
        f"{row['conf_high']:.3f}{{]}}" in overview and f"x1 & {row['estimate']:.3f} &" in overview
    )
    assert f"{row['p_value']:.3f} [{row['conf_low']:.4f}, {row['conf_high']:.4f}]" in terminal
    for written in (overview, terminal):
        assert "Intervals allow for 1 weak factor in a, and so do the p-values." in written
    assert "In 1 of them it allows for 1 weak factor." in text(results / "report.html")


def test_a_table_of_such_models_alone_speaks_of_no_parentheses(model):
    two = fit(FRAME, **STATIC, estimator="awz", weak_factors=2)
    written = defactor.compare({"a": model, "two": two}, digits=3).to_latex()
    assert "parentheses" not in written and "1 weak factor in (1); 2 weak factors in (2)" in written


def test_the_figure_draws_it(model):
    drawn = [
        np.ravel(each)
        for axes in model.plot().axes
        for each in [
            *(line.get_xydata() for line in axes.lines),
            *(segment for lines in axes.collections for segment in lines.get_segments()),
        ]
    ]
    for end in model.tidy()[["conf_low", "conf_high"]].to_numpy().ravel():
        assert np.isclose(np.concatenate(drawn), end).any()


def test_the_specification_curve_draws_it_and_does_not_mark_it_as_excluding_zero(
    results, model, monkeypatch
):
    curves = []
    monkeypatch.setattr(gallery, "render", lambda plot, kind: curves.append(plot) or b"")
    grid_files(Study(results.parent / "config.yaml"), "g")
    lines, row = curves[0].axes[0].lines, model.tidy().iloc[0]
    margin = row["max_bias"] + stats.t.ppf(0.975, 13) * row["std_error"]
    # The intervals and the points of the members that exclude 0 come first, then the others.
    ends, points = (line.get_ydata() for line in lines[2:4])
    assert lines[3].get_label() == "does not"
    at = np.flatnonzero(np.isclose(points, row["estimate"]))
    np.testing.assert_allclose(
        ends.reshape(-1, 3)[at, :2], [[row["estimate"] - margin, row["estimate"] + margin]]
    )


def test_a_grid_varies_the_bootstrap_under_the_studys_seed(results):
    stored = pd.read_csv(results / "grids/h.csv").query("bias == 'bootstrap'")
    direct = fit(FRAME, "y ~ lag(y) + x1", estimator="fe", bias="bootstrap", seed=7)
    np.testing.assert_allclose(stored["estimate"], direct.tidy()["estimate"], 1e-10)


def test_a_calibration_without_an_alarm_names_its_blind_spot():
    options = {"factors": 2, "calibrate": True, "draws": 99, "tests": []}
    result = fit(faint(30, 12), **options)
    assert not result.calibration()["alarm"].any()
    assert " ".join(result.summary().split()).count("`estimator: awz` allows for one") == 1
