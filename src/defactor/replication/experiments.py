"""Translate a published cell's labels into the panel to draw and the models to fit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from scipy.special import ndtri, stdtrit

from defactor.numerics.regression import integer_root
from defactor.replication import calibration, counterfactual, defaults, robust, unbalanced
from defactor.replication.diagnostics import TABLES
from defactor.replication.setup import Models, Setup
from defactor.simulation.dynamic import dynamic_panel
from defactor.simulation.linear import linear_panel
from defactor.simulation.long_run import autoregressive_panel, error_correction_panel
from defactor.simulation.poolability import poolability_panel
from defactor.simulation.quantile import quantile_panel

SLOPE_SETS = {"positive": (1, 3), "negative": (-1, -3), "zero": (0, 0)}


@dataclass(frozen=True, order=True)
class Experiment:
    """One design at one size, with a group of models that are fitted to the same draws."""

    family: str
    design: str
    n_units: int
    n_periods: int
    group: str

    @property
    def panel_name(self) -> str:
        """The name of the design and size. Experiments with the same one draw the same panels."""
        return f"{self.family}-{self.design}-{self.n_units}-{self.n_periods}"

    @property
    def name(self) -> str:
        """The name of the folder that holds the experiment's shards."""
        return f"{self.panel_name}-{self.group}"

    @classmethod
    def named(cls, name: str) -> "Experiment":
        """Return the experiment that has this `name`."""
        family, design, n_units, n_periods, group = name.split("-")
        return cls(family, design, int(n_units), int(n_periods), group)

    def setup(self) -> Setup:
        """Return how to draw the panels, and what to fit and record."""
        if self.family in TABLES:
            return TABLES[self.family](self.n_units, self.n_periods, self.design.split("_"))
        if self.family in calibration.TABLES:
            size = self.n_units, self.n_periods
            return calibration.setup(self.family, self.design, *size, self.group)
        if self.family in robust.TABLES:
            return robust.setup(self.family, self.design, self.n_units, self.n_periods, self.group)
        if self.family == counterfactual.TABLE:
            return counterfactual.setup(self.design, self.n_units, self.n_periods)
        if self.family == defaults.TABLE:
            return defaults.setup(self.design, self.n_units, self.n_periods, self.group)
        if self.family in unbalanced.TABLES:
            size = self.n_units, self.n_periods
            return unbalanced.setup(self.family, self.design, *size, self.group)
        families = {"linear": _linear, "dynamic": _dynamic, "quantile": _quantile, "pool": _pool}
        families |= {"dynamic_cce": _dynamic_cce, "long_run": _long_run}
        return families[self.family](self)


def experiment_of(cell: Any) -> tuple[Experiment, str]:
    """Return the experiment behind a cell, and the name of the model that the cell describes."""
    design, model = cell.design, cell.estimator
    if cell.table in TABLES:
        family, group = cell.table, "all"
    elif cell.table in calibration.TABLES:
        family, group = cell.table, model
    elif cell.table in robust.TABLES:
        family, group = cell.table, robust.group_of(cell.table, model)
    elif cell.table in (*unbalanced.TABLES, defaults.TABLE, counterfactual.TABLE):
        family, group = cell.table, model.partition("_")[0]
    elif cell.paper == "nsyc2021":
        family, group = "dynamic", model.removesuffix("_jk")
    elif cell.paper == "jin-su-2010":
        family, group = "pool", model
        model = "cv" if cell.parameter == "J" else model
    elif cell.table in ("dynamic_cce", "long_run"):
        family, group = cell.table, model.partition("_")[0]
    elif "_tau" in design:
        family, group = "quantile", "paper" if cell.paper == "chen-2021" else model
        lags = next((part for part in design.split("_") if part in ("L1", "L2")), "L0")
        design = design.replace(f"_{lags}", "")
        model = f"{model}_{lags}" if group == "paper" else model
    else:
        family, group = "linear", "cr3" if cell.table == "cr3" else model.removesuffix("_bc")
        slopes = {"3": "negative", "4": "zero"}.get(cell.table, "positive")
        design = f"{design}_{slopes}_r{0 if group == 'fe' else 2}"
    return Experiment(family, design, int(cell.N), int(cell.T), group), model


def _linear(e: Experiment) -> Setup:
    design, signs, count = e.design.split("_")
    slopes = SLOPE_SETS[signs]
    draw = partial(
        linear_panel, e.n_units, e.n_periods, design, slopes=slopes, n_factors=int(count[1])
    )
    base = {
        "formula": "y ~ x1 + x2",
        "estimator": e.group.replace("cr3", "bai"),
        "factors": int(count[1]),
    }
    models: Models = {e.group: base | {"bias": "none"}, f"{e.group}_bc": base}
    if e.group == "fe":
        models = {"fe": base}
    elif e.group == "cr3":
        models = {"bai_bc": base, "bai_cr3": base | {"vcov": "cr3"}}
    elif e.group == "bai":
        models |= {f"lm_crc_g{g}": base | {"tests": ["crc_lm"], "crc_order": g} for g in (1, 2)}
    return Setup(draw, {"beta1": ("x1", slopes[0])}, models)


