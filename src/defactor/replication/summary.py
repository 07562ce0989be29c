"""Compute each cell from its replications, and compare it with the published value."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from defactor.artifact import Artifact
from defactor.replication import calibration, counterfactual, defaults, robust
from defactor.replication.cells import IDENTITY, exclusion
from defactor.replication.experiments import Experiment, experiment_of
from defactor.typedefs import Array

RATES = ("size", "power", "power_adj", "coverage", "size_5", "size_10", "power_5")
COLUMNS = [*IDENTITY, "published", "simulated", "mc_se", "z", "note", "replications", "failed"]
# These columns repeat size-adjusted power as the text of Norkute et al. defines it, which differs
# from their tables. They are empty for other cells.
BY_TEXT = ["simulated_by_text", "mc_se_by_text", "z_by_text"]


class Draws:
    """One experiment's replications, in the order of their index."""

    def __init__(self, shards: Iterable[Artifact], count: int) -> None:
        datasets = (shard.to_dataset() for shard in shards)
        frames = [(each["value"].to_pandas(), each["failure"].to_pandas()) for each in datasets]
        self.values, self.failures = (
            pd.concat(part).sort_index()[:count] for part in zip(*frames, strict=True)
        )

    def get(self, name: str) -> Array:
        """Return a recorded quantity for the replications in which it exists."""
        return self.values[name].dropna().to_numpy() if name in self.values else np.empty(0)


def summarise(cells: pd.DataFrame, draws: dict[Experiment, Draws]) -> pd.DataFrame:
    """Return a row for each cell, with its simulated value, Monte Carlo error and z-score."""
    rows = []
    for cell in cells.itertuples():
        experiment, model = experiment_of(cell)
        model = cell.parameter if cell.parameter.startswith("lm_crc") else model
        reasons = Counter(filter(None, draws[experiment].failures[model]))
        used = len(draws[experiment].failures) - reasons.total()
        simulated, error = (
            _statistic(cell, draws[experiment], model) if used > 1 else (np.nan, np.nan)
        )
        notes = [exclusion(cell)]
        z = np.nan if notes[0] or used < 2 else _z(cell, simulated, error, used)
        if reasons:
            notes.append(
                f"{reasons.total()} replications failed, most often: {reasons.most_common(1)[0][0]}"
            )
        identity = [getattr(cell, column) for column in IDENTITY]
        note = " ".join(filter(None, notes))
        row = [*identity, cell.published, simulated, error, z, note, used, reasons.total()]
        by_text = [np.nan] * len(BY_TEXT)
        if cell.statistic == "power_adj" and not np.isnan(z):
            power = _adjusted_power(draws[experiment], f"{model}:{cell.parameter}", by_text=True)
            by_text = [*power, _z(cell, *power, used)]
        rows.append(row + by_text)
    return pd.DataFrame(rows, columns=COLUMNS + BY_TEXT)


def by_table(cells: pd.DataFrame) -> pd.DataFrame:
    """Count, for each table, the cells that have a z-score and those with |z| of at most 3."""
    marked = cells.assign(compared=cells["z"].notna(), within=cells["z"].abs() <= 3, cells=1)
    tables = marked.groupby(["paper", "table"], sort=False)
    return tables[["cells", "compared", "within"]].sum().join(tables["failed"].max()).reset_index()


