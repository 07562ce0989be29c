"""Checks a results folder against its data and its config, and changes nothing."""

import numpy as np

from defactor.artifact import Artifact
from defactor.errors import DefactorError, listing
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.plan import make_plan
from defactor.pipeline.cache.records import Record, own_record
from defactor.pipeline.files import without_folder
from defactor.pipeline.jobs import RefusalError, compute
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study

# Recomputed values must agree within RELATIVE of their size plus FLOOR of the variable's largest.
RELATIVE = 1e-6
FLOOR = 1e-9
# An iterative search may stop a step sooner or later on another machine.
SEARCH_FLOOR = 1e-6
# These variables describe a solver's path, which depends on rounding. They are not compared.
SOLVER_PATH = {"iterations", "solver_iterations", "minimum_starts", "n_unconverged"}

Findings = dict[str, list[str]]


def check_chain(study: Study) -> Findings:
    """Return, by step, whatever is out of date, damaged or no longer in the config."""
    plan = make_plan(study)
    findings = {name: list(reasons) for name, reasons in plan.reasons.items()}
    findings |= {name: ["is not in the config"] for name in plan.leftovers}
    findings |= {name: ["is in no record, and may be out of date"] for name in plan.strays.ours}
    for step in artifact_steps(study):
        record = own_record(study.results, step.record)
        if reasons := lineage_findings(study, step.output, record):
            findings.setdefault(step.output, []).extend(reasons)
    return findings


def lineage_findings(study: Study, name: str, record: Record | None) -> list[str]:
    """Return a finding if an artifact cannot be read, or its lineage contradicts its record."""
    try:
        own = artifacts.recipe_of(study.load(study.results / name, grids=False))
    except DefactorError as error:
        return [without_folder(str(error), study.results)]
    agrees = record is None or own.key == record.recipe.key
    return [] if agrees else ["its own lineage contradicts its record"]


def artifact_steps(study: Study) -> list[Step]:
    """Return the steps whose artifacts exist in the results folder."""
    steps = (step for step in study.steps.values() if step.is_artifact)
    return [step for step in steps if (study.results / step.output).is_file()]


def recompute(study: Study, step: Step) -> list[str]:
    """Rerun a step on its stored inputs, and return how the result differs from the stored one."""
    try:
        stored, fresh = study.load(study.results / step.output), compute(study, step)
    except (DefactorError, KeyError, ValueError, IndexError) as error:  # an input may be forged
        return [f"cannot be recomputed: {without_folder(str(error), study.results)}"]
    names = sorted(map(str, {*stored.variables, *fresh.variables} - SOLVER_PATH))
    differing = [name for name in names if not agree(stored, fresh, name)]
    differing += [
        f"the attribute {key}"
        for key, value in fresh.attrs.items()
        if not _same_attribute(key, stored.attrs.get(key), value)
    ]
    return [f"recomputing gives other values of {listing(differing)}"] if differing else []


def recheck_refusals(study: Study) -> Findings:
    """Return a finding for each member that is recorded as refused but is not refused again.

    Without this check, an unwelcome result could be hidden as a refusal.
    """
    findings = {}
    for name, step in study.steps.items():
        if step.grid and (record := own_record(study.results, step.record)) and record.refusal:
            try:
                compute(study, step)
            except RefusalError:
                continue
            except (DefactorError, KeyError, ValueError, IndexError):
                findings[name] = ["its refusal cannot be checked"]
            else:
                findings[name] = ["is recorded as refused, but recomputing gives a result"]
    return findings


def agree(first: Artifact, second: Artifact, name: str, *, across: bool = False) -> bool:
    """Return whether a variable is the same in two artifacts, within the audit's tolerance.

    Pass `across` if different releases made them. Labels may then be new, and any value may come
    from a different search.
    """
    if name not in first.variables or name not in second.variables:
        return False
    a, b = first.variables[name].values, second.variables[name].values
    if first.variables[name].dims != second.variables[name].dims or a.shape != b.shape:
        return False
    meanings = (
        ("column",)
        if across
        else ("column", "text_column", "levels", "categories", "order", "ordered", "spelling_of")
    )
    if any(
        first.variables[name].attrs.get(key) != second.variables[name].attrs.get(key)
        for key in meanings
    ):
        return False
    if a.dtype.kind != "f" or b.dtype.kind != "f":
        return bool(np.array_equal(a, b))
    searched = across or first.attrs.get("stage") in ("factors", "estimate")
    floor = SEARCH_FLOOR if searched else FLOOR
    floor = second.variables[name].attrs.get("tolerance", floor)
    return bool(np.allclose(a, b, RELATIVE, floor * _scale(second, name), equal_nan=True))


def _scale(dataset: Artifact, name: str) -> np.ndarray:
    """Return a variable's largest magnitude for each term, since the terms' scales can differ."""
    array = dataset.variables[name]
    values = np.abs(np.nan_to_num(array.values, posinf=0, neginf=0))
    axes = tuple(axis for axis, dim in enumerate(array.dims) if not str(dim).startswith("term"))
    if name == "vcov":
        errors = np.sqrt(np.diagonal(values, axis1=-2, axis2=-1))
        return errors[..., :, None] * errors[..., None, :]
    if name.startswith("bias_") and "std_error" in dataset and array.ndim:
        return dataset.variables["std_error"].values
    return values.max(axis=axes, keepdims=True, initial=0)


def _same_attribute(key: str, stored: object, fresh: object) -> bool:
    # Notes quote iteration counts and the like, which may differ between machines.
    return key == "notes" or bool(np.array_equal(stored, fresh))  # type: ignore[arg-type]
