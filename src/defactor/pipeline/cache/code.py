"""Computes checksums of the source files that a stage can run, for its cache key."""

import hashlib
import os
import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# The linter allows only absolute `from` imports of this package, so a pattern finds them all.
_IMPORT = re.compile(r"^ *from (defactor[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
TEMPLATES = (".html", ".css", ".tex")


def whole_package() -> str:
    """Return one checksum of all the package's source files."""
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(PACKAGE):
        inner.sort()
        for name in sorted(name for name in names if name.endswith((".py", *TEMPLATES))):
            path = Path(folder, name)
            digest.update(os.fsencode(path) + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


class Sources:
    """Finds the source files behind a set of modules, and reads each file only once."""

    def __init__(self) -> None:
        self._inspected: dict[str, tuple[str, list[str]]] = {}
        self._closures: dict[frozenset[str], dict[str, str]] = {}

    def checksums(self, modules: Iterable[str]) -> dict[str, str]:
        """Return the checksum, by path, of the modules and all that they import from defactor."""
        if (key := frozenset(modules)) not in self._closures:
            self._closures[key] = self._closure(key)
        return self._closures[key]

    def _closure(self, modules: Iterable[str]) -> dict[str, str]:
        # A name that is out of date would otherwise drop its code from the cache key in silence.
        if unknown := sorted(set(modules) - self._files.keys()):
            raise LookupError(f"defactor has no module {', '.join(unknown)}.")
        found: dict[str, str] = {}
        waiting = self._files_of(modules)
        while waiting:
            if (name := waiting.pop()) not in found:
                if name not in self._inspected:
                    self._inspected[name] = self._inspect(name)
                found[name], needs = self._inspected[name]
                waiting.extend(needs)
        return dict(sorted(found.items()))

    @cached_property
    def _files(self) -> dict[str, str]:
        """The path of each module's file within the package, by the module's name."""
        files = {}
        for folder, _, names in os.walk(PACKAGE):
            place = Path(folder).relative_to(PACKAGE).parts
            for name in (name for name in names if name.endswith(".py")):
                module = ".".join(["defactor", *place, name.removesuffix(".py")])
                files[module] = files[module.removesuffix(".__init__")] = "/".join([*place, name])
        return files

    def _files_of(self, modules: Iterable[str]) -> list[str]:
        # The top package is left out, because it only holds the version and the public names.
        return [self._files[name] for name in modules if "." in name and name in self._files]

    def _inspect(self, name: str) -> tuple[str, list[str]]:
        """Return a file's checksum, and the source files and templates that it uses directly."""
        path = PACKAGE / name
        source = path.read_text(encoding="utf-8")  # line ends are normalised
        modules = []
        for package, names in _IMPORT.findall(source):
            modules += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
        needs = self._files_of(modules)
        if path.suffix == ".py" and "PackageLoader" in source and path != Path(__file__):
            templates = (f for f in (path.parent / "templates").iterdir() if f.suffix in TEMPLATES)
            needs += sorted(file.relative_to(PACKAGE).as_posix() for file in templates)
        return hashlib.sha256(source.encode()).hexdigest()[:16], needs
