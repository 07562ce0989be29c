"""Starts Snakemake in this process, on a Snakefile that ships with the package."""

import io
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import yaml

from defactor.errors import DefactorError

PACKAGE = Path(__file__).parents[2]
# Snakemake passes only plain data to a Snakefile, so `launch` hands over its `job` object here.
CALLER: ContextVar[Any] = ContextVar("caller", default=None)


class WorkflowExit(SystemExit):
    """Ends Snakemake with an error message, where it would catch an ordinary exception.

    Under plain `snakemake`, Python prints the message. `launch` raises it as a `DefactorError`.
    """

    def __init__(self, reason: object) -> None:
        super().__init__(f"Error: {reason}")
        self.reason = str(reason)


def bundled(name: str) -> Path:
    """Return the path of a bundled file, in the installed package or else in the checkout."""
    inside = PACKAGE / "bundled"
    return (inside if inside.is_dir() else PACKAGE.parents[1]) / name


def launch(
    snakefile: str,
    job: object,
    folder: Path,
    cores: int,
    settings: dict[str, str],
    extra: Sequence[str],
) -> tuple[bool, str]:
    """Run Snakemake in `folder`, and return whether it succeeded and what it printed.

    The Snakefile finds `job` in `CALLER`, and `settings` in its config. If the user gave `extra`
    arguments, Snakemake's output goes to the terminal and is not captured.
    """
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
    profile = bundled("profiles/default")
    words += ["--workflow-profile", str(profile), *extra] if extra else _as_flags(profile)
    output = io.StringIO()
    with ExitStack() as stack:
        stack.enter_context(_somewhere_to_cache(folder))
        stack.enter_context(chdir(folder))
        stack.callback(CALLER.reset, CALLER.set(job))
        if not extra:
            stack.enter_context(redirect_stderr(output))
            stack.enter_context(redirect_stdout(output))
        try:
            main(words)
        except WorkflowExit as ended:
            raise DefactorError(ended.reason) from None
        except SystemExit as ended:
            if isinstance(ended.code, str):  # Snakemake or a plugin has exited with a message
                raise DefactorError(ended.code) from None
            return not ended.code, output.getvalue()
    return True, output.getvalue()


def _as_flags(profile: Path) -> list[str]:
    """Return a profile's settings as command-line flags.

    Snakemake parses flags several times faster than a profile, but nothing can override them.
    """
    settings = yaml.safe_load((profile / "profile.yaml").read_bytes())
    del settings["cores"]
    words = ["--workflow-profile", "none"]
    for name, value in settings.items():
        values = value if isinstance(value, list) else [] if value is True else [value]
        words += [f"--{name}", *map(str, values)]
    return words


def keeps_jobs_here(extra: Sequence[str]) -> bool:
    """Return whether, with these further arguments, jobs are sure to be threads of this process."""
    elsewhere = ("--prof", "--workflow-p", "--exec", "-e")
    return not (os.environ.get("SNAKEMAKE_PROFILE") or any(w.startswith(elsewhere) for w in extra))


@contextmanager
def _somewhere_to_cache(folder: Path) -> Iterator[None]:
    """Let Snakemake and matplotlib cache in the study's folder if the home folder is read-only."""
    from platformdirs import user_cache_dir

    cache, before = Path(user_cache_dir("snakemake", "snakemake")), dict(os.environ)
    stand_in = str(folder.absolute() / ".snakemake" / "cache")
    variables = ("XDG_CACHE_HOME", "MPLCONFIGDIR")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ.update(dict.fromkeys(variables, stand_in))
    try:
        yield
    finally:
        for variable in variables:
            os.environ.pop(variable, None)
        os.environ.update({name: before[name] for name in variables if name in before})


def setting(value: str) -> str:
    """Decode a value that `launch` passed with `--config`."""
    return os.fsdecode(bytes.fromhex(value[1:]))
