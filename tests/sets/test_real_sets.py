"""Product, Polyhedron, Sublevel and Intersection, against independent answers."""

import pickle

import clarabel
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

import mvi_nb as mvi
from mvi_nb import (
    Ball,
    Box,
    Halfspace,
    Hull,
    Intersection,
    Polyhedron,
    Product,
    ProjectionError,
    Simplex,
    Sublevel,
)
from mvi_nb._qp import dense as qp
from mvi_nb._sets.convert import as_set
from mvi_nb._sets.product import Simplices


class Opaque:
    """A set of which only `project` is known."""

    def __init__(self, C):
        self.C = C

    def project(self, x):
        return self.C.project(x)


def by_clarabel(x, G, h, E=None, e=(), balls=()):
    """The projection onto Gx ≤ h, Ex = e and the balls, by an interior-point method."""
    n = x.size
    rows, sides = [np.empty((0, n)) if E is None else E, G], [e, h]
    cones = [clarabel.ZeroConeT(len(e)), clarabel.NonnegativeConeT(len(h))]
    for ball in balls:
        rows.append(np.vstack([np.zeros(n), np.eye(n)]))
        sides.append(np.r_[ball.radius, ball.center])
        cones.append(clarabel.SecondOrderConeT(n + 1))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    P, A = sparse.eye(n, format="csc"), sparse.csc_matrix(np.vstack(rows))
    solver = clarabel.DefaultSolver(P, -x, A, np.concatenate(sides), cones, settings)
    return np.array(solver.solve().x)


def close(p, expected, tol):
    assert_allclose(p, expected, rtol=0, atol=tol)


# Products


@pytest.mark.parametrize("spread", [1e-12, 1, 30, 1e15])
def test_simplices_agree_with_one_simplex_at_a_time(spread):
    rng = np.random.default_rng(0)
    totals = rng.choice([0, 1e-9, 1, 7, 1e6], 200)
    C = Simplices(totals, rng.integers(1, 21, 200))
    x = spread * rng.normal(size=C.size).round(1)  # rounded, so that there are ties
    blocks = zip(*(np.split(v, C.starts[1:]) for v in (x, C.project(x))), strict=True)
    for total, (block, p) in zip(totals, blocks, strict=True):
        close(p, Simplex(total).project(block - block.max()), 1e-14 * total)
        assert p.min() >= 0 and abs(p.sum() - total) <= 1e-14 * total


def test_simplices_agree_with_clarabel():
    C, x = Simplices([1, 2, 5], [3, 1, 6]), np.random.default_rng(1).normal(size=10)
    sums = 1.0 * (C.owner == np.arange(3)[:, None])
    close(C.project(x), by_clarabel(x, -np.eye(10), np.zeros(10), sums, C.totals), 1e-8)


def test_product_merges_boxes_and_simplices_wherever_they_stand():
    sets = [Simplex(2), Box(0, 1), Ball(0, 1), Simplex(1, [0.1, -1]), Box([0, 2], 3)]
    sets += [Simplex(1, 0, 0.4), Simplex(1, 0, 1), Simplex(1, -1, 1), Opaque(Box(1, 2))]
    C = Product(sets, [3, 2, 2, None, None, 4, 2, 3, 1])
    assert C.sizes == (3, 2, 2, 2, 2, 4, 2, 3, 1) and len(C._parts) == 6
    for x in 3 * np.random.default_rng(2).normal(size=(20, C.size)):
        blocks = zip(sets, np.split(x, np.cumsum(C.sizes)[:-1]), strict=True)
        close(C.project(x), np.concatenate([S.project(b) for S, b in blocks]), 1e-14)


def test_many_simplices_are_one_part():
    assert len(Product([Simplex()] * 20_000, 5)._parts) == 1
    assert len(Product([Simplex(k) for k in range(50)], range(1, 51))._parts) == 1


def test_product_takes_what_solve_takes():
    C = Product([Bounds(0, 1), [Bounds(0, 9), LinearConstraint([1, 1], 2, 2)]], 2)
    close(C.project([-1, 2, 5, 0]), [0, 1, 2, 0], 1e-15)


# Polyhedra


