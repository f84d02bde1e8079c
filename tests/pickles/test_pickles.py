"""The pickles of each release open and work, and today's name nothing private."""

import copy
import inspect
import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import specimens
from joblib import wrap_non_picklable_objects
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from specimens import FAR, HERE

import mvi_nb as mvi
from mvi_nb import plots, traffic
from mvi_nb._base.storage import Rebuilt, store_by_name


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("mvi_nb._"), f"{module}.{name} is private"
        if (module, name) == ("mvi_nb", "_unpack"):
            return lambda data, description: PublicOnly(io.BytesIO(data)).load()
        return super().find_class(module, name)


def round_trip(thing):
    # Importing Dask, as another test does, replaces the recipe for every exception.
    store_by_name("mvi_nb", vars(mvi))
    return PublicOnly(io.BytesIO(pickle.dumps(thing))).load()


@pytest.fixture(params=["0.1.0", "0.1.0, saved again", "f703719", "today"])
def load(request):
    def load(name):
        if request.param == "today":
            return pickle.loads(pickle.dumps(getattr(specimens, name)()))
        folder = HERE / "f703719" if request.param == "f703719" else HERE
        old = pd.read_pickle(folder / f"{name}.pickle")
        return pickle.loads(pickle.dumps(old)) if "again" in request.param else old

    return load


def test_sets(load):
    stored, A = load("sets"), specimens.operators()[0]
    for name, C in specimens.sets().items():
        assert type(stored[name]) is type(C)
        assert_allclose(stored[name].project(-FAR), C.project(-FAR), atol=1e-8)
        run = mvi.solve(A, stored[name], FAR, tol=1e-6)
        assert run.success and mvi.residual(run.x, A(run.x), C) < 2e-6, name
    assert stored["box"].label == "a user's note" and stored["subclass"]._income == 2


def test_methods_and_operators(load):
    assert load("methods") == specimens.methods()
    for A in load("operators"):
        for method in load("methods"):
            run = mvi.solve(A, mvi.Box(0, 1), FAR, method=method, tol=1e-5)
            assert_allclose(run.x, [1, 0, 1], atol=1e-4)


def test_results(load):
    stored = load("results")
    for run, method in zip(stored["traced"], specimens.methods(), strict=True):
        assert run.method == method and len(run.trace) == run.nit > 0
        assert run.message in repr(run) and run._repr_html_()
        solution = mvi.solve(run.trace.A, run.trace.C, run.x, tol=1e-13).x
        assert_allclose(solution, [1, 0, 0], atol=1e-9)
    assert mvi.audit(stored["traced"][1], solution).ok
    assert plots.convergence({"a": stored["traced"][1]}, ax=Figure().subplots()).lines
    assert stored["audit"].ok and stored["audit"].plot() is not None
    assert stored["plain"].status is mvi.Status.CONVERGED
    assert stored["minimax"].success and "fun" in repr(stored["minimax"])
    assert_allclose(stored["minimax"].weights, [0.5, 0.5], atol=1e-6)
    assert stored["rules"] == [mvi.middle, mvi.least_norm, mvi.Status.KINK]
    assert [str(error) for error in stored["errors"]] == ["why", "stalled: why"]


def test_roads(load):
    network, found = load("roads")
    assert found.success and repr(found) and not network.demand.flags.writeable
    assert_allclose(network.cost(found.flows), found.costs)
    assert_allclose(traffic.equilibrium(network).flows, found.flows, atol=1e-5)


def test_problems(load):
    for p, fresh in zip(load("collection"), specimens.collection(), strict=True):
        assert p.name == fresh.name and (p.A(p.x0) == fresh.A(p.x0)).all()
        x = mvi.solve(p.A, p.C, p.x0).x
        assert mvi.residual(x, fresh.A(x), fresh.C) <= 1e-8


