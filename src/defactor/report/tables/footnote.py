"""Write the notes under a table, which explain only the conventions that the table uses."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import groupby

from defactor.artifact import values_of
from defactor.errors import listing
from defactor.formatting import percent
from defactor.options import TableStyle
from defactor.report.categories import omitted_levels
from defactor.report.fitted import Fitted
from defactor.report.labels import Labels
from defactor.report.tables.columns import Column
from defactor.report.tables.layout import Row
from defactor.stages.catalogue import find_variance

STARS = "* p < 0.1, ** p < 0.05, *** p < 0.01"
POOLED = " p"


def footnote(
    columns: Sequence[Column],
    terms: Mapping[int, list[str]],
    estimates: Sequence[Row],
    tests: Sequence[Row],
    stats: Sequence[str],
    style: TableStyle,
    labels: Labels,
) -> list[str]:
    """Return the footnote's sentences. `terms` has each column's shown terms, by its number."""
    filled = [column for column in columns if terms[column.number]]
    cells = [cell for row in estimates for cell in row.cells if cell.text]
    calibrated = style.below == "calibrated"
    levels = _by_column(filled, lambda column: percent(column.model.number("level")))
    below = {
        "std_error": ["Standard errors in parentheses."],
        "statistic": ["t-ratios in parentheses."],
        "p_value": ["p-values in brackets."],
        "interval": [f"Confidence intervals ({levels}) in brackets."],
        "calibrated": [f"In brackets, the intervals ({levels}) that a calibration recommends."],
    }
    notes = below[style.below] if cells else []
    widened = [column for column in filled if column.model.allowance]
    if len(widened) == len(filled) and style.below == "std_error":
        notes = below["interval"] if cells else []
    if calibrated and any(cell.marks[0] == "(" for cell in cells):
        notes.append("In parentheses, standard errors where there is no calibration.")
    if cells:
        subject = "They" if style.below == "std_error" and not widened else "The standard errors"
        notes.append(f"{subject} are {_by_column(filled, _errors)}.")
    notes += _allowances(widened, style, everywhere=len(widened) == len(filled))
    if any(cell.stars for cell in cells):
        notes.append(f"{STARS}{', before calibration' if calibrated else ''}.")
    if any(cell.marks[1].endswith(POOLED) for cell in cells):
        notes.append("In a mean group, p marks a pooled row.")
    notes += _omissions(filled, terms, labels)
    notes += differing_definitions({f"({c.number})": c.model for c in columns})
    if sieves := [c.number for c in filled if c.model.traits.fits_curves]:
        notes.append(f"The slopes of {_column_numbers(sieves)} are average derivatives.")
    weights = _by_column(columns, lambda column: column.model.options.get("weights", ""))
    if weights and "weights" not in stats:
        notes.append(f"Weighted by {weights}.")
    if "n_factors" in stats and any(column.model.traits.instruments for column in columns):
        notes.append("IV counts factors in the error (u) and in the instruments (x).")
    if any(not row.label for row in tests):
        notes.append("Below each test, its p-value in brackets, where one is valid.")
    ran = {row["test"] for column in columns for row in column.tests.values()}
    if "westerlund" in ran and any(name.startswith("westerlund") for name in stats):
        notes.append("Westerlund's p-values are from a bootstrap that allows for common shocks.")
    if alarmed := [column.number for column in columns if _has_alarm(column)]:
        notes.append(
            f"A calibration puts the reported intervals of {_column_numbers(alarmed)} in doubt."
        )
    return notes


def differing_definitions(models: Mapping[str, Fitted]) -> list[str]:
    """Return a sentence on each name that the models `define` differently, since it has one row."""
    found: dict[str, dict[str, list[str]]] = {}
    for label, model in models.items():
        for name, expression in (model.options.get("define") or {}).items():
            found.setdefault(name, {}).setdefault(expression, []).append(label)
    return [
        f"{name} is {'; '.join(f'{text} in {listing(own, 20)}' for text, own in uses.items())}."
        for name, uses in found.items()
        if len({text.replace(" ", "") for text in uses}) > 1
    ]


def _allowances(widened: Sequence[Column], style: TableStyle, *, everywhere: bool) -> list[str]:
    """Return the sentences on the columns whose intervals are widened by a bound on the bias."""
    if not widened:
        return []
    numbers, notes = _column_numbers([column.number for column in widened]), []
    if style.below in ("std_error", "calibrated") and not everywhere:
        levels = _by_column(widened, lambda column: percent(column.model.number("level")))
        notes.append(f"In {numbers}, confidence intervals ({levels}) in brackets.")
    allowed_for = _by_column(widened, lambda column: column.model.allowance)
    if not everywhere and len({column.model.allowance for column in widened}) == 1:
        allowed_for += f" in {numbers}"
    tests = "t-ratios and p-values" if style.below == "statistic" else "p-values"
    return [*notes, f"Intervals allow for {allowed_for}, and so do the {tests}."]


def _by_column(columns: Sequence[Column], describe: Callable[[Column], str]) -> str:
    """Return the columns' common description, or each description with its columns' numbers."""
    groups: dict[str, list[int]] = {}
    for column in columns:
        groups.setdefault(describe(column), []).append(column.number)
    if len(groups) == 1:
        return next(iter(groups))
    return "; ".join(
        f"{text} in {_column_numbers(found)}" for text, found in groups.items() if text
    )


def _omissions(
    columns: Sequence[Column], terms: Mapping[int, list[str]], labels: Labels
) -> list[str]:
    """Return sentences that name each category's omitted levels, which may differ by column."""
    found: dict[tuple[str, Hashable], dict[int, str]] = {}  # two may have one label
    for column in columns:
        for (category, term), levels in omitted_levels(column.model, terms[column.number]).items():
            subject = labels(category, [column.model])
            subject += f" in {labels(term, [column.model])}" if term else ""
            key = subject, labels.spellings.meaning(category)
            found.setdefault(key, {})[column.number] = listing(levels)

    def sentence(subject: str, levels: Mapping[int, str]) -> str:
        return f"Omitted from {subject}: {_by_column(columns, lambda c: levels.get(c.number, ''))}."

    return [sentence(subject, levels) for (subject, _), levels in found.items()]


def _errors(column: Column) -> str:
    model = column.model
    return str(
        model.artifacts["corrected"].attrs.get("errors") or find_variance(model.variance).title
    )


def _has_alarm(column: Column) -> bool:
    found = column.model.artifacts.get("calibration")
    return found is not None and bool(values_of(found, "calibration_alarm").any())


def _column_numbers(numbers: list[int]) -> str:
    """Return the numbers in parentheses, with a run of three or more given by its ends."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0]))
    return ", ".join(
        f"({run[0]})–({run[-1]})" if len(run) > 2 else ", ".join(f"({n})" for n in run)
        for run in runs
    )
