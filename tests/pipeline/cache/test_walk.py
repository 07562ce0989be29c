"""A random walk of edits and accidents. After each run, every output is that of a cold run."""

import os
import shutil
from itertools import count, cycle

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from studies import Folder, flip_a_byte

from defactor.pipeline import jobs as pipeline_jobs
from defactor.report import jobs
from defactor.report import publish as report_files
from defactor.report.jobs import publish

# `make test-walk` takes more and longer walks.
WALKS, STEPS = (int(n) for n in os.environ.get("WALKS", "2x6").split("x"))
GRID = {"formula": "y ~ x2", "estimator": "fe", "vary": {"effects": ["unit", "twoway"]}}
OPTIONS = [
    ("level", 0.9),
    ("vcov", "cluster"),
    ("formula", "y ~ x2 + lag(x1)"),
    ("intercept", True),
    ("label", "A heading"),
    ("exclude_units", ["nobody"]),  # which fails the model
]
TABLES = [None, {"t": {}}, {"u": {}}, {"t": {"digits": 2}, "u": {"terms": ["lag(x2)"]}}]
FALLIBLE = {"compute": pipeline_jobs, "draw": jobs, "publish": jobs, "to_latex": report_files}
EDITS = st.one_of(
    st.tuples(st.just("toggle"), st.integers(0, 2), st.sampled_from(OPTIONS)),
    st.tuples(st.just("rename"), st.integers(0, 2)),
    st.tuples(st.just("tables"), st.sampled_from(TABLES)),
    st.tuples(st.sampled_from(["grid", "data"])),
)
ACCIDENTS = st.one_of(
    st.tuples(
        st.just("harm"),
        st.sampled_from(["lose", "spoil"]),
        st.sampled_from(["*.json", "report.json", "*.*"]),
        st.integers(0, 99),
    ),
    st.tuples(st.just("kill"), st.integers(1, 40)),
    st.tuples(st.just("out_of_memory"), st.sampled_from(list(FALLIBLE))),
    st.tuples(st.just("forget"), st.sampled_from([".snakemake", ".defactor"])),
)
# Some faults need an accident and an edit to meet on one file, which a short walk would rarely
# draw. So each step has one of these pairs, in a random order, and then up to two random acts.
MEETINGS = [
    [("harm", "lose", "report.json", 0), ("rename_tables",)],
    [("harm", "lose", "estimate.json", 0), ("rename", 0)],
    [("toggle", 0, ("level", 0.9)), ("out_of_memory", "to_latex")],
    [("toggle", -1, ("vcov", "cluster"))],  # a default, in the grid if there is one
    [("data",), ("kill", 30)],
    [("tables", TABLES[-1])],
]


class Accidents:
    """The edits and the accidents, each of which acts on `study`."""

    def __init__(self, study):
        self.study = study

    @property
    def models(self):
        return self.study.config["models"]

    def name(self, number):
        return sorted(self.models)[number % len(self.models)]

    def toggle(self, number, option):
        model, (key, value) = self.models[self.name(number)], option
        if model.get(key) == value and key != "formula":
            del model[key]
        else:
            model[key] = value

    def rename(self, number):
        name = self.name(number)
        self.models[name[:-1] if name.endswith("2") else f"{name}2"] = self.models.pop(name)

    def tables(self, tables):
        self.study.config["tables"] = tables and {n: dict(t) for n, t in tables.items()}

    def rename_tables(self):
        tables = self.study.config["tables"] or {"t": {}}
        self.tables({f"{name}2": table for name, table in tables.items()})

    def grid(self):
        if not (self.models.pop("g", None) or self.models.pop("g2", None)):
            self.models["g"] = dict(GRID)

    def data(self):
        self.study.change_data()

    def save(self):
        for table in (self.study.config.get("tables") or {}).values():
            table["models"] = sorted(self.models)
        self.study.save()

    def harm(self, how, pattern, number):
        paths = [p for p in sorted(self.study.results.rglob(pattern)) if p.name[0] != "."]
        if paths := [path for path in paths if path.is_file()]:
            (os.unlink if how == "lose" else flip_a_byte)(paths[number % len(paths)])

    def kill(self, renames):
        self.study.killed(renames)

    def out_of_memory(self, function):
        def fail(*arguments):
            raise MemoryError

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(FALLIBLE[function], function, fail)
            self.study.command("run")

    def forget(self, folder):
        shutil.rmtree(self.study.path / folder, ignore_errors=True)


@pytest.mark.slow
def test_after_any_walk_the_results_are_those_of_a_cold_run(finished, tmp_path, quick):
    quick.setattr(jobs, "publish", publish)  # each folder writes its own report
    folders = (tmp_path / str(number) for number in count())

    start = Accidents(Folder(shutil.copytree(finished.path, next(folders))))
    start.grid()
    start.tables(TABLES[1])
    start.save()
    start.study.run()

    class Walk(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.study = Folder(
                shutil.copytree(start.study.path, next(folders)), start.study.config
            )
            self.acts = Accidents(self.study)

        @initialize(meetings=st.permutations(MEETINGS))
        def shuffle(self, meetings):
            self.meetings = cycle(meetings)

        @rule(acts=st.lists(EDITS | ACCIDENTS, max_size=2))
        def act_and_compare(self, acts):
            for name, *arguments in [*next(self.meetings), *acts]:
                getattr(self.acts, name)(*arguments)
                self.acts.save()
            cold = Folder(next(folders), self.study.config).create()
            shutil.copy(self.study.path / "p.csv", cold.path)
            status = cold.command("run").status
            assert self.study.command("run").status == status
            assert self.study.contents() == cold.contents()
            if not all("exclude_units" in model for model in self.acts.models.values()):
                assert "estimates.csv" in self.study.contents()
            assert self.study.command("audit", "--recompute").status == status

    # Hypothesis counts the shuffle as a step.
    chosen = settings(max_examples=WALKS, stateful_step_count=STEPS + 1, phases=[Phase.generate])
    run_state_machine_as_test(Walk, settings=chosen)
