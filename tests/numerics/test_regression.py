"""Rank decisions, which must not depend on the units of the columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from defactor.numerics.projection import orthonormal, projected_grams
from defactor.numerics.regression import dependent_columns, full_rank, generalised_inverse

A, B, C = np.random.default_rng(0).normal(size=(3, 12))
UNITS = np.array([1e-9, 1.0, 1e7, 1e-3])


@pytest.mark.parametrize(
    ("columns", "involved"),
    [
        ([A, B, C, A * B], []),
        ([A, B, C, A - 3 * C], [0, 2, 3]),
        ([A, 2 * A, B, B], [0, 1]),
        ([A, B, C, B + A / 100], [0, 1, 3]),
        ([0 * A, A, B, C], [0]),
    ],
)
@pytest.mark.parametrize("units", [1, UNITS, 1e-9])
def test_dependent_columns_and_rank(columns, involved, units):
    x = np.transpose(columns) * units
    rank = np.linalg.matrix_rank(np.array(columns))
    assert dependent_columns(x.T @ x) == involved
    assert full_rank(x.T @ x) == (rank == 4)
    inverse, found = generalised_inverse(x.T @ x)
    basis = orthonormal(x)
    assert found == rank == basis.shape[1]
    projection = np.transpose(columns) @ np.linalg.pinv(np.transpose(columns), rcond=1e-10)
    assert_allclose(x @ inverse @ x.T, projection, atol=1e-9)
    assert_allclose(basis @ basis.T, projection, atol=1e-9)


def test_one_singular_unit_among_many_is_found():
    columns = np.random.default_rng(1).normal(size=(5, 12, 3))
    columns[3, :, 2] = columns[3, :, 0] + 1e-7 * C
    columns[4, :, 2] = columns[4, :, 0] + 1e-5 * C  # close, but of full rank
    grams = columns.swapaxes(1, 2) @ columns
    assert full_rank(grams).tolist() == [True, True, True, False, True]
    assert full_rank(grams[:3]).tolist() == [True] * 3


@pytest.mark.parametrize("count", [0, 2])
def test_projected_grams_over_several_runs_of_units(count):
    rng = np.random.default_rng(2)
    stacks = np.split(rng.normal(size=(6, 1001, 50)), [2, 5])
    *bases, last = (np.linalg.qr(rng.normal(size=(50, q)))[0] for q in (1, 3, 0, count))
    left = np.concatenate(
        [stack @ (np.eye(50) - b @ b.T) for stack, b in zip(stacks, bases, strict=True)]
    ) @ (np.eye(50) - last @ last.T)
    found = projected_grams(list(zip(stacks, bases, strict=True)), last)
    assert_allclose(found, np.einsum("kit,lit->ikl", left, left), atol=1e-12)
