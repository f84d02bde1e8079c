"""Every run ends with the right status, soon, and with its best point."""

import itertools
import math
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

import mvi_nb as mvi
from mvi_nb import Status, problems
from mvi_nb._run.records import ADVICE

PAPER = [
    mvi.InertialTseng(),
    mvi.SubgradientExtragradient(),
    mvi.ProjectionContraction(),
]
GROWING = [
    mvi.AcceleratedTseng(),
    mvi.Extragradient(),
    mvi.GoldenRatio(),
    mvi.ForwardReflected(),
]
UNIT, ORTHANT = mvi.Box(0, 1), mvi.Box(0, np.inf)
HARD = problems.hphard(10)


@pytest.fixture(params=PAPER + GROWING, ids=lambda method: type(method).__name__)
def method(request):
    return request.param


class OwnOrthant:
    def project(self, x):
        return np.maximum(x, 0)


@dataclass
class Offers:
    """A method that offers one pair for ever, whatever the problem."""

    y: list
    v: list

    def steps(self, oracle):
        while True:
            yield mvi.Step(y=np.array(self.y, float), v=np.array(self.v, float))


def assert_honest(result, A, C):
    """The result holds a point of C, its value, and no less than its residual."""
    assert np.isfinite(result.x).all() and C.contains(result.x)
    assert np.array_equal(result.u, A(result.x))
    assert result.residual >= mvi.residual(result.x, result.u, C) * (1 - 1e-12)
    assert ADVICE[result.status] in result.message


def raising(function, call, error):
    """`function`, except that its `call`-th call raises `error`."""
    calls = itertools.count(1)

    def wrapped(x):
        if next(calls) == call:
            raise error
        return function(x)

    return wrapped


# Operators that are undefined somewhere


@pytest.mark.parametrize(
    "power",
    [
        lambda x: x**1.5,
        lambda x: np.where(x < 0, np.inf, np.abs(x) ** 1.5),
        lambda x: np.array([math.sqrt(t) ** 3 for t in x]),
        lambda x: np.array([float(t) ** 1.5 for t in x]),
        lambda x: np.ma.sqrt(x) ** 3,
    ],
    ids=["nan", "inf", "math", "complex", "masked"],
)
def test_an_undefined_trial_shortens_the_step(method, power):
    def F(x):
        return power(x) + np.array([x[1] + 1, -x[0] - 1])

    result = mvi.solve(F, ORTHANT, [0.1, 0.1], method=method)
    assert result.success and np.allclose(result.x, [0, 1], atol=1e-7)


def test_a_logarithm_is_solved_next_to_its_pole(method):
    result = mvi.solve(lambda x: math.log(x[0]) + 3, ORTHANT, 2, method=method)
    assert result.success and result.x == pytest.approx(math.exp(-3))


def test_the_edge_of_the_domain_is_named(method):
    def F(x):
        return np.where(x < 0.5, np.nan, x)

    result = mvi.solve(F, UNIT, 0.9, method=method)
    assert result.status is Status.UNDEFINED and "undefined at [0." in result.message
    assert_honest(result, F, UNIT)


def test_an_undefined_start_is_named(method):
    result = mvi.solve(np.log, UNIT, 0, method=method)
    assert result.status is Status.UNDEFINED and "undefined at [0]" in result.message
    assert result.x == 0 and result.residual == math.inf


@pytest.mark.parametrize("call", [1, 3, 8])
@pytest.mark.parametrize(
    "kind", [KeyError, ValueError, RuntimeError, StopIteration, np.linalg.LinAlgError]
)
def test_other_exceptions_reach_the_caller(method, kind, call):
    error = kind("a bug in the model")
    with pytest.raises(kind) as caught:
        mvi.solve(raising(HARD.A, call, error), HARD.C, HARD.x0, method=method)
    assert caught.value is error


# Problems without a solution

UNBOUNDED = {
    "box": ORTHANT,
    "halfspace": mvi.Halfspace([-1, 1], 0),
    "polyhedron": mvi.Polyhedron(A_ub=[[-1, 1]], b_ub=[0]),
    "line": mvi.Simplex(2, lower=-np.inf),
    "own": OwnOrthant(),
}


