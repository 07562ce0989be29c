"""The work of `defactor run`."""

import sys
from contextlib import suppress
from pathlib import Path

from defactor.cli.progress import progress
from defactor.cli.status import checked_plan
from defactor.cli.verdict import UP_TO_DATE, print_verdict
from defactor.errors import DefactorError, counted, listing
from defactor.pipeline import ownership as owner
from defactor.pipeline.audit import releases
from defactor.pipeline.cache.plan import Plan, data_changes, make_plan
from defactor.pipeline.cache.records import GRID, MEMBERS, own_record
from defactor.pipeline.cache.up_to_date import UpToDateCache
from defactor.pipeline.files import checksum
from defactor.pipeline.jobs import Runner, unshown
from defactor.pipeline.locks import only_run_in
from defactor.pipeline.snakemake.launcher import keeps_jobs_here, launch
from defactor.pipeline.snakemake.workflow import LAUNCHED, Launch
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study
from defactor.report import jobs as reporter


def update(config: Path, cores: int, snakemake: list[str], witness: UpToDateCache) -> int:
    study = Study(config, needs_data=True)
    runner = Runner(study, reporter)
    with only_run_in(study.root):
        plan = checked_plan(study)
        if study.warning:
            runner.say(study.warning)
        if plan.releases:
            runner.say(releases.notice(study, plan.releases))
        plan = plan if snakemake else _repaired(runner, plan)
        if not (plan.reasons or plan.orphans or snakemake):
            with suppress(DefactorError):  # a finished study may be read-only
                owner.claim(study)
            _print_summary(study, UP_TO_DATE)
            _note_if_current(study, plan, witness)
            return 0
        succeeded, output = _execute(runner, plan, cores, snakemake)
        if succeeded and snakemake:
            if not make_plan(study).reasons and not _prints_for_a_program(snakemake):
                _print_summary(study, "Done")
        elif succeeded:
            if (plan := make_plan(study)).reasons:
                _require_same_data(study)
            _print_summary(study, _work_done(runner))
            _note_if_current(study, plan, witness)
        else:
            _print_failure(runner, "" if snakemake else output)
    return 0 if succeeded else 1


def _repaired(runner: Runner, plan: Plan) -> Plan:
    """Mends lost and altered artifacts first. Snakemake would touch all that follows them."""
    steps = [step for name in plan.repairs if (step := runner.study.steps[name]).is_artifact]
    if not steps:
        return plan
    for step in steps:
        if not runner.run(step):
            break  # Snakemake's turn will meet the fault and report it
        runner.say(f"Rebuilt {step.output}, which {plan.reasons[step.output][0]}.")
    return make_plan(runner.study)


def _execute(runner: Runner, plan: Plan, cores: int, snakemake: list[str]) -> tuple[bool, str]:
    study, job = runner.study, Launch(runner, plan, keeps_jobs_here(snakemake))
    try:
        with progress(len(plan.reasons), "steps", shown=not snakemake) as advance:

            def count(step: Step) -> None:
                if step.output in plan.reasons:
                    advance(f"{step.owner} {step.stage}".strip(), 1)

            runner.on_done = count
            return launch(
                "Snakefile", job, study.root, cores, {LAUNCHED: study.path.name}, snakemake
            )
    finally:
        if job.session:
            job.session.close()


def _prints_for_a_program(snakemake: list[str]) -> bool:
    """Whether Snakemake's output is a graph or a table, to which nothing may be added."""
    flags = (
        "--dag",
        "--rulegraph",
        "--filegraph",
        "--d3dag",
        "--summary",
        "--detailed-s",
        "--list",
    )
    return any(word.startswith(flags) or word in ("-S", "-D", "-l") for word in snakemake)


def _require_same_data(study: Study) -> None:
    edits = [
        edit
        for step in study.steps.values()
        if step.data and (record := own_record(study.results, step.record))
        for edit in data_changes(step, record.recipe.data)
    ]
    if edits:
        raise DefactorError(
            f"The results are out of date already, by an edit during the run ({listing(edits)}). "
            "Run again."
        )


def _work_done(runner: Runner) -> str:
    brought = f", and brought back {len(runner.restored):,} from earlier runs"
    shared = f", copied {len(runner.shared):,} that models share" * bool(runner.shared)
    return f"Ran {counted(len(runner.made), 'step')}{shared}{brought * bool(runner.restored)}"


def _print_failure(runner: Runner, output: str) -> None:
    study = runner.study
    if runner.failures or runner.errors:
        verdict = f"{len(runner.failures)} of {len(study.entries)} models failed"
        _print_summary(study, verdict if runner.failures else "Not all is drawn", complete=False)
    said: dict[str, dict[str, Step]] = {}  # a fault in a design stops that model's pre-tests too
    for name, message in sorted(runner.errors.items()):
        step = study.steps[name]
        if not step.held or runner.errors.keys().isdisjoint(step.held):  # else its members say more
            said.setdefault(message, {}).setdefault(step.grid or step.owner, step)
    for message, steps in said.items():
        first, *others = steps.values()
        also = f" (and {listing(repr(step.owner) for step in others)})" * bool(others)
        print(f"Error: {_subject(first)}{also}: {message}", file=sys.stderr)
    if output and not runner.errors:
        print(
            f"Error: the run stopped. Snakemake said:\n{_from_first_error(output)}", file=sys.stderr
        )


def _from_first_error(output: str) -> str:
    lines = [line for line in output.splitlines() if line.strip()]
    marked = (n for n, line in enumerate(lines) if "Error" in line or "Exception" in line)
    return "\n".join(lines[next(marked, -12) :][:12])


def _subject(step: Step) -> str:
    if step.stage == "report":
        return "the report"
    if step.stage in (MEMBERS, GRID):
        return f"grid '{step.owner}'"
    kind = "panel" if step.stage == "ingest" else "model"
    return f"{kind} '{step.owner}', {step.stage} stage"


def _summary(study: Study) -> str:
    table = (study.results / "summary.txt").read_text(encoding="utf-8")
    return f"{table}\n{faults}\n" if (faults := unshown(study)) else table


def _print_summary(study: Study, verdict: str, *, complete: bool = True) -> None:
    if (study.results / "summary.txt").is_file():
        moved = releases.what_moved(study, complete=complete)
        print_verdict(study.results, _summary(study) + f"\n{moved}\n" * bool(moved), verdict)


def _note_if_current(study: Study, plan: Plan, witness: UpToDateCache) -> None:
    if not (plan.reasons or plan.orphans):
        marker = study.results / owner.MARKER
        witness.note(
            study.results, [*plan.seen.items(), (marker, checksum(marker))], _summary(study)
        )
