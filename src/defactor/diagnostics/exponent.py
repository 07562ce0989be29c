"""The exponent of cross-section dependence.

For a variable it follows Bailey, Kapetanios and Pesaran (2016), and for residuals the same authors
(2019).
"""

import numpy as np
from scipy.special import ndtri

from defactor.artifact import Fields
from defactor.errors import NotApplicableError
from defactor.methods.diagnostics.entries import sentences
from defactor.methods.diagnostics.factor_fits import standardised
from defactor.methods.diagnostics.residual_correlation import (
    NEEDS,
    Form,
    ResidualCorrelations,
    residual_correlations,
)
from defactor.model.diagnostic import Diagnostic, Entry, Outcome, Row
from defactor.model.series import SPARE_ROWS, Series, long_enough
from defactor.numerics.components import time_components
from defactor.numerics.lags import centred, period_means, pooled_autoregression
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import integer_root, squares
from defactor.typedefs import Array

COMPONENTS = 4
SCALE = "1 is all of them; 0.5 or less cannot be told from none."
LEVEL_CAUTION = (
    "Independent random walks give a high value too, so read only the difference unless the "
    "series is stationary."
)


def run(shared: ResidualCorrelations) -> Outcome:
    """Estimate the exponent of the residuals, in its plain and robust forms."""
    return shared.outcome(_of_residuals)


def _of_residuals(form: Form) -> Entry:
    """Estimate the exponent from the number of significant correlations between units."""
    links = form.pairs.screening.links
    if (n_units := len(links)) < 3:
        raise NotApplicableError("It needs three units that share periods with others.")
    alpha = np.log(n_units + links.sum()) / (2 * np.log(n_units))
    leave_one_out = np.log(n_units - 1 + links.sum() - 2 * links) / (2 * np.log(n_units - 1))
    error = np.sqrt((n_units - 1) * leave_one_out.var())
    finding = (
        f"The exponent is {alpha:.3f}. 0.5 is what a clean model gives; this is a lower bound on "
        "what is left."
    )
    note = f"Its jackknife standard error, {error:.3f}, is ours, and gives no interval."
    fields = {"exponent_std_error": ("", error, "the exponent's standard error")}
    return Entry(Row(alpha, note=sentences(note, form.note), finding=finding), fields)


def pretest(series: Series) -> list[Entry]:
    """Estimate a variable's exponent from the variance of its period means."""
    series.require_period_means()
    values = standardised(series.values, centre=True, ddof=1)
    usable = long_enough(~np.isnan(values), 2)
    note = sentences(
        series.exclusion_note(usable, 2, ""), "" if series.differenced else LEVEL_CAUTION
    )
    values = values[usable]
    seen, n_units, means = ~np.isnan(values), len(values), period_means(values)
    if not (variance := np.nanvar(means, ddof=1)) > 1e-20:
        raise NotApplicableError("Its period means do not vary.")
    z = (means - np.nanmean(means)) / np.sqrt(variance)
    slopes, ratios = _unit_slopes(values, z)
    order = np.argsort(-ratios, kind="stable")
    passes = ratios[order] >= -ndtri(0.05 / (n_units - np.arange(n_units)))
    selected = order[: np.append(passes, False).argmin()]
    fields: Fields = {"exponent_units": ("", len(selected), "units with a significant loading")}
    if len(selected) < 2:
        finding = "The exponent is at most 1/2: no common shock can be told from none."
        return [Entry(Row(0.5, note=note, finding=finding), fields)]

    filled = np.where(seen, values, 0.0)
    idiosyncratic = remove_common(filled, time_components(filled, COMPONENTS))
    noise = np.nanvar(period_means(np.where(seen, idiosyncratic, np.nan)), ddof=1)
    strength = np.nanvar(period_means(values[selected]))
    alpha = 1 + (np.log(variance / strength) - noise / variance) / (2 * np.log(n_units))
    error = _standard_error(z, slopes, alpha)
    fields["exponent_std_error"] = ("", error, "the exponent's standard error")
    finding = f"About N^{alpha:.2f} of the {n_units:,} units share a common shock: {SCALE}"
    known = f"The standard error is {error:.3f}."
    note = sentences(known if error >= 0 else "It has too few periods for a standard error.", note)
    return [Entry(Row(alpha, note=note, finding=finding), fields)]


def _unit_slopes(values: Array, z: Array) -> tuple[Array, Array]:
    """Return each unit's slope in a regression on a constant and z, and its absolute t ratio."""
    seen = ~np.isnan(values)
    y, x = centred(values, seen), centred(z, seen)
    spread = np.maximum(squares(x), 1e-300)
    slopes = np.einsum("it,it->i", x, y) / spread
    variances = squares(y - slopes[:, None] * x) / (seen.sum(axis=1) - 2)
    return slopes, np.abs(slopes) * np.sqrt(spread / np.maximum(variances, 1e-30))


def _standard_error(z: Array, slopes: Array, alpha: float) -> float:
    """Return the standard error of a variable's exponent, or NaN if there are too few periods."""
    n_units, n_periods = len(slopes), int(np.isfinite(z).sum())
    lags = integer_root(n_periods - 1, 3) + 1  # the ceiling of the cube root
    coefficients, residuals = pooled_autoregression(z**2 - np.nanmean(z**2), lags)
    if len(residuals) < lags + SPARE_ROWS:
        return np.nan
    long_run = np.mean(residuals**2) / (1 - coefficients.sum()) ** 2
    count = int(np.clip(round(n_units**alpha), 2, n_units))
    spread = slopes[np.argsort(-np.abs(slopes))[:count]].var(ddof=1)
    return float(
        np.sqrt(long_run / n_periods + 4 * spread / n_units**alpha) / (2 * np.log(n_units))
    )


TEST = Diagnostic(
    null="",
    run=run,
    pretest=pretest,
    shared=residual_correlations,
    needs=NEEDS,
    interpretation=None,
    label="Exponent of dependence",
)
