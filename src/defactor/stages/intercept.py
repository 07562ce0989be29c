"""The option `intercept`: the mean of the units' intercepts, or the constant at the means."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Artifacts, annotate, extended, values_of
from defactor.errors import DefactorError
from defactor.inference.intercept import INTERCEPT, intercept_fields, with_constant
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Corrected, Covariance, Scores, UnitScores
from defactor.messages import Rank, WarningMessage
from defactor.methods.mean_group import Combined, mean_of, stored_combination
from defactor.methods.unit_rows import intercepts_at_pooled_slopes
from defactor.model.removed import additive_effects
from defactor.model.sample import on_sample, on_terms, on_units
from defactor.model.weights import root_weights
from defactor.numerics.projection import has_time_effects, has_unit_effects
from defactor.stages.call import Request, bind
from defactor.stages.catalogue import variances_of
from defactor.stages.resampling import refits
from defactor.typedefs import Array

# The variances of least squares that are sums over the observations' scores.
BY_OBSERVATION = ("cluster", "dk", "iid", "robust")
NO_ERROR = "The intercept has no standard error here, since no formula for it is established."
NEAR_ZERO = WarningMessage(
    "intercept_near_zero",
    Rank.OTHER,
    "With time effects, the units' intercepts are measured from the period means, so their mean is "
    "near 0 whatever the outcome's level. Set `effects: unit` for the constant of a plain mean "
    "group.",
    [INTERCEPT],
)


def require_defined(request: Request) -> None:
    """Refuse `intercept` for an estimator or a correction that has none."""
    traits, bias = request.estimator.traits, request.given.get("bias", "none")
    if not (traits.rows_are_slopes and traits.linear_mean):
        raise _refusal(f"the estimator {request.name}, which is no linear regression of the mean")
    if bias == "recursive" or (traits.slopes == "by unit" and bias != "none"):
        raise _refusal(f"`bias: {bias}`, which corrects the slopes but gives no unit an intercept")


def add_intercept(
    artifacts: Artifacts,
    request: Request,
    final: Corrected,
    scores: Scores,
    result: Artifact,
    variance: Callable[..., Covariance],
) -> Artifact:
    """Return the result with the intercept. `variance` is the model's own, from any scores."""
    if INTERCEPT in values_of(result, "term"):
        raise DefactorError(f"The row '{INTERCEPT}' is that of `intercept`. Rename the term.")
    found, vcov = Intercept(artifacts, request, final), result.attrs["variance"]
    last_row = np.full(len(final.slopes) + 1, np.nan)
    if vcov == "bootstrap" and final.scores.refits is None:

        def rows(drawn: Artifacts, refit: Corrected) -> Array:
            return np.append(refit.slopes, Intercept(drawn, request, refit).value(refit.slopes))

        again = partial(refits, artifacts, request, scores.clusters, scores.sample, rows=rows)
        last_row = variance(scores=replace(scores, refits=again)).matrix[-1]
    elif final.transform is None and final.bound is None:
        last_row = found.covariances(scores, vcov, variance)
    uncorrected = found.value(values_of(artifacts["estimate"], "uncorrected"))
    fields = intercept_fields(result, found.value(final.slopes), uncorrected, last_row)
    can_draw = final.transform is None and final.scores.refits is None
    can_draw = can_draw and "bootstrap" in variances_of(request.estimator)
    note = f"{NO_ERROR} `vcov: bootstrap` gives one." if can_draw else NO_ERROR
    notes = [note] if np.isnan(last_row[-1]) else []
    warnings = [NEAR_ZERO] if found.is_centred else []
    return annotate(extended(result, **fields), notes=notes, warnings=warnings)


class Intercept:
    """The intercept of one fit."""

    def __init__(self, artifacts: Artifacts, request: Request, final: Corrected) -> None:
        self.traits, self.estimate = request.estimator.traits, artifacts["estimate"]
        self.unit_mean: str = request.values.get("unit_mean", "plain")
        demeaned = artifacts["demeaned"]
        design, effects = (
            on_terms(artifacts["design"], demeaned),
            additive_effects(self.traits, demeaned),
        )
        self.by_unit = self.traits.slopes == "by unit"
        if effects == "none" or (self.by_unit and not has_unit_effects(effects)):
            raise _refusal(f"`effects: {effects}`, which fits no such constant")
        self.is_centred = self.by_unit and has_time_effects(effects)
        self.has_pooled = "pooled" in self.estimate and "likelihood" not in self.traits.provides
        if self.by_unit:
            known = {
                **artifacts,
                "design": design,
                "traits": self.traits,
                "corrected": final.details,
            }
            self.own = self._of_units(request, known)
            return
        data = on_units(demeaned, final.scores.sample.units)
        root = root_weights(data)
        self.root = np.ones((1, 1)) if root is None else root
        weights = final.scores.sample.mask * self.root**2
        y, x = (on_sample(design, data, name) for name in "yx")
        self.mean_y, self.mean_x = (
            (v * weights).sum(axis=(-2, -1)) / weights.sum() for v in (y, x)
        )

    def _of_units(self, request: Request, known: Mapping[str, Any]) -> Array:
        """Return each unit's intercept."""
        if self.has_pooled:
            own: Array = bind(intercepts_at_pooled_slopes, {})(known)
            return own
        if request.estimator.unit_rows is None:
            raise _refusal(f"the estimator {request.name}, which gives no unit an intercept")
        rows = bind(request.estimator.unit_rows, request.values)(known)
        return np.asarray(
            rows.estimates[:, len(rows.terms) - 1 - rows.terms[::-1].index("intercept")]
        )

    def value(self, slopes: Array) -> float:
        """Return the intercept that goes with these slopes."""
        if not self.by_unit:
            return float(self.mean_y - self.mean_x @ slopes)
        return float(self._mean().slopes[0])

    def covariances(self, scores: Scores, vcov: str, variance: Callable[..., Covariance]) -> Array:
        """Return its covariance with each slope and then its variance, or NaN if none is known."""
        if self.by_unit and not self.has_pooled:
            return self._of_the_mean(scores)
        is_fe = self.traits.removes == "nothing" and not (self.by_unit or self.traits.instruments)
        if not (is_fe and vcov in BY_OBSERVATION):
            return np.full(self.estimate.sizes["term"] + 1, np.nan)
        # As in Stata's xtreg, the regression has the grand means added back.
        matrix = variance(scores=with_constant(scores, self.root)).matrix
        across = np.append(-self.mean_x, 1.0) @ matrix
        return np.append(across[:-1], across @ np.append(-self.mean_x, 1.0))

    def _mean(self) -> Combined:
        shares = stored_combination(self.estimate)[1]
        return mean_of(self.own[:, None], shares, self.unit_mean, np.array([INTERCEPT]))

    def _of_the_mean(self, scores: Scores) -> Array:
        """Treat the intercept as one more row of the mean group."""
        (combined, shares), mean = stored_combination(self.estimate), self._mean()
        assert combined.spread is not None and mean.spread is not None
        spread = np.hstack([combined.spread, mean.spread])
        divisor = shares if self.unit_mean == "plain" else None
        return summed_squares(UnitScores(spread, divisor), clusters=scores.clusters).matrix[-1]


def _refusal(what: str) -> DefactorError:
    return DefactorError(f"`intercept` is not defined for {what}. Remove it.", option="intercept")