def degenerate(rng):
    """Untidy constraints, many active at `c`, and a way to draw normals there."""
    n = rng.integers(2, 15)
    c = rng.normal(size=n)
    G, E = rng.normal(size=(2 * n, n)).round(), rng.normal(size=(rng.integers(n), n))
    G = np.vstack([G, 3 * G[:2], np.zeros(n)])
    E = np.vstack([E, rng.normal(size=(2, len(E))) @ E])
    active, at_bound = rng.random(len(G)) < 0.5, rng.random(n) < 0.3
    scales = 10.0 ** rng.integers(-12, 12, len(G))
    h, lower = G @ c + ~active, np.where(at_bound, c, -np.inf)
    C = Polyhedron(G * scales[:, None], h * scales, E, E @ c, lower, c + 1)

    def normal():
        weights = active * rng.normal(size=len(G)).clip(0)
        return weights @ G + rng.normal(size=len(E)) @ E - at_bound * rng.random(n)

    return C, c, normal


@pytest.mark.parametrize("seed", range(40))
def test_polyhedron_is_exact_from_near_and_far(seed):
    C, c, normal = degenerate(np.random.default_rng(seed))
    for distance in [1, 1e-13, 1e-9, 1e4, 1e10, 1e-3]:
        x = c + distance * normal()
        p = C.project(x)
        close(p, c, 1e-12 * (norm(x) + norm(c)))
        assert C._rows.violation(p) <= 1e-12 * norm(p)


@pytest.mark.parametrize("n, m, k", [(2, 5, 0), (10, 30, 3), (60, 40, 10), (200, 3, 2)])
def test_polyhedron_agrees_with_clarabel_whatever_its_history(n, m, k):
    rng = np.random.default_rng(n)
    G, h, E = rng.normal(size=(m, n)), rng.random(m), rng.normal(size=(k, n))
    C = Polyhedron(sparse.csr_array(G), h, sparse.coo_matrix(E), 0, lower=-0.5)
    for x in 2 * rng.normal(size=(4, n)):
        rows = np.vstack([G, -np.eye(n)]), np.r_[h, np.full(n, 0.5)]
        close(C.project(x), by_clarabel(x, *rows, E, np.zeros(k)), 1e-6)  # its accuracy
        close(C.project(x), pickle.loads(pickle.dumps(C)).project(x), 1e-13)


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-8])
def test_a_thin_wedge_is_not_taken_for_empty(angle):
    C = Polyhedron([[angle, 1], [angle, -1]], -angle)
    close(C.project([3, 0]), [-1, 0], 1e-14 / angle)


def test_a_wrong_answer_from_the_inner_solvers_is_reported(monkeypatch):
    C = Polyhedron([[1, 2], [3, 1]], [4, 6], lower=0)
    monkeypatch.setattr(qp, "run_daqp", lambda *_: (None, None))
    close(C.project([3, 3]), [1.6, 1.2], 1e-14)
    monkeypatch.setattr(qp, "nnls", lambda A, *_, **__: (np.zeros(A.shape[1]), 0))
    close(C.project([5, -1]), [2, 0], 1e-14)
    C = Polyhedron([[1, 2], [3, 1]], [4, 6], lower=0)
    monkeypatch.setattr("mvi_nb._qp.last_resort.MOST_STEPS", 1)
    with pytest.raises(ProjectionError, match="optimality conditions"):
        C.project([-5, 1])
    result = mvi.solve(lambda x: x + np.array([5, -1]), C, [1, 1])
    assert result.status is mvi.Status.PROJECTION_FAILED


# Sublevel sets. Each case gives g, a subgradient, a boundary point and a normal there.


def smooth(g, gradient, p):
    return (lambda x: g(x) - g(p)), gradient, p, gradient(p)


def ellipsoid(rng, n):
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    M = Q * np.logspace(0, 4, n) @ Q.T
    return smooth(lambda x: x @ M @ x / 2, lambda x: M @ x, rng.normal(size=n))


def cosh(rng, n):
    return smooth(lambda x: np.cosh(x).sum(), np.sinh, rng.normal(size=n))


def maximum(rng, n):
    c, a, d = rng.normal(size=n), rng.normal(size=(4, n)), rng.random((4, n))

    def pieces(x):
        return d @ (np.cosh(x - c) - 1) + a @ (x - c)

    def subgradient(x):
        return (d * np.sinh(x - c) + a)[pieces(x).argmax()]

    a[:, 0] = 1  # so that the set has an interior
    return lambda x: pieces(x).max(), subgradient, c, rng.random(4) @ a


