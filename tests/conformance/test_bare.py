"""Stages give the same artifacts on plain arrays as on Datasets, and stay on those arrays."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr
from conformance.declared import model, traits
from panels import fit, invented

from defactor import bare
from defactor.labelled import extended, labelled
from defactor.stages.catalogue import ESTIMATORS
from defactor.stages.chain import plan_stages, run_stages
from defactor.stages.ingest import ingest


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_artifacts_are_those_of_datasets(estimator):
    frame, gaps = invented(t=30), traits(estimator).gaps
    frame = frame.drop(frame.index[[3, 40, 41]]) if gaps else frame
    panel = ingest([frame], {"unit": ["id"], "time": ["year"]})
    stages = plan_stages({"formula": "y ~ x1 + x2", **model(estimator, tests=[])})
    found = run_stages(bare.bare(panel), stages)
    assert isinstance(found["design"], bare.Bare)
    for role, expected in run_stages(panel, stages).items():
        assert isinstance(expected, xr.Dataset)
        xr.testing.assert_identical(bare.built(found[role]), expected)
        assert list(found[role].variables) == list(expected.variables)


@pytest.mark.parametrize(
    "estimator", [name for name in ESTIMATORS if "refits" in traits(name).hands_over]
)
def test_a_bootstrapped_fit_builds_no_dataset_until_it_is_read(estimator, monkeypatch):
    builds, build = [], bare.indexed
    monkeypatch.setattr(bare, "indexed", lambda *given: builds.append(1) or build(*given))
    result = fit(invented(t=40), estimator=estimator, vcov="bootstrap", draws=3, tests=[])
    assert not builds
    assert isinstance(result.dataset, xr.Dataset)
    assert builds


def small():
    return labelled(
        coords={"unit": ("unit", ["a", "bb", "c"], "unit"), "period": ("time", [0, 2], "place")},
        notes=["a note"],
        y=("unit time", np.arange(6.0).reshape(3, 2), "the outcome"),
        count=("", 2, "a number"),
    )


@pytest.mark.parametrize(
    "action",
    [
        lambda data: data.isel(unit=np.array([True, False, True]), time=slice(1, 2)),
        lambda data: data.isel(unit=np.array([2, 2, 0])),
        lambda data: data.drop_vars("count"),
        lambda data: data.sel(unit=["c"]),
        lambda data: data[["y"]],
        lambda data: extended(data, z=("unit unit_2", np.eye(3), "pairs")),
        lambda data: pickle.loads(pickle.dumps(data)),
        copy.deepcopy,
    ],
)
def test_it_acts_as_its_dataset(action):
    xr.testing.assert_identical(bare.built(action(bare.bare(small()))), action(small()))


def test_attributes_that_are_set_later_reach_the_dataset():
    data = bare.bare(small())
    bare.built(data)
    data.attrs["stage"] = "design"
    assert bare.built(data).attrs["stage"] == "design"


def test_variables_that_do_not_fit_are_refused_at_once():
    with pytest.raises(ValueError, match="along 'unit'"):
        extended(bare.bare(small()), z=("unit", np.ones(4), "too long"))
    with pytest.raises(ValueError, match="both data and labels"):
        extended(bare.bare(small()), period=("time", np.ones(2), "a label's name"))
