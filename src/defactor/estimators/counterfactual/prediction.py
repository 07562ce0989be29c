"""Predicts a unit's outcomes from its untreated periods, with errors that follow an AR(1).

This is Goldberger's (1962) predictor. The inverse of the errors' covariance is tridiagonal, so only
the nearest untreated period on each side enters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from defactor.estimators.counterfactual.pool import Fit
from defactor.estimators.counterfactual.setting import Setting
from defactor.numerics.ife.unbalanced.grams import Patterns
from defactor.numerics.regression import generalised_inverse, squares
from defactor.typedefs import Array


class Fits:
    """Several fits of one setting, as arrays with a leading axis."""

    def __init__(self, setting: Setting, fits: Sequence[Fit]) -> None:
        self.series = setting.series
        self.slopes = np.array([fit.slopes for fit in fits])
        self.effects = np.array([fit.effects for fit in fits])
        used = setting.pool.any(axis=0, keepdims=True).T
        bases = np.array([np.hstack([setting.known, fit.factors]) * used for fit in fits])
        self.width = bases.shape[2]
        # Orthonormal columns keep the digits that a trend in calendar years would cost.
        self.bases = np.linalg.qr(bases)[0] if self.width else np.zeros((*bases.shape[:2], 1))

    def errors(self, units: Array, fit_of: Array) -> Array:
        """Return y - Xb - d for each of the units, under the fit at its position in `fit_of`."""
        fitted = np.einsum("ik,kit->it", self.slopes[fit_of], self.series[1:, units])
        return np.asarray(self.series[0, units] - fitted - self.effects[fit_of])


@dataclass(frozen=True)
class Prediction:
    """What is left of some units' outcomes once they are predicted."""

    gaps: Array  # (unit, time): prediction errors, and residuals in the periods that were used
    ssr: Array
    loadings: Array  # on the orthonormal basis
    inverses: Array  # of the basis's Gram matrix in each unit
    ranks: Array  # of that matrix


class Predictor:
    """Predicts some units, each from the periods in its row of `used` and under its own fit."""

    def __init__(self, units: Array, used: Array, fit_of: Array, period: Array) -> None:
        self.units, self.used, self.fit_of = units, used, fit_of
        # Units with the same periods and the same fit are one case, and share their matrices.
        patterns = Patterns(used).of_row
        _, firsts, self._case = np.unique(
            fit_of * len(units) + patterns, return_index=True, return_inverse=True
        )
        self._fit, self._mask = fit_of[firsts], used[firsts]
        self._before, self._back = _neighbours(self._mask, period)
        after, ahead = _neighbours(self._mask[:, ::-1], -period[::-1])
        self._after, self._ahead = len(period) - 1 - after[:, ::-1], ahead[:, ::-1]
        offsets = np.arange(len(units))[:, None] * len(period)
        self._previous, self._next = (
            offsets + at[self._case] for at in (self._before, self._after)
        )

    def predictions(self, fits: Fits, persistences: Sequence[float]) -> Iterator[Prediction]:
        """Yield the prediction under each of these autocorrelations."""
        case, errors, basis = (
            self._case,
            fits.errors(self.units, self.fit_of),
            fits.bases[self._fit],
        )
        earlier = np.take_along_axis(basis, self._before[:, :, None], axis=1)
        own, previous = basis[case], errors.take(self._previous)
        for rho in persistences:
            back, ahead = rho**self._back, rho**self._ahead
            scale = self._mask / np.sqrt(1 - back**2)
            white = (basis - back[:, :, None] * earlier) * scale[:, :, None]
            inverses, ranks = generalised_inverse(white.swapaxes(1, 2) @ white)
            whitened = (errors - back[case] * previous) * scale[case]
            moments = (whitened[:, None] @ white[case])[:, 0]
            loadings = np.einsum("iab,ib->ia", inverses[case], moments)
            left = errors - (own @ loadings[:, :, None])[:, :, 0]
            before = left.take(self._previous)
            ssr = squares((left - back[case] * before) * scale[case])
            if rho:
                share = ~self._mask / (1 - (back * ahead) ** 2)
                carried = (back * (1 - ahead**2) * share)[case] * before
                left = (
                    left - carried - (ahead * (1 - back**2) * share)[case] * left.take(self._next)
                )
            yield Prediction(left, ssr, loadings, inverses[case], ranks[case])

    def predict(self, fits: Fits, persistence: float) -> Prediction:
        """Return the prediction under one autocorrelation."""
        return next(self.predictions(fits, [persistence]))


def _neighbours(mask: Array, period: Array) -> tuple[Array, Array]:
    """Return the position of the last earlier period in the mask, and its distance or infinity."""
    latest = np.maximum.accumulate(np.where(mask, np.arange(mask.shape[1]), -1), axis=1)
    before = np.column_stack([np.full(len(mask), -1), latest[:, :-1]])
    return before.clip(0), np.where(before < 0, np.inf, period - period[before])


def predict_units(setting: Setting, fit: Fit, units: Array, persistence: float) -> Prediction:
    """Predict these units from their untreated periods, all under one fit."""
    predictor = Predictor(units, setting.untreated[units], 0 * units, setting.period)
    return predictor.predict(Fits(setting, [fit]), persistence)


@dataclass(frozen=True)
class Donors:
    """The pool's units that can make the very forecast that some treated units need."""

    treated: Array  # those units, which share their untreated and their treated periods
    periods: Array  # the positions of the treated periods
    predictor: Predictor
    observed: Array  # (donor, treated period): whether the donor shows its error there


def donors_of(setting: Setting, count: int, fit_of: Array, usable: Array) -> Iterator[Donors]:
    """Yield the donors for each pattern of treatment that has any.

    `fit_of` has the position of each unit's fit, and `usable` the pool that these fits can predict.
    """
    treated = np.flatnonzero(setting.treated.any(axis=1))
    patterns = Patterns(np.hstack([setting.untreated, setting.treated])[treated]).of_row
    for alike in (treated[patterns == pattern] for pattern in np.unique(patterns)):
        used, periods = (
            usable & setting.untreated[alike[0]],
            np.flatnonzero(setting.treated[alike[0]]),
        )
        enough = used.sum(axis=1) >= setting.fewest_untreated(count)
        if len(units := np.flatnonzero(enough & usable[:, periods].any(axis=1))):
            predictor = Predictor(units, used[units], fit_of[units], setting.period)
            yield Donors(alike, periods, predictor, usable[np.ix_(units, periods)])
