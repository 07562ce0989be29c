"""Our own experiments on the size and power of the tests.

A design is a list of the features that `simulation.diagnostics` describes.
"""

from collections.abc import Callable
from functools import partial

from defactor.artifact import Artifacts, values_of
from defactor.diagnostics import cd, cips, exponent, fisher, granger, ips, panic, westerlund
from defactor.methods.diagnostics.nulls import Nulls
from defactor.model.sample import Sample
from defactor.model.series import Series
from defactor.replication.setup import Models, Setup
from defactor.simulation import diagnostics as designs
from defactor.typedefs import Deterministic, LagOrders

# A simulated test has the right size with this few draws, and only slightly less power.
DRAWS = 99
Numbers = dict[str, float]
OUTCOME_ONLY: Models = {"none": {"formula": "y ~ 1", "estimator": "fe"}}
BAI = {"formula": "y ~ x1 + x2", "estimator": "bai", "factors": 2, "bias": "none"}
CCEP = {"formula": "y ~ x1 + x2", "estimator": "ccep"}
CCEMG = {"formula": "y ~ x1 + x2", "estimator": "ccemg"}


def _rejections(found: Artifacts, seed: int) -> Numbers:
    """Return 1 or 0 for whether each row rejects at 5%, or its statistic if it has no p-value."""
    names = ("test", "test_variant", "test_statistic", "test_p_value")
    return {
        f"{test}_{variant}".rstrip("_"): float(p_value <= 0.05 if p_value >= 0 else statistic)
        for test, variant, statistic, p_value in zip(
            *(values_of(found["tests"], name) for name in names), strict=True
        )
    }


def _outcome(found: Artifacts) -> Series:
    return Series.of(values_of(found["design"], "y"), Sample.of(found["design"]))


def _variables(n_units: int, n_periods: int, features: list[str]) -> Setup:
    def record(found: Artifacts, seed: int) -> Numbers:
        series = _outcome(found)
        plain, robust = (cd.pretest(series, cd_form=form)[0].row for form in ("plain", "robust"))
        (entry,) = exponent.pretest(series)
        error = entry.fields.get("exponent_std_error", ("", 0.0))[1]
        gap = abs(entry.row.statistic - designs.true_exponent(n_units, features))
        return {
            "cd_plain": plain.p_value <= 0.05,
            "cd_robust": robust.p_value <= 0.05,
            "exponent": entry.row.statistic,
            "exponent_interval": gap <= 1.959964 * error,
        }

    return Setup(
        partial(designs.variable_panel, n_units, n_periods, features),
        {},
        OUTCOME_ONLY,
        record,
        False,
    )


def _dependence(n_units: int, n_periods: int, features: list[str]) -> Setup:
    models: Models = {
        "bai": BAI | {"tests": ["cdw", "cdw_plus", "exponent"]},
        "ccemg": CCEMG | {"tests": ["cdw_plus", "cd_star"], "test_factors": 2},
        "ccemg_r4": CCEMG | {"tests": ["cd_star"], "test_factors": 4},
    }
    if min(n_units, n_periods) > 30:
        del models["ccemg_r4"]
    return Setup(
        partial(designs.regression_panel, n_units, n_periods, features), {}, models, _rejections
    )


def _leftover(n_units: int, n_periods: int, features: list[str]) -> Setup:
    model = {"formula": "y ~ x1", "estimator": "fe", "effects": "unit", "tests": ["exponent"]}
    draw = partial(designs.leftover_panel, n_units, n_periods, features)
    return Setup(draw, {}, {"fe": model}, _rejections)


def _serial(n_units: int, n_periods: int, features: list[str]) -> Setup:
    model = {"formula": "y ~ x1", "effects": "unit", "tests": ["serial"]}
    models: Models = {name: model | {"estimator": name} for name in ("fe", "ccemg")}
    models["bai"] = model | {"estimator": "bai", "factors": 1}
    draw = partial(designs.leftover_panel, n_units, n_periods, features)
    return Setup(draw, {}, models, _rejections)


def _unit_roots(n_units: int, n_periods: int, features: list[str]) -> Setup:
    deterministic: Deterministic = "intercept" if "intercept" in features else "trend"

    def record(found: Artifacts, seed: int) -> Numbers:
        series, nulls = _outcome(found), Nulls(DRAWS, seed)
        (mean,) = cips.pretest(series, nulls, test_lags=[2], deterministic=deterministic)
        numbers: Numbers = {"cips": mean.row.p_value <= 0.05}
        if "own" not in features and n_units <= 200:
            (parts,) = panic.pretest(
                series,
                nulls,
                test_lags=[2],
                deterministic=deterministic,
                test_factors=1 + ("two" in features) + ("spare" in features),
            )
            numbers["pe"] = parts.row.p_value <= 0.05
            numbers["factors"] = parts.fields["panic_factor_p"][1][0] <= 0.05
        return numbers

    return Setup(
        partial(designs.trending_panel, n_units, n_periods, features),
        {},
        OUTCOME_ONLY,
        record,
        False,
    )


