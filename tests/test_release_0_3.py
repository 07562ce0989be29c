"""A study written for release 0.3.0 keeps its numbers, files, columns and table cells.

recorded.json is what `describe` gave under that release. Later releases may add to it, but never
change it. Sentences are not recorded, since they may be reworded.
"""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from panels import TEST_DATA, real
from studies import Folder

import defactor

pytestmark = pytest.mark.slow

FOLDER = TEST_DATA / "release_0_3"
CONFIG = yaml.safe_load((FOLDER / "config.yaml").read_text())
MODELS = [name for name, options in CONFIG["models"].items() if "vary" not in options]
SENTENCES = ["note", "null", "distribution", "finding", "reason"]
# The route of a search depends on rounding; where it ends does not.
ROUTE = {"iterations", "solver_iterations", "minimum_starts", "n_unconverged", "n_starts"}


def run_study(path):
    frame = real("cigar")
    frame = frame.assign(
        region=frame["state"] % 12, law=((frame["state"] % 3 == 0) & (frame["year"] >= 80)) * 1
    )
    frame.to_csv(path / "cigar.csv", index=False)
    frame[(frame["state"] + frame["year"]) % 23 != 0].to_csv(path / "gaps.csv", index=False)
    folder = Folder(path, CONFIG).save()
    folder.run()
    return folder.results


def describe_model(result):
    norms = {
        name: [" ".join(variable.dims), float(f"{_norm(variable.values):.8g}")]
        for name, variable in result.dataset.variables.items()
        if name not in ROUTE and "test_row" not in variable.dims
    }
    return {"options": result.options, "variables": norms}


def _norm(values):
    numeric = values.dtype.kind in "fib"
    return np.linalg.norm(np.nan_to_num(values.astype(float), posinf=0)) if numeric else 0.0


def _cells(markdown):
    rows = (line for line in markdown.splitlines() if line.startswith("|") and "--" not in line)
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]


def describe(results):
    files = sorted(p.relative_to(results).as_posix() for p in results.rglob("*") if p.is_file())
    frames = {name: pd.read_csv(results / name) for name in files if name.endswith(".csv")}
    return {
        "files": files,
        "columns": {name: list(frame.columns) for name, frame in frames.items()},
        "csv": {
            name: frame.drop(columns=SENTENCES, errors="ignore").to_dict("list")
            for name, frame in frames.items()
        },
        "tables": {
            name: _cells((results / "tables" / f"{name}.md").read_text(encoding="utf-8"))
            for name in CONFIG["tables"]
        },
        "models": {
            name: describe_model(defactor.load(results / "models" / name)) for name in MODELS
        },
    }


def test_the_study_gives_what_it_gave(tmp_path):
    then = json.loads((FOLDER / "recorded.json").read_text(encoding="utf-8"))
    now = describe(run_study(tmp_path))

    assert set(then["files"]) <= set(now["files"])
    for name, columns in then["columns"].items():
        assert now["columns"][name][: len(columns)] == columns, name
        old, new = pd.DataFrame(then["csv"][name]), pd.DataFrame(now["csv"][name])
        if {"test", "statistic"} <= set(old):
            # The default CRC test left its row empty on an unbalanced panel, and now fills it.
            filled = (old["test"] == "crc_lm") & old["statistic"].isna()
            old, new = old[~filled], new.drop(index=old.index[filled])
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-6, atol=1e-12, obj=name)
    assert now["tables"] == then["tables"]
    for name, old in then["models"].items():
        new = now["models"][name]
        assert {key: new["options"].get(key, "gone") for key in old["options"]} == old["options"]
        for variable, (dims, norm) in old["variables"].items():
            expected = [dims, pytest.approx(norm, 1e-5, 1e-9)]
            assert new["variables"].get(variable) == expected, f"{name}: {variable}"
