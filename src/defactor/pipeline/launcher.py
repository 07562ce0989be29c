"""Starts Snakemake in this process, on a Snakefile that ships with the package."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from defactor.errors import DefactorError

PACKAGE = Path(__file__).parents[1]
# Snakemake passes only plain data to a Snakefile. While `launch` runs, this has its caller's job.
CALLER: ContextVar[Any] = ContextVar("caller", default=None)


def bundled(name: str) -> Path:
    """A file that the wheel carries; an editable install finds it in the checkout."""
    inside = PACKAGE / "bundled"
    return (inside if inside.is_dir() else PACKAGE.parents[1]) / name


@contextmanager
def only_run_in(folder: Path, name: str = "run") -> Iterator[None]:
    """The system frees this lock when its owner dies, so a crash never leaves one behind."""
    path = folder.resolve() / ".snakemake" / f"defactor-{name}.lock"
    path.parent.mkdir(exist_ok=True)
    lock = FileLock(path, timeout=0, thread_local=False, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise DefactorError(
            "Another run is already under way in this folder. Wait for it to end, or stop it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def launch(
    snakefile: str,
    job: object,
    folder: Path,
    cores: int,
    settings: dict[str, str],
    extra: Sequence[str],
) -> tuple[bool, str]:
    """Whether Snakemake succeeded, and what it printed. With `extra` it speaks for itself."""
    from snakemake.cli import main

    extra = list(extra)
    for index, word in enumerate(extra[:-1]):
        shipped = bundled("profiles") / extra[index + 1]
        if word == "--profile" and not (folder / extra[index + 1]).exists():
            for candidate in (shipped, bundled(extra[index + 1])):
                if candidate.is_dir():
                    extra[index + 1] = str(candidate)
    # Hex keeps any text whole through Snakemake's parsing and a cluster's shell.
    config = [f"{key}=x{os.fsencode(value).hex()}" for key, value in settings.items()]
    words = ["--config", *config, "--snakefile", str(bundled(snakefile)), "--cores", str(cores)]
    words += ["--workflow-profile", str(bundled("profiles/default")), *extra]
    output = io.StringIO()
    with ExitStack() as stack:
        stack.enter_context(chdir(folder))
        stack.callback(CALLER.reset, CALLER.set(job))
        if not extra:
            stack.enter_context(redirect_stderr(output))
            stack.enter_context(redirect_stdout(output))
        try:
            main(words)
        except SystemExit as ended:
            return not ended.code, output.getvalue()
    return True, output.getvalue()


def setting(value: str) -> str:
    """A value that `launch` passed as `--config`."""
    return os.fsdecode(bytes.fromhex(value[1:]))
