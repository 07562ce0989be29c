"""`bias: bootstrap`, for the least-squares estimators of a model with lags of the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from defactor.artifact import Artifact, annotate, extended, fields_of, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.scores import Corrected
from defactor.messages import Rank, WarningMessage
from defactor.model.dynamics import Dynamics, polynomials
from defactor.model.sample import on_sample
from defactor.model.terms import Terms
from defactor.numerics.lag_bootstrap import (
    MOST_STEPS,
    EffectsRemover,
    LaggedRegression,
    Solution,
    seeded_signs,
)
from defactor.typedefs import Array

FEWEST_DRAWS = 19
SERIAL_LIMIT = 3
WEAK_RESPONSE = 0.6
FEWEST_SPARE = 3
NO_REFITS = (
    "does not go with `bias: bootstrap`, whose variance is built on that of the uncorrected "
    "estimate. Remove `vcov`."
)
EQUAL_WEIGHTS = "its draws refit the model with equal weights"
REFUSED_OPTIONS = {
    "weights": EQUAL_WEIGHTS,
    "instruments": "its draws refit the model by least squares",
    "endogenous": "its draws refit the model by least squares",
    "pooled": "its draws pool either every slope or none",
    "calibrate": "each simulated panel would need a bootstrap of its own",
}


@dataclass(frozen=True)
class LevelForm:
    """How a model's terms map to plain lags of its outcome in levels.

    A model in error-correction form is the same regression in other coordinates.
    """

    names: Array  # of all the terms
    past: Array  # which terms hold the outcome's past
    lags: Array  # the plain lags that those terms span
    terms: Array  # (past term, lag): each one's weights on those lags
    outcome: Array  # the outcome's own weights on them: -1 on the first for a difference

    @classmethod
    def find(cls, data: Artifact) -> "LevelForm | None":
        """Return the form, or None unless the past terms amount to as many plain lags."""
        past = Terms.of(data).past
        if not past.any():
            return None
        table = polynomials(data)[past]
        outcome = np.eye(table.shape[1])[0] if "part" in data else Dynamics.of(data).outcome
        lags = np.flatnonzero(table.any(axis=0))
        if len(lags) != len(table) or np.linalg.matrix_rank(table) < len(table):
            return None
        if lags[0] == 0 or not outcome[0] or np.delete(outcome, [0, *lags]).any():
            return None
        weights = table[:, lags] / outcome[0], outcome[lags] / outcome[0]
        return cls(values_of(data, "term"), past, lags, *weights)

    @property
    def to_levels(self) -> Array:
        """The derivative of the coefficients in levels, lags first, in the model's slopes."""
        rows = np.eye(len(self.past))
        return np.vstack([self.terms.T @ rows[self.past], rows[~self.past]])

    def lag_coefficients(self, slopes: Array) -> Array:
        """Return the coefficients of the plain lags that the model's slopes imply."""
        return slopes[self.past] @ self.terms - self.outcome

    def largest_root(self, slopes: Array) -> float:
        """Return the largest modulus among the roots of the dynamics. Below 1 they are stable."""
        polynomial = np.eye(self.lags[-1] + 1)[0]
        polynomial[self.lags] = -self.lag_coefficients(slopes)
        return float(np.abs(np.roots(polynomial)).max(initial=0))


def require_options(given: Mapping[str, Any]) -> None:
    """Refuse the options that do not go with `bias: bootstrap`."""
    if "horizon" in given:
        raise DefactorError(
            "`bias: bootstrap` does not go with `horizons`: it draws serially uncorrelated errors, "
            "and those of a local projection overlap. Use ccep with `bias: jackknife`.",
            option="bias",
        )
    reasons = {option: why for option, why in REFUSED_OPTIONS.items() if given.get(option)}
    if given.get("unit_mean") == "robust":
        reasons["unit_mean: robust"] = EQUAL_WEIGHTS
    if given.get("constant") == "zero":
        reasons["constant: zero"] = "its draws need every slope of every unit"
    for written, reason in reasons.items():
        raise DefactorError(
            f"`bias: bootstrap` does not go with `{written}`: {reason}. Remove one of them.",
            option=written.partition(":")[0],
        )
    if given.get("draws", FEWEST_DRAWS) < FEWEST_DRAWS:
        raise DefactorError(
            f"`draws: {given['draws']}` is too few for `bias: bootstrap`. Use at least "
            f"{FEWEST_DRAWS}.",
            option="draws",
        )


def level_form(data: Artifact) -> LevelForm:
    """Return the model's form in levels, or refuse a model that the bootstrap cannot simulate."""
    if (form := LevelForm.find(data)) is not None:
        return form
    if not (terms := Terms.of(data)).dynamic:
        raise DefactorError(
            "`bias: bootstrap` removes the bias that a lag of the outcome causes, and this model "
            "has none. Remove `bias`, or add the lag. For standard errors from a bootstrap, use "
            "`vcov: bootstrap`.",
            option="bias",
        )
    raise DefactorError(
        f"`bias: bootstrap` cannot simulate {listing(terms.names[terms.past])}: the outcome's past "
        "must enter as plain lags, or as an error-correction form of them. Remove `bias`, or write "
        "the model in the outcome and its own lags, as in lag(y).",
        option="bias",
    )


def after_effects(plain: Corrected, demeaned: Artifact, *, pooled: bool) -> Corrected:
    """Return `plain`, to be corrected by the bootstrap, for an estimator on demeaned data."""
    sample = plain.scores.sample
    remove = EffectsRemover(
        sample.mask, demeaned.attrs["effects"], values_of(demeaned, "observed").T
    )
    rows = np.isin(values_of(demeaned, "unit"), sample.units)
    y, x = (np.where(sample.mask, values_of(demeaned, name)[..., rows, :], 0.0) for name in "yx")
    return bootstrapped(plain, level_form(demeaned), y, x, remove, pooled=pooled)


