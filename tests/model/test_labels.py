"""A start with a shape or labels gives the flat answer, matched by key and label."""

import pickle
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import mvi_nb as mvi

inf = np.inf
GOODS = pd.Series([3.0, -1, 2], ["corn", "iron", "coal"], name="want")
TABLE = pd.DataFrame([[1.0, -2.0], [3, 4], [-5, 6]], GOODS.index, ["north", "south"])
ZERO = {"price": 0 * GOODS, "ship": 0 * TABLE, "income": 0}


def shuffled_operator(x):
    return {
        "income": x["income"] - 7,
        "ship": (x["ship"] - TABLE).iloc[::-1, ::-1],
        "price": (x["price"] - GOODS).iloc[::-1],
    }


@pytest.mark.parametrize("method", [None, mvi.InertialTseng(), mvi.GoldenRatio()])
def test_values_and_bounds_are_matched_by_label(method):
    cap = pd.Series({"coal": 1.5, "corn": 5, "iron": 5})
    C = {"ship": mvi.Box(0, 1 + abs(TABLE).iloc[::-1]), "price": mvi.Box(0, cap)}
    result = mvi.solve(shuffled_operator, C, ZERO, method=method)
    assert result.success and list(result.x) == list(result.u) == list(ZERO)
    expected = pd.Series([3, 0, 1.5], GOODS.index, name="want")
    pd.testing.assert_series_equal(result.x["price"], expected, atol=1e-7)
    pd.testing.assert_frame_equal(result.x["ship"], TABLE.clip(0), atol=1e-7)
    assert result.x["income"] == pytest.approx(7)
    assert result.multipliers.upper["price"]["coal"] == pytest.approx(0.5)
    assert result.multipliers.lower["ship"].loc["coal", "north"] == pytest.approx(5)


@pytest.mark.parametrize(
    "build",
    [
        lambda s: mvi.Box(s - 1, (s + 1).sort_index()),
        lambda s: mvi.Ball(s, 1),
        lambda s: mvi.Halfspace(s, -1),
        lambda s: mvi.L1Ball(s, 1),
        lambda s: mvi.Polyhedron([[1, 1, 0]], [2], upper=s),
        lambda s: mvi.Simplex(1, s - 2, s.abs()),
        lambda s: mvi.Intersection(mvi.Box(s - 1, inf), mvi.Simplex(5, -9)),
    ],
)
def test_the_order_of_a_sets_labels_does_not_matter(build):
    sets = build(GOODS), build(GOODS.iloc[::-1])
    sets += (pickle.loads(pickle.dumps(sets[1])),)
    first, *others = (mvi.solve(lambda x: x - [1, 2, 3], C, GOODS).x for C in sets)
    assert all(np.allclose(first, other) for other in others)


def test_a_moved_set_keeps_its_labels_in_c_and_as_a_value():
    back = GOODS.iloc[::-1]
    C = 2 * mvi.Box(-inf, back) - back
    assert_allclose(mvi.solve(lambda x: x - 9, C, 0 * GOODS).x, GOODS)
    thick = mvi.solve(
        lambda x: (x - GOODS).iloc[::-1] + mvi.Ball(0, 0), None, 0 * GOODS
    )
    assert_allclose(thick.x, GOODS, atol=1e-7)
    X = mvi.solve(np.positive, mvi.SemidefiniteCone() + np.eye(2), np.zeros((2, 2))).x
    assert_allclose(X, np.eye(2))


def test_a_pair_bounds_what_stands_under_a_key():
    C = {"corn": (None, 1), "iron": (0, 0)}
    assert_allclose(
        mvi.solve(lambda x: x - GOODS, C, 0 * GOODS).x, [1, 0, 2], atol=1e-7
    )


def test_the_jacobian_of_a_constraint_is_matched_by_label():
    def jac(x):
        return pd.DataFrame(np.diag(2 * x), x.index, x.index).iloc[::-1, [1, 2, 0]]

    C = NonlinearConstraint(np.square, -inf, 2.25, jac)
    result = mvi.solve(lambda x: x - GOODS, C, 0 * GOODS)
    assert_allclose(result.multipliers.nonlinear, [1 / 2, 0, 1 / 6], atol=1e-7)


