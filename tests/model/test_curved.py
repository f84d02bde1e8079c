"""Curved constraints are solved through their prices, and anyone can recheck them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

import mvi_nb as mvi

inf, norm = np.inf, np.linalg.norm
DISC = NonlinearConstraint(lambda x: x @ x, -inf, 1)


def towards(*target):
    return lambda x: x - np.array(target)


def kkt_residual(result, c, J, lb, ub, C):
    x, prices = result.x, result.multipliers.nonlinear
    rows = norm(c(x) - np.clip(c(x) + prices, lb, ub))
    return max(mvi.residual(x, result.u + J(x).T @ prices, C), rows)


def ellipsoids(n, seed=0):
    """A strongly monotone operator, and rows with upper, lower and both limits."""
    rng = np.random.default_rng(seed)
    B, S = rng.normal(size=(2, n, n)) / n**0.5
    M, q = B @ B.T + np.eye(n) + S - S.T, 5 * rng.normal(size=n)
    W = rng.uniform(0, 1, (4, n)) * [[1], [-1], [1], [1]]
    lb, ub = np.array([-inf, -0.25, -1, -inf]) * n, np.array([0.3, inf, 0.2, inf]) * n
    return M, q, W, lb, ub


@pytest.mark.parametrize("own", ["function", "affine", "sparse", "pattern"])
@pytest.mark.parametrize("given", ["nothing", "real", "dense", "sparse", "hess"])
def test_the_certificate_can_be_repeated(given, own):
    M, q, W, lb, ub = ellipsoids(6)
    options = {
        "dense": {"jac": lambda x: 2 * W * x},
        "sparse": {"jac": lambda x: sparse.csr_matrix(2 * W * x)},
        "hess": {"jac": lambda x: 2 * W * x, "hess": lambda x, v: np.diag(2 * v @ W)},
    }.get(given, {})
    c = (lambda x: W @ np.abs(x) ** 2) if given == "real" else (lambda x: W @ x**2)
    calls, base = [], [mvi.Box(-0.7, 2), LinearConstraint(np.ones(6), -inf, 0.1)]

    def A(x):
        calls.append(1)
        return M @ x + q

    more = {"sparse": {"jac": sparse.csr_array(M)}, "pattern": {"jac_sparsity": M}}
    F = mvi.Affine(M, q) if own == "affine" else A
    C = [*base, NonlinearConstraint(c, lb, ub, **options)]
    result = mvi.solve(F, C, np.zeros(6), **more.get(own, {}))
    x, found = result.x, result.multipliers
    assert result.success and np.array_equal(result.u, M @ x + q)
    assert own == "affine" or result.nfev == len(calls)
    assert kkt_residual(result, c, lambda x: 2 * W * x, lb, ub, base) <= 1.1e-8
    assert found.nonlinear.any() and (found.nonlinear * [1, -1, 1, 0] >= 0).all()
    total = result.u + found.nonlinear @ (2 * W * x) + found.rows
    assert_allclose(total - found.lower + found.upper, 0, atol=1e-7)


@pytest.mark.parametrize(
    "method",
    [
        mvi.InertialTseng(),
        mvi.Extragradient(),
        mvi.GoldenRatio(),
        mvi.ForwardReflected(),
    ],
)
def test_plain_methods_take_the_lifted_problem(method):
    A, C = towards(3, 4), [DISC, mvi.Box(0, 5)]
    result = mvi.solve(A, C, [0, 0], x1=[0.1, 0], method=method, trace=True)
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)
    assert_allclose(result.multipliers.nonlinear, 2, atol=1e-6)
    assert [step.n for step in result.trace] == list(range(1, result.nit + 1))
    assert all(np.allclose(step.v, A(step.y)) for step in result.trace)


@pytest.mark.parametrize(
    "term",
    [
        mvi.Sign([1, 1, 1]),
        mvi.Sign(1).compose(np.eye(3)),
        mvi.Support(mvi.Box(-1, 1)),
        mvi.Proximal(mvi.Sign(1).resolvent),
    ],
)
def test_terms_beside_a_constraint(term):
    result = mvi.solve(towards(4, 5, 0.5) + term, DISC, np.zeros(3))
    assert_allclose(result.x, [0.6, 0.8, 0], atol=1e-7)
    assert_allclose(result.parts, [[1, 1, 0.5]], atol=1e-6)
    assert_allclose(result.u, [-2.4, -3.2, 0], atol=1e-6)
    assert mvi.solve(towards(4, 5, 0.5) + term, DISC, result).success


def test_values_that_are_sets_and_a_selection():
    def A(x):
        return x - [4, 5] + mvi.Box(-1, 1)

    result = mvi.solve(A, DISC, [0, 0], select=lambda values, x: values.upper)
    assert result.success and np.allclose(result.x, [0.6, 0.8])
    assert A(result.x).contains(result.u)


def test_rows_and_their_limits_may_have_labels():
    limit = pd.Series({"south": 1.0, "north": 9.0})
    rows = NonlinearConstraint(
        lambda x: pd.Series(x**2, ["north", "south"]), -inf, limit
    )
    result = mvi.solve(towards(2, 2), rows, [0, 0])
    assert_allclose(result.multipliers.nonlinear, [0, 0.5], atol=1e-7)
    assert "row south of C  with the price 0.5" in result.explain()


def test_differences_stay_within_the_bounds_and_use_a_pattern():
    calls = []

    def c(x):
        calls.append(1)
        assert (np.asarray(x, float) >= 0).all()
        return x**2 + x

    rows = NonlinearConstraint(c, -inf, 2, finite_diff_jac_sparsity=sparse.eye(200))
    result = mvi.solve(
        towards(*np.tile([3, -1], 100)), [mvi.Box(0, 9), rows], np.zeros(200)
    )
    assert result.success and np.allclose(result.x, np.tile([1, 0], 100))
    assert len(calls) < 20 * result.nfev


def test_differences_that_are_too_rough_certify_nothing():
    noisy = NonlinearConstraint(lambda x: norm(x) + 1e6, -inf, 1e6 + 1)
    result = mvi.solve(towards(3, 4), noisy, [0.3, 0.1], max_iter=300)
    assert not result.success and "Give the constraint its jac" in result.message
    assert mvi.solve(towards(3, 4), noisy, [0.3, 0.1], tol=1e-3).success


@pytest.mark.parametrize("lb", [1, (1.0,)])
@pytest.mark.parametrize("ub", [1, 4, inf])
def test_a_constraint_that_is_not_convex(lb, ub):
    ring = NonlinearConstraint(lambda x: x @ x, lb, ub)
    result = mvi.solve(towards(0.3, 0.4), ring, [-0.5, 0.1])
    assert result.success and np.allclose(result.x, [0.6, 0.8])
    assert_allclose(result.multipliers.nonlinear, -0.25, atol=1e-7)


def test_hock_and_schittkowski_71_agrees_with_slsqp():
    def A(x):
        a, b, c, d = x
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    def f(x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    rows = [
        NonlinearConstraint(np.prod, 25, inf),
        NonlinearConstraint(DISC.fun, 40, 40),
    ]
    peer = minimize(
        f, [1, 5, 5, 1], method="SLSQP", bounds=[(1, 5)] * 4, constraints=rows
    )
    result = mvi.solve(A, [mvi.Box(1, 5), *rows], [1, 5, 5, 1])
    assert result.success and np.allclose(result.x, peer.x, atol=1e-3)


@pytest.mark.parametrize("method", [None, mvi.Extragradient()])
@pytest.mark.parametrize(
    ("C", "named"),
    [
        (
            [
                DISC,
                NonlinearConstraint(
                    lambda x: [x[1] ** 2, (x - 2) @ (x - 2)], -inf, [99, 1]
                ),
            ],
            "C[0] and row 1 of C[1] cannot",
        ),
        ([mvi.Box([-5, 2], 5), DISC], "C[1] and the lower bound of x[1] cannot"),
        ([LinearConstraint([1, 1], 3, inf), DISC], "C[1] and C[0] cannot"),
        (NonlinearConstraint(DISC.fun, -inf, -1), "C cannot hold"),
    ],
)
def test_constraints_in_conflict_end_quickly_and_are_named(C, named, method):
    result = mvi.solve(towards(3, 4), C, [1, 2], method=method)
    assert result.status is mvi.Status.PROJECTION_FAILED and result.nit <= 200
    assert named in result.message


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (NonlinearConstraint(np.square, 1, 0), "limits of C.*empty"),
        (NonlinearConstraint(np.square, 0, [1, 1, 1]), "ub of C"),
        (
            NonlinearConstraint(np.square, 0, 1, jac=np.positive),
            "Jacobian of C has shape",
        ),
        (NonlinearConstraint(np.square, 0, 1, keep_feasible=True), "keep_feasible"),
        (NonlinearConstraint(lambda x: None, 0, 1), "value of C"),
        (NonlinearConstraint(3, 0, 1), "fun of C"),
    ],
)
def test_a_wrong_constraint_is_named(constraint, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mvi.solve(towards(3, 4), constraint, [0, 0])


def test_a_constraint_that_is_undefined_is_named():
    rows = NonlinearConstraint(np.log, -inf, 1)
    result = mvi.solve(towards(3, 4), rows, [1, -1])
    assert result.status is mvi.Status.UNDEFINED and "row 1 of C" in result.message


N = 40
TARGET = 2 * np.random.default_rng(0).normal(size=N)
WEIGHTS = np.linspace(1, 3, N)
OVAL = mvi.Sublevel(lambda x: WEIGHTS @ x**2 - 4, lambda x: 2 * WEIGHTS * x)
CONES = mvi.Product(mvi.SecondOrderCone(), [4] * 10)
PLANE = mvi.Polyhedron(A_eq=[WEIGHTS, np.ones(N)], b_eq=[4, 2])
SETS = {
    "sublevel": OVAL,
    "moved": 2 * OVAL + 0.1,
    "boxed": [OVAL, mvi.Box(-0.1, 1)],
    "ball": [mvi.Ball(0, 2), mvi.Box(-0.1, 1)],
    "cones": mvi.Intersection(CONES, PLANE),
    "two curved": [CONES, mvi.L1Ball(0, 3), mvi.Ball(0, 1)],
    "product": mvi.Product([mvi.Simplex(), [mvi.Ball(0, 1), mvi.Box(0, 1)]], [10, 30]),
    "corners": mvi.Sublevel(lambda x: np.abs(x).sum() - 3, np.sign),
}


@pytest.mark.parametrize("name", SETS)
def test_sets_keep_the_certificate_with_the_true_projection(name):
    def A(x):
        return x + 0.5 * (np.roll(x, 1) - np.roll(x, -1)) - TARGET

    result = mvi.solve(A, SETS[name], np.zeros(N), trace=True)
    assert result.success and np.allclose(result.u, A(result.x), rtol=0, atol=1e-14)
    assert mvi.residual(result.x, result.u, SETS[name]) <= 1e-8
    assert mvi.residual(result.x, 0 * result.u, SETS[name]) <= 1e-10
    assert [step.n for step in result.trace] == list(range(1, result.nit + 1))
    assert all(step.y.size == N for step in result.trace)


@pytest.mark.parametrize("method", [None, mvi.Extragradient()])
@pytest.mark.parametrize("n", [2, N])
def test_a_sublevel_has_its_price_by_any_route(method, n):
    ball = mvi.Sublevel(lambda x: x @ x - 1, lambda x: 2 * x)
    result = mvi.solve(
        towards(*np.full(n, 5 / n**0.5)), ball, np.zeros(n), method=method
    )
    assert_allclose(pickle.loads(pickle.dumps(result)).multipliers.nonlinear, [2])


def test_the_rows_of_a_curved_intersection_have_prices():
    result = mvi.solve(towards(*TARGET), SETS["cones"], np.zeros(N))
    force = result.u + result.multipliers.eq @ [WEIGHTS, np.ones(N)]
    assert mvi.residual(result.x, force, CONES) <= 1e-7


def test_a_large_sublevel_is_never_projected_onto(monkeypatch):
    ball = mvi.Sublevel(lambda x: x @ x - 1, lambda x: 2 * x)
    monkeypatch.setattr("mvi_nb._sets.cuts.CuttingPlanes.project", None)
    result = mvi.solve(lambda x: x - 0.05, ball, np.zeros(10_000))
    assert result.success and np.allclose(result.x, 0.01, rtol=1e-10)


def test_an_operator_that_fails_outside_the_set_is_still_solved():
    def A(x):
        assert OVAL.g(x) < 1e-9
        return x - TARGET

    for start in np.zeros(N), TARGET:
        assert_allclose(mvi.solve(A, OVAL, start).x, OVAL.project(TARGET), atol=1e-7)


def test_a_concave_sublevel_is_no_success():
    outside = mvi.Sublevel(lambda x: 1 - x @ x, lambda x: -2 * x)
    try:
        result = mvi.solve(towards(*TARGET / 100), outside, np.ones(N), max_iter=500)
    except ValueError as error:
        assert "convex" in str(error)
    else:
        assert not result.success and "convex" in result.message


@pytest.mark.parametrize("C", [OVAL, NonlinearConstraint(lambda x: x @ x, 900, inf)])
@pytest.mark.parametrize("k", [1, 2, 6])
def test_limits_and_callbacks_hold_for_the_whole_run(C, k):
    A, x0 = (lambda x: WEIGHTS * x - TARGET), np.ones(N)
    limited = mvi.solve(A, C, x0, max_iter=k)
    assert limited.status is mvi.Status.MAX_ITER and limited.nit == k
    assert f"limit of {k} " in limited.message
    stopped = mvi.solve(A, C, x0, callback=lambda step: step.n == k)
    assert stopped.status is mvi.Status.STOPPED and stopped.nit <= k + 1
    assert mvi.solve(A, C, x0, max_time=1e-5).status is mvi.Status.MAX_TIME


@pytest.mark.parametrize("C", [OVAL, NonlinearConstraint(OVAL.g, -inf, 0)])
def test_rtol_and_a_warm_start(C):
    result = mvi.solve(lambda x: 1e3 * (x - TARGET), C, np.zeros(N), rtol=1e-8)
    assert result.success and np.allclose(result.x, OVAL.project(TARGET), atol=1e-6)
    again = mvi.solve(lambda x: 1e3 * (x - TARGET), C, result, tol=1e-2)
    assert again.success and again.nfev < result.nfev


def unit_diagonal(n):
    far = np.where(np.eye(n), 0, inf)
    return [mvi.SemidefiniteCone(), mvi.Box(1 - far.ravel(), 1 + far.ravel())]


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(
    "build",
    [
        lambda k: unit_diagonal(6),
        lambda k: [mvi.SecondOrderCone(), mvi.Halfspace(k * WEIGHTS[:36], k)],
        lambda k: mvi.Sublevel(lambda x: k * (x @ x - 4), lambda x: 2 * k * x),
    ],
)
def test_the_units_of_a_and_of_a_set_hardly_change_the_work(build, unit):
    def run(of_a, of_c):
        C = build(of_c)
        result = mvi.solve(
            lambda x: of_a * (WEIGHTS[:36] * x - TARGET[:36]), C, np.zeros(36)
        )
        assert result.success and mvi.residual(result.x, result.u, C) <= 1e-8
        return result

    plain = run(1, 1)
    for other in run(unit, 1), run(1, unit):
        assert other.nfev <= 2 * plain.nfev
        assert_allclose(other.x, plain.x, atol=1e-7)


@pytest.mark.parametrize("name", ["boxed", "cones"])
def test_the_relative_test_can_be_repeated_with_the_true_projection(name):
    A = (lambda x: 1e9 * (WEIGHTS * x - TARGET)) + mvi.Sign(0)
    result = mvi.solve(A, SETS[name], np.zeros(N), rtol=1e-8)
    assert result.passed == "rtol" and "at most" in result.message
    assert result.units.shape == (N,) and len(result.term_scales) == 1
    again = mvi.residual(result.x, result.u, SETS[name], result.step)
    assert again <= 1e-10 * np.linalg.norm(result.x)


@pytest.mark.parametrize("method", [None, mvi.Extragradient()])
def test_a_product_and_an_intersection_hold_a_nonlinear_constraint(method):
    right = mvi.Intersection(DISC, mvi.Box([0.8, -9], 9))

    def model(r):
        C = mvi.Product([DISC, mvi.Box(0, r), right], [2, 1, 2])
        return towards(3, 4, 5, 0, 2), mvi.Intersection(C, mvi.Box(-9, 9))

    result = mvi.solve(*model(1), np.zeros(5), method=method)
    assert_allclose(result.x, [0.6, 0.8, 1, 0.8, 0.6], atol=1e-6)
    assert_allclose(result.multipliers.nonlinear, [2, 7 / 6], atol=1e-6)
    assert_allclose(mvi.sensitivity(model, 1, result).x, np.eye(5)[2], atol=1e-6)
    for refused in right.project, lambda x: mvi.residual(x, x, DISC):
        with pytest.raises(TypeError, match=r"no projection.*Sublevel"):
            refused([3, 4])


@pytest.mark.parametrize("factor", [[1, 1], [1, 1.1], [-1, -1], [0.5, 0.5]])
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_wrong_jacobian_is_pointed_out(factor, dtype):
    C = NonlinearConstraint(lambda x: dtype(x @ x), -inf, 1, lambda x: 2 * x * factor)
    result = mvi.solve(towards(3, 4), C, [0, 0], tol=1e-5)
    assert ("The jac of C disagrees" in result.message) == (factor != [1, 1])


def test_a_dict_for_slsqp_gets_advice():
    with pytest.raises(TypeError, match="use a NonlinearConstraint"):
        mvi.solve(towards(3, 4), [{"type": "ineq", "fun": sum}], [0, 0])


def test_a_large_model_whose_jacobian_is_never_formed_may_be_badly_scaled():
    w = np.linspace(1, 2, 5000)
    C = NonlinearConstraint(
        lambda x: 1e-6 * w @ x**2, -inf, 1e-3, lambda x: 2e-6 * w * x
    )
    result = mvi.solve(lambda x: x - w, [mvi.Box(0, 9), C], 0 * w, max_iter=300)
    assert result.success and np.isclose(w @ result.x**2, 1000, rtol=1e-4)


@pytest.mark.parametrize("S", [OVAL, mvi.L1Ball(0, 1)])
def test_sets_in_conflict_are_named(S):
    with pytest.raises(ValueError, match=rf"empty.*{type(S).__name__}\(.*Box\(1, 9"):
        mvi.solve(towards(*TARGET), [S, mvi.Box(1, 9)], np.zeros(N), max_iter=400)


@pytest.mark.parametrize("k", [1, 2, 3, 9])
def test_ctrl_c_at_any_call_gives_a_result(k):
    calls = []

    def A(x):
        calls.append(x)
        if len(calls) == k:
            raise KeyboardInterrupt
        return WEIGHTS * x - TARGET

    result = mvi.solve(A, OVAL, np.zeros(N))
    assert result.status is mvi.Status.INTERRUPTED and len(calls) == k


def test_the_projection_takes_over_where_rounding_stops_the_prices():
    result = mvi.solve(towards(*TARGET), OVAL, np.zeros(N), tol=1e-13)
    assert result.success and "at most" not in result.message
    assert mvi.residual(result.x, result.u, OVAL) <= 2e-13
    pull = result.multipliers.nonlinear * OVAL.subgradient(result.x)
    assert_allclose(result.u + pull, 0, atol=1e-10)


def test_derivatives_that_are_only_operators():
    prices_seen = []

    def hess(x, prices):
        prices_seen.append(prices)
        return aslinearoperator(2 * prices[0] * np.eye(N))

    A = mvi.Affine(aslinearoperator(np.diag(np.geomspace(1e-3, 1e3, N))), -TARGET)
    C = NonlinearConstraint(lambda x: x @ x, -inf, 100, lambda x: 2 * x, hess)
    result = mvi.solve(A, C, np.zeros(N))
    assert result.success and prices_seen and "is isolated" in result.explain()
