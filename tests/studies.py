"""A small study in a real folder, driven by the real command."""

import contextlib
import copy
import io
import subprocess
import sys
from dataclasses import dataclass

import yaml
from panels import invented

from defactor.cli.main import main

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


def stages(model, first="design"):
    return {f"models/{model}/{name}.nc" for name in FILES[FILES.index(first) :]}


EVERYTHING = {"panels/p.nc"} | stages("a") | stages("b") | REPORT


@dataclass
class Outcome:
    status: int
    output: str
    rewritten: set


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
        paths = [*self.results.rglob("*.nc"), *(self.results / name for name in REPORT)]
        stats = {p.relative_to(self.results).as_posix(): p.stat() for p in paths if p.is_file()}
        return {name: (s.st_ino, s.st_mtime_ns, s.st_ctime_ns) for name, s in stats.items()}

    def watch(self, action):
        before = self.stamps()
        status, output = action()
        rewritten = {name for name, stamp in self.stamps().items() if before.get(name) != stamp}
        return Outcome(status, output, rewritten)

    def command(self, *words):
        def action():
            output = io.StringIO()
            redirected = contextlib.redirect_stdout(output), contextlib.redirect_stderr(output)
            with contextlib.chdir(self.path), redirected[0], redirected[1]:
                return main([str(word) for word in words]), output.getvalue()

        return self.watch(action)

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
