import hashlib
import io
import json
import shutil
from dataclasses import replace

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from panels import TEST_DATA, fit
from studies import CONFIG, REPORT, Folder, stages

import defactor
from defactor import DefactorError
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.records import Record, read_record, write_record


def forge(study, name):
    """Makes a record agree with an edited file, as someone who cheats with care would."""
    path = study.results / (name.replace(".nc", ".json") if name.endswith(".nc") else "report.json")
    record = read_record(path)
    digest = hashlib.sha256((study.results / name).read_bytes()).hexdigest()
    write_record(path, replace(record, files=record.files | {name: digest}))


def test_the_pipeline_and_fit_give_the_same_numbers(finished):
    tables = {
        name: pd.read_csv(finished.results / f"{name}.csv") for name in ("estimates", "tests")
    }
    for name, options in CONFIG["models"].items():
        direct = fit(finished.path / "p.csv", **{k: v for k, v in options.items() if k != "panel"})
        stored = defactor.load(finished.results / "models" / name)
        xr.testing.assert_identical(direct.dataset, stored.dataset)
        assert direct.summary() == stored.summary()
        for table, expected in (("estimates", direct.tidy()), ("tests", direct.tests())):
            rows = tables[table][tables[table]["model"] == name]
            assert list(rows) == ["model", *expected]
            assert rows["statistic"].tolist() == expected["statistic"].tolist()


def test_a_cached_run_shows_the_table_and_the_warnings(finished):
    output = finished.command("run").output
    assert "Consider `vcov: cr3`" in output
    assert f"{defactor.load(finished.results / 'models/b').tidy()['estimate'][0]:.4f}" in output


def test_artifacts_describe_themselves(finished):
    for path in finished.results.rglob("*.nc"):
        dataset = xr.load_dataset(path)
        xr.testing.assert_identical(dataset, artifacts.load(path).to_dataset())
        assert dataset.attrs["format_version"] == 1
        assert set(dataset.dims) <= set(dataset.coords)
        assert all(variable.attrs["description"] for variable in dataset.variables.values())


def test_status(study):
    assert "would redo nothing" in study.command("status").output
    outcome = study.set("a", bias="none").command("status")
    assert (outcome.status, outcome.rewritten) == (0, set())
    assert "models/a/corrected.nc: bias: analytic -> none" in outcome.output
    assert "models/a/tests.nc: follows corrected.nc" in outcome.output
    assert "models/b" not in outcome.output
    with (study.path / "p.csv").open("a") as data:
        data.write("\n")
    assert "panels/p.nc: data changed: p.csv" in study.command("status").output


def test_audit_passes_on_a_mailed_folder_and_changes_nothing(study):
    shutil.rmtree(study.path / ".snakemake")
    before = sorted(study.path.rglob("*")), study.contents()
    outcome = study.command("audit", "--recompute")
    assert (outcome.status, outcome.rewritten) == (0, set()), outcome.output
    assert (sorted(study.path.rglob("*")), study.contents()) == before


@pytest.mark.parametrize(
    ("harm", "named"),
    [
        (lambda s: s.set("a", vcov="cr3"), "models/a/corrected.nc: vcov: cluster -> cr3"),
        (lambda s: (s.path / "p.csv").write_text("x"), "panels/p.nc: data changed"),
        (lambda s: (s.path / "p.csv").unlink(), "panels/p.nc: data missing"),
        (lambda s: (s.results / "models/b/factors.nc").unlink(), "models/b/factors.nc: is missing"),
        (
            lambda s: (s.results / "models/b/tests.nc").write_text("x"),
            "models/b/tests.nc: was altered",
        ),
        (lambda s: (s.results / "estimates.csv").write_text("x"), "estimates.csv was altered"),
        (
            lambda s: (s.config["models"].pop("b"), s.save()),
            "models/b/tests.nc: is not in the config",
        ),
    ],
)
def test_audit_names_what_is_at_fault(study, harm, named):
    harm(study)
    outcome = study.command("audit", "--recompute")
    assert (outcome.status, outcome.rewritten) == (1, set())
    assert named in outcome.output


def test_audit_catches_a_table_edited_along_with_its_checksum(study):
    table = study.results / "estimates.csv"
    table.write_text(table.read_text().replace(",0.", ",1.", 1))
    forge(study, "estimates.csv")
    assert "estimates.csv: does not match the artifacts" in study.command("audit").output