@pytest.mark.parametrize("name", UNBOUNDED)
@pytest.mark.parametrize(("force", "start"), [(1, 1), (1, 1e17), (1e-12, 1)])
def test_a_constant_push_is_no_success(method, name, force, start):
    C, x0 = UNBOUNDED[name], [start, 1]
    result = mvi.solve(lambda x: [-force, 0], C, x0, method=method, max_iter=150)
    assert not result.success and np.isfinite(result.x).all()


@pytest.mark.parametrize("method", GROWING)
@pytest.mark.parametrize("force", [1, 1e-12])
def test_a_runaway_is_called_diverged(method, force):
    result = mvi.solve(lambda x: -force, ORTHANT, 1, method=method, max_iter=1000)
    assert result.status is Status.DIVERGED
    assert result.residual == pytest.approx(force, rel=0.5, abs=0)


def test_the_wrong_sign_is_called_diverged(method):
    result = mvi.solve(
        lambda x: -x, mvi.Box(1, np.inf), 1, method=method, max_iter=1000
    )
    assert result.status is Status.DIVERGED and "sign" in result.message


def test_a_distant_solution_is_not_called_diverged(method):
    result = mvi.solve(lambda x: x - 1e13 - 0.3, ORTHANT, 1, method=method)
    assert result.status is Status.STALLED and abs(result.x - 1e13) < 1


@pytest.mark.parametrize(
    ("C", "x", "u"),
    [
        (ORTHANT, [1e17, 0], [-1, 0]),  # x - u rounds to x
        (UNBOUNDED["halfspace"], [2.0**52 + 2] * 2, [0, -1]),  # the projection rounds
        (mvi.Simplex(), [0.5, 0.5], [2.0**60, 2.0**60]),  # exact, so it may pass
    ],
)
def test_rounding_cannot_forge_the_certificate(C, x, u):
    assert mvi.residual(x, u, C) == 0
    result = mvi.solve(lambda x: u, C, x, method=Offers(x, u))
    assert result.success == (u[0] == u[1])


# Scale


@pytest.mark.parametrize("scale", [1e-20, 1e-9, 1e-5, 1e9])
def test_the_default_is_accurate_at_any_scale(scale):
    result = mvi.solve(lambda x: scale * (x - 0.3), UNIT, 0.9)
    assert result.success and abs(result.x - 0.3) < 1e-6


@pytest.mark.parametrize("scale", [1e-14, 1e-9, 1e-6])
@pytest.mark.parametrize(
    "p",
    [HARD, problems.matrix_game(4, 4), problems.small_lcp(), problems.sun(20)],
    ids=lambda p: p.name,
)
def test_the_default_solves_harder_problems_in_small_units(p, scale):
    exact = mvi.solve(p.A, p.C, p.x0, tol=1e-11)
    result = mvi.solve(lambda x: scale * p.A(x), p.C, p.x0)
    assert exact.success and result.success
    assert np.abs(result.x - exact.x).max() < 1e-6


@pytest.mark.parametrize("scale", [1e-9, 1e-20])
def test_a_faint_operator_is_solved_or_named(method, scale):
    result = mvi.solve(lambda x: scale * (x - 0.3), UNIT, 0.9, method=method)
    if method in GROWING:
        assert result.success and abs(result.x - 0.3) < 1e-6
    else:
        assert result.status is Status.STALLED and result.nit < 100
        assert f"scale is only {scale:.0e}" in result.message


@pytest.mark.parametrize(
    "F", [lambda x: x - 0.3, lambda x: np.maximum(x - 0.3, 0), lambda x: 0 * x]
)
def test_a_start_next_to_the_solution_is_not_taken_for_a_faint_operator(method, F):
    result = mvi.solve(F, UNIT, 0.3 + 1e-10, method=method)
    assert result.success and result.nit <= 3


# Kinks, rounding and noise


@pytest.mark.parametrize("centre", [[0.3], [0.3, 0.5, 0.7]], ids=["1-D", "3-D"])
@pytest.mark.parametrize("form", ["set", "sign"])
def test_a_kink_is_certified_or_named(method, form, centre):
    def A(x):
        if form == "sign":
            return np.sign(x - centre)
        return mvi.Box(np.where(x > centre, 1, -1), np.where(x < centre, -1, 1))

    result = mvi.solve(A, UNIT, [0.9, 0.1, 0.2][: len(centre)], method=method)
    assert result.nit < 500
    if result.success:
        assert np.array_equal(result.x, centre)
    else:
        assert result.status is Status.KINK and "kink" in result.message


