"""Turns a least-squares fit with factors into the fields and messages that are stored."""

from collections.abc import Sequence

import numpy as np

from defactor.artifact import Artifact, Fields, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.inference.intervals import critical_value
from defactor.inference.scores import Covariance, ExtraWarnings
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.counts import searched_count
from defactor.model.fields import factor_fields, fit_fields
from defactor.model.sample import filled
from defactor.model.weights import root_weights, scaled
from defactor.numerics.components import spectrum
from defactor.numerics.criteria import apply_criteria
from defactor.numerics.ife.balanced.counts import CountFit, lowest_minima
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.ife.minima import Minimum, Search
from defactor.numerics.regression import combine
from defactor.typedefs import Array

MORE = 2  # factors beyond the chosen count, at which the slopes are checked


def count_when_balanced(data: Artifact, factors: int | str, max_count: int) -> Artifact:
    """Count the factors in y - Xb, where b comes from the fit with `max_count` factors."""
    y, x = values_of(data, "y"), values_of(data, "x")
    minima = lowest_minima(BalancedProblem(y, x), max_count)
    if minima[-1] is None:
        raise _unconverged(3 + 2 * len(x), max_count, "max_factors")
    eigenvalues = spectrum(y - combine(minima[-1].slopes, x))
    return counts_with_fits(data, factors, eigenvalues, minima)


def counts_with_fits(
    data: Artifact,
    factors: int | str,
    eigenvalues: np.ndarray,
    minima: Sequence[Minimum | CountFit | None],
) -> Artifact:
    """Return the counts artifact, with the slopes and the sum of squares at each count."""
    blank = np.full(data.sizes["term"], np.nan)
    failed = [count for count, minimum in enumerate(minima) if minimum is None]
    message = WarningMessage(
        "unconverged_counts",
        Rank.OTHER,
        f"No fit converged with {listing(failed)} factors, so those counts show no slopes.",
    )
    return searched_count(
        data,
        factors,
        eigenvalues,
        apply_criteria(eigenvalues, data.sizes["unit"], data.sizes["time"], len(minima) - 1),
        np.array([minimum.slopes if minimum else blank for minimum in minima]),
        [message] if failed else [],
        ssr_by_count=(
            "count",
            [minimum.ssr if minimum else np.nan for minimum in minima],
            "the sum of squared residuals at each count",
        ),
    )


def more_factors(
    counts: Artifact, estimate: Artifact, level: float, *, weighted: bool, dynamic: bool
) -> ExtraWarnings:
    """Return a check of whether two more factors move a slope beyond its margin of error.

    It warns only if a criterion chose the count.
    """

    def extra_warnings(_: str, covariance: Covariance) -> list[WarningMessage]:
        if "count_chosen" not in counts or not values_of(counts, "count_chosen"):
            return []
        by_count, count = values_of(counts, "slopes_by_count"), int(values_of(counts, "n_factors"))
        more = min(count + MORE, len(by_count) - 1)
        # The factors are counted without the weights, so like is compared with like.
        before = by_count[count] if weighted else values_of(estimate, "uncorrected")
        moved, moves = moved_slopes(estimate, before, by_count[more], level, covariance)
        unweighted = "unweighted " if weighted else ""
        # A calibration of a dynamic model adds no factors.
        remedy = "Compare a fit with more." if dynamic else "`calibrate: true` checks this."
        if "+" not in counts.attrs.get("criterion", ""):
            remedy += " `defaults: cautious` allows for more."
        warning = WarningMessage(
            "more_factors",
            Rank.BIAS,
            f"With more factors ({more}, not {count}) the {unweighted}slope of "
            f"{moves}: more than its margin of error. The count may be too low, and the interval "
            f"then misses the truth. {remedy}",
            moved,
        )
        return [warning] if moves and more > count else []

    return extra_warnings


