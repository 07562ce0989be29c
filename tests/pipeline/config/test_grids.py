"""`vary`: members, refusals, shared stages and jobs."""

import html
import json
import shutil
import signal

import pandas as pd
import pytest
from studies import (
    CONFIG,
    MODULE,
    QUICK,
    SNAKEFILE,
    Folder,
    as_release,
    flip_a_byte,
    jobs_in,
    stages,
    succeeded,
)

import defactor
from defactor import DefactorError
from defactor.pipeline import jobs
from defactor.pipeline.cache.records import Record, read_record, write_record
from defactor.pipeline.files import folder_of
from defactor.pipeline.study import Study

BASE = {"formula": "y ~ x1 + x2", "tests": ["wald"]}
VARY = {"factors": [1, 50], "vcov": {"own": None, "plain": "iid", "typo": "idd"}}
FITTED = ["g,factors=1,vcov=own", "g,factors=1,vcov=plain"]
TOO_MANY = ["g,factors=50,vcov=own", "g,factors=50,vcov=plain"]


def with_grid(path, vary=VARY, base=BASE, **top):
    return Folder(path, CONFIG | top | {"models": {"g": base | {"vary": vary}}})


@pytest.fixture(scope="module")
def ran(tmp_path_factory, quicken):
    folder = with_grid(tmp_path_factory.mktemp("grid"), members_per_job=1).create()
    with pytest.MonkeyPatch.context() as patch:
        quicken(patch)
        return folder, succeeded(folder.command("run"))


@pytest.fixture
def grid(ran, tmp_path):
    return Folder(shutil.copytree(ran[0].path, tmp_path / "study"), ran[0].config)


def test_the_table_has_each_members_own_fit_beside_its_choices(ran):
    folder = ran[0]
    table = pd.read_csv(folder.results / "grids/g.csv")
    assert table[["model", "factors", "vcov"]].drop_duplicates().values.tolist() == [
        [FITTED[0], 1, "own"],
        [FITTED[1], 1, "plain"],
    ]
    for name, vcov in zip(FITTED, (None, "iid"), strict=True):
        data = folder.path / "p.csv"
        direct = defactor.fit(data, unit="id", time="year", factors=1, vcov=vcov, **BASE).tidy()
        rows = table[table["model"] == name].iloc[:, 3:].reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, direct, check_dtype=False)
        pd.testing.assert_frame_equal(
            defactor.load(folder.results / "models" / name).tidy(), direct
        )
    assert folder.models_in_table() == FITTED
    assert not (folder.results / "figures").exists()


def test_a_shared_stage_is_computed_once_even_across_jobs(ran):
    assert ran[1].computed == {
        "panels/p.nc",
        *stages(FITTED[0]),
        *stages(FITTED[1], "corrected"),
        f"models/{TOO_MANY[0]}/factors.nc",
    }
    study = Study(ran[0].path / "config.yaml")
    first, *others = (step for step in study.jobs.values() if step.member_steps)
    assert {*first.member_steps} >= stages(FITTED[0]) - stages(FITTED[0], "corrected")
    assert [first.output in job.needs for job in others] == [True] * len(others)


def test_a_member_has_the_bytes_of_the_model_written_out(ran, tmp_path):
    alone = Folder(tmp_path, CONFIG | {"models": {FITTED[1]: BASE | {"factors": 1, "vcov": "iid"}}})
    alone.create().run()
    own = {name: b for name, b in alone.contents().items() if name.startswith("models/")}
    assert len(own) == 12
    assert own.items() <= ran[0].contents().items()


def test_refused_members_are_listed_and_leave_nothing_to_do(ran, grid):
    refused = pd.read_csv(grid.results / "grids/g/refused.csv").set_index("model")["reason"]
    assert set(refused.index) == {*TOO_MANY, "g,factors=1,vcov=typo", "g,factors=50,vcov=typo"}
    page = html.unescape((grid.results / "report.html").read_text())
    for name, cause in ((TOO_MANY[1], "too many factors"), ("g,factors=1,vcov=typo", "'iid'?")):
        assert cause in refused[name]
        for text in (ran[1].output, page, grid.command("status").output):
            assert name in text
            assert cause in " ".join(text.split())
        with pytest.raises(DefactorError, match=f"was refused: .*{cause}"):
            defactor.load(grid.results / "models" / name)
    assert "Everything is up to date" in grid.command("run").output
    shutil.rmtree(grid.path / ".snakemake")
    assert "Nothing to be done" in grid.snakemake(*SNAKEFILE, "-n").output
    succeeded(grid.command("audit", "--recompute"))
    with pytest.raises(DefactorError, match=r"is a grid.* Name one of its members: 'g,factors=1"):
        defactor.load(grid.results / "models/g")


