"""Designs with known slopes that keep the regressors, effects and residuals of a real panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from defactor.artifact import Artifact, Artifacts, make_artifact, values_of
from defactor.errors import DefactorError
from defactor.model.sample import Sample, aligned
from defactor.model.terms import Terms
from defactor.numerics.components import time_components
from defactor.numerics.lags import pooled_autocorrelation
from defactor.numerics.projection import orthonormal, remove_common
from defactor.numerics.regression import solve, unit_cross, unit_fitted, unit_scores
from defactor.options import ReadOptions, validate
from defactor.simulation.common import Seed, autoregression, generator, require_one_of
from defactor.stages.chain import plan_stages, run_stages
from defactor.stages.ingest import ingest
from defactor.typedefs import Array

# The number of factors in the fit behind each design.
FACTORS = {"none": 0, "one": 1, "three": 3, "ar": 3, "slopes": 3, "hidden": 3, "cce": 0}
FACTORS |= {"five": 5, "lag_one": 1, "lag_two": 2}


@dataclass(frozen=True)
class Planted:
    """A fit of a real panel, from which any number of simulated panels can be drawn."""

    design: str
    fit: Artifacts
    strength: float = 1.0  # of the hidden factor, as a multiple of the residuals' size

    @classmethod
    def of(cls, panel: Artifact, formula: str, design: str) -> "Planted":
        """Fit the model that the design needs. `planted_panel` describes the designs."""
        require_one_of("design", design, FACTORS)
        given: dict[str, Any] = {"formula": formula, "estimator": "bai", "factors": FACTORS[design]}
        given = {"formula": formula, "estimator": "ccep"} if design == "cce" else given
        fit = run_stages(panel, plan_stages(given)[:4])
        terms, lagged = Terms.of(fit["design"]), design.startswith("lag")
        if not len(terms.names) or Sample.of(fit["estimate"]).n_missing:
            raise DefactorError("A design needs a regressor, and a panel without gaps.")
        if terms.past.tolist() != [lagged, *[False] * (len(terms.names) - 1)] or (
            lagged and not (terms.own_lags[0] and terms.lag[0] == 1)
        ):
            raise DefactorError(
                "The designs lag_one and lag_two take the outcome's first lag as the first term, "
                "and the others take no lag of it. Change the formula or the design."
            )
        return cls(design, fit)

    @property
    def slopes(self) -> Array:
        """The true slopes of the simulated panels."""
        return values_of(self.fit["estimate"], "uncorrected")

    def draw(self, seed: Seed = 0, late: float = 0.0, groups: Array | None = None) -> xr.Dataset:
        """Draw one panel, in which a share `late` of the units enters late.

        If `groups` gives each unit a group number, the units of a group get the same random sign.
        That keeps the real dependence between them.
        """
        estimate = self.fit["estimate"]
        data = aligned(self.fit["design"], estimate)
        y, x, residuals = (
            values_of(data, "y"),
            values_of(data, "x"),
            values_of(estimate, "residuals"),
        )
        rng = generator(seed, *y.shape)
        if not 0 <= late < 1:
            raise DefactorError("`late` is a share of the units, from 0 to below 1.")
        change = self._errors(residuals, rng, groups) - residuals
        if self.design.startswith("lag"):
            for t in range(1, y.shape[1]):
                change[:, t] += self.slopes[0] * change[:, t - 1]
            # The period before the first holds the lag's first values.
            y, change, x = np.column_stack([x[0, :, 0], y]), _padded(change), _padded(x[1:], np.nan)
        y = y + change
        for unit in rng.choice(len(y), round(late * len(y)), replace=False):
            y[unit, : rng.integers(1, y.shape[1] // 2 + 1)] = np.nan
        regressors: dict[str, Any] = {
            f"x{j}": ("unit time", values, "regressor") for j, values in enumerate(x, start=1)
        }
        coords = {"unit": ("unit", values_of(estimate, "unit"), "unit")}
        panel = make_artifact(coords=coords, y=("unit time", y, "outcome"), **regressors)
        return panel.to_dataset().assign_attrs(slopes=self.slopes.tolist())

    def _errors(self, residuals: Array, rng: np.random.Generator, groups: Array | None) -> Array:
        """Draw the errors that replace the fit's residuals."""
        if self.design.startswith("lag"):
            return residuals * rng.choice([-1, 1], residuals.shape)
        if self.design == "ar":
            persistence = pooled_autocorrelation(residuals, np.arange(residuals.shape[1]))
            shocks = np.asarray(rng.standard_normal(residuals.shape))
            paths = autoregression(shocks, min(persistence, 0.99))
            return paths * residuals.std(axis=1, keepdims=True)
        signs, x = rng.choice([-1, 1], (len(residuals), 1)), values_of(self.fit["demeaned"], "x")
        errors = residuals * (signs if groups is None else signs[groups])
        if self.design == "slopes":
            projected = remove_common(x, orthonormal(values_of(self.fit["estimate"], "factors")))
            spread = solve(unit_cross(projected, projected), unit_scores(projected, residuals)).std(
                axis=0
            )
            moves = spread * rng.standard_normal((len(errors), len(spread)))
            return errors + unit_fitted(projected, moves)
        if self.design == "hidden":
            component = x[0] - remove_common(x[0], time_components(x[0], 1))
            loadings, factors = (
                values_of(self.fit["estimate"], n) for n in ("loadings", "factors")
            )
            unused = loadings[:, 1:] @ factors[:, 1:].T
            return errors - unused + self.strength * component * residuals.std() / component.std()
        return errors


