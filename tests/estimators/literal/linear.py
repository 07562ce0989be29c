"""Fixed effects, mean groups, Bai's estimator and principal components."""

from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv


def ols(x, y):
    return np.linalg.lstsq(x, y, rcond=1e-11)[0]


def annihilator(columns):
    return np.eye(len(columns)) - columns @ np.linalg.pinv(columns, rcond=1e-11)


def leading(matrix, count):
    return np.linalg.eigh(matrix)[1][:, ::-1][:, :count]


def transform(values, effects, observed=None):
    """The residuals of a regression on dummies, and on each unit's own observed factor."""
    i, t = np.nonzero(~np.isnan(np.atleast_3d(values)[:, :, 0]))
    units, periods = np.eye(values.shape[0])[i], np.eye(values.shape[1])[t]
    dummies = {
        "twoway": [units, periods],
        "unit": [units],
        "time": [periods],
        "mean": [np.ones(len(i))],
        "none": [np.zeros(len(i))],
    }[effects]
    design = np.column_stack(dummies + ([] if observed is None else [units * observed[t, None]]))
    left = values.copy()
    left[i, t] -= design @ ols(design, values[i, t])
    return left


def pooled(y, x):
    seen = ~np.isnan(y)
    return ols(x[seen], y[seen])


def grams_and_scores(r, u):
    pairs = list(zip(np.nan_to_num(r), np.nan_to_num(u), strict=True))
    return [r_i.T @ r_i for r_i, _ in pairs], [r_i.T @ u_i for r_i, u_i in pairs]


def sandwich(r, u):
    grams, scores = grams_and_scores(r, u)
    return inv(sum(grams)) @ sum(np.outer(s, s) for s in scores) @ inv(sum(grams))


def cr3(r, u, effects, loadings=None):
    grams, scores = grams_and_scores(r, u)
    n, total = len(r), 0
    for i in range(n):
        h = 1 / n if effects in ("time", "twoway") else 0
        if loadings is not None:
            h += loadings[i] @ inv(loadings.T @ loadings) @ loadings[i]
        d = inv((1 - h) * sum(grams) - grams[i]) @ scores[i]
        total += np.outer(d, d)
    return (n - 1) / n * total


def unit_slopes(y, x):
    return np.array([pooled(y_i, x_i) for y_i, x_i in zip(y, x, strict=True)])


def mean_group(slopes):
    n, mean = len(slopes), sum(slopes) / len(slopes)
    return mean, sum(np.outer(b - mean, b - mean) for b in slopes) / (n * (n - 1))


def pesaran(y, x):
    grams, own = grams_and_scores(x, y)[0], unit_slopes(y, x)
    scores = [gram @ (b - own.mean(axis=0)) for gram, b in zip(grams, own, strict=True)]
    return inv(sum(grams)) @ sum(np.outer(s, s) for s in scores) @ inv(sum(grams))


def project(values, h):
    """Each unit's residuals on the rows of h at which it is seen."""
    left = values.copy()
    for i, own in enumerate(values):
        seen = ~np.isnan(own.reshape(len(h), -1)[:, 0])
        left[i, seen] = annihilator(h[seen]) @ own[seen]
    return left


def averages(y, x):
    return np.column_stack([np.ones(y.shape[1]), np.nanmean(y, axis=0), np.nanmean(x, axis=0)])


def fe(y, x):
    b = pooled(y, x)
    return SimpleNamespace(b=b, final=b, r=x, m=np.eye(y.shape[1]), e=y - x @ b)


def bai(y, x, count, lags):
    n, t = y.shape
    b = pooled(y, x)
    for _ in range(5000):
        u = y - x @ b
        f = np.sqrt(t) * leading(u.T @ u, count)
        m = np.eye(t) - f @ f.T / t
        b, previous = pooled(y, m @ x), b
        if np.abs(b - previous).max() < 1e-13:
            break
    loadings, e = u @ f / t, u @ m
    w = [inv(loadings.T @ loadings / n) @ own for own in loadings]
    z = [x[i] - sum((w[i] @ loadings[j]) * x[j] for j in range(n)) / n for i in range(n)]
    r = m @ np.array(z)
    d = sum(own.T @ own for own in r) / (n * t)
    omega = bartlett(t, lags) * (e.T @ e) / n
    xi = -inv(d) @ sum(z[i].T @ f / t @ w[i] * (e[i] @ e[i] / t) for i in range(n)) / n
    zeta = -inv(d) @ sum(x[i].T @ m @ omega @ f @ w[i] for i in range(n)) / (n * t)
    terms = xi / n, zeta / t
    return SimpleNamespace(
        b=b, final=b - sum(terms), terms=terms, r=r, m=m, e=e, f=f, loadings=loadings
    )


def bartlett(t, lags):
    return np.array([[max(0, 1 - abs(a - b) / (lags + 1)) for a in range(t)] for b in range(t)])


