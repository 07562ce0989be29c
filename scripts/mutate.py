"""Puts one small fault at a time into a copy of the source, and reports those no test notices.

The faults are mutmut's. The runner is ours: mutmut's own wraps every function, whereas the stages
read their options from signatures, and it picks tests by function where lines are much cheaper.
"""

import argparse
import hashlib
import json
import os
import resource
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from itertools import accumulate, chain
from pathlib import Path
from time import process_time

import coverage
import libcst as cst
import pytest
from libcst.metadata import PositionProvider
from mutmut.mutation.mutators import mutation_operators

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = ["numerics", "estimators", "inference", "diagnostics"]
STAGES = [f"stages.{name}" for name in ("demean", "factors", "estimate", "correct", "test")]
MODULES = [*FOLDERS, *STAGES, "methods", "model.effects", "model.checks", "model.removed"]
# Not the recorded release: it would notice a change, but cannot say that a number is right.
TESTS = [f"tests/{folder}" for folder in (*FOLDERS, "stages", "conformance")]
PYTEST = ["-q", "--tb=line", "-p", "no:xdist", "-k", "not test_the_pipeline"]
# Left out: reworded strings, and None for a value, which nearly always crashes and flatters.
KINDS = {"number", "name", "assignment.augmented", "operator", "operator.unary", "keyword"}
KINDS |= {"if_expression"}
LIBRARIES = ["formulaic", "hypothesis", "pandas", "pydantic", "scipy.stats", "xarray"]
LIBRARIES += ["jinja2", "matplotlib.figure", "netCDF4", "rich.cells", "scipy.optimize", "yaml"]
# By pytest's exit code. It is interrupted when a module cannot be imported.
VERDICTS = {0: "survived", 1: "caught", 2: "caught"}
MEMORY_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Mutant:
    name: str  # unchanged by edits to other lines, so that a seed keeps its sample
    path: str
    line: int
    change: str
    at_import: bool  # a constant, a default or a declaration
    module: cst.Module
    old: cst.CSTNode
    new: cst.CSTNode

    def source(self) -> str:
        return self.module.visit(Replace(self.old, self.new)).code


class Replace(cst.CSTTransformer):
    def __init__(self, old: cst.CSTNode, new: cst.CSTNode) -> None:
        self.old, self.new = old, new

    def on_leave(self, original: cst.CSTNode, updated: cst.CSTNode) -> cst.CSTNode:  # type: ignore[override]
        return self.new if original is self.old else updated


def nodes(node: cst.CSTNode, at_import: bool = True) -> Iterator[tuple[cst.CSTNode, bool]]:
    if not isinstance(node, cst.Annotation | cst.Decorator):
        yield node, at_import
        for child in node.children:
            body = isinstance(node, cst.FunctionDef) and child is node.body
            yield from nodes(child, at_import and not body)


