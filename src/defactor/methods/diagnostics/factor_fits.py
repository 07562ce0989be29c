"""Factors that a test counts and fits for itself, in a series with NaN in its gaps."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError, counted
from defactor.messages import Rank, WarningMessage
from defactor.model.estimator import Traits
from defactor.model.series import Series, long_enough
from defactor.numerics.components import pairwise_moments, spectrum, time_components
from defactor.numerics.criteria import apply_criteria, default_most
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import TOLERANCE, GappedProblem
from defactor.numerics.lags import EXACT, centred
from defactor.numerics.regression import squares
from defactor.typedefs import Array, SpectralCriterion

Factors = int | SpectralCriterion | None
FEWER = "Lower `test_factors` or `test_lags`."


@dataclass(frozen=True)
class Latent:
    usable: Array  # which units were fitted; the rest is about those alone
    loadings: Array  # L'L = I
    factors: Array  # (time, factor), NaN in a period that was not fitted
    residuals: Array  # NaN in the gaps
    note: str


def after_fit(test_factors: Factors, traits: Traits, counts: Artifact) -> Factors:
    """By default, the count of a least-squares fit that has factors of its own."""
    if test_factors is None and traits.removes == "factors" and not traits.instruments:
        return int(values_of(counts, "n_factors"))
    return test_factors


def standardised(values: Array, *, centre: bool, ddof: int = 0) -> Array:
    """Each unit over its standard deviation; NaN throughout if it does not vary."""
    seen = ~np.isnan(values)
    deviations = centred(values, seen)
    variation = squares(deviations)
    varies = variation > 1e-20 * squares(np.where(seen, values, 0.0))
    scale = np.sqrt(np.where(varies, variation, np.nan) / np.maximum(seen.sum(axis=1) - ddof, 1))
    return np.where(seen, deviations if centre else values, np.nan) / scale[:, None]


def standardised_changes(series: Series, *, centre: bool) -> Array:
    return standardised(np.diff(series.values), centre=centre)


def count_factors(values: Array, factors: Factors, most: int | None = None) -> int:
    if isinstance(factors, int):
        return factors
    seen = ~np.isnan(values)
    kept = np.ix_(np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0)))
    rows, seen = np.where(seen, values, 0.0)[kept], seen[kept]
    if not rows.any():
        return 0
    if seen.all():
        eigenvalues = spectrum(rows)
    else:
        eigenvalues = np.linalg.eigvalsh(pairwise_moments(rows, seen)[0])[::-1] / rows.shape[1]
    n_units, n_periods = rows.shape
    most = default_most(n_units, n_periods) if most is None else most
    if not (most := min(most, int((eigenvalues > 0).sum()) - 1)):
        return 0
    count = apply_criteria(eigenvalues, n_units, n_periods, most).choices[factors or "er"]
    if count is None:
        raise NotApplicableError(
            f"The criterion `{factors or 'er'}` is undefined here. Set `test_factors` to a count."
        )
    return count


def warn_of_limit(series: Series, factors: Factors, count: int) -> tuple[WarningMessage, ...]:
    most = default_most(*(int(series.seen.any(axis=axis).sum()) for axis in (1, 0)))
    if isinstance(factors, int) or count < most:
        return ()
    text = (
        f"The criterion `{factors or 'er'}` chose {counted(count, 'factor')} for a test, the most "
        "that was searched, so that count is doubtful. Set `test_factors`."
    )
    return (WarningMessage("test_factors_at_limit", Rank.OTHER, text),)


def fit_factors(series: Series, count: int, *, constants: bool) -> Latent:
    """Least squares over the observed cells, jointly with any unit constants."""
    columns, cells = count + constants, series.seen.copy()
    variation = squares(centred(series.values, cells))
    cells[variation <= 1e-24 * variation.mean()] = False
    while (thin := cells & ~(long_enough(cells, columns)[:, None] & (cells.sum(0) > count))).any():
        cells &= ~thin
    usable, periods = np.asarray(cells.any(axis=1)), np.asarray(cells.any(axis=0))
    notes = [series.left_out(usable, columns, FEWER)]
    if lost := int((series.seen[usable].any(axis=0) & ~periods).sum()):
        notes.append(f"Left out {counted(lost, 'period')} with no more units than factors.")
    seen, values = cells[usable][:, periods], series.values[usable][:, periods]
    values = centred(values, seen) if constants else np.where(seen, values, 0.0)
    if seen.all() or not count:
        basis = time_components(values, count)
        loadings = values @ basis
        left = values - loadings @ basis.T
    else:
        basis, loadings, left = _with_gaps(values, seen, count, constants)
    if (squares(left) <= EXACT * squares(values)).any():
        raise NotApplicableError(
            f"With {counted(count, 'factor')}, some unit is fitted exactly. Lower `test_factors`."
        )
    loadings, triangle = np.linalg.qr(loadings)
    factors = np.full((len(periods), count), np.nan)
    residuals = np.full((len(values), len(periods)), np.nan)
    factors[periods], residuals[:, periods] = basis @ triangle.T, np.where(seen, left, np.nan)
    return Latent(usable, loadings, factors, residuals, " ".join(filter(None, notes)))


def _with_gaps(values: Array, seen: Array, count: int, constants: bool) -> tuple[Array, ...]:
    n_units, n_periods = seen.shape
    known = np.ones((n_periods, int(constants))), np.empty((n_units, 0))
    problem = GappedProblem(values, np.empty((0, *seen.shape)), seen, *known)
    best = problem.from_one_start(np.empty(0), count, TOLERANCE)
    if best is None or best.diverges:
        raise NotApplicableError(
            f"With these gaps, the fit of {counted(count, 'factor')} does not converge. Lower "
            "`test_factors`, or set `balance: true`."
        )
    point = problem.model.concentrate(State(best.slopes, np.empty((n_periods, 0)), best.factors))
    return point.state.factors, point.loadings, point.residuals
