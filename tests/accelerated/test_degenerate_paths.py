"""Programs with large, degenerate solutions, given as a function and its Jacobian."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

import mvi_nb as mvi

TOLERANCES = {"tol": 1e-6, "rtol": 1e-8}


def large_demands(seed, m=60, n=160):
    """Demands near 100,000 and costs near 0.01; most unknowns enter only linearly."""
    rng = np.random.default_rng(seed)
    E = sparse.random_array((m, n), density=0.04, rng=rng, format="csr")
    E.data *= rng.choice([-1, 1], E.nnz)
    b = E @ (1e5 * rng.random(n) * (rng.random(n) < 0.5))
    cost, M = rng.random(n) / 100, sparse.diags_array(1.0 * (rng.random(n) < 0.2))
    C = mvi.Polyhedron(A_eq=E, b_eq=b, lower=0)
    x0 = np.zeros(n)
    return mvi.solve(lambda x: M @ x + cost, C, x0, jac=M, max_iter=3, **TOLERANCES)


def test_the_path_alone_solves_most_programs_with_large_demands():
    assert sum(large_demands(seed).success for seed in range(60)) >= 48


def as_inequality(program):
    M, q, _, A, low, high, lower, upper = program
    return M, q, [LinearConstraint(A, low, high), Bounds(lower, upper)]


@pytest.mark.parametrize("k", [1, 10, 100])
def test_the_path_alone_solves_a_public_program(k, read_public):
    M, q, C = as_inequality(read_public("QGROW7"))
    A = mvi.Affine(k * M, k * q)
    assert mvi.solve(
        lambda x: A(x), C, 0 * q, jac=A.M, max_iter=3, **TOLERANCES
    ).success


@pytest.mark.parametrize("name", ["QCAPRI", "QGROW7", "QSCSD8", "STADAT1"])
@pytest.mark.parametrize("seed", [0, 2])
def test_public_programs_with_other_costs_need_no_hand_over(name, seed, read_public):
    M, q, C = as_inequality(read_public(name))
    rng = np.random.default_rng(seed)
    k, curvature = 10 ** rng.uniform(-1, 1), 1e-3 * rng.random(q.size)
    M = k * (M + sparse.diags_array(curvature * (rng.random(q.size) < 0.2)))
    result = mvi.solve(
        lambda x: M @ x + k * q, C, 0 * q, jac=M, max_iter=20, max_time=60, **TOLERANCES
    )
    assert result.success


def test_a_singular_model_is_kept_from_superlu(monkeypatch):
    def checked(B, **options):
        assert structural_rank(B) == B.shape[0]
        return splu(B, **options)

    monkeypatch.setattr("mvi_nb._linalg.factorisations.splu", checked)
    n, rng = 200, np.random.default_rng(0)
    K = sparse.random_array((n, n), density=1 / n, rng=rng)
    result = mvi.solve(
        mvi.Affine(K - K.T, (K - K.T) @ rng.random(n)), None, np.zeros(n)
    )
    assert result.success and result.phases[-1].name == "newton"
