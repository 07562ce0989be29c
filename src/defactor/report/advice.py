"""What a model's tests say and what to try next, by fixed rules that never overclaim."""

import numpy as np

from defactor.calibration.findings import TEST as STABILITY
from defactor.formatting import figure, percent
from defactor.model.diagnostic import Row, size_of
from defactor.report.calibration import calibration_readings
from defactor.report.fitted import Fitted, records_of
from defactor.stages.catalogue import find_test


def advice(model: Fitted) -> list[str]:
    size = size_of(model.number("level"))
    sentences = []
    for name, table in model.all_tests().groupby("test", sort=False):
        if name == STABILITY:  # the calibration's readings have its verdict
            continue
        rows = [Row(**row) for row in records_of(table.drop(columns=["test", "null"]))]
        rows.sort(key=lambda row: bool(row.variant) or np.isnan(row.statistic))
        reading = find_test(str(name)).reading
        if reading is None and rows[0].finding:
            sentences.append(f"{name}: {rows[0].finding}")
        elif reading is None or np.isnan(rows[0].p_value):
            sentences.append(f"The {name} test gives no verdict. {rows[0].note}")
        else:
            verdict = reading(rows, table["null"].iloc[0], size)
            sentences.append(f"At {percent(size)}, the {name} test {verdict}")
    return [*sentences, *_sensitivity(model), *calibration_readings(model)]


def _sensitivity(model: Fitted) -> list[str]:
    slopes, count = model.find("slopes_by_count"), model.number("n_factors")
    if slopes is None or not slopes.size or count + 1 >= len(slopes):
        return []
    moves = np.abs(slopes.values[count + 1] - slopes.values[count])
    moves = np.nan_to_num(moves / model["corrected"]["std_error"].values)
    if moves.max() < 1:
        return []
    j = int(moves.argmax())
    return [
        f"The number of factors matters: with one more, the uncorrected slope of "
        f"{slopes['term'].values[j]} moves from {figure(slopes.values[count, j], 3)} to "
        f"{figure(slopes.values[count + 1, j], 3)}, over a standard error. Report both."
    ]