def _padded(values: Array, fill: float = 0.0) -> Array:
    return np.insert(values, 0, fill, axis=-1)


def planted_panel(
    data: pd.DataFrame | xr.Dataset,
    formula: str,
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    design: str = "three",
    *,
    late: float = 0.0,
    seed: Seed = 0,
) -> xr.Dataset:
    """Simulate a panel with known slopes that resembles a real one.

    The regressors are the real ones. The outcome keeps the slopes and the effects of a fit of the
    real outcome, and gets new errors. The designs are:

    - "none", "one", "three", "five": that many fitted factors with two-way effects, and each
      unit's residuals multiplied by a random sign.
    - "ar": three factors, and AR(1) errors with the residuals' persistence and each unit's
      variance.
    - "slopes": as "three", with random slopes that vary as much as the units' own estimates do.
    - "hidden": as "three", but the first regressor's leading principal component, scaled to the
      size of the residuals, replaces the second and third factors.
    - "cce": the fit of pooled CCE, and each unit's residuals multiplied by a random sign.
    - "lag_one", "lag_two": that many factors, and a random sign for each observation. The formula's
      first term must be the outcome's lag. Fit the result with `y ~ lag(y) + x1 + ...`.

    Parameters
    ----------
    data : pandas.DataFrame or xarray.Dataset
        The real panel, which must be balanced.
    formula : str
        The model to fit to it.
    unit, time : str or sequence of str, optional
        The columns that identify the units and the periods, as in `defactor.fit`.
    design : str, default "three"
        One of the designs above.
    late : float, default 0
        The share of the units that enter at a random period in the first half of the sample.
    seed : int or sequence of int, default 0
        The seed of the random generator.

    Returns
    -------
    xarray.Dataset
        The outcome y and the regressors x1, x2, ..., on the dimensions (unit, time).
        `attrs["slopes"]` holds the true slopes.
    """
    return Planted.of(read(data, unit, time), formula, design).draw(seed, late)


def read(data: Any, unit: Any, time: Any) -> Artifact:
    """Read a data frame, a Dataset or a file as the ingest stage does."""
    if not isinstance(data, pd.DataFrame | xr.Dataset | Path):
        raise DefactorError("The data must be a pandas data frame or an xarray Dataset.")
    keys = {name: key for name, key in (("unit", unit), ("time", time)) if key is not None}
    return ingest([data], validate(ReadOptions, keys).model_dump(mode="json", exclude_none=True))
