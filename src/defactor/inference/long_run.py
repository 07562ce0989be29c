"""Long-run effects of a dynamic model, with delta-method errors."""

from dataclasses import replace

import numpy as np

from defactor.artifact import Artifact, annotate, extended, values_of
from defactor.inference.intervals import delta_errors
from defactor.messages import Rank, WarningMessage
from defactor.model.dynamics import Dynamics


def with_long_run(result: Artifact, dynamics: Dynamics) -> Artifact:
    """Return `result` with each regressor's long-run effect, unless the dynamics are unstable.

    The effect is the regressor's lag polynomial at 1 divided by the outcome's. Any leading axis is
    the quantile.
    """
    if not dynamics.terms.any():
        note = "Long-run effects are withheld: a term holds the outcome's past but is no plain lag."
        return annotate(result, notes=[note])
    has_terms = dynamics.weights.any(axis=1)  # the effects may have absorbed a level
    dynamics = replace(
        dynamics, regressors=dynamics.regressors[has_terms], weights=dynamics.weights[has_terms]
    )
    slopes = values_of(result, "estimate")
    lead = "quantile " if slopes.ndim > 1 else ""
    polynomials = dynamics.outcome - slopes @ dynamics.terms
    roots = np.apply_along_axis(lambda p: np.abs(np.roots(p)).max(initial=0), -1, polynomials)
    result = extended(result, largest_root=(lead, roots, "largest modulus of the lag dynamics"))
    if roots.max() >= 1:
        warning = WarningMessage(
            "unstable_dynamics",
            Rank.OTHER,
            f"The lag polynomial is unstable (largest root {roots.max():.3f}, not below 1), so "
            "long-run effects are withheld. Trending levels often cause this: consider "
            "differences.",
        )
        return annotate(result, warnings=[warning])
    denominator = polynomials.sum(axis=-1, keepdims=True)
    effects = slopes @ dynamics.weights.T / denominator
    gradient = (dynamics.weights + effects[..., None] * dynamics.terms.sum(axis=1)) / denominator[
        ..., None
    ]
    errors = delta_errors(gradient, values_of(result, "vcov"))
    return extended(
        result,
        coords={"regressor": dynamics.coords()["regressor"]},
        long_run=(f"{lead}regressor", effects, "long-run effects"),
        long_run_std_error=(f"{lead}regressor", errors, "their delta-method standard errors"),
    )
