"""The quantile estimator's bias correction and its scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from defactor.artifact import Artifact, Fields, text, values_of
from defactor.errors import DefactorError, listing
from defactor.estimators.quantile.count_check import warn_if_count_too_low
from defactor.estimators.quantile.fitting import explaining_failures
from defactor.estimators.quantile.sample import require_balanced_for, sample_of, usable_data
from defactor.inference.sandwich import summed_squares
from defactor.inference.scores import (
    Corrected,
    Covariance,
    Scores,
    UnitScores,
    equal_shares,
    final_details,
)
from defactor.messages import Rank, WarningMessage
from defactor.model.sample import Sample, filled
from defactor.numerics.quantile.inference import Linearisation
from defactor.numerics.quantile.problem import Fit, Problem
from defactor.numerics.quantile.resampling import QuantileData, bootstrap_units, jackknifed
from defactor.numerics.quantile.solvers import NotConvergedError
from defactor.numerics.regression import unit_cross
from defactor.typedefs import Array


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    loss: Literal["logistic", "check", "order8"] = "logistic",
    bias: Literal["jackknife", "analytic", "none"] = "jackknife",
    bias_lags: int = 1,
    density_weights: Literal["logistic", "order8"] = "logistic",
    level: float = 0.95,
) -> Corrected:
    """Return the slopes, corrected by the jackknife or analytically, with their scores."""
    if bias == "analytic":
        require_balanced_for("bias: analytic", demeaned)
    data = usable_data(demeaned, counts)[0]
    bandwidths = (float(values_of(estimate, name)) for name in ("scale", "kernel_constant"))
    sample = sample_of(data, counts, loss, *bandwidths)
    quantiles, slopes = values_of(estimate, "quantile").tolist(), values_of(estimate, "uncorrected")
    period, n_units = values_of(data, "period"), len(sample.y)
    plan = Correction(quantiles, bias, period, bias_lags, density_weights == "order8")
    plan.check(sample)
    with explaining_failures():
        problem = sample.problem()
        fits = list(map(problem.restore, slopes, filled(estimate, "residuals")))
        linear = plan.linearise(problem, fits)
    influence = np.array([each.influence() for each in linear])
    shares = equal_shares(n_units)
    plain_errors = summed_squares(UnitScores(influence, shares)).errors

    fields: Fields = {}
    final = slopes
    if bias == "analytic":
        final = slopes - np.array([each.bias(period, bias_lags) for each in linear])
    elif bias == "jackknife":
        halves, half_influence = plan.halves(sample, fits, with_influence=True)
        final, influence = jackknifed(slopes, halves), jackknifed(influence, half_influence)
        fields["coords"] = {"half": ("half", text(sample.half_names()), "half of the panel")}
        fields["half_slopes"] = ("half quantile term", halves, "the slopes in each half")
    if loss == "logistic":  # smoothing pushes the fit's own loadings outwards
        with explaining_failures():
            refits = map(problem.refit_loadings, quantiles, final, fits)
            loadings = [problem.loadings(refit) @ problem.rotation.T for refit in refits]
        fields["quantile_loadings"] = (
            "quantile unit loading",
            loadings,
            "check-loss loadings at the final slopes: use these for fitted quantiles",
        )
        fields.setdefault("coords", {})["loading"] = (
            "loading",
            values_of(estimate, "loading"),
            "factor",
        )

    def extra_warnings(vcov: str, covariance: Covariance) -> list[WarningMessage]:
        warnings = _variance_warnings(linear, vcov, n_units)
        warnings += warn_if_count_too_low(counts, estimate, sample, problem, level, covariance)
        moved = np.abs(final - slopes) > np.minimum(2 * covariance.errors, 3 * plain_errors)
        if bias == "jackknife" and moved.any():
            terms = values_of(estimate, "term")[moved.any(axis=0)]
            where = listing(np.array(quantiles)[moved.any(axis=1)])
            warnings.append(
                WarningMessage(
                    "jackknife_halves_disagree",
                    Rank.OTHER,
                    f"At quantile {where} the jackknife moves {listing(terms)} "
                    "by several standard errors: the halves disagree, as they do with trending "
                    "data. Report the uncorrected slopes and the halves too.",
                    terms,
                )
            )
        return warnings

    def series() -> Array:
        require_balanced_for("vcov: hac", demeaned)
        return np.array([each.cell_influence() for each in linear])

    scores = Scores(
        Sample.of(estimate),
        np.eye(slopes.shape[1]),
        UnitScores(influence, shares, student=True),
        variation=unit_cross(problem.errors, problem.errors),
        series=series,
        refits=partial(plan.refits, sample, fits),
    )
    details = final_details(
        estimate,
        influence=("quantile unit term", influence, "each unit's part in the final slopes' error"),
        uncorrected_std_error=(
            "quantile term",
            plain_errors,
            "clustered, for the uncorrected slopes",
        ),
        **fields,
    )
    return Corrected(final, scores, details, extra_warnings)


@dataclass(frozen=True)
class Correction:
    """The settings of the bias correction, which is applied to the sample and to resamples."""

    quantiles: list[float]
    bias: str
    period: Array
    lags: int
    printed_weights: bool

    def check(self, sample: QuantileData) -> None:
        """Refuse settings that contradict each other, or that the sample is too small for."""
        (n_units, n_periods), loss = sample.y.shape, sample.method.loss
        width = sample.known.shape[1] + sample.method.count
        if self.bias == "analytic" and loss == "logistic":
            raise DefactorError(
                "`bias: analytic` ignores the logistic loss's smoothing bias. Set `loss: order8` "
                "as in the paper, or keep `bias: jackknife`."
            )
        if self.printed_weights and loss != "order8":
            raise DefactorError("`density_weights: order8` needs `loss: order8`.")
        if self.bias == "jackknife" and n_periods // 2 <= width:
            raise DefactorError(
                f"The jackknife needs more than {width} periods in each half, one for each "
                f"loading, but has {n_periods // 2}. Lower `factors`, or set `bias: none`."
            )
        if self.lags >= n_periods:
            raise DefactorError(f"`bias_lags` must be below the {n_periods} periods.")
        if n_units < 4:
            raise DefactorError(f"{n_units} units are too few for a standard error.")

    def linearise(self, problem: Problem, fits: list[Fit]) -> list[Linearisation]:
        """Return the linear approximation of each quantile's fit."""
        pairs = zip(fits, self.quantiles, strict=True)
        return [Linearisation(problem, fit, tau, self.printed_weights) for fit, tau in pairs]

    def halves(
        self, sample: QuantileData, fits: list[Fit], *, with_influence: bool
    ) -> tuple[Array, Array]:
        """Return each half's slopes and its influence function, which is 0 for other units."""
        parts = sample.half_names()
        slopes = np.empty((len(parts), len(fits), len(sample.x)))
        influence = np.zeros((len(parts), len(fits), len(sample.y), len(sample.x)))
        for index, (half, units, periods) in enumerate(sample.halves()):
            with explaining_failures(half=parts[index]):
                problem, refits = half.refit(self.quantiles, fits, units, periods)
                slopes[index] = [fit.slopes for fit in refits]
                if with_influence:
                    linear = self.linearise(problem, refits)
                    influence[index, :, units] = [each.influence() for each in linear]
        return slopes, influence

    def refits(
        self, sample: QuantileData, fits: list[Fit], draws: int, seed: int
    ) -> Iterator[Array | None]:
        """Yield the corrected slopes of each bootstrap sample of units, or None if it fails."""
        for units in bootstrap_units(len(sample.y), draws, seed):
            try:
                drawn = sample.of_units(units)
                problem, refits = drawn.refit(self.quantiles, fits, units)
                slopes = np.array([fit.slopes for fit in refits])
                if self.bias == "jackknife":
                    halves = self.halves(drawn, refits, with_influence=False)[0]
                    slopes = jackknifed(slopes, halves)
                elif self.bias == "analytic":
                    linear = self.linearise(problem, refits)
                    slopes -= [each.bias(self.period, self.lags) for each in linear]
            except (np.linalg.LinAlgError, NotConvergedError, DefactorError):
                yield None
            else:
                yield slopes


