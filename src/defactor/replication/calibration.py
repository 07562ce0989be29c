"""Our own experiments on calibration.

A design's name is the name of a panel followed by the features with which it is drawn, joined by
underscores.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from defactor.artifact import Artifact, Artifacts, extended, values_of
from defactor.errors import DefactorError
from defactor.numerics.components import time_components
from defactor.pipeline.snakemake.launcher import bundled
from defactor.replication.setup import Models, Setup
from defactor.simulation.common import Seed, as_panel, generator
from defactor.simulation.linear import linear_panel
from defactor.simulation.long_run import error_correction_panel
from defactor.simulation.planted import Planted, read
from defactor.typedefs import Array

TABLES = ("calibration", "calibration_gaps", "calibration_dynamic", "calibration_more")
# The unit column, the outcome and the regressors of each real panel.
REAL = {
    "cigar": ("state", "log(sales)", ["log(price/cpi)", "log(ndi/cpi)"]),
    "produc": ("state", "log(gsp)", ["log(pcap)", "log(pc)", "log(emp)", "unemp"]),
    "pwt": ("isocode", "log(rgdpna/emp)", ["log(rnna/emp)", "log(hc)"]),
}
VARIANTS: Models = {
    "bai_r1": {"factors": 1},
    "bai_cautious": {"defaults": "cautious"},
    "bai_weights": {"weights": "size"},
    "ccemg_weights": {"weights": "size"},
    "bai_cluster": {"cluster": "group"},
    "ccep_cluster": {"cluster": "group"},
    "bai_unit": {"effects": "unit"},
    "qmle": {"effects": "twoway"},
    "qmle_r1": {"effects": "twoway", "factors": 1},
    "pmg": {"averages": "all"},
}
GROUP_SIZE = 3


@dataclass
class RealPanel:
    """A design that is built from a real panel, which is read and fitted at the first draw."""

    name: str
    features: list[str]

    @property
    def path(self) -> Path:
        """The data file. Only the Penn World Table is in the wheel; others are sought in data/."""
        shipped = bundled(f"data/{self.name}.csv")
        return shipped if shipped.is_file() else Path("data", f"{self.name}.csv").absolute()

    @cached_property
    def planted(self) -> Planted:
        """The fit from which the panels are drawn."""
        if not self.path.is_file():
            raise DefactorError(f"Copy data/{self.name}.csv from defactor's repository to data/.")
        (unit, outcome, terms), lagged = REAL[self.name], self.features[0] == "lag"
        terms = [f"lag({outcome})", *terms] if lagged else terms
        formula = f"{outcome} ~ {' + '.join(terms)}"
        design = "_".join(self.features[: 1 + lagged])
        return Planted.of(read(self.path, unit, "year"), formula, design)

    def draw(self, seed: Seed) -> xr.Dataset:
        """Draw one panel, with a column of clusters or of weights if the design has them."""
        fit, groups = self.planted.fit, None
        if "groups" in self.features:  # group the units whose residuals move together
            residuals = values_of(fit["estimate"], "residuals")
            groups = (residuals @ time_components(residuals, 1))[:, 0].argsort().argsort()
            groups //= GROUP_SIZE
        panel = self.planted.draw(seed, ("late" in self.features) / 3, groups)
        columns = {} if groups is None else {"group": groups}
        if "weights" in self.features:
            columns["size"] = values_of(fit["panel"], "pop").mean(axis=1)
        shape = (panel.sizes["unit"], panel.sizes["time"])
        grids: dict[str, Any] = {
            name: ("unit time", np.broadcast_to(values[:, None], shape), name)
            for name, values in columns.items()
        }
        return extended(Artifact.from_dataset(panel), **grids).to_dataset()


def setup(table: str, design: str, n_units: int, n_periods: int, model: str) -> Setup:
    """Return the experiment that calibrates one model on one design."""
    name, *features = design.split("_")
    options = {"estimator": model.partition("_")[0], "calibrate": True, **VARIANTS.get(model, {})}
    options["draws"] = 199 if name == "strong" else 59 if table == "calibration" else 39
    if name in REAL:
        real = RealPanel(name, features)
        terms = [f"x{j + 1}" for j in range(len(REAL[name][2]))]
        if "lag" in features:
            terms.insert(0, "lag(y)")
        models = {model: options | {"formula": f"y ~ {' + '.join(terms)}"}}
        record = partial(_record, lambda: real.planted.slopes)
        return Setup(real.draw, {}, models, record, data=(real.path,))
    draws: dict[str, tuple[Callable[..., xr.Dataset], list[float]]] = {
        "B": (partial(linear_panel, n_units, n_periods, "B"), [1, 3]),
        "strong": (partial(_strong_factors, n_units, n_periods), [1, 3]),
        "ecm": (partial(error_correction_panel, n_units, n_periods, factor=True), [1]),
    }
    draw, slopes = draws[name]
    models = {model: options | {"formula": "y ~ x1 + x2" if len(slopes) > 1 else "y ~ x1"}}
    return Setup(draw, {}, models, partial(_record, lambda: np.array(slopes)))


def _strong_factors(n_units: int, n_periods: int, seed: Seed) -> xr.Dataset:
    """Draw a panel with two strong factors and independent normal errors."""
    rng = generator(seed, n_units, n_periods)
    factors, loadings = rng.standard_normal((2, n_periods)), rng.standard_normal((n_units, 2))
    noise = rng.standard_normal((3, n_units, n_periods))
    x = (loadings + rng.standard_normal((2, n_units, 2))) @ factors + noise[1:]
    return as_panel(x[0] + 3 * x[1] + loadings @ factors + noise[0], x)


def _record(slopes: Callable[[], Array], found: Artifacts, seed: int) -> dict[str, float]:
    """Return whether each interval covers each true slope, and the calibration's other results."""
    truth = slopes()

    def column(role: str, name: str) -> Array:
        return values_of(found[role], name)[: len(truth)]

    def ends(role: str, prefix: str) -> Array:
        return np.array([column(role, f"{prefix}_{end}") for end in ("low", "high")])

    intervals = {name: ends("calibration", name) for name in ("calibrated", "many", "recommended")}
    intervals["reported"] = ends("corrected", "conf")
    if np.isnan(intervals["recommended"]).any():
        raise DefactorError("Too many draws failed.")
    by_term = {
        name: np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
        for name, (low, high) in intervals.items()
    }
    by_term["coverage"] = column("calibration", "calibration_coverage")
    widths = {name: high - low for name, (low, high) in intervals.items()}
    p_value = float(values_of(found["calibration"], "stability_p_value"))
    return {
        **{f"{name}:{j}": value for name, row in by_term.items() for j, value in enumerate(row)},
        "width": float(np.mean(widths["recommended"] / widths["reported"])),
        "rejects": np.nan if np.isnan(p_value) else p_value <= 0.05,
        "alarm": column("calibration", "calibration_alarm").any(),
    }
