"""QMLE, principal components and the CR3 leverage on an unbalanced panel."""

from types import SimpleNamespace

import numpy as np
from estimators.literal import linear
from numpy.linalg import inv, pinv


def known(t, effects):
    return np.ones((t, int(effects in ("twoway", "unit"))))


def leverage(seen, loadings):
    return np.array(
        [
            np.mean([own @ pinv(loadings[peers].T @ loadings[peers]) @ own for peers in seen.T[at]])
            for own, at in zip(loadings, seen, strict=True)
        ]
    )


def cr3(r, u, h):
    grams, scores = linear.grams_and_scores(r, u)
    d = np.array([inv((1 - h[i]) * sum(grams) - grams[i]) @ scores[i] for i in range(len(h))])
    return (len(h) - 1) / len(h) * d.T @ d


def qmle(y, x, f, effects, lags, full):
    """`f` spans the factors, with the constant under unit effects."""
    own, constant, first = (
        linear.bai_with_gaps(y, x, f.shape[1], 0, effects),
        known(len(f), effects),
        0,
    )
    for i in range(len(y)):
        at = np.flatnonzero(~np.isnan(y[i]))
        rest = np.eye(len(at)) if full else linear.annihilator(constant[at])
        p = rest - linear.annihilator(np.hstack([constant, f])[at])
        for a, b in np.ndindex(p.shape):
            if 1 <= at[b] - at[a] <= lags:
                first += p[a, b] * own.e[i, at[a]] * x[i, at[b]]
    r, e = own.r[~np.isnan(y)], own.e[~np.isnan(y)]
    bread = inv(r.T @ r)
    own.final, own.variance = own.final + bread @ first, bread @ (r.T * e**2) @ r @ bread
    return own


def pc(y, x, count, effects):
    """The factors come from filling in the missing values until the fit stands still."""
    z, seen = np.concatenate([y[:, :, None], x], axis=2), ~np.isnan(y)
    (n, t), by_time = y.shape, effects in ("twoway", "time")
    constant, filled = known(t, effects), np.nan_to_num(z)
    for _ in range(20_000):
        d = by_time * filled.mean(axis=0)
        left = linear.annihilator(constant) @ (filled - d)
        f = linear.leading(np.einsum("itv,isv->ts", left, left), count)
        previous, filled = filled, np.where(np.isnan(z), filled - left + f @ f.T @ left, z)
        if np.abs(filled - previous).max() < 1e-12:
            break
    h = np.hstack([constant, f])
    g = [linear.ols(h[seen[i]], (z[i] - d)[seen[i]])[constant.shape[1] :] for i in range(n)]
    left = linear.project(z - d, h)
    o = [own[at].T @ own[at] / at.sum() for own, at in zip(left, seen, strict=True)]
    r = left[:, :, 1:]
    b = linear.pooled(left[:, :, 0], r)
    mix, total = np.append(1, -b), 0
    for units in map(np.flatnonzero, seen.T):
        centred = {i: g[i] - by_time * np.mean([g[j] for j in units], axis=0) for i in units}
        upsilon = inv(sum(own @ own.T for own in centred.values()) / len(units))
        q = sum(own @ o[i] @ own.T for i, own in centred.items()) / len(units)
        for i, own in centred.items():
            gamma, loading = own[:, 1:].T, own @ mix
            total -= gamma @ upsilon @ own[:, 0] * (mix @ o[i] @ mix) / len(units)
            total += gamma @ upsilon @ q @ upsilon @ loading / len(units)
            total -= o[i][1:] @ own.T @ upsilon @ loading / len(units)
    return SimpleNamespace(b=b, final=b - inv(r[seen].T @ r[seen]) @ total, r=r, e=left @ mix)
