"""Count and fit the factors that a test needs for itself, in a series with NaN in its gaps."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import NotApplicableError, counted
from defactor.messages import Rank, WarningMessage
from defactor.model.estimator import Traits
from defactor.model.series import Series, long_enough
from defactor.numerics.components import pairwise_moments, spectrum, time_components
from defactor.numerics.criteria import apply_criteria, default_max_factors
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import TOLERANCE, UnbalancedProblem
from defactor.numerics.lags import EXACT, centred
from defactor.numerics.regression import squares
from defactor.typedefs import Array, SpectralCriterion

Factors = int | SpectralCriterion | None
REMEDY = "Lower `test_factors` or `test_lags`."


@dataclass(frozen=True)
class FactorFit:
    """A factor model of one series. The loadings and residuals cover only the usable units."""

    usable: Array  # a mask of the units that were fitted
    loadings: Array  # (unit, factor), with orthonormal columns
    factors: Array  # (time, factor), NaN in a period that was not fitted
    residuals: Array  # NaN in the gaps
    note: str  # names the units and periods that were left out


def factors_after_fit(test_factors: Factors, traits: Traits, counts: Artifact) -> Factors:
    """Return `test_factors`, which defaults to the count of a least-squares fit with factors."""
    if test_factors is None and traits.removes == "factors" and not traits.instruments:
        return int(values_of(counts, "n_factors"))
    return test_factors


def standardised(values: Array, *, centre: bool, ddof: int = 0) -> Array:
    """Divide each unit's series by its standard deviation. A constant series becomes all NaN."""
    seen = ~np.isnan(values)
    deviations = centred(values, seen)
    variation = squares(deviations)
    varies = variation > 1e-20 * squares(np.where(seen, values, 0.0))
    scale = np.sqrt(np.where(varies, variation, np.nan) / np.maximum(seen.sum(axis=1) - ddof, 1))
    return np.where(seen, deviations if centre else values, np.nan) / scale[:, None]


def standardised_changes(series: Series, *, centre: bool) -> Array:
    """Return the first differences, divided by their standard deviation in each unit."""
    return standardised(np.diff(series.values), centre=centre)


def count_factors(values: Array, factors: Factors, max_count: int | None = None) -> int:
    """Return `factors` if it is a number, or else the number that this criterion chooses.

    `values` is (unit, time). The default criterion is the eigenvalue ratio.
    """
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
    max_count = default_max_factors(n_units, n_periods) if max_count is None else max_count
    if not (max_count := min(max_count, int((eigenvalues > 0).sum()) - 1)):
        return 0
    count = apply_criteria(eigenvalues, n_units, n_periods, max_count).choose(factors or "er")
    if count is None:
        raise NotApplicableError(
            f"The criterion `{factors or 'er'}` is undefined here. Set `test_factors` to a count."
        )
    return count


def warn_of_limit(series: Series, factors: Factors, count: int) -> tuple[WarningMessage, ...]:
    """Return a warning if a criterion chose the largest number of factors that it could."""
    max_count = default_max_factors(*(int(series.seen.any(axis=axis).sum()) for axis in (1, 0)))
    if isinstance(factors, int) or count < max_count:
        return ()
    text = (
        f"The criterion `{factors or 'er'}` chose {counted(count, 'factor')} for a test, the most "
        "that was searched, so that count is doubtful. Set `test_factors`."
    )
    return (WarningMessage("test_factors_at_limit", Rank.OTHER, text),)


def fit_factors(series: Series, count: int, *, constants: bool) -> FactorFit:
    """Fit `count` factors by least squares, jointly with unit constants if `constants` is true.

    Units that do not vary or are too short are left out, and so are periods with too few units.
    """
    columns, used = count + constants, series.seen.copy()
    variation = squares(centred(series.values, used))
    used[variation <= 1e-24 * variation.mean()] = False
    while (thin := used & ~(long_enough(used, columns)[:, None] & (used.sum(0) > count))).any():
        used &= ~thin
    usable, periods = np.asarray(used.any(axis=1)), np.asarray(used.any(axis=0))
    notes = [series.exclusion_note(usable, columns, REMEDY)]
    if lost := int((series.seen[usable].any(axis=0) & ~periods).sum()):
        notes.append(f"Left out {counted(lost, 'period')} with no more units than factors.")
    seen, values = used[usable][:, periods], series.values[usable][:, periods]
    values = centred(values, seen) if constants else np.where(seen, values, 0.0)
    if seen.all() or not count:
        basis = time_components(values, count)
        loadings = values @ basis
        remainder = values - loadings @ basis.T
    else:
        basis, loadings, remainder = _fit_unbalanced(values, seen, count, constants)
    if (squares(remainder) <= EXACT * squares(values)).any():
        raise NotApplicableError(
            f"With {counted(count, 'factor')}, some unit is fitted exactly. Lower `test_factors`."
        )
    loadings, triangle = np.linalg.qr(loadings)
    factors = np.full((len(periods), count), np.nan)
    residuals = np.full((len(values), len(periods)), np.nan)
    factors[periods], residuals[:, periods] = basis @ triangle.T, np.where(seen, remainder, np.nan)
    return FactorFit(usable, loadings, factors, residuals, " ".join(filter(None, notes)))


def _fit_unbalanced(values: Array, seen: Array, count: int, constants: bool) -> tuple[Array, ...]:
    """Return the factors, the loadings and the residuals of an unbalanced panel."""
    n_units, n_periods = seen.shape
    known = np.ones((n_periods, int(constants))), np.empty((n_units, 0))
    problem = UnbalancedProblem(values, np.empty((0, *seen.shape)), seen, *known)
    best = problem.from_one_start(np.empty(0), count, TOLERANCE)
    if best is None or best.diverges:
        raise NotApplicableError(
            f"With these gaps, the fit of {counted(count, 'factor')} does not converge. Lower "
            "`test_factors`, or set `balance: true`."
        )
    point = problem.model.concentrate(State(best.slopes, np.empty((n_periods, 0)), best.factors))
    return point.state.factors, point.loadings, point.residuals
