"""The design stage: evaluates the formula, and settles and accounts for the sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, counted, listing, suggestion
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import columns, lagged, least_lag
from defactor.formula.terms import Term, parse_formula, parse_terms
from defactor.labelled import Field, aggregate_warnings, labelled, text
from defactor.numerics.block import balanced_block
from defactor.vocabulary import Array

LARGEST = 1e50  # variances hold fourth powers, which must not overflow
Periods = Sequence[str | None] | None


def design(
    panel: xr.Dataset,
    *,
    formula: str,
    observed_factors: list[str] | None = None,
    units: list[str] | None = None,
    exclude_units: list[str] | None = None,
    periods: Periods = None,
    balance: bool = False,
) -> xr.Dataset:
    draft = Draft.of(panel, formula, units, exclude_units, periods)
    return draft.finish(observed_factors, balance)


@dataclass
class Draft:
    """A design under way. An estimator may add series that its sample must also have."""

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
    def of(
        cls,
        panel: xr.Dataset,
        formula: str,
        units: list[str] | None,
        exclude_units: list[str] | None,
        periods: Periods,
    ) -> "Draft":
        outcome, terms = parse_formula(formula)
        panel, notes = _select(panel, units, exclude_units, periods)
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

    def finish(self, observed_factors: list[str] | None, balance: bool) -> xr.Dataset:
        values = self.require([self.outcome, *self.regressors])
        self._require_moderate()
        common_terms = [self.evaluator.resolve(term) for term in parse_terms(observed_factors)]
        common = self._common(common_terms)
        sample = self._sample()
        if balance:
            sample = self._balance(sample)
        for written, actual in self.evaluator.renamed.items():
            self.notes.append(f"'{written}' was taken to be the column '{actual}'.")
        terms = self.regressors
        origins = [self.origin(term) for term in terms]
        dataset = labelled(
            self.panel,
            coords={
                "term": ("term", text(term.name for term in terms), "regressor, as written"),
                "observed_factor": (
                    "observed_factor",
                    text(term.name for term in common_terms),
                    "observed factor, as written",
                ),
                **self.coords,
            },
            warnings=self.warnings,
            notes=self.notes,
            y=("unit time", values[0], "the outcome"),
            x=("term unit time", values[1:], "the regressors"),
            observed=("observed_factor time", common, "the observed factors"),
            sample=("unit time", sample, "whether the cell has everything that the model needs"),
            lag_of=(
                "term",
                text(origin.name for origin, _ in origins),
                "the outcome or regressor of which the term is a lag; else the term itself",
            ),
            lag=("term", [lag for _, lag in origins], "the number of periods in that lag"),
            predetermined=(
                "term",
                [self.holds_past_outcome(term) for term in terms],
                "whether the term is built from the outcome's past",
            ),
            **self.fields,
        )
        if balance:
            dataset = dataset.isel(unit=sample.any(axis=1))
        dataset.attrs["outcome"] = self.outcome.name
        return dataset

    def _require_moderate(self) -> None:
        for term, values in self.required:
            if np.fmax.reduce(values, None) > LARGEST or np.fmin.reduce(values, None) < -LARGEST:
                first = self._first(np.abs(values) > LARGEST)
                raise DefactorError(
                    f"'{term.name}' has values beyond {LARGEST:g} ({first}), "
                    "too large to compute with. Rescale it, or list such a code under `missing`."
                )

    def _common(self, terms: list[Term]) -> Array:
        values = self.require(terms)
        highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
        for term, high, low in zip(terms, highest, lowest, strict=True):
            differs = high - low > 1e-9 * np.fmax.reduce(np.abs(high))
            if differs.any():
                raise DefactorError(
                    f"The observed factor '{term.name}' differs across units in period "
                    f"{listing(self.panel['time'].values[differs], 3)}. It must be common to all "
                    "units; otherwise make it a regressor."
                )
        return highest

    def _sample(self) -> Array:
        rows = self.panel["present"].values
        sample = rows.copy()
        incomplete = []
        for term, values in self.required:
            absent = np.isnan(values) & rows
            if absent.any():
                incomplete.append((term, absent))
                sample &= ~absent
        causes = [
            (False, self.warnings, "to missing values"),
            (True, self.notes, "to lags, which reach before a unit's start or into a gap"),
            (None, self.warnings, "to undefined values such as log(0) or a division by zero"),
        ]
        unexplained = rows & ~sample
        reports = []
        for lags, channel, cause in causes:
            lost, culprits = np.zeros_like(rows), []
            for term, absent in incomplete:
                hit = absent & unexplained
                if lags is not None:
                    hit &= self.evaluator.lacking(term.expression, lags=lags)
                if hit.any():
                    lost |= hit
                    culprits.append(term.name)
            if culprits:
                unexplained &= ~lost
                reports.append(
                    f"{lost.sum():,} of {rows.sum():,} cells were lost {cause}, in "
                    f"{listing(dict.fromkeys(culprits), 4)} (first: {self._first(lost)})."
                )
                channel.append(reports[-1])
        if not sample.any():
            raise DefactorError(
                " ".join(["No cell is left to fit.", *reports, "Check those terms and the data."])
            )
        if (gone := rows.any(axis=1) & ~sample.any(axis=1)).any():
            self.warnings.append(
                f"No cell is left for {counted(gone.sum(), 'unit')}: "
                f"{listing(self.panel['unit'].values[gone])}."
            )
        return sample

    def _first(self, cells: Array) -> str:
        unit, time = np.unravel_index(cells.argmax(), cells.shape)
        return f"unit {self.panel['unit'].values[unit]}, period {self.panel['time'].values[time]}"

    def _balance(self, sample: Array) -> Array:
        seen = sample.any(axis=0)
        units, kept = balanced_block(sample[:, seen])
        if not units.any():
            raise DefactorError(
                "`balance` found no two units that share two periods. Use an estimator that "
                "allows gaps, such as fe."
            )
        periods = np.array(seen)
        periods[seen] = kept
        block = np.outer(units, periods)
        if block.sum() < sample.sum():
            went = [
                f"{counted(gone.sum(), noun)} ({listing(self.panel[axis].values[gone])})"
                for gone, noun, axis in (
                    (sample.any(axis=1) & ~units, "unit", "unit"),
                    (seen & ~periods, "period", "time"),
                )
                if gone.any()
            ]
            self.warnings.append(
                f"`balance` kept {block.sum():,} of {sample.sum():,} cells: {units.sum():,} units "
                f"by {periods.sum():,} periods. It dropped {' and '.join(went)}."
            )
        return block


def _select(
    panel: xr.Dataset, units: list[str] | None, excluded: list[str] | None, periods: Periods
) -> tuple[xr.Dataset, list[str]]:
    notes = []
    if units or excluded:
        labels = panel["unit"].values
        for unknown in sorted({*(units or []), *(excluded or [])} - set(labels)):
            raise DefactorError(f"The panel has no unit '{unknown}'. {suggestion(unknown, labels)}")
        kept = np.isin(labels, units or labels) & ~np.isin(labels, text(excluded or []))
        if not kept.any():
            raise DefactorError("`units` and `exclude_units` leave no unit. Keep some.")
        panel = panel.isel(unit=kept)
        notes.append(f"The options select {kept.sum():,} of {len(labels):,} units.")
    if periods:
        times = [str(label) for label in panel["time"].values]
        for label in periods:
            if label is not None and label not in times:
                raise DefactorError(
                    f"`periods` names '{label}', but the panel's periods run from '{times[0]}' to "
                    f"'{times[-1]}'. Name two of them in that form, or null for an open end."
                )
        first, last = times.index(periods[0] or times[0]), times.index(periods[1] or times[-1])
        if first > last:
            raise DefactorError("`periods` ends before it starts. Write [first, last].")
        panel = panel.isel(time=slice(first, last + 1))
        notes.append(f"`periods` selects {times[first]} to {times[last]}.")
    return panel, notes
