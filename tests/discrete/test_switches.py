"""Rates that jump with the state: which switches count, and the tangents through them against closed forms."""

import math

import numpy as np
import pytest
from helpers import model
from pytest import approx

from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.switches import UnfollowedSwitch, switches, with_located_switches
from mottle.stepping.runner import Runner


@pytest.mark.parametrize(
    ("rate", "count"),
    [
        ("(u < 0.5) - u", 1),
        ("1e-20*sign(u - 3e15) + v^3", 1),
        ("where(u > 1 and v > 1, u - 1, 0)", 1),
        ("where(1 < v < 1.001, (u > 2), u)", 3),
        ("floor(u) > 2", 1),
        ("mod(u, 3)", 1),
        ("sign(delay(u, 1))", 1),
        ("t > v", 1),
        ("(u > 1)*(u - 1.0001)", 1),
        ("where(u > 1e9, v*(u - 1e9), 0)", 0),
        ("where(u < 1, u, where(u < 2, 1, 3 - u))", 0),
        ("(u > v)*2*(u - v) + sign(u)*u^2 + sign(v)*sqrt(abs(v))", 0),
        ("(u < 1)*u + (u >= 1)*u^2", 0),
        ("sin(mod(u, 2*pi)) + abs(mod(v, 1) - 0.5)", 0),
        ("abs(u) + max(u, v) + (t > 3) + mod(t, 1)", 0),
        ("(held > 0.5)*u", 0),
    ],
)
def test_only_a_switch_that_makes_a_rate_jump_counts(rate, count):
    system = discretise(model(f"du/dt = {rate}\ndv/dt = -v\ndheld/dt = 0"))
    assert len(switches(system)) == count
    assert count or with_located_switches(system) is system


def test_neither_a_map_nor_the_limiter_of_drift_has_a_switch():
    assert not switches(discretise(model("u[t+1] = mod(2*u, 1)")))
    assert not switches(discretise(model("du/dt = -div(u*grad(v)) + (x > 1)\ndv/dt = u - v", size=[2], cells=[8])))


def carried(subject, until, change):
    """The state at `until`, and what has become of a small change of its start."""
    system = with_located_switches(discretise(subject.set({"run.tolerance": 1e-10, "run.until": until})))
    runner = Runner(linearised(system), 1)
    runner.restart(system.initial_state() | {tangent_name("u"): change})
    state = runner.run_to(until)
    return state["u"], state[tangent_name("u")]


@pytest.mark.parametrize(
    ("rate", "start", "until", "end", "gain"),
    [
        ("2 + sign(u)", -1, 2, 3, 3),
        ("1 + floor(u)", 0.5, 0.5 + 1 / 2 + 1 / 3 + 1 / 8, 3.5, 4),
        ("1 + mod(u, 1)", 0.5, math.log(2 / 1.5) + math.log(1.25), 1.25, 1.25 / 1.5),
        ("1 + (u > where(u > 1, 0, 5))", 0, 2, 3, 2),
        ("where(u > 0, -2, 0)", 1, 2, 0, 0),
    ],
)
def test_a_change_along_a_flow_on_a_line_grows_as_the_speed_does(rate, start, until, end, gain):
    state, change = carried(model(f"du/dt = {rate}", {"u": start}, run={"dt": 0.1}), until, 1.0)
    assert (state, change) == approx((end, gain), abs=1e-8)


def test_an_event_may_jump_across_a_switch():
    subject = model("du/dt = 1 + 2*(u < 0)", {"u": 0}, events=[{"when": "u > 1", "set": {"u": -6}}])
    assert carried(subject, 2, 1.0) == approx((-3, 3))


def test_cells_cross_their_own_switches_at_once_and_a_shared_one_in_turn():
    _, change = carried(model("du/dt = 1 + (u > 1)", {"u": 0}, cells=[3]), 2, np.array([1.0, 2, 4]))
    assert change == approx([2, 4, 8])
    # The first cell crosses at t = 0.5 and the second at 0.75, each earlier by its change over its speed.
    shared = model("du/dt = 1 + total(u > 1)", {"u": "0.5 - 0.5*i"}, cells=[2])
    _, change = carried(shared, 1, np.array([1.0, 5]))
    assert change == approx([1 + 1 + 3, 5 + 1 + 3])
    with pytest.raises(UnfollowedSwitch, match="at once"):
        carried(shared.set({"initial.u": 0}), 2, np.array([1.0, 5]))


def test_outside_a_run_the_rates_are_the_true_ones():
    system = with_located_switches(discretise(model("du/dt = sign(u)")))
    assert evaluate(system.rates.values(), system.inputs, system.given({"u": np.array(-2.0)})) == [-1]


def test_sliding_and_delays_are_refused_by_name():
    with pytest.raises(UnfollowedSwitch, match="t = 1 the orbit slides"):
        carried(model("du/dt = -sign(u)", {"u": 1}), 2, 1.0)
    with pytest.raises(UnfollowedSwitch, match="a delay"):
        carried(model("du/dt = -sign(delay(u, 1))", {"u": 1}), 2, 1.0)
