"""Completed averages, one unit and one series at a time. Missing values are NaN."""

import numpy as np


def residual(values, columns):
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def time_effects(series, known, weights):
    units, periods = np.nonzero(~np.isnan(series))
    n, t = series.shape
    own = (np.eye(n)[units][:, :, None] * known[periods][:, None, :]).reshape(len(units), -1)
    root = np.sqrt(weights[units])
    columns = np.hstack([np.eye(t)[periods], own]) * root[:, None]
    return np.linalg.lstsq(columns, series[units, periods] * root)[0][:t]


def completed(stack, known=None, weights=None, leading=None):
    """The averages (series, time). Only the first `leading` series predict."""
    _, n, t = np.shape(stack)
    known = np.ones((t, 1)) if known is None else known
    weights = np.ones(n) if weights is None else weights
    means = np.array([time_effects(series, known, weights) for series in stack])
    for _ in range(10):
        h = np.linalg.qr(np.column_stack([known, means[:leading].T]))[0]
        for j, series in enumerate(stack):
            rows, shares = [], []
            for values, weight in zip(series, weights, strict=True):
                own = ~np.isnan(values)
                if own.sum() >= 2 * h.shape[1] and np.linalg.eigvalsh(h[own].T @ h[own])[0] > 1e-10:
                    rows.append(np.where(own, values, h @ np.linalg.lstsq(h[own], values[own])[0]))
                    shares.append(weight)
            if rows:
                means[j] = np.average(rows, axis=0, weights=shares)
    return means
