"""The variances of averages of the treated observations' effects.

A row is a set of treated observations. The jackknife counts every group of units. The placebo
variance takes the treated units' own part from the donors' forecast errors, as Conley and Taber
(2011) do, rescaled for unequal variances as in Ferman and Pinto (2019).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from defactor.errors import DefactorError
from defactor.estimators.counterfactual.pool import Fit, Pool
from defactor.estimators.counterfactual.prediction import Fits, Predictor, donors_of, predict_units
from defactor.estimators.counterfactual.setting import Setting
from defactor.typedefs import Array

MOST_GROUPS = 100
ENOUGH_TREATED, ENOUGH_DONORS, FEWEST_DONORS = 10, 10, 5
# A unit's own error variance is shrunk towards the donors', which counts as this many observations.
PRIOR_OBSERVATIONS = 3
CHUNK_VALUES = 2**19


@dataclass(frozen=True)
class Rows:
    """Some rows' estimates and what their variances are made of."""

    shares: sparse.csr_array  # (row, treated observation): the weights, which sum to 1 in a row
    estimates: Array
    changes: Array  # (row, group): the change in the estimate without the group
    inside: Array  # (row, group): whether the group has observations in the row
    treated_groups: Array  # the effective number of groups in the row
    control_groups: Array  # and in the pool of its periods