def moved_slopes(
    estimate: Artifact, before: Array, after: Array, level: float, covariance: Covariance
) -> tuple[Array, str]:
    """Return the terms whose slopes move by more than their margins of error, and a phrase."""
    names = values_of(estimate, "term")
    margins = critical_value(level, covariance.df) * covariance.errors
    moved = np.flatnonzero(np.abs(after - before) > margins)
    phrases = (f"{names[j]} moves from {before[j]:.3g} to {after[j]:.3g}" for j in moved)
    return names[moved], listing(phrases)


def best_of(search: Search, count: int, option: str = "factors") -> Minimum:
    """Return the least minimum of a search, or refuse if no start converged."""
    if not search.minima:
        raise _unconverged(search.n_starts, count, option)
    return search.minima[0]


def _unconverged(n_starts: int, count: int, option: str) -> DefactorError:
    return DefactorError(
        f"None of {n_starts} starts converged with {counted(count, 'factor')}. The "
        "factors may absorb a regressor that is constant over time or across units, or be "
        f"more than the data hold. Remove such a regressor, or lower `{option}`."
    )


def require_factors(loadings: np.ndarray) -> None:
    """Refuse a fit in which some factor has no loadings, because the data hold fewer."""
    strengths = (loadings**2).sum(axis=0)
    if strengths.size and strengths.min() <= 1e-20 * strengths.max():
        raise DefactorError(
            f"The data hold fewer than {len(strengths)} factors and no noise. Lower `factors`."
        )


def balanced_fields(data: Artifact, best: Minimum) -> Fields:
    """Return the slopes, residuals, factors and loadings of a balanced panel's minimum."""
    errors = scaled(filled(data, "y") - combine(best.slopes, filled(data, "x")), data)
    root = np.sqrt(errors.shape[1])
    loadings = errors @ best.factors
    errors -= loadings @ best.factors.T
    return found_fields(data, best, errors, loadings / root)


def found_fields(data: Artifact, best: Minimum, residuals: Array, loadings: Array) -> Fields:
    """Return a minimum as fields. With weights, the residuals and loadings come in scaled."""
    root = root_weights(data)
    return {
        **fit_fields(best.slopes, residuals, values_of(data, "sample"), root),
        **factor_fields(
            best.factors * np.sqrt(len(best.factors)), loadings if root is None else loadings / root
        ),
    }


def search_fields(search: Search) -> Fields:
    """Return every minimum that a search found, and its counts of starts, as fields."""
    minima = search.minima
    return {
        "minimum_slopes": ("minimum term", [m.slopes for m in minima], "slopes at each minimum"),
        "minimum_ssr": ("minimum", [m.ssr for m in minima], "sum of squares at each minimum"),
        "minimum_starts": ("minimum", [m.starts for m in minima], "starts that reached it"),
        "iterations": ("", minima[0].iterations, "iterations of the first start to reach the best"),
        "n_starts": ("", search.n_starts, "starting values tried"),
        "n_unconverged": ("", search.n_failed, "starts discarded because they did not converge"),
    }


def search_messages(search: Search) -> tuple[list[WarningMessage], list[str]]:
    """Return the warnings and the notes on rival minima and on starts that failed."""
    best, *rivals = search.minima
    warnings, notes = [], []
    if rivals:
        slopes = listing(f"{slope:.4g}" for slope in rivals[0].slopes)
        warnings.append(
            WarningMessage(
                "several_minima",
                Rank.OTHER,
                f"The sum of squares has {len(search.minima)} local minima. The least, "
                f"{best.ssr:.6g}, is reported; the next is {rivals[0].ssr:.6g}"
                f"{slopes and f', with slopes {slopes}'}. Other tools may stop there.",
            )
        )
    if best.diverges:
        warnings.append(
            WarningMessage(
                "diverging_loading",
                Rank.BIAS,
                "In every run a factor all but vanished on some unit's periods and its loading "
                "grew without bound, so the slopes may be no true minimum. Use fewer `factors`.",
            )
        )
    if search.n_failed:
        notes.append(
            f"{search.n_failed} of {search.n_starts} starts did not converge and were discarded."
        )
    return warnings, notes
