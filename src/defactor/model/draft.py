"""A design under way: the terms, and every series that a cell must have."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import lagged, least_lag
from defactor.formula.names import find_term
from defactor.formula.terms import Term, parse_formula, parse_terms
from defactor.labelled import Field, text
from defactor.model.roles import Roles, spelt_lag
from defactor.numerics.identities import Copy, lagged_copies
from defactor.vocabulary import Array

LARGEST = 1e50  # variances hold fourth powers, which must not overflow


@dataclass
class Draft:
    """The design stage hands this to an estimator that has series of its own to add."""

    panel: xr.Dataset
    notes: list[str]
    warnings: list[str]
    # Warnings that only account for cells which the data lack.
    losses: list[str] = field(default_factory=list)
    required: list[tuple[Term, Array]] = field(default_factory=list)
    fields: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, Field] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.evaluator = Evaluator(self.panel)

    def read(self, formula: str, predetermined: list[str] | None) -> None:
        """Evaluates the formula, and gives each term its role."""
        outcome, terms = parse_formula(formula)
        self.outcome, *self.regressors = map(self.evaluator.resolve, (outcome, *terms))
        names = [term.name for term in self.regressors]
        for position, term in enumerate(self.regressors):
            if term.expression == self.outcome.expression:
                raise DefactorError(f"'{term.name}' is the outcome. Remove it from the regressors.")
            if term.name in names[:position]:
                raise DefactorError(
                    f"'{term.name}' is in the formula twice, so it is collinear. Remove one."
                )
        self.values = self.require([self.outcome, *self.regressors])
        declared = None
        if predetermined is not None:
            listed = [term.name for term in parse_terms(predetermined)]
            declared = np.isin(
                range(len(names)), [find_term(n, names, "predetermined") for n in listed]
            )
        self._roles = Roles(self.outcome, self.regressors, self.values, self.notes, self.warnings)
        self.terms = self._roles.decide(declared)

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
            if np.fmax.reduce(series, None) > LARGEST or np.fmin.reduce(series, None) < -LARGEST:
                raise DefactorError(
                    f"'{term.name}' has values beyond {LARGEST:g} "
                    f"({self.first(np.abs(series) > LARGEST)}), too large to compute with. "
                    "Rescale it, or list such a code under `missing`."
                )
            self.required.append((term, series))
        return values

    def resolve(self, written: list[str] | None) -> list[Term]:
        """The terms that an option lists."""
        return [self.evaluator.resolve(term) for term in parse_terms(written)]

    def first(self, cells: Array) -> str:
        unit, time = np.unravel_index(cells.argmax(), cells.shape)
        return f"unit {self.panel['unit'].values[unit]}, period {self.panel['time'].values[time]}"

    @property
    def copy_of(self) -> Array:
        """For each ready-made lag of another regressor, how that lag is spelt; else empty."""
        spelt = [""] * len(self.regressors)
        for j, (source, copy) in self.copies.items():
            if source is not None and self.terms.current[[j, source]].all():
                spelt[j] = spelt_lag(self.terms.names[source], copy.lag)
        return text(spelt)

    @cached_property
    def copies(self) -> dict[int, tuple[int | None, Copy]]:
        """Terms that only the data show to be lags: of a regressor, or with None of the outcome."""
        found: dict[int, tuple[int | None, Copy]] = {
            j: (None, copy) for j, copy in self._roles.copies.items()
        }
        own = np.flatnonzero((self.terms.lag == 0) & ~self.terms.period_dummy)
        stack = self.values[own + 1]
        for source, values in zip(own.tolist(), stack, strict=True):
            for position, copy in lagged_copies(values, stack).items():
                j = int(own[position])
                deeper = j not in found or copy.lag > found[j][1].lag
                if copy.exact and j != source and deeper and found.get(source, (None,))[0] != j:
                    found[j] = source, copy
        return found
