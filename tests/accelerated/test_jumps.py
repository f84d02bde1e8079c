"""Plain functions that jump: the default method finds the jumps, or names them."""

import numpy as np
import pytest

import mvi_nb as mvi
from mvi_nb import Box
from mvi_nb._accelerated import jumps

FREE = Box(-np.inf, np.inf)


def sign(x):
    return Box(np.where(x > 0, 1, -1), np.where(x < 0, -1, 1))


def solved(A, C, x0, tol=1e-8):
    """The answer, after the strict certificate has been rechecked."""
    calls = []
    result = mvi.solve(lambda x: calls.append(x) or A(x), C, x0, tol=tol)
    assert result.success, result.message
    assert len(calls) == result.nfev
    if isinstance(C, Box):
        assert all(C.contains(x, 0) for x in calls)
    values = A(result.x)
    values = values if hasattr(values, "project") else Box(values, values)
    assert values.contains(result.u, 1e-6 * tol) and C.contains(result.x)
    assert mvi.residual(result.x, result.u, C) <= tol
    return result.x


def excess_supply(p):
    costs, capacities = np.array([20, 35, 60]), np.array([100, 80, 50])
    return Box(capacities @ (p > costs), capacities @ (p >= costs)) + (4 * p - 300)


def loaded_friction(x):
    """The height of the jump depends on the other coordinate."""
    s, load = sign(x[0]), 1 + x[1] ** 2 / 4
    return Box([load * s.lower, 0], [load * s.upper, 0]) + x - [1.5, 2]


def interval_as_hull(x):
    return x / 3 + (mvi.Hull([[-1], [1]]) if x == 0.1 else np.sign(x - 0.1))


EXACT = {
    "dry friction": (lambda x: x - 0.5 + sign(x), Box(-5, 5), [3], 0),
    "off centre": (lambda x: x / 10 + sign(x - 1 / 3), Box(-5, 5), [3], 1 / 3),
    "nothing but a jump": (lambda x: sign(x - np.pi), FREE, [30, 1], np.pi),
    "merit order": (excess_supply, Box(0, np.inf), [0], 35),
    "varying height": (loaded_friction, FREE, [3, 9], 0),
    "a hull": (interval_as_hull, FREE, [3], 0.1),
    "NumPy's sign": (lambda x: x + np.sign(x), FREE, [3], 0),
    "endless steps": (lambda x: Box(np.ceil(x) - 1, np.floor(x)) - 77.5, FREE, [0], 78),
}


@pytest.mark.parametrize("name", EXACT)
def test_it_lands_on_the_kink(name):
    A, C, x0, first = EXACT[name]
    assert solved(A, C, x0)[0] == first


@pytest.mark.parametrize("scale", [1e-5, 1, 1e4])
@pytest.mark.parametrize("n", [3, 12, 60])
def test_planted_markets(n, scale):
    problem = mvi.problems.step_markets(n, seed=n)
    x = solved(lambda x: scale * problem.A(x), problem.C, problem.x0, 1e-8 * scale)
    assert problem.distance(x) < 1e-6


@pytest.mark.parametrize(
    "C", [mvi.Simplex(), mvi.Ball(0, 1), mvi.Polyhedron(np.tri(2, 9), [0.1, 0.3])]
)
def test_other_sets(C):
    q, held = np.linspace(-1, 1, 9), np.full(9, 0.1)
    x = solved(lambda x: x + q + 0.4 * sign(x - held), C, np.zeros(9))
    assert (x == held).any()


@pytest.mark.parametrize("C", [FREE, Box(0, np.inf)], ids=["free", "kink on a bound"])
def test_lasso(C):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 70)) / 30**0.5
    F = mvi.Affine(X.T @ X, -X.T @ X[:, :4].sum(axis=1))
    x = solved(lambda b: F(b) + 0.1 * sign(b), C, np.zeros(70))
    with_term = mvi.solve(F + mvi.Sign(0.1), C, np.zeros(70)).x
    assert np.allclose(x, with_term, atol=1e-6) and ((x == 0) == (with_term == 0)).all()


@pytest.mark.parametrize("term", [mvi.Sign(0.3), mvi.Sign(0.3).compose(np.eye(2))])
def test_a_hidden_jump_beside_a_term(term):
    result = mvi.solve((lambda x: x - [0.5, 4] + sign(x - 1)) + term, FREE, [3, 0])
    assert result.success and result.x[0] == 1 and result.x[1] == pytest.approx(2.7)


@pytest.mark.parametrize("place", [0, 0.3, -7.1, 1e5])
@pytest.mark.parametrize("step", [np.sign, lambda d: np.where(d >= 0, 1, -1)])
def test_a_gap_is_located_and_explained(step, place):
    result = mvi.solve(lambda x: step(x - place) - 0.5, FREE, [3.0])
    assert result.status == "kink" and result.x == place
    assert "from -1.5 to 0.5" in result.message and "Box(low, high)" in result.message


def test_a_gap_that_is_not_in_the_way():
    x = solved(lambda x: x / 100 + np.floor(x) - 7.075, FREE, [0.0])
    assert x == pytest.approx(7.5)


@pytest.mark.parametrize(
    "term", [mvi.Sign().compose([1, -1]), mvi.Support(mvi.Ball(0, 2))], ids=repr
)
def test_other_jumps_name_the_terms(term):
    result = mvi.solve(lambda x: x - [1, 0.8] + term(x), FREE, [3, 0])
    assert result.status == "kink" and result.nfev < 6000
    assert "compose" in result.message and "Support(Ball" in result.message


def test_no_continuous_operator_is_searched(monkeypatch):
    monkeypatch.delattr(jumps, "locate")
    for problem in mvi.problems.collection():
        for x0 in problem.starts:
            assert mvi.solve(problem.A, problem.C, x0).success
