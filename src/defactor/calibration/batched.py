"""The commonest procedures on a stack of simulated outcomes, without the stages' fixed cost.

Each is for a balanced, static panel, and gives what the stages give. Any other model is rerun
through its stages.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from defactor.artifact import Artifacts, values_of
from defactor.calibration.draws import Draws
from defactor.calibration.worlds import World
from defactor.inference.clusters import Clusters
from defactor.inference.intervals import critical_value
from defactor.model.effects import less_effects
from defactor.model.sample import places
from defactor.model.terms import Terms
from defactor.model.weights import scaled
from defactor.numerics.averages import proxy_basis
from defactor.numerics.criteria import choose_for_each
from defactor.numerics.ife.batched.bias import corrected_influences
from defactor.numerics.ife.batched.search import Fits, StackedProblem
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import cross, inverse, unit_cross
from defactor.typedefs import Array

# Options that the procedures here follow or can ignore. Any other must be unset, or as in PLAIN.
NEUTRAL = {"effects", "level", "estimator", "vcov", "derived", "derived_order"}
PLAIN: dict[str, Any] = {
    "small_sample": False,
    "unit_mean": "plain",
    "time_demeaning": "exact",
    "averages": "all",
    "own_slopes": True,
    "gap_averages": "raw",
}


@dataclass
class Batch:
    """Some draws of one world. Procedures that demean alike share their searches."""

    world: World
    signs: Array
    problems: dict[str, StackedProblem] = field(default_factory=dict)
    searches: dict[tuple[str, int], Fits] = field(default_factory=dict)

    @cached_property
    def changes(self) -> Array:
        return self.world.changes(self.signs)

    def raw(self, fit: Artifacts) -> Array:
        units, periods = places(self.world.design, fit["demeaned"])
        outcomes = values_of(self.world.design, "y") + self.changes
        return outcomes.take(units, axis=1).take(periods, axis=2)

    def demeaned(self, fit: Artifacts) -> Array:
        data = fit["demeaned"]
        common = values_of(data, "observed").T
        return scaled(less_effects(data, self.raw(fit), data.attrs["effects"], common), data)

    def problem(self, fit: Artifacts) -> StackedProblem:
        data = fit["demeaned"]
        if (key := data.attrs["effects"]) not in self.problems:
            x, known = scaled(values_of(data, "x"), data), self.world.terms.tolist()
            start = self.world.truth[[known.index(term) for term in values_of(data, "term")]]
            self.problems[key] = StackedProblem(self.demeaned(fit), x, start)
        return self.problems[key]

    def search(self, fit: Artifacts, count: int) -> Fits:
        if (key := (fit["demeaned"].attrs["effects"], count)) not in self.searches:
            self.searches[key] = self.problem(fit).fit(count)
        return self.searches[key]


def shortcut(
    name: str, options: Mapping[str, Any], fit: Artifacts, clusters: Clusters
) -> Callable[[Batch], Draws] | None:
    """`options` are all those in force from `demean` to `correct`."""
    data, estimate = fit["demeaned"], fit["estimate"]
    whole = values_of(estimate, "sample").shape == values_of(data, "sample").shape
    if not (whole and values_of(estimate, "sample").all()) or Terms.of(data).dynamic:
        return None
    if "z" in data and name != "bai":
        return None
    counted = isinstance(options.get("factors"), str)
    critical = critical_value(options["level"], float(values_of(fit["corrected"], "df")))

    def plain(vcov: str, *free: str) -> bool:
        others = {key: options[key] for key in options.keys() - {*NEUTRAL, *free}}
        return options["vcov"] == vcov and all(
            value == PLAIN[key] if key in PLAIN else not value or value == "none"
            for key, value in others.items()
        )

    if name == "bai" and plain("cluster", "factors", "max_factors", "bias", "bias_lags", "cluster"):
        counted_apart = counted and "weights" in data
        return None if counted_apart else partial(_bai, fit, options, clusters, critical)
    if "weights" in data or "average_weights" in data:
        return None
    if name == "fe" and plain("cluster", "cluster"):
        return partial(_within, fit, clusters, critical)
    if name == "mg" and plain("pesaran"):
        return partial(_mean_group, fit, critical)
    own_constants = options.get("effects", "unit") == "unit"
    if name in ("ccemg", "ccep") and own_constants and plain("pesaran", "as_written"):
        return partial(_cce, fit, critical, pooled=name == "ccep")
    return None


def _bai(
    fit: Artifacts, options: Mapping[str, Any], clusters: Clusters, critical: float, batch: Batch
) -> Draws:
    problem, asked = batch.problem(fit), options["factors"]
    slopes, errors = np.full((2, len(batch.signs), len(problem.x)), np.nan)
    if isinstance(asked, str):
        most = int(values_of(fit["counts"], "max_factors"))
        many, (_, n_units, n_periods) = batch.search(fit, most), problem.x.shape
        counts = choose_for_each(asked, many.eigenvalues, n_units, n_periods, most)
        counts[np.isnan(many.slopes).any(axis=1)] = -1
    else:
        counts = np.full(len(slopes), asked)
    period, lags = values_of(fit["demeaned"], "period"), values_of(fit["corrected"], "bias_lags")
    for count in np.unique(counts[counts >= 0]).tolist():
        chosen = np.flatnonzero(counts == count)
        found = (
            batch.search(fit, count) if len(chosen) == len(counts) else problem.fit(count, chosen)
        )
        converged = ~np.isnan(found.slopes).any(axis=1)
        chosen, uncorrected = chosen[converged], found.slopes[converged]
        shifts, influences = corrected_influences(
            problem.errors[chosen] - np.tensordot(uncorrected - problem.start, problem.x, 1),
            problem.x,
            found.factors[converged],
            period,
            int(lags) if options["bias"] == "analytic" else None,
        )
        slopes[chosen], errors[chosen] = uncorrected + shifts, _root(clusters.summed(influences, 1))
    reason = "The search did not converge, or the criterion was undefined."
    return Draws.of(slopes, errors, critical, counts, reason)


def _within(fit: Artifacts, clusters: Clusters, critical: float, batch: Batch) -> Draws:
    x = values_of(fit["demeaned"], "x")
    sums, bread = np.einsum("kit,bit->bik", x, batch.demeaned(fit)), inverse(cross(x, x))
    slopes = sums.sum(axis=1) @ bread
    scores = sums - np.einsum("ikl,bl->bik", unit_cross(x, x), slopes)
    return Draws.of(slopes, _root(clusters.summed(scores @ bread, 1)), critical, 0)


def _mean_group(fit: Artifacts, critical: float, batch: Batch) -> Draws:
    x = values_of(fit["demeaned"], "x")
    sums = np.einsum("kit,bit->bik", x, batch.demeaned(fit))
    return _from_units(unit_cross(x, x)[None], sums, critical, pooled=False)


def _cce(fit: Artifacts, critical: float, batch: Batch, *, pooled: bool) -> Draws:
    """Only the outcome's average differs between draws, so it is removed after the others."""
    counts, common = fit["counts"], values_of(fit["demeaned"], "observed")
    scales = values_of(counts, "average_scale")
    proxies = np.concatenate([values_of(counts, "averages")[1:], common])
    basis = proxy_basis(proxies, np.append(scales[1:], common.std(axis=1)))
    x, y = (remove_common(v, basis) for v in (values_of(fit["demeaned"], "x"), batch.raw(fit)))
    average = y.mean(axis=1)
    average /= np.linalg.norm(average, axis=1, keepdims=True)
    x_along, y_along = np.einsum("kit,bt->bik", x, average), y @ average[:, :, None]
    grams = unit_cross(x, x) - x_along[..., :, None] * x_along[..., None, :]
    sums = np.einsum("kit,bit->bik", x, y) - x_along * y_along
    return _from_units(grams, sums, critical, pooled=pooled)


def _from_units(grams: Array, sums: Array, critical: float, *, pooled: bool) -> Draws:
    """With the variances of Pesaran (2006), equations 58 and 69."""
    own, n_units = (inverse(grams) @ sums[..., None])[..., 0], sums.shape[1]
    slopes = own.mean(axis=1)
    influences = (own - slopes[:, None]) / n_units
    if pooled:
        bread = inverse(grams.mean(axis=1))
        slopes = (bread @ sums.mean(axis=1)[..., None])[..., 0]
        influences = (grams @ influences[..., None])[..., 0] @ bread
    return Draws.of(slopes, _root(influences) * np.sqrt(n_units / (n_units - 1)), critical, 0)


def _root(influences: Array) -> Array:
    return np.sqrt((influences**2).sum(axis=1))