def after_averages(
    plain: Corrected, demeaned: Artifact, estimate: Artifact, common: Array, *, pooled: bool
) -> Corrected:
    """Return `plain`, to be corrected by the bootstrap, for an estimator on the raw data.

    `common` holds the (time, column) averages and observed factors. They stay as observed.
    """
    effects = demeaned.attrs.get("fitted_effects", "unit")
    remove = EffectsRemover(values_of(estimate, "sample"), effects, common)
    raw = np.concatenate(
        [on_sample(demeaned, estimate, "y")[None], on_sample(demeaned, estimate, "x")]
    )
    left = remove(raw.transpose(1, 2, 0)).transpose(2, 0, 1)
    return bootstrapped(plain, level_form(demeaned), left[0], left[1:], remove, pooled=pooled)


def bootstrapped(
    plain: Corrected, form: LevelForm, y: Array, x: Array, remove: EffectsRemover, *, pooled: bool
) -> Corrected:
    """Return `plain` with the function that corrects it. y and x have been through `remove`."""
    sample = plain.scores.sample
    lagged = np.tensordot(np.linalg.inv(form.terms), x[form.past], 1)
    level = y - np.tensordot(form.outcome, lagged, 1)
    regression = LaggedRegression(
        level, lagged, x[~form.past], form.lags, sample.period, remove, pooled=pooled
    )

    if not pooled and (spare := np.median(remove.spare) - len(x)) < FEWEST_SPARE:
        text = (
            f"The typical unit's observations exceed its parameters by only {spare:g}. So "
            "`bias: bootstrap` has few errors to draw from, and its intervals may cover too "
            "little. Use fewer terms, or fewer lags of any averages (down to `py: 1`), or pool the "
            "slopes."
        )
        annotate(plain.details, warnings=[WarningMessage("few_spare_periods", Rank.BIAS, text)])

    def simulate(draws: int, seed: int) -> Corrected:
        signs = seeded_signs(seed, y.shape)
        with np.errstate(over="ignore", invalid="ignore"):  # the search reports explosive draws
            solution = regression.solve(form.lag_coefficients(plain.slopes), signs, draws)
        if solution is None:
            raise DefactorError(
                f"`bias: bootstrap` did not settle on lag coefficients within {MOST_STEPS} steps. "
                "The panel may be too short for the model, or its dynamics explosive. Use fewer "
                "lags or terms, model the differences, or remove `bias`."
            )
        return _corrected(plain, form, solution, draws)

    return replace(plain, simulate=simulate)


def _corrected(plain: Corrected, form: LevelForm, solution: Solution, draws: int) -> Corrected:
    """Return the corrected slopes, mapped back from levels to the model's own terms."""
    back = np.linalg.inv(form.to_levels)
    bias = back @ solution.bias
    derivative = back @ np.linalg.solve(solution.jacobian, form.to_levels)
    details = extended(
        plain.details,
        coords={"term": ("term", form.names, "regressor")},
        bootstrap_bias=("term", bias, "the bias that was removed from the regression's slopes"),
        lag_response=("", solution.response, "how far the estimate follows the true lag slopes"),
        serial_z=("", solution.serial_z, "the residuals' autocorrelation against the draws'"),
        bootstrap_steps=("", solution.steps, "steps of the search for the true lag slopes"),
    )
    if "unit_score_final" in details:
        dims, scores, description = fields_of(details, ["unit_score_final"])["unit_score_final"]
        moved = scores + values_of(details, "unit_gram") @ bias
        details = extended(details, unit_score_final=(dims, moved, description))
    note = (
        f"The bias from the lagged outcome was removed by an iterated bootstrap with {draws:,} "
        "draws, and the standard errors allow for that. It removes no other bias, assumes serially "
        "uncorrelated errors, and is supported by simulation only."
    )
    return replace(
        plain,
        slopes=plain.slopes - bias,
        scores=replace(plain.scores, withheld={**plain.scores.withheld, "refits": NO_REFITS}),
        details=annotate(
            details, warnings=_warnings(solution, form.names[form.past]), notes=[note]
        ),
        allows_for_lags=True,
        simulate=None,
        # The factor allows for the noise in the mean of the draws.
        transform=np.sqrt(1 + 1 / draws) * derivative,
    )


def _warnings(solution: Solution, lags: Array) -> list[WarningMessage]:
    """Warn of the three cases in which the correction is known to fail."""
    warnings = []
    if abs(solution.serial_z) > SERIAL_LIMIT:
        text = (
            f"The errors are serially correlated (z = {solution.serial_z:.1f} against the "
            "bootstrap's draws), so `bias: bootstrap` is invalid and its intervals may miss the "
            "truth by far. Add another lag of the outcome."
        )
        warnings.append(WarningMessage("serial_correlation", Rank.BIAS, text))
    if solution.capped:
        text = (
            "`bias: bootstrap` reached a unit root, and simulates no dynamics beyond one. The "
            "corrected lag coefficients may sum to more than 1, and their intervals are "
            "unreliable. Consider a model in differences."
        )
        warnings.append(WarningMessage("bootstrap_unit_root", Rank.BIAS, text, lags))
    if solution.response < WEAK_RESPONSE:
        text = (
            "The data say little about the outcome's persistence: a change in the true lag "
            f"coefficients moves their estimate only {solution.response:.2f} times as far. So "
            "`bias: bootstrap` magnifies any flaw of the model. Use more periods, or fewer terms "
            "and averages."
        )
        warnings.append(WarningMessage("weak_persistence", Rank.BIAS, text, lags))
    return warnings
