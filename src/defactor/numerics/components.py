"""Principal components of rows observed over the same periods."""

import numpy as np
from scipy.linalg import eigh

from defactor.typedefs import Array


def leading_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of a symmetric matrix, descending, and their vectors."""
    size = len(matrix)
    if count == 0:
        return np.empty(0), np.empty((size, 0))
    values, vectors = eigh(matrix, subset_by_index=(size - count, size - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


def small_gram(rows: Array) -> Array:
    """B'B or BB', whichever is smaller. They share their non-zero eigenvalues."""
    return rows.T @ rows if len(rows) >= rows.shape[1] else rows @ rows.T


def spectrum(rows: Array) -> Array:
    """The eigenvalues of B'B / (nT), descending."""
    return np.maximum(np.linalg.eigvalsh(small_gram(rows))[::-1], 0.0) / rows.size


def time_components(rows: Array, count: int) -> Array:
    """The leading eigenvectors of B'B (T x count, orthonormal)."""
    if count == 0:
        return np.empty((rows.shape[1], 0))
    return over_time(rows, leading_eigenpairs(small_gram(rows), count)[1])


def over_time(rows: Array, vectors: Array) -> Array:
    """Eigenvectors of B'B, from those of either B'B or BB'."""
    if len(vectors) < rows.shape[1]:
        vectors = np.linalg.qr(rows.T @ vectors)[0]
    return fix_signs(vectors)


def fix_signs(vectors: Array) -> Array:
    """Makes each column's largest entry positive, so that factors look alike on every machine."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.where(largest < 0, -1.0, 1.0)


def pairwise_moments(rows: Array, observed: Array) -> tuple[Array, int]:
    """Mean products over the rows seen at both dates, and how many pairs of dates have none."""
    weights = observed.astype(float)
    counts = weights.T @ weights
    return rows.T @ rows / np.maximum(counts, 1), int((counts == 0).sum()) // 2
