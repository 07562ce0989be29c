"""The pooled mean group (Pesaran, Shin and Smith 1999).

All units share the long-run effects, and each has its own adjustment and short run.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from defactor.artifact import Artifact, extended, fields_of, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Corrected, Scores, UnitScores, equal_shares, final_details
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce import long_run
from defactor.methods.cce.averages import hold_averages
from defactor.methods.cce.comparison import compare_averages, under_other_averages
from defactor.methods.cce.fit import Pooling, averaged_sample
from defactor.methods.cce.long_run import adjustment_messages, long_run_rows, n_long_run
from defactor.methods.cce.projection import Projected, project
from defactor.methods.mean_group import mean_of, unit_estimate, zero_slopes
from defactor.methods.unit_rows import pooled_long_run_rows
from defactor.model.checks import warn_of_dropped
from defactor.model.estimator import Estimator, Traits
from defactor.model.sample import Sample
from defactor.numerics.pooled_mean_group import Likelihood, Maxima
from defactor.numerics.regression import inverse, squares, unit_scores, with_unit_diagonal
from defactor.typedefs import Array


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    """Return the long run at the likelihood's highest maximum, and the mean of the other rows."""
    data, notes = averaged_sample(demeaned, counts)
    sample, k = values_of(data, "sample"), n_long_run(data)
    found = project(data, counts, sample)
    free = Pooling(np.zeros(len(found.x), dtype=bool), rows=partial(long_run_rows, count=k))
    usable = free.usable(found)
    warnings = warn_of_dropped(data, usable, free.needs(found))
    zeros, zeroed = zero_slopes(data, found.constant & usable[:, None], np.arange(len(found.x)) > k)
    likelihood, short_run, maxima = _search(found, usable, k)
    theta = maxima.effects[0]
    phi = likelihood.concentrated(theta[None])[2][0]
    # Given theta, each unit's regression of diff(y) on its disequilibrium and the differences.
    mix = np.column_stack([np.ones(len(phi)), -phi, phi[:, None] * theta])
    rest = np.column_stack([phi, (short_run @ mix[:, :, None])[:, :, 0]])
    in_unit = np.column_stack([-phi[:, None] * theta, phi + 1, rest[:, 1:]])
    rows = np.column_stack([np.tile(theta, (len(phi), 1)), rest])
    mean = mean_of(rows, equal_shares(len(phi)), "plain", values_of(data, "term"))
    combined = replace(mean, slopes=np.append(theta, mean.slopes[k:]), in_unit=in_unit)

    def slopes_under(other: Artifact) -> Array:
        again = project(data, other, sample)
        warn_of_dropped(data, kept := free.usable(again), "")
        return np.append(_search(again, kept, k)[2].effects[0], combined.slopes[k:])

    more, remarks = adjustment_messages(values_of(data, "unit")[usable], phi, float(phi.mean()))
    result = unit_estimate(
        data,
        free.own(found),
        usable,
        combined,
        (found.y, found.fitted),
        [*warnings, *zeroed, *_warn_of_maxima(maxima), *more],
        [*notes, *remarks, *_note_of_failures(maxima)],
        pooled=("term", np.arange(len(found.x)) < k, "whether all units share the row's slope"),
        **fields_of(data, ["part"]),
        **zeros,
        **under_other_averages(counts, slopes_under),
    )
    score, information, curvature = (
        each[0] for each in likelihood.derivatives(theta[None], summed=False)
    )
    return extended(
        result,
        coords={"regressor": ("regressor", values_of(data, "term")[:k], "long-run regressor")},
        log_likelihood=("", maxima.log_likelihood[0], "the highest log likelihood"),
        maximum_effects=("maximum regressor", maxima.effects, "long-run effects at each maximum"),
        maximum_log_likelihood=("maximum", maxima.log_likelihood, "log likelihood at each"),
        maximum_starts=("maximum", maxima.starts, "starts that reached it"),
        n_starts=("", maxima.n_starts, "starting values tried"),
        unit_score=("unit regressor", score, "each unit's score at the highest maximum"),
        unit_information=("unit regressor regressor_2", information, "J_i"),
        unit_curvature=("unit regressor regressor_2", curvature, "C_i, minus the Hessian"),
    )


