"""Says what the user should check in a guessed layout."""

from defactor.errors import listing
from defactor.ingest.calendar.parts import named_like_a_year, part_number
from defactor.ingest.guess.fields import Field, count
from defactor.ingest.guess.layouts import Guesser, Layout
from defactor.ingest.layout.shapes import parts_of_the_year


def remarks_on(guesser: Guesser, layout: Layout) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes on a layout."""
    unit, time = (
        [guesser.field(key) for key in (keys if isinstance(keys, list) else [keys])]
        for keys in (layout.get("unit", []), layout.get("time", []))
    )
    warnings, notes = [], []
    if len(unit) == 2:
        notes.append(
            f"Neither '{unit[0].name}' nor '{unit[1].name}' tells the rows apart alone, so the two "
            "were joined as the unit."
        )
        warnings += _recurring(unit, time)
    if unit and time and not (time[0].named_as_time or time[0].dated):
        notes.append(
            f"It is not certain that '{time[0].name}' is the time and '{unit[0].name}' the unit, "
            "since no name or date says so. Swap `unit` and `time` if it is the other way round."
        )
    elif len(unit) == 1 and unit[0].is_plain_number:
        notes.append(
            f"It is not certain that '{unit[0].name}' is the unit: it holds plain numbers, and its "
            "name does not suggest an id. Check `unit`."
        )
    if layout.get("frequency") == "observed":
        notes.append(
            f"'{time[1].name}' was taken for a part of the year, so a lag is one of those. If it "
            "is not, move it from `time` to `unit`, and remove `frequency`."
        )
    elif "frequency" in layout:
        notes.append("The months run across the columns, so they were read as one monthly series.")
    elif len(time) == 1 and named_like_a_year(time[0].name):
        warnings += _quarters_across(guesser.table.names)
    return warnings, notes


def _recurring(unit: list[Field], time: list[Field]) -> list[str]:
    """Warn if the values of one column of the unit recur with most values of the other."""
    joined, main = sorted(unit, key=lambda field: (len(field.labels), -field.position))
    pairs = count(unit, joined.filled & main.filled)
    if pairs < 1.5 * len(main.labels) or 2 * pairs <= len(main.labels) * len(joined.labels):
        return []
    warning = (
        f"'{joined.name}' was joined to the unit, but its values ({listing(joined.labels, 3)}) "
        f"recur in most values of '{main.name}'. If they are different outcomes, or parts and "
        f"their total, the model would pool them: keep one with `where`, or make '{joined.name}' "
        "the `variable`."
    )
    if joined.numeric and len(time) == 1 and named_like_a_year(time[0].name):
        warning += (
            f" If it numbers the parts of a year, set `time: [{time[0].key}, {joined.key}]` and "
            "`frequency: observed`."
        )
    return [warning]


def _quarters_across(names: list[str]) -> list[str]:
    """Warn of the columns Q1 to Q4, unless a Q5 shows that they are the questions of a survey."""
    quarters = parts_of_the_year(names, list(range(len(names))), "quarterly")
    if len(quarters) < 4 or any(
        part_number(name.lower().lstrip("q"), "monthly") == 5 for name in names
    ):
        return []
    return [
        f"The columns {listing(names[j] for j in quarters)} were read as four annual series. If "
        "they are the quarters of one series, add `frequency: quarterly`."
    ]