def test_a_matrix_runs_exactly_as_its_flat_vector():
    target = np.random.default_rng(0).normal(size=(3, 4))
    upper, rows = np.abs(target[::-1]), LinearConstraint(np.ones((1, 12)), 2, 2)
    A = (lambda X: X**3 + X - target) + mvi.Sign(0.1)
    F = (lambda x: x**3 + x - target.ravel()) + mvi.Sign(0.1)
    flat = mvi.solve(F, [mvi.Box(0, upper.ravel()), rows], np.zeros(12))
    for box in mvi.Box(0, upper), Bounds(0 * upper, upper):
        shaped = mvi.solve(A, [box, rows], np.zeros((3, 4), order="F"))
        assert shaped.x.shape == shaped.u.shape == (3, 4) and shaped.nfev == flat.nfev
        assert np.array_equal(shaped.x.ravel(), flat.x) and shaped.parts[0].shape == (
            12,
        )


def test_complex_numbers_are_pairs_of_reals():
    target = np.array([3 + 4j, 0.1j])
    boxed = mvi.solve(lambda z: z - target, mvi.Box(0, 2), np.zeros(2, complex))
    assert_allclose(boxed.x, [2 + 2j, 0.1j], atol=1e-8)
    moduli = NonlinearConstraint(lambda z: np.abs(z) ** 2, -inf, 1)
    round_ = mvi.solve(lambda z: z - target, moduli, np.zeros(2, complex))
    assert_allclose(round_.x, [0.6 + 0.8j, 0.1j], atol=1e-8)
    assert "x[0].imag" in boxed.explain()


def test_every_function_of_the_user_gets_the_shape():
    seen = []

    def note(x, value):
        seen.append(x)
        return value

    result = mvi.solve(
        2 * ((lambda x: note(x, x - GOODS)) + mvi.Sign(0.5))
        + (lambda x: note(x, 0 * x)),
        mvi.Sublevel(lambda x: note(x, x @ x - 1), lambda x: note(x, 2 * x[::-1])),
        GOODS,
        x1=GOODS[::-1],
        jac=lambda x: note(x, 2 * np.eye(3)),
        callback=lambda step: note(step.y, False),
    )
    assert result.success and all(x.index.equals(GOODS.index) for x in seen)
    assert_allclose(result.x, np.array([2.5, -0.5, 1.5]) / 8.75**0.5, atol=1e-7)
    mixed = mvi.Affine(np.eye(3), [0, 0, 0]) + (lambda x: -GOODS[::-1])
    assert_allclose(mvi.solve(mixed, None, 0 * GOODS).x, GOODS)


def test_values_may_be_sets():
    def A(x):
        return {"b": x["b"] - 1, "a": mvi.Box(x["a"] - GOODS[::-1], x["a"] + 9)}

    def lowest(values, x):
        return values.project(np.full(4, -1e9))

    result = mvi.solve(A, None, {"a": 0 * GOODS, "b": 0}, select=lowest)
    assert result.success and np.allclose(result.x["a"], GOODS)