def correct(counts: Artifact, estimate: Artifact) -> Corrected:
    """Return the scores of the long run.

    The other rows are a mean group, whose covariance with the long run is taken to be 0.
    """
    pooled, information = values_of(estimate, "pooled"), values_of(estimate, "unit_information")
    spread = values_of(estimate, "spread")[:, ~pooled]
    scores = Scores(
        Sample.of(estimate),
        inverse(information.sum(axis=0)),
        UnitScores(values_of(estimate, "unit_score")),
        grams=values_of(estimate, "unit_curvature"),
        variation=information,
        pooled=pooled,
        rest=summed_squares(UnitScores(spread, equal_shares(len(spread)))).matrix,
    )
    extra_warnings = compare_averages(counts, estimate)
    return Corrected(
        values_of(estimate, "uncorrected"), scores, final_details(estimate), extra_warnings
    )


def _search(found: Projected, usable: Array, k: int) -> tuple[Likelihood, Array, Maxima]:
    """Return the likelihood, each unit's short-run coefficients, and the maxima that were found.

    The coefficients are those of (diff(y), lag(y), x) on the differences.
    """
    change = found.y - found.x[k]
    order = [k, *range(k), *range(k + 1, len(found.x))]
    products = np.empty((len(change), len(order) + 1, len(order) + 1))
    products[:, 0, 0], products[:, 1:, 1:] = squares(change), found.grams[:, order][:, :, order]
    products[:, 0, 1:] = products[:, 1:, 0] = unit_scores(found.x, change)[:, order]
    products, size = products[usable], k + 2
    constant = found.constant[usable, k + 1 :]
    across = products[:, size:, :size] * ~constant[:, :, None]
    short_run = inverse(with_unit_diagonal(products[:, size:, size:], constant)) @ across
    grams = products[:, :size, :size] - products[:, :size, size:] @ short_run
    likelihood = Likelihood(grams, found.rows[usable])
    maxima = likelihood.search(long_run_rows(found.own[usable], k)[0][:, :k])
    if not len(maxima.effects):
        raise DefactorError(
            f"None of {maxima.n_starts} starts reached a maximum of the likelihood, as happens "
            "when there is no long-run relation or no noise. Use csardl, or other `lags`."
        )
    return likelihood, short_run, maxima


def _warn_of_maxima(maxima: Maxima) -> list[WarningMessage]:
    if len(maxima.effects) == 1:
        return []
    (best, rival, *_), effects = maxima.log_likelihood, maxima.effects[1]
    return [
        WarningMessage(
            "several_maxima",
            Rank.OTHER,
            f"The likelihood has {len(maxima.effects)} local maxima. The highest, {best:.3f}, is "
            f"reported; the next is {rival:.3f}, with long-run effects "
            f"{listing(f'{effect:.4g}' for effect in effects)}. Stata's xtpmg has one start, and "
            "may stop there. Compare csardl, since several maxima suggest that the long runs "
            "differ.",
        )
    ]


def _note_of_failures(maxima: Maxima) -> list[str]:
    failed = maxima.n_starts - maxima.starts.sum()
    note = f"{failed} of {maxima.n_starts} starts did not converge and were discarded."
    return [note] if failed else []


ESTIMATOR = Estimator(
    title="Pooled mean group",
    references=(
        "Pesaran, M. H., Shin, Y. and Smith, R. P. (1999). Pooled mean group estimation of dynamic "
        "heterogeneous panels. Journal of the American Statistical Association 94(446), 621-634.",
    ),
    traits=Traits("by unit", "averages", long_run=True, provides=("likelihood", "refits")),
    design=long_run.ardl_design,
    demean=long_run.keep_raw,
    factors=long_run.level_averages,
    estimate=estimate,
    correct=correct,
    unit_rows=pooled_long_run_rows,
    hold=hold_averages,
    vcov="cr3",
    tests=("wald", "cd", "hausman"),
    tables={
        "Maxima of the likelihood": {
            "maximum_effects": "",
            "maximum_log_likelihood": "log L",
            "maximum_starts": "starts",
        }
    },
    defaults={"effects": "unit", "factors": 0, "bias": "none", "averages": "none"},
)
