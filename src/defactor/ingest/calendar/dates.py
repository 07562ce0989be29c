"""Infers the order of day and month in a set of dates, and their frequency."""

import numpy as np

from defactor.ingest.table import Log
from defactor.typedefs import Array

MONTHS_IN = {"annual": 12, "halfyearly": 6, "quarterly": 3, "monthly": 1}
_MONDAY = np.datetime64("1969-12-29")


def to_dates(parts: Array) -> Array:
    """Convert rows of (year, month, day) to dates, with NaT where there is no such day."""
    year, month, day = parts.astype(np.int64).T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
    return np.where(real & (dates.astype("datetime64[M]") == months), dates, np.datetime64("NaT"))


def order_dates(parts: Array, labels: list[str], order: str | None, column: str, log: Log) -> Array:
    """Convert dates such as 01/02/2003, in which either the day or the month may come first.

    `parts` has rows of (year, first number, second number). Unless `order` is given, it is inferred
    from the dates, and an error is raised if they leave it open.
    """
    by_order = {"dmy": to_dates(parts[:, [0, 2, 1]]), "mdy": to_dates(parts)}
    if order:
        return by_order[order]
    possible = [name for name, dates in by_order.items() if not np.isnat(dates).any()]
    if not possible:
        day, month = (labels[np.isnat(dates).argmax()] for dates in by_order.values())
        raise log.refusal(
            f"the dates in '{column}' fit no one order of day and month: '{day}' is not day-first "
            f"and '{month}' is not month-first. Correct them."
        )
    if len(possible) == 1:
        log.note(f"dates are read as {possible[0]} (option `date_order`).")
        return by_order[possible[0]]
    if (parts[:, 1] == parts[:, 2]).all():
        return by_order["dmy"]
    # Both orders give real dates. One may give the first of every month for years on end, where the
    # other gives a few January days in each year. Only the former is a regular calendar.
    fill = {name: _coverage(dates) for name, dates in by_order.items()}
    best = max(fill, key=fill.__getitem__)
    if fill[best] >= 0.9 and min(fill.values()) <= 0.1 and len(np.unique(parts, axis=0)) >= 6:
        log.warn(
            "guessed_date_order",
            f"dates are read as {best}, the only order that gives a regular calendar. "
            "Set `date_order` to confirm it.",
        )
        return by_order[best]
    example = labels[(parts[:, 1] != parts[:, 2]).argmax()]
    raise log.refusal(
        f"the order of day and month in '{column}' cannot be told, as in '{example}'. "
        "Set `date_order` to dmy or mdy."
    )


def infer_frequency(dates: Array) -> str:
    """Return the frequency of these dates, from "daily" to "annual"."""
    days = np.unique(dates)
    months = days.astype("datetime64[M]")
    gaps = np.diff(days).astype(int)
    day_of_month = (days - months).astype(int)
    month_end = (days + 1).astype("datetime64[M]") != months
    anchored = np.ptp(day_of_month) == 0 or month_end.all()
    if not anchored and len(days) > 2 and not (gaps % 7).any() and np.median(gaps) < 28:
        return "weekly"
    if len(np.unique(months)) == len(days):
        if not anchored and len(days) > 12 and (gaps == 28).all():
            return "weekly"
        step = np.gcd.reduce(np.diff(months).astype(int))
        return next(name for name, size in MONTHS_IN.items() if step % size == 0)
    if np.median(gaps) == 7 and (is_yearly_weeks(days) or _one_a_week(days)):
        return "weekly"
    return "trading" if np.is_busday(days).all() and gaps.sum() > 4 else "daily"


def is_yearly_weeks(days: Array) -> bool:
    """Return whether the dates are Stata's weeks.

    Stata counts 52 weeks from 1 January of each year, and makes the last one longer.
    """
    into_year = (days - days.astype("datetime64[Y]")).astype(int)
    regular = not (np.diff(np.unique(days)).astype(int) % 7).any()
    return not regular and not (into_year % 7).any() and into_year.max() < 364


def position_of(dates: Array, frequency: str) -> Array:
    """Return each date's number on a calendar of this frequency.

    Months and longer periods count from the year 0.
    """
    if frequency in MONTHS_IN:
        return (dates.astype("datetime64[M]").astype(int) + 1970 * 12) // MONTHS_IN[frequency]
    if frequency == "trading":
        return np.busday_count(_MONDAY, dates)
    days = (dates - _MONDAY).astype(int)
    return days // 7 if frequency == "weekly" else days


def date_at(position: int | Array, frequency: str) -> Array:
    """Return the date at a position of a daily, weekly or trading-day calendar."""
    if frequency == "trading":
        return np.asarray(np.busday_offset(_MONDAY, position))
    return np.asarray(_MONDAY + position * (7 if frequency == "weekly" else 1))


def _one_a_week(days: Array) -> bool:
    return len(np.unique(position_of(days, "weekly"))) == len(days)


def _coverage(dates: Array) -> float:
    """Return the share of the periods between the first date and the last that have a date."""
    positions = np.unique(position_of(dates, infer_frequency(dates)))
    return len(positions) / (np.ptp(positions) // max(np.gcd.reduce(np.diff(positions)), 1) + 1)
