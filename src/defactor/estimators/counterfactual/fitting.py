"""The estimate stage: fits the pool, and predicts the treated observations."""

import numpy as np

from defactor.artifact import Artifact, make_artifact, text, values_of
from defactor.errors import DefactorError, counted, listing
from defactor.estimators.counterfactual.pool import Fit, Pool
from defactor.estimators.counterfactual.prediction import Fits, Prediction, predict_units
from defactor.estimators.counterfactual.selection import checked_pool, estimates
from defactor.estimators.counterfactual.setting import Setting
from defactor.estimators.counterfactual.timing import ATT
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.fit import search_messages
from defactor.model.fields import factor_fields, fit_fields
from defactor.model.sample import masked, places
from defactor.numerics.ife.minima import Search
from defactor.numerics.regression import generalised_inverse
from defactor.typedefs import Array

# The most that the error in a unit's loadings may add to a forecast's variance, in error variances.
MOST_LEVERAGE = 10


def best_fit(setting: Setting, pool: Pool, count: int) -> tuple[Fit, Search]:
    """Return the pool's fit and the search behind it, or refuse a fit that diverges."""
    fit, search = pool.search(count, thorough=True)
    if fit is None:
        other = "Set `controls: never`, or use" if setting.controls == "untreated" else "Use"
        raise DefactorError(
            f"With {counted(count, 'factor')}, no start reached a minimum with finite loadings. "
            f"{other} fewer `factors`."
        )
    return fit, search


def require_predictable(setting: Setting, fit: Fit, data: Artifact) -> None:
    """Refuse a treated unit whose untreated periods do not identify its loadings."""
    units = np.flatnonzero(setting.treated.any(axis=1))
    ranks = predict_units(setting, fit, units, 0.0).ranks
    if (short := ranks < setting.known.shape[1] + fit.factors.shape[1]).any():
        raise DefactorError(
            f"The factors are collinear in the untreated periods of "
            f"{listing(values_of(data, 'unit')[units[short]])}, so those cannot be predicted. "
            "Remove an observed factor that moves only later, or use fewer `factors`."
        )


def estimate(demeaned: Artifact, counts: Artifact) -> Artifact:
    """Return the average effect and the slopes. A treated observation's residual is its effect."""
    setting, count = Setting.settled(demeaned, counts), int(values_of(counts, "n_factors"))
    rho, everyone = float(values_of(counts, "persistence")), np.arange(len(setting.weights))
    fit, search = best_fit(setting, checked_pool(setting, demeaned), count)
    require_predictable(setting, fit, demeaned)
    plain = predict_units(setting, fit, everyone, 0.0)
    effects = predict_units(setting, fit, everyone, rho).gaps if rho else plain.gaps
    residuals = np.where(setting.treated, effects, plain.gaps) * setting.sample
    basis, periods = Fits(setting, [fit]).bases[0], setting.sample.any(axis=0)
    latent, root = (
        slice(setting.known.shape[1], setting.known.shape[1] + count),
        np.sqrt(periods.sum()),
    )
    warnings, notes = search_messages(search)
    rows = text([ATT, *values_of(demeaned, "term")])
    result = make_artifact(
        demeaned,
        coords={"term": ("term", rows, "the average effect, and then the regressors")},
        warnings=[*warnings, *_warn_of_extrapolation(setting, plain, basis, latent)],
        notes=[_describe(setting, rho), *notes],
        **fit_fields(estimates(setting, fit, rho), residuals, setting.sample)
        | {"ssr": ("", search.minima[0].ssr, "the sum of squared residuals in the pool")},
        **factor_fields(basis[:, latent] * root, plain.loadings[:, latent] / root),
        time_effects=("time", fit.effects, "the time effects, up to a mix of the factors"),
        treated=("unit time", setting.treated, "whether the observation is treated"),
        pool=("unit time", setting.pool, "whether the model was fitted to the observation"),
        event_time=(
            "unit time",
            masked(values_of(demeaned, "event_time"), setting.sample),
            "periods since treatment began",
        ),
        n_treated_units=("", setting.treated.any(axis=1).sum(), "the number of treated units"),
        n_treated_cells=("", setting.treated.sum(), "the number of treated observations"),
    )
    return result.isel(unit=np.asarray(setting.sample.any(axis=1)), time=np.asarray(periods))


def _describe(setting: Setting, persistence: float) -> str:
    """Say what the average effect covers, and what the predictions rest on."""
    treated, controls = (int(mask.any(axis=1).sum()) for mask in (setting.treated, setting.pool))
    pool = (
        counted(controls, "never-treated unit")
        if setting.controls == "never"
        else f"the untreated observations of {counted(controls, 'unit')}"
    )
    return (
        f"`att` is the average effect in {counted(setting.treated.sum(), 'treated observation')} "
        f"of {counted(treated, 'unit')}. The model is fitted to {pool}, and predicts with a "
        f"`persistence` of {persistence:g}."
    )


def stored_fit(demeaned: Artifact, estimate: Artifact) -> Fit:
    """Return the fit that `estimate` stores, on all the periods of the data."""
    own = np.column_stack([values_of(estimate, "time_effects"), values_of(estimate, "factors")])
    shared = np.zeros((demeaned.sizes["time"], own.shape[1]))
    shared[places(demeaned, estimate)[1]] = own
    factors = shared[:, 1:] / np.sqrt(len(own))
    return Fit(values_of(estimate, "uncorrected")[1:], shared[:, 0], factors)


def _warn_of_extrapolation(
    setting: Setting, plain: Prediction, basis: Array, latent: slice
) -> list[WarningMessage]:
    """Warn if the forecasts reach far beyond the untreated periods, or beyond the controls."""
    shares = setting.treated * setting.weights[:, None]
    shares, found = shares / shares.sum(), []
    leverage = np.einsum("it,ta,iab,tb->", shares, basis, plain.inverses, basis, optimize=True)
    if leverage > MOST_LEVERAGE:
        message = (
            "The factors hardly move before treatment, so the forecasts extrapolate far: their "
            f"mean leverage is {leverage:.3g}, above {MOST_LEVERAGE}. Use fewer `factors`, or "
            "leave out short units with `min_untreated` or late periods with `periods`."
        )
        found.append(WarningMessage("extrapolated_factors", Rank.OTHER, message, [ATT]))
    loadings = plain.loadings[:, latent]
    controls = loadings[setting.pool.any(axis=1)]
    centred = np.vstack([shares.sum(axis=1) @ loadings, controls]) - controls.mean(axis=0)
    if loadings.size:
        precision = generalised_inverse(centred[1:].T @ centred[1:])[0]
        distances = np.einsum("ia,ab,ib->i", centred, precision, centred)
        if distances[0] > distances[1:].max():
            message = (
                "The treated units' mean loadings lie outside those of the controls, so an error "
                "in the factors is magnified in `att`. Compare other numbers of `factors`, or add "
                "controls that resemble the treated units."
            )
            found.append(WarningMessage("extrapolated_loadings", Rank.OTHER, message, [ATT]))
    return found
