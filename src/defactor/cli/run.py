"""`defactor run`."""

import sys
from contextlib import suppress
from pathlib import Path

from defactor.cli.progress import progress
from defactor.errors import DefactorError, counted
from defactor.pipeline import jobs, workflow
from defactor.pipeline.launcher import launch, only_run_in
from defactor.pipeline.plan import make_plan
from defactor.pipeline.study import Step, Study
from defactor.pipeline.threads import force_one_thread
from defactor.report import jobs as reporter


def run(config: Path, cores: int, snakemake: list[str]) -> int:
    study = workflow.open_study(config)
    with only_run_in(study.root):
        plan = make_plan(study)
        repairs = [] if snakemake else [name for name in plan.repairs if name.endswith(".nc")]
        if repairs:
            force_one_thread()
            with suppress(DefactorError):  # Snakemake's turn will meet the fault and report it
                for name in repairs:
                    jobs.build(study, study.steps[name])
                    print(f"Rebuilt {name}, which {plan.reasons[name][0]}.", file=sys.stderr)
            plan = make_plan(study)
        if not (plan.reasons or plan.orphans or snakemake):
            _print_summary(study, "Everything is up to date")
            return 0
        job = workflow.Run(study, plan, reporter)
        succeeded, output = _execute(job, cores, snakemake)
    if succeeded:
        if not snakemake or not make_plan(study).reasons:
            _print_summary(
                study, "Done" if snakemake else f"Ran {counted(len(plan.reasons), 'step')}"
            )
        return 0
    if job.failures:
        _print_summary(study, f"{len(job.failures)} of {len(study.models)} models failed")
    for name, message in sorted(job.errors.items()):
        print(f"Error: {_subject(study.steps[name])}: {message}", file=sys.stderr)
    if not job.errors and not snakemake:
        last = [line for line in output.splitlines() if line.strip() and not line.startswith(" ")]
        print("Error: the run stopped. Snakemake said:", *last[-5:], sep="\n", file=sys.stderr)
    return 1


def _execute(job: workflow.Run, cores: int, snakemake: list[str]) -> tuple[bool, str]:
    try:
        with progress(len(job.plan.reasons), "steps", shown=not snakemake) as advance:
            job.on_done = lambda step: advance(f"{step.owner} {step.stage}".strip(), 1)
            return launch(
                "Snakefile", job, job.study.root, cores, {"study": job.study.path.name}, snakemake
            )
    finally:
        job.held.close()


def _subject(step: Step) -> str:
    if step.stage == "report":
        return "the report"
    kind = "panel" if step.stage == "ingest" else "model"
    return f"{kind} '{step.owner}', {step.stage} stage"


def _print_summary(study: Study, verdict: str) -> None:
    if (summary := study.results / "summary.txt").is_file():
        report = study.results / "report.html"
        shown = report.relative_to(Path.cwd()) if report.is_relative_to(Path.cwd()) else report
        print(summary.read_text(encoding="utf-8"))
        print(f"{verdict}. The report is {shown}", flush=True)