def _classical(n_units: int, n_periods: int, features: list[str]) -> Setup:
    lags: LagOrders = "aic" if "aic" in features else [1]

    def record(found: Artifacts, seed: int) -> Numbers:
        design, nulls = found["design"], Nulls(39, seed)
        y, x = _outcome(found), Series.of(values_of(design, "x")[0], Sample.of(design))
        if "stationary" in features:
            rows = {"granger": granger.pretest(x, y, nulls, test_lags=lags)[0].rows}
        else:
            rows = {
                "ips": ips.pretest(y, nulls, test_lags=lags)[0].rows,
                "fisher": fisher.pretest(y, nulls, test_lags=lags)[0].rows,
                "westerlund": westerlund.run(design, nulls, test_lags=lags).rows,
            }
        return {
            f"{row.name or test}_{row.variant}".rstrip("_"): float(row.p_value <= 0.05)
            for test, own in rows.items()
            for row in own
        }

    draw = partial(designs.unrelated_panel, n_units, n_periods, features)
    return Setup(draw, {}, {"none": {"formula": "y ~ x1", "estimator": "fe"}}, record, False)


def _criteria(n_units: int, n_periods: int, features: list[str]) -> Setup:
    lags: LagOrders = "bic" if "bic" in features else "aic"

    def record(found: Artifacts, seed: int) -> Numbers:
        series, nulls = _outcome(found), Nulls(39, seed)
        (mean,) = cips.pretest(series, nulls, test_lags=lags)
        (parts,) = panic.pretest(series, nulls, test_lags=lags, test_factors=1)
        own = {"cips": mean.row.p_value <= 0.05, "pe": parts.row.p_value <= 0.05}
        return _rejections(found, seed) | own

    model = CCEP | {"formula": "y ~ x1", "tests": ["cointegration"], "test_lags": lags, "draws": 39}
    draw = partial(designs.unrelated_panel, n_units, n_periods, features)
    return Setup(draw, {}, {"ccep": model}, record)


def _cointegration(n_units: int, n_periods: int, features: list[str]) -> Setup:
    test = {"tests": ["cointegration"], "test_lags": [2], "draws": DRAWS}
    test["deterministic"] = "intercept" if "intercept" in features else "trend"
    bai = {
        "effects": "unit",
        "factors": 2 - ("one" in features),
        "tests": ["cointegration", "panic"],
    }
    models: Models = {
        "ccep": CCEP | test,
        "ccep_1": CCEP | test | {"test_averages": 1},
        "ccemg": CCEMG | test,
        "bai": BAI | test | bai,
    }
    models = {"ccep": models["ccep"]} if "intercept" in features else models
    return Setup(
        partial(designs.levels_panel, n_units, n_periods, features), {}, models, _rejections
    )


def _breaks(n_units: int, n_periods: int, features: list[str]) -> Setup:
    def record(found: Artifacts, seed: int) -> Numbers:
        date = int(values_of(found["tests"], "break_date"))
        return _rejections(found, seed) | {"date": abs(date - n_periods // 2) <= 3}

    model = CCEP | {"formula": "y ~ x1 + x2 + x3", "tests": ["slope_break"], "draws": 2 * DRAWS + 1}
    draw = partial(designs.regression_panel, n_units, n_periods, features, n_terms=3)
    return Setup(draw, {}, {"ccep": model}, record)


def _rank(n_units: int, n_periods: int, features: list[str]) -> Setup:
    def record(found: Artifacts, seed: int) -> Numbers:
        rank, count = (values_of(found["tests"], n) for n in ("rank_of_averages", "rank_factors"))
        return {"verdict": float((rank < count) == ("hidden" in features))}

    draw = partial(designs.regression_panel, n_units, n_periods, features)
    return Setup(draw, {}, {"ccep": CCEP | {"tests": ["rank_condition"]}}, record)


# The experiments, keyed by the `table` column of their cells.
TABLES: dict[str, Callable[[int, int, list[str]], Setup]] = {
    "variables": _variables,
    "dependence": _dependence,
    "leftover": _leftover,
    "serial": _serial,
    "unit_roots": _unit_roots,
    "classical": _classical,
    "criteria": _criteria,
    "cointegration": _cointegration,
    "breaks": _breaks,
    "rank": _rank,
}
