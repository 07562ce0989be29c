"""Guesses which columns of a table name the units, the periods and the series."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from defactor.errors import listing
from defactor.ingest.calendar.parts import named_like_a_year
from defactor.ingest.calendar.periods import is_period
from defactor.ingest.guess import dimensions
from defactor.ingest.guess.dimensions import ChoiceError, rank
from defactor.ingest.guess.fields import (
    ID,
    MEASURE,
    OWNER,
    PART,
    SERIES,
    Field,
    count,
    describe,
    filled_down,
)
from defactor.ingest.layout.keys import unpack_ids
from defactor.ingest.layout.shapes import is_value_name, parts_of_the_year, period_columns
from defactor.ingest.table import Log, Table
from defactor.typedefs import Array

MOST_CANDIDATES = 8
# Up to this share of duplicate rows is taken for an error in the file, which the reader reports,
# and not for a sign of the wrong layout.
STRAY_COPIES = 0.05
Layout = dict[str, Any]
Time = tuple[Field, ...]


class Guesser:
    """Searches for the options `unit`, `time` and `variable` that make a table a panel."""

    def __init__(self, table: Table) -> None:
        unpack_ids(table, Log(""))
        self.table = table
        named = [j for j, name in enumerate(table.names) if name or j < 2]
        self.across = period_columns(table.names, named)
        self.across = self.across if len(self.across) >= 2 else {}
        self.stubs = {stub for stub, _ in self.across.values()} - {""}
        fields, self.measures = describe(table, [j for j in named if j not in self.across])
        self.fields = list(map(filled_down, fields))
        self.value = [f for f in self.fields if f.numeric and is_value_name(f.name)]
        self.labels = [f for f in self.fields if f.is_label and f not in self.value]
        self.times = self._times()

    def layout(self) -> Layout | None:
        """Return options under which no observation would repeat, or None if there are none."""
        too_few = 2 if self.across else 0
        named = [t for t in self.times if t[0].named_as_time and count(t) > too_few]
        by_suffix = all(self.table.names[j][0].isalpha() for j in self.across)
        # Names that end in a year are periods only if no column of periods will do.
        first = self.times if by_suffix else named
        return (
            self.long(first, single=not by_suffix)
            or self.periods_across()
            or (None if by_suffix else self.long(self.times))
            or self.units_across()
            or self.with_unnamed_time()
        )

    def field(self, key: str | int) -> Field:
        """Return the column that an option names by this key."""
        return next(field for field in self.fields if field.key == key)

    def with_unnamed_time(self) -> Layout | None:
        """Return a layout whose periods are whole numbers under a name that says nothing.

        Such numbers may as well be the ids, if the other key holds labelled occasions.
        """
        numbers = [(f,) for f in self.labels if f.is_plain_number and f.share(is_period) > 0.8]
        if (layout := self.long(numbers, single=True)) is None:
            return None
        unit, time = self.field(layout["unit"]), self.field(layout["time"])
        like_ids = len(time.labels) > len(unit.labels) or _runs([time]) == len(time.labels)
        labelled = unit.name in self.table.value_labels
        if not unit.named(OWNER) and (unit.names_occasions or (labelled and like_ids)):
            raise ChoiceError(
                f"either of '{unit.name}' ({listing(unit.labels, 3)}) and '{time.name}' "
                f"({listing(time.labels, 3)}) could be the time, and the other the unit. Set "
                "`unit` and `time`."
            )
        return layout

    def nearest(self) -> Layout | None:
        """Return the likeliest keys when no layout fits, so that the reader can say why."""
        units = [unit for unit in self.units() if rank(unit) < dimensions.NUMBER_RANK]
        if not units or not (self.times or self.across):
            return None
        return _options(units[:1], max(self.times, key=len) if self.times else ())

    def _times(self) -> list[Time]:
        """Return the candidates for `time`, each as one or more columns.

        Those with a name like a time come first, then those on a real calendar, then the coarsest.
        """
        whole = [f for f in self.fields if f.is_time and len(f.labels) > 1 and not f.part]
        years = [f for f in self.fields if f.is_time and named_like_a_year(f.name) and f.numeric]
        parts = [f for f in self.fields if f.part and len(f.labels) > 1]
        times: list[Time] = [(field,) for field in whole]
        times += [(year, part) for year in years for part in parts if part.part != "day"]
        terms = [f for f in self.fields if f.is_term]
        times += [(year, term) for year in years for term in terms]
        months = [f for f in self.fields if f.part == "monthly"]
        times += [(y, m, d) for y in years for m in months for d in parts if d.part == "day"]
        times.sort(key=lambda t: (not t[0].named_as_time, not t[0].dated, count(t), len(t)))
        # A column `month` from 1 to 12, with no year, is all the time there is.
        return [*times[:MOST_CANDIDATES], *((f,) for f in parts if f.numeric and not years)]

    def units(self) -> list[Field]:
        """Return the candidates for `unit`, the likeliest first."""

        def order(field: Field) -> tuple[Any, ...]:
            place = max(rank(field), dimensions.ID_RANK)
            return place, -field.filled.sum(), not field.named("code"), field.position

        several = [f for f in self.labels if len(f.labels) > 1 and not self.has_a_part(f)]
        several = [f for f in several if not f.surely_time]
        return sorted(several, key=order)[: 2 * MOST_CANDIDATES]

    def has_a_part(self, field: Field) -> bool:
        """Return whether a column, like AUT-Q1, combines another with a part of the year."""
        return any(
            len(field.labels) == count([other, part]) == count([field, other, part])
            and len(field.labels) >= 0.8 * len(other.labels) * len(part.labels) > len(other.labels)
            for part in self.fields
            if part.part
            for other in self.labels
            if 1 < len(other.labels) < len(field.labels)
        )

    def long(self, times: Sequence[Time], single: bool = False) -> Layout | None:
        """Return a layout with the periods in rows, trying each of `times`, or None.

        With `single`, the unit must be one column of names or ids.
        """
        if not times:
            return None
        if self.has_one_value() and not (single and self.across):
            for time in times:
                if found := dimensions.unit_and_variable(self.labels, time):
                    self.refuse_hidden_parts(found[1], time)
                    self.refuse_hidden_parts([found[0]], time, needed=False)
                    if self.repeats([found[0]], time):
                        self.refuse_unread_parts([found[0], *found[1]], time)
                        owners, variable = dimensions.with_namesakes_apart(*found)
                        return _options(owners, time, variable)
            if any(map(is_value_name, self.table.names)) and not self.across:
                self.refuse_hidden_parts(self.fields, times[0], needed=False)
        for units in self.unit_sets(single):
            for copies, time, unit in product((0, STRAY_COPIES), times, units):
                if self.identifies(unit, time, copies):
                    unit = self.with_qualifier(unit, time) if copies else unit
                    self.refuse_hidden_parts(unit, time, needed=len(unit) > 1)
                    self.refuse_unread_parts(unit, time)
                    return _options(unit, time) | self.months_across(time)
        if not single:
            self.refuse_hidden_parts(self.fields, times[0], needed=False)
        return None

    def with_qualifier(self, unit: Sequence[Field], time: Time) -> Sequence[Field]:
        """Return the unit with a column that tells its namesakes apart, if there is one.

        Two counties of one name repeat each other's periods. A stray copy of a row whose text
        differs does not, and is left for the reader to report.
        """
        copies = int(time[0].filled.sum()) - count([*unit, *time], time[0].filled)
        for other in self.units() if len(unit) == 1 else ():
            pair = sorted([*unit, other], key=lambda field: field.position)
            if rank(other) < dimensions.NUMBER_RANK and self.identifies(pair, time, 0):
                rows_each = len(other.codes) / count(pair)
                overlap = copies / max(count(pair) - count(unit), 1) / rows_each
                if overlap >= 0.5 or (other.named(OWNER) and copies > count(pair) - count(unit)):
                    return pair
        return unit

    def months_across(self, time: Time) -> Layout:
        """Return the option that reads the columns as months, if they are those of a year."""
        names = self.table.names
        months = parts_of_the_year(names, list(range(len(names))), "monthly")
        by_name = sum(names[j].rstrip(".").isalpha() for j in months)
        is_year = len(time) == 1 and time[0].share(lambda label: len(label) == 4) > 0.8
        # Beside several other series, m1 to m12 are more likely twelve measures or questions.
        others = set(self.measures) - {names[j] for j in months}
        are_months = by_name >= 6 or (len(months) == 12 and len(others) <= 1)
        return {"frequency": "monthly"} if is_year and are_months else {}

    def has_one_value(self) -> bool:
        """Return whether all values are in one column.

        The evidence is that column's name, or another column that names the series.
        """
        counts = [f.name for f in self.fields if f.numeric and f.is_plain_number and f.is_label]
        counts = [f.name for f in self.labels if f.name in counts and len(f.labels) > 12]
        holders = [*self.measures, *counts, *(field.name for field in self.value)]
        stacked = any(f.named(SERIES, MEASURE) and len(f.labels) > 1 for f in self.labels)
        if named := list(filter(is_value_name, holders)):
            if named[0].lower().startswith("obs_"):  # in SDMX, other numbers only describe it
                return True
            return len(holders) == 1 or (stacked and not self.is_long_already())
        return len(holders) == 1 and stacked

    def is_long_already(self) -> bool:
        """Return whether a unit and a period identify the rows without a column of series."""
        units = [u for u in self.units() if rank(u) == dimensions.OWNER_RANK]
        return any(self.identifies([unit], time) for time in self.times for unit in units)

    def unit_sets(self, single: bool) -> Iterator[list[Sequence[Field]]]:
        """Yield groups of candidates for `unit`, the likeliest group first.

        One column comes before two, and names or ids come before plain numbers.
        """
        units = self.units()
        likely = [f for f in units if rank(f) < dimensions.NUMBER_RANK][:MOST_CANDIDATES]
        items = [
            f for f in units if rank(f) == dimensions.SERIES_RANK and f.named(r"\bitem|subject")
        ]
        numbers = [f for f in units if rank(f) == dimensions.NUMBER_RANK]
        yield [[field] for field in likely + items]
        if not single:
            yield list(combinations(likely, 2))
            yield [[field] for field in numbers]
            pairs = combinations([*likely, *items, *numbers], 2)
            yield [pair for pair in pairs if not all(f in likely for f in pair)]

    def identifies(self, unit: Sequence[Field], time: Time, copies: float = STRAY_COPIES) -> bool:
        """Return whether these columns identify the rows, up to a share `copies` of duplicates."""
        rows = np.all([field.filled for field in (*unit, *time)], axis=0)
        total = int(rows.sum())
        if total <= len(rows) / 2 or count([*unit, *time], rows) < (1 - copies) * total:
            return False
        timed = not time or time[0].dated or time in self.times[:1]
        if not timed or any(field.is_plain_number for field in unit):
            # Counts can identify the rows by chance. Most of the grid is then empty, and a unit's
            # rows are not consecutive.
            grid = count(unit, rows) * (count(time, rows) if time else 1)
            if total < 0.4 * grid and not (timed and _runs(unit, rows) == count(unit, rows)):
                return False
        return not time or self.repeats(unit, time)

    @staticmethod
    def repeats(unit: Sequence[Field], time: Time) -> bool:
        """Return whether units have several periods and periods have several units."""
        cells = count([*unit, *time])
        return cells >= 1.5 * count(unit) and cells >= 1.5 * count(time)

    def refuse_hidden_parts(self, fields: Sequence[Field], time: Time, needed: bool = True) -> None:
        """Ask the user to decide about a column whose values suggest a part of the year.

        Such a column must not become a unit or a series, yet its values alone do not prove that it
        is part of the period. Numbers under a name that gives no hint count only if they are
        `needed` beside the unit.
        """
        for field in fields if _may_be_years(time) else ():
            if field is time[0] or field.part or not field.possible_part:
                continue
            if needed or field.named(PART) or not field.numeric:
                raise ChoiceError(
                    f"'{field.name}' may be a part of the year. If so, set `time: [{time[0].key}, "
                    f"{field.key}]` and `frequency`, such as {field.possible_part}. If not, add "
                    "it to `unit` or `variable`."
                )

    @staticmethod
    def refuse_unread_parts(keys: Sequence[Field], time: Time) -> None:
        """Ask the user to decide about a key that resembles a part of the year but cannot be read.

        It may be spelt in another language, or be mixed with totals for the year.
        """
        for field in keys if _may_be_years(time) else ():
            if field.resembles_a_part:
                raise ChoiceError(
                    f"'{field.name}' may be a part of the year ({listing(field.labels, 5)}). If "
                    f"so, set `time: [{time[0].key}, {field.key}]` and `frequency`; write its "
                    "values as numbers, and leave out any totals with `where`. If not, add it to "
                    "`unit` or `variable`."
                )

    def periods_across(self) -> Layout | None:
        """Return a layout with one column for each period, or None."""
        if not self.across:
            return None
        fields = self.labels
        if self.stubs:  # the names hold the series, unless they share their one prefix
            for units in self.unit_sets(single=False):
                for unit in units:
                    leads = all(not f.is_plain_number or f.position == 0 for f in unit)
                    if leads and self.identifies(unit, ()):
                        return _options(unit, ())
            if len(self.stubs) > 1:
                return None
            fields = [field for field in fields if not field.is_plain_number]
        if found := dimensions.unit_and_variable(fields, ()):
            owners, variable = dimensions.with_namesakes_apart(*found)
            return _options(owners, (), variable or dimensions.series_name(found[0], fields))
        return None

    def units_across(self) -> Layout | None:
        """Return a layout with one column for each unit, or None."""
        for time in self.times:
            rows = np.all([field.filled for field in time], axis=0)
            others = [f for f in self.fields if f.name and f not in time]
            periods = np.array([*map(is_period, time[0].labels), False])[time[0].codes] & rows
            if count(time, periods) < periods.sum() or periods.sum() < 2:
                continue
            if not (time[0].named_as_time or time[0].position == 0):
                continue
            odd = [f for f in others if _is_a_calendar(f)]
            constant = [f for f in others if len(f.labels) == 1 and f.is_label]
            odd += [f for f in constant if f.named(OWNER, ID) or (f.sample and not f.numeric)]
            if odd:
                raise ChoiceError(
                    f"no period repeats, so it has one unit, or units across the columns, of which "
                    f"{listing(dict.fromkeys(f.name for f in odd))} is none. Add units, or remove "
                    "that column and set only `time`."
                )
            if len(self.measures) + len(self.across) + sum(f.numeric for f in others) >= 2:
                return _options((), time)
        return None


def _runs(fields: Sequence[Field], rows: Array | slice = slice(None)) -> int:
    """Count the stretches of consecutive rows that have the same values in these columns."""
    return 1 + int(np.any([np.diff(field.codes[rows]) != 0 for field in fields], axis=0).sum())


def _is_a_calendar(field: Field) -> bool:
    """Return whether a column beside the periods is part of the time, and no series of counts."""
    if not (field.named_as_time and field.is_time):
        return bool(field.part)
    return bool(field.part) or field.surely_time or not field.numeric or field.is_monotone


def _may_be_years(time: Time) -> bool:
    return len(time) == 1 and (named_like_a_year(time[0].name) or time[0].numeric)


def _options(
    unit: Sequence[Field], time: Sequence[Field], variable: Sequence[Field] = ()
) -> Layout:
    roles = {"unit": unit, "time": time, "variable": variable}
    keys = {role: [field.key for field in fields] for role, fields in roles.items() if fields}
    options: Layout = {role: names[0] if len(names) == 1 else names for role, names in keys.items()}
    return options | ({"frequency": "observed"} if len(time) == 2 and time[1].is_term else {})
