"""The quantile estimator's stages up to the full-sample fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, text, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.estimators.quantile.sample import (
    arrays_of,
    long_enough,
    require_balanced_for,
    sample_of,
    usable_data,
)
from defactor.messages import Rank, WarningMessage
from defactor.model.checks import require_identified
from defactor.model.effects import pass_through, require_distinct_factors
from defactor.model.fields import sample_fields
from defactor.model.sample import filled, masked, places
from defactor.numerics.criteria import split_criterion
from defactor.numerics.projection import orthonormal, remove_common, unit_basis
from defactor.numerics.quantile.factors import completed_means, split_regressors, threshold
from defactor.numerics.quantile.problem import Method
from defactor.numerics.quantile.solvers import NotConvergedError
from defactor.numerics.regression import cross
from defactor.typedefs import Array, Effects

REASON = "a quantile of a difference is not a difference of quantiles"


def keep_raw(design: Artifact, *, effects: Effects | None = None) -> Artifact:
    """Pass the data on without demeaning them, and refuse effects that would need it."""
    if effects not in (None, "unit", "none"):
        raise DefactorError(
            f"`effects: {effects}` cannot be used with quantile regression, since {REASON}. "
            "Remove the option: unit effects are loadings on a constant, and time effects enter "
            "through the factors."
        )
    data = pass_through(design, f"{REASON}; unit effects are loadings on a constant instead")
    data.attrs["effects_asked"] = effects or ""
    return data


def count(
    demeaned: Artifact,
    *,
    factors: int | Literal["threshold"] = "threshold",
    max_factors: int | None = None,
    factor_method: Literal["whitened", "uncentred"] = "whitened",
) -> Artifact:
    """Estimate the factors, and their number, from the regressors' cross-section averages."""
    x, whiten = values_of(demeaned, "x"), factor_method == "whitened"
    if isinstance(factors, int) and factors > len(x):
        raise DefactorError(
            f"`factors: {factors}` is too many: the factors are combinations of the regressors' "
            f"averages, so there are at most {len(x)}."
        )
    if not whiten:
        require_balanced_for("factor_method: uncentred", demeaned)
    asked, observed = demeaned.attrs["effects_asked"], values_of(demeaned, "observed").T
    with_constant = unit_basis("unit", observed)
    require_distinct_factors(demeaned, with_constant if whiten else observed)
    sample = values_of(demeaned, "sample")
    means = None if sample.all() else completed_means(x, sample, with_constant)
    _require_variation(demeaned, with_constant, means)
    method, limit = Method(whiten, 0), threshold(sample)
    averages = arrays_of(demeaned, with_constant, method, means).averages
    found = int((averages.eigenvalues > limit).sum())
    n_factors = factors if isinstance(factors, int) else found + split_criterion(factors)[1]
    if isinstance(factors, str):
        n_factors = min(n_factors, len(x), len(x) if max_factors is None else max_factors)
    constant = whiten or asked == "unit" or n_factors + observed.shape[1] == 0
    names = (["constant"] if constant else []) + values_of(demeaned, "observed_factor").tolist()
    data, dropped = long_enough(demeaned, len(names) + n_factors)
    periods, means_used = places(demeaned, data)[1], np.full(averages.means.shape, np.nan)
    with explaining_failures():
        final = arrays_of(data, with_constant[periods], method).averages if dropped else averages
    means_used[periods] = final.means
    series = means_used @ final.directions[:, :n_factors]
    description = "the regressors' completed averages, less their fit on the known factors"
    fields: Fields = (
        {} if means is None else {"completed_means": ("time term", means_used, description)}
    )

    warnings = []
    if n_factors == len(x):
        warnings.append(
            WarningMessage(
                "factors_at_limit",
                Rank.OTHER,
                f"There are as many factors as regressors ({n_factors}), the most that their "
                "averages can reveal, so some may be missing.",
            )
        )
    elif isinstance(factors, str) and n_factors < found:
        warnings.append(
            WarningMessage(
                "factor_count_capped",
                Rank.OTHER,
                f"`max_factors` caps the count at {n_factors}; the threshold gives {found}.",
            )
        )
    if not whiten:
        warnings.append(
            WarningMessage(
                "uncentred_factors",
                Rank.OTHER,
                "Uncentred factors, and their number, depend on the units of the data.",
            )
        )
    if constant and asked == "none":
        warnings.append(
            WarningMessage(
                "constant_factor_kept",
                Rank.OTHER,
                "`effects: none` leaves the constant factor in: each unit keeps its level.",
            )
        )
    counts = make_artifact(
        demeaned,
        coords={"known_factor": ("known_factor", text(names), "a factor that is not estimated")},
        warnings=warnings,
        n_factors=("", n_factors, "the number of estimated factors"),
        whitened=("", whiten, "whether the averages were whitened"),
        eigenvalues=("rank", averages.eigenvalues, "eigenvalues of the averages' second moments"),
        threshold=("", limit, "an eigenvalue above this counts as a factor"),
        known_factors=(
            "time known_factor",
            with_constant if constant else observed,
            "their values",
        ),
        factors=("time factor", series, "estimated factors: combinations of the averages"),
        **fields,
    )
    counts.attrs["counted_by"] = factors if isinstance(factors, str) else ""
    return counts


