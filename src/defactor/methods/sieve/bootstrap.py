"""The factor bootstrap that both sieve tests share, with its sensitivity tables."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, values_of
from defactor.errors import DefactorError, NotApplicableError, listing
from defactor.messages import Rank, WarningMessage
from defactor.methods.sieve.model import sieve_model, unit_fits
from defactor.methods.sieve.remainder import count_factors, unbalanced_remainder
from defactor.model.diagnostic import NO_NOISE, Need, size_of
from defactor.model.estimator import Tables
from defactor.numerics.sieve.regression import UnitFits
from defactor.numerics.sieve.statistics import RankOne, Statistics
from defactor.numerics.sieve.unbalanced import Refits
from defactor.progress import Progress, Tally
from defactor.typedefs import Array, SpectralCriterion

TESTS = ("poolability", "sieve_delta")


@dataclass(frozen=True)
class Bootstrap:
    """The results of both sieve tests, at the chosen settings and at any others that were tried."""

    fits: UnitFits
    observed: Statistics
    terms: int
    n_factors: int
    draws: int
    seed: int
    sensitivity: bool
    # Each value has a row (statistic, p-value) for each of TESTS. The keys are the number of sieve
    # terms J, and the number of factors r.
    by_terms: dict[int, Array]
    by_factors: dict[int, Array]

    def result(self, test: str) -> tuple[float, float]:
        """Return one test's statistic and p-value at the chosen settings."""
        statistic, p_value = self.by_terms[self.terms][TESTS.index(test)]
        return float(statistic), float(p_value)

    @property
    def source(self) -> str:
        """The text for a row's `distribution`."""
        return f"factor bootstrap, {self.draws} draws, r = {self.n_factors}"

    def details(
        self, test: str, level: float, warnings: list[WarningMessage], **fields: Any
    ) -> Artifact:
        """Return what a test stores: `fields`, the sensitivity tables and the warnings.

        It warns if the verdict changes with J or r, or if the draws are too few to reject.
        """
        coords: Fields = fields.pop("coords", {})
        size = size_of(level)
        rejects = self.result(test)[1] <= size
        for table, prefix, dim, symbol in (
            (self.by_terms, "sensitivity", "tried_terms", "J"),
            (self.by_factors, "factor_sensitivity", "tried_factors", "r"),
        ):
            if len(table) < 2:
                continue
            tried = np.array(sorted(table))
            statistics, p_values = np.array([table[key][TESTS.index(test)] for key in tried]).T
            coords[dim] = (dim, tried, f"{symbol}, for sensitivity only")
            fields[f"{prefix}_{test}"] = (
                dim,
                statistics,
                "the statistic; NaN if a fit is singular",
            )
            fields[f"{prefix}_{test}_p"] = (dim, p_values, "its bootstrap p-value")
            if (flips := ~np.isnan(p_values) & ((p_values <= size) != rejects)).any():
                text = (
                    f"The conclusion of the {test} test changes with {symbol}: it "
                    f"{'does not reject' if rejects else 'rejects'} at {symbol} = "
                    f"{listing(tried[flips])}."
                )
                warnings.append(WarningMessage("sensitive_verdict", Rank.OTHER, text))
        if 1 / (1 + self.draws) > size:
            text = f"With {self.draws} `draws` the bootstrap tests can never reject."
            warnings.append(WarningMessage("too_few_draws", Rank.OTHER, text))
        count = ("", self.n_factors, "factors that the bootstrap holds fixed")
        fields["sensitivity"] = ("", self.sensitivity, "whether other J and r were tried")
        return make_artifact(coords=coords, warnings=warnings, bootstrap_factors=count, **fields)


def p_value(statistic: float, draws: Array) -> float:
    """Return the bootstrap p-value of a test that rejects for large values."""
    return float((1 + (draws >= statistic).sum()) / (1 + len(draws)))


NEEDS = (
    Need(
        lambda traits: traits.fits_curves,
        "It is defined for `estimator: sieve`. For linear slopes, use delta.",
    ),
)


def tables(test: str) -> Tables:
    """Return the declaration of a test's sensitivity tables in the summary."""
    return {
        "Sensitivity to the number of sieve terms (not further tests)": {
            f"sensitivity_{test}_p": f"{test} p"
        },
        "Sensitivity to the bootstrap's factors (not further tests)": {
            f"factor_sensitivity_{test}_p": f"{test} p"
        },
    }


def bootstrap(
    demeaned: Artifact,
    counts: Artifact,
    progress: Progress,
    *,
    factors: int | SpectralCriterion | None = None,
    draws: int = 499,
    seed: int = 0,
    sensitivity: bool | None = None,
) -> Bootstrap:
    """Run the factor bootstrap, whose draws serve both tests.

    With `sensitivity`, it is repeated for the other numbers of sieve terms, and for one factor more
    and one fewer. That is the default only in a balanced panel, where a draw costs far less.
    """
    model, terms = sieve_model(demeaned, counts.attrs), int(values_of(counts, "n_sieve_terms"))
    fits = unit_fits(demeaned, model, terms)
    if np.vdot(fits.residuals, fits.residuals) <= 1e-16 * np.vdot(fits.y, fits.y):
        raise NotApplicableError(NO_NOISE)
    limit = min(model.y.shape) - 2
    if factors is None:
        factors = 0 if model.naive else "er"
    if isinstance(factors, str):
        criterion, factors = factors, count_factors(fits, factors)
        if factors is None:
            raise DefactorError(
                f"The criterion `{criterion}` is undefined for the pooled errors, since too few of "
                "their eigenvalues are positive. Set `factors` to er or to a count."
            )
    if factors > limit:
        raise DefactorError(
            f"The bootstrap cannot use these `factors`. Give a count up to {limit}."
        )

    balanced = bool(model.sieve.observed.all())
    sensitivity = balanced if sensitivity is None else sensitivity
    other_terms, other_factors = [], []
    if sensitivity:
        most = int(values_of(counts, "max_sieve_terms"))
        other_terms = [j for j in range(1, most + 1) if j != terms]
        neighbours = [] if model.naive else [factors - 1, factors + 1]
        other_factors = [r for r in neighbours if 1 <= r <= limit]
    total = draws * (1 + len(other_terms) + len(other_factors))

    def solver_of(fits: UnitFits) -> RankOne | Refits:
        if balanced:
            return RankOne(fits)
        return Refits(fits, partial(unbalanced_remainder, demeaned, fits))

    def run(solver: RankOne | Refits, n_factors: int) -> Array:
        found, drawn = solver.observed(), solver.bootstrap(n_factors, draws, seed, tally.advance)
        pairs = zip((found.d[0], found.delta[0]), drawn, strict=True)
        return np.array([(statistic, p_value(statistic, each)) for statistic, each in pairs])

    def attempt(other: int, n_factors: int) -> Array:
        try:
            own = solver if other == terms else solver_of(unit_fits(demeaned, model, other))
            return run(own, n_factors)
        except DefactorError:
            tally.advance(draws)
            return np.full((2, 2), np.nan)

    solver = solver_of(fits)
    with Tally(progress, "bootstrapping the poolability tests", total) as tally:
        chosen = run(solver, factors)
        by_terms = {terms: chosen} | {j: attempt(j, factors) for j in other_terms}
        by_factors = {factors: chosen} | {r: attempt(terms, r) for r in other_factors}
    return Bootstrap(
        fits, solver.observed(), terms, factors, draws, seed, sensitivity, by_terms, by_factors
    )
