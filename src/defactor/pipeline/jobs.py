"""Carries out one step: loads its inputs, calls its stage, stores the result."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from defactor.errors import DefactorError
from defactor.pipeline import artifacts
from defactor.pipeline.files import checksum, remove, write_bytes
from defactor.pipeline.plan import current_recipe
from defactor.pipeline.records import Recipe, Record, read_record, write_record
from defactor.pipeline.study import Step, Study


def compute(study: Study, step: Step) -> xr.Dataset:
    """The step's Dataset, from the data files or the stored inputs."""
    if step.call is not None:
        paths = {role: study.results / step.inputs[role] for role in step.call.reads}
        return step.call.run({role: study.load(path) for role, path in paths.items()})
    from defactor.stages.ingest import ingest

    return ingest(step.data, {k: v for k, v in step.options.items() if k != "files"})


def build(study: Study, step: Step) -> None:
    recipe = current_recipe(study, step)
    dataset = compute(study, step)
    if step.data and current_recipe(study, step) != recipe:
        raise DefactorError("The data file changed while it was being read. Run again.")
    artifacts.save(dataset, study.results, step.output, recipe, study.versions)


def store_files(study: Study, step: Step, files: Mapping[str, bytes], recipe: Recipe) -> None:
    """Replaces the files of a step that writes several. The record goes first, as for artifacts."""
    discard(study, step.record, keep_record=True)
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    write_record(study.results / step.record, Record(recipe, sums))
    for name, content in files.items():
        write_bytes(study.results / name, content)


def partial_recipe(study: Study, step: Step, failed: Mapping[str, str]) -> Recipe:
    """A report that names failed models is never current, so the next run tries them again."""
    recipe = current_recipe(study, step)
    return (
        replace(recipe, options={**recipe.options, "failed": sorted(failed)}) if failed else recipe
    )


def discard(
    study: Study, record_name: str, *, keep_record: bool = False, keep_edited: bool = False
) -> None:
    """Deletes the files that a record lists, which are the only ones known to be ours."""
    record = read_record(study.results / record_name)
    for name, recorded in (record.files if record else {}).items():
        path = study.results / name
        # Neither a link nor a record that was copied here may lead to someone else's files.
        ours = path.parent.resolve() == (study.results / record_name).parent.resolve()
        if ours and not (keep_edited and checksum(path) not in (recorded, None)):
            remove(path, study.results)
    if record and not keep_record:
        remove(study.results / record_name, study.results)
