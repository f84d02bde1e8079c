"""Second-order cones, and the derivative of any set's projection."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import mvi_nb as mvi
from mvi_nb._run.oracle import Oracle

norm = np.linalg.norm


@pytest.mark.parametrize("mu", [0, 1e-9, 0.3, 1, 1e6])
@pytest.mark.parametrize("n", [1, 2, 3, 7])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_projection_is_moreaus_decomposition(mu, n, unit):
    for x in np.random.default_rng(n).normal(size=(30, n)):
        p = mvi.SecondOrderCone(mu).project(unit * x) / unit
        polar = x - p
        assert p[0] >= 0 and norm(p[1:]) <= mu * p[0] * (1 + 1e-14)
        assert mu * norm(polar[1:]) + polar[0] <= 1e-14 * (1 + mu)
        assert abs(p @ polar) < 1e-14


@pytest.mark.parametrize("mu", [0, 0.5, 2])
def test_apex_polar_cone_and_inside_are_exact(mu):
    K = mvi.SecondOrderCone(mu)
    for x in [0, 0, 0], [-1, 0, 0], [-5 * mu, 3, 4], [-11, 3, 4]:
        assert_array_equal(K.project(x), 0)
    for x in [0.1, 0, 0], [5, 3 * mu, 4 * mu]:
        assert_array_equal(K.project(x), x)


@pytest.mark.parametrize("mu", [-1, np.nan, np.inf, "rough", [0.1, 0.2]])
def test_mu_is_checked(mu):
    with pytest.raises((TypeError, ValueError), match="mu"):
        mvi.SecondOrderCone(mu)


def test_a_product_treats_its_cones_at_once(monkeypatch):
    rng = np.random.default_rng(0)
    sets = [mvi.SecondOrderCone(mu) for mu in rng.choice([0, 0.3, 2], 200)]
    sets[7], sizes = mvi.Box(0, 1), rng.integers(1, 6, 200)
    x = rng.normal(size=sizes.sum())
    blocks = zip(sets, np.split(x, sizes.cumsum()[:-1]), strict=True)
    expected = np.concatenate([C.project(block) for C, block in blocks])
    monkeypatch.setattr(mvi.SecondOrderCone, "project", mvi.ConvexSet.project)
    assert_array_equal(mvi.Product(sets, sizes).project(x), expected)


class Disc:
    def __init__(self, radius=3):
        self.radius, self.calls = radius, 0

    def project(self, x):
        self.calls += 1
        return x / max(1, norm(x) / self.radius)


class DiscWithJacobian(Disc):
    def project_jacobian(self, x):
        r, eye = norm(x), np.eye(x.size)
        if r <= self.radius:
            return eye
        return self.radius / r * (eye - np.outer(x, x) / r**2)


CONE, BOX = mvi.SecondOrderCone(0.6), mvi.Box(0, 1)
SETS = {
    "cone": CONE,
    "shifted cone": 1 - 2 * CONE,
    "ray": mvi.SecondOrderCone(0),
    "cones and a box": mvi.Product([CONE, BOX, CONE], [2, 1, 3]),
    "own and a simplex": mvi.Product([Disc(1), mvi.Simplex()], 3),
    "own with a Jacobian": mvi.Product([BOX, DiscWithJacobian(1)], 3),
    "ball": mvi.Ball(0.1, 1),
    "polyhedron": mvi.Polyhedron([[1.0] * 6, [2.0] * 6], [-1, -2], lower=-1),
    "hull": mvi.Hull(np.random.default_rng(0).normal(size=(12, 6))),
}


@pytest.mark.parametrize("C", SETS.values(), ids=SETS)
def test_derivative_predicts_the_projection(C):
    for z, d in np.random.default_rng(1).normal(size=(8, 2, 6)):
        D = Oracle(np.negative, C, z).resolvent_derivative(z, 0.5)
        change = C.project(z + 1e-6 * d) - C.project(z - 1e-6 * d)
        assert_allclose(D @ d, change / 2e-6, atol=1e-5)


def stiff(n):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    M = Q * np.logspace(-5, 0, n) @ Q.T
    return mvi.Affine(M, -M @ rng.normal(size=n))


@pytest.mark.parametrize(
    "C",
    [Disc(), CONE, mvi.Hull(np.random.default_rng(0).normal(size=(60, 24)))],
    ids=["own", "cone", "hull"],
)
def test_newton_steps_pay_on_a_set_without_faces(C):
    A, x0 = stiff(24), np.zeros(24)
    fast = mvi.solve(A, C, x0, trace=True)
    assert fast.success and "newton" in {step.kind for step in fast.trace}
    assert "monotone" not in fast.message
    plain = mvi.AcceleratedTseng(newton=False)
    # On the hull, rounding moves the plain count between 1.3 and 3 times the fast one.
    assert not mvi.solve(A, C, x0, method=plain, max_iter=fast.nit).success


def test_a_given_derivative_spares_projections_and_all_are_counted():
    discs = Disc(), DiscWithJacobian()
    without, given = (mvi.solve(stiff(24), C, np.zeros(24)) for C in discs)
    assert given.success and given.nproj < without.nproj - 2 * 24
    assert [without.nproj, given.nproj] == [C.calls for C in discs]


def test_a_derivative_of_the_wrong_shape_is_named():
    C = Disc()
    C.project_jacobian = lambda x: x
    with pytest.raises(ValueError, match=r"Disc.project_jacobian must have shape"):
        mvi.solve(stiff(24), C, np.zeros(24))


@pytest.mark.parametrize("hidden", [False, True])
def test_a_thousand_cones_take_newton_steps(hidden):
    i = np.arange(3000)
    M = sparse.diags_array([-1, 2.001, -1], offsets=[-3, 0, 3], shape=(3000, 3000))
    A = mvi.Affine(M.tocsr(), -0.01 * np.sin(i / 100 + i % 3))
    C = mvi.Product([CONE] * 1000, 3)
    run = mvi.solve(A.__call__ if hidden else A, C, 0.0 * i, trace=True)
    assert run.success and run.trace[-1].kind == "newton" and run.nfev < 400


def test_the_derivative_of_a_large_cone_only_multiplies():
    n, cone = 100_000, mvi.SecondOrderCone(0.5)
    z, d, e = np.random.default_rng(0).normal(size=(3, n))
    mixed = mvi.Product([cone, mvi.Box(0, 1), mvi.Simplex(), cone], [3, 5, 2, n - 10])
    for C in cone, 1 - 2 * cone, mixed, mvi.Intersection(mixed):
        D = C._derivative(z)
        assert isinstance(D, LinearOperator)
        quotient = (C.project(z + 1e-6 * d) - C.project(z - 1e-6 * d)) / 2e-6
        assert np.abs(D @ d - quotient).max() < 1e-5
        assert e @ (D @ d) == pytest.approx(d @ (D.T @ e))
        assert e @ (D @ d) == pytest.approx(d @ (D @ e))
