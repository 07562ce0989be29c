"""The factors stage: settles the sample, and chooses the count and the persistence on donors."""

from dataclasses import replace
from typing import Literal

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, text, values_of
from defactor.errors import DefactorError, listing
from defactor.estimators.counterfactual.pool import Fit, Pool
from defactor.estimators.counterfactual.prediction import Fits, donors_of, predict_units
from defactor.estimators.counterfactual.setting import Setting, describe_losses, warn_of_losses
from defactor.estimators.counterfactual.timing import ATT
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import require_identified
from defactor.numerics.regression import ANNIHILATED, cross, squares
from defactor.typedefs import Array

PERSISTENCES = (0.0, 0.5, 0.8, 0.9, 0.99)
FOLDS = 10


def count(
    demeaned: Artifact,
    *,
    factors: int | Literal["cv"] = "cv",
    max_factors: int = 5,
    persistence: float | Literal["cv"] = "cv",
    controls: Literal["never", "untreated"] | None = None,
    min_untreated: int = 0,
) -> Artifact:
    """Return the number of factors, the errors' persistence and the sample that goes with them."""
    whole = Setting.of(demeaned, controls)
    most, limit = (0, "") if isinstance(factors, str) else (factors, "")
    warn_of_losses(whole, setting := whole.usable(most, min_untreated), demeaned)
    if factors == "cv":
        most, limit = _largest_count(setting, max_factors, min_untreated, demeaned)
        setting = whole.usable(most, min_untreated)
    counts = list(range(most + 1)) if factors == "cv" else [most]
    rhos = list(PERSISTENCES) if isinstance(persistence, str) else [persistence]
    chosen, rho, warnings = most, rhos[0], []
    coords: Fields = {}
    fields: Fields = {}
    if "cv" in (factors, persistence):
        fits, errors = _cross_validate(setting, checked_pool(setting, demeaned), counts, rhos)
        # Errors that agree to rounding are a tie, which goes to the simpler model.
        best = np.argmax(errors.ravel() <= np.nanmin(errors) * (1 + 1e-10))
        chosen, rho = counts[best // len(rhos)], rhos[best % len(rhos)]
        coords["count"] = ("count", counts, "the number of factors")
        coords["tried_persistence"] = ("tried_persistence", rhos, "the errors' autocorrelation")
        fields["cv_error"] = ("count tried_persistence", errors, "the donors' mean squared error")
        if factors == "cv":
            rows = [estimates(setting, fit, rho) for fit in fits]
            coords["term"] = ("term", text([ATT, *values_of(demeaned, "term")]), "the row")
            fields["slopes_by_count"] = ("count term", rows, "the estimates at each count")
        if limit and chosen == most:
            advice = (
                f"The cross-validation chose {most}, the most factors that it could try: one more "
                f"would drop {limit}. To try more, raise `min_untreated` or narrow `periods`."
            )
            warnings.append(WarningMessage("count_at_limit", Rank.OTHER, advice))
    final = whole.usable(chosen, min_untreated)
    return make_artifact(
        demeaned,
        coords=coords,
        warnings=[*warn_of_losses(whole, final, demeaned), *warnings],
        n_factors=("", chosen, "the number of latent factors"),
        persistence=("", float(rho), "the autocorrelation of the errors in the prediction"),
        controls=("", np.array(whole.controls), "never-treated units, or all untreated rows"),
        sample=("unit time", final.sample, "whether the observation is used"),
        **fields,
    )


def _largest_count(
    setting: Setting, most: int, min_untreated: int, data: Artifact
) -> tuple[int, str]:
    """Return the largest count that costs no treated observation, and what one more would drop."""
    most = min(most, *(int(setting.pool.any(axis=axis).sum()) // 3 for axis in (0, 1)))
    for number in range(most):
        if (
            left := setting.usable(number + 1, min_untreated)
        ).treated.sum() < setting.treated.sum():
            return number, "; ".join(describe_losses(setting, left, data))
    return most, ""


def checked_pool(setting: Setting, data: Artifact) -> Pool:
    """Return the pool, or refuse one that cannot identify the time effects and every slope."""
    pool, terms = Pool(setting), values_of(data, "term")
    if not pool.is_connected:
        raise DefactorError(
            "The controls fall into groups that share too few periods, so their time effects "
            "cannot be compared. Keep one stretch of time with `periods`."
        )

    def absorbed(each: Pool) -> Array:
        return squares(each.series[1:]).sum(axis=1) <= ANNIHILATED * squares(each.raw[1:]).sum(
            axis=1
        )

    if (gone := absorbed(pool)).any():
        helps = not absorbed(Pool(replace(setting, controls="untreated"))).any()
        raise DefactorError(
            f"{listing(terms[gone])} is absorbed by the effects among the controls, so its slope "
            "is not identified. The treatment itself does not belong in the formula. Remove the "
            f"term{', or set `controls: untreated`' if helps else ''}."
        )
    require_identified(cross(pool.series[1:], pool.series[1:]), terms, "among the controls")
    return pool


def estimates(setting: Setting, fit: Fit | None, persistence: float) -> Array:
    """Return the average effect and the slopes of a fit, or NaN if there is no fit."""
    if fit is None:
        return np.full(len(setting.series), np.nan)
    units = np.flatnonzero(setting.treated.any(axis=1))
    weights = setting.treated[units] * setting.weights[units, None]
    gaps = predict_units(setting, fit, units, persistence).gaps
    return np.append(np.vdot(gaps, weights) / weights.sum(), fit.slopes)


def _cross_validate(
    setting: Setting, pool: Pool, counts: list[int], rhos: list[float]
) -> tuple[list[Fit | None], Array]:
    """Return each count's fit, and the (count, persistence) errors of the donors' forecasts."""
    folds = setting.dealt(setting.pool.max(axis=1), FOLDS)
    fold_of, usable = np.zeros(len(setting.weights), dtype=int), setting.pool.copy()
    for number, units in enumerate(folds):
        fold_of[units] = number
        usable[units] &= pool.identified_periods(units, counts[-1])
    fits = [pool.search(number, thorough=False)[0] for number in counts]
    refits = [fit and pool.refits(fit, folds, precise=False) for fit in fits]
    stacks = {
        row: Fits(setting, [each for each in found if each])
        for row, found in enumerate(refits)
        if found and all(found)
    }
    if not stacks:
        raise DefactorError(
            "The model cannot be fitted without some of the controls, so it cannot be "
            "cross-validated. Give `factors` and `persistence` as numbers."
        )
    errors, total = np.full((len(counts), len(rhos)), np.nan), 0.0
    errors[list(stacks)] = 0.0
    for donors in donors_of(setting, counts[-1], fold_of, usable):
        weight, number = setting.weights[donors.treated].sum(), donors.observed.sum(axis=0)
        shares = weight * donors.observed / number.clip(1)
        total += weight * np.count_nonzero(number)
        for row, stack in stacks.items():
            found = donors.predictor.predictions(stack, rhos)
            errors[row] += [np.vdot(each.gaps[:, donors.periods] ** 2, shares) for each in found]
    if not total:
        raise DefactorError(
            "No control is observed both before and during a treated unit's treatment, so nothing "
            "can be cross-validated. Give `factors` and `persistence` as numbers."
        )
    return [fit if row in stacks else None for row, fit in enumerate(fits)], errors / total
