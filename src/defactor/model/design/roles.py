"""Decides which terms hold the outcome's past, from their spelling, the data or `predetermined`.

A "ready-made" lag is a column that the user lagged beforehand, so that only its values show what it
is.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from defactor.artifact import text
from defactor.errors import listing
from defactor.formula.expression import Column, columns, lagged, least_lag
from defactor.formula.linear import shifted, varying
from defactor.formula.terms import Term
from defactor.messages import Rank, WarningMessage
from defactor.model.terms import Terms
from defactor.numerics.identities import (
    Copy,
    is_common,
    lagged_copies,
    levels_of,
    products_of,
    relations,
)
from defactor.typedefs import Array

# Lags of the outcome that a ready-made column may mix, as a lagged change or a moving average does.
MIXED_LAGS = 4
# Ready-made products are sought for this many of the terms that hold the outcome's past.
MULTIPLIED = 4


@dataclass
class Roles:
    """Works out the role of each regressor.

    `values` stacks the outcome and the regressors, with NaN where they are missing. Messages are
    appended to `notes` and `warnings`.
    """

    outcome: Term
    regressors: list[Term]
    values: Array
    panel_columns: dict[str, Array]
    notes: list[str]
    warnings: list[WarningMessage]
    # Regressors that the data show to be lags of the outcome.
    copies: dict[int, Copy] = field(default_factory=dict)

    def decide(self, declared: Array | None) -> Terms:
        """Return the terms with their roles. `declared` marks those that `predetermined` lists."""
        names = text(term.name for term in self.regressors)
        origins = self._origins()
        plain = np.array([origin is self.outcome for origin, _ in origins], dtype=bool)
        past = plain | (self._spelt_past(self._leaves({})) if declared is None else declared)
        self._find_copies(~plain if declared is None else declared & ~plain, past)
        for j, copy in self.copies.items():
            origins[j], plain[j], past[j] = (self.outcome, copy.lag), True, True
        for j, (origin, lag) in enumerate(origins):  # lag(ylag) is the outcome's second lag
            if lag and origin is not self.outcome and plain[k := self.regressors.index(origin)]:
                origins[j], plain[j], past[j] = (self.outcome, lag + origins[k][1]), True, True
        self._warn_of_future(past)
        if declared is None:
            found = self._past_in_data(plain, past)
            found |= self._spelt_past(self._leaves(self._lagged_columns(found)))
            found |= self._levels(found, np.array([lag == 0 for _, lag in origins], dtype=bool))
            found = self._with_products(found) & ~past
            if found.any():
                self.notes.append(
                    f"The data show that the outcome's past is part of {listing(names[found])}, "
                    "so the model is treated as dynamic. `predetermined` overrides this."
                )
            past |= found
        return Terms(
            self.outcome.name,
            names,
            text(origin.name for origin, _ in origins),
            np.array([lag for _, lag in origins], dtype=int),
            past,
            np.zeros_like(past),
            np.array([_marks_one_period(values) for values in self.values[1:]], dtype=bool),
            np.array([term.is_level for term in self.regressors], dtype=bool),
            np.array([term.implied for term in self.regressors], dtype=bool),
        )

    def _origins(self) -> list[tuple[Term, int]]:
        """Return the outcome or most recent regressor that each term lags, and that lag."""
        keyed = [(term, *_unlagged(term)) for term in (self.outcome, *self.regressors)]
        recent: dict[Any, tuple[Term, int]] = {}
        for term, key, lag in keyed:
            if key not in recent or (lag < recent[key][1] and recent[key][0] is not self.outcome):
                recent[key] = term, lag
        return [
            (recent[key][0], lag - recent[key][1]) if lag > recent[key][1] else (term, 0)
            for term, key, lag in keyed[1:]
        ]

    def _leaves(self, meanings: dict[str, list[Column]]) -> list[list[Column]]:
        """Return the columns that each term reads, with each ready-made lag replaced by its
        meaning.
        """
        return [
            [
                Column(meant.name, meant.lag + leaf.lag)
                for leaf in columns(term.expression)
                for meant in meanings.get(leaf.name, [Column(leaf.name)])
            ]
            for term in self.regressors
        ]

    def _lagged_columns(self, past: Array) -> dict[str, list[Column]]:
        """Find the columns inside terms that lag the outcome, or a column that it reads."""
        outcome, shape = self.outcome.expression, self.values.shape[1:]
        read = dict.fromkeys(leaf.name for leaf in columns(outcome))
        plain = isinstance(outcome, Column)  # then a term that is one column is settled already
        inside = dict.fromkeys(
            leaf.name
            for term, known in zip(self.regressors, past, strict=True)
            if not (known or (plain and isinstance(term.expression, Column)))
            for leaf in columns(term.expression)
            if leaf.name not in read and np.shape(self.panel_columns.get(leaf.name, ())) == shape
        )
        sources = [(outcome, self.values[0])]
        sources += [(Column(name), self.panel_columns.get(name)) for name in read if not plain]
        meanings: dict[str, list[Column]] = {}
        for (source, values), name in product(sources, inside):
            if values is None or values.shape != shape or name in meanings:
                continue
            copy = lagged_copies(values, self.panel_columns[name][None]).get(0)
            if copy and copy.exact and not is_common(np.diff(values)):  # trends are all alike
                meanings[name] = columns(lagged(source, copy.lag))
        return meanings

    def _levels(self, past: Array, unlagged: Array) -> Array:
        """Find the terms whose change is the outcome, as in a regression of five years' growth."""
        found = np.zeros_like(past)
        if past.all():
            return found
        for j, copy in levels_of(self.values[0], self.values[1:]).items():
            found[j] = copy.exact
            if not (copy.exact or past.any()) and unlagged[j]:
                name = self.regressors[j].name
                self.warnings.append(
                    WarningMessage(
                        "undeclared_outcome_lag",
                        Rank.BIAS,
                        f"The change in {name} nearly equals "
                        f"{spelt_lag(self.outcome.name, copy.lag)}, but the term is treated as "
                        "exogenous, which biases every slope if the outcome is its growth rate. If "
                        "so, list it under `predetermined`; if not, set `predetermined: []`.",
                        [name],
                    )
                )
        return found

    def _with_products(self, known: Array) -> Array:
        """Add the terms built from one that holds the past, by its column or as a product."""
        past, leaves = known.copy(), self._leaves({})
        read = {leaf.name for leaf in columns(self.outcome.expression)}
        for j in np.flatnonzero(known):
            if len(set(leaves[j])) == 1 and (own := leaves[j][0]).name not in read:
                past |= [any(x.name == own.name and x.lag >= own.lag for x in of) for of in leaves]
        for j in np.flatnonzero(known)[: 0 if past.all() else MULTIPLIED]:
            past[products_of(self.values[j + 1], self.values[1:])] = True
        return past

    def _spelt_past(self, leaves: list[list[Column]]) -> Array:
        """Find the terms whose spelling shows that they hold the outcome's past.

        Such a term lags every column of the outcome, or lags only columns that no other current
        term reads.
        """
        now = least_lag(self.outcome.expression)
        read = {leaf.name for leaf in columns(self.outcome.expression)}
        own = read - {leaf.name for each in leaves for leaf in each if leaf.lag <= now}
        return np.array(
            [
                bool(each and read)
                and (
                    read <= {leaf.name for leaf in each if leaf.lag > now}
                    or all(leaf.lag > now and leaf.name in own for leaf in each)
                )
                for each in leaves
            ],
            dtype=bool,
        )

    def _warn_of_future(self, past: Array) -> None:
        now = least_lag(self.outcome.expression)
        read = {leaf.name for leaf in columns(self.outcome.expression)}
        copies = lagged_copies(self.values[0, :, ::-1], self.values[1:, :, ::-1], ~past)
        ahead = [
            term.name
            for j, term in enumerate(self.regressors)
            if (read and read <= {leaf.name for leaf in columns(term.expression) if leaf.lag < now})
            or (j in copies and copies[j].exact)
        ]
        if ahead:
            self.warnings.append(
                WarningMessage(
                    "outcome_lead",
                    Rank.BIAS,
                    f"{listing(ahead)} holds the outcome's future, and so its present error. Every "
                    "slope is then biased. Remove it from the formula.",
                    ahead,
                )
            )

    def _find_copies(self, candidates: Array, past: Array) -> None:
        """Record the candidates that are exact lags of the outcome, and warn of those that nearly
        are.
        """
        for j, copy in lagged_copies(self.values[0], self.values[1:], candidates).items():
            name, lag = self.regressors[j].name, spelt_lag(self.outcome.name, copy.lag)
            if copy.exact:
                self.copies[j] = copy
                self.notes.append(f"The data show that {name} is {lag}, and it is treated as that.")
            elif not past[j]:
                self.warnings.append(
                    WarningMessage(
                        "undeclared_outcome_lag",
                        Rank.BIAS,
                        f"{name} nearly equals {lag}, but is treated as exogenous, which biases "
                        f"every slope if it is a rounded copy. Write {lag}, or list it under "
                        "`predetermined`.",
                        [name],
                    )
                )

    def _past_in_data(self, plain: Array, known: Array) -> Array:
        """Find the terms that an exact linear relation in the data ties to the outcome's past."""
        past = known.copy()
        # The outcome's lag may be a combination of terms and their lags, as in g ~ ylag. Lags come
        # first, so that a term is named only if they cannot stand in for it.
        others = np.flatnonzero(~plain) + 1
        trial = [*((j, 1) for j in others), *((j, 0) for j in others), (0, 1)]
        if len(others) and (weights := self._relations(trial).get(len(trial) - 1)) is not None:
            past[others - 1] |= weights[len(others) : -1] != 0
        # A term may be a combination of the lags of the outcome and of terms that hold its past.
        depth = min(MIXED_LAGS, self.values.shape[2] - 3)
        while depth > 0 and len(others := np.flatnonzero(~past) + 1):
            sources = [0, *(np.flatnonzero(past & ~plain) + 1)]
            basis = [(j, 1) for j in others]
            basis += [(j, lag) for lag in range(1, depth + 1) for j in sources]
            found = self._relations([*basis, *((j, 0) for j in others)], len(basis))
            mixed = [
                others[column - len(basis)] - 1
                for column, weights in found.items()
                if column >= len(basis) and weights[len(others) :].any()
            ]
            if not mixed:
                break
            past[mixed] = True
        return past

    def _relations(
        self, trial: list[tuple[Any, int]], basis: int | None = None
    ) -> dict[int, Array]:
        """Return the exact linear relations among (series, lag) pairs that involve the outcome."""

        def matters(column: int, weights: Array) -> bool:
            return any(trial[j][0] == 0 for j in (column, *np.flatnonzero(weights))) or bool(
                basis and column >= basis and weights[len(trial) - basis :].any()
            )

        return relations(self.values, trial, basis, matters)


def spelt_lag(name: str, lag: int) -> str:
    """Return a lag of `name` as a formula writes it."""
    return f"lag({name})" if lag == 1 else f"lag({name}, {lag})"


def _unlagged(term: Term) -> tuple[frozenset[Any], int]:
    """Return a key that all the lags of a term share, and this term's lag."""
    form = varying(term.expression)
    lag = min((lag for _, lag in form), default=0)
    return frozenset(shifted(form, -lag).items()), lag


def _marks_one_period(values: Array) -> bool:
    if not (is_common(values[:3]) and is_common(values)):
        return False
    series = np.fmax.reduce(values)
    counts = np.unique(series[~np.isnan(series)], return_counts=True)[1]
    return len(counts) == 2 and counts.min() == 1