def _dynamic(e: Experiment) -> Setup:
    labels = e.design.split("_")
    rho, slopes = 0.8 if "rho08" in labels else 0.5, (3, 0 if "beta2zero" in labels else 1)
    estimator, _, variant = e.group.partition("_")
    lags = {"a": 1, "b": 2}.get(variant, 1)
    draw = partial(
        dynamic_panel,
        e.n_units,
        e.n_periods,
        rho=rho,
        slopes=slopes,
        heterogeneous="het" in labels,
        correlated="corr" in labels,
        error_share=0.25 if "pi025" in labels else 0.75,
        zero_mean_loadings="zeromean" in labels,
        endogenous="endog" in labels,
        presample=lags,
    )
    instrumented = {"instrument_lags": lags, "effects": "unit"}
    options: Models = {
        # The paper's "IV2" columns follow its equations 17 and 21, not 23.
        "iv2": {
            "estimator": "iv",
            "iv_form": "iv2s",
            "instruments": [{"max_factors": 3}],
            "tests": ["overid"],
            **instrumented,
        },
        "ivmg": {"estimator": "ivmg", "max_factors": 3, **instrumented},
        "qmle": {"estimator": "qmle", "factors": 3},
        "ccemg": {"estimator": "ccemg", "px": integer_root(e.n_periods + 1, 3) if variant else 0},
    }
    models = {e.group: {"formula": "y ~ lag(y) + x1 + x2", **options[estimator]}}
    if estimator == "ccemg" and "indep" in labels:
        models[f"{e.group}_jk"] = models[e.group] | {"bias": "jackknife"}
    truth = {"rho": ("lag(y)", rho), "beta1": ("x1", slopes[0]), "beta2": ("x2", slopes[1])}
    return Setup(draw, truth, models)


def _dynamic_cce(e: Experiment) -> Setup:
    rho = float(e.design.removeprefix("rho"))
    base = {"formula": "y ~ lag(y) + x1", "estimator": e.group, "py": 3}
    variants: Models = {
        "none": {},
        "jackknife": {"bias": "jackknife"},
        "jackknife_py1": {"bias": "jackknife", "py": 1},
        "recursive": {"bias": "recursive"},
    }
    return Setup(
        partial(autoregressive_panel, e.n_units, e.n_periods, rho),
        {"rho": ("lag(y)", rho)},
        {f"{e.group}_{name}": base | options for name, options in variants.items()},
        own_errors=True,
    )


def _long_run(e: Experiment) -> Setup:
    factor, spread = e.design != "no_factor", 0.3 * (e.design == "unequal")
    draw = partial(error_correction_panel, e.n_units, e.n_periods, factor=factor, spread=spread)
    base = {"formula": "y ~ x1", "estimator": e.group, "averages": "all" if factor else "none"}
    models: Models = {e.group: base}
    if e.group == "csdl":
        models["csdl_pooled"] = base | {"pooled": "long_run"}
    elif e.group == "pmg":
        models = {"pmg_ml": base | {"vcov": "ml"}, "pmg_cr3": base | {"tests": ["hausman"]}}
    return Setup(draw, {"theta": ("x1", 1.0)}, models)


def _quantile(e: Experiment) -> Setup:
    kind, tau = e.design.split("_tau")[0], float(e.design.split("_tau")[1])
    draw = partial(
        quantile_panel,
        e.n_units,
        e.n_periods,
        "t3" if kind == "M2" else "normal",
        persistence=float(kind[2:]) if kind.startswith("AR") else 0.0,
        location_shift=kind == "shift",
    )
    base: dict[str, Any] = {
        "formula": "y ~ x1 + x2 + x3",
        "estimator": "quantile",
        "quantiles": [tau],
    }
    models: Models = {e.group: base}
    if e.group == "equal_quantiles":
        models = {e.group: base | {"quantiles": [0.25, 0.5, 0.75], "tests": [e.group]}}
    elif e.group == "paper":
        base |= {"factor_method": "uncentred", "factors": 2, "loss": "order8", "bandwidth": "paper"}
        models = {
            f"{name}_L{lags}": base | {"bias": bias, "vcov": "hac", "bias_lags": lags}
            for name, bias in (("sqr", "none"), ("abc", "analytic"), ("spj", "jackknife"))
            for lags in ((1, 2) if kind.startswith("AR") else (0,))
        }
    return Setup(
        draw, {"beta1": ("x1", 1 + (stdtrit(3, tau) if kind == "M2" else ndtri(tau)))}, models
    )


def _pool(e: Experiment) -> Setup:
    dgp, spread = (int(part[-1]) for part in e.design.split("_"))
    draw = partial(poolability_panel, e.n_units, e.n_periods, dgp, heterogeneity=spread)
    base = {"formula": "y ~ x1 + x2", "estimator": "sieve", "naive": e.group != "D"}
    drawn = base | {"draws": 199, "sensitivity": False, "factors": 2 if e.group == "D" else 0}
    if e.group == "delta_adj":  # with one term and no averages, the sieve Delta is the plain one
        return Setup(draw, {}, {e.group: drawn | {"sieve_terms": 1, "tests": ["sieve_delta"]}})
    # The paper's cross-validation cannot be retraced, so J is held near its reported mean.
    terms = 5 if e.n_periods < 50 else 6
    models: Models = {e.group: drawn | {"sieve_terms": terms, "tests": ["poolability"]}}
    return Setup(draw, {}, models | ({} if spread else {"cv": base}))
