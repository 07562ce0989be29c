"""Moves files out of the results folder without losing any, and brings results back.

Superseded results go to the store, from which they may later be deleted. What defactor cannot make
again goes to `defactor-kept/` for good: the user's own files and edits, and the results of another
release.
"""

import hashlib
import re
import shutil
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from itertools import count
from pathlib import Path, PurePosixPath

from defactor import __version__
from defactor.errors import counted, listing
from defactor.pipeline.cache.plan import FileState, file_state, orphans, strays
from defactor.pipeline.cache.records import GRID, Recipe, Record, own_record, write_record
from defactor.pipeline.cache.store import Store
from defactor.pipeline.files import (
    checksum,
    explaining_write_errors,
    move,
    replacing,
    shown_path,
    write_bytes,
)
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study

KINDS = ("models", "figures", "grids")  # these have a subfolder for each model or grid
KEPT = "defactor-kept"
# This file is written among another release's kept results once a run has compared them.
MOVED = "moved.txt"


def kept_folder(study: Study, release: str = "") -> Path:
    """Return the folder in `defactor-kept/` for the user's files, or for a release's results."""
    inside = study.root in study.results.parents
    name = "-".join(study.results.relative_to(study.root).parts) if inside else study.results.name
    return study.root / KEPT / "-".join(filter(None, [name, re.sub(r"[^\w.+]", "_", release)]))


class ResultArchiver:
    """Sets a study's old results aside, and restores or copies results that fit a cache key."""

    def __init__(self, study: Study, say: Callable[[str], None]) -> None:
        self.study, self.results, self.say = study, study.results, say
        self.store = Store(study.root)
        self._lock = threading.RLock()

    def set_aside(self, steps: Iterable[Step]) -> None:
        """Move these steps' outputs out of the results folder.

        The last step goes first, so that no table outlasts the artifacts from which it was made.
        """
        for step in reversed(list(steps)):
            with self._lock:
                self._set_aside_record(step.record)
                self.make_room(step.outputs)

    def set_aside_orphans(self) -> None:
        """Set aside the results of panels and models that are no longer in the config.

        Those that have lost their record go to `defactor-kept/`, since they cannot be checked.
        """
        with self._lock:
            unlisted, records = strays(self.study).ours, orphans(self.study)
            if copies := [copy for name in unlisted if (copy := self._keep(name))]:
                self.say(
                    f"No record lists {listing(unlisted, 4)}, which may be out of date. "
                    f"{counted(len(copies), 'file')} went to {shown_path(kept_folder(self.study))}"
                )
            for name in records:
                self._set_aside_record(name)
            # As text, since on Windows two paths that differ only in case are equal.
            in_use = set(map(str, self._folders))
            for folder in {(self.results / name).parent for name in (*unlisted, *records)}:
                if str(folder) not in in_use:
                    _remove_if_empty(folder)

    def make_room(self, names: Iterable[str]) -> None:
        """Move any file at these paths to `defactor-kept/`, and tell the user."""
        for name in names:
            if (path := self.results / name).is_file() and (copy := self._keep(name)):
                self.say(
                    f"{shown_path(path)} was not as defactor wrote it. "
                    f"Your copy is {shown_path(copy)}"
                )

    def restore(self, step: Step, recipe: Recipe) -> bool:
        """Copy a result from the store, and return whether it was there.

        It also stays in the store, because other models may have the same key.
        """
        stored = self.store.get(recipe.key)
        if stored is None:
            return False
        files = {_renamed(step, name): found for name, found in stored.items()}
        if not {*step.outputs} <= {*files, step.record}:
            return False
        self.make_room(files)
        sums = {name: recorded for name, (_, recorded) in files.items()}
        write_record(self.results / step.record, Record(recipe, sums))
        for name, (source, _) in files.items():
            with replacing(self.results / name) as temporary:
                shutil.copyfile(source, temporary)
        return True

    def share(self, step: Step, recipe: Recipe, twin: Step) -> bool:
        """Copy another step's result if it is intact and has this key.

        Return whether it was copied.
        """
        record = own_record(self.results, twin.record)
        if record is None or record.recipe.key != recipe.key or (record.refusal and not step.grid):
            return False
        if record.refusal:
            write_record(self.results / step.record, record)
            return True
        source, recorded = self.results / twin.output, record.files[twin.output]
        try:
            content = source.read_bytes()
        except OSError:
            return False
        if hashlib.sha256(content).hexdigest() != recorded:
            return False
        write_record(self.results / step.record, Record(recipe, {step.output: recorded}))
        write_bytes(self.results / step.output, content)
        return True

    def tidy(self) -> None:
        """Delete half-written files and defactor's empty folders. No job may be running."""
        left = {path.parent for kind in KINDS for path in self.results.glob(f"{kind}/*/.*.partial")}
        for folder in sorted(self._folders | left, reverse=True):
            for path in folder.glob(".*.partial"):
                with suppress(OSError):
                    path.unlink()
            if folder != self.results:
                _remove_if_empty(folder)

    @cached_property
    def _folders(self) -> set[Path]:
        """The folders that defactor writes to.

        Any other may belong to a job of the user's that has yet to fill it.
        """
        inner = {(self.results / name).parent for name in self._current_files()}
        return inner | {self.results / kind for kind in KINDS}

    def trim(self) -> None:
        """Delete the oldest entries of the store if it has grown too large, and say so."""
        count, size = self.store.trim([self.results / name for name in self._current_files()])
        if count:
            self.say(
                f"Deleted {counted(count, 'superseded result')} ({size / 2**20:,.1f} MiB) that "
                f"had gone unused longest, to make room in {shown_path(self.store.folder)}"
            )

    def _current_files(self) -> list[str]:
        return [name for step in self.study.steps.values() for name in step.outputs]

    def _set_aside_record(self, name: str) -> None:
        """Move one record and its files to the store, or to `defactor-kept/` if irreplaceable."""
        if (record := own_record(self.results, name)) is None:
            return
        # A link must not lead to someone else's files.
        home = (self.results / name).parent.resolve()
        ours = [f for f in record.files if (self.results / f).parent.resolve().is_relative_to(home)]
        if (release := record.recipe.release) != __version__:
            (kept_folder(self.study, release) / MOVED).unlink(missing_ok=True)
            for file in [*ours, name]:
                if (self.results / file).is_file():
                    self._keep(file, release)
            return
        states = {file: file_state(self.results / file, record.files[file]) for file in ours}
        self.make_room(file for file, state in states.items() if state is FileState.ALTERED)
        for file in (file for file, state in states.items() if state is FileState.LINE_ENDINGS):
            with explaining_write_errors(self.results / file):
                (self.results / file).unlink(missing_ok=True)
        intact = {file: self.results / file for file in ours if states[file] is FileState.INTACT}
        self.store.put(record, self.results / name, intact)

    def _keep(self, name: str, release: str = "") -> Path | None:
        """Move a file to the same path in `defactor-kept/`, with a number if that is taken."""
        path, wanted = self.results / name, kept_folder(self.study, release) / name
        own = checksum(path)
        for number in count(1):
            copy = wanted.with_stem(f"{wanted.stem}.{number}") if number > 1 else wanted
            if not (copy.exists() or copy.is_symlink()) or checksum(copy) == own:
                break
        return copy if move(path, copy) else None


def _renamed(step: Step, name: str) -> str:
    """Return a stored file's path under the name that its panel or model has now."""
    if step.stage in ("report", GRID):
        return name
    place = PurePosixPath(step.output)
    return str(place if step.is_artifact else place.with_name(PurePosixPath(name).name))


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