def test_a_dict_may_reach_into_a_series_and_hold_any_set():
    C = {
        "price": [mvi.Box(0, inf), {"iron": mvi.Box(1, 1)}],
        "ship": mvi.Ball(0, 1),
        "income": NonlinearConstraint(lambda m: m**2, -inf, 4),
    }
    result = mvi.solve(shuffled_operator, C, ZERO)
    assert_allclose(result.x["price"], [3, 1, 2])
    assert_allclose(result.x["ship"], TABLE / np.linalg.norm(TABLE))
    assert_allclose(result.multipliers.nonlinear, [5 / 4])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda v: {k: v[k] for k in ("price", "ship")}, r"lacks \['income'\]"),
        (lambda v: v | {"tax": 0}, r"unknown \['tax'\]"),
        (lambda v: v | {"price": v["price"].drop("iron")}, r"'price'.* lacks \['iron'"),
        (
            lambda v: v | {"price": v["price"] + pd.Series({"tin": 1})},
            r"unknown \['tin",
        ),
        (lambda v: v | {"ship": v["ship"].T}, "'ship'.* lacks"),
        (lambda v: v | {"ship": v["ship"].to_numpy().T}, r"\(2, 3\), but \(3, 2\)"),
        (lambda v: v | {"price": v["price"].iloc[[0, 1, 2, 2]]}, "labels repeat"),
        (lambda v: np.zeros(10), "must be a dict"),
    ],
)
def test_a_wrong_value_is_named(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mvi.solve(lambda x: change(shuffled_operator(x)), None, ZERO)


@pytest.mark.parametrize(
    ("C", "x0", "cause"),
    [
        ({"prices": None}, ZERO, "unknown key 'prices'"),
        ({"price": {"tin": mvi.Box(0, 1)}}, ZERO, "label 'tin'"),
        ({"price": mvi.Box(0, GOODS[:1].abs())}, ZERO, r"upper of C\['price'\] lacks"),
        (
            {"price": mvi.Box([0, 0], 1)},
            ZERO,
            r"3 entries, but C\['price'\] has size 2",
        ),
        ({"a": None}, [1, 2], "only where x0 is a dict"),
        (None, {"a": [1, np.nan]}, r"x0\['a'\] must be finite"),
        (None, {"a": "one"}, r"x0\['a'\] must be an array"),
        (None, {"a": []}, r"x0\['a'\] is empty"),
    ],
)
def test_a_wrong_set_or_start_is_named(C, x0, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mvi.solve(shuffled_operator, C, x0)


def test_a_series_is_a_plain_vector_only_for_a_function_that_refuses_it():
    result = mvi.solve(lambda x: np.array([x[0], x[1], x[2]]) - 1, None, GOODS)
    assert type(result.x) is np.ndarray and np.allclose(result.x, 1)
    with pytest.raises(KeyError, match="cron"):
        mvi.solve(lambda x: x - x["cron"], None, GOODS)
    with pytest.raises(ValueError, match="lacks"):
        mvi.solve(lambda x: pd.Series(np.asarray(x), list("abc")), None, GOODS)


def test_a_function_may_change_its_argument_and_the_start_stays():
    def A(x):
        x["a"] -= GOODS
        return x

    x0 = {"a": 0 * GOODS}
    assert_allclose(mvi.solve(A, None, x0).x["a"], GOODS)
    assert not x0["a"].any()


def test_results_pickle_and_restart_with_their_labels():
    C = {"price": [mvi.Box(0, inf), NonlinearConstraint(lambda p: p @ p, -inf, 1)]}
    result = mvi.solve(lambda x: shuffled_operator(x), C, ZERO)
    stored = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(stored.x["ship"], result.x["ship"])
    assert repr(stored) == repr(result) and "corn: " in repr(stored)
    assert repr(stored.multipliers) == repr(result.multipliers)
    assert "price[iron]  at its lower bound" in stored.explain()
    again = mvi.solve(shuffled_operator, C, stored)
    assert again.success and again.nit < result.nit and list(again.x) == list(ZERO)


def test_residual_iterate_and_audit_take_labels_too():
    C, method = {"price": mvi.Box(0, inf)}, mvi.InertialTseng()
    result = mvi.solve(shuffled_operator, C, ZERO, method=method, trace=True)
    assert mvi.residual(result.x, shuffled_operator(result.x), C) == result.residual
    assert mvi.audit(result, np.r_[GOODS.clip(0), TABLE.to_numpy().ravel(), 7]).ok
    C["income"] = NonlinearConstraint(np.square, -inf, 4)
    *_, last = islice(mvi.iterate(shuffled_operator, C, ZERO, mvi.GoldenRatio()), 500)
    assert last.y["income"] == pytest.approx(2) and last.v["income"] == pytest.approx(
        -5
    )
