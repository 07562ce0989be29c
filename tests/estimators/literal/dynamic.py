"""Defactored IV, the dynamic CCE mean group, and Moon and Weidner's correction."""

from types import SimpleNamespace

import numpy as np
from estimators.literal import linear
from numpy.linalg import inv


def lag(values, steps):
    moved = np.full_like(values, np.nan)
    moved[:, steps:] = values[:, : values.shape[1] - steps]
    return moved


def with_lagged_outcome(y, x):
    return np.concatenate([lag(y, 1)[:, :, None], x], axis=2)


def gain(a, b):
    return inv(a.T @ inv(b) @ a) @ a.T @ inv(b)


def moments(series):
    """The T x T mean products of the (unit, time, variable) series seen at both dates."""
    dates = range(series.shape[1])
    return np.array([[np.nanmean(series[:, s] * series[:, t]) for s in dates] for t in dates])


def ratio(series, most=4):
    mu = np.linalg.eigvalsh(moments(series))[::-1]
    return 1 + int(np.argmax(mu[:most] / mu[1 : most + 1]))


def defactor(values, source, count, effects):
    """With gaps and unit effects, a constant is projected out too."""
    f = linear.leading(moments(source), count)
    constant = np.isnan(source).any() and effects in ("unit", "twoway") and count > 0
    return linear.project(values, np.column_stack([f, np.full(len(f), float(constant))]))


def instruments(y, x, effects="twoway", lags=2, count=None, std=False, double=False):
    """Lag, trim, demean and defactor, for y on its lag and x."""
    w, blocks = with_lagged_outcome(y, x), [lag(x, j) for j in range(lags + 1)]
    gaps = np.isnan(np.concatenate([w, *blocks], axis=2)).any(axis=2)
    y, w, *blocks = (
        linear.transform(np.where(gaps.T, np.nan, v.T).T[:, ~gaps.all(axis=0)], effects)
        for v in (y, w, *blocks)
    )
    sources = [(v - np.nanmean(v, 0)) / np.nanstd(v, 0, ddof=1) if std else v for v in blocks]
    m_x = max(map(ratio, sources)) if count is None else count
    z = np.dstack([defactor(v, s, m_x, effects) for v, s in zip(blocks, sources, strict=True)])
    z1 = defactor(z, sources[0], count or ratio(sources[0]), effects) if double else z
    return SimpleNamespace(y=y, w=w, z=z, z1=z1, m_x=m_x, effects=effects)


def total(a, b):
    return sum(np.nan_to_num(a_i).T @ np.nan_to_num(b_i) for a_i, b_i in zip(a, b, strict=True))


def iv(data, count=None):
    """Slopes, variance and J for each form."""
    y, w, z1 = data.y, data.w, data.z1
    g1 = gain(total(z1, w), total(z1, z1))
    first = g1 @ total(z1, y)
    u = y - w @ first
    m_y = ratio(u) if count is None else count
    zt = defactor(data.z, u, m_y, data.effects)
    a, g = total(zt, w), total(zt, y)
    omega1, omega = (
        sum(np.outer(s, s) for s in linear.grams_and_scores(z, u)[1]) for z in (z1, zt)
    )
    g2 = gain(a, total(zt, zt))
    forms = {
        "iv1": (first, g1 @ omega1 @ g1.T),
        "iv2s": (g2 @ g, g2 @ omega @ g2.T),
        "iv2": (gain(a, omega) @ g, inv(a.T @ inv(omega) @ a)),
    }
    return SimpleNamespace(
        forms=forms,
        j={name: (g - a @ b) @ inv(omega) @ (g - a @ b) for name, (b, _) in forms.items()},
        m_y=m_y,
        residuals=lambda b: defactor(y - w @ b, u, m_y, data.effects),
    )


def ivmg(data):
    units = zip(*map(np.nan_to_num, (data.y, data.w, data.z1)), strict=True)
    return np.array([gain(z.T @ w, z.T @ z) @ z.T @ y for y, w, z in units])


def ccemg(y, x, py, px):
    """The unit slopes and residuals of y on its lag and x, on a balanced panel."""
    means = [lag(y, j).mean(axis=0) for j in range(py + 1)]
    means += [lag(x, j).mean(axis=0) for j in range(px + 1)]
    lost = max(1, py, px)
    h = np.column_stack([np.ones(y.shape[1]), *means])[lost:]
    y, w = (linear.project(v[:, lost:], h) for v in (y, with_lagged_outcome(y, x)))
    slopes = linear.unit_slopes(y, w)
    return slopes, y - np.einsum("itk,ik->it", w, slopes)


def qmle(y, w, count, bandwidth):
    b = linear.bai(y, w, count, 0).b
    u, d, vt = np.linalg.svd(y - w @ b, full_matrices=False)
    u, d, v = u[:, :count], np.diag(d[:count]), vt[:count].T
    e, q, p = y - w @ b - u @ d @ v.T, u @ inv(d) @ v.T, v @ v.T
    m_u, m_v, t = linear.annihilator(u), linear.annihilator(v), len(v)
    sums, r = [], []
    for w_k in w.transpose(2, 0, 1):
        pairs = [(a, s) for a in range(t) for s in range(a + 1, min(t, a + bandwidth + 1))]
        b1 = sum(p[a, s] * e[:, a] @ w_k[:, s] for a, s in pairs)
        b2 = (e**2).sum(axis=1) @ np.diag(m_u @ w_k @ q.T)
        b3 = (e**2).sum(axis=0) @ np.diag(m_v @ w_k.T @ q)
        sums.append([b1, b2, b3])
        r.append((m_u @ w_k @ m_v).ravel())
    r = np.array(r)
    bread = inv(r @ r.T)
    variance = bread @ (r * e.ravel() ** 2) @ r.T @ bread
    return SimpleNamespace(b=b, terms=(bread @ sums).T, variance=variance, e=e)


def assert_long_run(result, slopes, variance):
    """For the outcome's first lag, followed by current regressors."""
    rho, data = slopes[0], result.dataset
    for j, beta in enumerate(slopes[1:]):
        gradient = np.zeros(len(slopes))
        gradient[0], gradient[j + 1] = beta / (1 - rho) ** 2, 1 / (1 - rho)
        found = data["long_run"][j], data["long_run_std_error"][j]
        expected = beta / (1 - rho), np.sqrt(gradient @ variance @ gradient)
        np.testing.assert_allclose(found, expected, 1e-6)
    np.testing.assert_allclose(data["largest_root"], abs(rho), 1e-6)
