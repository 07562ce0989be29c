"""The responses over time that a fit with a lagged outcome implies, with their standard errors."""

from collections.abc import Callable

import numpy as np

from defactor.artifact import Artifact, Fields, make_artifact, text, values_of
from defactor.errors import DefactorError, listing
from defactor.inference.clusters import Clusters
from defactor.inference.intervals import delta_errors, intervals
from defactor.inference.scores import equal_shares
from defactor.messages import Rank, WarningMessage
from defactor.methods.cce.long_run import long_run_rows
from defactor.methods.mean_group import fitted_units, mean_of
from defactor.methods.response_form import KINDS, ResponseForm, refusal
from defactor.model.estimator import Traits
from defactor.model.sample import Sample
from defactor.typedefs import Array

COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")
# The imaginary step of a derivative. No difference is taken, so the result is exact to rounding.
STEP = 1e-30
AT_MEAN_SLOPES = (
    "Under `bias: bootstrap` the responses are those of the corrected mean slopes, and not the "
    "mean of the units' own responses, since the units' own slopes are not corrected."
)


def require_linear_mean(traits: Traits) -> None:
    """Refuse an estimator whose rows are not the slopes of a linear model for the mean."""
    if not traits.linear_mean:
        raise refusal(
            "its estimator fits no linear model for the outcome's mean. Use one that does, such "
            "as fe, ccemg or csardl."
        )


def implied_responses(
    traits: Traits,
    design: Artifact,
    demeaned: Artifact,
    estimate: Artifact,
    result: Artifact,
    clusters_of: Callable[[Sample], Clusters],
    *,
    responses: int,
    define: dict[str, str] | None = None,
) -> Artifact:
    """Return the impulse and cumulative responses up to the horizon `responses`.

    `result` holds the final estimates, and `clusters_of` returns the model's clusters in a sample.
    """
    require_linear_mean(traits)
    form, rows = ResponseForm.of(design, demeaned, define), values_of(result, "estimate")
    if np.isnan(rows).any():
        raise refusal(
            "its dynamics are unstable, so that it has no long run. Model the differences, or "
            "remove `responses`."
        )
    pooled = np.full(len(rows), traits.slopes == "pooled" or "bootstrap_bias" in result)
    pooled |= values_of(estimate, "pooled") if "pooled" in estimate else False
    averaged = traits.slopes == "by unit" and "bootstrap_bias" in result
    with np.errstate(over="ignore", invalid="ignore"):
        if pooled.all():
            own, shares = rows[None], np.ones(1)
            paths, variances = form.paths(rows, responses), np.zeros(1)
            warnings = _warn_if_unstable(form.largest_roots(own), None)
        else:
            own, shares, sample = _unit_rows(form, estimate, result, pooled)
            robust = "robust_weights" in estimate
            paths, variances = _mean_path(
                form, form.paths(own, responses), shares, clusters_of(sample), robust=robust
            )
            warnings = _warn_if_unstable(form.largest_roots(own), sample.units)
        gradient = np.zeros((len(paths), len(rows)))
        for row in np.flatnonzero(pooled):
            moved = own + 1j * STEP * (np.arange(len(rows)) == row)
            gradient[:, row] = shares @ form.paths(moved, responses).imag / STEP
        errors = np.sqrt(variances + delta_errors(gradient, values_of(result, "vcov")) ** 2)
    if not np.isfinite(paths + errors).all():
        raise refusal(f"its dynamics explode before horizon {responses}. Ask for fewer horizons.")
    df, level = (float(values_of(result, name)) for name in ("df", "level"))
    with np.errstate(divide="ignore", invalid="ignore"):  # a response may be 0 by construction
        columns = intervals(paths, errors, df, level)
    shape = (len(form.regressors), len(KINDS), responses + 1)
    fields: Fields = {
        f"response_{name}": (
            "response_term response_kind horizon",
            columns[name].reshape(shape),
            f"the responses' {name}",
        )
        for name in COLUMNS
    }
    return make_artifact(
        coords={
            "response_term": ("response_term", form.regressors, "the regressor that moves"),
            "response_kind": ("response_kind", text(KINDS), "for one period, or for good"),
            "horizon": ("horizon", np.arange(responses + 1), "periods since it moved"),
        },
        warnings=[*form.warnings, *warnings],
        notes=[*form.notes, *([AT_MEAN_SLOPES] if averaged else [])],
        **fields,
    )


def _unit_rows(
    form: ResponseForm, estimate: Artifact, result: Artifact, pooled: Array
) -> tuple[Array, Array, Sample]:
    """Return the units' own values of the rows given the pooled ones, their shares and sample."""
    if (vcov := result.attrs.get("variance")) in ("bootstrap", "jackknife") and not pooled.any():
        raise refusal(
            f"a mean group's responses average the units' own, which `vcov: {vcov}` does not "
            "keep from its refits. Remove `vcov`, to take the errors from the units' spread."
        )
    if "unit_slopes_corrected" in result:
        own = values_of(result, "unit_slopes_corrected")
    elif "slopes_in_unit" in estimate:
        own = values_of(estimate, "slopes_in_unit")
        own = long_run_rows(own, form.n_long_run)[0] if form.n_long_run else own
    elif pooled.any():  # pmg stores each unit's distance from the mean, times its equal share
        spread = values_of(estimate, "spread")
        own = values_of(estimate, "uncorrected") + len(spread) * spread
    else:
        own = values_of(estimate, "unit_slopes")
    kept = fitted_units(own)
    weighted = "unit_share" in estimate
    shares = (values_of(estimate, "unit_share") if weighted else equal_shares(len(own)))[kept]
    own = np.where(pooled, values_of(result, "estimate"), own[kept])
    return own, shares / shares.sum(), Sample.of(estimate).among(kept)


def _mean_path(
    form: ResponseForm, paths: Array, shares: Array, clusters: Clusters, *, robust: bool
) -> tuple[Array, Array]:
    """Return the mean of the units' paths and its variance, as for any row of a mean group."""
    names = form.regressors.repeat(paths.shape[1] // len(form.regressors))
    mean, spread = paths[0].copy(), np.zeros_like(paths)
    # A response that the model fixes, such as 0 before a term's first lag, has no spread.
    varies = (paths != paths[0]).any(axis=0)
    try:
        found = mean_of(paths[:, varies], shares, "robust" if robust else "plain", names[varies])
    except DefactorError:
        raise refusal(
            "half of the units or more have the same response at some horizon, so that "
            "`unit_mean: robust` has no scale to judge outliers by. Remove `unit_mean`, or ask "
            "for fewer horizons."
        ) from None
    mean[varies], spread[:, varies] = found.slopes, found.spread
    divisor = 1.0 if robust else (1 - clusters.summed(shares))[:, None]
    return mean, (clusters.summed(spread) ** 2 / divisor).sum(axis=0)


def _warn_if_unstable(roots: Array, units: Array | None) -> list[WarningMessage]:
    """Warn of a root of 1 or more, in the pooled dynamics or in those of the `units`."""
    if not (unstable := roots >= 1).any():
        return []
    message = (
        f"The dynamics have a root of {roots.max():.3f}, not below 1, so the responses do not die "
        "out. Read only the first horizons, or model the differences."
        if units is None
        else f"The dynamics have a root of 1 or more in {listing(units[unstable], 30)}, so the "
        "responses do not die out there. Those units are kept, and may dominate the later "
        "horizons; compare `exclude_units`."
    )
    return [WarningMessage("unstable_responses", Rank.OTHER, message)]
