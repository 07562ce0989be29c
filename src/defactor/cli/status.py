"""`defactor status`."""

from pathlib import Path

from defactor.errors import counted
from defactor.pipeline.plan import make_plan
from defactor.pipeline.study import REPORT, Study


def status(config: Path) -> int:
    study = Study(config)
    study.require_data()
    plan = make_plan(study)
    if not (plan.reasons or plan.orphans):
        print("Everything is up to date: a run would redo nothing.")
        return 0
    print(f"A run would redo {counted(len(plan.reasons), 'step')} of {len(study.steps)}:")
    for name, reasons in plan.reasons.items():
        print(f"  {label(name)}: {'; '.join(reasons)}")
    if any(name.endswith(".nc") for name in plan.repairs):
        print("What only follows a lost or altered file is spared if that comes back the same.")
    for name in plan.leftovers:
        print(f"  {label(name)}: no longer in the config, and would be removed")
    return 0


def label(step: str) -> str:
    return "report" if step == REPORT else step.removesuffix("figures.json")
