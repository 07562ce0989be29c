"""Simulates the user's panel, with the fit's slopes as the truth and its residuals' signs flipped.

A sign for each unit is the wild cluster bootstrap (Cameron, Gelbach and Miller 2008). A sign for
each observation, with the outcome built anew, is the recursive wild bootstrap (Goncalves and Kilian
2004).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from defactor.artifact import Artifact, Artifacts, extended, fields_of, values_of
from defactor.calibration.outcome_dependence import outcome_dependent_series, polynomials
from defactor.errors import DefactorError
from defactor.formula.evaluate import shift
from defactor.methods.batch import Batch
from defactor.methods.cce.long_run import n_long_run
from defactor.methods.cce.projection import project
from defactor.methods.iv.instrument_factors import JOINT, block_factors, block_name, project_out
from defactor.model.estimator import Traits
from defactor.model.fields import slopes_in_unit
from defactor.model.sample import filled, places
from defactor.numerics.regression import combine, unit_fitted
from defactor.typedefs import Array

LEAST_KEPT = 0.25  # of a residual's variance, however high the unit's leverage


@dataclass(frozen=True)
class World:
    """The data-generating process in which a fit is the truth, on the design's grid."""

    design: Artifact
    terms: Array
    truth: Array
    residuals: Array  # NaN outside the sample
    groups: Array  # for each unit, the column of the signs that it takes
    inflation: Array  # by unit
    feedback: Array  # the outcome's slopes on its own lags, from lag 0
    outcome_dependent_series: dict[str, Array]

    @classmethod
    def of(cls, fit: Artifacts, traits: Traits, groups: Array, leverage: Array) -> "World":
        """Build the process from a fit. `leverage` has an entry for each unit of the estimate."""
        design, estimate = fit["design"], fit["estimate"]
        slopes, residuals = _slopes(estimate), np.full(values_of(design, "y").shape, np.nan)
        units, periods = places(design, estimate)
        residuals[np.ix_(units, periods)] = _residuals(fit, traits, slopes)
        inflation = np.ones(len(residuals))
        inflation[units] = 1 / np.sqrt(np.maximum(1 - leverage, LEAST_KEPT))
        feedback = slopes @ polynomials(fit["demeaned"])
        if (root := np.abs(np.roots([1.0, *-feedback[1:]])).max(initial=0)) >= 1:
            raise DefactorError(
                f"`calibrate` needs stable dynamics, but the fitted lags have a root of {root:.4g}"
                ", so simulated panels would drift or explode. Remove it, or model the differences."
            )
        terms, truth = (values_of(estimate, name) for name in ("term", "uncorrected"))
        following = outcome_dependent_series(design, residuals)
        return cls(design, terms, truth, residuals, groups, inflation, feedback, following)

    def batch(self, signs: Array) -> Batch:
        """Return the simulated outcomes for these signs."""
        slopes = dict(zip(self.terms.tolist(), self.truth.tolist(), strict=True))
        return Batch(self.design, slopes, partial(self.changes, signs))

    def changes(self, signs: Array) -> Array:
        """Return each simulated outcome minus the real one, by (draw, unit, time).

        The signs are by (draw, group) or, for a dynamic model, by (draw, group, time).
        """
        residuals, own = np.nan_to_num(self.residuals), signs[:, self.groups]
        if signs.ndim == 2:
            return residuals * (own * self.inflation - 1)[:, :, None]
        changes, fitted = residuals * (own - 1.0), ~np.isnan(self.residuals)
        for t in range(1, changes.shape[2]):
            depth = min(t, len(self.feedback) - 1)
            earlier = changes[:, :, t - depth : t] @ self.feedback[depth:0:-1]
            changes[:, :, t] += earlier * fitted[:, t]
        return changes

    def design_after(self, change: Array) -> Artifact:
        """Return the design with the outcome changed, and with it every series that is made from
        it.
        """
        fields = fields_of(self.design, self.outcome_dependent_series)
        for name, table in self.outcome_dependent_series.items():
            dims, values, description = fields[name]
            lags = np.array([shift(change, lag, 0.0) for lag in range(table.shape[-1])])
            fields[name] = (dims, values + np.tensordot(table, lags, 1), description)
        return extended(self.design, **fields)


def _slopes(estimate: Artifact) -> Array:
    """Return the regression's own slopes, where the rows are a long run and an adjustment."""
    slopes = values_of(estimate, "uncorrected").copy()
    if "part" in estimate and "adjustment" in values_of(estimate, "part"):
        count = n_long_run(estimate)
        slopes[:count] *= -slopes[count]
        slopes[count] += 1
    return slopes


def _residuals(fit: Artifacts, traits: Traits, slopes: Array) -> Array:
    """Return the residuals at the common slopes, so that differences among units stay in them."""
    data, counts, estimate = (fit[role] for role in ("demeaned", "counts", "estimate"))
    if traits.slopes == "pooled" and traits.removes != "averages":
        return values_of(estimate, "residuals")
    units, sample = places(data, estimate)[0], values_of(estimate, "sample")
    if traits.instruments:
        block = JOINT if JOINT in values_of(counts, "block") else block_name(1, 0)
        errors = filled(data, "y") - combine(slopes, filled(data, "x"))
        left = project_out(data, counts, block_factors(counts, block), errors)
        return np.where(sample, left[units], np.nan)
    y, x = filled(data, "y")[units], filled(data, "x")[:, units]
    if traits.removes != "nothing":
        found = project(data.isel(unit=units), counts, sample)
        y, x = found.y, found.x
    # A unit's loading on the common process is its own, like that on a factor.
    in_unit = np.tile(slopes, (len(y), 1))
    if (own := values_of(estimate, "term") == data.attrs.get("process", "")).any():
        in_unit[:, own] = slopes_in_unit(estimate)[:, own]
    return np.where(sample, y - unit_fitted(x, in_unit), np.nan)
