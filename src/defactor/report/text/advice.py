"""The verdicts of a model's tests, and advice on what to try next, as sentences."""

import numpy as np

from defactor.calibration.findings import TEST as STABILITY
from defactor.formatting import figure, percent
from defactor.inference.intervals import MAX_BIAS
from defactor.model.diagnostic import Row, size_of
from defactor.report.fitted import Fitted, records_of
from defactor.report.text.calibration import calibration_interpretations
from defactor.stages.catalogue import find_test


def advice(model: Fitted) -> list[str]:
    """Return the verdicts of the model's tests, sensitivity checks and calibration.

    A test that gives no verdict is left out. The model's notes say why.
    """
    size, sentences = size_of(model.number("level")), []
    for name, rows, null in _tests(model):
        test = find_test(name)
        if verdict := test.verdict(rows, null, size):
            sentences.append(f"At {percent(size)}, the {name} test {verdict}")
        elif test.interpretation is None and rows[0].finding:
            sentences.append(f"{name}: {rows[0].finding}")
    return [*sentences, *_sensitivity(model), *calibration_interpretations(model)]


def concerns_of(model: Fitted) -> list[str]:
    """Return a sentence for each test whose result speaks against the model."""
    size, sentences = size_of(model.number("level")), []
    for name, rows, _ in _tests(model):
        test = find_test(name)
        if not test.concern or np.isnan(rows[0].p_value):
            continue
        if test.rejects(rows, size) != test.should_reject:
            sentences.append(f"At {percent(size)}, the {name} test {test.concern}.")
    return sentences


def _tests(model: Fitted) -> list[tuple[str, list[Row], str]]:
    """Return each test's name, rows and null. The row that `tests()` shows comes first."""
    found: dict[str, tuple[list[Row], str]] = {}
    for record in records_of(model.all_tests()):
        name, null = record.pop("test"), record.pop("null")
        if name != STABILITY:  # its verdict is reported with the calibration
            found.setdefault(name, ([], null))[0].append(Row(**record))
    return [
        (name, sorted(rows, key=lambda row: bool(row.variant) or np.isnan(row.statistic)), null)
        for name, (rows, null) in found.items()
    ]


def _sensitivity(model: Fitted) -> list[str]:
    """Return a sentence if one more factor moves a slope by a standard error or more."""
    slopes, count = model.find("slopes_by_count"), model.number("n_factors")
    if slopes is None or not slopes.size or count + 1 >= len(slopes):
        return []
    moves = np.abs(slopes.values[count + 1] - slopes.values[count])
    if model.allowance:  # the interval has room for a move within the bound
        moves = moves - model["corrected"][MAX_BIAS].reindex(term=slopes["term"]).values
    moves = np.nan_to_num(
        moves / model["corrected"]["std_error"].reindex(term=slopes["term"]).values
    )
    if moves.max() < 1:
        return []
    j = int(moves.argmax())
    return [
        f"The number of factors matters: with one more, the uncorrected slope of "
        f"{slopes['term'].values[j]} moves from {figure(slopes.values[count, j], 3)} to "
        f"{figure(slopes.values[count + 1, j], 3)}, over a standard error. Report both."
    ]
