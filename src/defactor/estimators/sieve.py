"""Additive sieve regression with common correlated effects (Jin and Su 2010)."""

from typing import Any, Literal

import numpy as np

from defactor.artifact import Artifact, Fields, annotate, extended, make_artifact, text, values_of
from defactor.errors import DefactorError, listing
from defactor.formatting import percent
from defactor.inference.intervals import critical_value
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import Corrected, Scores, UnitScores, equal_shares, final_details
from defactor.messages import Rank, WarningMessage
from defactor.methods.diagnostics.short_units import left_out
from defactor.methods.sieve.model import sieve_model, unit_fits
from defactor.model.checks import require_identified
from defactor.model.effects import pass_through
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import fit_fields
from defactor.model.figure import Figure
from defactor.model.sample import Sample, filled
from defactor.numerics.regression import cross, unit_cross
from defactor.numerics.sieve.overlap import autocorrelation, coverage, trend_share, within_share
from defactor.numerics.sieve.regression import SieveModel
from defactor.plotting.canvas import BLUE, GREY, PALE, evenly_spaced, legend_above, literal, panels
from defactor.typedefs import Array

POINTS = 101
MOST_UNIT_CURVES = 60


def keep_raw(design: Artifact) -> Artifact:
    """Pass the data on without demeaning them."""
    return pass_through(design, "the curves are nonlinear, and the averages need the raw levels")


