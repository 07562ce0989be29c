"""A config written for release 0.1.0 keeps its numbers, its names and its columns.

recorded.json is what `describe` gave under that release. Later ones may add to it, never change it.
"""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from panels import TEST_DATA, real

import defactor

FOLDER = TEST_DATA / "release_0_1"
CONFIG = yaml.safe_load((FOLDER / "config.yaml").read_text())
# The route of a search depends on rounding; where it ends does not.
ROUTE = {"iterations", "solver_iterations", "minimum_starts", "n_unconverged"}


def fitted(name):
    options = {"seed": CONFIG["seed"], **CONFIG["models"][name]}
    frame = real("cigar")
    if options.pop("panel") == "gaps":
        frame = frame[(frame["state"] + frame["year"]) % 23 != 0]
    return defactor.fit(frame, unit="state", time="year", **options)


def describe(result):
    dataset = result.dataset
    variables = {}
    for name, variable in dataset.variables.items():
        if "test_row" not in variable.dims:
            numeric = variable.dtype.kind in "fib" and name not in ROUTE
            values = np.nan_to_num(variable.values.astype(float), posinf=0) if numeric else 0.0
            variables[name] = [" ".join(variable.dims), float(f"{np.linalg.norm(values):.8g}")]
    rows = ("test", "test_variant", "test_quantile", "test_statistic", "test_df", "test_p_value")
    return {
        "tidy": result.tidy().to_dict("list"),
        "test_columns": list(result.tests().columns),
        "tests": {name: dataset[name].values.tolist() for name in rows},
        "options": result.options,
        "variables": variables,
    }


@pytest.fixture(scope="module")
def recorded():
    return json.loads((FOLDER / "recorded.json").read_text())


@pytest.mark.parametrize("name", CONFIG["models"])
def test_a_model_gives_what_it_gave(name, recorded):
    then, now = recorded[name], describe(fitted(name))
    pd.testing.assert_frame_equal(
        pd.DataFrame(now["tidy"]), pd.DataFrame(then["tidy"]), rtol=1e-6, atol=1e-12
    )
    assert now["test_columns"] == then["test_columns"]
    old, new = (pd.DataFrame(each["tests"]) for each in (then, now))
    released = set(zip(old["test"], old["test_variant"], strict=True))
    kept = new[[key in released for key in zip(new["test"], new["test_variant"], strict=True)]]
    kept = kept.reset_index(drop=True)
    # The default CRC test left its row empty on an unbalanced panel, and now fills it.
    filled = (old["test"] == "crc_lm") & old["test_statistic"].isna()
    pd.testing.assert_frame_equal(kept[~filled], old[~filled], rtol=1e-6, atol=1e-12)
    shown_then, shown_now = (list(t.query("test_variant == ''")["test"]) for t in (old, new))
    assert shown_now[: len(shown_then)] == shown_then, "new rows come last"
    tests = then["options"].pop("tests")
    assert now["options"]["tests"][: len(tests)] == tests
    assert {key: now["options"].get(key, "gone") for key in then["options"]} == then["options"]
    if then["variables"].get("minimum_ssr") and now["variables"]["n_starts"][1] > 20:
        del then["variables"]["n_starts"]  # random starts are added where the first disagree
    for variable, (dims, norm) in then["variables"].items():
        assert now["variables"][variable] == [dims, pytest.approx(norm, 1e-5, 1e-9)], variable


def test_the_public_names_remain():
    assert {"DefactorError", "DefactorWarning", "Result", "compare", "fit", "load"} <= {
        name for name in defactor.__all__ if getattr(defactor, name)
    }
    assert {"dataset", "options", "plot", "summary", "tests", "tidy", "warnings"} <= set(
        dir(defactor.Result)
    )
    assert {"plot", "to_frame", "to_latex"} <= set(dir(defactor.compare([fitted("fe")])))
