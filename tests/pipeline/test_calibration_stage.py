"""The calibrate stage in a study."""

import shutil

import pandas as pd
from studies import Folder

import defactor

STAGE = "models/a/calibration.nc"


def test_it_is_a_stage_of_its_own(tmp_path):
    folder = Folder(tmp_path / "study")
    del folder.config["models"]["b"]
    folder.create().run()
    assert pd.read_csv(folder.results / "calibration.csv").empty
    before = folder.contents()
    shutil.copytree(folder.results, tmp_path / "before")

    assert "calibrat" in folder.set("a", calibrate=True, draws=19).command("status").output
    done = folder.command("run")
    assert done.computed == {STAGE}
    after = folder.contents()
    assert all(after[name] == before[name] for name in before if name.startswith("models/"))
    assert after["estimates.csv"] == before["estimates.csv"]
    assert b"calibration.nc" in after["figures/a/figures.json"]
    assert b"factor_stability" in after["tests.csv"]
    for text in (done.output, after["report.html"].decode()):
        assert "eport [" in " ".join(text.split())

    options = {key: value for key, value in folder.config["models"]["a"].items() if key != "panel"}
    in_memory = defactor.fit(folder.path / "p.csv", unit="id", time="year", **options).calibration()
    pd.testing.assert_frame_equal(
        defactor.load(folder.results / "models/a").calibration(), in_memory
    )
    written = pd.read_csv(folder.results / "calibration.csv").drop(columns="model")
    pd.testing.assert_frame_equal(written, in_memory)

    assert "the calibrate stage" in folder.command("show", f"results/{STAGE}").output
    assert "calibrate stage" in folder.command("diff", tmp_path / "before", "results").output
    assert folder.command("audit", "--recompute").status == 0
    assert folder.set("a", seed=3).computes() >= {STAGE}

    del folder.config["models"]["a"]["draws"]
    folder.set("a", calibrate=False, seed=0).run()
    assert folder.contents().keys() == before.keys()
