"""Checksums of the source files that a stage can run."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# The linter allows only absolute `from` imports of this package, so a pattern finds them all.
_IMPORT = re.compile(r"^\s*from (defactor[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
TEMPLATES = (".html", ".css", ".tex")


class Sources:
    """Reads each source file once."""

    def __init__(self) -> None:
        self._inspect = cache(_inspect)

    def checksums(self, modules: Iterable[str]) -> dict[str, str]:
        """The modules and all that they import from this package, by path within it."""
        found: dict[str, str] = {}
        waiting = [path for module in modules if (path := _file_of(module))]
        while waiting:
            path = waiting.pop()
            if (name := path.relative_to(PACKAGE).as_posix()) not in found:
                found[name], needs = self._inspect(path)
                waiting.extend(needs)
        return dict(sorted(found.items()))


def _file_of(module: str) -> Path | None:
    # The top package is left out: it only names the version and the front door.
    base = PACKAGE.joinpath(*module.split(".")[1:])
    paths = (base.with_suffix(".py"), base / "__init__.py") if "." in module else ()
    return next((path for path in paths if path.is_file()), None)


def _inspect(path: Path) -> tuple[str, list[Path]]:
    source = path.read_text(encoding="utf-8")  # line ends are normalised
    modules = []
    for package, names in _IMPORT.findall(source):
        modules += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    needs = [file for module in modules if (file := _file_of(module))]
    if path.suffix == ".py" and "PackageLoader" in source and path != Path(__file__):
        needs += sorted(f for f in (path.parent / "templates").iterdir() if f.suffix in TEMPLATES)
    return hashlib.sha256(source.encode()).hexdigest()[:16], needs
