"""Build the sieve model of a sample, for the estimator and for its tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, listing
from defactor.methods.diagnostics.short_units import too_many_left_out
from defactor.model.sample import filled
from defactor.numerics.sieve.basis import Sieve
from defactor.numerics.sieve.regression import LEAST_SINGULAR, SieveModel, UnitFits


def sieve_model(data: Artifact, form: Mapping[Any, Any]) -> SieveModel:
    """Return the model. `form` gives "basis", "weight" and "variant", as `counts.attrs` does."""
    sieve = Sieve(values_of(data, "x"), form["basis"] == "damped", form["weight"] == "uniform")
    return SieveModel(
        filled(data, "y"), sieve, values_of(data, "observed"), form["variant"] == "naive"
    )


def unit_fits(data: Artifact, model: SieveModel, terms: int) -> UnitFits:
    """Fit each unit's curve with `terms` sieve terms.

    A singular fit raises `DefactorError`, and is never solved by a generalised inverse.
    """
    width, n_periods = terms * len(model.sieve.x), model.y.shape[1]
    remedy = "Lower `sieve_terms`" if terms > 1 else "Use fewer regressors"
    others = model.remove.basis.shape[1]
    if n_periods - width - others < 1:
        raise DefactorError(
            f"Each unit has {width} sieve and {others} other coefficients, but only "
            f"{n_periods} periods. {remedy}."
        )
    if reason := too_many_left_out(model.remove.long_enough(width)):
        raise DefactorError(f"{reason} {remedy}, or list the short units under `exclude_units`.")
    try:
        fits = UnitFits(model, terms)
    except np.linalg.LinAlgError:
        raise DefactorError(
            f"The sieve with J = {terms} is collinear under its weight. {remedy}, or use "
            "`sieve_weight: empirical`."
        ) from None
    if (singular := fits.smallest < LEAST_SINGULAR).any():
        units = values_of(data, "unit")[fits.kept][singular]
        raise DefactorError(
            f"The sieve with J = {terms} is singular in {listing(units)}: "
            f"a regressor varies too little there. {remedy}, or list those under `exclude_units`."
        )
    return fits