def test_returning_to_a_corner_is_no_standstill():
    def A(x):
        return x - 0.3 + mvi.Box(np.where(x > 0, 1, -1), np.where(x < 0, -1, 1))

    for x0 in np.linspace(-1, 1, 41):
        result = mvi.solve(A, mvi.Box(-1, 1), x0)
        assert result.status in (Status.KINK, Status.CONVERGED)


@pytest.mark.parametrize(
    "p", [problems.hphard(5), problems.matrix_game(3, 3, seed=1)], ids=lambda p: p.name
)
def test_a_tolerance_below_rounding_stalls_soon(method, p):
    reachable = mvi.solve(p.A, p.C, p.x0, method=method, tol=1e-10)
    result = mvi.solve(p.A, p.C, p.x0, method=method, tol=1e-20)
    assert result.status is Status.STALLED or result.residual == 0
    assert result.nit <= 3 * reachable.nit + 150
    assert result.residual < 1e-11 and f"{result.residual:.1e}" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_named_and_no_lucky_draw_passes(method, seed):
    rng = np.random.default_rng(seed)
    result = mvi.solve(lambda x: x - rng.normal(0.3, 1e-5), UNIT, 1, method=method)
    assert result.status is Status.STALLED and "A is noisy" in result.message
    assert result.nit < 1000 and abs(result.x - 0.3) < 1e-3


def test_noise_below_the_tolerance_does_no_harm(method):
    rng = np.random.default_rng(0)
    result = mvi.solve(lambda x: x - rng.normal(0.3, 1e-12), UNIT, 1, method=method)
    assert result.success


# Methods with bugs


@pytest.mark.parametrize(
    ("y", "v"),
    [([0.9], [0]), ([3.65], [0]), ([-1], [1]), ([math.nan], [0]), ([0.9], [math.nan])],
)
def test_a_method_that_lies_fails(y, v):
    def F(x):
        return x - 0.3

    result = mvi.solve(F, UNIT, 0.9, method=Offers(y, v))
    assert not result.success and result.nit < 100
    assert_honest(result, F, UNIT)


@pytest.mark.parametrize("ending", [None, mvi.Stop(Status.CONVERGED)])
def test_a_method_cannot_declare_success(ending):
    class Quitter:
        def steps(self, oracle):
            u = oracle.choose(oracle.start)
            u *= 0
            yield mvi.Step(y=oracle.start, v=u)
            if ending:
                raise ending

    result = mvi.solve(lambda x: x - 0.3, UNIT, 0.9, method=Quitter())
    assert result.status is Status.STALLED and result.residual == pytest.approx(0.6)


# Limits and interruptions


def run_hard(method, A=HARD.A.__call__, C=HARD.C, **options):
    return mvi.solve(A, C, HARD.x0, method=method, trace=True, **options)


def assert_nothing_lost(result, status):
    assert result.status is status and len(result.trace) == result.nit > 0
    assert result.residual <= min(step.residual for step in result.trace) + 1e-9
    assert_honest(result, HARD.A, HARD.C)


def test_max_iter(method):
    result = run_hard(method, max_iter=4)
    assert_nothing_lost(result, Status.MAX_ITER)
    assert result.nit == 4


def test_max_time(method, monkeypatch):
    def an_hour_passes(step):
        if step.n == 3:
            later = time.perf_counter() + 3600
            monkeypatch.setattr("mvi_nb._base.clock.perf_counter", lambda: later)

    result = run_hard(method, max_time=1000, callback=an_hour_passes)
    assert_nothing_lost(result, Status.MAX_TIME)
    assert result.nit == 3


def test_the_callback_stops_the_run_and_cannot_spoil_it(method):
    def callback(step):
        step.y[:] = step.v[:] = np.nan
        return step.n == 3

    result = run_hard(method, callback=callback)
    assert_nothing_lost(result, Status.STOPPED)
    assert result.nit == 3


