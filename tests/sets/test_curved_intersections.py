"""Intersections with balls and cones can be solved on."""

import numpy as np
import pytest

import mvi_nb as mvi

RNG = np.random.default_rng(0)
CENTRE, ROWS = np.tile([1.0, 0, 0], 3), RNG.normal(size=(3, 9))
CONES = mvi.Product(mvi.SecondOrderCone(), [3] * 3)
PLANE = mvi.Polyhedron(A_eq=ROWS, b_eq=ROWS @ CENTRE)


def test_a_cone_program_in_standard_form_and_with_a_term():
    cost = ROWS.T @ [1, -2, 0.5] + CENTRE
    standard = mvi.solve(lambda x: cost, [CONES, PLANE], np.zeros(9))
    equations = mvi.Support(mvi.Box(-np.inf, np.inf)).compose(ROWS, -ROWS @ CENTRE)
    with_term = mvi.solve(cost + equations, CONES, np.zeros(9))
    assert standard.success and with_term.success
    assert cost @ standard.x == pytest.approx(cost @ with_term.x, abs=1e-6)


def test_inequalities_as_a_term():
    limit = mvi.Support(mvi.Box(0, np.inf)).compose([[0, 1]], -0.6)
    result = mvi.solve(mvi.Affine(np.eye(2), [-3, -4]) + limit, mvi.Ball(0, 1), [0, 0])
    assert result.success and result.x == pytest.approx([0.8, 0.6])


def test_an_empty_intersection_names_its_members():
    with pytest.raises(ValueError, match=r"empty: Intersection\(Ball"):
        mvi.solve(np.positive, [mvi.Ball(0, 1), mvi.Box(2, 3)], np.zeros(3))
