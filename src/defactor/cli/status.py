"""Implements `defactor status`, which says what a run would redo."""

from pathlib import Path

from defactor.errors import counted
from defactor.pipeline import ownership
from defactor.pipeline.audit import releases
from defactor.pipeline.cache.plan import Plan, involves_line_endings, make_plan
from defactor.pipeline.cache.records import FIGURES, REPORT
from defactor.pipeline.study import Study

MOST_NAMED = 12
ABOUT_LINE_ENDS = (
    "Line endings were changed, as git does with core.autocrlf. Put the line `* -text` in a "
    ".gitattributes beside the config, and check the files out again."
)


def status(config: Path) -> int:
    """Print the steps that are out of date, with the reasons. Return the exit status."""
    study = Study(config, needs_data=True)
    plan = checked_plan(study)
    if study.warning:
        print(study.warning)
    for name, grid in study.grids.items():
        known = study.record_of_grid(name) not in plan.reasons
        refused = list((study.refusals(name) if known else grid.config_refusals).items())
        for member, reason in refused[:MOST_NAMED]:
            print(f"{member} is refused: {reason}")
        if more := refused[MOST_NAMED:]:
            print(f"So are {counted(len(more), 'more member')} of {name}.")
    if plan.is_empty:
        print("Everything is up to date: a run would redo nothing.")
        return 0
    if plan.releases:
        print(releases.notice(study, plan.releases))
    print(f"A run would redo {counted(len(plan.reasons), 'step')} of {len(study.steps)}:")
    print_findings(_gathered(study, plan.reasons), "  ")
    if any(name.endswith(".nc") for name in plan.repairs):
        print("What only follows a lost or altered file is spared if that comes back the same.")
    for name in plan.leftovers:
        print(f"  {label(name)}: no longer in the config, and would be set aside")
    for name in plan.strays.ours:
        print(f"  {name}: no record lists it, and it would be set aside")
    return 0


def _gathered(study: Study, reasons: dict[str, list[str]]) -> dict[str, list[str]]:
    """Merge the lines of a stage that many members of a grid would redo for the same reason."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, why in reasons.items():
        step = study.steps[name]
        groups.setdefault((step.grid, step.stage, *why) if step.grid else (name,), []).append(name)
    lines: dict[str, list[str]] = {}
    for names in groups.values():
        if len(names) > MOST_NAMED:
            lines[f"{names[0]}, as for {len(names) - 1:,} more members"] = reasons[names[0]]
        else:
            lines |= {name: reasons[name] for name in names}
    return lines


def checked_plan(study: Study) -> Plan:
    """Return the study's plan, or raise the error with which a run would be refused."""
    plan = make_plan(study)
    study.require(plan.reasons, lambda path: False)
    ownership.require_own_folder(study)
    return plan


def print_findings(findings: dict[str, list[str]], indent: str = "") -> None:
    """Print each step with its reasons, and the remedy if line endings were converted."""
    for name, reasons in findings.items():
        print(f"{indent}{label(name)}: {'; '.join(reasons)}")
    if any(map(involves_line_endings, findings.values())):
        print(ABOUT_LINE_ENDS)


def label(step: str) -> str:
    """Return the name under which a step is shown to the user."""
    return "report" if step == REPORT else step.removesuffix(FIGURES)
