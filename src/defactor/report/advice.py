"""What a model's tests say and what to try next, by fixed rules that never overclaim."""

import numpy as np
import pandas as pd

from defactor.report.fitted import Fitted
from defactor.report.numbers import figure, percent, probability

_CRC = (
    "finds that the unit slopes move with the regressors, so the pooled slope may not be the mean "
    "slope. Compare a mean-group estimator (mg or ccemg).",
    "does not find that the unit slopes move with the regressors. That does not show that they are "
    "equal; the clustered errors allow them to differ.",
)
_NOT_POOLING = "This is not evidence for pooling: the test can have little power."
# For each test, what follows a rejection and what follows none.
READINGS = {
    "crc_lm": _CRC,
    "crc_wald": _CRC,
    "cd": (
        "finds errors that are correlated across units. If common shocks drive the regressors too, "
        "these slopes are biased: compare bai or ccemg.",
        "does not find correlation across units. It misses correlations that cancel on average.",
    ),
    "overid": (
        "rejects the overidentifying restrictions. That points to slopes that differ across units "
        "(try ivmg) or to an endogenous regressor (give it external instruments).",
        "does not reject the overidentifying restrictions. That does not prove the instruments "
        "valid.",
    ),
    "equal_quantiles": (
        "finds that the slopes differ across the quantiles.",
        "does not find that the slopes differ across the quantiles.",
    ),
    "delta": (
        "rejects equal slopes. It also rejects under serial correlation, a shared nonlinearity or "
        "factors left in, so check with the sieve estimator and compare ccemg.",
        f"does not reject equal slopes. {_NOT_POOLING}",
    ),
    "poolability": (
        "rejects one curve for all units. Look at the unit curves before using the pooled one.",
        f"does not reject one curve for all units. {_NOT_POOLING}",
    ),
    "sieve_delta": (
        "rejects equal sieve coefficients, so the units' curves appear to differ.",
        f"does not reject equal sieve coefficients. {_NOT_POOLING}",
    ),
}


def advice(model: Fitted) -> list[str]:
    size = 1 - model.number("level")
    tests = model.all_tests().query("variant == ''")
    sentences = []
    for name, rows in tests.groupby("test", sort=False):
        p_value = rows["p_value"].iloc[0]
        if np.isnan(p_value):
            sentences.append(f"The {name} test gives no verdict. {rows['note'].iloc[0]}")
        elif name == "wald":
            sentences.append(_wald(rows, size))
        elif name in READINGS:
            reading = READINGS[str(name)][0 if p_value <= size else 1]
            sentences.append(f"At {percent(size)}, the {name} test ({_p(p_value)}) {reading}")
    return [*sentences, *_sensitivity(model)]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {probability(value)}"


def _wald(rows: pd.DataFrame, size: float) -> str:
    null, rejected = f"“{rows['null'].iloc[0]}”", rows["p_value"] <= size
    start = f"At {percent(size)}, the wald test"
    if len(rows) == 1:
        verdict = "rejects" if rejected.all() else "does not reject"
        return f"{start} ({_p(rows['p_value'].iloc[0])}) {verdict} {null}."
    if rejected.all() or not rejected.any():
        where = "rejects {} at every" if rejected.all() else "does not reject {} at any"
        return f"{start} {where.format(null)} quantile."
    taus = ", ".join(f"{tau:g}" for tau in rows["quantile"][rejected])
    return f"{start} rejects {null} at these quantiles only: {taus}."


def _sensitivity(model: Fitted) -> list[str]:
    slopes, count = model.find("slopes_by_count"), model.number("n_factors")
    if slopes is None or count + 1 >= len(slopes):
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
