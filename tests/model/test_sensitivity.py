"""`sensitivity` agrees with differences of solves, or says why there is no answer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mvi_nb as mvi

inf, RNG = np.inf, np.random.default_rng(1)
B, S, L = RNG.normal(size=(3, 4, 4))
M, Q = B @ B.T / 4 + np.eye(4) + (S - S.T) / 2, np.array([-6, -2, 3, -3.5])
P = np.array([0.7, 1.2])
PRICES = "ub", "eq", "lower", "upper", "rows", "nonlinear"


class Orthant:
    def __init__(self, corner):
        self.corner = corner

    def project(self, x):
        return np.maximum(x, self.corner)


def oval(r):
    w = np.array([1, 2, r, 1])
    return mvi.Sublevel(lambda x: w @ x**2 - r, lambda x: 2 * w * x)


SETS = {
    "none": lambda r: None,
    "box": lambda r: mvi.Box(-r / 2, [r, 9, 9, r**2]),
    "fixed": lambda r: mvi.Box([r, -9, -9, -9], [r, 9, 9, 9]),
    "ball": lambda r: mvi.Ball([0, r, 0, 0], r),
    "l1": lambda r: mvi.L1Ball(0, 2 * r),
    "halfspace": lambda r: mvi.Halfspace([1, r, 0, 1], r),
    "simplex": lambda r: mvi.Simplex(2 * r, upper=r),
    "hull": lambda r: mvi.Hull(np.diag([r, 1, 2, r**2])),
    "cone": lambda r: mvi.SecondOrderCone(r / 3),
    "semidefinite": lambda r: mvi.SemidefiniteCone() + r * np.array([3, 0, 0, 1]),
    "polyhedron": lambda r: mvi.Polyhedron(
        L[:2] + r, [-1, 0], [[1, r, 0, 0]], r, lower=-2
    ),
    "two-sided": lambda r: LinearConstraint(L[:3], -r / 5, r / 4),
    "product": lambda r: mvi.Product([mvi.Ball(0, r), mvi.Simplex(r)], 2),
    "moved": lambda r: r * mvi.Simplex() - r / 3,
    "own": lambda r: Orthant(-r / 4),
    "sublevel": oval,
    "corners": lambda r: mvi.Sublevel(lambda x: np.abs(x).sum() - 2 * r, np.sign),
    "ball and box": lambda r: [mvi.Ball(0, r), mvi.Box(-0.1 * r, 9)],
    "cone and row": lambda r: [
        mvi.SecondOrderCone(0.4),
        mvi.Halfspace([1, 0, 0, 0], r),
    ],
    "nonlinear": lambda r: [
        mvi.Box(-0.3, 9),
        NonlinearConstraint(lambda x: [np.exp(r * x).sum(), -(x @ x)], [0, -9], [7, 1]),
        oval(2 * r),
    ],
}
TERMS = {
    "sign": lambda r: mvi.Sign(2.5 * r, center=r / 9),
    "staircase": lambda r: mvi.Staircase([0, r], [-r, 0, 4 * r]),
    "norm": lambda r: mvi.Support(mvi.Ball(0, r)),
    "maximum": lambda r: mvi.Support(mvi.Simplex(4 * r)),
    "proximal": lambda r: mvi.Proximal(lambda z, t: np.maximum(z / (1 + r * t), 0)),
    "composed": lambda r: mvi.Sign(r).compose(L[:3] + r, r),
    "two": lambda r: mvi.Sign(r) + mvi.Support(mvi.Ball(0, r)).compose(L[:2]),
}


def check(model, p, x0, **options):
    result = mvi.solve(*model(p), x0, tol=1e-11, **options)
    found = mvi.sensitivity(model, p, result)
    for k, h in enumerate(1e-4 * np.eye(p.size)):
        up, down = (mvi.solve(*model(q), result, tol=1e-11) for q in (p + h, p - h))
        assert up.success and down.success
        assert_allclose(found.x[:, k], (up.x - down.x) / 2e-4, atol=3e-6)
        for name in PRICES if found.multipliers else ():
            change = getattr(up.multipliers, name) - getattr(down.multipliers, name)
            slopes = getattr(found.multipliers, name)[:, k]
            known = ~np.isnan(slopes)
            assert_allclose(slopes[known], change[known] / 2e-4, atol=1e-4)
    assert (found.multipliers is None) == (result.multipliers is None)
    return found


def function(a):
    return lambda x: M @ x + a * Q + np.tanh(a * x) / 5


@pytest.mark.parametrize("name", SETS)
def test_every_kind_of_set(name):
    found = check(lambda p: (function(p[0]), SETS[name](p[1])), P, np.zeros(4))
    assert name == "none" or np.abs(found.x[:, 1]).max() > 0.01
    assert not any(np.isnan(getattr(found.multipliers, n, 0)).any() for n in PRICES)


@pytest.mark.parametrize("where", ["none", "box", "ball", "nonlinear"])
@pytest.mark.parametrize("name", TERMS)
def test_every_kind_of_term(name, where):
    def model(p):
        return function(p[0]) + TERMS[name](p[1]), SETS[where](p[1] + 0.1)

    check(model, P, np.zeros(4))


def test_a_kink_on_a_bound_and_a_plain_method():
    def model(p):
        return function(p[0]) + mvi.Sign(p[1]), mvi.Box(0, inf)

    check(model, P, np.zeros(4), method=mvi.GoldenRatio())


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_any_units(unit):
    d = np.array([1, unit, 1, unit])

    def model(p):
        return lambda x: unit * function(p[0] / unit)(x / d), mvi.Box(
            -d * p[1] / 2, inf
        )

    def plain(p):
        return function(p[0]), mvi.Box(-p[1] / 2, inf)

    ordinary = mvi.solve(*plain(P), np.zeros(4), tol=1e-13)
    result = mvi.solve(*model(P * [unit, 1]), d * ordinary.x, rtol=1e-8)
    slopes = mvi.sensitivity(model, P * [unit, 1], result).x / d[:, None] * [unit, 1]
    assert_allclose(slopes, mvi.sensitivity(plain, P, ordinary).x, atol=1e-6)


def test_shapes_and_labels():
    table = pd.DataFrame([[1.0, 2.0], [3, 4]], ["a", "b"], ["c", "d"])
    x0 = {"s": table["c"], "t": table, "m": np.zeros((2, 3)), "z": 0j}

    def model(p):
        a, b = np.asarray(list(p.values()) if isinstance(p, dict) else p)
        want = {"s": a * table["c"], "t": b * table, "m": a + b, "z": a + 2j * b}
        return lambda x: {k: x[k] - want[k] for k in x}, {"s": mvi.Box(0, 2)}

    result = mvi.solve(*model([1, 1]), x0)
    plain = mvi.sensitivity(model, [1, 1], result)
    assert plain.x["m"].shape == (2, 3, 2) and np.allclose(plain.x["z"], [1, 2j])
    for p in pd.Series({"tax": 1, "cap": 1}), {"tax": 1, "cap": 1}:
        found = pickle.loads(pickle.dumps(mvi.sensitivity(model, p, result)))
        assert_allclose(found.x["s"]["tax"], [1, 0], atol=1e-8)
        assert found.x["t"].loc[("b", "c"), "cap"] == pytest.approx(3)
        assert found.multipliers.upper["s"].loc["b", "tax"] == pytest.approx(3)
    single = mvi.sensitivity(
        lambda b: model([1, b]), 1, pickle.loads(pickle.dumps(result))
    )
    pd.testing.assert_frame_equal(single.x["t"], table)


def test_a_large_sparse_model_takes_few_calls():
    n, calls = 3000, []
    K = sparse.diags_array([-1.0, 2.1, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()

    def model(p):
        def A(x):
            calls.append(1)
            return K @ x + x**3 - p[0] * np.sin(np.arange(n) / 40 + 0.1)

        return A, mvi.Box(-9, p[1] / 3)

    result = mvi.solve(*model(P), np.zeros(n), tol=1e-10)
    calls.clear()
    found = mvi.sensitivity(model, P, result)
    assert len(calls) < 300
    free = result.x < P[1] / 3
    balance = K @ found.x[:, 1] + 3 * result.x**2 * found.x[:, 1]
    assert np.allclose(found.x[~free], [0, 1 / 3]) and np.allclose(balance[free], 0)


def test_redundant_rows_leave_only_their_prices_open():
    def model(p):
        rows = [[1, 1, 0], [2, 2, 0], [0, 0, 1]]
        return lambda x: x - [1, 2, 3], mvi.Polyhedron(A_eq=rows, b_eq=[p, 2 * p, p])

    found = mvi.sensitivity(model, 1, mvi.solve(*model(1), np.zeros(3)))
    assert_allclose(found.x, [0.5, 0.5, 1])
    assert_allclose(found.multipliers.eq, [np.nan, np.nan, -1])


def test_a_linear_program_at_a_vertex():
    def model(p):
        return lambda x: np.array([-1.0, -1]), mvi.Polyhedron(
            [[1, 2], [3, 1]], [p, 3], lower=0
        )

    assert_allclose(
        mvi.sensitivity(model, 2, mvi.solve(*model(2), [0, 0])).x, [-0.2, 0.6]
    )


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda p: (lambda x: x - [p - 1, 5], mvi.Box(0, 9)), r"degenerate.*of x\[0\]"),
        (lambda p: ((lambda x: x - [p, 5]) + mvi.Sign(1), None), "degenerate.*term 0"),
        (lambda p: (lambda x: x - [0.6, 0.8], mvi.Ball(0, p)), "degenerate"),
        (lambda p: (lambda x: x - abs(p - 1), None), "degenerate"),
        (
            lambda p: (lambda x: x - 5, mvi.Polyhedron([[1, 0]] * 2, [1, p])),
            "degenerate",
        ),
        (lambda p: (lambda x: np.exp([x.sum() - p] * 2) - 2, None), "not isolated"),
        (lambda p: (lambda x: -np.ones(2), mvi.Simplex(p)), "not isolated"),
        (lambda p: (lambda x: p * np.exp(-x - 40), None), "flat"),
        (lambda p: (lambda x: x - p + mvi.Box(-1, 1), None), "returns a set"),
    ],
)
def test_where_there_is_no_derivative(model, cause):
    result = mvi.solve(*model(1), [0.3, 0.4])
    with pytest.raises(ValueError, match=cause):
        mvi.sensitivity(model, 1, result)


def test_a_tie_that_the_parameter_does_not_touch_does_no_harm():
    def model(p):
        return lambda x: x - [0, p], mvi.Box(0, 9)

    assert_allclose(mvi.sensitivity(model, 1, mvi.solve(*model(1), [1, 1])).x, [0, 1])


def test_mistakes_are_named():
    def model(p):
        return function(p[0]), mvi.Box(-p[1] / 2, 9)

    result = mvi.solve(*model(P), np.zeros(4))
    for wrong in P * [1.0001, 1], P * [1, 0.1]:
        with pytest.raises(ValueError, match="does not solve model"):
            mvi.sensitivity(model, wrong, result)
    with pytest.raises(ValueError, match="status is max_iter"):
        mvi.sensitivity(model, P, mvi.solve(*model(P), np.zeros(4), max_iter=1))
    with pytest.raises(TypeError, match=r"the pair \(A, C\)"):
        mvi.sensitivity(lambda p: model(p)[0], P, result)
    with pytest.raises(TypeError, match="must come from solve"):
        mvi.sensitivity(model, P, result.x)


@pytest.mark.parametrize(
    "build",
    [
        lambda F, r: (F, mvi.Ball(0, r)),
        lambda F, r: (F, mvi.L1Ball(0, 50 * r)),
        lambda F, r: (F, mvi.Product([mvi.SecondOrderCone(r) + 1, None], [2400, 100])),
        lambda F, r: (F + mvi.Support(mvi.Ball(0, r)), None),
    ],
)
def test_a_ball_or_a_cone_too_large_for_a_full_block(build):
    q = np.random.default_rng(0).normal(size=2500)

    def model(p):
        return build(lambda x: 2 * x + np.roll(x, 1) - p[0] * q, p[1])

    result = mvi.solve(*model(P), 0 * q, tol=1e-10)
    up, down = (mvi.solve(*model(P + h), result, tol=1e-11).x for h in (1e-5, -1e-5))
    found = mvi.sensitivity(model, P, result).x.sum(axis=1)
    assert_allclose(found, (up - down) / 2e-5, atol=1e-5)
    assert "is isolated" in result.explain()
