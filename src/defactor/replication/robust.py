"""Our own experiments on the intervals of `awz` and of `bias: bootstrap`.

A design's name joins its features by underscores, beginning with any real panel.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from defactor.artifact import Artifacts, values_of, warnings_of
from defactor.errors import DefactorError
from defactor.replication import calibration
from defactor.replication.setup import Models, Setup
from defactor.simulation.common import Seed
from defactor.simulation.planted import Planted, read
from defactor.simulation.robust import lagged_outcome_panel, weak_factor_panel
from defactor.typedefs import Array

TABLES = ("weak_factors", "weak_factors_paper", "lag_bootstrap", "lag_bootstrap_limits")
# These panels may not be redistributed, so the user must supply them.
SUPPLIED = {
    "houseprices": ("state", "log(price)", ["log(income)"]),
    "divorce": ("state", "div_rate", ["law"]),
}
REAL = calibration.REAL | SUPPLIED
CORRECTIONS: Models = {
    "none": {},
    "jackknife": {"bias": "jackknife", "py": 1},
    "recursive": {"bias": "recursive"},
    "bootstrap": {"bias": "bootstrap", "draws": 19},
}
WARNINGS = ("serial_correlation", "bootstrap_unit_root", "weak_persistence")


class RealDesign(calibration.RealPanel):
    """A design that is built from a real panel. A number after `hidden` scales the weak factor."""

    @cached_property
    def planted(self) -> Planted:
        """The fit from which the panels are drawn."""
        if self.name not in SUPPLIED and not self.path.is_file():
            return super().planted  # which says where to find the file
        unit, outcome, terms = REAL[self.name]
        if not self.path.is_file():
            raise DefactorError(
                f"This panel may not be redistributed. Supply it as data/{self.name}.csv; "
                "docs/methods/robust.md gives its source and its columns."
            )
        design, *strength = self.features
        if design == "lag":
            design, strength, terms = "lag_one", [], [f"lag({outcome})", *terms]
        found = Planted.of(
            read(self.path, unit, "year"), f"{outcome} ~ {' + '.join(terms)}", design
        )
        return replace(found, strength=float(strength[0])) if strength else found


def group_of(table: str, model: str) -> str:
    """Return the name of the models that are fitted together, so that their widths compare."""
    return "bai" if table.startswith("weak_factors") else model.partition("_")[0]


def reference_of(model: str) -> str:
    """Return the model against whose interval this one's width is measured."""
    return "bai" if model.startswith("awz") else f"{model.partition('_')[0]}_none"


def setup(table: str, design: str, n_units: int, n_periods: int, group: str) -> Setup:
    """Return the experiment that fits one group of models to one design."""
    name, *features = design.split("_")
    if table == "weak_factors_paper":
        base = {"formula": "y ~ x1", "effects": "none"}
        models: Models = {
            "bai": base | {"estimator": "bai", "factors": 1, "bias": "none"},
            "awz": base | {"estimator": "awz", "factors": 0},
        }
        draw = partial(weak_factor_panel, n_units, n_periods, float(name.removeprefix("kappa")))
        return Setup(draw, {}, models, partial(_record, lambda: np.zeros(1)))
    if name not in REAL:
        return _lagged_outcome(table, design, n_units, n_periods, group)
    real = RealDesign(name, features)
    terms = ["lag(y)"] * ("lag" in features) + [f"x{j + 1}" for j in range(len(REAL[name][2]))]
    formula = f"y ~ {' + '.join(terms)}"
    if "lag" in features:
        models = _corrections({"formula": formula, "estimator": group}, table)
    else:
        models = {each: {"formula": formula, "estimator": each} for each in ("bai", "awz")}
        if "cce" in features:
            models["awz_w2"] = models["awz"] | {"weak_factors": 2}
    record = partial(_record, lambda: real.planted.slopes)
    return Setup(real.draw, {}, models, record, data=(real.path,))


def _corrections(base: Mapping[str, object], table: str) -> Models:
    """Return the model without a correction, with the bootstrap, and with any rivals."""
    rivals = table == "lag_bootstrap" and base["estimator"] in ("ccep", "ccemg")
    names = CORRECTIONS if rivals else ("none", "bootstrap")
    return {f"{base['estimator']}_{name}": {**base, **CORRECTIONS[name]} for name in names}


def _lagged_outcome(table: str, design: str, n_units: int, n_periods: int, group: str) -> Setup:
    """Return an experiment on a design such as rho0.7, rho0.7_late or rho0.7_serial0.3."""
    first, _, feature = design.partition("_")
    rho = float(first.removeprefix("rho"))
    serial = float(feature.removeprefix("serial")) if feature.startswith("serial") else 0.0
    options: Models = {
        "fe": {"loadings": "random" if feature == "factor" else "equal"},
        "mg": {"loadings": "none", "slopes": "by unit"},
        "ccep": {},
        "ccemg": {"slopes": "by unit"},
        "csardl": {"slopes": "long run"},
    }

    def draw(seed: Seed) -> xr.Dataset:
        panel = lagged_outcome_panel(
            n_units, n_periods, rho, serial=serial, seed=seed, **options[group]
        )
        if feature == "late":  # a third of the units enter at periods spread over the first third
            for unit in range(n_units // 3):
                panel["y"].values[unit, : 1 + unit % (n_periods // 3)] = np.nan
        return panel

    base = {"formula": "y ~ x1" if group == "csardl" else "y ~ lag(y) + x1", "estimator": group}
    base |= {"effects": "unit"} if group == "mg" else {}
    truth = np.array([1, rho - 1] if group == "csardl" else [rho, 0.5])
    return Setup(draw, {}, _corrections(base, table), partial(_record, lambda: truth))


def _record(slopes: Callable[[], Array], found: Artifacts, seed: int) -> dict[str, float]:
    """Return each row's coverage, error and width, and which of the bootstrap's warnings sound."""
    truth, result = slopes(), found["corrected"]
    estimate, low, high = (
        values_of(result, name)[: len(truth)] for name in ("estimate", "conf_low", "conf_high")
    )
    covers = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
    kinds = {warning.kind for warning in warnings_of(result)}
    values = {kind: float(kind in kinds) for kind in WARNINGS}
    values["warned"] = max(values.values())
    values |= {f"covers:{j}": value for j, value in enumerate(covers)}
    lead = 0  # the row whose error and width are recorded: the first slope, or the adjustment
    if "part" in found["estimate"]:
        values["long_run"], values["adjustment"], lead = *covers, 1
    return values | {"error": (estimate - truth)[lead], "width": (high - low)[lead]}
