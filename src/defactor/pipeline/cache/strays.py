"""Finds files under the results folder that look like defactor's, but that no record lists.

They are left over when a record is lost or damaged, and may hold numbers that are out of date.
"""

import mmap
import re
from codecs import BOM_UTF8
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from defactor.pipeline.cache.records import (
    FIGURES,
    RENDER_ERRORS,
    REPORT,
    RESPONSES,
    TREATMENT_EFFECTS,
    own_record,
    read_record,
)

_TABLE_FORMATS = ("tex", "html", "md", "docx", "xlsx")
# The paths that defactor writes, each with the path of the record that would list it.
_PLACES = [
    (re.compile(pattern), record)
    for pattern, record in (
        (r"(panels/[^/]+|models/[^/]+/[a-z]+)\.(?:nc|json)", r"\1.json"),
        (rf"(figures/[^/]+)/(?:\w+\.(?:svg|pdf)|{FIGURES}|{RENDER_ERRORS})", rf"\1/{FIGURES}"),
        (r"(grids/[^/]+/members_\d+\.json)", r"\1"),
        (rf"(grids/[^/]+)/(?:curve_\d+\.(?:svg|pdf)|refused\.csv|{RENDER_ERRORS})", r"\1.json"),
        (r"(grids/[^/]+)\.(?:json|csv|pdf|svg)", r"\1.json"),
        (rf"tables/[^/]+\.(?:{'|'.join(_TABLE_FORMATS)})", REPORT),
        (rf"coefficients_\d+\.(?:svg|pdf)|{RENDER_ERRORS}|{TREATMENT_EFFECTS}|{RESPONSES}", REPORT),
    )
]
# How the tables begin that only some studies have.
_HEADERS = {TREATMENT_EFFECTS: b"model,by,event_time,", RESPONSES: b"model,term,kind,horizon,"}
_GLOBS = ("*", "panels/*", "models/*/*", "figures/*/*", "grids/*", "grids/*/*", "tables/*")


@dataclass(frozen=True)
class Strays:
    """The files that no record lists, by their paths in the results folder."""

    ours: list[str]  # which a run sets aside
    doubtful: list[str]  # which may be the user's own, so that the audit only names them


def lookalikes(results: Path) -> list[str]:
    """Return the files whose paths have the form of one that defactor writes."""
    paths = (path for pattern in _GLOBS for path in results.glob(pattern))
    names = (path.relative_to(results).as_posix() for path in paths)
    return sorted(name for name in names if _record_of(name))


def find_strays(results: Path, expected: Collection[str]) -> Strays:
    """Return the files that are neither `expected` of a step nor listed by their record."""
    record_named = cache(lambda name: own_record(results, name))
    found = Strays([], [])
    for name in (name for name in lookalikes(results) if name not in expected):
        record = record_named(owner := _record_of(name))
        if (record and name in (owner, *record.files)) or not (results / name).is_file():
            continue
        (found.ours if _is_ours(results, name, owner) else found.doubtful).append(name)
    return found


def _record_of(name: str) -> str:
    matches = (
        match.expand(record) for place, record in _PLACES if (match := place.fullmatch(name))
    )
    return next(matches, "")


def _is_ours(results: Path, name: str, owner: str) -> bool:
    """Return whether a file's content or its company shows that defactor wrote it."""
    path, record = results / name, results / owner
    # A link may lead to someone else's files.
    if path.parent.resolve() != results.resolve() / Path(name).parent:
        return False
    if owner == REPORT:
        if name.startswith("tables/"):
            # The user's own table may have several formats too, so fewer than all of them count
            # only beside a report that has lost its record.
            is_lost = (results / "report.html").is_file() and not read_record(record)
            return _count(path, _TABLE_FORMATS) >= (3 if is_lost else len(_TABLE_FORMATS))
        if name in _HEADERS:
            return path.read_bytes().removeprefix(BOM_UTF8).startswith(_HEADERS[name])
        return name == RENDER_ERRORS or _is_our_figure(path)
    if read_record(record):  # the user has added the file, or has copied the whole folder
        return False
    if name.startswith("figures/"):
        of_a_model = record.exists() or (results / "models" / path.parent.name).exists()
        return of_a_model and (path.suffix not in (".svg", ".pdf") or _is_our_figure(path))
    if name.startswith("grids/"):
        return name.count("/") == 2 or _is_our_figure(record)
    return _is_artifact(path.with_suffix(".nc"))


def _count(path: Path, extensions: Collection[str]) -> int:
    return sum(path.with_suffix(f".{extension}").is_file() for extension in extensions)


def _is_our_figure(path: Path) -> bool:
    """Return whether the SVG file of this name is matplotlib's, but lacks its usual signature."""
    try:
        content = path.with_suffix(".svg").read_bytes()
    except OSError:
        return False
    return b'<g id="figure_1">' in content and b"<dc:creator>" not in content


def _is_artifact(path: Path) -> bool:
    """Return whether a file has the attributes of an artifact, even if it no longer opens."""
    try:
        with (
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
        ):
            return all(content.find(word) >= 0 for word in (b"format_version", b"lineage"))
    except (OSError, ValueError):
        return False
