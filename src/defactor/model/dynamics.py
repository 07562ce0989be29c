"""A dynamic model as lag polynomials, from which its long-run effects follow in any form.

Every series is p(L) v plus lags of regressors, where v is the outcome or, in error-correction form,
the level whose change is the outcome.
"""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, Fields, values_of
from defactor.model.terms import Terms
from defactor.typedefs import Array


@dataclass(frozen=True)
class Dynamics:
    """The lag polynomials of a dynamic model's outcome and terms."""

    outcome: Array  # the outcome's p, by lag
    terms: Array  # (term, lag): each term's p; all zero if the past enters nonlinearly
    regressors: Array  # those that have a long-run effect
    weights: Array  # (regressor, term): each term's polynomial in that regressor, at 1
    # The same polynomials whole, from which responses over time follow. Lags are counted from the
    # term that `regressors` names, and a lead is a negative lag.
    lags: Array
    outcome_by_lag: Array  # (regressor, lag)
    terms_by_lag: Array  # (regressor, term, lag)
    error_correction: bool  # whether the outcome is diff(v) and lag(v) is a term
    mixes_lags: bool  # whether another form of the model has other terms, as diff(x) has
    copy_of: Array  # for a ready-made lag of another regressor, that lag; else empty

    @classmethod
    def of(cls, data: Artifact) -> "Dynamics":
        """Read them from the design or the demeaned artifact of a dynamic model."""
        arrays = ("outcome_polynomial", "term_polynomial", "regressor", "long_run_weights")
        outcome, terms, regressors, weights = (values_of(data, name) for name in arrays)
        error_correction, mixes_lags = (
            bool(values_of(data, name)) for name in ("error_correction", "mixes_lags")
        )
        return cls(
            outcome,
            terms,
            regressors,
            weights,
            values_of(data, "regressor_lag"),
            values_of(data, "outcome_by_lag"),
            values_of(data, "term_by_lag"),
            error_correction,
            mixes_lags,
            values_of(data, "copy_of"),
        )

    def coords(self) -> Fields:
        """Return the labels that `fields` needs."""
        return {
            "regressor": ("regressor", self.regressors, "regressor, with all its lags"),
            "order": ("order", np.arange(len(self.outcome)), "lag"),
            "regressor_lag": ("regressor_lag", self.lags, "lag of a regressor; a lead is negative"),
        }

    def fields(self) -> Fields:
        """Return the polynomials as fields of the design."""
        return {
            "outcome_polynomial": ("order", self.outcome, "the outcome, in lags of its level"),
            "term_polynomial": ("term order", self.terms, "each term, in lags of that level"),
            "long_run_weights": ("regressor term", self.weights, "each term's long-run weight"),
            "outcome_by_lag": (
                "regressor regressor_lag",
                self.outcome_by_lag,
                "the outcome, in lags of each regressor",
            ),
            "term_by_lag": (
                "regressor term regressor_lag",
                self.terms_by_lag,
                "each term, in lags of each regressor",
            ),
            "error_correction": ("", self.error_correction, "whether it is diff(v) ~ lag(v) + ..."),
            "copy_of": (
                "term",
                self.copy_of,
                "the lag of another regressor that the column equals",
            ),
            "mixes_lags": ("", self.mixes_lags, "whether a term or the outcome mixes several lags"),
        }


def polynomials(data: Artifact) -> Array:
    """Return each term's (term, lag) weights on the lags of the outcome."""
    past = np.flatnonzero(Terms.of(data).past)
    if len(past) and "part" not in data:
        return Dynamics.of(data).terms
    # A long-run model adds lag(y), and then the lags of diff(y).
    table = np.zeros((data.sizes["term"], len(past) + 1))
    table[past, 1:] = np.eye(len(past))
    for lag, j in enumerate(past[1:], start=1):
        table[j, lag : lag + 2] = 1, -1
    return table
