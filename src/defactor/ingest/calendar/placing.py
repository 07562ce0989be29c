"""Places a column's period labels on a calendar."""

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from defactor.errors import DefactorError, listing
from defactor.ingest.calendar import dates as days
from defactor.ingest.calendar.dates import MONTHS_IN
from defactor.ingest.calendar.periods import Written, read_period
from defactor.ingest.table import Log, Settings
from defactor.vocabulary import Array

# Weeks numbered within years of 52, as Stata counts them.
YEARLY_WEEKS = "weekly (52 a year)"


@dataclass(frozen=True)
class Placed:
    frequency: str
    positions: Array  # one for each label
    names: dict[int, str] = field(default_factory=dict)  # where the date is the best label


def name_of(position: int, frequency: str) -> str:
    if frequency in ("annual", "integer"):
        return str(position)
    forms = {
        "halfyearly": (2, "{}H{}"),
        "quarterly": (4, "{}Q{}"),
        "monthly": (12, "{}-{:02}"),
        YEARLY_WEEKS: (52, "{}w{}"),
    }
    if frequency not in forms:
        return days.date_at(position, frequency)
    per_year, form = forms[frequency]
    return form.format(position // per_year, position % per_year + 1)


def place(labels: list[str], rows: Array, column: str, settings: Settings, log: Log) -> Placed:
    """`rows` says where each label first stands."""
    return _Column(labels, rows, column, settings, log).place()


@dataclass
class _Column:
    labels: list[str]
    rows: Array
    name: str
    settings: Settings
    log: Log

    def place(self) -> Placed:
        written = [read_period(label) for label in self.labels]
        self.refuse(np.array([w is None for w in written]), "is not a period that can be read")
        known = [w for w in written if w is not None]
        kinds = np.array([_family(w) for w in known])
        usual = max(kinds, key=kinds.tolist().count) if len(set(kinds)) > 1 else kinds[0]
        self.refuse(
            kinds != usual, f"is not written like '{self.labels[(kinds == usual).argmax()]}'"
        )
        parts = np.array([w.parts for w in known], dtype=float)
        if (short := np.array([w.short_year for w in known])).any():
            parts[short, 0] = _full_years(parts[short, 0])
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
        if usual == "monthly" and len(set(year)) > 1 and (part == (year + 1) % 100).all():
            self.log.note(f"'{self.labels[0]}' is read as a fiscal year, named after its start.")
            return self.from_parts("annual", year, np.ones_like(year))
        return self.from_parts(usual, year, part)

    def refuse(self, bad: Array, fault: str) -> None:
        if bad.any():
            where = [f"'{self.labels[i]}' (row {self.rows[i]})" for i in np.flatnonzero(bad)]
            raise self.log.refusal(
                f"in '{self.name}', {listing(where, 3)} {fault}. Correct it, or check `time`. "
                "Periods look like 1999, 1999Q3, 1999m6, Jun-1999, 1999-W05 or 1999-06-30."
            )

    def mismatch(self, found: str) -> DefactorError:
        return self.log.refusal(
            f"`frequency` is {self.settings.frequency}, but the periods in '{self.name}', such as "
            f"'{self.labels[0]}', are {found}. Correct or remove `frequency`."
        )

    def from_numbers(self, numbers: Array) -> Placed:
        wanted = self.settings.frequency
        if (fraction := numbers != np.round(numbers)).any():
            for frequency, per_year in (("quarterly", 4), ("monthly", 12)):
                scaled = numbers * per_year
                if np.abs(scaled - np.round(scaled)).max() < 0.061 and numbers.min() > 1000:
                    year, part = np.divmod(np.round(scaled).astype(int), per_year)
                    return self.from_parts(frequency, year, part + 1)
            self.refuse(fraction, "is not a whole number")
        whole = numbers.astype(np.int64)
        if wanted != "integer" and (packed := self.from_digits(whole)):
            return packed
        years = 1000 <= np.median(whole) < 3000
        return Placed(
            "annual" if wanted == "annual" or (years and not wanted) else "integer", whole
        )

    def from_digits(self, whole: Array) -> Placed | None:
        """19993, 199906 and 19990630."""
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

    def from_parts(self, frequency: str, year: Array, part: Array) -> Placed:
        size = MONTHS_IN[frequency]
        self.refuse((part < 1) | (part > 12 // size), "has no such month")
        wanted = self.settings.frequency
        target = frequency if wanted in (None, "observed") else str(wanted)
        if MONTHS_IN.get(target, 0) < size:
            raise self.mismatch(frequency)
        return Placed(target, (year * 12 + (part - 1) * size) // MONTHS_IN[target])

    def from_weeks(self, year: Array, week: Array) -> Placed:
        if self.settings.frequency not in (None, "weekly", "observed"):
            raise self.mismatch("weeks")
        self.refuse((week < 1) | (week > 53) | (year < 1), "has no such week")
        if week.max() <= 52 and all(re.fullmatch(r"\d+w\d+", label) for label in self.labels):
            return Placed(YEARLY_WEEKS, year * 52 + week - 1)
        last = np.array([date(y, 12, 28).isocalendar().week for y in year.tolist()])
        self.refuse(week > last, "is not an ISO week")
        pairs = list(zip(year.tolist(), week.tolist(), strict=True))
        mondays = np.array([date.fromisocalendar(y, w, 1) for y, w in pairs], "datetime64[D]")
        positions = days.position_of(mondays, "weekly")
        names = [f"{y}-W{w:02}" for y, w in pairs]
        return Placed("weekly", positions, dict(zip(positions.tolist(), names, strict=True)))

    def dates(self, parts: Array, slashed: Array | None = None) -> Array:
        dates = days.to_dates(parts)
        if slashed is not None and slashed.any():
            labels = [label for label, keep in zip(self.labels, slashed, strict=True) if keep]
            order = self.settings.date_order
            dates[slashed] = days.order_dates(parts[slashed], labels, order, self.name, self.log)
        self.refuse(np.isnat(dates), "is not a date")
        return dates

    def from_dates(self, dates: Array) -> Placed:
        wanted = self.settings.frequency
        if wanted == "integer":
            raise self.mismatch("dates")
        frequency = days.infer_frequency(dates) if wanted in (None, "observed") else str(wanted)
        if frequency == "trading":
            self.refuse(~np.is_busday(dates), "falls on a weekend, though `frequency` is trading")
        if frequency == "weekly" and days.is_yearly_weeks(dates):
            years = dates.astype("datetime64[Y]")
            weeks = (years.astype(int) + 1970) * 52 + (dates - years).astype(int) // 7
            return Placed(YEARLY_WEEKS, weeks)
        positions = days.position_of(dates, frequency)
        if frequency != "weekly":
            return Placed(frequency, positions)
        latest = np.argsort(dates)
        names = zip(positions[latest].tolist(), dates[latest].astype(str).tolist(), strict=True)
        return Placed(frequency, positions, dict(names))


def _family(written: Written) -> str:
    return {"slashed": "date", "annual": "number"}.get(written.kind, written.kind)


def _full_years(years: Array) -> Array:
    """Two-digit years, with the century breaking where the data have their longest gap."""
    seen = np.unique(years)
    start = seen[(np.diff(seen, append=seen[0] + 100).argmax() + 1) % len(seen)]
    return (2000 if start < 40 else 1900) + years + 100 * (years < start)
