"""File helpers: portable names, checksums, and writes that leave either a whole file or none."""

import errno
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from defactor.errors import MachineError

# Snakemake reads {}<> as wildcards and path variables. Windows allows no <>:"|?* in a name.
# Only the members of a grid can have a slash in their name, or a dot at its end.
_MARKS = re.compile(r'[{}<>:"|?*/\\]|[. ]$')
# Lengths in bytes. Only a grid's members can have longer names, and their folders are shortened.
LONGEST_NAME, LONGEST_FOLDER = 120, 240
# Windows keeps these names for devices, whatever follows a dot.
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.I)

LEAST_FREE = 2**20  # bytes
DISK_FULL = "The disk is full. Free some space, as with `defactor clean`, and run again."
WINDOWS_LONGEST_PATH = 259


def folder_of(name: str) -> str:
    """Return a panel's or model's name as a file name that every system allows."""
    folder = _MARKS.sub(lambda mark: _code(mark[0]), name)
    folder = _code(folder[0]) + folder[1:] if _DEVICE.match(folder) else folder
    if not is_too_long(name):
        return folder
    start = os.fsencode(folder)[:100].decode(errors="ignore")
    return f"{start}~{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"


def is_too_long(name: str) -> bool:
    """Return whether a name must be shortened to serve as a file name."""
    size = len(name.encode(errors="replace"))
    return size > LONGEST_NAME or size + 2 * len(_MARKS.findall(name)) > LONGEST_FOLDER


def name_of(folder: str) -> str:
    """Return the name that `folder_of` turned into this folder, or else the folder's own name."""
    name = re.sub("%([2-7][0-9A-F])", lambda code: chr(int(code[1], 16)), folder)
    return name if folder_of(name) == folder else folder


def _code(character: str) -> str:
    return f"%{ord(character):X}"


def expanded(path: str | os.PathLike[str]) -> Path:
    """Expand ~ to the home folder. Unlike pathlib, this lets a file's name start with a tilde."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def checksum(path: Path) -> str | None:
    """Return the SHA-256 of a file's bytes, or None if there is no such file."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def stamps(paths: list[Path]) -> list[tuple[int, ...]]:
    """Return each file's inode, size and times, which reveal even an edit that was undone."""
    states = (path.stat() for path in paths if path.exists())
    return [(s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in states]


def differs_in_line_ends(path: Path, recorded: str) -> bool:
    """Return whether the file would have the recorded checksum with other line endings."""
    if not path.is_file():
        return False
    with_lf, with_crlf = hashlib.sha256(), hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(2**20) + stream.readline():
            block = block.replace(b"\r\n", b"\n")
            with_lf.update(block)
            with_crlf.update(block.replace(b"\n", b"\r\n"))
    return recorded in (with_lf.hexdigest(), with_crlf.hexdigest())


def shown_path(path: Path) -> str:
    """Return a path for a message, relative to the working directory if it lies inside it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def without_folder(message: str, folder: Path) -> str:
    """Return a message in which the paths inside this folder are relative to it."""
    return message.replace(f"{folder}{os.sep}", "").replace(f"{folder.as_posix()}/", "")


def longest_path() -> int | None:
    """Return the most characters that a path may have, or None if there is no low limit."""
    if sys.platform != "win32":
        return None
    import ctypes

    allows_long = getattr(ctypes.windll.ntdll, "RtlAreLongPathsEnabled", lambda: 0)
    return None if allows_long() & 0xFF else WINDOWS_LONGEST_PATH


def partial(path: Path) -> Path:
    """Return the temporary path at which a file is written before it is renamed into place.

    The name is fixed, so a retry replaces whatever a crash left there.
    """
    return path.with_name(f".{path.name}.partial")


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write or move this file into an error with its cause and remedy."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as RuntimeError
        # The netCDF library may also report a full disk as a lack of permission.
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or is_full(path):
            raise MachineError(f"Could not write {path.name}. {DISK_FULL}") from None
        reason = getattr(error, "strerror", None) or error
        remedy = (
            "It may be open in another program, such as Excel, or read-only. Close it"
            if isinstance(error, PermissionError)
            else "The disk may be full or the folder read-only. Free some space"
        )
        raise MachineError(
            f"Could not write {path.name} ({reason}). {remedy} and run again."
        ) from None


def is_full(path: Path) -> bool:
    """Return whether the disk that holds this path, or would hold it, has almost no room left."""
    existing = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    try:
        return shutil.disk_usage(existing).free < LEAST_FREE
    except OSError:
        return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block succeeds."""
    temporary = partial(path)
    try:
        with explaining_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.unlink(missing_ok=True)
            yield temporary
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def move(source: Path, target: Path) -> bool:
    """Move a file, even to another disk.

    Return False if the source has gone, since two jobs may clear away the same file.
    """
    with explaining_write_errors(source):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            source.replace(target)
        except FileNotFoundError:
            return False
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            copy = target.with_name(f".{target.name}.{os.getpid()}.partial")
            try:
                shutil.copy2(source, copy)
            except FileNotFoundError:
                return False
            copy.replace(target)
            source.unlink(missing_ok=True)
    return True
