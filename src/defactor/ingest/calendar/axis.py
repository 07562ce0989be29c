"""The grid's two axes: the units in their order, and a regular calendar."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from defactor.errors import counted, listing
from defactor.ingest.calendar.placing import name_of, place
from defactor.ingest.cells import Cells
from defactor.ingest.table import Log, Settings
from defactor.vocabulary import Array

# A calendar on which fewer periods than this share have data is taken for a mistake.
LEAST_PERIOD_SHARE = 0.1

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_AGGREGATE_NAMES = re.compile(
    r"world|total|all countries|arab world|oecd( members| total|.-.total)?|euro ?(area|zone).*"
    r"|european union.*|(high|low|middle|(lower|upper).middle|low & middle).income.*"
    r"|(east asia|europe|latin america|middle east) (&|and) .*|(north america|south asia)"
    r"|sub-saharan africa.*|(advanced|emerging).* economies|least developed countries.*",
    re.IGNORECASE,
)
_AGGREGATE_CODES = re.compile(
    r"WLD|OWID_WRL|EMU|EUU|OED|OECD|HIC|LIC|LMC|UMC|MIC|LMY|EAS|ECS|LCN|MEA|NAC|SAS|SSF|SSA|ARB|LDC"
    r"|AFE|AFW|EAP|ECA|LAC|MNA|IBD|IBT|IDA|HPC|FCS|G7|G20|EFTA|(EA|EU|EEA)(\d\d(_\d{4})?)?"
)


def order_units(sources: list[Cells], log: Log) -> list[str]:
    """By value when every id is a number, ties by text; otherwise by code point."""
    units = sorted({unit for source in sources for unit in source.units})
    if all(map(_NUMBER.fullmatch, units)):
        return sorted(units, key=Decimal)
    aggregates = [
        u for u in units if _AGGREGATE_NAMES.fullmatch(u) or _AGGREGATE_CODES.fullmatch(u)
    ]
    if aggregates and len(aggregates) < len(units):
        log.warn(
            f"these units look like aggregates of others: {listing(aggregates, 60)}. If so, list "
            "them under a model's `exclude_units`."
        )
    plain = {
        u: unicodedata.normalize("NFKC", u).casefold().rstrip(".").replace(" ", "") for u in units
    }
    spellings = Counter(plain.values())
    if alike := sorted(
        (unit for unit in units if spellings[plain[unit]] > 1), key=plain.__getitem__
    ):
        log.warn(
            f"these ids are spelt almost alike, but count as separate units: {listing(alike)}."
        )
    return units


@dataclass(frozen=True)
class Calendar:
    labels: Array  # integers where the periods are numbers, else text
    numbers: Array  # what the time column is worth in a formula
    frequency: str
    step: int
    positions: list[Array]  # of each source's periods


def make_calendar(sources: list[Cells], settings: Settings, log: Log) -> Calendar:
    placed = [place(s.times, s.time_rows, s.time_column, settings, s.log) for s in sources]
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
    if settings.frequency != "observed":
        step = settings.step or max(int(np.gcd.reduce(np.diff(seen))), 1)
        if len(off := seen[(seen - seen[0]) % step != 0]):
            raise log.refusal(
                f"with `step: {step}` from {label(seen[0])}, the period {label(off[0])} is off the "
                "calendar. Correct `step` or the data."
            )
        _refuse_sparse(seen, step, [label(position) for position in seen], column, log)
        grid = np.arange(seen[0], seen[-1] + 1, step)

    said = settings.frequency or frequency
    described = {"trading": "trading days", "integer": "whole numbers"}.get(said, said)
    log.note(
        f"time is {described}{f' in steps of {step}' * (step > 1)}, from {label(grid[0])} to "
        f"{label(grid[-1])}{' (inferred; options `frequency`, `step`)' * (not settings.frequency)}."
    )
    if len(gaps := np.setdiff1d(grid, seen)):
        log.warn(
            f"no unit has a row in {counted(len(gaps), 'period')}: {listing(map(label, gaps), 5)}. "
            "Lags do not jump them; `frequency: observed` would make the others consecutive."
        )
    numeric = frequency in ("annual", "integer")
    return Calendar(
        grid if numeric else np.array([label(position) for position in grid]),
        (grid if numeric else np.arange(1, len(grid) + 1)).astype(float),
        said,
        step,
        [np.searchsorted(grid, p.positions) for p in placed],
    )


def _refuse_sparse(seen: Array, step: int, labels: list[str], column: str, log: Log) -> None:
    span = (seen[-1] - seen[0]) // step + 1
    if len(seen) >= LEAST_PERIOD_SHARE * span or span <= 100:
        return
    gaps = np.diff(seen) // step
    cut = int(gaps.argmax()) + 1
    fault = f"only {len(seen):,} of the {span:,} periods from {labels[0]} to {labels[-1]} have data"
    if gaps.max() > span / 3:
        outlying = labels[cut:] if cut > len(seen) / 2 else labels[:cut]
        fault = f"{listing(outlying, 3)} lies far from the other periods, so {fault}"
    raise log.refusal(
        f"the calendar of '{column}' would be almost empty: {fault}. Correct any mistyped period, "
        "or set `frequency` (`observed` makes the periods consecutive)."
    )
