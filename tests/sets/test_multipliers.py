"""`Result.multipliers` meet the optimality conditions of the rows as given."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

import mvi_nb as mvi

INF, N = np.inf, 6
RNG = np.random.default_rng(0)
G, E, TARGETS = RNG.normal(size=(3, N)), RNG.random((1, N)), 3 * RNG.normal(size=(6, N))
ONES, NONE = np.ones((1, N)), np.empty((0, N))
UNTIDY = np.vstack([1e6 * G[0], G[0], 0 * G[0], G[1], 1e-6 * G[2], G[1]])
LIMITS = [2e5, 0.2, 1, 0.1, 1e-7, INF]
PAIRS = np.kron(np.eye(3), [1, 1])

# The set, and its A_ub, b_ub, A_eq, lower and upper as a user would write them.
CASES = {
    "none": (None, NONE, [], NONE, -INF, INF),
    "box": (Bounds(0, 1), NONE, [], NONE, 0, 1),
    "simplex": (mvi.Simplex(2, upper=1), NONE, [], ONES, 0, 1),
    "half-space": (mvi.Halfspace(5 * G[0], -9), 5 * G[:1], [-9], NONE, -INF, INF),
    "untidy": (
        mvi.Polyhedron(UNTIDY, LIMITS, np.r_[E, 3 * E], 0, lower=-1),
        UNTIDY, LIMITS, np.r_[E, 3 * E], -1, INF,
    ),
    "two-sided": (
        LinearConstraint(sparse.csr_array(G), [-1, 0, 0.5], [1, 0, INF]),
        np.array([G[0], -G[0], -G[2]]), [1, 1, -0.5], G[1:2], -INF, INF,
    ),
    "list": (
        [mvi.Halfspace(G[0], 0), mvi.Simplex(), mvi.Polyhedron(2 * G[1:], 1)],
        G * [[1], [2], [2]], [0, 1, 1], ONES, 0, INF,
    ),
    "capped list": ([mvi.Simplex(), Bounds(0, 0.4)], NONE, [], ONES, 0, 0.4),
    "simplices": (
        mvi.Product([mvi.Simplex(1, 0, 0.7), mvi.Simplex(), mvi.Simplex(3)], 2),
        NONE, [], PAIRS, 0, np.repeat([0.7, INF], [2, 4]),
    ),
    "product": (
        mvi.Product([mvi.Polyhedron([[3, 3]], 1, lower=0), *[mvi.Simplex()] * 2], 2),
        3 * PAIRS[:1], [1], PAIRS[1:], 0, INF,
    ),
    "mirrored": (1 - mvi.Polyhedron(G, 0), -G, -G.sum(axis=1), NONE, -INF, INF),
}  # fmt: skip


@pytest.mark.parametrize("unit, rtol", [(1, None), (1e9, 1e-10)])
@pytest.mark.parametrize("name", CASES)
def test_the_optimality_conditions(name, unit, rtol):
    C, A_ub, b_ub, A_eq, lower, upper = CASES[name]
    for target in TARGETS:
        A = mvi.Affine(unit * (np.eye(N) + 0.3 * np.eye(N, k=1)), -unit * target)
        result = mvi.solve(A, C, np.zeros(N), rtol=rtol)
        for kept in (pickle.loads(pickle.dumps(result)), result):
            m, x = kept.multipliers, kept.x
            balance = kept.u + m.ub @ A_ub + m.eq @ A_eq - m.lower + m.upper
            assert result.success and np.abs(balance).max() <= 2e-8 * unit
            slacks = np.r_[b_ub - A_ub @ x, x - lower, upper - x]
            prices = np.r_[m.ub, m.lower, m.upper]
            assert prices.min() >= 0
            assert prices[prices > 0] @ slacks[prices > 0] <= 1e-7 * unit


def test_they_are_the_marginals_of_a_linear_program():
    cost = TARGETS[0]
    peer = linprog(cost, G, [1, 1, 1], E, [1], bounds=(-1, 2))
    C = mvi.Polyhedron(G, 1, E, 1, -1, 2)
    m = mvi.solve(lambda x: cost, C, np.zeros(N)).multipliers
    assert_allclose(m.ub, -peer.ineqlin.marginals, atol=1e-7)
    assert_allclose(m.eq, -peer.eqlin.marginals, atol=1e-7)
    assert_allclose(
        m.lower - m.upper, peer.lower.marginals + peer.upper.marginals, atol=1e-7
    )


def test_a_linear_constraint_has_a_signed_price_for_each_row():
    C = LinearConstraint(2 * np.eye(3), 0, 2)
    m = mvi.solve(lambda x: x - np.array([5, 0.5, -2]), C, np.zeros(3)).multipliers
    assert_allclose(m.rows, [2, 0, -1], atol=1e-8)


def test_with_a_term():
    A = (lambda x: x - 5) + mvi.Sign(1)
    assert_allclose(mvi.solve(A, mvi.Box(0, 2), 0).multipliers.upper, [2])


def test_they_cost_nothing_until_they_are_read(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "mvi_nb._model.record.Model.multipliers", lambda *_: calls.append(1)
    )
    result = mvi.solve(np.exp, mvi.Simplex(), [1, 0])
    repr(result), pickle.dumps(result)
    assert not calls
    assert result.multipliers is result.multipliers and calls == [1]


@pytest.mark.parametrize("C", [mvi.Ball(0, 1), [mvi.Ball(0, 1), mvi.Box(0, 1)]])
def test_a_curved_set_has_none(C):
    assert mvi.solve(np.exp, C, [1, 0]).multipliers is None


WAYS = {
    "scaled": lambda P: 0.3 * P,
    "shifted": lambda P: P + np.full(12, 0.1),
    "product": lambda P: mvi.Product([P], [12]),
    "nested": lambda P: [mvi.Product([0.7 * P + 1 / 3], [12]), Bounds(-9, 9)],
}


@pytest.mark.parametrize("way", WAYS)
def test_a_degenerate_transport_problem_however_it_is_moved(way):
    sums = np.vstack([np.kron(np.eye(3), np.ones(4)), np.tile(np.eye(4), 3)])
    for seed in range(12):
        rng = np.random.default_rng(seed)
        totals = sums @ rng.integers(0, 3, 12)
        C = WAYS[way](mvi.Polyhedron(A_eq=sums, b_eq=totals, lower=0, upper=2))
        A = mvi.Affine(0.1 * np.eye(12), rng.integers(1, 9, 12))
        result = mvi.solve(A, C, np.zeros(12))
        m = result.multipliers
        assert np.abs(result.u + m.eq @ sums - m.lower + m.upper).max() < 2e-8


def test_wrong_prices_are_not_returned(monkeypatch):
    C, right = mvi.Polyhedron([[1, 1], [1, 0]], [1, 5]), mvi.Polyhedron._prices
    for wrong in [0.9, 0], [0, 1]:
        result = mvi.solve(lambda x: x - 1.5, C, [0, 0])
        monkeypatch.setattr(
            mvi.Polyhedron,
            "_prices",
            lambda C, z, y=wrong: (right(C, z)[0], np.array(y)),
        )
        with pytest.raises(mvi.ProjectionError, match="miss their conditions"):
            print(result.multipliers)


def test_a_row_of_zeros_keeps_its_place_in_a_product():
    C = mvi.Product([mvi.Halfspace([0], 0), mvi.Simplex()], [1, 2])
    result = mvi.solve(lambda x: x - [3, 2, 2], C, np.zeros(3))
    assert np.allclose(result.multipliers.rows, [0, 1.5])
