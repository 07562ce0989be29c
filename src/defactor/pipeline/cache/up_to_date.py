"""Lets a run find that there is nothing to do without importing numpy, pandas or an estimator.

A run that ends with everything current saves the checksum of every file on which that depended.
While none of them changes, the study is still up to date. Otherwise the full plan decides.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from defactor import __version__
from defactor.errors import DefactorError
from defactor.pipeline.cache.code import whole_package
from defactor.pipeline.cache.strays import lookalikes
from defactor.pipeline.files import checksum, expanded, stamps, write_bytes


class UpToDateCache:
    """The saved evidence that a study is up to date.

    Create it before the config is read, so that a later edit cannot be taken for checked.
    """

    def __init__(self, config: Path) -> None:
        self._config = config = config.absolute()
        self._stamps = stamps([config])
        name = hashlib.sha256(os.fsencode(config.name)).hexdigest()[:8]
        self._path = config.parent / ".snakemake" / "defactor" / f"idle-{name}.json"
        places = [str(config), str(expanded("~"))]  # which paths in the config start from
        self._setting = [*places, checksum(config), __version__, whole_package()]

    def recall(self) -> tuple[Path, str] | None:
        """Return the results folder and the saved summary, or None if anything has changed."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            noted = json.loads(self._path.read_bytes())
            results = Path(noted["results"])
            if (
                noted["setting"] == self._setting
                and noted["names"] == lookalikes(results)
                and all(checksum(Path(path)) == digest for path, digest in noted["files"])
            ):
                return results, noted["text"]
        return None

    def note(self, results: Path, files: Iterable[tuple[Path, str | None]], text: str) -> None:
        """Save the summary `text`, with the checksums of the files that make the study current."""
        if stamps([self._config]) != self._stamps:
            return  # the run may have read another config than the one whose checksum this has
        noted = {
            "setting": self._setting,
            "results": str(results),
            "names": lookalikes(results),
            "files": [(str(path), digest) for path, digest in files],
            "text": text,
        }
        with suppress(DefactorError):  # it only saves time
            write_bytes(self._path, json.dumps(noted).encode())
