"""AcceleratedTseng: its safeguard, its Newton steps, and what it promises users."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import mvi_nb as mvi
from mvi_nb import problems
from mvi_nb._accelerated import phases

EVERYWHERE, ORTHANT = mvi.Box(-np.inf, np.inf), mvi.Box(0, np.inf)
norm = np.linalg.norm


def certified(result, A, C, tol=1e-8):
    value = A(result.x)
    u = value.project(result.u) if hasattr(value, "project") else value
    return (
        result.success and C.contains(result.x) and mvi.residual(result.x, u, C) <= tol
    )


def kinds(result):
    return {step.kind for step in result.trace}


@pytest.mark.parametrize("problem", problems.collection(), ids=lambda p: p.name)
@pytest.mark.parametrize("with_jacobian", [False, True])
def test_solves_the_collection_calling_only_in_the_set(problem, with_jacobian):
    points = []

    def A(x):
        points.append(x.copy())
        return problem.A(x)

    jac = getattr(problem.A, "M", problem.jac) if with_jacobian else None
    for start in problem.starts:
        points.clear()
        result = mvi.solve(A, problem.C, start, jac=jac)
        assert certified(result, problem.A, problem.C)
        assert result.nfev == len(points) < 400
        assert all(problem.C.contains(x) for x in points)


def check_safeguard(trace, x_star):
    """The plain steps are one sequence from the start, and they descend."""
    expected = trace[0].y
    for step in (step for step in trace if step.kind == "tseng"):
        assert np.array_equal(step.x, expected)
        move = norm(step.x - step.y)
        assert step.step * norm(step.u - step.v) <= 0.9 * move * (1 + 1e-12)
        before, after = norm(step.x - x_star), norm(step.x_next - x_star)
        assert after**2 <= before**2 * (1 + 1e-9) - (1 - 0.9**2) * move**2
        expected = step.x_next


def flat_field(seed):
    """A monotone operator that misleads extrapolation, its solution and a far start."""
    rng = np.random.default_rng(seed)
    K, x_star = rng.standard_normal((6, 6)), rng.standard_normal(6)

    def A(x):
        return np.arctan(x - x_star) + 0.01 * (K - K.T) @ (x - x_star)

    return A, x_star, 100 * rng.standard_normal(6)


def test_safeguard_invariant_along_runs():
    safe_steps = 0
    for seed in range(12):
        A, x_star, start = flat_field(seed)
        method = mvi.AcceleratedTseng(newton=bool(seed % 2))
        result = mvi.solve(A, EVERYWHERE, start, method=method, trace=True)
        assert result.success and norm(result.x - x_star) < 1e-6
        check_safeguard(result.trace, x_star)
        safe_steps += sum(step.kind == "tseng" for step in result.trace)
    assert safe_steps > 20


@pytest.mark.parametrize("mistake", ["random", "far", "undefined", "crash"])
def test_converges_whatever_the_guesses_do(monkeypatch, mistake):
    rng = np.random.default_rng(0)

    def nonsense(scorer, last, memory):
        while True:
            y = last.y + rng.standard_normal(last.y.size)
            y *= {"far": 1e120, "undefined": np.nan}.get(mistake, 1)
            step = last.step / (mistake != "crash")
            yield scorer.score(y, scorer.oracle.choose(y), step, "anderson")

    monkeypatch.setattr(phases, "anderson_steps", nonsense)
    spin, method = problems.rotation(4), mvi.AcceleratedTseng(newton=False)
    result = mvi.solve(spin.A, spin.C, spin.x0, method=method, trace=True)
    assert certified(result, spin.A, spin.C)
    check_safeguard(result.trace, np.zeros(4))


@pytest.mark.parametrize("wrong", [-1.0, 0.0, 100.0, np.nan])
def test_a_wrong_jacobian_only_costs_calls(wrong):
    game = problems.matrix_game(8, 8)
    result = mvi.solve(game.A, game.C, game.x0, jac=lambda x: wrong * game.A.M)
    assert result.njev and certified(result, game.A, game.C)


def stiff(n, skew):
    sides = [np.full(n - 1, -1 - skew), np.full(n, 2.0), np.full(n - 1, -1 + skew)]
    M = sparse.diags_array(sides, offsets=[-1, 0, 1], format="csr")
    return M, 0.01 * np.sin(np.linspace(0, 9, n))


SETS = {
    "box": lambda n: mvi.Box(-1, 2),
    "ball": lambda n: mvi.Ball(0.1, 20),
    "halfspace": lambda n: mvi.Halfspace(np.ones(n), -500),
    "simplex": lambda n: mvi.Simplex(n),
    "shifted": lambda n: 1 + -2 * mvi.Simplex(n),
    "product": lambda n: mvi.Product([ORTHANT, mvi.Simplex(9), mvi.Ball(0, 3)], n // 3),
    "polyhedron": lambda n: mvi.Polyhedron([np.arange(n)], [900], lower=0),
    "intersection": lambda n: mvi.Intersection(ORTHANT, mvi.Halfspace(np.ones(n), 40)),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("skew", [0, 0.5])
def test_newton_steps_on_every_face_and_form(name, form, skew):
    n = 120
    (M, q), C = stiff(n, skew), SETS[name](n)
    A = mvi.Affine(form(M.toarray()), q)
    result = mvi.solve(A, C, np.zeros(n), trace=True)
    assert certified(result, A, C) and result.nfev < 150
    assert kinds(result) & {"newton", "interior"} or result.nfev < 70


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("wind", [0, 0.02])
def test_large_jacobians_are_not_made_dense(form, wind, monkeypatch):
    monkeypatch.setattr("mvi_nb._linalg.factorisations.dgetrf", None)
    membrane = problems.obstacle(112)
    shift = sparse.eye_array(membrane.A.size, k=1)
    A = mvi.Affine(form(membrane.A.M + wind * (shift - shift.T)), membrane.A.q)
    result = mvi.solve(A, membrane.C, membrane.x0, trace=True)
    assert certified(result, A, membrane.C)
    assert kinds(result) & {"newton", "interior"}


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e3])
@pytest.mark.parametrize("make", [problems.cournot, problems.small_lcp, problems.sun])
def test_units_change_neither_the_answer_nor_the_cost(unit, make):
    problem = make()
    plain = mvi.solve(lambda x: problem.A(x), problem.C, problem.x0)
    scaled = mvi.solve(lambda x: unit * problem.A(x), problem.C, problem.x0)
    assert scaled.success and norm(scaled.x - plain.x) < 1e-5
    assert scaled.nfev <= 1.5 * plain.nfev


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_extreme_units_in_one_dimension(unit):
    result = mvi.solve(lambda x: unit * (x - 0.3), mvi.Box(0, 1), 0.9)
    assert abs(result.x[0] - 0.3) < 1e-6


@pytest.mark.parametrize("make", [problems.rotation, problems.hphard, problems.sun])
@pytest.mark.parametrize("rule", ["middle", "least_norm", "random"])
def test_uncertain_operators_are_solved_under_any_rule(make, rule):
    rng = np.random.default_rng(0)
    select = getattr(mvi, rule, lambda U, x: U.project(1e3 * rng.normal(size=x.size)))
    for U in (mvi.Box(-0.1, 0.3), mvi.Ball(0.1, 0.5), mvi.Hull(rng.random((4, 10)))):
        problem = problems.uncertain(make(10), U)
        result = mvi.solve(problem.A, problem.C, problem.x0, select=select)
        assert certified(result, problem.A, problem.C) and result.nfev < 1000


def test_a_selection_that_jumps_gives_way_to_nearest_elements():
    def select(values, x):
        return np.where(x > 0.3, values.upper, values.lower)

    def A(x):
        return x - 0.3 + mvi.Box(-0.1, 0.1)

    result = mvi.solve(A, mvi.Box(0, 1), [0.9, 0.0], select=select)
    assert certified(result, A, mvi.Box(0, 1))


def test_a_start_at_the_solution_takes_one_call_and_one_to_rule_out_noise():
    assert mvi.solve(lambda x: x + 1, ORTHANT, [0, 0]).nfev == 2
    assert mvi.solve(mvi.Affine(np.eye(2), [1, 1]), ORTHANT, [0, 0]).nfev == 1


@pytest.mark.parametrize("memory", [-1, 2.5, "many"])
def test_memory_is_checked(memory):
    with pytest.raises((TypeError, ValueError), match="memory"):
        mvi.AcceleratedTseng(memory=memory)
