"""Checks and warnings that several estimators share."""

import json

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, NotApplicableError, counted, listing
from defactor.messages import Rank, WarningMessage
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.numerics.regression import dependent_columns
from defactor.typedefs import Array


def fits_exactly(result: Artifact) -> bool:
    """Return whether a t-ratio is so large that the residuals must be rounding error."""
    return bool((np.abs(result.variables["statistic"].values) > 1e9).any())


def require_identified(gram: Array, terms: Array, when: str, before: Array | None = None) -> None:
    """Raise `DefactorError` if a regressor is collinear with the others or has no variation left.

    Parameters
    ----------
    gram : ndarray of shape (term, term)
        X'X, for the regressors after whatever the estimator has removed from them.
    terms : ndarray of str
        The regressors' names.
    when : str
        What was removed, for the message, such as "once the factors are removed". It may be empty.
    before : ndarray of shape (term,), optional
        Each regressor's sum of squares before that removal.
    """
    when = f" {when}" if when else ""
    if before is not None and (gone := np.diag(gram) <= 1e-14 * before).any():
        raise DefactorError(
            f"'{terms[gone][0]}' is absorbed: it has no variation left{when}. Remove it from the "
            "formula. A term common to all units belongs in `observed_factors`."
        )
    if involved := dependent_columns(gram):
        raise DefactorError(
            f"'{terms[involved[-1]]}' is collinear with {listing(terms[involved[:-1]])}{when}. "
            "Remove one of them from the formula."
        )


def require_balanced(sample: Sample, method: str, why: str = "") -> None:
    """Raise `NotApplicableError` if the sample is unbalanced.

    `method` opens the message, and `why` is a sentence that gives the reason.
    """
    if sample.n_missing:
        raise NotApplicableError(
            f"{method} needs a balanced panel, but {sample.n_missing:,} of {sample.size:,} "
            f"observations are missing. {why and why + ' '}Set `balance: true` to cut the panel to "
            "a balanced block."
        )


def warn_of_copies(terms: Terms, copy_of: Array, lags: str) -> list[WarningMessage]:
    """Warn of each column that the user lagged beforehand instead of writing lag(...)."""
    return [
        WarningMessage(
            "ready_made_lag",
            Rank.OTHER,
            f"{name} equals {spelt}, but as a column it counts as a variable of its own, with its "
            f"own {lags}, which changes the estimate. Write {spelt}.",
            [name],
        )
        for name, spelt in zip(terms.names, copy_of, strict=True)
        if spelt
    ]


def warn_of_dropped(data: Artifact, usable: Array, reason: str) -> list[WarningMessage]:
    """Warn of the units that are not `usable`, and refuse if fewer than two are.

    `reason` completes "each unit needs".
    """
    dropped = values_of(data, "unit")[~usable]
    if usable.sum() < 2:
        raise DefactorError(
            f"Only {usable.sum()} of {len(usable):,} units can be fitted: each needs {reason}. "
            "Use fewer terms or lags, a longer panel, or a pooled estimator such as fe or bai."
        )
    if not len(dropped):
        return []
    return [
        WarningMessage(
            "dropped_units",
            Rank.OTHER,
            f"Dropped {counted(len(dropped), 'unit')} that cannot be fitted, since each needs "
            f"{reason}: {listing(dropped, 30)}.",
        )
    ]


def aggregate_warnings(panel: Artifact, used: Array | None = None) -> list[WarningMessage]:
    """Warn of the units, among those `used`, that the reader took for sums of other units."""
    sums = json.loads(panel.attrs.get("aggregates", "[]"))
    units = values_of(panel, "unit") if used is None else values_of(panel, "unit")[used]
    if not (kept := [unit for unit in sums if unit in units]):
        return []
    return [
        WarningMessage(
            "aggregate_units",
            Rank.OTHER,
            f"These units look like aggregates of others: {listing(kept, 100)}. If so, list them "
            "under the model's `exclude_units`.",
        )
    ]
