"""Tell the user where the results of another release are kept, and how the numbers now differ."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from defactor import __version__
from defactor.artifact import Artifacts, values_of
from defactor.errors import DefactorError, listing
from defactor.model.row_keys import row_keys
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.archiver import MOVED, kept_folder
from defactor.pipeline.cache.plan import stored_records
from defactor.pipeline.files import name_of, shown_path, write_bytes
from defactor.pipeline.study import Study

# A number has moved if it differs by this share of its size, or of its standard error.
TOLERANCE = 1e-6
COMPARED = ("corrected", "tests")

# For each term or test, its numbers by name.
Numbers = dict[str, dict[str, float]]


def notice(study: Study, releases: list[str]) -> str:
    """Return the notice that the stored results were made by these other releases."""
    folders = [shown_path(kept_folder(study, release)) for release in releases]
    return (
        f"These results were made by defactor {listing(releases)}, and this is {__version__}. "
        f"A run recomputes them, and keeps the old ones in {listing(folders)}"
    )


def what_moved(study: Study, *, complete: bool) -> str:
    """Return the comparison with any kept results that has not been reported yet.

    After a `complete` run it is saved beside them, and is not returned again.
    """
    plain, texts = kept_folder(study), []
    for folder in sorted(plain.parent.glob("*")):
        if not folder.name.startswith(f"{plain.name}-") or (folder / MOVED).exists():
            continue
        releases = {record.recipe.release for record in stored_records(folder).values()}
        for release in (r for r in releases if kept_folder(study, r) == folder):
            texts.append(_comparison(study, folder, release))
            if complete:
                with suppress(DefactorError):
                    write_bytes(folder / MOVED, f"{texts[-1]}\n".encode())
    return "\n".join(texts)


def moved(old: Artifacts, new: Artifacts) -> list[str]:
    """Return a line for each estimate or test of `old` whose numbers differ in `new`."""
    after, lines = _numbers(new), []
    for label, numbers in _numbers(old).items():
        if label not in after:
            lines.append(f"{label}: no longer reported")
            continue
        floor = TOLERANCE * np.nan_to_num(numbers.get("s.e.", 1e-3))
        shifts = [
            f"{name} {value:.7g} -> {after[label][name]:.7g}"
            for name, value in numbers.items()
            if not _same(value, after[label][name], floor)
        ]
        if shifts:
            lines.append(f"{label}: {', '.join(shifts)}")
    return lines


def _same(old: float, new: float, floor: float) -> bool:
    both_absent = math.isnan(old) and math.isnan(new)
    return both_absent or math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=floor)


def _comparison(study: Study, folder: Path, release: str) -> str:
    lines, compared, changed = [], 0, False
    names = {stored_as: name for name, stored_as in study.model_folders.items()}
    for path in sorted(folder.glob("models/*/corrected.nc")):
        model = names.get(path.parent.name) or name_of(path.parent.name)
        if model not in study.models:
            lines.append(f"{model}: not compared, since it is no longer in the config")
            continue
        paths = {role: study.results / study.artifacts_of(model)[role] for role in COMPARED}
        try:
            old = {r: artifacts.load(path.with_name(p.name), grids=False) for r, p in paths.items()}
            new = {role: study.load(p, grids=False) for role, p in paths.items()}
        except DefactorError:
            lines.append(f"{model}: not compared, since one of the two has no result")
            continue
        compared += 1
        if differences := moved(old, new):
            lines += [f"{model}, {line}" for line in differences]
            changed = True
    verdict = "these numbers moved:" if changed else "no estimate, standard error or test moved."
    place = shown_path(folder)
    return "\n".join(
        [
            f"From defactor {release} to {__version__}, "
            + (verdict if compared else "no model could be compared."),
            *(f"  {line}" for line in lines),
            f"The old results are in {place}. For the causes, which include any change to the "
            f"config or the data: defactor diff {place} {shown_path(study.results)}",
        ]
    )


def _numbers(model: Artifacts) -> Numbers:
    """Return the numbers of each estimate and test, by a label that identifies its row."""
    slopes, tests, found = model["corrected"], model["tests"], Numbers()
    columns = {"estimate": "estimate", "s.e.": "std_error", "p": "p_value"}
    quantiles = (
        values_of(slopes, "quantile") if "quantile" in slopes.variables["estimate"].dims else [None]
    )
    for row, quantile in enumerate(quantiles):
        for column, term in enumerate(values_of(slopes, "term")):
            found[_label(term, "", quantile)] = {
                name: float(np.atleast_2d(values_of(slopes, variable))[row, column])
                for name, variable in columns.items()
            }
    numbers = (values_of(tests, name) for name in ("test_statistic", "test_p_value"))
    for key, statistic, p_value in zip(row_keys(tests), *numbers, strict=True):
        label = _label(f"test {key.test}{key.lag_suffix}", key.variant, key.quantile)
        found[label] = {"statistic": statistic, "p": p_value}
    return found


def _label(name: str, variant: str, quantile: float | None) -> str:
    at = "" if quantile is None else f" at quantile {quantile:g}"
    return f"{name}{f' ({variant})' if variant else ''}{at}"
