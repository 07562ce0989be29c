"""Fits many simulated outcomes of one model at once, without the fixed cost of the stages.

An estimator may declare a `batched` function for this. It is used only for a balanced, static
panel, and it must give what the estimator's stages give.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.model.effects import less_effects
from defactor.model.sample import places
from defactor.model.weights import scaled
from defactor.numerics.ife.batched.search import BatchedProblem, Fits
from defactor.numerics.regression import inverse
from defactor.typedefs import Array


@dataclass
class Batch:
    """Some simulated outcomes that share one design.

    Models that remove the same effects share their searches for factors through it.
    """

    design: Artifact
    true_slopes: dict[str, float]  # by term
    simulate: Callable[[], Array]  # returns `changes`
    problems: dict[str, BatchedProblem] = field(default_factory=dict)
    searches: dict[tuple[str, int], Fits] = field(default_factory=dict)

    @cached_property
    def changes(self) -> Array:
        """Each simulated outcome minus the real one, by (draw, unit, time) of the design."""
        return self.simulate()

    def raw(self, demeaned: Artifact) -> Array:
        """Return the simulated outcomes on the units and periods of `demeaned`."""
        units, periods = places(self.design, demeaned)
        outcomes = values_of(self.design, "y") + self.changes
        return outcomes.take(units, axis=1).take(periods, axis=2)

    def demeaned(self, demeaned: Artifact) -> Array:
        """Return the simulated outcomes, demeaned and weighted as the real one was."""
        effects, common = demeaned.attrs["effects"], values_of(demeaned, "observed").T
        return scaled(less_effects(demeaned, self.raw(demeaned), effects, common), demeaned)

    def problem(self, demeaned: Artifact) -> BatchedProblem:
        """Return the least-squares problem with factors, which starts from the true slopes."""
        if (key := demeaned.attrs["effects"]) not in self.problems:
            x = scaled(values_of(demeaned, "x"), demeaned)
            start = np.array([self.true_slopes[term] for term in values_of(demeaned, "term")])
            self.problems[key] = BatchedProblem(self.demeaned(demeaned), x, start)
        return self.problems[key]

    def search(self, demeaned: Artifact, count: int) -> Fits:
        """Return every draw's fit with `count` factors."""
        if (key := (demeaned.attrs["effects"], count)) not in self.searches:
            self.searches[key] = self.problem(demeaned).fit(count)
        return self.searches[key]


@dataclass(frozen=True)
class BatchFit:
    """What an estimator's `batched` function returns. A draw that failed is NaN."""

    slopes: Array  # (draw, term)
    errors: Array
    n_factors: Array | int = 0
    failure: str = "A slope or its variance is undefined."  # the reason for any NaN


def from_unit_moments(grams: Array, sums: Array, *, pooled: bool) -> BatchFit:
    """Return the mean-group or the pooled slopes, from each draw's X_i'X_i and X_i'y_i.

    The variances are those of Pesaran (2006), equations 58 and 69.
    """
    unit_slopes, n_units = (inverse(grams) @ sums[..., None])[..., 0], sums.shape[1]
    slopes = unit_slopes.mean(axis=1)
    influences = (unit_slopes - slopes[:, None]) / n_units
    if pooled:
        bread = inverse(grams.mean(axis=1))
        slopes = (bread @ sums.mean(axis=1)[..., None])[..., 0]
        influences = (grams @ influences[..., None])[..., 0] @ bread
    return BatchFit(slopes, standard_errors(influences) * np.sqrt(n_units / (n_units - 1)))


def standard_errors(influences: Array) -> Array:
    """Return the standard errors from influences by (draw, cluster, term)."""
    return np.sqrt((influences**2).sum(axis=1))
