"""Builds the panel's time axis, which is one regular calendar for all its sources."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defactor.errors import counted, listing
from defactor.ingest.calendar.dates import date_at
from defactor.ingest.calendar.placing import name_of, place
from defactor.ingest.cells import Cells
from defactor.ingest.table import Log
from defactor.typedefs import Array

# A calendar on which fewer periods than this share have data is taken for a mistake.
LEAST_PERIOD_SHARE = 0.1
# The numbers that a spreadsheet shows for the dates from 1927 to 2064, if they lose their format.
EXCEL_DAYS = range(10_000, 60_000)


@dataclass(frozen=True)
class Calendar:
    """The periods of a panel, without gaps, and where each source's periods fall among them."""

    labels: Array  # integers where the periods are numbers, else text
    numbers: Array  # the values that the time column has in a formula
    frequency: str
    step: int
    positions: list[Array]  # for each source, the positions of its periods in `labels`


def make_calendar(sources: list[Cells], log: Log) -> Calendar:
    """Return the calendar that covers every source. The sources must share one frequency."""
    placed = [place(source) for source in sources]
    given = {source.settings.frequency for source in sources}
    steps = {source.settings.step for source in sources if source.settings.step}
    if len(steps) > 1:
        raise log.refusal("the files differ in `step`, but a panel has one calendar. Keep one.")
    if len({p.frequency for p in placed}) > 1:
        found = listing(
            f"{s.log.name} is {p.frequency}" for s, p in zip(sources, placed, strict=True)
        )
        raise log.refusal(
            f"the files differ in frequency: {found}. Set `frequency`, or convert one."
        )
    frequency = placed[0].frequency
    names = {position: name for p in placed for position, name in p.names.items()}

    def label(position: int) -> str:
        return names.get(int(position)) or name_of(int(position), frequency)

    seen = np.unique(np.concatenate([p.positions for p in placed]))
    column, step, grid = sources[0].time_column, 1, seen
    if "observed" not in given:
        step = max(steps, default=0) or max(int(np.gcd.reduce(np.diff(seen))), 1)
        if len(off := seen[(seen - seen[0]) % step != 0]):
            raise log.refusal(
                f"with `step: {step}` from {label(seen[0])}, the period {label(off[0])} is off the "
                "calendar. Correct `step` or the data."
            )
        _refuse_sparse(seen, step, label, column, log, are_numbers=frequency == "integer")
        grid = np.arange(seen[0], seen[-1] + 1, step)

    reported = "observed" if "observed" in given else min(filter(None, given), default=frequency)
    described = {"trading": "trading days", "integer": "whole numbers"}.get(reported, reported)
    in_steps = f" in steps of {step}" if step > 1 else ""
    inferred = " (inferred; options `frequency`, `step`)" if None in given else ""
    log.note(
        f"time is {described}{in_steps}, from {label(grid[0])} to {label(grid[-1])}{inferred}."
    )
    if len(gaps := np.setdiff1d(grid, seen)):
        log.warn(
            "empty_periods",
            f"no unit has a row in {counted(len(gaps), 'period')}: {listing(map(label, gaps), 5)}. "
            "Lags do not jump them; `frequency: observed` would make the others consecutive.",
        )
    numeric = frequency in ("annual", "integer")
    if frequency in ("daily", "trading"):  # there may be tens of thousands
        labels = date_at(grid, frequency).astype("U10")
    else:
        labels = grid if numeric else np.array([label(position) for position in grid])
    return Calendar(
        labels,
        (grid if numeric else np.arange(1, len(grid) + 1)).astype(float),
        reported,
        step,
        [np.searchsorted(grid, p.positions) for p in placed],
    )


def _refuse_sparse(
    seen: Array, step: int, label: Callable[[int], str], column: str, log: Log, *, are_numbers: bool
) -> None:
    """Refuse a calendar on which few periods have data, as after a mistyped year."""
    span = (seen[-1] - seen[0]) // step + 1
    if len(seen) >= LEAST_PERIOD_SHARE * span or span <= 100:
        return
    labels, gaps = list(map(label, seen)), np.diff(seen) // step
    cut = int(gaps.argmax()) + 1
    problem = (
        f"only {len(seen):,} of the {span:,} periods from {labels[0]} to {labels[-1]} have data"
    )
    if are_numbers and int(seen[0]) in EXCEL_DAYS and int(seen[-1]) in EXCEL_DAYS:
        first = np.datetime64("1899-12-30") + np.timedelta64(int(seen[0]), "D")
        raise log.refusal(
            f"the periods in '{column}' look like Excel's day numbers, in which {seen[0]} is "
            f"{first}. Format that column as dates and save the file again, or set `frequency: "
            "observed` to make the periods consecutive."
        )
    if gaps.max() > span / 3:
        outlying = labels[cut:] if cut > len(seen) / 2 else labels[:cut]
        problem = f"{listing(outlying, 3)} lies far from the other periods, so {problem}"
    raise log.refusal(
        f"the calendar of '{column}' would be almost empty: {problem}. Correct any mistyped "
        "period, or set `frequency` (`observed` makes the periods consecutive)."
    )
