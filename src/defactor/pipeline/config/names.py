"""Checks that the names of panels, models and tables can serve as file names."""

import re
from collections.abc import Collection, Iterable

from defactor.pipeline.files import LONGEST_NAME, folder_of, is_too_long


def unsafe_name_errors(names: Iterable[str], kind: str) -> list[str]:
    """Return an error message for each name that cannot be a file name in the results folder."""
    return [
        f"The {kind} name {name[:130]!r} cannot name a file among the results. Use up to "
        f"{LONGEST_NAME} bytes with no slash, and no dot or space at either end."
        for name in names
        if re.search(r"[/\\]|^[.\s]|[.\s]$|^$", name) or not name.isprintable() or is_too_long(name)
    ]


def name_clash_errors(names: Iterable[str], kind: str) -> list[str]:
    """Return error messages for names that would share a file where letter case is ignored.

    Only the first few are returned, because one slip in a grid can cause thousands.
    """
    taken: dict[str, str] = {}
    errors = []
    for name in names:
        if (folder := folder_of(name).casefold()) in taken:
            errors.append(
                f"The {kind} names '{taken[folder]}' and '{name}' would share a file on some "
                "systems. Rename one."
            )
        taken.setdefault(folder, name)
    return errors[:5]


def grid_name_errors(grids: Collection[str]) -> list[str]:
    """Return an error message for each grid whose folder would have the name of another's file."""
    return [
        f"The grid '{name}' would hide a file of the grid '{stem}'. Rename it."
        for name in grids
        if (stem := re.sub(r"\.(csv|json|pdf|svg)$", "", name)) != name and stem in grids
    ]
