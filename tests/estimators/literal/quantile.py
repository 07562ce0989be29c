"""Chen's (2021) two-step quantile regression, its corrections and its variances."""

from dataclasses import dataclass

import numpy as np
from estimators.literal.linear import annihilator, ols
from numpy.linalg import inv
from numpy.polynomial import Polynomial
from scipy.linalg import eigh
from scipy.optimize import linprog
from scipy.special import expit

KERNEL = 3465 / 8192 * Polynomial([7, 0, -105, 0, 462, 0, -858, 0, 715, 0, -221])


def logistic(u, tau, a):
    """The loss and its first three derivatives."""
    l2 = expit(u / a) * expit(-u / a) / a
    loss = tau * u + a * np.logaddexp(0, -u / a)
    return loss, tau - expit(-u / a), l2, -l2 * np.tanh(u / (2 * a)) / a


def order8(u, tau, h):
    z, inside = np.clip(u / h, -1, 1), np.abs(u) < h
    k, k1, k2 = (KERNEL.deriv(order)(z) * inside for order in range(3))
    big = 1 - KERNEL.integ(lbnd=-1)(z)
    return (tau - big) * u, tau - big + z * k, (2 * k + z * k1) / h, (3 * k1 + z * k2) / h**2


def mad(u):
    return 1.4826 * np.median(np.abs(u - np.median(u)))


class Panel:
    """A sample with its factors F and their weights Psi."""

    def __init__(self, y, x, count, whiten=True):
        self.y, self.x, (n, t, p) = y, x, x.shape
        centred = x - x.mean(axis=1, keepdims=True) if whiten else x
        means = centred.mean(axis=0)
        around = (centred - means).reshape(-1, p)
        rho, v = eigh(means.T @ means / t, around.T @ around / (n * t) if whiten else None)
        self.rho, v = rho[::-1], v[:, ::-1][:, :count]
        self.f = np.column_stack([np.ones((t, int(whiten))), means @ v])
        self.psi = np.column_stack([np.zeros((p, int(whiten))), v])
        self.design = np.column_stack([x.reshape(-1, p), np.kron(np.eye(n), self.f)])

    def residuals(self, coefficients):
        return self.y - (self.design @ coefficients).reshape(self.y.shape)

    def scale(self):
        s0 = mad(self.residuals(ols(self.design, self.y.ravel())))
        return mad(self.residuals(self.smooth(0.5, 0.5 * s0 * len(self.f) ** (-1 / 3))))

    def smooth(self, tau, a):
        """Newton's method on all the coefficients at once, with halved steps."""
        design, b = self.design, ols(self.design, self.y.ravel())
        for _ in range(200):
            loss, l1, l2, _ = logistic(self.residuals(b).ravel(), tau, a)
            step = np.linalg.solve(design.T * (l2 + 1e-9) @ design, design.T @ l1)
            if np.abs(step).max() < 1e-9:
                return b + step
            while logistic(self.residuals(b + step), tau, a)[0].sum() > loss.sum() + 1e-12:
                step /= 2
            b = b + step
        raise AssertionError("the literal fit did not converge")

    def exact(self, tau):
        bounds, zeros = (tau - 1, tau), np.zeros(self.design.shape[1])
        dual = linprog(-self.y.ravel(), A_eq=self.design.T, b_eq=zeros, bounds=bounds)
        return -dual.eqlin.marginals


