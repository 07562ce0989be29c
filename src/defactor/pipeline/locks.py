"""Allows only one run at a time in a folder."""

import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from defactor.errors import DefactorError, MachineError
from defactor.pipeline.files import DISK_FULL, is_full

BUSY = "Another run is already under way in this folder. Wait for it to end, or stop it."
MOUNTS = Path("/proc/self/mounts")
# Under these options of NFS and Lustre a lock succeeds, but excludes no other host.
LOCAL_LOCKS = {"local_lock=all", "local_lock=flock", "nolock", "localflock"}


class ReadOnlyError(MachineError):
    """The study's folder cannot be written, so no run can take its lock."""


@contextmanager
def only_run_in(folder: Path, name: str = "run") -> Iterator[None]:
    """Hold the folder's lock, or raise an error if another run has it.

    A process may take the lock twice. A crash leaves nothing behind that would block the next run.
    """
    path = folder.resolve() / ".snakemake" / f"defactor-{name}.lock"
    with ExitStack() as stack:
        try:
            path.parent.mkdir(exist_ok=True)
            has_locks = _has_locks(path.parent)
            stack.enter_context(
                _system_lock(path) if has_locks else _marker(path.with_suffix(".pid"))
            )
        except OSError as error:
            if is_full(folder):
                raise MachineError(DISK_FULL) from None
            raise ReadOnlyError(
                f"Cannot write to {folder} ({error.strerror}). Make it writable, or run a copy of "
                "it. `defactor status` and `defactor audit` need only read it."
            ) from None
        yield


def _has_locks(folder: Path) -> bool:
    """Return whether the folder's file system has locks that other hosts respect too."""
    if sys.platform == "win32":
        return True
    if not LOCAL_LOCKS.isdisjoint(_mount_options(folder)):
        return False
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _mount_options(folder: Path) -> list[str]:
    """Return the options with which the folder's file system is mounted, where Linux tells them."""
    try:
        lines = MOUNTS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    entries = (fields for fields in map(str.split, lines) if len(fields) > 3)
    options = {Path(point.replace("\\040", " ")): listed for _, point, _, listed, *_ in entries}
    return next((options[at].split(",") for at in (folder, *folder.parents) if at in options), [])


@contextmanager
def _system_lock(path: Path) -> Iterator[None]:
    lock = FileLock(path, timeout=0, thread_local=False, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise DefactorError(BUSY) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _marker(path: Path) -> Iterator[None]:
    """Lock by means of a file that names this process, for a network share without locks.

    The file is ignored once that process has died.
    """
    here, holder = socket.gethostname(), ""
    with suppress(FileNotFoundError):
        holder = path.read_text(encoding="utf-8")
    if holder == (ours := f"{os.getpid()} {here}"):
        yield
        return
    pid, _, host = holder.partition(" ")
    if pid.isdecimal() and (host != here or _is_alive(int(pid))):
        raise DefactorError(f"{BUSY} If process {pid} on {host} has ended, delete '{path}'.")
    if path.exists():
        path.unlink(missing_ok=True)
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(ours)
    except FileExistsError:
        raise DefactorError(BUSY) from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except PermissionError:
        return True
    except (ProcessLookupError, OverflowError):
        return False
    return True
