"""Places a column's period labels on a calendar."""

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from defactor.errors import DefactorError, listing
from defactor.ingest.calendar import dates as days
from defactor.ingest.calendar.dates import MONTHS_IN
from defactor.ingest.calendar.parts import named_like_a_year
from defactor.ingest.calendar.periods import ParsedPeriod, full_years, numbered, read_period
from defactor.ingest.cells import Cells
from defactor.typedefs import Array

# Weeks numbered within years of 52, as Stata counts them.
YEARLY_WEEKS = "weekly (52 a year)"
_YEAR_PREFIX = re.compile(r"(?i)[acfs]?yr?|.*year")


@dataclass(frozen=True)
class PlacedPeriods:
    """A source's periods as integer positions on a calendar of one frequency."""

    frequency: str
    positions: Array  # one for each label
    names: dict[int, str] = field(default_factory=dict)  # labels by position, where not standard


def name_of(position: int, frequency: str) -> str:
    """Return the standard label of the period at this position, such as 2001Q3."""
    if frequency in ("annual", "integer"):
        return str(position)
    forms = {
        "halfyearly": (2, "{}H{}"),
        "quarterly": (4, "{}Q{}"),
        "monthly": (12, "{}-{:02}"),
        YEARLY_WEEKS: (52, "{}w{}"),
    }
    if frequency not in forms:
        return str(days.date_at(position, frequency))
    per_year, form = forms[frequency]
    return form.format(position // per_year, position % per_year + 1)


def place(source: Cells) -> PlacedPeriods:
    """Infer the frequency of a source's periods, and return their positions on that calendar."""
    if source.positions is not None:
        names = dict(zip(source.positions.tolist(), source.times, strict=True))
        return PlacedPeriods("parts of a year", source.positions, names)
    return _Column(source).place()


class _Column:
    """A source's period labels, with a method for each form in which they can be written."""

    def __init__(self, source: Cells) -> None:
        self.source, self.settings, self.log = source, source.settings, source.log
        self.labels, self.rows = source.times, source.time_rows
        self.name = ", ".join(source.by_time) or source.time_column

    def place(self) -> PlacedPeriods:
        """Require that all labels have one form, and place them by the method for that form."""
        written = [read_period(label) for label in self.labels]
        if None in written and (found := numbered(self.labels)):
            self.log.note(f"periods such as '{self.labels[0]}' are read as their numbers.")
            return self.from_numbers(np.array(found[1], dtype=float), prefix=found[0])
        self.refuse(np.array([w is None for w in written]), "is not a period that can be read")
        known = [w for w in written if w is not None]
        kinds = np.array([_family(w) for w in known])
        usual = max(kinds, key=kinds.tolist().count) if len(set(kinds)) > 1 else kinds[0]
        self.refuse(
            kinds != usual, f"is not written like '{self.labels[(kinds == usual).argmax()]}'"
        )
        parts = np.array([w.parts for w in known], dtype=float)
        if (short := np.array([w.short_year for w in known])).any():
            parts[short, 0] = full_years(parts[short, 0])
            self.log.note(f"two-digit years start in {parts[short, 0].min():.0f}.")
        if usual == "number":
            return self.from_numbers(parts[:, 0])
        if usual == "date":
            return self.from_dates(
                self.dates(parts, np.array([w.kind == "slashed" for w in known]))
            )
        year, part = parts.astype(int).T
        if usual == "week":
            return self.from_weeks(year, part)
        if usual == "range":
            return self.from_ranges(year)
        if usual == "monthly" and not self.source.by_time:
            ahead = np.unique((part - year) % 100)
            if len(set(year)) > 1 and ahead.tolist() == [1]:
                self.log.note(
                    f"'{self.labels[0]}' is read as a fiscal year, named after its start."
                )
                return self.from_parts("annual", year, np.ones_like(year))
            if len(set(year)) > 1 and len(ahead) == 1 and ahead[0] < 25 and part.max() > 12:
                return self.from_ranges(year)
            if all(w.bare for w in known):
                usual = self.kind_of_bare(year, part)
        return self.from_parts(usual, year, part)

    def from_ranges(self, first: Array) -> PlacedPeriods:
        """Place ranges such as 2001-2005 at their first year."""
        self.log.note(f"a range of years such as '{self.labels[0]}' is named after its first.")
        return self.from_parts("annual", first, np.ones_like(first))

    def kind_of_bare(self, year: Array, part: Array) -> str:
        """Return whether the 1 in labels such as 2001-1 counts months, quarters or halves."""
        wanted, parts = self.settings.frequency, set(part.tolist())
        # As months, these would fall into one quarter or half-year.
        if wanted == "quarterly" and parts <= {1, 2, 3, 4} and len(parts - {4}) > 1:
            return wanted
        if wanted == "halfyearly" and parts == {1, 2}:
            return wanted
        padded = any(re.search(r"\b0\d\b", label) for label in self.labels)
        if wanted or padded or len(set(year)) < 2 or parts != {1, 2, 3, 4}:
            return "monthly"
        self.log.warn(
            "guessed_quarters",
            f"periods such as '{self.labels[0]}' in '{self.name}' only run from 1 to 4, and are "
            "read as quarters. Set `frequency` to quarterly to confirm it, or to monthly.",
        )
        return "quarterly"

    def refuse(self, bad: Array, problem: str) -> None:
        """Raise an error that quotes the labels for which `bad` is true, if there are any."""
        if bad.any():
            where = [f"'{self.labels[i]}' (row {self.rows[i]})" for i in np.flatnonzero(bad)]
            raise self.log.refusal(
                f"in '{self.name}', {listing(where, 3)} {problem}. Correct it, or check `time`. "
                "Periods look like 1999, 1999Q3, 1999m6, Jun-1999, 1999-W05 or 1999-06-30."
            )

    def mismatch(self, found: str) -> DefactorError:
        """Return the error for periods that contradict the option `frequency`."""
        return self.log.refusal(
            f"`frequency` is {self.settings.frequency}, but the periods in '{self.name}', such as "
            f"'{self.labels[0]}', are {found}. Correct or remove `frequency`."
        )

    def from_numbers(self, numbers: Array, prefix: str = "") -> PlacedPeriods:
        """Place plain numbers: years, counters, decimal years, or dates packed into digits."""
        wanted = self.settings.frequency
        if (fraction := numbers != np.round(numbers)).any():
            for frequency, per_year in (("quarterly", 4), ("monthly", 12)):
                scaled = numbers * per_year
                if np.abs(scaled - np.round(scaled)).max() < 0.061 and numbers.min() > 1000:
                    year, part = np.divmod(np.round(scaled).astype(int), per_year)
                    return self.from_parts(frequency, year, part + 1)
            self.refuse(fraction, "is not a whole number")
        whole = numbers.astype(np.int64)
        is_year = named_like_a_year(self.name) or _YEAR_PREFIX.fullmatch(prefix)
        if is_year and wanted in (None, "annual", "observed") and _runs_through_a_century(whole):
            whole = full_years(whole)
            whole -= 100 * (whole.min() >= 2000)
            self.log.note(
                f"the two-digit years in '{self.name}' are read as {whole.min()} to {whole.max()} "
                "(`frequency: integer` keeps the numbers)."
            )
        if wanted != "integer" and (packed := self.from_digits(whole)):
            return packed
        years = 1000 <= np.median(whole) < 3000
        return PlacedPeriods(
            "annual" if wanted == "annual" or (years and not wanted) else "integer", whole
        )

    def from_digits(self, whole: Array) -> PlacedPeriods | None:
        """Place numbers such as 19993, 199906 and 19990630, or return None for other numbers."""
        wanted = self.settings.frequency
        for size in (10, 100, 10_000):
            year, part = np.divmod(whole, size)
            if 1700 <= np.median(year) <= 2200:
                break
        else:
            return None
        if size == 10_000:
            return self.from_dates(self.dates(np.column_stack([year, *np.divmod(part, 100)])))
        if size == 10:
            is_quarter = ((part >= 1) & (part <= 4)).all() and len(set(year)) > 1 < len(set(part))
            return self.from_parts("quarterly", year, part) if is_quarter else None
        if wanted == "weekly":
            return self.from_weeks(year, part)
        if wanted in ("quarterly", "halfyearly") and part.max() <= 12 // MONTHS_IN[wanted]:
            return self.from_parts(wanted, year, part)
        several_years = len(set(year)) > 1
        if not wanted and several_years and set(part) in ({1, 2}, {1, 2, 3, 4}):
            raise self.log.refusal(
                f"'{self.labels[0]}' in '{self.name}' could be a month, a quarter or a half-year. "
                "Set `frequency` to monthly, quarterly or halfyearly."
            )
        if not wanted and (odd := (part < 1) | (part > 12)).any():
            if not several_years or odd.mean() > 0.8:
                return None
            self.refuse(odd, "has no such month (for weeks or plain numbers set `frequency`)")
        return self.from_parts("monthly", year, part)

    def from_parts(self, frequency: str, year: Array, part: Array) -> PlacedPeriods:
        """Place periods that are given as a year and its half, quarter or month."""
        size = MONTHS_IN[frequency]
        self.refuse((part < 1) | (part > 12 // size), "has no such month")
        wanted = self.settings.frequency
        target = frequency if wanted in (None, "observed") else str(wanted)
        if MONTHS_IN.get(target, 0) < size:
            raise self.mismatch(frequency)
        return PlacedPeriods(target, (year * 12 + (part - 1) * size) // MONTHS_IN[target])

    def from_weeks(self, year: Array, week: Array) -> PlacedPeriods:
        """Place numbered weeks, which may be Stata's or ISO weeks."""
        if self.settings.frequency not in (None, "weekly", "observed"):
            raise self.mismatch("weeks")
        self.refuse((week < 1) | (week > 53) | (year < 1), "has no such week")
        if week.max() <= 52 and all(re.fullmatch(r"\d+w\d+", label) for label in self.labels):
            return PlacedPeriods(YEARLY_WEEKS, year * 52 + week - 1)
        last = np.array([date(y, 12, 28).isocalendar().week for y in year.tolist()])
        self.refuse(week > last, "is not an ISO week")
        pairs = list(zip(year.tolist(), week.tolist(), strict=True))
        mondays = np.array([date.fromisocalendar(y, w, 1) for y, w in pairs], "datetime64[D]")
        positions = days.position_of(mondays, "weekly")
        names = [f"{y}-W{w:02}" for y, w in pairs]
        return PlacedPeriods("weekly", positions, dict(zip(positions.tolist(), names, strict=True)))

    def dates(self, parts: Array, slashed: Array | None = None) -> Array:
        """Convert rows of (year, month, day) to dates.

        `slashed` marks the rows whose day and month may be the other way round.
        """
        dates = days.to_dates(parts)
        if slashed is not None and slashed.any():
            labels = [label for label, keep in zip(self.labels, slashed, strict=True) if keep]
            order = self.settings.date_order
            dates[slashed] = days.order_dates(parts[slashed], labels, order, self.name, self.log)
        self.refuse(np.isnat(dates), "is not a date")
        return dates

    def from_dates(self, dates: Array) -> PlacedPeriods:
        """Place dates on a calendar of the given frequency, or of the one that they suggest."""
        wanted = self.settings.frequency
        if wanted == "integer":
            raise self.mismatch("dates")
        frequency = days.infer_frequency(dates) if wanted in (None, "observed") else str(wanted)
        if not (wanted or self.settings.step or frequency == "annual") and self.is_annual(dates):
            frequency = "annual"
        if frequency == "trading":
            self.refuse(~np.is_busday(dates), "falls on a weekend, though `frequency` is trading")
        if frequency == "weekly" and days.is_yearly_weeks(dates):
            years = dates.astype("datetime64[Y]")
            weeks = (years.astype(int) + 1970) * 52 + (dates - years).astype(int) // 7
            return PlacedPeriods(YEARLY_WEEKS, weeks)
        positions = days.position_of(dates, frequency)
        if frequency != "weekly":
            return PlacedPeriods(frequency, positions)
        latest = np.argsort(dates)
        names = zip(positions[latest].tolist(), dates[latest].astype(str).tolist(), strict=True)
        return PlacedPeriods(frequency, positions, dict(names))

    def is_annual(self, dates: Array) -> bool:
        """Return whether no unit has two dates in a year, as with firms' fiscal year ends."""
        if np.gcd.reduce(np.diff(days.position_of(dates, "monthly"))) > 12:
            return False  # waves 18 months apart are a regular calendar as they stand
        years = days.position_of(dates, "annual")
        years, span = years - years.min(), int(np.ptp(years)) + 1
        shapes = [np.broadcast(batch.unit, batch.time) for batch in self.source.batches]
        if max(shape.size for shape in shapes) > 2 * len(self.source.units) * span:
            return False
        cells = [(batch.unit * len(dates) + batch.time).ravel() for batch in self.source.batches]
        unit, time = np.divmod(np.unique(np.concatenate(cells)), len(dates))
        unit_years, counts = np.unique(unit * span + years[time], return_counts=True)
        if len(unit_years) == len(self.source.units) or (counts > 1).mean() > 0.2:
            return False
        if counts.max() == 1:
            self.log.warn(
                "guessed_fiscal_years",
                f"no unit has two dates of '{self.name}' in one year, as with fiscal year ends, so "
                "time is annual, by the date's year. Set `frequency` to confirm or change that.",
            )
            return True
        twice = [self.source.units[code] for code in np.unique(unit_years[counts > 1] // span)]
        self.log.warn(
            "irregular_annual_dates",
            f"'{self.name}' mostly has one date a year for a unit, but more for {listing(twice)}, "
            "so time is finer than annual and most lags are lost. For annual data, keep one row a "
            "year, or give a column of years as `time`.",
        )
        return False


def _family(written: ParsedPeriod) -> str:
    """Return a label's kind, merging the kinds that one column may mix."""
    return {"slashed": "date", "annual": "number"}.get(written.kind, written.kind)


def _runs_through_a_century(years: Array) -> bool:
    """Return whether two-digit years cross the turn of a century, as 98, 99, 0, 1 do.

    The step from 99 to 0 is then of ordinary size, and exactly one other step is very large.
    """
    seen = np.unique(years)
    if len(seen) < 3 or seen[0] < 0 or seen[-1] > 99:
        return False
    *steps, widest = np.sort(np.diff(seen))
    return bool(seen[0] + 100 - seen[-1] <= max(steps) and widest > 3 * max(steps))
