"""Finds the steps that give the same result, and groups a grid's steps into a few jobs.

Starting a Snakemake job costs more than a small model's stage, and a cluster job costs more than a
whole model.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

from defactor.pipeline.cache.records import MEMBERS, canonical
from defactor.pipeline.step import Step


def equivalence_classes(steps: Iterable[Step]) -> dict[str, int]:
    """Number the models' steps so that two with the same number will have the same cache key."""
    kinds: dict[str, int] = {}
    numbers: dict[str, int] = {}
    for step in (step for step in steps if step.call):
        inputs = [kinds.get(path, path) for path in step.inputs.values()]
        recipe = canonical([step.stage, step.options, step.functions, step.modules, inputs])
        kinds[step.output] = numbers.setdefault(recipe, len(numbers))
    return kinds


def batches(grid: str, folder: str, members: Sequence[list[Step]], most: int) -> list[Step]:
    """Return the jobs that fit a grid's members, with up to `most` members in each.

    Steps that several jobs need go into one further job, which runs first.
    """
    kinds = equivalence_classes(step for steps in members for step in steps)
    # Members with the same early stages go together, so that little is shared between jobs.
    ordered = sorted(members, key=lambda steps: [kinds[step.output] for step in steps])
    size = math.ceil(len(ordered) / math.ceil(len(ordered) / most))
    jobs = [
        [step for steps in ordered[start : start + size] for step in steps]
        for start in range(0, len(ordered), size)
    ]
    shared = _shared(jobs, kinds)
    first = [step for job in jobs for step in job if step.output in shared]
    before = [_batch(grid, f"{folder}/{MEMBERS}_0.json", first, [])] if first else []
    return before + [
        _batch(grid, f"{folder}/{MEMBERS}_{number}.json", own, before)
        for number, job in enumerate(jobs, start=1)
        if (own := [step for step in job if step.output not in shared])
    ]


def _shared(jobs: list[list[Step]], kinds: Mapping[str, int]) -> set[str]:
    """Return one step of each kind that occurs in several jobs, and all that those depend on."""
    firsts: dict[int, tuple[int, str]] = {}
    shared = set()
    for number, job in enumerate(jobs):
        for step in job:
            place, first = firsts.setdefault(kinds[step.output], (number, step.output))
            shared |= {first} if place != number else set()
    for step in reversed([step for job in jobs for step in job]):
        if step.output in shared:
            shared |= {path for path in step.inputs.values() if path in kinds}
    return shared


def _batch(grid: str, output: str, steps: list[Step], before: list[Step]) -> Step:
    """Return the job that runs these steps after the jobs `before`."""
    member_steps = tuple(step.output for step in steps)
    panels = [step.inputs["panel"] for step in steps if "panel" in step.inputs]
    inputs = {path: path for path in (*panels, *(step.output for step in before), *member_steps)}
    return Step(
        output, MEMBERS, grid, {"record": output}, inputs, [], [], member_steps=member_steps
    )
