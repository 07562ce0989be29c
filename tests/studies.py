"""A small study in a real folder, driven by the real command."""

import contextlib
import copy
import io
import itertools
import os
import re
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pandas as pd
import snakemake.cli
import yaml
from forking import Fork
from panels import invented

import defactor
import defactor.cli.audit
import defactor.cli.run
import defactor.cli.update
import defactor.report.publish  # all now, so that they import nothing that is patched
from defactor.cli.main import main
from defactor.pipeline import jobs

CONFIG = {
    "panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}},
    "models": {
        "a": {"panel": "p", "formula": "y ~ x1 + x2", "estimator": "bai", "factors": 1},
        "b": {"panel": "p", "formula": "y ~ x1", "estimator": "fe"},
    },
}
FILES = ("design", "demeaned", "factors", "estimate", "corrected", "tests")
REPORT = {"estimates.csv", "tests.csv", "table.tex", "report.html"}
COMMAND = [sys.executable, "-m", "defactor"]
SNAKEFILE = ["--snakefile", defactor.snakefile()]
# Jobs as threads, which is quicker. The manual's example runs without that.
QUICK = ["--force-use-threads", "--scheduler", "greedy"]
MODULE = """
import defactor

module study:
    snakefile: defactor.snakefile()
    config: {"study": "config.yaml"}

use rule * from study as study_*
"""


def stages(model, first="design"):
    return {f"models/{model}/{name}.nc" for name in FILES[FILES.index(first) :]}


ARTIFACTS = {"panels/p.nc"} | stages("a") | stages("b")
EVERYTHING = ARTIFACTS | REPORT


@dataclass
class Outcome:
    status: int
    output: str
    rewritten: set
    computed: set  # the artifacts whose stage was called


class Folder:
    def __init__(self, path, config=CONFIG):
        self.path, self.results = path, path / "results"
        self.config = copy.deepcopy(config)

    def create(self, frame=None):
        self.path.mkdir(exist_ok=True)
        (invented(14, 10) if frame is None else frame).to_csv(self.path / "p.csv", index=False)
        return self.save()

    def save(self):
        text = yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
        (self.path / "config.yaml").write_text(text, encoding="utf-8")
        return self

    def set(self, model, **options):
        self.config["models"].setdefault(model, {}).update(options)
        return self.save()

    def contents(self):
        files = (path for path in self.results.rglob("*") if path.is_file())
        return {path.relative_to(self.results).as_posix(): path.read_bytes() for path in files}

    def stamps(self):
        """Not the times, since Snakemake touches the outputs of a job that returns at once."""
        paths = [*self.results.rglob("*.nc"), *(self.results / name for name in REPORT)]
        files = {p.relative_to(self.results).as_posix(): p for p in paths if p.is_file()}
        return {name: (path.stat().st_ino, path.read_bytes()) for name, path in files.items()}

    def watch(self, action):
        before, compute = self.stamps(), jobs.compute
        with tempfile.TemporaryFile("a+", buffering=1) as log:  # which forks can write to

            def logged(study, step, *say):
                log.write(f"{step.output}\n")
                return compute(study, step, *say)

            with mock.patch.object(jobs, "compute", logged):
                status, output = action()
            log.seek(0)
            computed = set(log.read().splitlines())
        rewritten = {name for name, stamp in self.stamps().items() if before.get(name) != stamp}
        return Outcome(status, output, rewritten, computed)

    def command(self, *words):
        def action():
            output = io.StringIO()
            redirected = contextlib.redirect_stdout(output), contextlib.redirect_stderr(output)
            with contextlib.chdir(self.path), redirected[0], redirected[1]:
                return main([str(word) for word in words]), output.getvalue()

        return self.watch(action)

    def fork(self, action):
        """Calls `action` in another process, in this folder."""
        return self.watch(lambda: Fork(action, self.path).wait())

    def snakemake(self, *words):
        """Plain Snakemake. Without a profile, each of its jobs is a process too."""
        return self.fork(lambda: snakemake.cli.main([*map(str, words), "--cores", "1"]))

    def process(self, *words, **options):
        def action():
            done = subprocess.run(
                [str(word) for word in words],
                cwd=self.path,
                capture_output=True,
                text=True,
                timeout=280,
                **options,
            )
            return done.returncode, done.stdout + done.stderr

        return self.watch(action)

    def run(self, *words):
        """The artifacts and tables that a successful run rewrote."""
        outcome = self.command("run", *words)
        assert outcome.status == 0, outcome.output
        return outcome.rewritten

    def computes(self, *words):
        """The artifacts whose stage a successful run called."""
        outcome = self.command("run", *words)
        assert outcome.status == 0, outcome.output
        return outcome.computed

    def models_in_table(self):
        return pd.read_csv(self.results / "estimates.csv")["model"].unique().tolist()

    def change_data(self, name="p.csv"):
        """And dates it long ago, as `cp -p` might."""
        frame = pd.read_csv(self.path / name)
        frame.loc[3, "y"] += 1
        frame.to_csv(self.path / name, index=False)
        os.utime(self.path / name, (1e9, 1e9))

    def killed(self, renames):
        """A run that gets SIGKILL at its n-th rename, with any new file half written."""

        def action():
            left, replace = itertools.count(renames - 1, -1), Path.replace

            def dying(path, target):
                if next(left) == 0:
                    if path.name.endswith(".partial"):
                        path.write_bytes(path.read_bytes()[:100])
                    os.kill(os.getpid(), signal.SIGKILL)
                return replace(path, target)

            Path.replace = dying
            return main(["run", "--cores", "1"])

        return self.fork(action)


def succeeded(outcome):
    assert outcome.status == 0, outcome.output
    return outcome


def jobs_in(outcome):
    """How many jobs of each rule Snakemake ran, or would."""
    counts = dict(re.findall(r"^(\w+) +(\d+)$", succeeded(outcome).output, re.MULTILINE))
    return {rule: int(count) for rule, count in counts.items() if rule not in ("all", "total")}


def flip_a_byte(path):
    before, content = path.stat(), bytearray(path.read_bytes())
    content[-3] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@contextlib.contextmanager
def as_release(version):
    """Makes defactor take itself for another release."""
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] == "defactor" and "__version__" in vars(module):
                stack.enter_context(mock.patch.object(module, "__version__", version))
        yield