@pytest.mark.parametrize(("factor", "status"), [(1.0001, 1), (1 + 1e-12, 0)])
def test_recompute_tells_an_edited_number_from_another_machines_rounding(study, factor, status):
    with netCDF4.Dataset(study.results / "models/a/corrected.nc", "a") as file:
        file["estimate"][0] *= factor
    forge(study, "models/a/corrected.nc")
    assert study.run() == stages("a", "tests") | REPORT
    assert study.command("audit").status == 0
    outcome = study.command("audit", "--recompute")
    assert outcome.status == status
    assert ("corrected.nc: recomputing gives other values of estimate" in outcome.output) == status


def test_a_record_cannot_direct_a_deletion_outside_results(study):
    record = read_record(study.results / "report.json")
    write_record(study.results / "report.json", Record(record.recipe, {"../p.csv": "0"}))
    assert study.run() == REPORT
    assert (study.path / "p.csv").exists()


def test_show(finished):
    path = "results/models/a/corrected.nc"
    output = finished.command("show", path).output
    for part in (
        "std_error",
        "bias: analytic",
        "Consider `vcov",
        "numpy",
        "panels/p.nc",
        "data p.csv",
    ):
        assert part in output
    exported = pd.read_csv(io.StringIO(finished.command("show", path, "--csv", "vcov").output))
    assert list(exported) == ["term", "term_2", "vcov"]
    assert_allclose(exported["vcov"], xr.load_dataset(finished.path / path)["vcov"].values.ravel())
    assert "Did you mean 'vcov'" in finished.command("show", path, "--csv", "vcv").output
    assert "not a netCDF file" in finished.command("show", "p.csv").output


def test_diff(study, finished):
    study.set("a", bias="none").run()
    output = study.command("diff", finished.results, "results").output
    assert "a: first differs at the correct stage" in output
    assert "cause: bias: analytic -> none" in output
    assert "b: the same at every stage" in output
    old = defactor.load(finished.results / "models/a").tidy().iloc[0]
    assert f"{(old['uncorrected'] - old['estimate']) / old['std_error']:+.3f}" in output
    pd.read_csv(study.path / "p.csv").eval("y = 2 * y").to_csv(study.path / "p.csv", index=False)
    study.run()
    output = study.command("diff", finished.path, ".").output
    assert "b: first differs at the ingest stage" in output
    assert "data changed: p.csv" in output


def test_a_run_stored_in_format_1_opens_whole():
    folder = TEST_DATA / "format1" / "results"
    printed = pd.read_csv(folder / "estimates.csv")
    for name, rows in printed.groupby("model"):
        result = defactor.load(folder / "models" / name)
        pd.testing.assert_frame_equal(
            result.tidy(), rows.drop(columns="model").reset_index(drop=True)
        )
        assert len(result.tests()) == (pd.read_csv(folder / "tests.csv")["model"] == name).sum()
        assert result.options["formula"] in result.summary()
        for stage in ("factors", "estimate", "corrected", "tests"):
            stored = xr.load_dataset(folder / "models" / name / f"{stage}.nc")
            assert set(stored.data_vars) <= set(result.dataset.data_vars)
    assert printed["model"].nunique() > 1


def test_a_newer_format_is_refused_and_left_alone(study):
    with netCDF4.Dataset(study.results / "models/a/estimate.nc", "a") as file:
        file.format_version = np.int64(2)
    with pytest.raises(DefactorError, match=r"format version 2.*upgrade defactor"):
        defactor.load(study.results / "models/a")
    record = study.results / "models/a/estimate.json"
    record.write_text(json.dumps({"defactor_format": 2}))
    outcome = study.command("run")
    assert (outcome.status, outcome.rewritten) == (1, set())
    assert "upgrade defactor" in outcome.output


def test_load_refuses_an_altered_or_absent_model(study):
    with netCDF4.Dataset(study.results / "models/a/corrected.nc", "a") as file:
        file["estimate"][0] = 5
    with pytest.raises(DefactorError, match=r"corrected\.nc changed"):
        defactor.load(study.results / "models/a")
    with pytest.raises(DefactorError, match="Did you mean 'b'"):
        defactor.load(study.results / "models/bb")


def test_arguments_after_the_dashes_reach_snakemake(study):
    outcome = study.set("a", bias="none").command("run", "--", "--dry-run")
    assert (outcome.status, outcome.rewritten) == (0, set())
    assert "rule correct" in outcome.output


def test_results_are_made_beside_the_config(study, tmp_path):
    study.set("a", bias="none")
    (study.path / "config.yaml").rename(study.path / "my study: 2.yml")
    assert Folder(tmp_path).command("run", "study/my study: 2.yml").status == 0
    assert defactor.load(study.results / "models/a").options["bias"] == "none"
    assert [path.name for path in tmp_path.iterdir()] == ["study"]
