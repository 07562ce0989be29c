"""The defactored IV estimator of Norkute, Sarafidis, Yamagata and Cui (2021)."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import chdtrc

from defactor.artifact import Artifact, extended, make_artifact, values_of
from defactor.errors import DefactorError
from defactor.inference.scores import Corrected, Covariance, Scores, UnitScores, final_details
from defactor.messages import Rank, WarningMessage
from defactor.methods import citations
from defactor.methods.ife.unbalanced import known_series
from defactor.methods.iv.first_stage import pooled_first_stage
from defactor.methods.iv.instrument_factors import (
    JOINT,
    FactorCounter,
    Moments,
    block_factors,
    held_instrument_counts,
    instrument_factors,
    project_out,
    unit_moments,
)
from defactor.methods.iv.instruments import TABLES, Groups, demean, design
from defactor.methods.pooled import mean_leverage
from defactor.model.estimator import Estimator, Traits
from defactor.model.fields import fit_fields
from defactor.model.sample import Sample, filled
from defactor.model.terms import Terms
from defactor.numerics.iv.gmm import gain
from defactor.numerics.projection import unit_grams
from defactor.numerics.regression import combine, generalised_inverse
from defactor.typedefs import Array, SpectralCriterion

# Beyond this many instruments per unit, the efficient form's tests break down: see the manual.
MANY = 0.2
# The least that 1 - leverage can be. A very short unit has wild loadings, and so a leverage of 1.
LEAST_KEPT = 0.25


def count(
    demeaned: Artifact,
    *,
    factors: int | SpectralCriterion = "er",
    regressor_factors: int | SpectralCriterion = "er",
    max_factors: int = 4,
    instruments: Groups = None,
    std: bool = False,
    doubledefact: bool = False,
    zero_factors: bool = False,
    gap_factors: Literal["pairwise", "em", "least_squares"] = "pairwise",
) -> Artifact:
    """Return the instruments' factors, and the error's from the first step (equation 14)."""
    counter = FactorCounter(demeaned, zero_factors, gap_factors)
    found = instrument_factors(
        counter, instruments, regressor_factors, max_factors, std, doubledefact
    )
    y, x = filled(demeaned, "y"), filled(demeaned, "x")
    sums = unit_moments(demeaned, found, block_factors(found, JOINT), y)
    first = _first_gain(sums) @ _pooled(sums)[:, 0]
    space = counter.space((y - combine(first, x))[None])
    n_factors = counter.count([space], factors, max_factors, "the error")
    by_ratio = isinstance(factors, int) or factors == "er"  # which needs only the first few
    n_shown = max(max_factors, n_factors, 4) + 4 if by_ratio else y.shape[1]
    result = extended(
        found,
        n_factors=("", n_factors, "the number of factors in the error"),
        max_factors=("", max_factors, "the largest count that is searched"),
        eigenvalues=(
            "rank",
            space.leading(n_shown)[0][:n_shown],
            "leading eigenvalues of the first-step residuals",
        ),
        factors=(
            "time factor",
            counter.factors(space, n_factors) * np.sqrt(y.shape[1]),
            "the error's factors, with F'F / T = I",
        ),
        coords={"term": ("term", values_of(demeaned, "term"), "regressor, as written")},
        first_step=("term", first, "first-step slopes"),
    )
    return counter.annotated(result)


def estimate(
    demeaned: Artifact, counts: Artifact, *, iv_form: Literal["iv2", "iv2s", "iv1"] = "iv2"
) -> Artifact:
    """Return the IV slopes in the chosen form, with the moments that the tests read."""
    y, x, sample = filled(demeaned, "y"), filled(demeaned, "x"), values_of(demeaned, "sample")
    factors = values_of(counts, "factors")
    names = values_of(demeaned, "series")[values_of(demeaned, "is_instrument")]
    if iv_form == "iv2" and len(y) <= len(names):
        raise DefactorError(
            f"The efficient estimator needs more units than instruments, but there are {len(y)} "
            f"units and {len(names)} instruments. Use fewer instruments, or `iv_form: iv2s`."
        )
    first_errors = y - combine(values_of(counts, "first_step"), x)
    second = unit_moments(demeaned, counts, factors, y, first_errors)
    moments, gram, scores = _pooled(second), second.zz.sum(axis=0), second.zy[:, :, 1]
    strength, weak = pooled_first_stage(demeaned, second.zz, second.zx, second.xx)
    covariance = scores.T @ scores
    if iv_form == "iv1":
        first = unit_moments(demeaned, counts, block_factors(counts, JOINT), y, first_errors)
        slopes = values_of(counts, "first_step")
        influence = first.zy[:, :, 1] @ _first_gain(first).T
    else:
        weights = _gain(moments, covariance if iv_form == "iv2" else gram)  # equations 23 and 17
        slopes, influence = weights @ moments[:, 0], scores @ weights.T

    errors = y - combine(slopes, x)
    residuals = project_out(demeaned, counts, factors, errors)
    total, idiosyncratic = (np.vdot(e, e) / sample.sum() for e in (errors, residuals))
    common = max(total - idiosyncratic, 0.0)
    return make_artifact(
        demeaned,
        coords={"instrument": ("instrument", names, "instrument, after defactoring")},
        warnings=[*_cautions(iv_form, len(y), len(names)), *weak],
        influence=("unit term", influence, "each unit's contribution to the sampling error"),
        moment_y=("instrument", moments[:, 0], "Z'M y, where M removes the error's factors"),
        moment_x=("instrument term", moments[:, 1:], "Z'M W"),
        instrument_gram=("instrument instrument_2", gram, "Z'M Z"),
        moment_covariance=("instrument instrument_2", covariance, "Omega, at the first step"),
        sigma_e=("", np.sqrt(idiosyncratic), "standard deviation of the idiosyncratic error"),
        sigma_f=("", np.sqrt(common), "standard deviation of the error's factor part"),
        factor_share=("", common / (total or 1.0), "share of the error variance due to factors"),
        **fit_fields(slopes, residuals, sample),
        unit_variation=("unit term term_2", second.xx.copy(), "W_i'M W_i"),
        **strength,
    )


def correct(
    demeaned: Artifact,
    counts: Artifact,
    estimate: Artifact,
    *,
    iv_form: Literal["iv2", "iv2s", "iv1"] = "iv2",
) -> Corrected:
    """Return the slopes as they are, with each unit's influence as its score."""
    slopes, past = values_of(estimate, "uncorrected"), Terms.of(demeaned).past

    def extra_warnings(_: str, covariance: Covariance) -> list[WarningMessage]:
        if not past.any() or past.all():
            return []
        inverse, rank = generalised_inverse(covariance.matrix[np.ix_(~past, ~past)])
        warning = WarningMessage(
            "unidentified_lag",
            Rank.BIAS,
            "The other regressors are jointly insignificant at 10%. Their lags are what "
            "identifies the lag of the outcome, so its slope may be unreliable.",
            values_of(estimate, "term")[past],
        )
        return [warning] if chdtrc(rank, slopes[~past] @ inverse @ slopes[~past]) > 0.1 else []

    influence = UnitScores(values_of(estimate, "influence"))
    scores = Scores(
        Sample.of(estimate),
        np.eye(len(slopes)),
        influence,
        unit_changes=partial(_unit_changes, demeaned, counts, slopes, iv_form),
        variation=values_of(estimate, "unit_variation"),
    )
    return Corrected(slopes, scores, final_details(estimate), extra_warnings)


