"""The smaller parts of a run are needed too: each of these fails without one."""

from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import mvi_nb as mvi
from mvi_nb._accelerated.jacobians import Jacobians
from mvi_nb._accelerated.tseng import tseng_steps
from mvi_nb._bench import large_models as models
from mvi_nb._linalg import factorisations


def test_rtol_alone_finds_a_solution_at_the_origin():
    result = mvi.solve(
        np.sinh, None, [1, 2], rtol=1e-6, tol=0, method=mvi.Extragradient()
    )
    assert result.passed == "rtol" and not result.x.any() and result.nit < 500


def test_a_method_that_is_stuck_on_a_solution_gets_the_element_it_needs():
    class Stuck:
        def steps(self, oracle):
            yield mvi.Step(y=oracle.start, v=np.zeros(2))

    # Only (0.3, 0.3) opposes the set's normal, and it is one end of the segment.
    segment = mvi.Polyhedron(A_eq=[[1, 0]], b_eq=[0.3], lower=-5, upper=0.3)
    result = mvi.solve(lambda x: segment, mvi.Simplex(), [0.5, 0.5], method=Stuck())
    assert result.success and np.allclose(result.u, 0.3)


def test_a_jump_whose_height_varies_is_measured_again():
    rng = np.random.default_rng(7)
    n = rng.choice([2, 4, 10])
    B, q = rng.normal(size=(n, n)), 2 * rng.normal(size=n)
    M = B @ B.T / n + 0.3 * np.eye(n) + (B - B.T) / 2

    def A(x):
        load = np.roll(x, 1) ** 2
        return M @ x + q + mvi.Sign(0.2 + load / (1 + load) * 2)(x - 0.3)

    result = mvi.solve(A, None, 3 * rng.normal(size=n))
    assert result.success and result.nfev < 900


def test_a_selection_that_jumps_does_not_stop_the_plain_sequence():
    def A(x):
        return mvi.Box(x - 0.5, x + 0.5)

    def select(values, x):
        return values.upper if x[0] > 0 else values.lower

    oracle = mvi.Oracle(A, None, [3.0], select=select)
    steps = tseng_steps(oracle, oracle.start, oracle.choose(oracle.start))
    assert any(abs(step.v) < 1e-8 for step in islice(steps, 200))


def test_a_path_meets_the_rows_before_it_calls_a():
    linear, inflow, demands, capacities = models.grid_network(12, seed=1)
    C = mvi.Polyhedron(A_eq=inflow, b_eq=demands, lower=0, upper=capacities)
    result = mvi.solve(
        lambda x: linear(x) + x**3, C, 0 * capacities, jac_sparsity=linear.M
    )
    assert result.success and result.nproj <= 21


def test_an_unknown_that_hardly_enters_a_gets_its_size_from_the_rows():
    result = mvi.solve(**models.capacity())
    assert result.passed == "rtol" and result.units.max() < 10 * result.x.max()


def test_rtol_buys_no_jacobian_for_many_unknowns():
    root = np.linspace(1, 2, 5000) * 1e9
    result = mvi.solve(lambda x: x - root + np.sin(x / 1e9), None, 0 * root, rtol=1e-8)
    assert result.passed == "rtol" and result.nfev < 100
    assert np.allclose(result.x, root, rtol=1e-8)


@pytest.mark.parametrize("n", [40, 200])
def test_a_known_jacobian_is_bordered_by_a_matrix_free_term(n):
    D, y = models.differences(n), np.random.default_rng(0).normal(size=n).cumsum()
    F = mvi.Affine(sparse.eye_array(n), -y)
    free, stored = (
        mvi.solve(F + mvi.Sign(50).compose(L), None, 0 * y)
        for L in (aslinearoperator(D), D)
    )
    assert free.success and "newton" in [turn.name for turn in free.phases]
    assert np.allclose(free.x, stored.x, atol=1e-5)


def test_rounds_that_only_regain_lost_ground_have_failed():
    result = mvi.solve(lambda x: np.exp(-x), None, 0)
    assert result.success and len(result.phases) < 400


@pytest.mark.parametrize("seed", range(10))
def test_the_noise_in_an_earlier_answer_is_no_hint_at_a_size(seed):
    rng, n = np.random.default_rng(seed), 20
    Q, S = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n))
    M = Q * np.geomspace(1, 1e4, n) @ Q.T + 30 * (S - S.T)
    root = rng.normal(size=n) * (rng.random(n) < 0.6)
    q, earlier = -M @ root, root + 1e-11 * rng.normal(size=n)
    result = mvi.solve(lambda x: M @ x + q, None, earlier, rtol=1e-8)
    assert result.success and result.nfev < 200


