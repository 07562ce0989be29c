"""Principal components of a matrix B (row, time), whose rows cover the same periods."""

import numpy as np
from scipy.linalg import eigh

from defactor.typedefs import Array


def leading_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return the `count` largest eigenvalues of a symmetric matrix, and their eigenvectors.

    The eigenvalues are in descending order, and the eigenvectors are columns.
    """
    size = len(matrix)
    if count == 0:
        return np.empty(0), np.empty((size, 0))
    values, vectors = eigh(matrix, subset_by_index=(size - count, size - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


def small_gram(rows: Array) -> Array:
    """Return B'B or BB', whichever is smaller. They have the same non-zero eigenvalues."""
    return rows.T @ rows if len(rows) >= rows.shape[1] else rows @ rows.T


def spectrum(rows: Array) -> Array:
    """Return the eigenvalues of B'B / (nT) in descending order, where B is n x T."""
    return np.maximum(np.linalg.eigvalsh(small_gram(rows))[::-1], 0.0) / rows.size


def time_components(rows: Array, count: int) -> Array:
    """Return the leading eigenvectors of B'B as orthonormal columns (T x count)."""
    if count == 0:
        return np.empty((rows.shape[1], 0))
    return over_time(rows, leading_eigenpairs(small_gram(rows), count)[1])


def over_time(rows: Array, vectors: Array) -> Array:
    """Return the eigenvectors of B'B (T x count), given those of `small_gram(rows)`."""
    if len(vectors) < rows.shape[1]:
        vectors = np.linalg.qr(rows.T @ vectors)[0]
    return fix_signs(vectors)


def fix_signs(vectors: Array) -> Array:
    """Make each column's largest entry positive, so that every machine gives the same signs."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.where(largest < 0, -1.0, 1.0)


def pairwise_moments(rows: Array, observed: Array) -> tuple[Array, int]:
    """Return the T x T second moments of incomplete rows, and the number of empty pairs of periods.

    Each entry is the mean product over the rows that are observed in both periods. A pair of
    periods is empty if there is no such row. `rows` must be 0 where it is not observed.
    """
    weights = observed.astype(float)
    counts = weights.T @ weights
    return rows.T @ rows / np.maximum(counts, 1), int((counts == 0).sum()) // 2