def estimate(
    demeaned: Artifact,
    counts: Artifact,
    *,
    quantiles: list[float] = [0.5],  # noqa: B006 - never changed, and shown as the default
    loss: Literal["logistic", "check", "order8"] = "logistic",
    bandwidth: Literal["scaled", "paper"] | float = "scaled",
) -> Artifact:
    """Fit the slopes and the loadings at each quantile, given the estimated factors."""
    if len(set(quantiles)) < len(quantiles):
        raise DefactorError("`quantiles` lists a value twice. Remove one.")
    if bandwidth != "scaled" and loss != "order8":
        raise DefactorError("`bandwidth` applies to `loss: order8` only. Set that, or remove it.")
    if loss == "order8":
        require_balanced_for("loss: order8", demeaned)
    data, warnings = usable_data(demeaned, counts)
    sample, mask = sample_of(data, counts, loss), values_of(data, "sample")
    n_periods, width = sample.method.full_periods, sample.known.shape[1] + sample.method.count
    if n_periods <= width + 1:
        raise DefactorError(
            f"{n_periods:.0f} periods are too few for {width} loadings in each unit. "
            "Lower `factors`."
        )
    with explaining_failures():
        problem = sample.problem()
        floor = 1e-10 * np.abs(problem.y).mean()
        noisy = problem.scale_of(problem.least_squares) > floor
        scale = problem.scale_of(problem.pilot) if noisy else 0
        if scale <= floor:
            raise DefactorError(
                "The scale of the residuals is zero: most cells are fitted exactly. Quantile "
                "regression needs an outcome with continuous noise, not a discrete one with ties."
            )
        constant = {"scaled": scale, "paper": 1.5}.get(str(bandwidth)) or float(bandwidth)
        problem.with_scale(scale, constant)
        fits = [problem.fit(tau, problem.pilot if tau == 0.5 else None) for tau in quantiles]

    warnings += _tie_warnings(data)
    if thin := [tau for tau in quantiles if n_periods * min(tau, 1 - tau) < 2 * width]:
        warnings.append(
            WarningMessage(
                "thin_tail",
                Rank.BIAS,
                f"At quantile {listing(thin)}, a unit has too few periods in the tail for its "
                f"{counted(width, 'loading')}, so the estimate may be badly biased.",
            )
        )
    if loss == "order8" and problem.kernel_bandwidth > 2 * scale:
        warnings.append(
            WarningMessage(
                "wide_bandwidth",
                Rank.OTHER,
                f"The bandwidth, {problem.kernel_bandwidth:.3g}, is over twice the residual scale, "
                f"{scale:.3g}, so the fit is close to least squares. Use `bandwidth: scaled`.",
            )
        )
    names = [
        *values_of(counts, "known_factor"),
        *(f"factor {j + 1}" for j in range(sample.method.count)),
    ]
    return make_artifact(
        data,
        coords={
            "quantile": ("quantile", quantiles, "quantile"),
            "loading": ("loading", text(names), "the factor that a loading multiplies"),
        },
        warnings=warnings,
        uncorrected=("quantile term", [fit.slopes for fit in fits], "full-sample slopes"),
        residuals=(
            "quantile unit time",
            [masked(fit.residuals, mask) for fit in fits],
            "their residuals",
        ),
        loadings=(
            "quantile unit loading",
            [problem.loadings(fit) @ problem.rotation.T for fit in fits],
            "loadings that minimise the same loss",
        ),
        objective=("quantile", list(map(problem.objective, fits, quantiles)), "the mean loss"),
        solver_iterations=("quantile", [fit.iterations for fit in fits], "the solver's iterations"),
        scale=("", scale, "the residual scale s, shared by all quantiles"),
        logistic_bandwidth=("", problem.logistic_bandwidth, "a = 0.7 s T^(-1/3)"),
        kernel_constant=("", constant, "the order-8 bandwidth times (NT)^(1/14)"),
        **sample_fields(mask),
    )


@contextmanager
def explaining_failures(half: str | None = None) -> Iterator[None]:
    """Turn a numerical failure in the full sample, or in a jackknife `half`, into advice."""
    part = "the full sample" if half is None else f"the jackknife's {half}"
    remedy = "Use fewer terms or factors" + ("" if half is None else ", or `bias: none`")
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise DefactorError(f"The quantile fit fails in {part}: {error}. {remedy}.") from None
    except NotConvergedError:
        raise DefactorError(
            f"The quantile fit did not converge in {part}. {remedy}, or another `loss`."
        ) from None


def _tie_warnings(data: Artifact) -> list[WarningMessage]:
    y, sample = values_of(data, "y"), values_of(data, "sample")
    shares = np.unique(y[sample], return_counts=True)[1] / sample.sum()
    # The chance that two observations agree, and that an observation repeats the one before.
    tied = shares @ shares - 1 / sample.sum()
    sticky = np.sum(y[:, 1:] == y[:, :-1]) / max(np.sum(sample[:, 1:] & sample[:, :-1]), 1)
    if tied < 0.05 and sticky < 0.5:
        return []
    return [
        WarningMessage(
            "discrete_outcome",
            Rank.OTHER,
            f"{data.attrs['outcome']} is discrete or has many ties: it takes {len(shares):,} "
            f"values, and {sticky:.0%} of its cells repeat the one before. Its quantiles then move "
            "in steps, so these slopes and their errors are not valid. Model its mean instead, as "
            "fe does.",
        )
    ]


def _require_variation(data: Artifact, known: Array, means: Array | None) -> None:
    """Refuse regressors that the known factors or the period averages explain completely.

    `means` are the completed averages of an unbalanced panel.
    """
    x, sample = filled(data, "x"), values_of(data, "sample")
    if means is None:
        left = remove_common(x, orthonormal(known))
        common = left.mean(axis=1, keepdims=True)
    else:
        left, common = split_regressors(x, sample, known, means)
    require_identified(
        cross(left, left),
        values_of(data, "term"),
        "once the unit effects and any observed factors are removed",
        1e-8 * np.diag(cross(x, x)),
    )
    deviations = left - common
    before = 1e-8 * np.diag(cross(left, left))
    require_identified(
        cross(deviations, deviations), values_of(data, "term"), "round its period averages", before
    )
