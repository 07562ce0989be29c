"""Superseded results, each under its key, until that key returns or room is needed."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from defactor.pipeline.cache.records import GRID, Record, read_record
from defactor.pipeline.files import checksum, explained, move

FOLDER = Path(".defactor", "superseded")
# The store may always hold this much, and otherwise twice what the current results take.
BYTES = 2**30
ENTRIES = 2000
RECORD = "record.json"


class Store:
    def __init__(self, root: Path) -> None:
        self.folder = root / FOLDER

    def put(self, record: Record, path: Path, files: dict[str, Path]) -> None:
        """The record at `path` moves last, so that after a crash the same call finishes the job."""
        entry = self._entry(record.recipe.key)
        if not (ignored := self.folder.parent / ".gitignore").exists():
            with explained(ignored):
                ignored.parent.mkdir(exist_ok=True)
                ignored.write_bytes(b"*\n")
        for name, file in files.items():
            move(file, entry / _slot(record, name))
        move(path, entry / RECORD)

    def get(self, key: str) -> dict[str, tuple[Path, str]] | None:
        """Each file and its checksum, by the name that it had; None unless all are whole."""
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

    def trim(self, current: list[Path]) -> None:
        """Deletes the entries that were set aside or used longest ago."""
        room = max(BYTES, 2 * _size(current))
        for count, entry in enumerate(self._entries(), start=1):
            room -= _size(entry.rglob("*"))
            if room < 0 or count > max(ENTRIES, len(current)):
                shutil.rmtree(entry, ignore_errors=True)

    def clear(self) -> tuple[int, int]:
        """Deletes everything. Gives the number of entries, and their bytes."""
        entries = self._entries()
        size = sum(_size(entry.rglob("*")) for entry in entries)
        for entry in entries:
            shutil.rmtree(entry)
        return len(entries), size

    def _entry(self, key: str) -> Path:
        return self.folder / key[:32]  # Windows limits a path's length

    def _entries(self) -> list[Path]:
        """The newest first. A folder may come from someone else, so no link is followed."""
        if self.folder.is_symlink() or self.folder.parent.is_symlink():
            return []
        found = (path for path in self.folder.glob("[0-9a-f]" * 32) if not path.is_symlink())
        return sorted(filter(Path.is_dir, found), key=lambda path: -path.stat().st_mtime_ns)


def _slot(record: Record, name: str) -> str:
    """A file's place in its entry, which does not depend on a panel's or a model's name."""
    if record.recipe.stage in ("report", GRID):
        return f"files/{name}"
    return "artifact.nc" if name.endswith(".nc") else f"files/{PurePosixPath(name).name}"


def _size(paths: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())
