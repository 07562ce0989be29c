"""Jin and Su's (2010) sieve regression, its pooled curve and its tests."""

from dataclasses import dataclass
from math import factorial
from types import SimpleNamespace

import numpy as np
from estimators.literal import linear
from numpy.linalg import inv
from scipy.special import eval_hermitenorm


@dataclass
class Sieve:
    x: np.ndarray
    terms: int
    basis: str = "poly"
    weight: str = "empirical"
    naive: bool = False

    def columns(self, points):
        z = (points - self.x.mean(axis=(0, 1))) / self.x.std(axis=(0, 1))
        damped = self.basis == "damped"
        degrees = np.arange(self.terms) + (not damped)
        hermite = [eval_hermitenorm(j, z) / np.sqrt(factorial(j)) for j in degrees]
        return np.concatenate([h * np.exp(-(z**2) / 2) ** damped for h in hermite], axis=-1)

    def moments(self):
        """The columns' mean and covariance under the weight."""
        points, weights = self.x.reshape(-1, 2), None
        if self.weight == "uniform":
            nodes, weights = np.polynomial.legendre.leggauss(40)
            low, high = np.quantile(points, [0.1, 0.9], axis=0)
            square = np.array([(a, b) for a in nodes for b in nodes])
            points, weights = low + (high - low) * (square + 1) / 2, np.kron(weights, weights)
        p = self.columns(points)
        return np.average(p, 0, weights), np.cov(p.T, aweights=weights, bias=True)

    def projected(self, y, averaged):
        h = linear.averages(y, averaged)[:, : 1 if self.naive else None]
        return linear.project(y, h), linear.project(self.columns(self.x), h), h.shape[1]

    def cross_validation(self, y):
        y, p, _ = self.projected(y, self.x)
        others = [linear.pooled(np.delete(y, i, 0), np.delete(p, i, 0)) for i in range(len(y))]
        return np.mean([(y[i] - p[i] @ others[i]) ** 2 for i in range(len(y))])

    def pooled_curve(self, y):
        """Coefficients and their covariance, with the average of every column projected out."""
        y, p, _ = self.projected(y, self.columns(self.x))
        own = linear.fe(y, p)
        return own.b, len(y) / (len(y) - 1) * linear.sandwich(p, own.e)

    def derivatives(self):
        """Each regressor's row takes coefficients to its average derivative."""
        steps = 1e-5 * np.eye(2)
        changes = [self.columns(self.x + step) - self.columns(self.x - step) for step in steps]
        return np.mean(changes, axis=(1, 2)) / 2e-5

    def component(self, regressor, values):
        """The centred columns at these values of one regressor, and zero for the other's."""
        centred = self.columns(np.column_stack([values, values])) - self.moments()[0]
        return centred * (np.arange(2 * self.terms) % 2 == regressor)

    def statistics(self, outcome):
        y, p, q = self.projected(outcome, self.x)
        (n, t, k), weight, units = p.shape, self.moments()[1], range(len(y))
        grams, own, pooled = (
            [each.T @ each for each in p],
            linear.unit_slopes(y, p),
            linear.fe(y, p),
        )
        e = np.array([y[i] - p[i] @ own[i] for i in units])
        s2, c = (e**2).sum(axis=1) / (t - k - q), [t * inv(gram) @ weight for gram in grams]
        gamma = sum((own[i] - own[j]) @ weight @ (own[i] - own[j]) for i in units for j in range(i))
        centre = sum(s2[i] * np.trace(c[i]) for i in units) / np.sqrt(n)
        v = np.array([s2[i] ** 2 * np.trace(c[i] @ c[i]) for i in units])
        w = [grams[i] * (t - q) / (pooled.e[i] @ pooled.e[i]) for i in units]
        mean = inv(sum(w)) @ sum(w[i] @ own[i] for i in units)
        s = sum((own[i] - mean) @ w[i] @ (own[i] - mean) for i in units)
        u = outcome - self.columns(self.x) @ pooled.b
        return SimpleNamespace(
            d=(t * gamma / (np.sqrt(n) * (n - 1)) - centre) / np.sqrt(2 / n * v.sum()),
            delta=np.sqrt(n) * (s / n - k) / np.sqrt(2 * k * (t - q - k) / (t - q + 2)),
            gamma=gamma,
            centre=centre,
            shares=v / v.sum(),
            smallest=[np.linalg.eigvals(each).real.max() ** -0.5 for each in c],
            own=own,
            pooled=pooled.b,
            e=e,
            u=u - u.mean(axis=1, keepdims=True),
            forms=[p[i] @ inv(grams[i]) @ weight @ inv(grams[i]) @ p[i].T for i in units],
        )

    def bootstrap(self, y, count, draws, seed):
        """The p-values of D and of the sieve Delta."""
        seen = self.statistics(y)
        errors = seen.u @ linear.annihilator(linear.leading(seen.u.T @ seen.u, count))
        donors = np.random.default_rng(seed).integers(0, len(y), (draws, len(y)))
        drawn = [self.statistics(y - errors + errors[each]) for each in donors]
        above = np.sum([(each.d >= seen.d, each.delta >= seen.delta) for each in drawn], axis=0)
        return (1 + above) / (1 + draws)

    def wild(self, y, draws, seed):
        seen = self.statistics(y)
        products = [w @ np.diag(e**2) for w, e in zip(seen.forms, seen.e, strict=True)]
        spread, above = np.sqrt(2 * sum(np.trace(each @ each) for each in products)), 0
        for eta in np.random.default_rng(seed).standard_normal((draws, *y.shape)):
            total = sum(e @ w @ e for w, e in zip(seen.forms, eta * seen.e, strict=True))
            above += (total - sum(map(np.trace, products))) / spread >= seen.d
        return (1 + above) / (1 + draws)