def choose_terms(
    demeaned: Artifact,
    *,
    sieve_terms: int | Literal["cv"] = "cv",
    sieve_basis: Literal["poly", "damped"] = "poly",
    sieve_weight: Literal["empirical", "uniform"] = "empirical",
    naive: bool = False,
) -> Artifact:
    """Choose the number of basis terms for each regressor, by default by cross-validation."""
    form = {"basis": sieve_basis, "weight": sieve_weight, "variant": "naive" if naive else "cce"}
    model = sieve_model(demeaned, form)
    x, names = filled(demeaned, "x"), values_of(demeaned, "term")
    k, n_periods = len(x), model.mean_periods
    if model.remove.residual_df.max() > k:
        left, when = model.remove(x), "once the unit constants and the averages are removed"
        require_identified(
            cross(left, left), values_of(demeaned, "term"), when, 1e-8 * np.diag(cross(x, x))
        )
    distinct = np.array([len(np.unique(values)) for values in model.sieve.flat])
    if (few := distinct <= (1 if sieve_terms == "cv" else sieve_terms)).any():
        raise DefactorError(
            f"'{names[few][0]}' takes only {distinct[few][0]} distinct values, and a sieve needs "
            "more than it has terms. Lower `sieve_terms`."
        )
    others = (1 if naive else k + 2) + len(model.common)
    most = max(1, min(8, (n_periods - others) // (2 * k), distinct.min() - 1))
    fields: Fields = {}
    warnings: list[WarningMessage] = []
    if sieve_terms == "cv":
        errors = model.cross_validate(most)
        fields["cv"] = ("terms", errors, "cross-validated mean squared error; infinite if singular")
        terms = _lower_until_regular(demeaned, model, int(errors.argmin()) + 1, warnings)
    else:
        terms = sieve_terms
    if most == 1 == terms:
        warnings.append(
            WarningMessage(
                "linear_sieve_only",
                Rank.OTHER,
                "The panel allows one sieve term only, so only the linear model is tested.",
            )
        )
    if not naive:
        labels = text([demeaned.attrs["outcome"], *names])
        fields["coords"] = {"average": ("average", labels, "the term that is averaged")}
        means = np.roll(model.averages, 1, axis=0)
        fields["averages"] = ("average time", means, "cross-section averages")
    result = make_artifact(
        demeaned,
        warnings=warnings,
        n_factors=("", 0, "the number of latent factors: averages stand in for them"),
        n_sieve_terms=("", terms, "J, the basis terms for each regressor"),
        max_sieve_terms=("", most, "the largest J that cross-validation tries"),
        fewest_distinct=("", distinct.min(), "the fewest distinct values of any regressor"),
        **fields,
    )
    result.attrs |= form
    return result


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    """Fit each unit's curves and the pooled ones, whose average derivatives are the slopes."""
    model, terms = sieve_model(demeaned, counts.attrs), int(values_of(counts, "n_sieve_terms"))
    fits, sieve = unit_fits(demeaned, model, terms), model.sieve
    k, n_periods, kept = len(sieve.x), model.mean_periods, fits.kept
    ends = np.quantile(sieve.flat, [0.025, 0.975], axis=1)
    points = np.linspace(ends[0], ends[1], POINTS).T
    own, pooled = _on_all_units(fits.coefficients @ fits.whiten, kept), fits.pooled @ fits.whiten
    unit_curves = (sieve.components(terms, points, fits.mean) @ own.T).transpose(2, 0, 1)
    low, high = (extreme(sieve.x, axis=2).T[:, :, None] for extreme in (np.nanmin, np.nanmax))
    unit_curves[(points < low) | (points > high)] = np.nan

    wanted = max(
        terms, min(terms + 2, (n_periods - 7) // k, int(values_of(counts, "fewest_distinct")) - 1)
    )
    curve_terms, (coefficients, influence, residuals) = _pooled_curve(model, wanted)
    residuals[kept] = fits.residuals  # the other units keep those of the pooled curve
    short = left_out(demeaned, kept, "the unit curves and the poolability tests")
    mean = sieve.moments(sieve.columns(curve_terms))[0]
    derivatives = _by_regressor(sieve.mean_derivatives(curve_terms), k)
    linear = _by_regressor(sieve.mean_derivatives(terms), k)
    result = make_artifact(
        demeaned,
        coords={
            "column": ("column", _columns(demeaned, terms), "basis column"),
            "curve_column": ("curve_column", _columns(demeaned, curve_terms), "basis column"),
        },
        warnings=[WarningMessage("short_units", Rank.OTHER, short)] if short else [],
        notes=[
            f"The pooled curve was cut from {wanted} terms to {curve_terms} to avoid collinearity."
        ]
        if curve_terms < wanted
        else [],
        unit_coefficients=("unit column", own, "each unit's sieve coefficients"),
        pooled_coefficients=("column", pooled, "the pooled coefficients at the same J"),
        pooled_slopes=(
            "term",
            linear @ pooled,
            "their average derivatives; ccep's slopes at J = 1",
        ),
        smallest_singular_value=(
            "unit",
            _on_all_units(fits.smallest, kept),
            "how well the unit identifies its curve",
        ),
        curve_x=("term point", points, "grid from the 2.5% to the 97.5% quantile"),
        unit_curves=("unit term point", unit_curves, "unit curves; NaN outside the unit's range"),
        curve_terms=("", curve_terms, "J of the pooled curve"),
        curve_coefficients=("curve_column", coefficients, "the pooled curve's coefficients"),
        curve_influence=("unit curve_column", influence, "each unit's part in their error"),
        curve_basis=(
            "term point curve_column",
            sieve.components(curve_terms, points, mean),
            "centred",
        ),
        derivative_weights=(
            "term curve_column",
            derivatives,
            "coefficients to average derivatives",
        ),
        **fit_fields(derivatives @ coefficients, residuals, values_of(demeaned, "sample")),
    )
    return _with_diagnostics(
        result, sieve.x[:, kept], fits.residuals, values_of(demeaned, "period")
    )


def correct(
    demeaned: Artifact, counts: Artifact, estimate: Artifact, *, level: float = 0.95
) -> Corrected:
    """Add confidence bands to the pooled curves, and return the slopes with their scores."""
    influence, basis = values_of(estimate, "curve_influence"), values_of(estimate, "curve_basis")
    shares = equal_shares(len(influence))
    covariance = summed_squares(UnitScores(influence, shares)).matrix
    weights, curve = (
        values_of(estimate, "derivative_weights"),
        basis @ values_of(estimate, "curve_coefficients"),
    )
    errors = np.sqrt(np.maximum(((basis @ covariance) * basis).sum(axis=2), 0))
    half_width = critical_value(level) * errors
    details = final_details(
        estimate,
        notes=["Each slope is the average derivative of that regressor's pooled curve."],
        curve=("term point", curve, "the pooled curves, each with mean zero under the weight"),
        curve_std_error=("term point", errors, "their clustered standard errors"),
        curve_low=("term point", curve - half_width, "lower pointwise confidence band"),
        curve_high=("term point", curve + half_width, "upper pointwise confidence band"),
    )
    units = UnitScores(influence @ weights.T, shares)
    model = sieve_model(demeaned, counts.attrs)
    left = model.remove(filled(demeaned, "x"))
    scores = Scores(
        Sample.of(estimate), np.eye(len(weights)), units, variation=unit_cross(left, left)
    )
    return Corrected(values_of(estimate, "uncorrected"), scores, details)


def draw_curves(design: Artifact, estimate: Artifact, corrected: Artifact) -> Any:
    """Draw each regressor's pooled curve and its confidence band over the units' own curves."""
    from matplotlib.collections import LineCollection

    terms = values_of(corrected, "term").tolist()
    effect = literal(f"effect on {design.attrs['outcome']}", 24)
    figure, grid = panels([""] * len(terms), "", effect, left=0.95, top=0.2)
    units = values_of(estimate, "unit_curves")
    units = units[~np.isnan(values_of(estimate, "smallest_singular_value"))]
    units = units[evenly_spaced(len(units), MOST_UNIT_CURVES)]
    band = f"{percent(float(values_of(corrected, 'level')))} band"
    for j, axes in enumerate(grid):
        x = values_of(estimate, "curve_x")[j]
        curve, low, high = (
            values_of(corrected, n)[j] for n in ("curve", "curve_low", "curve_high")
        )
        lines = [np.column_stack([x, unit])[::2] for unit in units[:, j]]
        faint = LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.5, label="units")
        axes.add_collection(faint, autolim=False)
        axes.fill_between(x, low, high, color=PALE, label=band)
        axes.plot(x, curve, color=BLUE, linewidth=2, label="pooled", zorder=3)
        margin = 0.5 * (high.max() - low.min())
        axes.set(xlabel=literal(terms[j], 30), ylim=(low.min() - margin, high.max() + margin))
    legend_above(figure, grid[0], 3)
    return figure


def _lower_until_regular(
    data: Artifact, model: SieveModel, best: int, warnings: list[WarningMessage]
) -> int:
    """Return the most terms, up to `best`, with which every unit can be fitted. Warn if fewer."""
    for terms in range(best, 1, -1):
        try:
            unit_fits(data, model, terms)
            break
        except DefactorError:
            continue
    else:
        terms = 1
    if terms < best:
        warnings.append(
            WarningMessage(
                "sieve_terms_lowered",
                Rank.OTHER,
                f"Cross-validation chose J = {best}, but only J = {terms} fits every unit.",
            )
        )
    return terms


def _pooled_curve(model: SieveModel, wanted: int) -> tuple[int, tuple[Array, Array, Array]]:
    """Return the most terms, up to `wanted`, that identify the pooled curve, and its fit."""
    for terms in range(wanted, 0, -1):
        if found := model.pooled_curve(terms):
            return terms, found
    raise DefactorError("The pooled curve is not identified. Use fewer regressors.")


def _on_all_units(values: Array, kept: Array) -> Array:
    """Return the `kept` units' values, with NaN for the other units."""
    padded = np.full((len(kept), *values.shape[1:]), np.nan)
    padded[kept] = values
    return padded


def _by_regressor(values: Array, k: int) -> Array:
    """Return a row for each regressor, with the values of its own basis columns and 0 elsewhere."""
    return values * (np.arange(k)[:, None] == np.arange(len(values)) % k)


def _columns(data: Artifact, terms: int) -> Array:
    return text(f"{name} [{j}]" for j in range(1, terms + 1) for name in values_of(data, "term"))


def _with_diagnostics(result: Artifact, x: Array, residuals: Array, period: Array) -> Artifact:
    """Add measures of overlap, trend and serial correlation, and warn where they are poor."""
    names = values_of(result, "term")
    within, covered, trending = within_share(x), coverage(x), trend_share(x, period)
    persistence = autocorrelation(residuals)
    warnings = []
    if (apart := (within < 0.25) | (covered < 0.5)).any():
        warnings.append(
            WarningMessage(
                "little_overlap",
                Rank.OTHER,
                f"The units' ranges of {listing(names[apart])} overlap little, so the poolability "
                "statistic compares extrapolations.",
                names[apart],
            )
        )
    if (trending > 0.5).any():
        warnings.append(
            WarningMessage(
                "trending_regressor",
                Rank.OTHER,
                f"There is a trend in {listing(names[trending > 0.5])}, and the theory of the "
                "poolability tests needs stationary regressors.",
                names[trending > 0.5],
            )
        )
    if persistence > 0.2:
        warnings.append(
            WarningMessage(
                "serial_correlation",
                Rank.OTHER,
                f"The residuals are serially correlated ({persistence:.2f}), so normal, "
                "wild-bootstrap and HAC p-values over-reject. Rely on the factor bootstrap.",
            )
        )
    result = extended(
        result,
        within_share=("term", within, "mean unit variance over pooled variance"),
        coverage=("term", covered, "median share of all observations inside a unit's range"),
        trend_share=("term", trending, "mean R2 on a linear trend"),
        autocorrelation=("", persistence, "mean first-order autocorrelation of the residuals"),
    )
    return annotate(result, warnings=warnings)


ESTIMATOR = Estimator(
    title="Sieve common correlated effects",
    label="Sieve CCE",
    references=(
        "Jin, S. and Su, L. (2010). Nonparametric tests for poolability in panel data models with "
        "cross section dependence. Working paper, Singapore Management University.",
    ),
    traits=Traits("pooled", "averages", "curves", level_free=False, provides=("units",)),
    demean=keep_raw,
    factors=choose_terms,
    estimate=estimate,
    correct=correct,
    figures=(
        Figure(
            "curves",
            f"Pooled curves with pointwise bands, and up to {MOST_UNIT_CURVES} units' curves, each "
            "over its own range.",
            draw_curves,
        ),
    ),
    tests=("poolability", "sieve_delta"),
    tables={
        "Overlap of the regressors": {
            "within_share": "within share",
            "coverage": "median coverage",
            "trend_share": "trend R2",
        }
    },
    defaults={"effects": "unit", "bias": "none"},
)