def bai_with_gaps(y, x, count, lags, effects):
    """Gauss-Newton on every parameter at once; the last Jacobian spans the tangent space."""
    (n, t), seen = y.shape, ~np.isnan(y)
    i, s = np.nonzero(seen)
    by_unit, by_time = int(effects in ("twoway", "unit")), int(effects in ("twoway", "time"))
    b, start = pooled(y, x), np.nan_to_num(y - x @ pooled(y, x))
    f = leading(start.T @ start, count)
    own = np.column_stack([np.zeros((n, by_unit)), start @ f])  # a_i and lambda_i
    common = np.column_stack([np.zeros((t, by_time)), f])  # d_t and f_t
    for _ in range(500):
        g = np.column_stack([np.ones((t, by_unit)), common[:, by_time:]])
        ell = np.column_stack([np.ones((n, by_time)), own[:, by_unit:]])
        e = y - x @ b - own @ g.T - common[:, :by_time].sum(axis=1)
        tangent = np.array(
            [
                [*np.kron(np.eye(n)[unit], g[period]), *np.kron(np.eye(t)[period], ell[unit])]
                for unit, period in zip(i, s, strict=True)
            ]
        )
        step = ols(np.column_stack([x[seen], tangent]), e[seen])
        if np.abs(step).max() < 1e-9:
            break
        parts = np.split(step, [len(b), len(b) + own.size])
        b, own, common = (
            b + parts[0],
            own + parts[1].reshape(n, -1),
            common + parts[2].reshape(t, -1),
        )
    coefficients, r = ols(tangent, x[seen]), x.copy()
    r[seen] -= tangent @ coefficients
    phi = coefficients[: own.size].reshape(n, -1, len(b))[:, by_unit:]
    psi = coefficients[own.size :].reshape(t, -1, len(b))[:, by_time:]
    total, kernel = 0, bartlett(t, lags)
    for unit, period in zip(i, s, strict=True):
        peers, dates = seen[:, period], seen[unit]
        p = inv(ell[peers].T @ ell[peers]) @ ell[unit]
        phi_left = phi[unit] - np.tensordot(ell[peers] @ p, phi[peers], 1)
        total += e[unit, period] ** 2 * phi_left.T @ p[by_time:]
        h = g @ inv(g[dates].T @ g[dates])
        psi_left = psi[period] - np.tensordot(g[dates] @ h[period], psi[dates], 1)
        for other in np.flatnonzero(dates):
            weight = kernel[period, other] * e[unit, period] * e[unit, other]
            total += weight * psi_left.T @ h[other, by_unit:]
    return SimpleNamespace(b=b, final=b + inv(r[seen].T @ r[seen]) @ total, r=r, e=e)


def pc(y, x, count):
    n, t = y.shape
    z = np.concatenate([y[:, :, None], x], axis=2)
    f = np.sqrt(t) * leading(sum(own @ own.T for own in z), count)
    m = np.eye(t) - f @ f.T / t
    r = m @ x
    b = pooled(y, r)
    u = y - x @ b
    g, o = [f.T @ own / t for own in z], [own.T @ m @ own / t for own in z]
    upsilon = inv(sum(own @ own.T for own in g) / n)
    q = sum(g[i] @ o[i] @ g[i].T for i in range(n)) / n
    xi = 0
    for i in range(n):
        gamma, loading, s2 = g[i][:, 1:].T, f.T @ u[i] / t, u[i] @ m @ u[i] / t
        xi -= gamma @ upsilon @ g[i][:, 0] * s2 / n
        xi += gamma @ upsilon @ q @ upsilon @ loading / n
        xi -= o[i][1:] @ g[i].T @ upsilon @ loading / n
    final = b - inv(sum(own.T @ own for own in r) / (n * t)) @ xi / n
    return SimpleNamespace(b=b, final=final, r=r, m=m, e=u @ m, f=f, loadings=u @ f / t)


def criteria(rows, most):
    """The eigenvalues, each criterion's values at 0..most factors, and its choice."""
    (n, t), m = rows.shape, min(rows.shape)
    mu = np.linalg.svd(rows, compute_uv=False) ** 2 / (n * t)
    v, a, counts = [mu[j:].sum() for j in range(most + 2)], (n + t) / (n * t), range(most + 1)
    mock = [v[0] / np.log(m), *mu]
    growth = [np.log(1 + mock[j] / v[j]) for j in range(most + 2)]
    values = {
        "er": [mock[j] / mock[j + 1] for j in counts],
        "gr": [growth[j] / growth[j + 1] for j in counts],
        "bic3": [v[j] + j * v[most] * (n + t - j) * np.log(n * t) / (n * t) for j in counts],
    }
    for number, p in enumerate([a * np.log(1 / a), a * np.log(m), np.log(m) / m], start=1):
        values[f"ic{number}"] = [np.log(v[j]) + j * p for j in counts]
        values[f"pc{number}"] = [v[j] + j * v[most] * p for j in counts]
    choices = {
        name: int(np.argmax(each) if name in ("er", "gr") else np.argmin(each))
        for name, each in values.items()
    }
    if m >= most + 5 and mu[most + 4] > 1e-12 * mu[0]:
        r = most
        for _ in range(20):
            edge = np.arange(r + 1, r + 6)
            slope = ols(np.column_stack([np.ones(5), (edge - 1) ** (2 / 3)]), mu[edge - 1])[1]
            steep = [j for j in range(1, most + 1) if mock[j] - mock[j + 1] >= 2 * abs(slope)]
            r = max(steep, default=0)
        choices["ed"] = r
    return mu, values, choices
