"""The factor bootstrap that both sieve tests share, with its sensitivity tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, values_of
from defactor.errors import DefactorError, NotApplicableError, listing
from defactor.messages import Rank, WarningMessage
from defactor.methods.sieve.model import sieve_model, unit_fits
from defactor.model.diagnostic import NO_NOISE, Need, size_of
from defactor.model.estimator import Tables
from defactor.numerics.components import spectrum
from defactor.numerics.criteria import apply_criteria, default_max_factors
from defactor.numerics.sieve.regression import UnitFits
from defactor.numerics.sieve.statistics import RankOne, Statistics, pooled_errors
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
    *,
    factors: int | SpectralCriterion | None = None,
    draws: int = 499,
    seed: int = 0,
    sensitivity: bool = True,
) -> Bootstrap:
    """Run the factor bootstrap, whose draws serve both tests.

    With `sensitivity`, it is repeated for the other numbers of sieve terms, and for one factor more
    and one fewer.
    """
    model, terms = sieve_model(demeaned, counts.attrs), int(values_of(counts, "n_sieve_terms"))
    fits = unit_fits(demeaned, model, terms)
    if np.vdot(fits.residuals, fits.residuals) <= 1e-16 * np.vdot(fits.y, fits.y):
        raise NotApplicableError(NO_NOISE)
    limit = min(model.y.shape) - 2
    if factors is None:
        factors = 0 if model.naive else "er"
    if isinstance(factors, str):
        max_count = default_max_factors(len(model.y), model.y.shape[1])
        criteria = apply_criteria(
            spectrum(pooled_errors(fits)), len(model.y), model.y.shape[1], max_count
        )
        factors = criteria.choices[factors]
    if factors is None or factors > limit:
        raise DefactorError(
            f"The bootstrap cannot use these `factors`. Give a count up to {limit}."
        )

    def run(solver: RankOne, n_factors: int) -> Array:
        found = solver.observed()
        pairs = zip(
            (found.d[0], found.delta[0]), solver.bootstrap(n_factors, draws, seed), strict=True
        )
        return np.array([(statistic, p_value(statistic, drawn)) for statistic, drawn in pairs])

    solver = RankOne(fits)
    by_terms = {terms: run(solver, factors)}
    by_factors = {factors: by_terms[terms]}
    if sensitivity:
        for other in set(range(1, int(values_of(counts, "max_sieve_terms")) + 1)) - {terms}:
            try:
                by_terms[other] = run(RankOne(unit_fits(demeaned, model, other)), factors)
            except DefactorError:
                by_terms[other] = np.full((2, 2), np.nan)
        neighbours = [] if model.naive else [factors - 1, factors + 1]
        by_factors |= {r: run(solver, r) for r in neighbours if 1 <= r <= limit}
    return Bootstrap(fits, solver.observed(), terms, factors, draws, seed, by_terms, by_factors)
