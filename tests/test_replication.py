import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from studies import Folder

import defactor
from defactor import DefactorError, simulation
from defactor.artifact import Artifact
from defactor.replication import robust, shards
from defactor.replication.cells import Selection, exclusion, select
from defactor.replication.experiments import Experiment, experiment_of
from defactor.replication.summary import Draws, by_table, summarise
from defactor.report.html.replication import replication_page, verdict

TINY = ["replicate", "--paper", "chny2018", "--table", "3", "--sizes", "50x25"]


def replicate(path, *words):
    path.mkdir(exist_ok=True)
    outcome = Folder(path).command(*words)
    assert outcome.status == 0, outcome.output
    return outcome, (path / "results/replication/cells.csv").read_bytes()


@pytest.mark.slow
def test_shards_cores_and_resuming_do_not_change_a_result(tmp_path):
    _, whole = replicate(tmp_path / "a", *TINY, "--reps", 6, "--cores", 1)
    _, fewer = replicate(tmp_path / "b", *TINY, "--reps", 4, "--shard-size", 3, "--cores", 2)
    next((tmp_path / "b").rglob("0-3.nc")).unlink()  # as if the run had been interrupted
    outcome, resumed = replicate(tmp_path / "b", *TINY, "--reps", 6, "--cores", 2)
    assert resumed == whole != fewer
    assert (
        sorted(name.rpartition("/")[2] for name in outcome.rewritten) == ["0-3.nc"] + ["4-6.nc"] * 6
    )
    outcome, again = replicate(tmp_path / "a", *TINY, "--reps", 4)
    assert (again, outcome.rewritten) == (fewer, set())

    cells = pd.read_csv(tmp_path / "b/results/replication/cells.csv")
    assert list(cells)[8:13] == ["published", "simulated", "mc_se", "z", "note"]
    cell = cells.query("design == 'A' and estimator == 'pc_bc' and statistic == 'bias'").squeeze()
    stored = xr.load_dataset(next((tmp_path / "a").rglob("linear-A_*/0-6.nc")))["value"]
    errors = stored.sel(quantity="pc_bc:beta1:error").values
    variance = errors.var(ddof=1) * (1 / 6 + 1 / 2000) + 1e-10 / 12
    assert cell["published"] == 0.01067
    assert_allclose(cell[["simulated", "mc_se"]].tolist(), [errors.mean(), stats.sem(errors)])
    assert_allclose(cell["z"], (errors.mean() - cell["published"]) / np.sqrt(variance))
    assert "chny2018, table 3" in (tmp_path / "b/results/replication/report.html").read_text()


def test_failures_and_unreproducible_cells_stay_in_the_file(tmp_path):
    words = ["replicate", "--table", "C11", "5", "--sizes", "25x25", "--reps", 2]
    replicate(tmp_path, *words)
    cells = pd.read_csv(tmp_path / "results/replication/cells.csv")
    failed = cells[cells["estimator"] == "ccemg_xlags_jk"]
    assert (failed["failed"] == 2).all() and failed["note"].str.contains(
        "2 replications failed"
    ).all()
    endogenous = cells[cells["design"] == "hom_corr_endog"]
    assert endogenous["z"].isna().all() and endogenous["simulated"].notna().all()
    assert endogenous["note"].str.contains("Not reproducible").all()


def test_size_adjusted_power_is_given_under_both_definitions():
    cells = select(Selection(["nsyc2021"], ["1"], ["50x50"])).query(
        "estimator == 'ccemg' and parameter == 'rho' and statistic in ('bias', 'power_adj')"
    )
    rng = np.random.default_rng(0)
    # Biased, so that the side of the null and the kind of critical value both matter.
    errors, se = rng.normal(-0.03, 0.035, 401), rng.uniform(0.03, 0.04, 401)
    shard = xr.Dataset(
        {
            "value": (("replication", "quantity"), np.column_stack([errors, se])),
            "failure": (("replication", "model"), np.full((401, 1), "")),
        },
        {"quantity": ["ccemg:rho:error", "ccemg:rho:se"], "model": ["ccemg"]},
    )
    estimates = 0.5 + errors
    t = (estimates - 0.5) / se
    # Of 401 values, the 2.5%, 95% and 97.5% quantiles are the 11th, 381st and 391st.
    by_tables = np.mean(np.abs(estimates - 0.4) / se > sorted(np.abs(t))[380])
    shifted = (estimates - 0.6) / se
    by_text = np.mean((shifted < sorted(t)[10]) | (shifted > sorted(t)[390]))

    cells = cells.assign(published=[-0.03, by_tables])
    draws = Draws([Artifact.from_dataset(shard)], 401)
    table = summarise(cells, {experiment_of(next(cells.itertuples()))[0]: draws})
    bias, power = table.itertuples()
    assert (power.simulated, power.z, power.simulated_by_text) == (by_tables, 0, by_text)
    pooled = (401 * by_text + 2000 * by_tables) / 2401
    variance = max(pooled * (1 - pooled), 401 * power.mc_se_by_text**2) * (1 / 401 + 1 / 2000)
    assert_allclose(power.z_by_text, (by_text - by_tables) / np.sqrt(variance + 1e-6 / 12))
    assert np.isnan([bias.simulated_by_text, bias.mc_se_by_text, bias.z_by_text]).all()
    assert list(table)[13:15] == ["replications", "failed"]
    assert verdict(table).startswith("2 of the 2 cells") and "1 do (50.0%)" in verdict(table)
    assert "text" not in verdict(table[:1])
    assert f"{power.z_by_text:.1f} !" in replication_page(table, by_table(table))


