"""Does the work of `defactor run`, once the quick check has not found everything up to date."""

import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from defactor.cli.progress import progress
from defactor.cli.status import checked_plan
from defactor.cli.verdict import UP_TO_DATE, print_verdict
from defactor.errors import DefactorError, counted, listing
from defactor.pipeline import ownership
from defactor.pipeline.audit import releases
from defactor.pipeline.cache.plan import Plan, data_changes, make_plan
from defactor.pipeline.cache.records import GRID, MEMBERS, own_record
from defactor.pipeline.cache.up_to_date import UpToDateCache
from defactor.pipeline.files import DISK_FULL, checksum, is_full
from defactor.pipeline.jobs import Runner, render_error_notice
from defactor.pipeline.locks import ReadOnlyError, only_run_in
from defactor.pipeline.snakemake.launcher import keeps_jobs_here, launch
from defactor.pipeline.snakemake.workflow import LAUNCHED, Launch
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study
from defactor.report import jobs as reporter


def update(config: Path, cores: int, snakemake: list[str], up_to_date: UpToDateCache) -> int:
    """Run the steps that are out of date and print the summary. Return the exit status."""
    study = Study(config, needs_data=True)
    runner = Runner(study, reporter)
    with ExitStack() as stack:
        try:
            stack.enter_context(only_run_in(study.root))
        except ReadOnlyError:  # which does not matter if there is nothing to do
            if snakemake or not checked_plan(study).is_empty:
                raise
        plan = checked_plan(study)
        if study.warning:
            runner.say(study.warning)
        if plan.releases:
            runner.say(releases.notice(study, plan.releases))
        plan = plan if snakemake else _repaired(runner, plan)
        if plan.is_empty and not snakemake:
            with suppress(DefactorError):  # a finished study may be read-only
                ownership.claim(study)
            _print_summary(study, UP_TO_DATE)
            _save_if_current(study, plan, up_to_date)
            return 0
        succeeded, output = _execute(runner, plan, cores, snakemake)
        if succeeded and snakemake:
            if not make_plan(study).reasons and not _prints_for_a_program(snakemake):
                _print_summary(study, "Done")
        elif succeeded:
            if (plan := make_plan(study)).reasons:
                _require_same_data(study)
            _print_summary(study, _work_done(runner))
            _save_if_current(study, plan, up_to_date)
        else:
            _print_failure(runner, "" if snakemake else output)
    return 0 if succeeded else 1


def _repaired(runner: Runner, plan: Plan) -> Plan:
    """Rebuild lost and altered artifacts, and return the new plan.

    This comes before Snakemake, which would touch everything downstream of them.
    """
    steps = [step for name in plan.repairs if (step := runner.study.steps[name]).is_artifact]
    if not steps:
        return plan
    for step in steps:
        if not runner.run(step):
            break  # Snakemake will meet the same error and report it
        runner.say(f"Rebuilt {step.output}, which {plan.reasons[step.output][0]}.")
    return make_plan(runner.study)


def _execute(runner: Runner, plan: Plan, cores: int, snakemake: list[str]) -> tuple[bool, str]:
    """Run Snakemake with a progress display. Return whether it succeeded, and its output."""
    study, job = runner.study, Launch(runner, plan, keeps_jobs_here(snakemake))
    on_terminal = sys.stderr.isatty()
    try:
        with progress(len(plan.reasons), "steps", shown=not snakemake) as advance:

            def count(step: Step) -> None:
                if step.output in plan.reasons:
                    advance(f"{step.owner} {step.stage}".strip(), 1)

            runner.on_done = count
            if on_terminal and not snakemake:
                runner.draw = lambda text: advance(text, 0)
            return launch(
                "Snakefile", job, study.root, cores, {LAUNCHED: study.path.name}, snakemake
            )
    finally:
        if job.session:
            job.session.close()


def _prints_for_a_program(snakemake: list[str]) -> bool:
    """Return whether Snakemake will print a graph or a table, to which nothing may be added."""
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
    """Raise an error if a data file was edited during the run."""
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
    text = f"Ran {counted(len(runner.made), 'step')}"
    if runner.shared:
        text += f", copied {len(runner.shared):,} that models share"
    if runner.restored:
        text += f", and brought back {len(runner.restored):,} from earlier runs"
    return text


def _print_failure(runner: Runner, output: str) -> None:
    """Print the summary of the models that finished, and then each distinct error once."""
    study = runner.study
    if runner.failures or runner.errors:
        verdict = f"{len(runner.failures)} of {len(study.entries)} models failed"
        verdict = verdict if runner.failures else "Not all is drawn"
        _print_summary(study, verdict, complete=False, with_notice=not runner.lacks_a_table)
    # An error in a design also stops that model's pre-tests, and is printed once.
    by_message: dict[str, dict[str, Step]] = {}
    for name, message in sorted(runner.errors.items()):
        step = study.steps[name]
        # A batch's own error is left out if a member's error says more.
        if not step.member_steps or runner.errors.keys().isdisjoint(step.member_steps):
            by_message.setdefault(message, {}).setdefault(step.grid or step.owner, step)
    for message, steps in by_message.items():
        first, *others = steps.values()
        also = f" (and {listing(repr(step.owner) for step in others)})" if others else ""
        print(f"Error: {_subject(first)}{also}: {message}", file=sys.stderr)
    if not runner.errors and is_full(study.results):
        print(f"Error: the run stopped. {DISK_FULL}", file=sys.stderr)
    elif output and not runner.errors:
        print(
            f"Error: the run stopped. Snakemake said:\n{_from_first_error(output)}", file=sys.stderr
        )


def _from_first_error(output: str) -> str:
    """Return a dozen lines of Snakemake's output, from its first error or else at its end."""
    lines = [line for line in output.splitlines() if line.strip()]
    marked = (n for n, line in enumerate(lines) if "Error" in line or "Exception" in line)
    return "\n".join(lines[next(marked, -12) :][:12])


def _subject(step: Step) -> str:
    """Describe a step for the start of an error message."""
    if step.stage == "report":
        return "the report"
    if step.stage in (MEMBERS, GRID):
        return f"grid '{step.owner}'"
    kind = "panel" if step.stage == "ingest" else "model"
    return f"{kind} '{step.owner}', {step.stage} stage"


def _summary(study: Study, with_notice: bool = True) -> str:
    table = (study.results / "summary.txt").read_text(encoding="utf-8")
    return (
        f"{table}\n{notice}\n" if with_notice and (notice := render_error_notice(study)) else table
    )


def _print_summary(
    study: Study, verdict: str, *, complete: bool = True, with_notice: bool = True
) -> None:
    if (study.results / "summary.txt").is_file():
        moved = releases.what_moved(study, complete=complete)
        summary = _summary(study, with_notice) + (f"\n{moved}\n" if moved else "")
        print_verdict(study.results, summary, verdict)


def _save_if_current(study: Study, plan: Plan, up_to_date: UpToDateCache) -> None:
    """If nothing is left to do, save the checksums that let the next run answer at once."""
    if plan.is_empty:
        marker = study.results / ownership.MARKER
        up_to_date.note(
            study.results, [*plan.seen.items(), (marker, checksum(marker))], _summary(study)
        )