def test_an_edit_redoes_only_what_it_changes_and_can_be_undone(ran, grid):
    grid.set("g", vary=VARY | {"factors": [2, 1]})
    own, plain = "g,factors=2,vcov=own", "g,factors=2,vcov=plain"
    assert grid.computes() == stages(own, "factors") | stages(plain, "corrected")
    assert not (grid.results / "models" / TOO_MANY[0]).exists()
    compared = succeeded(grid.command("diff", ran[0].path, grid.path)).output
    assert f"{own}: only in B" in compared
    assert f"{FITTED[1]}: the same at every stage" in compared
    assert grid.set("g", vary=VARY).computes() == {f"models/{TOO_MANY[0]}/factors.nc"}
    assert grid.contents() == ran[0].contents()
    grid.config["models"] = {"b": CONFIG["models"]["b"]}
    grid.save().run()
    assert not [name for name in grid.contents() if name.startswith(("grids", "models/g"))]


def test_a_refusal_does_not_excuse_a_model_of_its_own(grid):
    grid.config["models"] = {TOO_MANY[0]: BASE | {"factors": 50}, "h": BASE | {"vary": VARY}}
    outcome = grid.save().command("run", "--cores", 1)
    assert outcome.status == 1
    assert f"model '{TOO_MANY[0]}', factors stage: `factors: 50`" in outcome.output


def test_damage_is_found_and_mended(ran, grid):
    flip_a_byte(grid.results / f"models/{FITTED[1]}/corrected.nc")
    flip_a_byte(grid.results / f"models/{FITTED[0]}/design.nc")
    (grid.results / "grids/g.csv").write_text("mine")
    found = grid.command("audit")
    assert found.status == 1
    assert f"{FITTED[1]}/corrected.nc: was altered" in found.output
    assert "grids/g.csv was altered" in found.output
    assert succeeded(grid.snakemake(*SNAKEFILE)).computed == {f"models/{FITTED[1]}/corrected.nc"}
    assert grid.contents() == ran[0].contents()


def test_an_audit_finds_a_result_that_was_passed_off_as_refused(grid):
    path = grid.results / f"models/{FITTED[1]}/tests.json"
    write_record(path, Record(read_record(path).recipe, refusal="Unwelcome."))
    path.with_suffix(".nc").unlink()
    grid.run()
    assert grid.models_in_table() == FITTED[:1]
    outcome = grid.command("audit", "--recompute")
    assert outcome.status == 1
    assert "is recorded as refused, but recomputing gives a result" in outcome.output


@pytest.mark.slow
def test_a_later_release_audits_a_grid(grid):
    with as_release("9.0"):
        succeeded(grid.command("audit", "--recompute"))
        assert grid.set("g", vary=VARY | {"factors": [1]}).command("audit").status == 1


@pytest.mark.parametrize("renames", [9, pytest.param(24, marks=pytest.mark.slow), 45])
def test_a_killed_job_resumes(ran, tmp_path, renames):
    study = Folder(tmp_path, ran[0].config).create()
    assert study.killed(renames).status == -signal.SIGKILL
    assert f"models/{FITTED[0]}/design.nc" not in study.computes()
    assert study.contents() == ran[0].contents()


def test_a_fault_that_is_no_refusal_fails_the_run_and_is_tried_again(grid, monkeypatch):
    compute = jobs.compute

    def short_of_memory(study, step, *rest):
        if step.output == f"models/{FITTED[0]}/corrected.nc":
            raise MemoryError
        return compute(study, step, *rest)

    grid.config["models"]["b"] = CONFIG["models"]["b"]
    grid.config["members_per_job"] = 50
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "compute", short_of_memory)
        outcome = grid.set("g", level=0.9).command("run")
    assert outcome.status == 1
    assert f"model '{FITTED[0]}', correct stage: Out of memory" in outcome.output
    assert grid.models_in_table() == ["b"]
    assert not (grid.results / "grids/g.csv").exists()
    assert grid.computes() == stages(FITTED[0], "corrected")


def test_a_grid_whose_members_the_data_all_refuse_fails(grid):
    outcome = grid.set("g", formula="y ~ x1 + x22").command("run")
    assert outcome.status == 1
    assert "grid 'g': every member of the grid is refused" in outcome.output
    assert "x22" in outcome.output
    assert not (grid.results / "grids/g.csv").exists()


