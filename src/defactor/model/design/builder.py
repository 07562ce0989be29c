"""Collects a design's terms, and every series that an observation must have."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Field, text, values_of
from defactor.errors import DefactorError, counted
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import Expression, lagged, least_lag
from defactor.formula.levels import Expansion
from defactor.formula.names import category_key, find_term, without_levels
from defactor.formula.terms import Term, parse_formula, parse_terms
from defactor.messages import Rank, WarningMessage
from defactor.model.design.roles import Roles, spelt_lag
from defactor.model.terms import Terms
from defactor.numerics.identities import Copy, lagged_copies
from defactor.typedefs import Array

LARGEST = 1e50  # variances hold fourth powers, which must not overflow


@dataclass
class DesignBuilder:
    """A design that is being built.

    The design stage hands it to an estimator that has series of its own to add. The estimator calls
    `require` for each such series, and adds what it wants stored to `fields` and `coords`.
    """

    panel: Artifact
    notes: list[str]
    warnings: list[WarningMessage]
    # Warnings that only account for observations which the data lack.
    losses: list[WarningMessage] = field(default_factory=list)
    required: list[tuple[Term, Array]] = field(default_factory=list)
    fields: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, Field] = field(default_factory=dict)
    categories: dict[str, Any] = field(default_factory=dict)
    define: Mapping[str, str] | None = None
    needs_every_unit: bool = False  # even those that `balance` leaves out of the sample

    def __post_init__(self) -> None:
        self.evaluator = Evaluator(self.panel, self.define)
        self._in_range: set[Expression] = set()

    def keep(self, sample: str | None) -> None:
        """Set `kept` to the observations that the option `sample` keeps. Lags still reach the
        others.
        """
        self.kept = values_of(self.panel, "present")
        if sample is None:
            return
        rows, rule = self.kept, self.evaluator.read(sample)
        self.warnings += self.evaluator.unknown_texts(rule)
        truth = self.evaluator.evaluate(rule)
        if not np.isin(truth[rows & ~np.isnan(truth)], (0, 1)).all():
            raise DefactorError(f"`sample` must be a condition, such as `{sample[:60]} > 0`.")
        self.kept = rows & (truth == 1)
        if not self.kept.any():
            raise DefactorError(f"`sample` keeps no cell. Check its condition: {sample[:80]}.")
        self.notes.append(f"`sample` keeps {self.kept.sum():,} of {rows.sum():,} cells.")
        if (undecided := rows & np.isnan(truth)).any():
            self.losses.append(
                WarningMessage(
                    "lost_observations",
                    Rank.LOSS,
                    f"`sample` leaves out {counted(undecided.sum(), 'cell')} in which a value that "
                    f"it tests is missing (first: {self.first(undecided)}).",
                )
            )
        description = "whether the option `sample` keeps the cell"
        self.fields["kept"] = ("unit time", self.kept, description)

    def read(self, formula: str, predetermined: list[str] | None) -> None:
        """Evaluate the formula, and give each term its role."""
        outcome, terms = parse_formula(formula)
        self.outcome, *written = map(self.evaluator.resolve, (outcome, *terms))
        if any(factor.categorical for factor in self.outcome.factors):
            raise DefactorError(
                self.evaluator.unusable.get(self.outcome.name, "The outcome must be a number.")
            )
        for term in (self.outcome, *written):
            self.warnings += self.evaluator.unknown_texts(term.expression)
        self.regressors = self._expanded(written, [self.outcome, *written])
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
            declared = self.among_regressors(predetermined, "predetermined")
        self._roles = Roles(
            self.outcome,
            self.regressors,
            self.values,
            self.evaluator.columns,
            self.notes,
            self.warnings,
        )
        self.terms = self._roles.decide(declared)

    def require(self, terms: Sequence[Term]) -> Array:
        """Return the terms' values. Observations that lack one of them leave the sample."""
        return self._fill(terms, np.empty((len(terms), *self.evaluator.shape)))

    def _fill(self, terms: Sequence[Term], values: Array) -> Array:
        """Evaluate the terms into `values`, and record them as required."""
        latest, source = None, values
        for term, series in zip(terms, values, strict=True):
            # A common lag is a shift of the result, which the term's other lags can share.
            lag = max(least_lag(term.expression), 0)
            if (unlagged := lagged(term.expression, -lag)) != latest:
                latest, source = unlagged, self.evaluator.evaluate(unlagged)
            if unlagged not in self._in_range and not _is_extreme(source):
                self._in_range.add(unlagged)
            series[:, :lag] = np.nan
            series[:, lag:] = source[:, : -lag or None]
            if unlagged not in self._in_range and _is_extreme(series):
                raise DefactorError(
                    f"'{term.name}' has values beyond {LARGEST:g} "
                    f"({self.first(np.abs(series) > LARGEST)}), too large to compute with. "
                    "Rescale it, or list such a code under `missing`."
                )
            self.required.append((term, series))
        return values

    def add_terms(self, added: list[Term], past: Array) -> None:
        """Append the estimator's own regressors. `past` says which hold the outcome's past."""
        names, none = text(term.name for term in added), np.zeros(len(added), dtype=bool)
        flags = (
            np.array([getattr(t, flag) for t in added], dtype=bool)
            for flag in ("is_level", "implied")
        )
        more = (names, names, none * 0, past, none, none, *flags)
        old = astuple(self.terms)[1:]
        self.terms = Terms(self.terms.outcome, *map(np.concatenate, zip(old, more, strict=True)))
        before = self.values
        self.values = np.empty((len(before) + len(added), *self.evaluator.shape))
        self.values[: len(before)] = before
        self._fill(added, self.values[len(before) :])
        self.regressors = [*self.regressors, *added]

    def resolve(self, written: list[str] | None) -> list[Term]:
        """Return the terms that an option lists, with each category expanded to its levels."""
        terms = [self.evaluator.resolve(term) for term in parse_terms(written)]
        return self._expanded(terms, terms)

    def among_regressors(self, written: list[str], option: str) -> Array:
        """Return a mask of the regressors that an option lists. A category means all its levels."""
        names = [term.name for term in self.regressors]
        listed = np.zeros(len(names), dtype=bool)
        for term in map(self.evaluator.resolve, parse_terms(written)):
            if any(factor.categorical for factor in term.factors):
                key = category_key(term.name)
                same = [category_key(without_levels(name)) == key for name in names]
            else:
                same = [each.expression == term.expression for each in self.regressors]
            listed[same if any(same) else find_term(term.name, names, option)] = True
        return listed

    def _expanded(self, terms: list[Term], needed: list[Term]) -> list[Term]:
        """Replace each category by dummies for its levels.

        Only levels that occur in an observation with all the `needed` terms get one.
        """
        if not any(factor.categorical for term in terms for factor in term.factors):
            return terms
        mask = self.kept.copy()
        for expression in {factor.expression for term in needed for factor in term.factors}:
            mask &= ~np.isnan(self.evaluator.codes(expression))
        mask = mask if mask.any() else self.kept  # the sample is then empty, and is refused later
        lost: list[str] = []
        expanded = Expansion(self.evaluator, mask, self.notes, lost, self.categories).expand(terms)
        self.losses += [WarningMessage("lost_levels", Rank.LOSS, line) for line in lost]
        return expanded

    def first(self, mask: Array) -> str:
        """Name the unit and period of the first observation in a mask, for a message."""
        unit, time = np.unravel_index(mask.argmax(), mask.shape)
        units, times = (values_of(self.panel, axis) for axis in ("unit", "time"))
        return f"unit {units[unit]}, period {times[time]}"

    @property
    def copy_of(self) -> Array:
        """For each column that is a lag of another regressor, that lag as a formula; else empty."""
        spelt = [""] * len(self.regressors)
        for j, (source, copy) in self.copies.items():
            if source is not None and self.terms.current[[j, source]].all():
                spelt[j] = spelt_lag(self.terms.names[source], copy.lag)
        return text(spelt)

    @cached_property
    def copies(self) -> dict[int, tuple[int | None, Copy]]:
        """The terms that only the data show to be lags, by position.

        Each has the position of the regressor that it lags, or None for the outcome.
        """
        found: dict[int, tuple[int | None, Copy]] = {
            j: (None, copy) for j, copy in self._roles.copies.items()
        }
        own = (self.terms.lag == 0) & ~self.terms.period_dummy & ~self.terms.is_level
        stack = self.values[1:]
        for source in np.flatnonzero(own).tolist() if own.sum() > 1 else ():
            for j, copy in lagged_copies(stack[source], stack, own).items():
                deeper = j not in found or copy.lag > found[j][1].lag
                if copy.exact and j != source and deeper and found.get(source, (None,))[0] != j:
                    found[j] = source, copy
        return found


def _is_extreme(values: Array) -> bool:
    return bool(np.fmax.reduce(values, None) > LARGEST or np.fmin.reduce(values, None) < -LARGEST)