def _unit_changes(demeaned: Artifact, counts: Artifact, slopes: Array, form: str) -> Array:
    """Return the changes in the slopes without each unit, for `vcov: cr3`.

    The weights of the moments are formed anew. The factors are held, and so a unit's moments are
    scaled up by its leverage on them and on the time effects.
    """
    y, x, sample = filled(demeaned, "y"), filled(demeaned, "x"), values_of(demeaned, "sample")
    factors = block_factors(counts, JOINT) if form == "iv1" else values_of(counts, "factors")
    errors = y - combine(slopes, x)
    first_errors = y - combine(values_of(counts, "first_step"), x)
    sums = unit_moments(demeaned, counts, factors, errors, first_errors)
    known, ones = known_series(demeaned)
    common = np.column_stack([known, factors])
    inverses = generalised_inverse(unit_grams(sample.astype(float), common))[0]
    loadings = np.einsum("iab,ib->ia", inverses, errors @ common)[:, known.shape[1] :]
    kept = 1 - mean_leverage(sample, np.column_stack([ones, loadings]))
    scores = sums.zy[:, :, 1]
    weighting = scores[:, :, None] * scores[:, None, :] if form == "iv2" else sums.zz
    moments = np.concatenate([sums.zy[:, :, :1], sums.zx], axis=2)
    without = moments.sum(axis=0) - moments / np.maximum(kept, LEAST_KEPT)[:, None, None]
    weights, rank = gain(without[:, :, 1:], weighting.sum(axis=0) - weighting)
    changes = np.einsum("ikl,il->ik", weights, without[:, :, 0])
    return np.where((rank == len(slopes))[:, None], changes, np.nan)


