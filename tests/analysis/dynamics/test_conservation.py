"""Conserved totals are found as explicit laws, Newton's method keeps them, and they do not hide a fold."""

import numpy as np
import pytest
from helpers import model

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.steady.conservation import conservation_laws
from mottle.analysis.dynamics.steady.problem import SteadyProblem, SteadySolver
from mottle.discrete.assembly import discretise

BUFFER = """
binding = c*free - bound
dc/dt = laplace(c) - binding
dfree/dt = -binding
dbound/dt = binding
"""
TWO_ISLANDS = "abs(x - 5) > 1"


def equations_of(*arguments, **keywords):
    return Equations(discretise(model(*arguments, **keywords)))


def start_of(equations):
    return equations.layout.vector(equations.system.initial_state())


@pytest.mark.parametrize(
    ("text", "space", "count"),
    [
        ("du/dt = v - u\ndv/dt = 3*(u - v)", {}, 1),
        ("du/dt = v - u\ndv/dt = u - 1.000001*v", {}, 0),
        ("u[t+1] = 0.5*u + 0.1*v\nv[t+1] = 0.5*u + 0.9*v", {}, 1),
        ("du/dt = v - u\ndv/dt = u - v", {"cells": [7]}, 7),
        ("du/dt = laplace(u) + v - u\ndv/dt = u - v", {"cells": [7], "size": [2], "geometry": "ball"}, 1),
        ("du/dt = laplace(u) + v - u\ndv/dt = u - v", {"cells": [20], "size": [10], "mask": TWO_ISLANDS}, 2),
        ("du/dt = laplace(u) + v - u\ndv/dt = u - v", {"cells": [7], "boundary": "absorbing"}, 0),
    ],
)
def test_each_law_is_found_once_and_holds(text, space, count):
    equations = equations_of(text, {"u": 1, "v": 2}, **space)
    laws = conservation_laws(equations)
    rows = np.empty((0, equations.layout.size)) if laws is None else laws
    change = equations.change(np.random.default_rng(5).uniform(0, 3, equations.layout.size))
    assert rows.shape[0] == count
    assert np.abs(rows @ change).max(initial=0) < 1e-12 * np.abs(change).max()


@pytest.mark.parametrize("cells", [30, 1500])
def test_a_buffer_keeps_its_amount_in_each_cell_and_the_calcium_its_total(cells):
    equations = equations_of(BUFFER, {"c": "2*x", "free": "1 + x"}, cells=[cells], size=[1])
    solver = SteadySolver(equations)
    state = equations.layout.state(solver.solve(start_of(equations)))
    assert solver.laws.shape[0] == cells + 1
    np.testing.assert_allclose(state["free"] + state["bound"], equations.system.initial("free"), rtol=1e-11)
    np.testing.assert_allclose(state["c"], 0.5, rtol=1e-9)  # c + 1.5 c/(1 + c) = 1


@pytest.mark.parametrize("share", [1e-4, 1e-11])
def test_a_scarce_member_of_a_total_keeps_its_digits(share):
    text = """
    dc/dt = laplace(c) + k*b - c
    da/dt = laplace(a) + 0.7*b - 1.3*a*a
    db/dt = laplace(b) + 1.3*a*a - 0.7*b - k*b + c
    """
    equations = equations_of(text, {"a": "1 + x"}, parameters={"k": share}, cells=[20], size=[2])
    state = equations.layout.state(SteadySolver(equations).solve(start_of(equations)))
    np.testing.assert_allclose(state["c"], share * state["b"], rtol=1e-10)
    np.testing.assert_allclose(sum(state.values()), 2, rtol=1e-12)


def test_each_island_keeps_its_own_total():
    equations = equations_of("du/dt = laplace(u)", {"u": "x"}, cells=[20], size=[10], mask=TWO_ISLANDS)
    np.testing.assert_allclose(SteadySolver(equations).solve(start_of(equations)), [2] * 8 + [8] * 8)


def test_a_leak_that_no_random_state_opens_is_not_taken_for_a_total():
    equations = equations_of(
        "du/dt = v - u - max(1e-4 - (u - 2)^2, 0)*1e4*(u - 2)\ndv/dt = u - v", {"u": 2.001, "v": 2.001}
    )
    solver = SteadySolver(equations)
    assert solver.laws.shape[0] == 1
    np.testing.assert_allclose(solver.solve(start_of(equations)), [2, 2], rtol=1e-10)


@pytest.mark.parametrize(("gap", "at_the_fold"), [(0, True), (1e-3, False)])
def test_a_fold_is_still_singular_when_a_total_is_conserved(gap, at_the_fold):
    # With u + v = 3 this is du/dt = -(u - 1)^2, which has a fold at u = 1.
    equations = equations_of("du/dt = (u - 1)*(v - 2)\ndv/dt = -(u - 1)*(v - 2)", {"u": 1, "v": 2})
    vector = np.array([1 + gap, 2 - gap])
    problem = SteadyProblem(equations, conservation_laws(equations), vector)
    assert problem.linearise(vector).is_singular() == at_the_fold