@pytest.mark.slow
def test_snakemake_can_ask_for_a_member_and_force_it(ran, grid):
    (grid.path / "Snakefile").write_text(MODULE)
    target = f"results/models/{FITTED[1]}/tests.nc"
    forced = succeeded(grid.snakemake(*QUICK, "--forcerun", "study_correct"))
    assert forced.computed == stages(FITTED[0], "corrected") | stages(FITTED[1], "corrected")
    assert grid.contents() == ran[0].contents()
    refused = grid.snakemake(f"results/models/{TOO_MANY[0]}/tests.nc")
    assert f"'{TOO_MANY[0]}' was refused: `factors: 50`" in refused.output
    grid.set("g", level=0.9)
    assert jobs_in(grid.snakemake("-n")) == {
        "study_members": 2,
        "study_grid": 1,
        "study_report": 1,
        "study_all": 1,
    }
    in_processes = succeeded(grid.snakemake(target, "--scheduler", "greedy"))
    assert in_processes.computed == stages(FITTED[1], "corrected")
    assert not (grid.results / "grids/g.csv").exists()


def test_odd_values_make_names_and_safe_folders(tmp_path):
    long = (
        "y ~ I(x1/2) + " + " + ".join(f"I(x2*{n}*x1**{n})" for n in (1, 2)) + " + I(x2" + "*1" * 50
    )
    vary = {
        "formula": [f"{long})", f"{long}*2)", "y ~ eval(x1)"],
        "periods": [[None, None]],
        "small_sample": True,
        "level": {"../U.S.": 0.9},
    }
    folder = with_grid(tmp_path, vary, {"estimator": "fe", "tests": []}).create()
    folder.run()
    rest = "periods=[null,null],small_sample=true,level=../U.S."
    names = [f"g,formula={formula},{rest}" for formula in vary["formula"][:2]]
    assert folder.models_in_table() == names
    assert {path.name for path in (folder.results / "models").iterdir()} >= {*map(folder_of, names)}
    assert all(len(folder_of(name)) < 120 for name in names)
    for name in names:
        result = defactor.load(f"{folder.results}/models/{name}")
        assert list(defactor.compare([result]).to_frame()) == [name]
        shown = succeeded(folder.command("show", f"results/models/{name}/corrected.nc"))
        assert "level: 0.9" in shown.output
    assert "'eval' is not a function" in (folder.results / "grids/g/refused.csv").read_text()
    assert folder_of("g,x=a/b.") == "g,x=a%2Fb%2E"


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ({"factor": [1]}, "models.g.vary: there is no model option 'factor'. Did you mean"),
        ({"vary": [1]}, "`vary` cannot be varied"),
        ({"factors": []}, "`factors` has no values"),
        ({"factors": [1, 1]}, "`factors` has the value 1 twice"),
        ({"seed": [*range(100)], "draws": [*range(51)]}, "5,100 members, and the most is 5,000"),
        ({"effects": ["twowy"], "factors": [1, 2]}, "every member .* refused. effects: 'twowy'"),
        ({"formula": ["y ~ f(x)", "y ~ g(x)"]}, "'f' is not a function"),
        ({"units": ["a", "A"]}, "would share a file"),
        ({"units": {"a,seed=1": "a", "a": "b"}, "seed": {"2": 2, "1,seed=2": 3}}, "one name"),
        (["factors"], "models.g.vary: needs `key: value` entries"),
    ],
)
def test_a_faulty_grid_stops_the_run(tmp_path, vary, said):
    folder = with_grid(tmp_path, vary).create()
    outcome = folder.command("run")
    assert (outcome.status, folder.results.exists()) == (1, False)
    with pytest.raises(DefactorError, match=said):
        raise DefactorError(outcome.output)


def test_a_grid_stands_for_its_members_in_order(tmp_path):
    folder = with_grid(tmp_path, order=["g"])
    folder.config["models"]["b"] = CONFIG["models"]["b"]
    study = Study(folder.create().path / "config.yaml")
    assert study.models == [*FITTED, *TOO_MANY, "b"]
    assert json.dumps(study.grids["g"].choices[FITTED[1]]) == '{"factors": "1", "vcov": "plain"}'
    folder.config["models"][FITTED[0]] = CONFIG["models"]["b"]
    folder.config["models"]["g.csv"] = folder.config["models"]["g"]
    with pytest.raises(DefactorError, match=r"would hide a file.*\n.*would share a file"):
        Study(folder.save().path / "config.yaml")


def test_fit_points_to_the_config():
    with pytest.raises(DefactorError, match="`vary` is for a config"):
        defactor.fit(pd.DataFrame(), "y ~ x", vary={"factors": [1, 2]})