@pytest.mark.parametrize("spread", [1, 3])
def test_units_are_found_for_a_jacobian_that_is_too_large_to_store(spread):
    rng, n = np.random.default_rng(0), 2500
    unit, c = 10 ** rng.uniform(-spread, spread, n), rng.normal(size=n)

    def F(z):
        return z + z**3 / 10 + np.roll(z, 1) - np.roll(z, -1) + z.mean() - c

    C = mvi.Box(0, np.inf)
    result = mvi.solve(lambda x: F(x / unit) / unit, C, unit, rtol=1e-8, max_iter=500)
    z = result.x / unit
    assert result.success and np.abs(np.minimum(z, F(z))).max() < 1e-6


@pytest.mark.parametrize("pull", [0.5, -0.3])
@pytest.mark.parametrize("start", [[1, 0], [-4, 9], [100, 2]])
def test_a_wild_guess_does_not_hide_a_jump(pull, start):
    result = mvi.solve(lambda z: [np.sign(z[0]) + pull, z[1] - 2], None, start)
    assert result.status == "kink"


def test_terms_get_units_beside_a_jacobian_that_is_too_large_to_store():
    rng, n = np.random.default_rng(0), 2100
    unit, c = 10 ** rng.uniform(-3, 3, n), rng.normal(size=n)
    L = models.differences(n)[::10] @ sparse.diags_array(1 / unit)

    def F(x):
        return ((z := x / unit) + z.mean() - c) / unit

    result = mvi.solve(F + mvi.Sign(9).compose(L), None, unit, rtol=1e-8, max_iter=500)
    assert result.success and np.abs(L @ result.x).max() < 1e-5


@pytest.mark.parametrize("n", [30, 100, 150])
def test_a_small_affine_problem_is_its_own_newton_model(n):
    problem = mvi.problems.hphard(n)
    result = mvi.solve(problem.A, problem.C, problem.x0)
    assert result.success and result.phases[-1].name == "newton"
    assert result.phases[-1].calls == 1 and result.nfev < 12


def test_weighted_rows_spare_a_reversible_model_the_lu_factorisation(monkeypatch):
    monkeypatch.delattr(factorisations, "sparse_lu")
    result = mvi.solve(**models.stopping(1000))
    assert result.success and result.phases[-1].name == "interior"


def test_a_jacobian_on_a_box_costs_one_projection_a_column():
    M = np.random.default_rng(0).normal(size=(30, 30))
    oracle = mvi.Oracle(
        lambda x: M @ x, mvi.Box(0, np.geomspace(1e-12, 1, 30)), 0 * M[0]
    )
    assert np.allclose(Jacobians(oracle).at(0 * M[0], 0 * M[0]), M, atol=1e-6)
    assert oracle.nproj < 35


def test_the_slope_of_a_norm_is_found_at_its_corner():
    def A(x):
        return np.array([np.linalg.norm(x[1:]), 0, 0])

    oracle = mvi.Oracle(A, mvi.SecondOrderCone(), np.zeros(3))
    oracle.not_monotone = True
    J = Jacobians(oracle).at(np.zeros(3), np.zeros(3))
    assert np.linalg.norm(J[0]) == pytest.approx(1, abs=1e-5)


def test_a_large_face_gives_the_derivative_with_one_projection():
    z, d = np.random.default_rng(0).normal(size=(2, 320)) / 100
    oracle, P = mvi.Oracle(np.sin, mvi.Simplex(), z), mvi.Simplex().project
    D = oracle.resolvent_derivative(z, 1)
    assert oracle.nproj == 1 and np.allclose(D @ d, (P(z + 1e-6 * d) - P(z)) / 1e-6)


def test_a_plain_sequence_that_stands_still_ends():
    method = mvi.AcceleratedTseng(memory=0, newton=False)
    x0 = [1, 1e8]
    result = mvi.solve(
        lambda x: [1e12 * x[0], 1], mvi.Box(-1e9, 1e9), x0, method=method
    )
    assert result.status == "stalled" and result.nit < 1000


def test_a_staircase_is_not_hurried_to_its_dearer_newton_steps():
    markets = mvi.problems.step_markets(700, steps=10, seed=2)
    result = mvi.solve(markets.A, markets.C, markets.x0)
    assert result.success and "interior" not in [turn.name for turn in result.phases]
