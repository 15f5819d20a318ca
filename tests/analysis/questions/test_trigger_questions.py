"""What the questions make of an event whose time moves with the state."""

import math

import numpy as np
import pytest
from helpers import model

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.linear import tangent_name
from mottle.language.tree import scalar
from mottle.stepping.simulation import Simulation
from mottle.studies.fit.sensitivity import with_sensitivities

RESET = {"when": "V > 1", "set": {"V": 0}}
NEURON = model("dV/dt = 2 - V", events=[RESET])
HARVEST = model(
    "du/dt = u*(1 - u) + laplace(u)", {"u": 0.2}, events=[{"when": "u > 0.8", "set": {"u": 0.2}}], cells=[3]
)
# After each spike the threshold w is raised, and then it relaxes.
ADAPTING = model("dV/dt = 1\ndw/dt = 1 - w", {"w": 1}, events=[{"when": "V > w", "set": {"V": 0, "w": "w + 1"}}])
REFRACTORY = model(
    "dV/dt = awake*(2 - V)\ndawake/dt = 0",
    {"awake": 1},
    events=[{"when": "V > 1", "set": {"V": 0, "awake": 0}}, {"when": "V > 1", "after": 3, "set": {"awake": 1}}],
)


def adapting_cycle():
    """Its period T has T = 1 + T exp(-T), and its multiplier is the slope of the map from one spike's w to the next."""
    period = 1.0
    for _ in range(50):
        period = 1 + period * math.exp(-period)
    return period, math.exp(-period) / period


def test_a_neuron_has_a_cycle_and_a_zero_exponent():
    cycle = mottle.floquet(NEURON)
    assert (cycle.period, cycle.trivial) == pytest.approx((math.log(2), 1), abs=1e-9)
    assert (cycle.orbit["V"].min, cycle.orbit["V"].max) == pytest.approx((0, 1), abs=1e-9)
    assert mottle.lyapunov(NEURON, until=300).largest == pytest.approx(0, abs=5e-3)  # without saltation, -1


def test_the_multiplier_and_exponents_of_a_moving_threshold():
    period, multiplier = adapting_cycle()
    cycle = mottle.floquet(ADAPTING)
    assert (cycle.period, *cycle.multipliers) == pytest.approx((period, multiplier), abs=1e-8)
    assert mottle.lyapunov(ADAPTING, until=400).exponents == pytest.approx([0, math.log(multiplier) / period], abs=5e-3)


def test_a_change_lives_on_in_a_firing_that_waits():
    cycle = mottle.floquet(REFRACTORY)
    assert (cycle.period, cycle.trivial, cycle.largest) == pytest.approx((3 + math.log(2), 1, 0), abs=1e-8)
    assert mottle.lyapunov(REFRACTORY, until=1000).largest == pytest.approx(0, abs=5e-3)


def test_a_forced_neuron_locks():
    """Its multiplier is exp(-T) times the slope after the reset over the slope before it."""
    built = model("dV/dt = 1.6 + cos(2*pi*t) - V", events=[RESET])
    spike = mottle.run(built.set({"run.tolerance": 1e-10}), until=60).events[0].last
    drive = 1.6 + math.cos(2 * math.pi * spike)
    cycle = mottle.floquet(built)
    assert (cycle.period, cycle.largest) == pytest.approx((1, math.exp(-1) * drive / (drive - 1)), abs=1e-6)


def test_a_ball_on_a_vibrating_table_loses_area_at_each_bounce():
    """A bounce shrinks areas by e², if the jump depends on t and the test is of a moving floor."""
    events = [{"when": "h < a*sin(2*pi*t)", "set": {"v": "(1 + e)*2*pi*a*cos(2*pi*t) - e*v"}}]
    built = model("dh/dt = v\ndv/dt = -2", {"h": 0.05, "v": 1.1}, parameters={"a": 0.06, "e": 0.5}, events=events)
    cycle = mottle.floquet(built)
    assert np.prod(cycle.multipliers) == pytest.approx(0.25, abs=1e-7)
    phase = math.acos(1 / 3 / (2 * math.pi * 0.06))  # Holmes (1982), for the orbit with one bounce a period
    assert sum(cycle.multipliers) == pytest.approx(1.25 - 2.25 * (2 * math.pi) ** 2 * 0.06 * math.sin(phase) / 2)


def test_the_simplest_walker():
    """Garcia, Chatterjee, Ruina and Coleman (1998), on a slope of 0.009. The foot may scuff while the legs pass."""
    equations = "d2a/dt2 = sin(a - g)\nd2b/dt2 = sin(a - g) + (a_dot^2 - cos(a - g))*sin(b)"
    strike = {"a": "-a", "a_dot": "cos(2*a)*a_dot", "b": "-2*a", "b_dot": "cos(2*a)*(1 - cos(2*a))*a_dot"}
    start, events = (
        {"a": 0.2, "a_dot": -0.2, "b": 0.4, "b_dot": -0.016},
        [{"when": "b > 2*a and a < -0.1", "set": strike}],
    )
    gait = mottle.floquet(model(equations, start, parameters={"g": 0.009}, events=events))
    assert (gait.orbit["a"].max, gait.period, gait.largest) == pytest.approx((0.2003, 3.8825, 0.5891), abs=1e-4)


