"""Tangents along a parameter, against closed forms and central differences."""

import math

import numpy as np
import pytest
from helpers import model

from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.linear import TangentEquations, linearised, tangent_name
from mottle.language.tree import field, scalar
from mottle.stepping.runner import Runner

P = scalar("p")
LINE = {"cells": [6], "size": [2]}


def built(equations, initial, parameters=(), **settings):
    run = None if "[t+1]" in equations else {"tolerance": 1e-11}
    return model(equations, initial, parameters={"p": 0.7, **dict(parameters)}, run=run, **settings)


def test_free_tangents_come_first_and_those_along_parameters_start_from_the_derivative_of_the_start():
    decay = discretise(built("du/dt = -p*u", {"u": "a^2"}, {"a": 3}))
    runner = Runner(linearised(decay, 1, along=[P, scalar("a")]), 1)
    assert list(runner.state) == ["u", *(tangent_name("u", copy) for copy in range(3))]
    assert [float(values) for values in runner.state.values()] == [9, 0, 0, 6]
    runner.write({tangent_name("u", 0): np.array(1.0)})
    found = [float(values) for values in runner.run_to(2).values()]
    assert found == pytest.approx(math.exp(-1.4) * np.array([9, 1, -18, 6]), rel=1e-8)


def test_the_rate_of_a_tangent_that_is_zero_is_the_derivative_of_the_rate_along_the_parameter():
    system = discretise(built("du/dt = K*u - u^2/q", {"u": "1 + x"}, {"q": "2*p", "K": "q^2*x"}, **LINE))
    joint = linearised(system, 0, along=[P])
    u, x = system.initial("u"), (np.arange(6) + 0.5) / 3
    [found] = evaluate([joint.rates[tangent_name("u")]], joint.inputs, joint.given({"u": u, tangent_name("u"): 0.0}))
    assert found == pytest.approx(8 * 0.7 * x * u + u**2 / (2 * 0.7**2))
    assert tangent_name("K") in joint.inputs.fields and tangent_name("K") not in system.inputs.fields


def test_other_expressions_have_tangents_too():
    linear = TangentEquations(discretise(built("du/dt = -u", {"u": "p"})), 0, along=[P])
    joint = linear.system()
    slopes = linear.tangents({"y": P * field("u") ** 2})
    assert list(slopes) == [tangent_name("y")]
    assert evaluate(slopes.values(), joint.inputs, joint.given(joint.initial_state())) == pytest.approx([3 * 0.7**2])


PATHS = {
    "the size of the space": built("du/dt = laplace(u)/9", {"u": "x^2"}, cells=[6], size=["2*p"]),
    "a boundary rule": built("du/dt = laplace(u)/9", {}, boundary={"left": {"value": "p^2"}}, **LINE),
    "a delay and its history": built("du/dt = 2*u*(1 - delay(u, p))", {"u": "0.4 + p*t/9"}),
    "a gamma delay": built("du/dt = u*(1 - delay(u, p, 2))", {"u": "p/2"}),
    "the past of a map": built("u[t+1] = u*exp(p*(1 - u[t-1]))", {"u": "p"}),
    "what an event sets": built("du/dt = u*(1 - u)", {"u": 0.1}, events=[{"every": 1.3, "set": {"u": "p*u"}}]),
    "what an event tests": built("du/dt = 1 - u", {}, events=[{"when": "u > p", "set": {"u": 0}}]),
}


@pytest.mark.parametrize("path", PATHS)
def test_a_tangent_along_a_parameter_matches_a_central_difference(path):
    base, step = PATHS[path], 1e-4
    above, below = (Runner(discretise(base.set(p=0.7 + h)), 1).run_to(3)["u"].copy() for h in (step, -step))
    found = Runner(linearised(discretise(base), 0, along=[P]), 1).run_to(3)[tangent_name("u")]
    assert np.abs(found).max() > 0.01
    assert found == pytest.approx((above - below) / (2 * step), rel=1e-5, abs=1e-6)
