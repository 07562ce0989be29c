import numpy as np
import pytest
from numpy.testing import assert_allclose

from defactor.numerics.components import time_components


@pytest.mark.parametrize("shape", [(12, 7), (7, 12)])
def test_components_are_singular_vectors_with_their_largest_entry_positive(shape):
    rows = np.random.default_rng(0).normal(size=shape)
    expected = [v * np.sign(max(v, key=abs)) for v in np.linalg.svd(rows)[2][:5]]
    assert_allclose(time_components(rows, 5).T, expected, atol=1e-10)
