"""A design under way: the terms, and every series that a cell must have."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import columns, lagged, least_lag
from defactor.formula.terms import Term, parse_formula, parse_terms
from defactor.labelled import Field, aggregate_warnings, text
from defactor.model.terms import Terms
from defactor.vocabulary import Array


@dataclass
class Draft:
    """The design stage hands this to an estimator that has series of its own to add."""

    panel: xr.Dataset
    evaluator: Evaluator
    outcome: Term
    regressors: list[Term]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    required: list[tuple[Term, Array]] = field(default_factory=list)
    fields: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, Field] = field(default_factory=dict)

    @classmethod
    def of(cls, panel: xr.Dataset, formula: str, notes: list[str]) -> "Draft":
        outcome, terms = parse_formula(formula)
        evaluator = Evaluator(panel)
        outcome, *regressors = map(evaluator.resolve, (outcome, *terms))
        names = [term.name for term in regressors]
        for position, term in enumerate(regressors):
            if term.expression == outcome.expression:
                raise DefactorError(f"'{term.name}' is the outcome. Remove it from the regressors.")
            if term.name in names[:position]:
                raise DefactorError(
                    f"'{term.name}' is in the formula twice, so it is collinear. Remove one."
                )
        return cls(panel, evaluator, outcome, regressors, notes, aggregate_warnings(panel))

    def require(self, terms: Sequence[Term]) -> Array:
        """The terms' values. Cells in which one is missing leave the sample."""
        values = np.empty((len(terms), *self.evaluator.shape))
        for term, series in zip(terms, values, strict=True):
            # A common lag is a shift of the result, which needs no temporary copy.
            lag = least_lag(term.expression)
            series[:, :lag] = np.nan
            series[:, lag:] = self.evaluator.evaluate(lagged(term.expression, -lag))[
                :, : -lag or None
            ]
            self.required.append((term, series))
        return values

    def resolve(self, written: list[str] | None) -> list[Term]:
        """The terms that an option lists."""
        return [self.evaluator.resolve(term) for term in parse_terms(written)]

    def first(self, cells: Array) -> str:
        unit, time = np.unravel_index(cells.argmax(), cells.shape)
        return f"unit {self.panel['unit'].values[unit]}, period {self.panel['time'].values[time]}"

    @cached_property
    def terms(self) -> Terms:
        origins = [self.origin(term) for term in self.regressors]
        return Terms(
            self.outcome.name,
            text(term.name for term in self.regressors),
            text(origin.name for origin, _ in origins),
            np.array([lag for _, lag in origins]),
            np.array([self.holds_past_outcome(term) for term in self.regressors]),
        )

    def origin(self, term: Term) -> tuple[Term, int]:
        """The outcome or the most recent regressor of which the term is a lag, and that lag."""
        found = (term, 0)
        for other in (self.outcome, *self.regressors):
            lag = least_lag(term.expression) - least_lag(other.expression)
            if lag > found[1] and term.expression == lagged(other.expression, lag):
                found = (other, lag)
        return found

    def holds_past_outcome(self, term: Term) -> bool:
        """Whether the term has lags of every column of the outcome, as in diff(y) ~ lag(y)."""
        now = least_lag(self.outcome.expression)
        past = {leaf.name for leaf in columns(term.expression) if leaf.lag > now}
        return bool(past) and {leaf.name for leaf in columns(self.outcome.expression)} <= past