def hold(counts: Artifact, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that fix every number of factors in a refit."""
    return held_instrument_counts(counts, given) | {"factors": int(values_of(counts, "n_factors"))}


def _pooled(sums: Moments) -> Array:
    """Return Z'[y W], summed over the units."""
    return np.column_stack([sums.zy[:, :, 0].sum(axis=0), sums.zx.sum(axis=0)])


def _first_gain(sums: Moments) -> Array:
    """Return the matrix that turns Z'y into the first-step slopes."""
    return _gain(_pooled(sums), sums.zz.sum(axis=0))


def _gain(moments: Array, weight_inverse: Array) -> Array:
    """Return the matrix that turns Z'y into the GMM slopes, which must be identified."""
    weights, rank = gain(moments[:, 1:], weight_inverse)
    if rank < len(weights):
        raise DefactorError(
            f"The instruments identify only {rank} of the {len(weights)} slopes: too few are left "
            "once the factors are removed. Add instruments or lags, or use fewer factors."
        )
    return weights


def _cautions(form: str, n_units: int, n_instruments: int) -> list[WarningMessage]:
    """Warn of the samples in which this form of the estimator is known to mislead."""
    warnings = []
    if form == "iv1":
        warnings.append(
            WarningMessage(
                "first_step_bias",
                Rank.BIAS,
                "The first-step estimate has an asymptotic bias that its standard errors ignore.",
            )
        )
    if form == "iv2" and n_units < 50:
        warnings.append(
            WarningMessage(
                "few_units_for_efficient_iv",
                Rank.OTHER,
                f"With {n_units} units, fewer than 50, tests on the efficient IV estimate reject "
                "too often. Compare `iv_form: iv2s`.",
            )
        )
    if form == "iv2" and n_instruments > MANY * n_units:
        warnings.append(
            WarningMessage(
                "many_instruments",
                Rank.OTHER,
                f"There are many instruments, {n_instruments} for {n_units} units, so the "
                "efficient weights are noisy and the standard errors too small. Use `iv_form: "
                "iv2s`, or fewer instruments.",
            )
        )
    return warnings


ESTIMATOR = Estimator(
    title="Defactored instrumental variables",
    references=(citations.NORKUTE,),
    traits=Traits(
        "pooled",
        "factors",
        instruments=True,
        dynamics=True,
        scale_free=False,
        provides=("units", "grams"),
    ),
    design=design,
    demean=demean,
    factors=count,
    estimate=estimate,
    correct=correct,
    hold=hold,
    tables=TABLES,
    tests=("wald", "overid", "first_stage"),
    defaults={"bias": "none"},
    cautious={
        "factors": "ed+1",
        "regressor_factors": "ed+1",
        "gap_factors": "least_squares",
        "vcov": "cr3",
    },
)
