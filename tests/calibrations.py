"""Calibrations under given signs."""

import numpy as np

from defactor.options import FitOptions, validate
from defactor.stages.calibrate import Calibration
from defactor.stages.call import Request
from defactor.stages.catalogue import find_estimator
from defactor.stages.procedure import Procedure


def run_of(result, **given):
    """`given` are the options with which `result` was fitted."""
    name = result.options["estimator"]
    checked = validate(
        FitOptions, {"formula": result.options["formula"], "estimator": name, **given}
    )
    request = Request(
        name, find_estimator(name), checked.model_dump(mode="json", exclude_none=True)
    )
    procedure = Procedure(request, result._fitted.artifacts)
    return Calibration(procedure, given.get("level", 0.95), given.get("max_factors"))


def calibrated(result, signs, **given):
    return run_of(result, **given).under(signs).to_dataset()


def some_signs(*shape):
    return np.random.default_rng(5).choice([-1, 1], shape)
