"""Each unit's own coefficients and standard errors, with its intercept and any trends."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.methods.cce.long_run import long_run_rows, n_long_run
from defactor.methods.mean_group import fitted_units
from defactor.model.effects import less_effects
from defactor.model.estimator import Traits
from defactor.model.fields import slopes_in_unit
from defactor.model.removed import additive_effects, n_averages
from defactor.model.sample import filled, on_sample
from defactor.model.terms import has_instruments
from defactor.numerics.projection import (
    RANK_TOLERANCE,
    Annihilator,
    has_time_effects,
    has_unit_effects,
    unit_basis,
)
from defactor.numerics.regression import combine, squares, unit_fitted
from defactor.typedefs import Array, Effects


@dataclass(frozen=True)
class UnitRows:
    """The content of `Result.unit_table()`."""

    units: Array
    terms: list[str]
    estimates: Array  # (unit, term)
    errors: Array


def least_squares_rows(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    corrected: Artifact,
) -> UnitRows:
    """Return each unit's regression on the terms, a constant, observed factors and any averages."""
    if traits.slopes == "pooled" and (
        has_instruments(demeaned) or additive_effects(traits, demeaned) == "twoway"
    ):
        raise DefactorError(
            "With `instruments` or time effects, no unit has slopes of its own. Use ccemg."
        )
    if has_instruments(demeaned):
        return stored_rows(traits, design, demeaned, counts, estimate)
    y, x, known, names = unit_series(traits, design, demeaned, counts, estimate)
    estimates, roots = _regressions(y, x, known, values_of(estimate, "sample"))
    final = "unit_slopes_corrected" in corrected and "pooled" not in estimate
    slopes = (
        values_of(corrected, "unit_slopes_corrected")
        if final
        else values_of(estimate, "unit_slopes")
    )
    estimates[:, : len(x)] = slopes
    return _rows(estimate, names, estimates, np.sqrt(squares(roots)))


def error_correction_rows(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
) -> UnitRows:
    """Return each unit's regression with its long-run effects and their delta-method errors."""
    y, x, known, names = unit_series(traits, design, demeaned, counts, estimate)
    estimates, roots = _regressions(y, x, known, values_of(estimate, "sample"))
    estimates, derivatives = long_run_rows(estimates, n_long_run(estimate))
    estimates[:, : len(x)] = values_of(estimate, "unit_slopes")
    return _rows(estimate, names, estimates, np.sqrt(squares(derivatives @ roots)))


def pooled_long_run_rows(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
) -> UnitRows:
    """Return each unit's adjustment and short run, given the common long run."""
    y, x, known, names = unit_series(traits, design, demeaned, counts, estimate)
    k = n_long_run(estimate)
    disequilibrium = x[k] - combine(values_of(estimate, "uncorrected")[:k], x[:k])
    own = np.concatenate([disequilibrium[None], x[k + 1 :]])
    estimates, roots = _regressions(y - x[k], own, known, values_of(estimate, "sample"))
    return _rows(estimate, names[k:], estimates, np.sqrt(squares(roots)))


def stored_rows(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
) -> UnitRows:
    """Return the slopes and errors that the estimate holds. Other coefficients have no errors."""
    y, x, known, names = unit_series(traits, design, demeaned, counts, estimate)
    slopes, sample = values_of(estimate, "unit_slopes"), values_of(estimate, "sample")
    others = _regressions(y - unit_fitted(x, slopes), x[:0], known, sample)[0]
    errors = np.full((len(y), len(names)), np.nan)
    if "unit_std_error" in estimate:  # release 0.1.0 stored none
        errors[:, : len(x)] = values_of(estimate, "unit_std_error")
    return _rows(estimate, names, np.column_stack([slopes, others]), errors)


def intercepts_at_pooled_slopes(
    traits: Traits, design: Artifact, demeaned: Artifact, counts: Artifact, estimate: Artifact
) -> Array:
    """Return each unit's intercept in a model that pools some of its slopes."""
    y, x, known, _ = unit_series(traits, design, demeaned, counts, estimate)
    left = y - unit_fitted(x, slopes_in_unit(estimate))
    return _regressions(left, x[:0], known, values_of(estimate, "sample"))[0][:, 0]


def _rows(estimate: Artifact, names: list[str], estimates: Array, errors: Array) -> UnitRows:
    """Leave out the averages' coefficients, and the units that have no slopes of their own."""
    if "constant_in_unit" in estimate:  # such a slope was set to 0, and not estimated
        errors = np.where(errors <= 1e-12 * np.nanmax(errors, axis=0, initial=0), np.nan, errors)
    shown = np.ix_(fitted := fitted_units(estimates), np.arange(len(names)))
    return UnitRows(values_of(estimate, "unit")[fitted], names, estimates[shown], errors[shown])


def _regressions(y: Array, x: Array, known: Array, sample: Array) -> tuple[Array, Array]:
    """Return each unit's coefficients, and a square root of their covariance.

    It uses the SVD, because a trend in calendar years leaves the normal equations too few digits.
    """
    columns = np.concatenate([x, known[:, None, :] * sample])
    lengths = np.sqrt(squares(columns))
    lengths[lengths == 0] = 1.0
    left, values, right = np.linalg.svd((columns / lengths[:, :, None]).transpose(1, 2, 0), False)
    kept = values > RANK_TOLERANCE * values[:, :1]
    root = right.swapaxes(1, 2) * (kept / values.clip(1e-300))[:, None, :] / lengths.T[:, :, None]
    scores = np.einsum("itq,it->iq", left, y) * kept
    residuals = y - np.einsum("itq,iq->it", left, scores)
    variances = squares(residuals) / (sample.sum(axis=1) - kept.sum(axis=1)).clip(1)
    return np.einsum("ikq,iq->ik", root, scores), root * np.sqrt(variances)[:, None, None]


def unit_series(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
) -> tuple[Array, Array, Array, list[str]]:
    """Return y and x minus their time effects alone, the common series, and all the rows' names."""
    sample, observed = values_of(demeaned, "sample"), values_of(demeaned, "observed")
    stack = np.concatenate([filled(demeaned, "y")[None], filled(demeaned, "x")])
    effects = additive_effects(traits, demeaned)
    if traits.removes == "nothing":
        # Put back each unit's own level and trends, measured from the period means.
        raw = np.concatenate(
            [on_sample(design, demeaned, "y")[None], on_sample(design, demeaned, "x")]
        )
        shared: Effects = (
            "time" if has_time_effects(effects) else "mean" if effects == "mean" else "none"
        )
        raw = less_effects(demeaned, raw, shared, observed.T[:, :0])
        stack = stack + raw - Annihilator(sample, unit_basis(effects, observed.T))(raw)
    rows = np.isin(values_of(demeaned, "unit"), values_of(estimate, "unit"))
    stack = stack[:, rows] * values_of(estimate, "sample")
    if "constant_in_unit" in estimate:
        stack[1:] *= ~values_of(estimate, "constant_in_unit").T[:, :, None]
    constant = has_unit_effects(effects)
    known = np.concatenate([np.ones((int(constant), observed.shape[1])), observed])
    if n_averages(traits, counts):
        known = np.concatenate([known, np.nan_to_num(values_of(counts, "averages"))])
    names = [
        *values_of(demeaned, "term").tolist(),
        *(["intercept"] if constant else []),
        *values_of(demeaned, "observed_factor").tolist(),
    ]
    return stack[0], stack[1:], known, names