def _variance_warnings(
    linear: list[Linearisation], vcov: str, n_units: int
) -> list[WarningMessage]:
    """Return the warnings that the chosen variance may be unreliable for this sample."""
    warnings = []
    if n_units < 100 and vcov != "bootstrap":
        warnings.append(
            WarningMessage(
                "errors_too_small",
                Rank.ADVICE,
                f"With {n_units} units, fewer than 100, these intervals can cover too little. "
                "Consider `vcov: bootstrap`.",
            )
        )
    if vcov == "hac":
        u = linear[0].fit.residuals
        u = u - u.mean(axis=1, keepdims=True)
        if (persistence := np.vdot(u[:, 1:], u[:, :-1]) / np.vdot(u, u)) > 0.3:
            warnings.append(
                WarningMessage(
                    "persistent_residuals",
                    Rank.OTHER,
                    f"The residuals persist (autocorrelation {persistence:.2f}), so `vcov: hac` "
                    "understates the standard errors. Prefer `vcov: cluster`.",
                )
            )
    if linear[0].printed:
        bad = sum(int((np.linalg.eigvalsh(each.omega)[:, 0] <= 0).sum()) for each in linear)
        warnings.append(
            WarningMessage(
                "indefinite_hessians",
                Rank.OTHER,
                f"With the order-8 weights, {bad} of {n_units * len(linear)} unit Hessians are not "
                "positive definite. These weights serve only to replicate the paper.",
            )
        )
    return warnings
