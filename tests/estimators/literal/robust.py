"""`awz` and `bias: bootstrap`, written out with full SVDs, dummy variables and loops."""

import numpy as np
from scipy.linalg import block_diag


def awz_weights(x, h, count):
    """x is (term, unit, time)."""
    c2 = (2 * count * (np.sqrt(x.shape[1]) + np.sqrt(x.shape[2]))) ** 2
    others = [z for j, z in enumerate(x) if j != h]
    k, shrink = x[h], np.eye(x.shape[2])
    for step in range(2000):
        gram = np.array([[np.sum(a @ shrink * b) for b in others] for a in others])
        g = np.linalg.solve(gram, [np.sum(a @ shrink * k) for a in others]) if others else []
        move = sum(each * z for each, z in zip(g, others, strict=True))
        k = k - move
        if step and np.linalg.norm(move) < 1e-12 * np.linalg.norm(k):
            break
        _, s, v = np.linalg.svd(k, full_matrices=False)
        mu = max(s[:j].sum() / (c2 + j) for j in range(1, len(s) + 1))
        shrink = np.eye(x.shape[2])
        for value, vector in zip(s, v, strict=True):
            if value > mu:
                shrink -= (1 - mu / value) * np.outer(vector, vector)
    return k @ shrink / np.sum(k @ shrink * x[h])


def awz(y, x, start, count, weak, time_effects):
    """The slopes, their bounds and the three variances, from demeaned data."""
    k, n, t = x.shape
    weights, b = [awz_weights(x, h, count) for h in range(k)], start
    for _ in range(2):
        u = y - sum(b[h] * x[h] for h in range(k))
        left, s, right = np.linalg.svd(u, full_matrices=False)
        left, right = left[:, :count], right[:count].T
        e = u - left * s[:count] @ right.T
        b = b + [np.sum(a * e) for a in weights]
    bounds = np.array([2 * weak * np.linalg.norm(e, 2) * np.linalg.norm(a, 2) for a in weights])
    scores = np.array([a * e for a in weights])
    a_, x_ = (
        [(np.eye(n) - left @ left.T) @ m @ (np.eye(t) - right @ right.T) for m in stack]
        for stack in (weights, x)
    )
    g = np.eye(k) - np.array([[np.sum(a * m) for m in x] for a in a_])
    first, second = np.eye(k) + g, g @ g @ np.linalg.inv([[np.sum(a * m) for m in x_] for a in x_])
    d = [sum(first[h, j] * a_[j] + second[h, j] * x_[j] for j in range(k)) for h in range(k)]
    cr3 = np.zeros((k, k))
    for i in range(n):
        own, own_x = np.array([m[i] for m in d]), np.array([m[i] for m in x_])
        leverage = left[i] @ left[i] + time_effects / n
        change = np.linalg.solve((1 - leverage) * np.eye(k) - own @ own_x.T, own @ e[i])
        cr3 += (n - 1) / n * np.outer(change, change)
    flat, totals = scores.reshape(k, -1), scores.sum(axis=2)
    return b, bounds, {"robust": flat @ flat.T, "cluster": totals @ totals.T, "cr3": cr3}


class Bootstrap:
    """y is (unit, time) and x is (term, unit, time), on the whole calendar with NaN where missing.

    `own` (time, column) has the series with a coefficient for each unit, and `shared` those with
    one for all units.
    """

    def __init__(self, y, x, lags, sample, own, shared, pooled, signs):
        self.y, self.lags, self.pooled, self.signs = y, lags, pooled, signs
        self.units, self.times = np.nonzero(sample)
        self.x = x[:, sample].T
        self.nuisance = np.hstack([self.by_unit(own[self.times]), shared[self.times]])

    def by_unit(self, columns):
        return block_diag(*(columns[self.units == i] for i in np.unique(self.units)))

    def regress(self, target, columns):
        """The (mean) slopes of the columns, and the residuals."""
        spread = columns if self.pooled else self.by_unit(columns)
        design = np.hstack([spread, self.nuisance])
        found = np.linalg.lstsq(design, target, 1e-11)[0]
        slopes = found[: spread.shape[1]].reshape(-1, columns.shape[1]).mean(axis=0)
        return slopes, target - design @ found

    def lagged(self, y):
        return np.column_stack([y[self.units, self.times - lag] for lag in self.lags])

    def estimate(self, y):
        slopes, e = self.regress(y[self.units, self.times], np.hstack([self.lagged(y), self.x]))
        grid = np.zeros(y.shape)
        grid[self.units, self.times] = e
        return slopes, np.mean([row[1:] @ row[:-1] / (row @ row) for row in grid if row.any()])

    def bias(self, rho):
        at = self.units, self.times
        beta, e = self.regress(self.y[at] - self.lagged(self.y) @ rho, self.x)
        found = []
        for signs in self.signs:
            u, c = self.regress(signs[at] * e, self.x)[1], np.zeros(self.y.shape)
            for i in np.unique(self.units):
                own = self.units == i
                u[own] *= np.linalg.norm(e[own]) / np.linalg.norm(u[own])
            for i, t, shock in zip(*at, u - e, strict=True):
                c[i, t] = rho @ c[i, t - np.array(self.lags)] + shock
            found.append(self.estimate(self.y + c))
        slopes, serial = map(np.array, zip(*found, strict=True))
        return slopes.mean(axis=0) - np.append(rho, beta), serial

    def at(self, rho):
        """The corrected slopes, J and z, if `rho` is the solution. The first should then be rho."""
        (plain, own), (bias, serial) = self.estimate(self.y), self.bias(rho)
        jacobian = np.eye(len(plain))
        for j in range(len(rho)):
            jacobian[:, j] += (bias - self.bias(rho - 0.05 * np.eye(len(rho))[j])[0]) / 0.05
        return plain - bias, jacobian, (own - serial.mean()) / serial.std(ddof=1)
