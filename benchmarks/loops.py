"""The papers' formulas as written, in loops over units: the peers where no package exists."""

import numpy as np
from numpy.linalg import inv, solve


def two_way(a):
    return (
        a - a.mean(-1, keepdims=True) - a.mean(-2, keepdims=True) + a.mean((-2, -1), keepdims=True)
    )


def factors_of(blocks):
    """Eigenvectors of the sum of S_i S_i', and the eigenvalue ratio's count."""
    values, vectors = np.linalg.eigh(sum(block @ block.T for block in blocks))
    values = values[::-1]
    return vectors[:, ::-1], int(np.argmax(values[:4] / values[1:5])) + 1


def annihilator(f):
    return np.eye(len(f)) - f @ solve(f.T @ f, f.T)


def gmm(a, b):
    return solve(a.T @ solve(b, a), a.T @ inv(b))


def defactored_iv(y, x, mean_group):
    """Slopes and errors of y on its lag and x, with two lags of x as instruments."""
    n, t = y.shape
    lags = [two_way(x[:, :, 2 - j : t - j]).transpose(1, 2, 0) for j in range(3)]
    w = [
        np.column_stack([past, now]) for past, now in zip(two_way(y[:, 1:-1]), lags[0], strict=True)
    ]
    y = two_way(y[:, 2:])
    found = [factors_of(lag) for lag in lags]
    count = max(m for _, m in found)
    makers = [annihilator(vectors[:, :count]) for vectors, _ in found]
    z = [np.hstack([m @ lag[i] for m, lag in zip(makers, lags, strict=True)]) for i in range(n)]
    if mean_group:
        m = annihilator(found[0][0][:, : found[0][1]])
        own = [gmm(z[i].T @ m @ w[i], z[i].T @ m @ z[i]) @ (z[i].T @ m @ y[i]) for i in range(n)]
        return np.mean(own, axis=0), np.std(own, axis=0, ddof=1) / np.sqrt(n)

    def total(left, right):
        return sum(left[i].T @ right[i] for i in range(n))

    first = gmm(total(z, w), total(z, z)) @ total(z, y)
    u = [(y[i] - w[i] @ first)[:, None] for i in range(n)]
    vectors, count = factors_of(u)
    m = annihilator(vectors[:, :count])
    z = [m @ z[i] for i in range(n)]
    omega = sum((z[i].T @ u[i]) @ (u[i].T @ z[i]) for i in range(n))
    a = total(z, w)
    return gmm(a, omega) @ total(z, y), np.sqrt(np.diag(inv(a.T @ solve(omega, a))))


def poolability(y, x, p):
    """D, and the pooled errors, for the basis p (unit, time, column)."""
    n, t, k = p.shape
    h = np.column_stack([np.ones(t), *x.mean(axis=1), y.mean(axis=0)])
    m, weight = annihilator(h), np.cov(p.reshape(-1, k).T, bias=True)
    own, centre, variance, grams, sums = [], 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        mp, my = m @ p[i], m @ y[i]
        own.append(np.linalg.lstsq(mp, my)[0])
        s2 = np.sum((my - mp @ own[i]) ** 2) / (t - k - h.shape[1])
        c = t * solve(mp.T @ mp, weight)
        centre, variance = centre + s2 * np.trace(c), variance + s2**2 * np.trace(c @ c)
        grams, sums = grams + mp.T @ mp, sums + mp.T @ my
    gamma = sum((own[i] - own[j]) @ weight @ (own[i] - own[j]) for i in range(n) for j in range(i))
    d = (t * gamma / (np.sqrt(n) * (n - 1)) - centre / np.sqrt(n)) / np.sqrt(2 * variance / n)
    return d, y - p @ solve(grams, sums)


def factor_bootstrap(y, x, p, draws, seed):
    u = poolability(y, x, p)[1]
    u = u - u.mean(axis=1, keepdims=True)
    errors = u @ annihilator(np.linalg.svd(u)[2][:2].T)
    donors = np.random.default_rng(seed).integers(0, len(y), (draws, len(y)))
    return np.array([poolability(y - errors + errors[d], x, p)[0] for d in donors])
