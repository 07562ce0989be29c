import numpy as np
import pytest
from numpy.testing import assert_allclose

from defactor import DefactorError
from defactor.inference.scores import Scores
from defactor.inference.variances import bootstrap
from defactor.model.sample import Sample

SLOPES = np.random.default_rng(0).normal(size=(20, 2))


def with_failures(count):
    sample = Sample(np.ones((5, 3), bool), np.arange(5), np.arange(3), np.arange(3))
    scores = Scores(
        sample, np.eye(2), refits=lambda draws, seed: [None] * count + [*SLOPES[count:]]
    )
    return bootstrap.compute(scores, draws=20)


def test_up_to_a_tenth_of_the_draws_may_fail():
    assert not with_failures(0).warnings
    assert_allclose(with_failures(2).matrix, np.cov(SLOPES[2:].T))
    assert list(map(str, with_failures(2).warnings)) == [
        "2 of 20 bootstrap draws failed and were left out."
    ]
    with pytest.raises(DefactorError, match="3 of 20 bootstrap draws failed"):
        with_failures(3)
