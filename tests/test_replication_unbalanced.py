"""The design and the cells of our experiments on unbalanced panels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import defactor
from defactor.replication import shards
from defactor.replication.cells import Selection, select
from defactor.replication.experiments import Experiment, experiment_of
from defactor.replication.summary import Draws, summarise
from defactor.simulation.unbalanced import unbalanced_panel


def test_the_patterns_remove_observations_from_one_panel():
    whole, late, holes = (
        unbalanced_panel(400, 40, missing=kind)["y"].values
        for kind in ("balanced", "late", "holes")
    )
    for part in (late, holes):
        assert (part == whole)[~np.isnan(part)].all()
    lost = np.isnan(late).sum(axis=1)
    assert (np.isnan(late) == (np.arange(40) < lost[:, None])).all()
    assert (lost > 0).sum() == 200 and set(lost) == set(range(25))
    assert np.isnan(holes).mean() == pytest.approx(0.2, abs=0.01)


def test_a_cell_is_the_mean_over_both_slopes_and_the_replications(tmp_path, monkeypatch):
    cells = select(Selection(["defactor"], ["unbalanced_cce"])).query(
        "design == 'trending_holes_rho0.5_white' and estimator == 'ccemg_completed'"
    )
    experiment, panels, read = experiment_of(next(cells.itertuples()))[0], [], shards.read_panel
    assert experiment == Experiment("unbalanced_cce", cells["design"].iloc[0], 60, 40, "ccemg")
    monkeypatch.setattr(shards, "read_panel", lambda *its: panels.extend(its[0]) or read(*its))
    shards.run_shard(experiment.name, 0, 0, 3, tmp_path / "shard.nc")
    table = summarise(cells, {experiment: Draws([shards.load_shard(tmp_path / "shard.nc")], 3)})

    options, truth = {"estimator": "ccemg", "gap_averages": "completed"}, np.array([0.5, 1, 1])
    fits = [defactor.fit(panel, "y ~ lag(y) + x1 + x2", **options).tidy() for panel in panels]
    errors = np.array([fit["estimate"] - truth for fit in fits])
    covers = np.array([(fit["conf_low"] < truth) & (truth < fit["conf_high"]) for fit in fits])
    expected = [each[:, terms].mean() for terms in ([0], [1, 2]) for each in (errors, covers)]
    assert_allclose(table["simulated"], expected)
