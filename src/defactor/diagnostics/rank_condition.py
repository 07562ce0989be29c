"""A test of whether the averages span the factors (De Vos, Everaert and Sarafidis 2024).

The paper projects the data on random directions. Using the principal components is our variant.
"""

import re

import numpy as np

from defactor.artifact import Artifact, make_artifact, values_of
from defactor.errors import NotApplicableError, counted, listing
from defactor.methods.diagnostics.factor_fits import count_factors
from defactor.methods.diagnostics.levels import Levels
from defactor.methods.diagnostics.nulls import Nulls, nulls, upper_tail
from defactor.model.diagnostic import Diagnostic, Need, Outcome, Row
from defactor.model.removed import removes_time_effects
from defactor.model.series import MIN_UNITS
from defactor.model.terms import Terms
from defactor.numerics.components import time_components
from defactor.numerics.criteria import default_max_factors
from defactor.typedefs import Array

LAGGED = r"^lag\((.*), \d+\)$"
NOTE = "The statistic is that of its last step. The projection is ours."


def run(
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    shared: Nulls,
) -> Outcome:
    """Compare the number of factors with the rank of the averaged variables' mean loadings."""
    if removes_time_effects(demeaned):
        raise NotApplicableError(
            "It would count the time effects as a factor to be spanned. Use `effects: unit`."
        )
    if "average_weights" in design:
        raise NotApplicableError("It is for unweighted averages. Remove `average_weights`.")
    averaged = _averaged(Terms.of(design), counts)
    data = Levels.of(design, estimate)
    stack = data.remove_observed_factors(np.concatenate([data.y[None], data.x]))
    stack = stack[..., data.sample.mask.any(axis=0)]
    stack /= stack.std(axis=(1, 2), keepdims=True)
    rows = stack.reshape(-1, stack.shape[2])
    count = count_factors(rows, "gr", default_max_factors(*stack.shape[1:]))
    loadings = (stack[averaged] @ time_components(rows, count)).transpose(1, 2, 0)
    steps = _steps(loadings, shared) if count else []
    statistics, p_values = np.reshape(steps, (-1, 2)).T
    rank = int((p_values <= 0.05).sum())
    if not count:
        finding = "There are no factors for the averages to span."
    elif rank == count:
        finding = f"The rank condition holds: the averages span all the factors ({count})."
    else:
        finding = (
            f"The averages span only {rank} of the {counted(count, 'factor')}, so CCE may be "
            "biased: prefer `bai` or add averages."
        )
    details = make_artifact(
        coords={"null_rank": ("null_rank", np.arange(len(steps)), "the rank under a step's null")},
        warnings=shared.warnings,
        rank_factors=("", count, "the number of factors in the variables, by gr"),
        rank_of_averages=("", rank, "how many of them the averages span"),
        rank_statistic=("null_rank", statistics, "the statistic of each step"),
        rank_p=("null_rank", p_values, "its simulated p-value"),
    )
    return Outcome([Row(statistics[-1] if count else np.nan, note=NOTE, finding=finding)], details)


def _averaged(terms: Terms, counts: Artifact) -> Array:
    """Return a mask of the variables that the fit averages: the outcome, then each term."""
    labels = values_of(counts, "average").tolist() if "average" in counts.sizes else []
    if not labels:
        raise NotApplicableError("This fit has no averages.")
    names = [terms.outcome, *terms.names.tolist()]
    sources = [terms.outcome, *terms.lag_of.tolist()]
    if others := [n for n in labels if n not in names and re.sub(LAGGED, r"\1", n) not in names]:
        raise NotApplicableError(
            f"It is for plain averages of the model's own variables, but this fit has "
            f"{listing(others)}. Remove `factors`, or change `averages`."
        )
    lagged = np.array(
        [f"lag({v}, {lag})" in labels for v, lag in zip(sources, [0, *terms.lag], strict=True)]
    )
    return np.asarray(np.isin(names, labels) | lagged)


def _steps(loadings: Array, shared: Nulls) -> list[tuple[float, float]]:
    """Test the ranks 0, 1, ... in turn, and return each statistic and p-value.

    `loadings` is (unit, factor, variable). The steps end at the first rank that is not rejected.
    """
    mean, generator, steps = loadings.mean(axis=0), shared.generator(), []
    left, values, right = np.linalg.svd(mean)
    for rank in range(len(values)):
        spread = (left[:, rank:].T @ (loadings - mean) @ right[rank:].T).reshape(len(loadings), -1)
        weights = np.linalg.eigvalsh(spread.T @ spread / len(spread))
        statistic = len(loadings) * float(values[rank:] @ values[rank:])
        null = generator.standard_normal((shared.draws, len(weights))) ** 2 @ weights
        steps.append((statistic, upper_tail(statistic, null)))
        if steps[-1][1] > 0.05:
            break
    return steps


TEST = Diagnostic(
    null="",
    run=run,
    shared=nulls,
    needs=(
        Need(
            lambda traits: (
                traits.removes == "averages" and traits.linear_mean and not traits.long_run
            ),
            "It is about the averages of the linear CCE estimators, ccep and ccemg.",
        ),
    ),
    balanced="estimate",
    why_balanced="On an unbalanced panel whose factors trend, its verdict is mostly wrong.",
    min_units=MIN_UNITS,
    tables={"Steps of the rank test": {"rank_statistic": "statistic", "rank_p": "p-value"}},
    interpretation=None,
    label="Rank test",
)
