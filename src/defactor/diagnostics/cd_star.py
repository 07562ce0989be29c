"""Pesaran and Xie's CD*, which corrects CD for the factors that were taken out."""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact
from defactor.errors import NotApplicableError, counted
from defactor.methods.diagnostics.entries import in_both_forms, sentences, two_sided
from defactor.methods.diagnostics.factor_fits import (
    FactorFit,
    Factors,
    count_factors,
    factors_after_fit,
    fit_factors,
    warn_of_limit,
)
from defactor.methods.diagnostics.levels import AFTER_FACTORS, Levels
from defactor.model.checks import require_balanced
from defactor.model.diagnostic import Diagnostic, Entry, Interpretation, Outcome, require_noise
from defactor.model.estimator import Traits
from defactor.model.series import Series
from defactor.numerics.components import small_gram
from defactor.numerics.lags import filtered, pooled_autoregression
from defactor.numerics.projection import unit_grams
from defactor.numerics.regression import generalised_inverse, squares
from defactor.typedefs import Array, CdForm, LagOrders


def run(
    traits: Traits,
    design: Artifact,
    counts: Artifact,
    estimate: Artifact,
    corrected: Artifact,
    *,
    cd_form: CdForm | None = None,
    test_lags: LagOrders = None,
    test_factors: Factors = None,
) -> Outcome:
    """Fit factors to y - Xb, and test whether their residuals are correlated across units."""
    require_noise(corrected)
    data = Levels.of(design, estimate)
    errors = Series.of(
        data.remove_observed_factors(data.errors(traits, estimate)[None])[0], data.sample
    )
    count = count_factors(errors.values, factors := factors_after_fit(test_factors, traits, counts))
    if not count:
        raise NotApplicableError(
            "There are no factors to correct for. Use `cd`, or set `test_factors`."
        )
    first = fit_factors(errors, count, constants=True)
    finding = f"It took out {counted(count, 'factor')}."
    fields = {"cd_star_factors": ("", count, "the number of factors that CD* took out")}

    def measure(order: int | None) -> Entry:
        if order is None:
            why = "Unlike `cd_form: robust`, it assumes that all units share their periods."
            require_balanced(data.sample, "The plain form of CD*", why)
            note = "The plain form, which over-rejects under serial correlation."
            return Entry(two_sided(_plain(first), sentences(note, first.note), finding), fields)
        coefficients = pooled_autoregression(_standardised(first)[0], order)[0]
        whitened = replace(errors, values=filtered(errors.values, coefficients))
        second = fit_factors(whitened, count, constants=True)
        note = sentences("The robust form, which is ours.", second.note)
        return Entry(two_sided(_robust(second), note, finding), fields)

    return in_both_forms(
        cd_form, errors.lags(test_lags), measure, warn_of_limit(errors, factors, count)
    )


def _standardised(fit: FactorFit) -> tuple[Array, Array]:
    """Return the residuals e_it / s_i and each unit's root mean square s_i."""
    scale = np.sqrt(np.nanmean(fit.residuals**2, axis=1))
    return fit.residuals / scale[:, None], scale


def _weights(loadings: Array, scale: Array, seen: Array) -> Array:
    """Return a_it = 1 - s_i h_it, where h is the fit of 1 / s_i on the loadings.

    That regression is run for each period t, on the units that are observed in it.
    """
    weights = seen.T.astype(float)
    inverse = generalised_inverse(unit_grams(weights, loadings))[0]
    slopes = np.einsum("tab,tb->ta", inverse, weights @ (loadings / scale[:, None]))
    return 1 - scale[:, None] * (loadings @ slopes.T)


def _plain(fit: FactorFit) -> float:
    """Return CD* as published, which needs a balanced panel."""
    values, scale = _standardised(fit)
    values = values[:, ~np.isnan(values[0])]
    n_units, n_periods = values.shape
    rho = (squares(values.sum(axis=0)) / n_periods - n_units) / 2
    cd = np.sqrt(2 * n_periods / (n_units * (n_units - 1))) * rho
    theta = 1 - np.mean(_weights(fit.loadings, scale, np.ones((n_units, 1))) ** 2)
    return float((cd + np.sqrt(n_periods / 2) * theta) / (1 - theta))


def _robust(fit: FactorFit) -> float:
    """Return the weighted residuals' summed cross products, divided by their standard error."""
    values, scale = _standardised(fit)
    seen = ~np.isnan(values)
    v = np.where(seen, _weights(fit.loadings, scale, seen) * values, 0.0)
    own, gram = squares(v), small_gram(v)
    spread = np.sqrt(2 * (np.vdot(gram, gram) - own @ own))
    return float((squares(v.sum(axis=0)) - own.sum()) / spread)


TEST = Diagnostic(
    null="no correlation across units is left after the factors",
    run=run,
    needs=(AFTER_FACTORS,),
    time_effects=False,
    interpretation=Interpretation(
        "finds that the factors leave correlation of one sign across units, as between neighbours.",
        "does not find that the factors leave correlation of one sign across units.",
    ),
    concern="finds correlation across units left in the errors",
    label="CD*",
)