def mutants_of(path: Path) -> Iterator[Mutant]:
    text = path.read_text(encoding="utf-8")
    wrapper, lines, seen = cst.MetadataWrapper(cst.parse_module(text)), text.split("\n"), Counter()
    module, positions = wrapper.module, wrapper.resolve(PositionProvider)
    operators = [(of, operator) for of, kind, operator in mutation_operators if kind in KINDS]
    for old, at_import in nodes(module):
        for new in (n for of, operator in operators if isinstance(old, of) for n in operator(old)):
            line = positions[old].start.line
            before, after = (" ".join(module.code_for_node(n).split()) for n in (old, new))
            change = f"{before}  ->  {after}"
            seen[key := f"{path} {lines[line - 1].strip()} {change}"] += 1
            name = digest(f"{key} {seen[key]}")
            yield Mutant(name, str(path), line, change, at_import, module, old, new)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def in_child(work: Callable[[], int], cpu_seconds: float) -> int:
    """The exit code of `work`, in a process that has not imported defactor yet."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    try:
        resource.setrlimit(resource.RLIMIT_CPU, (int(cpu_seconds),) * 2)
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES,) * 2)
        with Path("pytest.log").open("w") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        code = work()
        sys.stdout.flush()
        os._exit(code)
    finally:
        os._exit(pytest.ExitCode.INTERNAL_ERROR)


def run_pytest(arguments: list[str], plugin: object) -> int:
    return int(pytest.main([*PYTEST, *arguments], plugins=[plugin]))


class Survey:
    """Records which lines each test runs, and how long it takes."""

    def __init__(self) -> None:
        self.tracer = coverage.Coverage(data_file=None, include=["src/*"], config_file=False)
        self.seconds: dict[str, float] = {}
        self.failed: list[str] = []

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.tracer.switch_context(nodeid)
        self.seconds[nodeid] = -process_time()

    def pytest_runtest_logfinish(self, nodeid: str) -> None:
        self.seconds[nodeid] += process_time()

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failed.append(report.nodeid)

    def run(self, tests: list[str]) -> int:
        with self.tracer.collect():
            code = run_pytest(tests, self)
        data = self.tracer.get_data()
        lines = {os.path.relpath(p): data.contexts_by_lineno(p) for p in data.measured_files()}
        Path("survey.json").write_text(json.dumps([self.seconds, lines, self.failed]))
        return code


class Only:
    """Runs these tests, in this order."""

    def __init__(self, tests: list[str]) -> None:
        self.tests = tests

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        found = {item.nodeid: item for item in items}
        items[:] = [found[test] for test in self.tests if test in found]


def covering(mutant: Mutant, survey: dict[str, dict[str, list[str]]]) -> set[str]:
    """The tests that run the line; for what is set at import, all that use the module."""
    lines = survey.get(mutant.path, {})
    # Python reports no line that holds only constants, so an unreported one gets them all too.
    own = None if mutant.at_import else lines.get(str(mutant.line))
    return set(own or chain(*lines.values())) - {""}


def affordable(tests: set[str], seconds: dict[str, float], budget: float) -> list[str]:
    """Fastest first, but one case of every test function before the second of any."""
    cases: Counter[str] = Counter()
    turns = {}
    for test in sorted(tests, key=seconds.__getitem__):
        cases[function := test.partition("[")[0]] += 1
        turns[test] = cases[function]
    ordered = sorted(turns, key=turns.__getitem__)
    starts = accumulate((seconds[test] for test in ordered), initial=0)
    return [test for test, start in zip(ordered, starts, strict=False) if start < budget]


def judge(mutant: Mutant, tests: list[str], seconds: float) -> str:
    if not tests:
        return "uncovered"
    path, files = Path(mutant.path), sorted({test.partition("::")[0] for test in tests})
    original = path.read_bytes()
    rewrite(path, mutant.source().encode())
    try:
        code = in_child(lambda: run_pytest(["-x", *files], Only(tests)), 30 + 3 * seconds)
    finally:
        rewrite(path, original)
    return "timed out" if code < 0 else VERDICTS.get(code, f"pytest's exit code {code}")


def rewrite(path: Path, source: bytes) -> None:
    path.write_bytes(source)
    # Python would trust these if the size and the second of the change were the same.
    for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
        compiled.unlink()


def freeze(copy: Path) -> None:
    """Moves into a copy of the project, so that work can go on in the original."""
    skipped = shutil.ignore_patterns(".*", "__pycache__", "results", "docs", "benchmarks")
    shutil.copytree(ROOT, copy, ignore=skipped, dirs_exist_ok=True)
    os.chdir(copy)
    os.environ |= {"PYTHONPATH": str(copy / "src"), "OPENBLAS_NUM_THREADS": "1"}
    sys.path.insert(0, str(copy / "src"))
    for library in LIBRARIES:
        import_module(library)


def sample(options: argparse.Namespace) -> list[Mutant]:
    paths = set()
    for name in options.modules:
        place = Path("src/defactor", name.removesuffix(".py").replace(".", "/"))
        if not (found := [*place.rglob("*.py"), *place.parent.glob(f"{place.name}.py")]):
            sys.exit(f"There is no module {name} in src/defactor.")
        paths.update(found)
    every = [mutant for path in sorted(paths) for mutant in mutants_of(path)]
    if options.only:
        if unknown := set(options.only) - {mutant.name for mutant in every}:
            sys.exit(f"These modules have no mutant {', '.join(sorted(unknown))}.")
        return [mutant for mutant in every if mutant.name in options.only]
    print(f"Drawing {min(options.count, len(every))} of {len(every)} mutants.", flush=True)
    return sorted(every, key=lambda m: digest(f"{options.seed} {m.name}"))[: options.count]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", default=MODULES, help="such as numerics.quantile")
    parser.add_argument("--count", type=int, default=200, help="the size of the sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="mutants to try again, by their printed names")
    parser.add_argument("--tests", nargs="+", default=TESTS, help="test files or folders")
    parser.add_argument("--budget", type=float, default=20, help="CPU seconds of tests a mutant")
    options = parser.parse_args()
    verdicts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory(prefix="mutate-") as copy:
        freeze(Path(copy).resolve())
        mutants = sample(options)
        if in_child(lambda: Survey().run(options.tests), 3600) not in (0, 1):
            sys.exit(f"The tests do not run:\n{Path('pytest.log').read_text()}")
        seconds, survey, failed = json.loads(Path("survey.json").read_text())
        for test in failed:
            print(f"Left out, since it fails without any fault: {test}", flush=True)
        for mutant in mutants:
            tests = affordable(covering(mutant, survey) - set(failed), seconds, options.budget)
            verdict = judge(mutant, tests, sum(seconds[test] for test in tests))
            verdicts[verdict] += 1
            place = f"{mutant.path}:{mutant.line}"
            print(f"{verdict:9}  {mutant.name}  {place}  {mutant.change}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))


if __name__ == "__main__":
    main()
