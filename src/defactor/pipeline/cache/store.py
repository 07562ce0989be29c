"""Keeps superseded results by cache key, until they are wanted again or room is needed."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from defactor.pipeline.cache.records import GRID, Record, read_record
from defactor.pipeline.files import checksum, explaining_write_errors, move

FOLDER = Path(".defactor", "superseded")
# The store may always hold this much, and otherwise twice what the current results take.
BYTES = 2**30
TRIMMED = "trimmed"  # a file that is dated when the store was last trimmed
RECORD = "record.json"


class Store:
    """The folder of superseded results, with one entry for each cache key."""

    def __init__(self, root: Path) -> None:
        self.folder = root / FOLDER

    def put(self, record: Record, path: Path, files: dict[str, Path]) -> None:
        """Move a result's files, and its record at `path`, into the store.

        The record moves last, so that after a crash the same call finishes the job.
        """
        entry = self._entry(record.recipe.key)
        if not (ignored := self.folder.parent / ".gitignore").exists():
            with explaining_write_errors(ignored):
                ignored.parent.mkdir(exist_ok=True)
                ignored.write_bytes(b"*\n")
        for name, file in files.items():
            move(file, entry / _slot(record, name))
        move(path, entry / RECORD)

    def get(self, key: str) -> dict[str, tuple[Path, str]] | None:
        """Return the stored path and the checksum of each file of a result, by its original name.

        Return None unless the key is in the store and all its files are intact.
        """
        entry = self._entry(key)
        record = read_record(entry / RECORD)
        if record is None or record.recipe.key != key:
            return None
        files = {name: (entry / _slot(record, name), sum) for name, sum in record.files.items()}
        if any(checksum(path) != recorded for path, recorded in files.values()):
            return None
        with suppress(OSError):
            os.utime(entry)
        return files

    def trim(self, current: list[Path]) -> tuple[int, int]:
        """Delete the least recently used entries, and return their number and size in bytes.

        The limit grows with the `current` results. Whatever has come in since the last call stays,
        so that even the largest grid can be left out of one run.
        """
        entries, stamp = self._entries(), self.folder / TRIMMED
        since = stamp.stat().st_mtime_ns if stamp.exists() else 0
        room, deleted = max(BYTES, 2 * _size(current)), []
        for entry in entries:
            room -= (size := _size(entry.rglob("*")))
            if room < 0 and entry.stat().st_mtime_ns < since:
                shutil.rmtree(entry, ignore_errors=True)
                deleted.append(size)
        if entries:
            with suppress(OSError):
                stamp.touch()
        return len(deleted), sum(deleted)

    def clear(self) -> tuple[int, int]:
        """Delete every entry. Return their number and their total size in bytes."""
        entries = self._entries()
        size = sum(_size(entry.rglob("*")) for entry in entries)
        for entry in entries:
            shutil.rmtree(entry)
        return len(entries), size

    def _entry(self, key: str) -> Path:
        return self.folder / key[:32]  # Windows limits a path's length

    def _entries(self) -> list[Path]:
        """Return the entries, newest first.

        No link is followed, because the folder may come from someone else.
        """
        if self.folder.is_symlink() or self.folder.parent.is_symlink():
            return []
        found = (path for path in self.folder.glob("[0-9a-f]" * 32) if not path.is_symlink())
        return sorted(filter(Path.is_dir, found), key=lambda path: -path.stat().st_mtime_ns)


def _slot(record: Record, name: str) -> str:
    """Return a file's path within its entry, which does not depend on a panel's or model's name."""
    if record.recipe.stage in ("report", GRID):
        return f"files/{name}"
    return "artifact.nc" if name.endswith(".nc") else f"files/{PurePosixPath(name).name}"


def _size(paths: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())
