"""A result as the start: runs can be continued, and sweeps are cheap."""

import pickle

import numpy as np
import pytest

import mvi_nb as mvi

RNG = np.random.default_rng(0)
DATA, D = RNG.normal(size=12).cumsum(), np.diff(np.eye(12), axis=0)
TERMS = {
    "sign": mvi.Sign(0.8).compose(D),
    "steps": mvi.Staircase([-0.2, 0, 0.3], [-1, -0.3, 0.2, 2]).compose(D),
    "norm": mvi.Support(mvi.Ball(0, 2)).compose(D) + mvi.Sign(0.1),
    "prox": mvi.Proximal(mvi.Sign(0.8).resolvent).compose(D),
}


def operator(name, shift=0):
    return (lambda x: x + np.tanh(x) - DATA - shift) + TERMS[name]


@pytest.mark.parametrize("method", [None, mvi.Extragradient()])
@pytest.mark.parametrize("name", TERMS)
def test_a_run_can_be_continued_in_rounds_of_five(name, method):
    A = operator(name)
    whole, result = mvi.solve(A, None, 0 * DATA, method=method), 0 * DATA
    for _ in range(whole.nit // 4 + 10):
        result = mvi.solve(A, None, result, method=method, max_iter=5)
        if result.success:
            break
    assert result.success and result.x == pytest.approx(whole.x, abs=1e-6)


@pytest.mark.parametrize("C", [None, mvi.Ball(0, 3)])
@pytest.mark.parametrize("name", TERMS)
def test_a_solution_is_recognised_at_once_even_from_a_pickle(name, C):
    first = mvi.solve(operator(name), C, 0 * DATA, tol=1e-11)
    stored = pickle.loads(pickle.dumps(first))
    assert mvi.solve(operator(name), C, stored).nit == 1
    assert np.array_equal(stored.x, first.x)


def test_what_does_not_fit_is_left_out():
    earlier = mvi.solve(operator("norm"), None, 0 * DATA, max_iter=8)
    for A in (operator("steps", 1), lambda x: x - 1):
        cold, warm = (mvi.solve(A, None, start) for start in (0 * DATA, earlier))
        assert warm.success and warm.x == pytest.approx(cold.x, abs=1e-6)
    with pytest.raises(ValueError, match="12 entries"):
        mvi.solve(np.positive, mvi.Simplex(upper=[1, 1]), earlier)


def test_the_pattern_is_not_sought_twice():
    def rod(load):
        return lambda x: (
            900 * np.convolve(x, [-1, 2, -1], "same") - load * np.exp(x) / 900
        )

    cold = mvi.solve(rod(2), None, np.zeros(900))
    warm = mvi.solve(rod(2.1), None, cold)
    assert cold.success and warm.success and warm.nfev < cold.nfev / 2


@pytest.mark.parametrize("seed", range(3))
def test_the_units_are_not_sought_twice(seed):
    rng, n = np.random.default_rng(seed), 30
    unit, c = 10 ** rng.uniform(-5, 5, n), rng.normal(size=n)
    M = 2 * np.eye(n) + np.eye(n, k=1)

    def restatements(result):
        assert result.success
        return [turn.ended for turn in result.phases].count("it restated the problem")

    cold = mvi.solve(lambda x: (M @ (x / unit) - c) / unit, None, unit, rtol=1e-8)
    warm = mvi.solve(lambda x: (M @ (x / unit) - 1.1 * c) / unit, None, cold, rtol=1e-8)
    assert restatements(cold) and not restatements(warm)
    assert np.allclose(warm.x / unit, 1.1 * np.linalg.solve(M, c), atol=1e-6)