def _mean(values: Array) -> tuple[float, float]:
    """Return the mean and its standard error."""
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def _statistic(cell: Any, draws: Draws, model: str) -> tuple[float, float]:
    """Return a cell's simulated value and its Monte Carlo standard error."""
    if cell.statistic == "median_ratio":
        return _median_ratio(draws, model, robust.reference_of(model), cell.parameter)
    if cell.table in (*calibration.TABLES, *robust.TABLES, defaults.TABLE, counterfactual.TABLE):
        return _of_worst_slope(draws, model, cell.parameter)
    for name in (cell.parameter, f"{cell.parameter}:{cell.statistic}"):
        if len(recorded := draws.get(f"{model}:{name}")) > 1:
            return _mean(recorded)
    if cell.statistic == "mean":
        return _mean(draws.get(f"{model}:J"))
    errors = draws.get(f"{model}:{cell.parameter}:error")
    if not len(errors):
        p_values = draws.get(f"{model}:p_normal" if cell.parameter == "normal" else f"{model}:p")
        return _mean(p_values <= (0.1 if cell.statistic == "size_10" else 0.05) + 1e-12)
    if cell.statistic == "bias":
        return _mean(errors)
    if cell.statistic in ("rmse", "sd"):
        square, error = _mean((errors - errors.mean() * (cell.statistic == "sd")) ** 2)
        return float(np.sqrt(square)), error / (2 * float(np.sqrt(square)))
    if cell.statistic == "power_adj":
        return _adjusted_power(draws, f"{model}:{cell.parameter}")
    se, critical = (draws.get(f"{model}:{cell.parameter}:{name}") for name in ("se", "critical"))
    rejects = np.abs(errors + 0.05 * (cell.statistic == "power")) / se > critical
    return _mean(~rejects if cell.statistic == "coverage" else rejects)


def _median_ratio(draws: Draws, model: str, reference: str, name: str) -> tuple[float, float]:
    """Return the median ratio of a quantity between two models, and its normal standard error."""
    pair = draws.values.reindex(columns=[f"{model}:{name}", f"{reference}:{name}"]).dropna()
    if len(pair) < 2:
        return np.nan, np.nan
    ratios = np.divide(*pair.to_numpy().T)
    return float(np.median(ratios)), float(np.sqrt(np.pi / 2)) * _mean(ratios)[1]


def _of_worst_slope(draws: Draws, model: str, name: str) -> tuple[float, float]:
    """Return the mean and standard error of a recorded result, for the worst slope.

    For an interval, that is the slope that it covers least often. For the simulated "coverage", it
    is the slope that the reported interval covers least often.
    """

    def by_slope(name: str) -> list[Array]:
        return [draws.get(each) for each in draws.values if each.startswith(f"{model}:{name}:")]

    found = by_slope(name) or [draws.get(f"{model}:{name}")]
    if min(map(len, found)) < 2:
        return np.nan, np.nan
    judged = by_slope("reported") if name == "coverage" else found
    return _mean(found[int(np.argmin([values.mean() for values in judged]))])


def _adjusted_power(draws: Draws, slope: str, *, by_text: bool = False) -> tuple[float, float]:
    """Return the size-adjusted power and its standard error.

    The tables of Norkute et al. are reproduced by a null 0.1 below the truth and the 95% quantile
    of |t|. Their text, which `by_text` follows, has a null 0.1 above the truth and equal tails. The
    critical values are estimated too, so the standard error comes from resampling the replications.
    """
    errors, se = (draws.get(f"{slope}:{name}") for name in ("error", "se"))
    picks = np.random.default_rng(0).integers(0, len(errors), (201, len(errors)))
    picks[0] = np.arange(len(errors))
    errors, se = errors[picks], se[picks]
    if by_text:
        low, high = np.quantile(errors / se, [0.025, 0.975], axis=1, keepdims=True)
        shifted = (errors - 0.1) / se
    else:
        high = np.quantile(np.abs(errors / se), 0.95, axis=1, keepdims=True)
        low, shifted = -high, (errors + 0.1) / se
    power = ((shifted < low) | (shifted > high)).mean(axis=1)
    return float(power[0]), float(power[1:].std(ddof=1))


def _z(cell: Any, simulated: float, error: float, used: int) -> float:
    """Return the difference from the published value, in standard errors of that difference.

    Each of the paper's replications is assumed to have the same variance as one of ours.
    """
    variance = error**2 * used
    if cell.statistic in RATES:  # pooled, so that a rate of 0 or 1 in one run is not taken as exact
        pooled = (simulated * used + cell.published * cell.reps) / (used + cell.reps)
        variance = max(pooled * (1 - pooled), variance * (cell.statistic == "power_adj"))
    total = variance * (1 / used + 1 / cell.reps) + cell.rounding**2 / 12
    return float((simulated - cell.published) / np.sqrt(total))