def l1(rng, n, bend=0):
    p = np.r_[1, rng.normal(size=n - 1) * (rng.random(n - 1) < 0.3)]
    g, subgradient, _, normal = smooth(
        lambda x: np.abs(x).sum() + bend * x @ x, lambda x: np.sign(x) + 2 * bend * x, p
    )
    return g, subgradient, p, normal + (p == 0) * rng.uniform(-1, 1, n)


def elastic_net(rng, n):
    return l1(rng, n, bend=1)


def apex(rng, n):
    def subgradient(x):
        return np.r_[x[:-1] / (norm(x[:-1]) or 1), -1]

    normal = np.r_[rng.random(n - 1) / n, -1]
    return lambda x: norm(x[:-1]) - x[-1], subgradient, np.zeros(n), normal


@pytest.mark.parametrize("n", [2, 10])
@pytest.mark.parametrize("case", [ellipsoid, cosh, maximum, l1, elastic_net, apex])
def test_sublevel_finds_a_known_projection(case, n):
    g, subgradient, p, normal = case(np.random.default_rng(n), n)
    C = Sublevel(g, subgradient)
    for distance in [1, 1e-10, 1e-4, 100]:
        x = p + distance * normal / norm(normal)
        close(C.project(x), p, 1e-10)
    close(Sublevel(g, subgradient).project(x), p, 1e-10)


@pytest.mark.parametrize("case", [ellipsoid, maximum, l1])
def test_sublevel_in_a_hundred_dimensions(case):
    g, subgradient, p, normal = case(np.random.default_rng(0), 100)
    close(Sublevel(g, subgradient).project(p + normal / norm(normal)), p, 1e-10)


def test_sublevel_from_far_away_and_from_side_to_side():
    g, subgradient, p, normal = ellipsoid(rng := np.random.default_rng(0), 3)
    C = Sublevel(g, subgradient)
    for distance in 1e4, 100:
        C.project(p + distance * rng.normal(size=3))
        close(C.project(p + distance * normal / norm(normal)), p, 1e-8)


SQUARES = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
SLOPES = np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])


def rosen_suzuki(x):
    return SQUARES @ x**2 + SLOPES @ x - [8, 10, 5]


def worst(x):
    return rosen_suzuki(x).max()


def worst_gradient(x):
    return (2 * SQUARES * x + SLOPES)[rosen_suzuki(x).argmax()]


def test_sublevel_agrees_with_slsqp():
    C = Sublevel(worst, worst_gradient)
    for x in 4 * np.random.default_rng(0).normal(size=(20, 4)):
        reference = minimize(
            lambda p, x=x: ((p - x) @ (p - x) / 2, p - x), np.zeros(4), jac=True,
            constraints={"type": "ineq", "fun": lambda p: -rosen_suzuki(p)},
            method="SLSQP", tol=1e-13,
        )  # fmt: skip
        close(C.project(x), reference.x, 1e-5)


@pytest.mark.parametrize("restore", ["reflect", "project"])
def test_rosen_suzuki(restore):
    result = mvi.solve(
        lambda x: [2, 2, 4, 2] * x + [-5, -5, -21, 7],
        Sublevel(worst, worst_gradient),
        np.full(4, 3),
        method=mvi.InertialTseng(restore=restore),
    )
    assert result.success
    close(result.x, [0, 1, 2, -1], 1e-7)


def test_fukushima():
    M, w = np.array([[2, -0.5, 0.1], [-0.5, 1, 0], [0.5, -0.2, 2]]), [1, 0.4, 0.6]
    C = Sublevel(lambda x: x**2 @ w - 1, lambda x: 2 * x * w)
    result = mvi.solve(
        lambda x: M @ x + [0.2, 0.1, 0] * x**3 + [-4, 0.5, -0.5],
        C,
        [0, 1, 1],
        tol=1e-11,
    )
    assert result.success
    close(result.x, [1, 0, 0], 1e-10)


