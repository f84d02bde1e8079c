"""A report, and a failure's message, name what is wrong in the user's own labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

import mvi_nb as mvi

inf = np.inf
GOODS = pd.Index(["corn", "iron", "<b>coal</b>"])
SHARES = np.array([[0.5, 0.3, 0.2], [0.1, 0.3, 0.6]])
OWNED = np.array([[1.0, 0, 2], [1, 3, 0]])
START, POSITIVE = pd.Series([1.0, 2, 1.5], GOODS), mvi.Box(1e-6, inf)
NUMERAIRE = [POSITIVE, {"corn": mvi.Box(1, 1)}]


def surplus(p):
    """Supply less demand, in an exchange economy."""
    return OWNED.sum(axis=0) - (OWNED @ p) @ SHARES / p


def changed(label, value):
    return lambda p: surplus(p).where(label != GOODS, value)


def test_a_sound_model_is_isolated_and_obeys_walras():
    report = mvi.solve(surplus, NUMERAIRE, START).explain()
    assert "is isolated" in report and "x[corn]  fixed at 1" in report
    assert abs(float(report.split("off by ")[1].split()[0])) < 1e-6


def test_a_leak_shows_in_the_numeraire():
    result = mvi.solve(lambda p: surplus(p) + np.array([0.25, 0, 0]), NUMERAIRE, START)
    assert result.success and "off by 0.25" in result.explain()


@pytest.mark.parametrize("money", [1e-3, 1, 1e6])
def test_no_numeraire(money):
    result = mvi.solve(lambda p: money * surplus(p), POSITIVE, START, tol=money * 1e-8)
    moves = result.explain().split("proportion:\n")[1].split("\n\n")[0].splitlines()
    found = pd.Series({line.split()[0][2:-1]: float(line.split()[1]) for line in moves})
    assert np.ptp(found / result.x) < 0.01 * (found / result.x).abs().max()


def test_an_equation_written_twice():
    def A(x):
        return {
            "a": x["a"] * x["b"] - 2,
            "b": x["a"] * x["b"] - 2,
            "c": x["c"] - x["a"],
        }

    report = mvi.solve(A, None, {"a": 1, "b": 1, "c": 0}).explain()
    assert "equations of a and b are" in report or "equations of b and a are" in report


def test_a_flat_tail():
    result = mvi.solve(lambda x: [x[0] - 1, (x[1] - 2) * np.exp(-x[1])], None, [1, 50])
    assert result.success and "tiny:\n  x[1]" in result.explain()


@pytest.mark.parametrize("n", [1, 5, 1500])
def test_an_ill_conditioned_solution_at_zero_is_still_isolated(n):
    def A(x):
        return 2 * x - np.r_[x[1:], 0] - np.r_[0, x[:-1]]

    assert "is isolated" in mvi.solve(A, None, np.full(n, 1e-3)).explain()


@pytest.mark.parametrize("value", [np.nan, inf])
def test_an_undefined_equation(value):
    result = mvi.solve(changed("iron", value), NUMERAIRE, START)
    assert "x[iron]" in result.message and "x[corn]" not in result.message
    assert np.isfinite(result.u).tolist() == [True, False, True]
    assert "Undefined:\n  the equation of x[iron]" in result.explain()


def test_a_constant_equation_is_named_and_is_no_kink():
    def A(x):
        return np.array([x[0] - 1 + np.tanh(x[1]), -1, x[2] ** 3 - 2])

    result = mvi.solve(A, mvi.Box(0, inf), np.ones(3), max_iter=2000)
    assert not result.success and result.status is not mvi.Status.KINK
    assert "the equation of x[1]" in result.message


def test_the_unknown_that_drives_a_runaway_comes_first():
    def A(z):
        return {
            "price": -1,
            "wage": z["wage"] - 2 * z["price"],
            "rent": z["rent"] - z["wage"],
        }

    result = mvi.solve(A, None, {"price": 1, "wage": 1, "rent": 1})
    assert "Running away: price" in result.message and "more in tow" in result.message
    assert "rent" not in result.message
    assert "The equation of price does not respond" in result.explain()


def test_prices_that_run_away():
    def A(z):
        slack = {"rent": 4 - z["ship"], "price": z["ship"] - 5}
        return slack | {"ship": 1 + z["rent"] - z["price"]}

    result = mvi.solve(A, mvi.Box(0, inf), {"ship": 0, "rent": 0, "price": 0})
    away = result.explain().split("ran away:\n")[1].split("\n\n")[0]
    assert "rent" in away and "price" in away and "ship" not in away
    assert "Running away" in result.message


def test_labels_stay_text_in_html():
    result = mvi.solve(surplus, NUMERAIRE, START, max_iter=2)
    for shown in result, result.explain():
        assert (
            "&lt;b&gt;coal" in shown._repr_html_() and "<b>" not in shown._repr_html_()
        )


def test_a_model_that_has_changed_or_is_gone_is_not_judged():
    shift = [1.0]
    result = mvi.solve(lambda x: x - shift, mvi.Box([2, 0], 9), [0, 0])
    stored = pickle.loads(pickle.dumps(result))
    shift[0] = 2
    for report in result.explain(), stored.explain():
        assert "not checked" in report and "x[0]  at its lower bound 2" in report


def test_a_terms_row_can_be_the_worst():
    limits = mvi.Support(mvi.Box(0, inf)).compose(
        [[0, 1], [1, 0], [-1, 0]], [-9, -2, 4]
    )
    result = mvi.solve(np.positive + limits, None, [0, 0], max_iter=50)
    assert not result.success and "of term 0" in result.message


def test_an_equation_that_becomes_undefined_on_the_way():
    def A(x):
        return {"a": x["a"] - 1, "b": np.sqrt(x["b"]) + 1}

    result = mvi.solve(A, None, {"a": 3, "b": 3}, method=mvi.Extragradient())
    assert (
        result.status == "undefined" and "first in the equation of b" in result.message
    )


@pytest.mark.parametrize("method", [None, mvi.InertialTseng()])
def test_a_steep_operator_far_from_its_start_is_no_kink(method):
    def A(x):
        return np.array([np.tanh(1e9 * x[0]), -1e6])

    result = mvi.solve(A, None, [1, 1e8], method=method, max_iter=3000)
    assert not result.success and result.status is not mvi.Status.KINK


@pytest.mark.parametrize("skew", [0, 0.3])
def test_only_a_gradient_may_end_at_a_saddle_point(skew):
    M = np.array([[-1, skew], [-skew, -2]])
    result = mvi.solve(lambda x: M @ np.sinh(x - 1), None, [0, 0])
    assert result.success and ("saddle" in result.message) == (skew == 0)


@pytest.mark.parametrize("skew", [0, 1])
def test_a_steady_drift_ends_long_before_the_limit(skew):
    M = np.array([[1, 1, skew], [1, 1, skew], [-skew, -skew, 1]])
    result = mvi.solve(lambda x: M @ x - [1, 2, 0], None, np.zeros(3))
    assert result.status == "diverged" and result.nfev < 20_000
    assert "x[2]" not in result.message.split("Running away")[1]


def test_a_long_valley_is_no_drift():
    def A(x):
        return np.array([50 * x[0], -1 + np.maximum(x[1] - 300, 0)])

    plain = mvi.AcceleratedTseng(memory=0, newton=False)
    assert mvi.solve(A, None, [1, 0], method=plain, tol=1e-4).success


@pytest.mark.parametrize("curved", [None, NonlinearConstraint(np.square, -inf, 9)])
def test_a_bound_has_the_price_that_the_rows_leave(curved):
    C = [mvi.Box(0, 1), mvi.Halfspace([1, 1, 1], 1.5), curved]
    report = mvi.solve(lambda x: x - [9, 4, 2], C, np.zeros(3)).explain()
    assert "x[0]  at its upper bound 1, with the price 4.5" in report
    assert "x[2]  at its lower bound 0, with the price 1.5" in report
    assert "x[1]  at its" not in report and "linear row 0  with the price 3.5" in report


def test_an_unknown_that_is_far_from_its_bound_is_not_at_it():
    result = mvi.solve(lambda x: x**3 + 50, mvi.Box(-9, 9), [2.0], max_iter=1)
    assert not result.success and "Bounds that bind" not in result.explain()
