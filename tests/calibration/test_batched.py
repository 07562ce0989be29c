"""Which models are refitted in batches. test_worlds.py checks that the batches are right."""

from dataclasses import replace

import pytest
from calibrations import run_of
from panels import fit, invented

from defactor.estimators import fe
from defactor.stages.call import Request
from defactor.stages.procedure import Procedure

FRAME = invented(16, 14).assign(size=lambda f: 1 + f["id"] % 4, region=lambda f: f["id"] % 11)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        *(({"estimator": name}, True) for name in ("fe", "mg", "bai", "ccep", "ccemg")),
        ({"estimator": "fe", "cluster": "region", "effects": "unit", "level": 0.9}, True),
        ({"estimator": "bai", "factors": 2, "weights": "size", "bias": "none"}, True),
        ({"estimator": "ccep", "py": 0, "derived": {"sum": "b[x1] + b[x2]"}}, True),
        ({"estimator": "fe", "small_sample": True}, False),
        ({"estimator": "fe", "weights": "size"}, False),
        ({"estimator": "fe", "vcov": "iid"}, False),
        ({"estimator": "fe", "sample": "id > 1 or year > 2001"}, False),
        ({"estimator": "ccemg", "py": 1}, False),
        ({"estimator": "ccemg", "averages": "none"}, False),
        ({"estimator": "ccemg", "average_weights": "size"}, False),
        ({"estimator": "pc", "factors": 2}, False),
    ],
    ids=str,
)
def test_a_batch_serves_only_the_options_that_it_names(options, expected):
    procedure = run_of(fit(FRAME, tests=[], **options), **options).user_fit
    assert (procedure.batched is not None) == expected


@pytest.mark.parametrize("value", [False, 0, "none"])
def test_a_new_option_that_is_switched_off_is_not_ignored(value):
    def estimate(demeaned, *, shrink=True):
        return fe.estimate(demeaned)

    estimator = replace(fe.ESTIMATOR, estimate=estimate)
    artifacts = fit(FRAME, estimator="fe", tests=[])._fitted.artifacts
    assert Procedure(Request("fe", estimator, {}), artifacts).batched is not None
    assert Procedure(Request("fe", estimator, {"shrink": value}), artifacts).batched is None