def test_table(load):
    table = load("table")
    assert len(table) == 4 and table.success.all()
    assert plots.performance_profile(table, ax=Figure().subplots()).lines
    one = table[table.problem == "small LCP"]
    assert len(plots.convergence(one, ax=Figure().subplots()).get_legend().texts) == 2


def test_loading_can_be_the_first_thing_that_a_program_does():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[1].success)"
    for data in (HERE / "roads.pickle").read_bytes(), pickle.dumps(specimens.roads()):
        printed = subprocess.check_output([sys.executable, "-c", code], input=data)
        assert printed.strip() == b"True"


def test_the_script_that_the_release_installed_still_runs():
    from mvi_nb._cli import command
    from mvi_nb._plumbing.command import main

    assert main is command.main


def test_new_pickles_name_nothing_private():
    things = [make() for make in specimens.MAKERS]
    del things[3]["rules"][:2]  # Python stores a bare function by its module
    assert len(round_trip(things)) == len(things)


def halve(z, step):
    return z / (1 + step)


def later_specimens():
    """Operators and sets that 0.1.0 did not have, so that no fixture holds them."""
    terms = [
        mvi.Sign([1, 2, 3], center=0.5),
        mvi.Staircase([0, 1], [-1, 0, 2]),
        mvi.Support(mvi.Ball(0, 1)),
        2 * mvi.Proximal(halve),
        mvi.Sign(0.3).compose([[1, -1, 0], [0, 1, -1]], [1, 0]),
    ]
    sets = [
        mvi.SecondOrderCone(0.5),
        mvi.L1Ball([0, 1, 0], 2),
        mvi.Product([mvi.SemidefiniteCone(), mvi.Box(0, 1)], [1, 2]),
        LinearConstraint([[1, 1, 1]], 0, 1),
        terms[-1](np.array([0.0, 1, 1])),
    ]
    return terms, sets


def test_every_public_set_and_term_has_a_specimen():
    terms, sets = later_specimens()
    known = [*specimens.sets().values(), *specimens.operators(), *terms, *sets]
    known.append(round_trip(mvi.SemidefiniteCone()))  # no square has three entries
    classes = [getattr(mvi, name) for name in mvi.__all__ if name != "ConvexSet"]
    rebuilt = {c for c in classes if inspect.isclass(c) and issubclass(c, Rebuilt)}
    assert rebuilt <= set(map(type, known))


def test_runs_with_terms_and_newer_sets_can_be_stored_and_repeated():
    F, (terms, sets) = specimens.operators()[0], later_specimens()
    tasks = [(F + term, mvi.Box(-5, 5)) for term in terms] + [(F, C) for C in sets]
    for A, C in [*tasks, (2 * (np.tanh + terms[0] + F), None)]:
        run = mvi.solve(A, C, FAR, trace=True)
        stored = round_trip(run)
        again = mvi.solve(stored.trace.A, stored.trace.C, FAR)
        assert run.success and again.success and repr(stored) == repr(run)
        assert_allclose(again.x, run.x, atol=1e-7)


def test_a_set_is_rebuilt_and_its_source_can_still_be_read():
    C = round_trip(mvi.Polyhedron([[1, 1]], [1]))
    assert_allclose(C.project([1, 1]), [0.5, 0.5])
    assert "class Polyhedron" in inspect.getsource(type(C))


def test_copies_and_cloudpickle_keep_a_lambda():
    run = mvi.solve(lambda x: x - 1, None, 0, trace=True)
    sent = pickle.loads(pickle.dumps(wrap_non_picklable_objects(run, False)))
    for kept in copy.copy(run), copy.deepcopy(run), sent:
        assert kept.trace.A(3) == 2 and kept.method == run.method


def test_stored_steps_have_extra(load):
    assert load("results")["traced"][1].trace[0].extra == {}
    step = mvi.Step(y=FAR, v=FAR, extra={"theta": 0.5})
    assert round_trip(step).extra == {"theta": 0.5}