@pytest.mark.parametrize("where", ["A", "project", "callback", "inner solve"])
def test_ctrl_c(method, where):
    seen = []

    def interrupt(place, value):
        if place == where and len(seen) >= 3:
            raise KeyboardInterrupt
        return value

    def A(x):
        if where == "inner solve":
            mvi.solve(lambda t: interrupt(where, t + 1), UNIT, 0)
        return interrupt("A", HARD.A(x))

    class C:
        def project(self, x):
            return interrupt("project", HARD.C.project(x))

    result = run_hard(
        method, A, C(), callback=lambda s: seen.append(interrupt("callback", s))
    )
    assert_nothing_lost(result, Status.INTERRUPTED)


def test_ctrl_c_in_the_first_call_returns_the_start(method):
    result = run_hard(method, raising(HARD.A, 1, KeyboardInterrupt))
    assert result.status is Status.INTERRUPTED and np.array_equal(result.x, HARD.x0)


def test_a_projection_that_fails(method):
    seen = []

    class C:
        def project(self, x):
            return x * np.nan if len(seen) >= 3 else HARD.C.project(x)

    result = run_hard(method, C=C(), callback=seen.append)
    assert_nothing_lost(result, Status.PROJECTION_FAILED)


def test_sets_that_do_not_meet(method):
    with pytest.raises(ValueError, match="empty"):
        mvi.solve(lambda x: x, [UNIT, mvi.Box(2, 3)], [1, 1], method=method)


def test_an_operator_may_call_solve(method):
    def A(x):  # the inner solution is x / 2
        return mvi.solve(lambda t: 2 * t - x, mvi.Box(-9, 9), 0, tol=1e-12).x - 0.2

    result = mvi.solve(A, UNIT, 0.9, method=method, tol=1e-4)
    assert result.success and abs(result.x - 0.4) < 1e-3


# Memory and the progress bar


def test_memory_does_not_grow(method):
    p, held = problems.hphard(60), {}
    weights = np.logspace(0, -6, 60)

    def measure(step):
        if step.n in (60, 160):
            held[step.n] = tracemalloc.get_traced_memory()[0]

    if isinstance(method, mvi.AcceleratedTseng):  # Newton's steps would end it early
        method = mvi.AcceleratedTseng(newton=False)
    tracemalloc.start()
    try:
        mvi.solve(
            lambda x: weights * (x - 2), p.C, p.x0,
            method=method, max_iter=160, callback=measure,
        )  # fmt: skip
    finally:
        tracemalloc.stop()
    assert held[160] - held[60] < 100 * p.x0.nbytes  # under one vector an iteration


def test_progress_in_a_terminal(capsys):
    mvi.solve(HARD.A, HARD.C, HARD.x0)
    assert capsys.readouterr() == ("", "")
    result = mvi.solve(HARD.A, HARD.C, HARD.x0, progress=True)
    shown = capsys.readouterr().err
    assert f"{result.nit}it" in shown and "residual=" in shown


@pytest.mark.parametrize("rtol", [None, 1e-4])
@pytest.mark.parametrize("start", [0, 0.9])
def test_noise_does_not_succeed_on_a_bound(start, rtol):
    for seed in [*range(6), 12, 38]:  # in the last two, guesses creep up to the bound
        rng = np.random.default_rng(seed)
        noisy = mvi.solve(
            lambda x, rng=rng: x - 0.3 + rng.normal(),
            UNIT,
            start,
            rtol=rtol,
            max_iter=150,
        )
        assert not noisy.success, seed


@pytest.mark.parametrize("term", [None, mvi.Sign(0.5), mvi.Sign(0.5).compose([0, 1])])
def test_a_fixed_unknown_needs_no_equation(method, term):
    def F(x):
        return np.array([np.nan, x[1] - 1])

    C = mvi.Box([5, -9], [5, 9])
    result = mvi.solve(F + term if term else F, C, [5, 0], method=method)
    assert result.success and result.x == pytest.approx([5, 0.5 if term else 1])


@pytest.mark.parametrize("kind", ["descent", "start", "anderson", "tseng"])
def test_a_kind_is_only_a_label(kind):
    def run(kind, length):
        class Mine:
            def steps(self, oracle):
                x = oracle.start
                while True:
                    x = x - length * oracle.choose(x)
                    yield mvi.Step(y=x, v=oracle.choose(x), kind=kind)

        result = mvi.solve(lambda x: x - 1, None, 0, method=Mine(), max_iter=500)
        return result.message, result.nit, result.phases

    assert run(kind, 0.5) == run("", 0.5) and run(kind, 0) == run("", 0)
