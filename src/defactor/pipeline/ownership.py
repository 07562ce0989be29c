"""Tracks which config a results folder belongs to, and whether a run may write there."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from defactor.errors import DefactorError, MachineError, listing
from defactor.pipeline.cache.plan import stored_records
from defactor.pipeline.cache.records import REPORT, own_record
from defactor.pipeline.config.builder import results_of
from defactor.pipeline.config.reader import read_partial_config
from defactor.pipeline.files import (
    DISK_FULL,
    explaining_write_errors,
    is_full,
    longest_path,
    partial,
    shown_path,
    write_bytes,
)
from defactor.pipeline.study import Study

# This file holds the path from the results folder to the config that it belongs to.
MARKER = ".defactor-study"


def require_own_folder(study: Study) -> None:
    """Refuse a results folder that has another study's results, or the user's files in the way."""
    folder = f"{shown_path(study.results)}{os.sep}"
    if other := _other_owner(study):
        raise DefactorError(
            f"{folder} holds the results of another study, {shown_path(other)}. Give "
            f"{study.path.name} its own folder, as with `results: {study.path.stem}_results`. "
            f"To take this one over, delete {folder}{MARKER}."
        )
    if own_record(study.results, REPORT) or (study.results / MARKER).exists():
        return
    foreign = [name for name in study.steps[REPORT].outputs if (study.results / name).exists()]
    if foreign and not stored_records(study.results):
        raise DefactorError(
            f"{folder} holds {listing(foreign)}, which defactor has no record of writing and "
            "would replace. Move them, or name another folder with `results`."
        )


def require_writable(study: Study, due: Iterable[str]) -> None:
    """Fail before any work if a file is due but cannot be written.

    Windows lets nobody write or move a file that Excel has open, and limits the length of a path.
    """
    steps, limit = [study.steps[name] for name in due], longest_path()
    if steps and is_full(study.results):
        raise MachineError(DISK_FULL)
    for step in steps:
        record = None if step.is_artifact else own_record(study.results, step.record)
        for name in dict.fromkeys([*step.outputs, *(record.files if record else ())]):
            path = study.results / name
            if limit and len(str(partial(path))) > limit:
                raise MachineError(
                    f"The path of {name} would pass this system's limit of {limit} characters. "
                    "Move the study to a shorter path, shorten the names under `models` and "
                    "`vary`, or enable long paths in Windows."
                )
            if path.parent.is_dir() and not os.access(path.parent, os.W_OK):
                raise MachineError(
                    f"{shown_path(path)} is out of date, but its folder is read-only. Make "
                    f"{shown_path(path.parent)} writable, and run again."
                )
            if path.is_file() and not os.access(path, os.W_OK):
                raise MachineError(
                    f"{shown_path(path)} is out of date, but it is read-only. Make it writable, "
                    "or move it out of the results folder, and run again."
                )
            if path.is_file() and not step.is_artifact:
                with explaining_write_errors(path):
                    path.open("r+b").close()


def claim(study: Study) -> None:
    """Mark the results folder as belonging to this study's config."""
    try:
        path = Path(os.path.relpath(study.root.resolve(), study.results.resolve()))
    except ValueError:  # on another drive
        path = study.root
    if _marked(study) != (owner := (path / study.path.name).as_posix()):
        write_bytes(study.results / MARKER, os.fsencode(f"{owner}\n"))


def release_if_empty(study: Study) -> None:
    """Remove the mark of ownership from a folder that has no results."""
    if not stored_records(study.results):
        with suppress(OSError):
            (study.results / MARKER).unlink()


def _marked(study: Study) -> str:
    """Return the path of the config that the marker file names, or "" if there is no marker."""
    path = study.results / MARKER
    return os.fsdecode(path.read_bytes()[:4096]).rstrip("\r\n\0") if path.is_file() else ""


def _other_owner(study: Study) -> Path | None:
    """Return the other config that owns the results folder, if there is one.

    A config that has been deleted, or that now names another folder, no longer counts.
    """
    other = Path(os.path.normpath(study.results.resolve() / _marked(study)))
    if not other.is_file() or other.samefile(study.path):
        return None
    with suppress(DefactorError):  # a config in the middle of an edit keeps its folder
        partial = read_partial_config(other)
        wanted = results_of(other, partial.config.results)
        if not partial.errors and wanted.resolve() != study.results.resolve():
            return None
    return other
