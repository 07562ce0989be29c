"""Designs that are built from a real panel."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panels import FORMULAS, fit_real, real

import defactor
from defactor import DefactorError
from defactor.artifact import Artifact
from defactor.replication import calibration, shards
from defactor.replication.cells import Selection, select
from defactor.replication.experiments import Experiment
from defactor.replication.summary import Draws, summarise
from defactor.simulation import planted_panel

LAGGED = FORMULAS["cigar"].replace("~", "~ lag(log(sales)) +")
SALES = np.log(real("cigar").pivot(index="state", columns="year", values="sales").to_numpy())


def planted(design, formula=FORMULAS["cigar"], **options):
    return planted_panel(real("cigar"), formula, "state", "year", design, **options)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("none", {"estimator": "fe"}),
        ("one", {"factors": 1}),
        ("three", {"factors": 3}),
        ("cce", {"estimator": "ccep"}),
    ],
)
def test_each_units_real_residuals_keep_or_change_their_sign(design, options):
    panel, source = planted(design, seed=1), fit_real("cigar", **options)
    np.testing.assert_allclose(panel.attrs["slopes"], source.tidy()["uncorrected"])
    residuals = source.dataset["residuals"].values
    signs = (panel["y"].values - SALES + residuals) / residuals
    np.testing.assert_allclose(signs, np.sign(signs[:, :1]) + 0 * signs, atol=1e-6)
    assert 10 < (signs[:, 0] > 0).sum() < 36
    np.testing.assert_allclose(
        panel["x1"].values.ravel(), np.log(real("cigar").eval("price / cpi"))
    )


def test_the_errors_of_the_other_static_designs():
    source = fit_real("cigar", factors=3).dataset
    e, x = source["residuals"].values, planted("three")["x1"].values
    errors = {name: planted(name)["y"].values - SALES + e for name in ("three", "ar", "hidden")}

    def persistence(values):
        return np.corrcoef(values[:, 1:].ravel(), values[:, :-1].ravel())[0, 1]

    assert persistence(errors["ar"]) == pytest.approx(persistence(e), abs=0.1)
    assert errors["ar"].std() == pytest.approx(e.std(), rel=0.15)
    added = errors["hidden"] - errors["three"]
    added += source["loadings"].values[:, 1:] @ source["factors"].values[:, 1:].T
    left, _, right = np.linalg.svd(x - x.mean(0) - x.mean(1, keepdims=True) + x.mean())
    np.testing.assert_allclose(added, np.outer(left[:, 0], right[0]) * np.linalg.norm(e), atol=1e-9)
    own = planted("slopes")["y"].values - planted("three")["y"].values
    assert own.std() > e.std() / 10
    np.testing.assert_allclose(own @ source["factors"].values, 0, atol=1e-9)


def test_a_lagged_design_follows_its_recursion():
    panel, source = planted("lag_one", LAGGED), fit_real("cigar", LAGGED, factors=1)
    change, e = panel["y"].values - SALES, source.dataset["residuals"].values
    shocks = change[:, 1:] - panel.attrs["slopes"][0] * change[:, :-1] + e
    np.testing.assert_allclose(np.abs(shocks), np.abs(e), atol=1e-12)
    assert (shocks * e < 0).mean() == pytest.approx(0.5, abs=0.05)
    assert defactor.fit(panel, "y ~ lag(y) + x1 + x2", estimator="fe").glance()["nobs"][0] == e.size


def test_the_seed_decides_the_draw():
    first, again, other = (planted("slopes", seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first.equals(other)


def test_late_units_lack_their_first_periods():
    absent = np.isnan(planted("one", late=1 / 3)["y"].values)
    assert absent[:, 0].sum() == 15
    assert (np.diff(absent.astype(int)) <= 0).all()


@pytest.mark.parametrize(
    ("design", "formula", "says"),
    [
        ("four", LAGGED, "no design"),
        ("one", LAGGED, "no lag"),
        ("lag_one", "sales ~ price", "first"),
    ],
)
def test_refusals(design, formula, says):
    with pytest.raises(DefactorError, match=says):
        planted(design, formula)


def test_the_table_shows_the_worst_slope():
    cells = select(Selection(["defactor"], ["calibration"], ["60x30"]))
    columns = {"reported:0": [1, 1], "reported:1": [1, 0], "coverage:0": [0.1, 0.1]}
    columns |= {"coverage:1": [0.8, 0.6], "recommended:0": [0, 0], "recommended:1": [1, 1]}
    values = pd.DataFrame(columns).add_prefix("bai:").assign(**{"bai:width": [1, 2]})
    shard = xr.Dataset({"value": values, "failure": (("dim_0", "model"), [[""], [""]])})
    draws = Draws([Artifact.from_dataset(shard.assign_coords(model=["bai"]))], 2)
    table = summarise(cells, {Experiment("calibration", "strong", 60, 30, "bai"): draws})
    found = table.set_index("parameter")["simulated"].dropna().to_dict()
    assert found == {"reported": 0.5, "coverage": 0.7, "recommended": 0, "width": 1.5}


def test_a_panel_that_is_not_in_the_wheel_fails_its_own_cells_only(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "bundled", lambda name: tmp_path / name)
    monkeypatch.chdir(tmp_path)
    shards.run_shard("calibration-cigar_one-46-30-bai", 0, 0, 2, tmp_path / "shard.nc")
    draws = Draws([shards.load_shard(tmp_path / "shard.nc")], 2)
    assert draws.failures["bai"].str.contains("Copy data/cigar.csv").all()