@pytest.mark.parametrize("n", [1, 3, 40])
def test_an_empty_sublevel_set_is_never_a_success(n):
    w = np.arange(1, n + 1)
    C = Sublevel(lambda x: x**2 @ w + 0.01, lambda x: 2 * w * x)
    with pytest.raises(ValueError, match="the set is empty"):
        C.project(np.full(n, 3))
    with pytest.raises(ValueError, match="the set is empty"):
        mvi.solve(lambda x: x, C, np.ones(n))


@pytest.mark.parametrize(
    "g, subgradient, error, text",
    [
        (lambda x: x, np.sign, ValueError, "return their maximum"),
        (lambda x: None, np.sign, TypeError, "the value of g"),
        (lambda x: x @ x - 1, lambda x: 1, ValueError, "the subgradient has shape"),
        (lambda x: np.nan, np.sign, ProjectionError, "not finite"),
        (lambda x: x @ x - 1, lambda x: -2 * x, ProjectionError, "subgradient"),
    ],
)
def test_sublevel_reports_bad_functions(g, subgradient, error, text):
    with pytest.raises(error, match=text):
        Sublevel(g, subgradient).project([3, 4])


# Intersections


@pytest.mark.parametrize("disguise", [lambda C: C, Opaque])
@pytest.mark.parametrize("n", [2, 5, 30, 120])
def test_intersection_agrees_with_clarabel(n, disguise):
    rng = np.random.default_rng(n)
    balls = [Ball(c / norm(c), 1.2) for c in rng.normal(size=(2, n))]
    a = rng.normal(size=n)
    C = Intersection(*map(disguise, balls), Box(-0.3, np.inf), Halfspace(a, 0.1))
    for x in 3 * rng.normal(size=(3, n)):
        rows = np.vstack([-np.eye(n), a]), np.r_[np.full(n, 0.3), 0.1]
        p = C.project(x)
        close(p, by_clarabel(x, *rows, balls=balls), 1e-5)
        for distance in [1e-9, 1e3]:  # all points of the ray have one projection
            close(C.project(p + distance * (x - p)), p, 1e-10 * max(1, distance))


def test_polyhedral_members_become_one_set():
    blocks = Product([Simplex(), Box(0, 1), Simplex(2, 0.1)], [2, 1, 2])
    sets = [
        1 + -2 * blocks,
        Halfspace([1, 0, 1, 1, 0], -1),
        Polyhedron([[0, 1, 0, 0, 1]], 0),
    ]
    C, slow = Intersection(*sets), Intersection(*map(Opaque, sets))
    assert [isinstance(S, Polyhedron) for S in C._members(5)] == [True]
    for x in 3 * np.random.default_rng(0).normal(size=(8, 5)):
        close(C.project(x), slow.project(x), 1e-10)


def test_large_boxes_and_simplices_need_no_dense_matrix():
    x = np.random.default_rng(0).normal(size=30_000)
    p = Intersection(Simplex(), Box(-1, 0.01), Box(-2, 2)).project(x)
    close(p, Simplex(1, 0, 0.01).project(x), 0)


@pytest.mark.parametrize("distance", [20, 1e4, 1e8])
def test_no_early_stop_where_dykstra_waits(distance):
    C = Intersection(Hull([[0, 0], [1, 0], [0, 1], [1, 1]]), Halfspace([-1, -1], -1.5))
    close(C.project([-distance, 0]), [0.5, 1], 1e-12 * distance)


# Every set


def examples():
    return [
        Product([Box(0, 1), Ball(0, 1)], [1, 3]),
        Product(Simplex(), [2, 2]),
        Polyhedron([[1, 1, 1, 1]], 1, lower=0),
        Sublevel(worst, worst_gradient),
        Intersection(Ball(0, 1), Box(0, 0.7)),
        Intersection(1 + -1 * Sublevel(worst, worst_gradient), Simplex()),
        Intersection(Opaque(Ball(0, 1)), Box(0.1, 0.7)),
    ]


@pytest.mark.parametrize("C", examples(), ids=lambda C: type(C).__name__)
def test_the_common_interface(C):
    x, shift = np.array([3.0, -2, 5, 4]), np.arange(4)
    p = C.project(x)
    assert x.tolist() == [3, -2, 5, 4] and repr(C).startswith(type(C).__name__)
    assert C.contains(p) and not C.contains(x) and C.contains(mvi.middle(C, x))
    close((shift + -2 * C).project(shift - 2 * x), shift - 2 * p, 1e-10)
    close(pickle.loads(pickle.dumps(C)).project([3, -2, 5, 4]), p, 1e-10)
    if (level := C._level(x)) is not None:
        assert level[0] > 0 and level[0] + level[1] @ (p - x) <= 1e-10