@dataclass
class Point:
    """The quantities of the paper's section 3 at one fit. `h` is the order-8 bandwidth."""

    panel: Panel
    b: np.ndarray
    u: np.ndarray
    tau: float
    loss: str
    a: float
    h: float
    printed: bool = False

    def __post_init__(self):
        x, f, u, (n, t) = self.panel.x, self.panel.f, self.u, self.u.shape
        smooth, kernel = logistic(u, self.tau, self.a), order8(u, self.tau, self.h)
        sign = self.tau - (u <= 1e-8)
        losses = {"logistic": smooth[:2], "order8": kernel[:2], "check": (u * sign, sign)}
        self.objective, self.l1 = losses[self.loss][0].mean(), losses[self.loss][1]
        self.w, self.w3 = kernel[2:] if self.printed else (smooth[2] + 1e-10 / self.a, smooth[3])
        self.lam = ols(f, (self.panel.y - x @ self.b - u).T).T
        self.om = [f.T * self.w[i] @ f / t for i in range(n)]
        self.phi = np.array([x[i].T * self.w[i] @ f / t @ inv(self.om[i]) for i in range(n)])
        self.z = np.array([x[i] - f @ self.phi[i].T for i in range(n)])
        self.delta = sum(self.z[i].T * self.w[i] @ self.z[i] for i in range(n)) / (n * t)
        self.v = annihilator(f) @ x @ self.panel.psi
        self.big = self.l1[:, :, None] * self.z
        for s in range(t):
            a_t = self.z[:, s].T * self.w[:, s] @ self.lam / n
            self.big[:, s] -= self.v[:, s] @ a_t.T

    def influence(self):
        psi = self.big.sum(axis=1) @ inv(self.delta) / self.u.size
        return psi - psi.mean(axis=0)

    def pairs(self, lags):
        t, steps = self.u.shape[1], range(1, lags + 1)
        forwards = [(s, s + j) for j in steps for s in range(t - lags)]
        return forwards + [(s, s - j) for j in steps for s in range(lags, t)]

    def hac(self, lags):
        pairs = [(s, s) for s in range(self.u.shape[1])] + self.pairs(lags)
        v = sum(self.big[:, t].T @ self.big[:, s] for t, s in pairs) / self.u.size
        return inv(self.delta) @ (v + v.T) / 2 @ inv(self.delta) / self.u.size

    def corrected(self, lags):
        (n, t, p), tau, f = self.z.shape, self.tau, self.panel.f
        w, z, l1, lam = self.w, self.z, self.l1, self.lam
        b1, b2, d1, d2 = np.zeros((4, p))
        for i in range(n):
            g = f @ inv(self.om[i])
            c = np.array([f.T * (self.w3[i] * z[i, :, k]) @ f / t for k in range(p)])
            for s in range(t):
                b1 -= (tau - 0.5) * w[i, s] * z[i, s] * (g[s] @ f[s])
                b2 += tau * (1 - tau) * g[s] @ c @ g[s] / 2
                d1 -= w[i, s] * z[i, s] * (lam[i] @ self.v[i, s])
            for s, other in self.pairs(lags):
                b1 -= w[i, s] * z[i, s] * l1[i, other] * (g[s] @ f[other])
                b2 += l1[i, s] * l1[i, other] * g[s] @ c @ g[other] / 2
        for s, k in np.ndindex(t, p):
            d_tk = lam.T * (self.w3[:, s] * z[:, s, k]) @ lam / n
            b_tk = lam.T * w[:, s] @ self.phi[:, k] / n
            d2[k] += sum(v @ (2 * b_tk + d_tk) @ v for v in self.v[:, s]) / 2
        return self.b - inv(self.delta) @ ((b1 + b2) / t + (d1 + d2) / n) / (n * t)


@dataclass
class Model:
    """What a half or a bootstrap sample keeps from the full one."""

    tau: float
    count: int
    scale: float
    periods: int
    loss: str = "logistic"
    whiten: bool = True
    printed: bool = False
    kernel_constant: float | None = None
    # The order-8 loss has many minima, so the caller supplies slopes and residuals at one.
    minimise: object = None

    def fit(self, y, x):
        panel = Panel(y, x, self.count, self.whiten)
        a = 0.7 * self.scale * self.periods ** (-1 / 3) * np.sqrt(self.periods / y.shape[1])
        h = (self.kernel_constant or self.scale) * y.size ** (-1 / 14)
        if self.loss == "order8":
            b, u = self.minimise(y, x)
        else:
            found = panel.exact(self.tau) if self.loss == "check" else panel.smooth(self.tau, a)
            b, u = found[: x.shape[2]], panel.residuals(found)
        return Point(panel, b, u, self.tau, self.loss, a, h, self.printed)

    def jackknife(self, y, x):
        """The slopes, their influence function, and the halves' slopes."""
        (n, t), full, every = y.shape, self.fit(y, x), slice(None)
        halves = [(every, slice(t // 2)), (every, slice(t // 2, t))]
        halves += [(slice(n // 2), every), (slice(n // 2, n), every)] if self.count else []
        b, psi, slopes = full.b, full.influence(), []
        for half in halves:
            part, own = self.fit(y[half], x[half]), np.zeros_like(psi)
            own[half[0]] = part.influence()
            b, psi = b + (full.b - part.b) / 2, psi + (full.influence() - own) / 2
            slopes.append(part.b)
        return b, psi, slopes


def clustered(psi):
    return len(psi) / (len(psi) - 1) * sum(np.outer(each, each) for each in psi)


def resamples(n, draws, seed):
    """Units drawn within each half. A seed's draws are part of a stored result."""
    rng = np.random.default_rng(seed)
    for _ in range(draws):
        yield [*rng.integers(0, n // 2, n // 2), *rng.integers(n // 2, n, n - n // 2)]
