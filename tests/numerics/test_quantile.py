import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import fit, invented
from scipy import sparse
from scipy.optimize import linprog

from defactor import DefactorError
from defactor.numerics.quantile import losses, solvers

Q = {"estimator": "quantile"}


def test_the_kernels_derivatives_match_finite_differences():
    u, step = np.linspace(-2.9, 2.9, 40), 1e-6
    first, second = losses.order8_slopes(u, 0.3, 2.0)
    above, below = (losses.order8_slopes(u + s, 0.3, 2.0) for s in (step, -step))
    change = losses.order8(u + step, 0.3, 2.0) - losses.order8(u - step, 0.3, 2.0)
    assert_allclose(first, change / (2 * step), atol=1e-7)
    assert_allclose(second, (above[0] - below[0]) / (2 * step), atol=1e-7)
    assert_allclose(losses.order8_third(u, 2.0), (above[1] - below[1]) / (2 * step), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "seed"), [((8, 12), 0), ((10, 20), 1), ((6, 130), 2), ((7, 90), 3)]
)
@pytest.mark.parametrize("tau", [0.1, 0.5, 0.75])
def test_the_interior_point_matches_linprog(shape, seed, tau):
    frame = invented(*shape, seed)
    data = fit(frame, quantiles=tau, loss="check", bias="none", factors=1, **Q).dataset
    f = np.column_stack([np.ones(shape[1]), data["factors"]])
    x = sparse.hstack([frame[["x1", "x2"]].to_numpy(), sparse.kron(sparse.eye(shape[0]), f)])
    dual = linprog(-frame["y"], A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(tau - 1, tau))
    assert_allclose(data["objective"], -dual.fun / len(frame), rtol=1e-8)


def test_a_fit_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(solvers, "MAX_ITERATIONS", 2)
    with pytest.raises(DefactorError, match="did not converge"):
        fit(invented(), **Q)