def test_every_cell_has_a_model_and_every_kind_of_experiment_runs(tmp_path):
    cells = pd.concat([select(Selection()), select(Selection(papers=["defactor"]))])
    assert (cells["paper"] != "defactor").sum() == 11_423
    kinds = {}
    for cell in cells.drop_duplicates(
        ["paper", "table", "design", "estimator", "parameter"]
    ).itertuples():
        experiment, model = experiment_of(cell)
        assert model in experiment.setup().models
        assert Experiment.named(experiment.name) == experiment
        supplied = experiment.design.partition("_")[0] in robust.SUPPLIED
        if experiment.family != "calibration_gaps" and not supplied:  # those take seconds each
            kinds[experiment.family, experiment.group] = experiment
    for experiment in kinds.values():
        shards.run_shard(experiment.name, 0, 0, 1, tmp_path / "shard.nc")
        assert np.isfinite(xr.load_dataset(tmp_path / "shard.nc")["value"]).any()


def test_the_quick_selection_is_broad():
    cells = select(Selection(quick=True))
    compared = cells[[not exclusion(cell) for cell in cells.itertuples()]]
    assert len(compared) >= 100
    assert compared["paper"].nunique() == 5
    assert {"bias", "rmse", "sd", "size", "coverage"} <= set(compared["statistic"])
    with pytest.raises(DefactorError, match="Did you mean 'chen-2021'"):
        select(Selection(papers=["chen2021"]))


@pytest.mark.parametrize("name", sorted({*simulation.__all__} - {"planted_panel"}))
def test_designs_are_seeded(name):
    draw = getattr(simulation, name)
    assert draw(12, 9, seed=1).identical(draw(12, 9, seed=1))
    assert not draw(12, 9, seed=1).equals(draw(12, 9, seed=2))
    with pytest.raises(DefactorError, match="2 or more"):
        draw(0, 9)


@pytest.mark.parametrize(
    ("panel", "formula", "options", "truth"),
    [
        (simulation.linear_panel(200, 100, "B"), "y ~ x1 + x2", {"factors": 2}, [1, 3]),
        (
            simulation.dynamic_panel(200, 100),
            "y ~ lag(y) + x1 + x2",
            {"estimator": "iv"},
            [0.5, 3, 1],
        ),
        (
            simulation.quantile_panel(100, 100),
            "y ~ x1 + x2 + x3",
            {"estimator": "quantile", "quantiles": 0.9},
            [1 + stats.norm.ppf(0.9), 1, 1],
        ),
        (
            simulation.poolability_panel(200, 50, 1),
            "y ~ x1 + x2",
            {"estimator": "ccep"},
            [0.5, 0.5],
        ),
    ],
)
def test_the_estimators_recover_each_designs_slopes(panel, formula, options, truth):
    tidy = defactor.fit(panel, formula, **options).tidy()
    assert (np.abs(tidy["estimate"] - truth) < 4 * tidy["std_error"]).all()
    assert (tidy["std_error"] < 0.1).all()


def test_the_evidence_on_weak_factors_and_a_panel_that_the_user_must_supply(tmp_path):
    words = ["--paper", "defactor", "--table", "weak_factors_paper", "lag_bootstrap_limits"]
    replicate(tmp_path, "replicate", *words, "--sizes", "100x50,49x29", "--reps", 3)
    cells = pd.read_csv(tmp_path / "results/replication/cells.csv")
    weak = cells.query("design == 'kappa0.1'").set_index(["estimator", "parameter"])["simulated"]
    assert weak["awz", "covers"] == 1 and weak["bai", "covers"] < 0.5
    assert 2 < weak["awz", "width"] < 7
    missing = cells.query("design == 'houseprices_lag'")["note"]
    assert len(missing) and missing.str.contains("Supply it as data/houseprices.csv").all()