@pytest.mark.parametrize("U", examples(), ids=lambda C: type(C).__name__)
def test_as_values_of_an_operator(U):
    result = mvi.solve(lambda x: (x - 2) + U, Box(0, 9), np.zeros(4), tol=1e-6)
    assert result.success and U.contains(result.u - result.x + 2)


@pytest.mark.parametrize(
    "build, text",
    [
        (lambda: Polyhedron([[1, 1], [-1, -1]], [1, -2]), r"empty: A_ub.0., A_ub.1."),
        (lambda: Polyhedron([[1], [-1]], [1, -1 - 1e-9]), "empty"),
        (lambda: Polyhedron([[0, 0]], -1), r"empty: A_ub.0. is zero"),
        (lambda: Polyhedron(A_eq=[[1, 1], [2, 2]], b_eq=[0, 1]), "empty: A_eq"),
        (lambda: Polyhedron(A_eq=[1, 1], b_eq=3, upper=1), r"A_eq.0., upper.0."),
        (lambda: Polyhedron(A_eq=[1, 1], b_eq=3, lower=1, upper=1), "empty"),
        (lambda: Polyhedron([[1, 1]]), "given together"),
        (lambda: Polyhedron([[1, 1]], [1, 2]), "1 rows"),
        (lambda: Polyhedron([[1, np.nan]], 1), "A_ub must be finite"),
        (lambda: Polyhedron([[1, 1]], 1, lower=[0, 0, 0]), "disagree"),
        (lambda: Polyhedron(sparse.eye(10**6), 1), "the limit is"),
        (lambda: Product([]), "at least one"),
        (lambda: Product([Box(0, 1)] * 2, [1]), "2 sets, but 1 sizes"),
        (lambda: Product([Box([0, 0], 1)], 3), "dimension 2"),
        (lambda: Product([Box(0, 1)], 1.5), "whole"),
        (lambda: Product([Simplex(1, 0.4)], 3), "empty"),
        (lambda: Simplices([1, -1], 2), "empty"),
        (lambda: Intersection(), "at least one"),
        (lambda: Intersection(Box([0, 0], 1), Ball([0, 0, 0], 1)), "disagree"),
        (lambda: Intersection(Box(0, 1), Box(2, 3)).project([0]), "empty"),
        (lambda: Intersection(Simplex(), Halfspace([1, 1], 0.5)), "empty"),
        (lambda: Intersection(Ball([0, 0], 1), Box(0.71, 2)), "empty"),
        (lambda: Intersection(Opaque(Ball(0, 1)), Ball([2, 1], 1.2)), "empty"),
        (lambda: Intersection(Hull([[0, 1], [1, 0]]), Box(0.6, 1)), "empty"),
        (lambda: as_set(LinearConstraint([[1], [1]], [2, 0], [3, 1])), "row 1, row 0"),
        (lambda: as_set(Bounds(1, 0)), "empty"),
    ],
)
def test_bad_sets_are_refused_with_the_cause(build, text):
    with pytest.raises(ValueError, match=text):
        build()


def test_as_set_reads_scipy_constraints():
    assert as_set(Bounds(0, 1)).project([-1, 2, 0.5]).tolist() == [0, 1, 0.5]
    assert as_set(Bounds(0, [1, 2])).project([5, 5]).tolist() == [1, 2]
    for form in [np.array, sparse.csr_array]:
        rows = LinearConstraint(form([[1, 1], [1, -1]]), [2, -np.inf], [2, 1])
        close(as_set(rows).project([9, 0]), [1.5, 0.5], 1e-14)
        close(as_set((rows, [Bounds(0.9)])).project([9, 0]), [1.1, 0.9], 1e-14)
    close(as_set(LinearConstraint([1, 1])).project([9, 0]), [9, 0], 0)


@pytest.mark.parametrize(
    "C",
    [
        [],
        Box,
        "x",
        (0, 1),
        np.eye(3),
        [Box(0, 1), 3],
    ],
)
def test_as_set_refuses_anything_else(C):
    with pytest.raises(TypeError, match=r"^C"):
        as_set(C)
