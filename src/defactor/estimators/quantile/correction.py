"""The quantile estimator's bias correction and variance."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.estimators.quantile.fitting import explained, sample_of
from defactor.labelled import Fields, annotate, extended, text
from defactor.model.fields import corrected
from defactor.numerics.quantile.inference import Linearisation
from defactor.numerics.quantile.problem import Fit, Problem
from defactor.numerics.quantile.resampling import EVERY, Sample, bootstrap_units, jackknifed
from defactor.numerics.quantile.solvers import NotConvergedError
from defactor.vocabulary import Array


def correct(
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    estimate: xr.Dataset,
    *,
    loss: Literal["logistic", "check", "order8"] = "logistic",
    bias: Literal["jackknife", "analytic", "none"] = "jackknife",
    vcov: Literal["cluster", "hac", "bootstrap"] = "cluster",
    bias_lags: int = 1,
    density_weights: Literal["logistic", "order8"] = "logistic",
    draws: int = 199,
    seed: int = 0,
) -> xr.Dataset:
    bandwidths = (float(estimate[name].values) for name in ("scale", "kernel_constant"))
    sample = sample_of(demeaned, counts, loss, *bandwidths)
    quantiles, slopes = estimate["quantile"].values.tolist(), estimate["uncorrected"].values
    period, n_units = demeaned["period"].values, len(sample.y)
    plan = Correction(quantiles, bias, period, bias_lags, density_weights == "order8")
    plan.check(sample, vcov, draws)
    with explained("the full sample"):
        problem = sample.problem()
        fits = list(map(problem.restore, slopes, estimate["residuals"].values))
        linear = plan.linearise(problem, fits)
    influence = np.array([each.influence() for each in linear])
    plain_errors = np.sqrt(np.diagonal(_clustered(influence), axis1=1, axis2=2))

    fields: Fields = {}
    final = slopes
    if bias == "analytic":
        final = slopes - np.array([each.bias(period, bias_lags) for each in linear])
    elif bias == "jackknife":
        halves, half_influence = plan.halves(sample, fits, with_influence=True)
        final, influence = jackknifed(slopes, halves), jackknifed(influence, half_influence)
        fields["coords"] = {"half": ("half", text(sample.halves()), "half of the panel")}
        fields["half_slopes"] = ("half quantile term", halves, "the slopes in each half")
    if loss == "logistic":  # smoothing pushes the fit's own loadings outwards
        with explained("the full sample"):
            refits = map(problem.refit_loadings, quantiles, final, fits)
            loadings = [problem.loadings(refit) @ problem.rotation.T for refit in refits]
        fields["quantile_loadings"] = (
            "quantile unit loading",
            loadings,
            "check-loss loadings at the final slopes: use these for fitted quantiles",
        )
        fields.setdefault("coords", {})["loading"] = (
            "loading",
            estimate["loading"].values,
            "factor",
        )

    warnings = _cautions(linear, vcov, n_units)
    variance, df = _clustered(influence), n_units - 1.0
    if vcov == "hac":
        variance, df = np.array([each.hac(period, bias_lags) for each in linear]), np.inf
    elif vcov == "bootstrap":
        variance = plan.bootstrap(sample, fits, draws, seed, warnings)
    errors = np.sqrt(np.abs(np.diagonal(variance, axis1=1, axis2=2)))
    moved = np.abs(final - slopes) > np.minimum(2 * errors, 3 * plain_errors)
    if bias == "jackknife" and moved.any():
        which = listing(estimate["term"].values[moved.any(axis=0)])
        where = listing(np.array(quantiles)[moved.any(axis=1)])
        warnings.append(
            f"At quantile {where} the jackknife moves {which} "
            "by several standard errors: the halves disagree, as they do with trending data. "
            "Report the uncorrected slopes and the halves too."
        )
    result = corrected(
        estimate,
        final,
        variance,
        df,
        influence=("quantile unit term", influence, "each unit's part in the final slopes' error"),
        uncorrected_std_error=(
            "quantile term",
            plain_errors,
            "clustered, for the uncorrected slopes",
        ),
    )
    return annotate(extended(result, **fields), warnings=warnings)


@dataclass(frozen=True)
class Correction:
    quantiles: list[float]
    bias: str
    period: Array
    lags: int
    printed_weights: bool

    def check(self, sample: Sample, vcov: str, draws: int) -> None:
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
        if vcov == "bootstrap" and draws < 2:
            raise DefactorError("The bootstrap needs at least 2 `draws`.")

    def linearise(self, problem: Problem, fits: list[Fit]) -> list[Linearisation]:
        pairs = zip(fits, self.quantiles, strict=True)
        return [Linearisation(problem, fit, tau, self.printed_weights) for fit, tau in pairs]

    def halves(
        self, sample: Sample, fits: list[Fit], *, with_influence: bool
    ) -> tuple[Array, Array]:
        """Each half's slopes, and its influence function, which is 0 for units outside it."""
        parts = sample.halves()
        slopes = np.empty((len(parts), len(fits), len(sample.x)))
        influence = np.zeros((len(parts), len(fits), len(sample.y), len(sample.x)))
        for index, (name, (units, periods)) in enumerate(parts.items()):
            with explained(f"the jackknife's {name}"):
                problem, refits = sample.refit(units, periods, self.quantiles, fits)
                slopes[index] = [fit.slopes for fit in refits]
                if with_influence:
                    linear = self.linearise(problem, refits)
                    influence[index, :, units] = [each.influence() for each in linear]
        return slopes, influence

    def bootstrap(
        self, sample: Sample, fits: list[Fit], draws: int, seed: int, warnings: list[str]
    ) -> Array:
        results = []
        for units in bootstrap_units(len(sample.y), draws, seed):
            with suppress(np.linalg.LinAlgError, NotConvergedError, DefactorError):
                problem, refits = sample.refit(units, EVERY, self.quantiles, fits)
                slopes = np.array([fit.slopes for fit in refits])
                if self.bias == "jackknife":
                    halves = self.halves(sample.part(units), refits, with_influence=False)[0]
                    slopes = jackknifed(slopes, halves)
                elif self.bias == "analytic":
                    slopes -= [
                        e.bias(self.period, self.lags) for e in self.linearise(problem, refits)
                    ]
                results.append(slopes)
        if failed := draws - len(results):
            if failed > draws / 10:
                raise DefactorError(
                    f"{failed} of {draws} bootstrap draws failed. Use `vcov: cluster`."
                )
            warnings.append(f"{failed} of {draws} bootstrap draws failed and were left out.")
        centred = (np.array(results) - np.mean(results, axis=0)).swapaxes(0, 1)
        return centred.swapaxes(1, 2) @ centred / (len(results) - 1)


def _clustered(influence: Array) -> Array:
    n_units = influence.shape[1]
    return influence.swapaxes(1, 2) @ influence * n_units / (n_units - 1)


def _cautions(linear: list[Linearisation], vcov: str, n_units: int) -> list[str]:
    warnings = []
    if n_units < 100 and vcov != "bootstrap":
        warnings.append(
            f"With {n_units} units, fewer than 100, these intervals can cover too little. "
            "Consider `vcov: bootstrap`."
        )
    if vcov == "hac":
        u = linear[0].fit.residuals
        u = u - u.mean(axis=1, keepdims=True)
        if (persistence := np.vdot(u[:, 1:], u[:, :-1]) / np.vdot(u, u)) > 0.3:
            warnings.append(
                f"The residuals persist (autocorrelation {persistence:.2f}), so `vcov: hac` "
                "understates the standard errors. Prefer `vcov: cluster`."
            )
    if linear[0].printed:
        bad = sum(int((np.linalg.eigvalsh(each.omega)[:, 0] <= 0).sum()) for each in linear)
        warnings.append(
            f"With the order-8 weights, {bad} of {n_units * len(linear)} unit Hessians are not "
            "positive definite. These weights serve only to replicate the paper."
        )
    return warnings