class Effects:
    """The effects in a setting's treated observations, and the refits behind their variances."""

    def __init__(self, setting: Setting, pool: Pool, fit: Fit, persistence: float) -> None:
        self.setting, self.fit, self.persistence = setting, fit, persistence
        self.units, self.periods = np.nonzero(setting.treated)
        self._treated, self._own = np.unique(self.units, return_inverse=True)
        predicted = predict_units(setting, fit, self._treated, persistence)
        self.gaps = predicted.gaps[self._own, self.periods]
        groups, count = self._groups(), fit.factors.shape[1]
        self.group_of = np.zeros(len(setting.weights), dtype=int)
        for number, units in enumerate(groups):
            self.group_of[units] = number
        refits = pool.refits(fit, groups, precise=True)
        whole = all(
            pool.identified_periods(units, count).sum() == len(pool.periods) for units in groups
        )
        if not (whole and all(refits)):
            raise DefactorError(
                "The model cannot be refitted without one of the groups of units, so it has no "
                "standard error. Remove a term that few controls identify, use fewer `factors`, or "
                "leave out periods with few controls."
            )
        # A group outside the pool leaves the fit as it is.
        distinct = [fit, *(each for each in refits if each and each is not fit)]
        self._fit_of = np.cumsum(moved := np.array([each is not fit for each in refits])) * moved
        self._fits = Fits(setting, distinct)
        self.slope_changes = (self._fits.slopes[self._fit_of] - fit.slopes).T
        self._refitted = self._gaps_by_fit(len(distinct))[self._fit_of].T  # (observation, group)

    def _groups(self) -> list[Array]:
        setting, present = self.setting, self.setting.sample.any(axis=1)
        if (clusters := setting.clusters) is not None:
            return [np.flatnonzero(present & (clusters == c)) for c in np.unique(clusters[present])]
        kinds = (present & setting.never, present & ~setting.never)
        return [units for kind in kinds for units in setting.dealt(kind, MOST_GROUPS)]

    def _gaps_by_fit(self, n_fits: int) -> Array:
        """Return the (fit, treated observation) effects."""
        setting, size, found = self.setting, len(self._treated), []
        step = max(CHUNK_VALUES // (size * len(setting.period) * (self._fits.width + 1)), 1)
        for fits in np.split(np.arange(n_fits), range(step, n_fits, step)):
            units = np.tile(self._treated, len(fits))
            predictor = Predictor(
                units, setting.untreated[units], fits.repeat(size), setting.period
            )
            gaps = predictor.predict(self._fits, self.persistence).gaps
            found.append(gaps.reshape(len(fits), size, -1)[:, self._own, self.periods])
        return np.concatenate(found)

    @cached_property
    def _concentration(self) -> Array:
        """By period, the sum of the groups' squared shares of the pool's weight."""
        sums = np.zeros((len(self._fit_of), len(self.setting.period)))
        np.add.at(sums, self.group_of, self.setting.pool * self.setting.weights[:, None])
        return np.asarray((sums**2).sum(axis=0) / sums.sum(axis=0).clip(1e-100) ** 2)

    def rows(self, row_of: Array) -> Rows:
        """Return the rows in which `row_of` puts the treated observations. -1 is in none."""
        cells = np.flatnonzero(row_of >= 0)
        weights, own = self.setting.weights[self.units[cells]], row_of[cells]
        shape = (own.max(initial=-1) + 1, len(row_of))
        shares = sparse.csr_array((weights / np.bincount(own, weights)[own], (own, cells)), shape)
        member = self.group_of[self.units, None] == np.arange(len(self._fit_of))
        estimates, of_group, left = (
            shares @ self.gaps,
            shares @ (member * 1.0),
            shares @ (~member * 1.0),
        )
        without = shares @ (self._refitted * ~member) / np.where(left > 0, left, np.nan)
        return Rows(
            shares,
            estimates,
            without - estimates[:, None],
            of_group > 0,
            1 / (of_group**2).sum(axis=1),
            1 / (shares @ self._concentration[self.periods]),
        )

    @cached_property
    def _placebo(self) -> tuple[sparse.csr_array, Array]:
        """The covariance of the treated observations' forecast errors, and each one's donors."""
        setting, fits, fit_of = self.setting, self._fits, self._fit_of[self.group_of]
        used = setting.untreated[self._treated]
        own = Predictor(self._treated, used, fit_of[self._treated], setting.period)
        ssr, spare = own.predict(fits, self.persistence).ssr, used.sum(axis=1) - fits.width
        blocks = [np.zeros((size, size)) for size in np.bincount(self._own)]
        numbers = np.zeros(setting.treated.shape, dtype=int)
        for donors in donors_of(setting, self.fit.factors.shape[1], fit_of, setting.pool):
            found, seen = donors.predictor.predict(fits, self.persistence), donors.observed * 1.0
            free = donors.predictor.used.sum(axis=1) - fits.width
            alike = np.searchsorted(self._treated, donors.treated)
            theirs, ours = np.ones(len(free)), np.ones(len(alike))
            if free.sum() and (prior := PRIOR_OBSERVATIONS * found.ssr.sum() / free.sum()):
                theirs = (found.ssr + prior) / (free + PRIOR_OBSERVATIONS)
                ours = (ssr[alike] + prior) / (spare[alike] + PRIOR_OBSERVATIONS)
            errors = found.gaps[:, donors.periods] * seen / np.sqrt(theirs)[:, None]
            shape = errors.T @ errors / (seen.T @ seen).clip(1)
            for position, scale in zip(alike, ours, strict=True):
                blocks[position] = scale * shape
            numbers[np.ix_(donors.treated, donors.periods)] = seen.sum(axis=0)
        return sparse.csr_array(sparse.block_diag(blocks)), numbers[self.units, self.periods]

    def _fewest_donors(self, rows: Rows) -> Array:
        numbers = self._placebo[1][rows.shares.indices]
        return np.minimum.reduceat(numbers, rows.shares.indptr[:-1]) if len(numbers) else numbers

    def takes_jackknife(self, rows: Rows, vcov: str | None) -> Array:
        """Return whether each row takes the jackknife: as the user chose, or by the rule."""
        if vcov or self.setting.clusters is not None:
            return np.full(len(rows.estimates), vcov != "placebo")
        few_donors = (rows.inside.sum(axis=1) > 1) & (self._fewest_donors(rows) < ENOUGH_DONORS)
        return np.asarray((rows.treated_groups >= ENOUGH_TREATED - 1e-9) | few_donors)

    def errors(self, rows: Rows, jackknife: Array) -> tuple[Array, Array]:
        """Return each row's standard error and degrees of freedom, or NaN if it has none."""
        variances = (_changes(rows, jackknife[:, None]) ** 2).sum(axis=1)
        df = np.maximum(np.minimum(rows.treated_groups, rows.control_groups) - 1, 1)
        if not jackknife.all():
            own = (rows.shares @ self._placebo[0]).multiply(rows.shares).sum(axis=1)
            donors = self._fewest_donors(rows)
            variances += np.where(jackknife, 0, np.where(donors >= FEWEST_DONORS, own, np.nan))
            df = np.where(jackknife, df, donors - 1)
        valid = variances > 0
        return np.sqrt(np.where(valid, variances, np.nan)), np.where(valid, df, np.nan)

    def covariance(self, rows: Rows, *, jackknife: bool, with_slopes: bool = False) -> Array:
        """Return the rows' joint covariance under one variance, followed by the slopes if asked."""
        changes, size = _changes(rows, np.array(jackknife)), len(rows.estimates)
        changes = np.vstack([changes, self.slope_changes]) if with_slopes else changes
        matrix = changes @ changes.T
        if not jackknife:
            matrix[:size, :size] += (rows.shares @ self._placebo[0] @ rows.shares.T).toarray()
        return np.asarray(matrix)


def _changes(rows: Rows, jackknife: Array) -> Array:
    """Return the changes that count. The placebo variance leaves out a row's own groups."""
    return np.where(rows.inside & ~jackknife, 0.0, rows.changes)
