"""The stage functions that count the factors and minimise the sum of squares, for any panel.

They choose between the search for a balanced panel and that for an unbalanced one, so an estimator
that declares them takes both.
"""

from defactor.artifact import Artifact, annotate, make_artifact, values_of
from defactor.methods.ife.counts import given_count, search_limit
from defactor.methods.ife.fit import (
    balanced_fields,
    best_of,
    count_when_balanced,
    search_fields,
    search_messages,
)
from defactor.methods.ife.spare import chose_spare, has_spare, sound_fit, with_sound_count
from defactor.methods.ife.unbalanced import (
    count_by_least_squares,
    count_when_unbalanced,
    fits_by_count,
    least_squares_eigenvalues,
    scaled_series,
    unbalanced_fields,
    unbalanced_problem,
    usable_sample,
)
from defactor.methods.ife.warm_start import chosen_by, count_from, minimum_from, unconverged
from defactor.model.effects import remove_from
from defactor.numerics.criteria import default_max_factors
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.ife.unbalanced.nested import NestedFits
from defactor.numerics.ife.unbalanced.sound import sound_search
from defactor.typedefs import Array, GapFactors, SpectralCriterion

# Tolerances for a draw of an unbalanced panel. A fit with many factors converges slowly, so it
# stops once it is within a small part of its standard error.
DRAW_TOLERANCE, OVERFITTED_TOLERANCE = 1e-12, 1e-6
# What `defaults: cautious` sets for the estimators that fit factors by least squares.
CAUTIOUS = {"factors": "ed+1", "gap_factors": "least_squares", "vcov": "jackknife"}


def count(
    demeaned: Artifact,
    *,
    factors: int | SpectralCriterion = "er",
    max_factors: int | None = None,
    gap_factors: GapFactors = "pairwise",
) -> Artifact:
    """Return the number of factors, as given or as a criterion chooses it."""
    max_count = search_limit(demeaned, factors, max_factors)
    if max_count is None:
        return given_count(int(factors))
    data = _unweighted(demeaned)
    note = "The factors were counted without the weights, as were the slopes by count."
    search = count_when_unbalanced if gap_factors == "pairwise" else count_by_least_squares
    search = count_when_balanced if values_of(data, "sample").all() else search
    counts = with_sound_count(search(data, factors, max_count), demeaned, unbalanced_problem)
    return annotate(counts, notes=[note] if "weights" in demeaned else [])


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    """Return the lowest minimum of the sum of squares over slopes, factors and loadings."""
    n_factors = int(values_of(counts, "n_factors"))
    data, dropped = usable_sample(demeaned, n_factors)
    if values_of(data, "sample").all() or n_factors == 0:
        search = BalancedProblem(*scaled_series(data)).search(n_factors, thorough=True)
        fields = balanced_fields(data, best_of(search, n_factors))
    else:
        problem = unbalanced_problem(data)
        if chose_spare(counts):
            search = sound_search(problem, n_factors)
        else:
            search = problem.search(n_factors, thorough=True)
        fields = unbalanced_fields(problem, best_of(search, n_factors), data)
    warnings, notes = search_messages(search)
    return make_artifact(
        data,
        warnings=[*dropped, *warnings],
        notes=notes,
        **fields,
        **search_fields(search),
    )


def redraw(
    demeaned: Artifact,
    start: Array,
    *,
    factors: int | SpectralCriterion = "er",
    max_factors: int | None = None,
    gap_factors: GapFactors = "pairwise",
) -> tuple[Artifact, Artifact]:
    """Count and fit a simulated panel from its true slopes `start` alone, without other starts."""
    if isinstance(factors, int):
        n_factors = factors
    else:
        data, max_count = _unweighted(demeaned), search_limit(demeaned, factors, max_factors) or 0
        if (sample := values_of(data, "sample")).all():
            n_factors = count_from(*scaled_series(data), start, factors, max_count)
        else:
            if gap_factors == "pairwise":
                eigenvalues, _, max_count, _ = fits_by_count(data, max_count, beyond_pilot=False)
            else:
                nested = NestedFits(unbalanced_problem(data).model)
                eigenvalues = least_squares_eigenvalues(nested, factors, max_count)
            n_factors = chosen_by(factors, eigenvalues, sample.shape, max_count)
    if has_spare(factors):
        n_factors, data, search = sound_fit(demeaned, n_factors, unbalanced_problem)
        if search is not None:
            fields = unbalanced_fields(unbalanced_problem(data), search.minima[0], data)
            return given_count(n_factors), make_artifact(data, **fields)
    data = usable_sample(demeaned, n_factors)[0]
    many = n_factors >= default_max_factors(*values_of(demeaned, "sample").shape)
    tolerance = OVERFITTED_TOLERANCE if many else DRAW_TOLERANCE
    if values_of(data, "sample").all() or n_factors == 0:
        fields = balanced_fields(data, minimum_from(*scaled_series(data), start, n_factors))
    elif best := (problem := unbalanced_problem(data)).near(start, n_factors, tolerance=tolerance):
        fields = unbalanced_fields(problem, best, data)
    else:
        raise unconverged(n_factors)
    return given_count(n_factors), make_artifact(data, **fields)


def _unweighted(data: Artifact) -> Artifact:
    """Demean the data without weights, since a heavy unit's own noise would count as a factor."""
    if "weights" not in data:
        return data
    return remove_from(data.drop_vars("weights"), data.attrs["effects"], ["y", "x"])
