"""Refusals and warnings that several estimators share."""

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, NotApplicableError, counted, listing
from defactor.numerics.regression import dependent_columns
from defactor.vocabulary import Array


def fits_exactly(result: xr.Dataset) -> bool:
    return bool((np.abs(result.variables["statistic"].values) > 1e9).any())


def require_identified(
    gram: Array, data: xr.Dataset, when: str, before: Array | None = None
) -> None:
    """Refuses regressors that are collinear, or that kept nothing of their squares `before`."""
    terms = data["term"].values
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


def require_balanced(data: xr.Dataset, method: str) -> None:
    sample = data["sample"].values
    if not sample.all():
        raise NotApplicableError(
            f"{method} needs a balanced panel, but {(~sample).sum():,} of {sample.size:,} cells "
            "are missing. Set `balance: true` to cut the panel to a balanced block."
        )


def warn_if_dynamic(data: xr.Dataset, estimator: str) -> list[str]:
    terms = data["term"].values[data["predetermined"].values]
    if not len(terms):
        return []
    return [
        f"{listing(terms)} is a lag of the outcome, so the {estimator} estimate is biased and "
        "nothing here corrects that. The estimators iv, ivmg, ccemg and qmle suit dynamic models."
    ]


def note_if_unbalanced(data: xr.Dataset) -> list[str]:
    if data["sample"].values.all():
        return []
    return [
        "The panel has gaps. The papers' theory covers balanced panels, so this result is "
        "supported by simulation. It assumes that cells are missing for reasons unrelated to the "
        "errors."
    ]


def warn_of_dropped(data: xr.Dataset, usable: Array, reason: str) -> list[str]:
    """Names the units that cannot be fitted, and refuses if fewer than two can."""
    dropped = data["unit"].values[~usable]
    if usable.sum() < 2:
        raise DefactorError(
            f"Only {usable.sum()} of {len(usable):,} units can be fitted: each needs {reason}. "
            "Use fewer terms or lags, a longer panel, or a pooled estimator such as fe or bai."
        )
    if not len(dropped):
        return []
    return [
        f"Dropped {counted(len(dropped), 'unit')} that cannot be fitted, since each needs "
        f"{reason}: {listing(dropped, 30)}."
    ]
