"""Each phase is needed: here is a problem that takes far longer without it."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from test_own_units import in_units

import mvi_nb as mvi
from mvi_nb._bench import equilibria, large_models
from mvi_nb._bench.nonmonotone import planted


class Without:
    """The default method, less one phase."""

    uses_resolvent = True

    def __init__(self, name):
        class Method(mvi.AcceleratedTseng):
            def plan(self, oracle):
                return tuple(p for p in super().plan(oracle) if p.name != name)

        self.steps = Method().steps


def work(result):
    return result.nfev + result.nproj


def arguments(problem):
    return {"A": problem.A, "C": problem.C, "x0": problem.x0}


def rising_curve(n=300):
    steps = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    data = np.sin(np.arange(n)) + np.arange(n) / 50
    A = mvi.Affine(sparse.eye_array(n), -data)
    return {"A": A, "C": mvi.Polyhedron(steps, 0), "x0": data}


def hidden_friction(x):
    return x / 10 + mvi.Sign()(x - 1 / 3)


NEEDED = {
    "anderson": lambda: arguments(mvi.problems.sun(300)) | {"jac": None},
    "jump search": lambda: {"A": hidden_friction, "C": None, "x0": [3.0]},
    "rescale": lambda: in_units(4, spread=5)[0],
    "damped newton": lambda: arguments(equilibria.growth(100)),
    "interior": lambda: large_models.logit_game(8, sharpness=100),
    "newton": lambda: arguments(mvi.problems.matrix_game(50, 50)),
    "descent": lambda: arguments(planted("cones", 3)),
}


@pytest.mark.parametrize("name", NEEDED)
def test_each_phase_earns_its_place(name):
    problem = NEEDED[name]()
    whole = mvi.solve(**problem)
    assert whole.success and name in [turn.name for turn in whole.phases]
    less = mvi.solve(**problem | {"max_iter": 3 * whole.nit}, method=Without(name))
    assert not less.success or work(less) > 1.4 * work(whole)


def test_a_quadratic_program_is_handed_over():
    result = mvi.solve(**rising_curve())
    assert result.success and [turn.name for turn in result.phases] == ["program"]


def test_with_no_fast_steps_a_jump_is_still_found():
    method = mvi.AcceleratedTseng(memory=0, newton=False)
    result = mvi.solve(hidden_friction, None, [3.0], method=method)
    assert result.x == 1 / 3 and result.phases[-1].name == "restart"


@pytest.mark.parametrize("max_iter", [1, 7, 40, 1000])
def test_the_report_accounts_for_every_call(max_iter):
    result = mvi.solve(**in_units(4, spread=5)[0] | {"max_iter": max_iter})
    assert sum(turn.calls for turn in result.phases) == result.nfev
    assert all(turn.ended for turn in result.phases)
    assert result.status in [turn.ended for turn in result.phases]
    assert pickle.loads(pickle.dumps(result)).phases == result.phases


def test_the_plan_makes_no_call_and_other_methods_have_no_phases():
    oracle = mvi.Oracle(np.sin, mvi.Box(0, 1), [0.5])
    names = [phase.name for phase in mvi.AcceleratedTseng().plan(oracle)]
    assert names[0] == "anderson" and oracle.nfev == oracle.nproj == 0
    assert mvi.solve(np.sin, None, 1, method=mvi.Extragradient()).phases == ()
