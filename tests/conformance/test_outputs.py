"""Models of unusual shape are shown like any other, and are the same by every route."""

import html
from xml.etree import ElementTree

import pandas as pd
import pytest
import xarray as xr
from conformance.declared import assert_sound, model, stages_of, suited_tests, traits
from panels import ESTIMATORS, autoregressive, fit
from studies import Folder

import defactor
from defactor import netcdf
from defactor.plotting.rendering import render
from defactor.report.figures import gallery

FRAME = autoregressive(14, 16)
FRAME["gapped"] = FRAME["y"].drop([0, 1, 40, 100])


def shaped(estimator, *shapes):
    outcome = "gapped" if "gaps" in shapes else "y"
    options = {"tests": suited_tests(estimator, "gaps" in shapes, 14)}
    terms = "x1" if "one regressor" in shapes else "x1 + x2"
    if "autoregression" in shapes and traits(estimator).long_run:
        terms, options["lags"] = "x1", 2  # there the formula holds no lags
    elif "autoregression" in shapes and not traits(estimator).static_only:
        terms = f"lag({outcome})"
        options["tests"] = [
            name for name in suited_tests(estimator, True, 14, True) if name != "delta"
        ]
        if traits(estimator).instruments:
            options["instruments"] = [{"variables": ["x1"]}]
    if "gaps" in shapes and not traits(estimator).unbalanced:
        options["balance"] = True
    if "no factors" in shapes and any("factors" in each.options for each in stages_of(estimator)):
        options["factors"] = 0
        if any("weak_factors" in each.options for each in stages_of(estimator)):
            options["weak_factors"] = 0
    return {"formula": f"{outcome} ~ {terms}", **model(estimator, "gaps" in shapes, **options)}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("shape", ["one regressor", "autoregression", "gaps", "no factors"])
def test_the_summary_and_the_notebook_view(estimator, shape):
    result = fit(FRAME, **shaped(estimator, shape))
    assert_sound(result)
    assert shape != "no factors" or result.dataset["n_factors"] == 0
    summary, page = result.summary(), result._repr_html_()
    for term in result.tidy()["term"]:
        assert f"\n{term} " in summary and f">{html.escape(term)}<" in page


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_artifact_kept_in_memory_is_what_its_file_gives(estimator, tmp_path):
    def described(dataset):
        def typed(attrs):
            return [(name, type(value), str(value)) for name, value in attrs.items()]

        arrays = {name: variable.values for name, variable in dataset.variables.items()}
        return [
            typed(dataset.attrs),
            list(dataset.data_vars),
            [(name, v.dims, typed(v.attrs)) for name, v in dataset.variables.items()],
            [(a.dtype, a.shape, a.flags.c_contiguous, a.tobytes()) for a in arrays.values()],
        ]

    for artifact in fit(FRAME, **shaped(estimator, "gaps"))._fitted.artifacts.values():
        netcdf.write(artifact, tmp_path / "a.nc")
        read = netcdf.read(tmp_path / "a.nc", lambda *_: True)
        assert described(netcdf.as_read(artifact)) == described(read)


# Figures are dear, so the shapes go through the pipeline two at a time.
@pytest.mark.slow
@pytest.mark.parametrize(
    "shapes",
    [
        ("one regressor", "no factors"),
        ("autoregression", "gaps"),
    ],
    ids=", ".join,
)
def test_the_pipeline_draws_and_reports_what_fit_finds(shapes, tmp_path, monkeypatch):
    # The PDF of a figure is its SVG drawn again.
    monkeypatch.setattr(
        gallery, "render", lambda plot, kind: render(plot, kind) if kind == "svg" else b"-"
    )
    models = {name: shaped(name, *shapes) for name in ESTIMATORS}
    panels = {"p": {"path": "p.csv", "unit": "id", "time": "year"}}
    study = Folder(tmp_path, {"panels": panels, "models": models}).create(FRAME)
    study.run("--cores", 1)
    page = (study.results / "report.html").read_text(encoding="utf-8")
    exported = pd.read_csv(study.results / "estimates.csv")
    for name, options in models.items():
        direct, stored = (
            fit(tmp_path / "p.csv", **options),
            defactor.load(study.results / "models" / name),
        )
        xr.testing.assert_allclose(stored.dataset, direct.dataset, rtol=1e-12, atol=0)
        assert stored.tidy().equals(direct.tidy()) and stored.tests().equals(direct.tests())
        assert (stored.summary(), stored.options) == (direct.summary(), direct.options)
        rows = exported.query("model == @name").drop(columns="model").reset_index(drop=True)
        if "max_bias" not in direct.tidy():
            assert rows.pop("max_bias").isna().all()
        pd.testing.assert_frame_equal(rows, direct.tidy(), rtol=1e-12, atol=0)
        assert html.escape(direct._fitted.title) in page
    figures = list(study.results.rglob("*.svg"))
    assert page.count("data:image/svg+xml") == len(figures) > len(models) / 2
    assert all(ElementTree.parse(path).findall(".//{*}text") for path in figures)


@pytest.mark.parametrize("estimator", ["ccemg", "ccep"])
def test_the_options_in_force_can_be_given_again(estimator):
    result = fit(FRAME, "y ~ lag(y) + x1", estimator=estimator, tests=[])
    pd.testing.assert_frame_equal(fit(FRAME, **result.options).tidy(), result.tidy())
    assert len(result.unit_table()) == 14 * 3
