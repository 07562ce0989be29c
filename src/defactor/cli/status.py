"""`defactor status`."""

from pathlib import Path

from defactor.errors import counted
from defactor.pipeline import owner, releases
from defactor.pipeline.plan import LINE_ENDS, Plan, make_plan
from defactor.pipeline.records import FIGURES, REPORT
from defactor.pipeline.study import Study

ABOUT_LINE_ENDS = (
    "Line endings were changed, as git does with core.autocrlf. Put the line `* -text` in a "
    ".gitattributes beside the config, and check the files out again."
)


def status(config: Path) -> int:
    study = Study(config, needs_data=True)
    plan = checked_plan(study)
    if not (plan.reasons or plan.orphans):
        print("Everything is up to date: a run would redo nothing.")
        return 0
    if plan.releases:
        print(releases.notice(study, plan.releases))
    print(f"A run would redo {counted(len(plan.reasons), 'step')} of {len(study.steps)}:")
    print_findings(plan.reasons, "  ")
    if any(name.endswith(".nc") for name in plan.repairs):
        print("What only follows a lost or altered file is spared if that comes back the same.")
    for name in plan.leftovers:
        print(f"  {label(name)}: no longer in the config, and would be set aside")
    return 0


def checked_plan(study: Study) -> Plan:
    """The plan, unless a run would be refused."""
    plan = make_plan(study)
    study.require(plan.reasons, lambda path: False)
    owner.require_own(study)
    return plan


def print_findings(findings: dict[str, list[str]], indent: str = "") -> None:
    lines = [f"{indent}{label(name)}: {'; '.join(faults)}" for name, faults in findings.items()]
    for line in [*lines, *[ABOUT_LINE_ENDS] * any(LINE_ENDS in line for line in lines)]:
        print(line)


def label(step: str) -> str:
    return "report" if step == REPORT else step.removesuffix(FIGURES)
