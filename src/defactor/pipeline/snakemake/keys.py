"""Maintains each step's key file, an input that stands for what Snakemake cannot see by dates.

That is the step's options, its source code and the content of its files. The key file is rewritten
when they no longer agree with the record, so Snakemake finds an updated input and starts the job.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from defactor.pipeline.step import Step
from defactor.pipeline.study import Study

# File systems round times, the coarsest to two seconds.
TICK = 2 * 10**9


class KeyFiles:
    """The key files of one study, which lie under `.snakemake/` in the working directory."""

    def __init__(self, study: Study, workdir: Path) -> None:
        self.study = study
        place = os.path.relpath(study.results, workdir) if _same_drive(study, workdir) else ""
        tag = hashlib.sha256(os.fsencode(place or study.results)).hexdigest()[:8]
        self.folder = workdir / ".snakemake" / "defactor" / tag

    def path(self, step: Step) -> Path:
        """Return the path of a step's key file."""
        return self.folder / f"{step.record.removesuffix('.json')}.key"

    def update(self, step: Step, reasons: list[str], *, forced: list[str]) -> None:
        """Make the key file newer than the step's outputs if it is due, and no newer otherwise."""
        path, outputs = self.path(step), self._outputs(step)
        path.parent.mkdir(parents=True, exist_ok=True)
        if reasons or forced:
            # With the time in it, Snakemake's own checksum cannot take it for unchanged.
            path.write_text(json.dumps({"why": reasons, "forced": forced, "at": time.time_ns()}))
            now = path.stat().st_mtime_ns
            if outputs and min(outputs.values()) >= now:
                os.utime(next(iter(outputs)), ns=(now - TICK, now - TICK))
            return
        oldest = min(outputs.values())
        if not path.exists() or path.stat().st_mtime_ns > oldest or self.forced(step):
            path.write_text("{}")
            os.utime(path, ns=(oldest, oldest))

    def forced(self, step: Step) -> set[str]:
        """Return the steps of this job that are forced, as by --forcerun.

        The key file carries them, because the job may run in another process.
        """
        try:
            return set(json.loads(self.path(step).read_bytes()).get("forced", ()))
        except (OSError, ValueError, TypeError):
            return set()

    def was_skipped(self, step: Step) -> bool:
        """Return whether a step is still due although Snakemake treats it as done."""
        path, outputs = self.path(step), self._outputs(step)
        return path.exists() and min(outputs.values(), default=0) < path.stat().st_mtime_ns

    def _outputs(self, step: Step) -> dict[Path, int]:
        """Return the modification time of each of the step's outputs that exists."""
        paths = (self.study.results / name for name in step.outputs)
        return {path: path.stat().st_mtime_ns for path in paths if path.exists()}


def is_in_future(path: Path) -> bool:
    """Return whether a file exists and is dated later than now."""
    return path.exists() and path.stat().st_mtime_ns > time.time_ns()


def date_back(paths: Iterable[Path]) -> None:
    """Give the current time, in order, to the files that are dated in the future.

    Snakemake fails a job that has such an input.
    """
    for path in filter(is_in_future, paths):
        with suppress(OSError):
            os.utime(path)


def _same_drive(study: Study, workdir: Path) -> bool:
    return study.results.drive == workdir.drive
