"""Checksums, and writes that leave a whole file or none."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from defactor.errors import DefactorError

# Snakemake reads these in a path as the marks of wildcards and path variables.
_CODES = {mark: f"%{ord(mark):X}" for mark in "{}<>"}


def folder_of(name: str) -> str:
    return "".join(_CODES.get(character, character) for character in name)


def name_of(folder: str) -> str:
    for mark, code in _CODES.items():
        folder = folder.replace(code, mark)
    return folder


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. Unlike pathlib, this lets a file's name start with a tilde."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def checksum(path: Path) -> str | None:
    """SHA-256 of the file's bytes, or None if it is not there."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def partial(path: Path) -> Path:
    """Where a file is written first. The name is fixed, so a retry replaces what a crash left."""
    return path.with_name(f".{path.name}.partial")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    temporary = partial(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.unlink(missing_ok=True)
        yield temporary
        temporary.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as RuntimeError
        reason = getattr(error, "strerror", None) or error
        raise DefactorError(
            f"Could not write {path.name} ({reason}). The disk may be full or the folder "
            "read-only. Free some space and run again."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def remove(path: Path, root: Path) -> None:
    """Deletes a file of ours, and the folders below `root` that this leaves empty."""
    for file in (path, partial(path)):
        if not file.is_dir():
            file.unlink(missing_ok=True)
    for folder in path.parents:
        if root not in folder.parents or not folder.is_dir() or any(folder.iterdir()):
            break
        with suppress(OSError):
            folder.rmdir()
