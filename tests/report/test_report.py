import base64
import csv
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from panels import fit, fit_real, invented
from studies import Folder

import defactor
from defactor import DefactorError
from defactor.formatting import figure
from defactor.plotting.rendering import render
from defactor.report.tables.overview_latex import escape
from defactor.report.text.advice import advice

ODD = ["<b>50%_&", "$x$", "=2+3"]
FORMULA = "`<b>50%_&` ~ `$x$` + `=2+3`"
MODELS = {
    ODD[0]: {"estimator": "bai", "max_factors": 3},
    ODD[1]: {"estimator": "quantile", "quantiles": [0.25, 0.75]},
    ODD[2]: {"estimator": "mg", "formula": "`<b>50%_&` ~ `$x$` + lag(`=2+3`)"},
    "{sieve} [β中ð]": {"estimator": "sieve", "draws": 19, "sensitivity": False},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    frame = invented(20, 16).rename(columns=dict(zip(["y", "x1", "x2"], ODD, strict=True)))
    frame["id"] = frame["id"].astype(object).replace(dict(enumerate(ODD, start=1)))
    config = {
        "panels": {"<i>": {"path": "p.csv", "unit": "id", "time": "year"}},
        "models": {name: {"formula": FORMULA, **options} for name, options in MODELS.items()},
    }
    folder = Folder(tmp_path_factory.mktemp("report"), config).create(frame)
    folder.run()
    return folder


def words_in(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter() if node.tag.endswith("text")]


def test_the_users_text_stays_text_in_the_page_and_the_figures(study):
    page = (study.results / "report.html").read_text()
    assert "<b>50" not in page and "<i>" not in page
    assert all(f">{html.escape(name)}<" in page for name in MODELS)
    images = [base64.b64decode(code) for code in re.findall(r"base64,([^\"]+)", page)]
    assert (
        len(images)
        == len(list(study.results.rglob("*.svg")))
        == len(list(study.results.rglob("*.pdf")))
    )
    assert {"<b>50%_&", "$x$, q = 0.25", "=2+3", "$x$"} <= set(words_in(images[0]))
    assert {"$x$", "2005"} <= set(
        words_in((study.results / "figures/=2+3/coverage.svg").read_bytes())
    )


def test_each_model_gets_the_figures_that_apply(study):
    drawn = {
        f.name: {p.stem for p in f.glob("*.pdf")} for f in (study.results / "figures").iterdir()
    }
    assert drawn["%3Cb%3E50%_&"] == {"scree", "slopes_by_count", "factors", "correction"}
    assert {"quantiles", "scree"} <= drawn[ODD[1]]
    assert drawn[ODD[2]] == {"unit_slopes", "coverage"}
    assert drawn["%7Bsieve%7D [β中ð]"] == {"curves"}


def test_the_page_has_the_numbers_options_references_and_checksums(study):
    page = (study.results / "report.html").read_text()
    record = json.loads((study.results / "report.json").read_text())
    assert all(value in page for name, value in record["recipe"]["inputs"].items() if ".nc" in name)
    for error in pd.read_csv(study.results / "estimates.csv")["std_error"]:
        assert f"({figure(error, 3)})" in page
    assert "<dt>bias_lags</dt><dd>2</dd>" in page
    assert "Econometrica 77(4)" in page


def test_no_csv_cell_would_run_and_negative_numbers_stay_numbers(study):
    exported = study.command("show", f"results/models/{ODD[2]}/estimate.nc", "--csv", "unit_slopes")
    texts = [(study.results / name).read_text() for name in ("estimates.csv", "tests.csv")]
    for text in (*texts, exported.output):
        cells = [cell for line in csv.reader(text.splitlines()) for cell in line]
        assert "'=2+3" in cells
        assert all(np.isfinite(float(cell)) for cell in cells if cell.startswith(tuple("=+-@")))
    assert pd.read_csv(study.results / "estimates.csv")["estimate"].min() < -1


def test_latex_escapes():
    assert escape("<b>50%_&") == r"\textless{}b\textgreater{}50\%\_\&"
    assert escape(r"$x$ \input{a}--") == r"\$x\$ \textbackslash{}input\{a\}-{}-"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_table_compiles(study, tmp_path):
    shutil.copy(study.results / "table.tex", tmp_path)
    every_character = escape(" ".join(map(chr, range(0x20, 0x400))))
    body = rf"\begin{{document}}\input{{table}} {every_character}\end{{document}}"
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\usepackage{booktabs}" + body)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]


BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")
def test_a_browser_makes_no_outside_request_and_logs_no_error(study, tmp_path):
    # The page is loaded at phone width with a probe that reports what the browser saw.
    probe = """<script>
    const faults = [];
    addEventListener("error", e => faults.push(e.target.src || e.message), true);
    addEventListener("load", () => console.log("PROBE" + JSON.stringify({
        faults, requests: performance.getEntriesByType("resource").map(entry => entry.name),
        blank: [...document.images].filter(image => !image.naturalWidth).length,
        overflow: document.documentElement.scrollWidth > innerWidth,
    })));</script>"""
    page = (study.results / "report.html").read_text().replace("<head>", f"<head>{probe}")
    (tmp_path / "page.html").write_text(page)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = [BROWSER, "--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=390,800"]
    command += ["--enable-logging=stderr", "--dump-dom", (tmp_path / "page.html").as_uri()]
    log = subprocess.run(command, capture_output=True, text=True, timeout=200).stderr
    (line,) = [line for line in log.splitlines() if ":CONSOLE" in line]
    seen = json.loads(re.search(r"PROBE(\{.*\})", line)[1])
    assert seen == {"faults": [], "requests": [], "blank": 0, "overflow": False}


def test_the_same_table_from_python(study):
    results = {
        name: defactor.load(path)
        for name, path in zip(ODD, (study.results / "models" / n for n in ODD), strict=True)
    }
    table = defactor.compare(results)
    frame = table.to_frame()
    assert list(frame) == [ODD[0], "$x$ (q = 0.25)", "$x$ (q = 0.75)", ODD[2]]
    assert frame.loc["Observations"].tolist() == ["320", "320", "320", "300"]
    assert frame.loc["$x$", ODD[0]] == f"{results[ODD[0]].tidy()['estimate'][0]:.3f}***"
    assert r"\toprule" in table.to_latex()
    assert "&lt;b&gt;50%_&amp;" in table._repr_html_()
    assert list(defactor.compare([fit(invented())] * 2).to_frame()) == ["(1) bai", "(2) bai"]


def test_a_result_in_a_notebook():
    result = fit(invented())
    assert "<table>" in result._repr_html_()
    assert "eigenvalue" in words_in(result.plot("scree")._repr_svg_())
    with pytest.raises(DefactorError, match=r"does not apply .* It has: coefficients, scree"):
        result.plot("curves")


def test_figures_stay_small_with_5000_units():
    frame = invented(5000, 12).sample(frac=0.9, random_state=0)
    result = fit(frame, estimator="mg", tests=[])
    for kind in ("coverage", "unit_slopes"):
        assert len(render(result.plot(kind), "svg")) < 60_000


def test_advice_follows_the_tests_and_claims_no_more():
    frame = invented(120, 20)
    frame["y"] += frame["x1"] * frame.groupby("id")["x1"].transform("mean")
    said = " ".join(advice(fit(frame, estimator="fe")._fitted))
    assert "may not be the mean slope. Compare a mean-group estimator" in said
    assert "the cd test" not in said.lower()  # after time effects it gives no verdict
    pooled = advice(fit_real("cigar", estimator="sieve", draws=39, sensitivity=False)._fitted)
    assert all("does not reject" in line and "not evidence for pooling" in line for line in pooled)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.47825, "0.478"),
        (-0.0035, "-0.0035"),
        (893.488, "893.5"),
        (2.5e-7, "2.50e-07"),
        (0, "0.000"),
    ],
)
def test_small_and_large_numbers_keep_their_digits(value, text):
    assert figure(value, 3) == text