def test_cells_that_fire_apart_each_have_a_zero_exponent():
    built = model("dV/dt = 2 + i - V", events=[RESET], cells=[2])
    assert mottle.lyapunov(built, until=200).exponents == pytest.approx([0, 0], abs=1e-2)


def test_a_map_keeps_the_slope_of_its_branch():
    built = model("q[t+1] = 1.7*q", {"q": 0.3}, events=[{"when": "q >= 1", "set": {"q": "q - 1"}}])
    assert mottle.lyapunov(built, until=2000).largest == pytest.approx(math.log(1.7))


def harvested(times, r, level, wait):
    """Logistic growth from 0.1, cut to a quarter some time after it passes a level."""
    values, start, size = np.empty(len(times)), 0.0, 0.1
    while start < times[-1]:
        values[times >= start] = 1 / (1 + (1 / size - 1) * np.exp(-r * (times[times >= start] - start)))
        length = math.log((1 / size - 1) / (1 / level - 1)) / r + wait
        start, size = start + length, 0.25 / (1 + (1 / size - 1) * math.exp(-r * length))
    return values


def test_a_fit_finds_a_threshold_and_a_wait_with_the_right_errors():
    times, truth = np.array([1, 2, 3, 4.5, 5, 5.5, 7.5, 8, 8.5]), np.array([1, 0.7, 0.6])
    data = harvested(times, *truth) + 1e-4 * np.random.default_rng(0).standard_normal(len(times))
    events = [{"when": "u > level", "after": "wait", "set": {"u": "u/4"}}]
    built = model("du/dt = r*u*(1 - u)", {"u": 0.1}, parameters={"r": 1.02, "level": 0.72, "wait": 0.55}, events=events)
    found = mottle.fit(built, {"t": times, "u": data}, ["r", "level"], starts=1)
    assert found.differences == {}
    best = np.array([*found.parameters.values(), 0.55])
    slopes = np.transpose([harvested(times, *best + h) - harvested(times, *best - h) for h in 1e-6 * np.eye(3)[:2]])
    variances = np.diag(np.linalg.inv(slopes.T @ slopes / 4e-12)) * found.loss / (len(times) - 2)
    assert list(found.errors.values()) == pytest.approx(np.sqrt(variances), rel=1e-3)
    found = mottle.fit(built, {"t": times, "u": data}, ["r", "wait"], starts=1)
    assert list(found.differences) == ["wait"]


def test_the_sensitivities_of_coupled_cells_whose_jumps_set_off_others():

    events = [RESET, {"when": "V < 0.01 and t > 0.1", "set": {"w": "w + t*mean(V)"}}]
    equations = "dV/dt = p + i/2 - V + 0.3*laplace(V) - w/5\ndw/dt = -w"
    built = model(equations, parameters={"p": 2}, events=events, cells=[3], run={"until": 2, "tolerance": 1e-11})
    simulation = Simulation(with_sensitivities(discretise(built), [scalar("p")]), 1)
    simulation.advance(2)
    above, below = (mottle.run(built.set({"p": 2 + h})).data for h in (1e-5, -1e-5))
    assert simulation.agenda.log[1].count > 6
    for name in ("V", "w"):
        assert simulation.state[tangent_name(name)] == pytest.approx((above - below)[name].values[-1] / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("question", "built", "message"),
    [
        ("persistence", HARVEST, "leave out an event with 'when'"),
        ("front", HARVEST, "events change the state"),
        ("lyapunov", HARVEST, "fires at once in cells that act on one another"),
        ("lyapunov", model("dV/dt = 2 - delay(V, 1)", events=[RESET]), "both an event with 'when' and a delay"),
        ("floquet", model("dV/dt = 2 - delay(V, 1)", events=[RESET]), "both an event with 'when' and a delay"),
        ("lyapunov", model("dV/dt = 2 + noise()", events=[RESET], run={"dt": 0.01}), "and noise"),
        ("lyapunov", model("dV/dt = 2 - V", events=[RESET | {"stop": True}]), "stops the run at t = 0.693"),
        ("floquet", model("dV/dt = 2 - V", events=[RESET | {"stop": True}]), "stops the run at t = 0.693"),
        (
            "floquet",
            model("dV/dt = 2 - V", events=[RESET, {"when": "V > 1", "after": 2, "set": {"V": "V"}}]),
            "waiting",
        ),
    ],
)
def test_a_question_that_cannot_allow_for_a_trigger_says_so(question, built, message):
    with pytest.raises(mottle.MottleError, match=message):
        getattr(mottle, question)(built)


def test_a_question_that_leaves_a_trigger_out_says_so():
    epidemic = model("dS/dt = -3*S*I\ndI/dt = new(3*S*I) - I", {"S": 1}, events=[{"when": "I > 0.1", "stop": True}])
    for answer in (mottle.steady(HARVEST), mottle.r0(epidemic), mottle.equilibria(HARVEST)):
        assert "left out" in str(answer)
    assert "no transverse exponent" in str(mottle.sync(HARVEST, until=10))
