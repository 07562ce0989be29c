"""An artifact acts as the Dataset that it stands for, and the stages never need that Dataset."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr
from conformance.declared import traits
from panels import ESTIMATORS, fit, invented

from defactor.artifact import Artifact, extended, make_artifact


@pytest.mark.parametrize(
    "estimator", [name for name in ESTIMATORS if "refits" in traits(name).provides]
)
def test_a_bootstrapped_fit_builds_no_dataset_until_it_is_read(estimator, monkeypatch):
    builds, build = [], Artifact.to_dataset
    monkeypatch.setattr(Artifact, "to_dataset", lambda self: builds.append(1) or build(self))
    result = fit(invented(t=40), estimator=estimator, vcov="bootstrap", draws=3, tests=[])
    assert not builds
    assert isinstance(result.dataset, xr.Dataset)
    assert builds


def small():
    return make_artifact(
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
        lambda data: pickle.loads(pickle.dumps(data)),
        copy.deepcopy,
    ],
)
def test_it_acts_as_its_dataset(action):
    xr.testing.assert_identical(action(small()).to_dataset(), action(small().to_dataset()))


def test_it_survives_the_round_trip_through_a_dataset():
    dataset = extended(small(), z=("unit unit_2", np.eye(3), "pairs")).to_dataset()
    assert dataset["z"].sel(unit="bb", unit_2="bb") == 1
    xr.testing.assert_identical(Artifact.from_dataset(dataset).to_dataset(), dataset)


def test_it_does_not_pretend_to_be_a_dataset():
    with pytest.raises(TypeError):
        small()["y"]
    with pytest.raises(AttributeError):
        small().sel(unit=["a"])
    with pytest.raises(ValueError, match="no dimension units"):
        small().isel(units=slice(1))


def test_variables_that_do_not_fit_are_refused_at_once():
    with pytest.raises(ValueError, match="along 'unit'"):
        extended(small(), z=("unit", np.ones(4), "too long"))
    with pytest.raises(ValueError, match="both data and labels"):
        extended(small(), period=("time", np.ones(2), "a label's name"))
