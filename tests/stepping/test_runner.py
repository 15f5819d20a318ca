"""The `Runner` and the `Budget`, against closed forms and under every method."""

import math

import numpy as np
import pytest
from helpers import model

import mottle
from mottle.discrete.assembly import discretise
from mottle.stepping.budget import Budget, OverBudget, long_wait
from mottle.stepping.methods import methods_with
from mottle.stepping.runner import Runner

ADAPTIVE = [method.name for method in methods_with(lambda traits: not traits.fixed)]
FLOWS = {method.name: method.traits for method in methods_with(lambda traits: not traits.for_maps)}
every_method = pytest.mark.parametrize("method", FLOWS)
adaptive_methods = pytest.mark.parametrize("method", ADAPTIVE)


def runner_of(method, equations, initial=None, *, until=10, **keys):
    """A runner whose steps are fine enough for `close`."""
    traits = FLOWS[method]
    steps = {"dt": 2**-7 if traits.order >= 4 else 2**-17} if traits.fixed else {"tolerance": 1e-9}
    return Runner(discretise(model(equations, initial, run={"method": method, "until": until, **steps}, **keys)), 1)


def decay(method, **keys):
    return runner_of(method, "du/dt = -k*u", {"u": 1}, parameters={"k": 1.0}, **keys)


def close(value):
    return pytest.approx(value, rel=5e-5)


@every_method
def test_it_lands_on_any_time_even_past_the_planned_end(method):
    runner = decay(method, until=1)
    for time in (0.3, 0.31, 1, 2.7):
        assert runner.run_to(time)["u"] == close(math.exp(-time))
        assert (runner.time, runner.until) == (time, 1)


@every_method
def test_it_restarts_from_any_state_and_time(method):
    runner = runner_of(method, "du/dt = cos(t)", measures={"top": "peak(u)", "area": "sofar(1)"})
    runner.run_to(2)
    runner.restart({"u": np.array(-3.0)}, 4.1)
    assert (runner.time, runner.steps) == (4.1, 0)
    assert runner.run_to(6)["u"] == close(-3 + math.sin(6) - math.sin(4.1))
    assert runner.frame().measures == close({"top": -3 + math.sin(6) - math.sin(4.1), "area": 1.9})


def test_a_map_restarts_at_a_later_time_and_lands_only_on_whole_ones():
    runner = Runner(discretise(model("u[t+1] = u + t", run={"until": 10})), 1)
    runner.restart({"u": np.array(1.0)}, 3)
    assert runner.run_to(6)["u"] == 1 + 3 + 4 + 5
    with pytest.raises(ValueError, match="whole steps"):
        runner.run_to(7.5)


@every_method
def test_a_new_parameter_acts_at_once_and_survives_a_restart(method):
    runner = decay(method)
    original = runner.system
    runner.run_to(1)
    runner.set("k", 0.5)
    assert runner.run_to(2)["u"] == close(math.exp(-1.5))
    runner.restart({"u": np.array(3.0)})
    assert runner.run_to(2)["u"] == close(3 * math.exp(-1))
    runner.restart_from_initial({})
    assert runner.run_to(2)["u"] == close(math.exp(-1))
    assert (original.inputs.scalars["k"], runner.system.inputs.scalars["k"]) == (1, 0.5)


@pytest.mark.parametrize("method", [name for name, traits in FLOWS.items() if traits.in_space])
def test_inputs_that_were_computed_from_a_parameter_follow_it(method):
    parameters = {"k": 1.0, "half": "k/2", "local": "half*i"}
    runner = runner_of(method, "du/dt = -(half + local)*u", {"u": "k"}, parameters=parameters, cells=[3])
    runner.run_to(0.1)
    runner.set("k", 0.4)
    runner.restart_from_initial({})
    assert runner.run_to(1)["u"] == close(0.4 * np.exp(-0.2 * np.arange(1, 4)))


@adaptive_methods
def test_a_pulse_moves_with_its_parameter(method):
    runner = runner_of(method, "du/dt = (t > start)*(t < start + 1e-4)", parameters={"start": 1.0})
    runner.set("start", 2.345)
    assert runner.run_to(2)["u"] == 0
    assert runner.run_to(3)["u"] == close(1e-4)


def test_a_kernel_follows_its_parameter():
    def spreading(width):
        equations = "K(r) = exp(-(r/width)^2)\ndu/dt = convolve(u, K) - u"
        return runner_of("rk4", equations, {"u": "i == 8"}, parameters={"width": width}, cells=[16])

    runner = spreading(1.0)
    runner.run_to(0.1)
    runner.set("width", 2.0)
    runner.restart_from_initial({})
    np.testing.assert_allclose(runner.run_to(0.5)["u"], spreading(2.0).run_to(0.5)["u"], atol=1e-14)


def test_a_parameter_of_another_sign_lets_a_species_keep_its_accuracy_in_a_trough():
    runner = runner_of("adaptive", "du/dt = k*u*s\nds/dt = 0", {"u": 1, "s": 1}, parameters={"k": -1.0})
    runner.set("k", 1.0)
    runner.restart({"u": np.array(1e-30)})
    assert runner.run_to(50)["u"] / 1e-30 == close(math.exp(50))


@pytest.mark.parametrize(
    ("equations", "keys"),
    [
        ("du/dt = -delay(u, p)", {}),
        ("du/dt = -delay(u, twice)", {}),
        ("du/dt = -u", {"events": [{"at": "twice", "set": {"u": 0}}]}),
        ("du/dt = -u", {"events": [{"when": "u < 0.5", "after": "p", "set": {"u": 1}}]}),
        ("du/dt = laplace(u)", {"cells": [4], "size": ["p"]}),
    ],
)
def test_a_value_that_was_built_in_is_refused(equations, keys):
    built = f"{equations}\ndv/dt = twice"
    runner = runner_of("adaptive", built, {"u": 1}, parameters={"p": 1.0, "twice": "2*p"}, **keys)
    runner.set("p", 1.0)
    with pytest.raises(mottle.ModelError, match="'p' cannot be changed"):
        runner.set("p", 2.0)
    assert runner.run_to(1)["v"] == close(2)
    with pytest.raises(KeyError):
        runner.set("q", 1.0)


def test_another_seed_draws_other_noise_and_leaves_the_inputs():
    built = model("du/dt = noise()\ndv/dt = k", parameters={"k": "rand()"}, run={"dt": 0.1})
    runner = Runner(discretise(built), 1)
    ends = []
    for seed in (0, 1, 0):
        runner.reseed(seed)
        runner.restart_from_initial({})
        ends.append({name: float(value) for name, value in runner.run_to(1).items()})
    assert ends[0] == ends[2]
    assert ends[0]["u"] != ends[1]["u"]
    assert ends[0]["v"] == ends[1]["v"]


@adaptive_methods
def test_a_tolerance_acts_at_once_and_survives_a_restart(method):
    runner = runner_of(method, "d2q/dt2 = -q", {"q": 1}, until=12)
    runner.advance(1)
    fine = runner.steps
    runner.set_tolerance(1e-3, 1e-3)
    runner.advance(11)
    assert runner.steps - fine < 2 * fine
    errors = []
    for tolerance in (1e-4, 1e-8):
        runner.set_tolerance(tolerance, tolerance)
        runner.restart_from_initial({})
        assert runner.tolerance == tolerance
        errors.append(abs(runner.run_to(8)["q"] - math.cos(8)))
    assert errors[1] < min(errors[0] / 100, 1e-4)


@adaptive_methods
def test_a_limit_on_steps_survives_a_restart_and_a_later_end(method):
    runner = runner_of(method, "du/dt = 1")
    runner.limit_steps(0.1)
    runner.extend(20)
    runner.restart({"u": np.array(0.0)})
    runner.run_to(15)
    assert runner.steps >= 150


@every_method
def test_the_end_can_be_moved_in_the_middle_of_a_run(method):
    runner = decay(method, until=1)
    runner.advance(0.5)
    runner.extend(2)
    runner.advance(2)
    assert runner.frame(2).fields["u"] == close(math.exp(-2))


@every_method
def test_events_go_on_past_the_planned_end_and_each_acts_once(method):
    def counter():
        return runner_of(method, "du/dt = 0", events=[{"every": 0.1, "set": {"u": "u + 1"}}], until=0.3)

    runner = counter()
    assert [float(runner.run_to(time)["u"]) for time in (0.3, 0.35, 0.7, 2.05)] == [3, 3, 7, 20]
    runner.restart({"u": np.array(0.0)}, 5.1)
    assert runner.run_to(5.3)["u"] == 2
    runner = counter()
    runner.take_steps(10**7, 1.05)
    assert (runner.time, runner.state["u"]) == (1.05, 10)


@every_method
def test_steps_can_be_taken_by_the_count(method):
    runner = decay(method)
    runner.take_steps(3, 5)
    assert runner.steps == 3
    for end in (1, 2):
        runner.take_steps(10**7, end)
        assert (runner.time, runner.state["u"]) == (end, close(math.exp(-end)))


@every_method
def test_a_written_state_leaves_the_past_and_a_restart_forgets_it(method):
    runner = runner_of(method, "dv/dt = 0\ndu/dt = delay(v, 1)", {"v": 1})
    runner.run_to(0.5)
    runner.write({"v": np.array(3.0)})
    runner.run_to(1.5)
    assert runner.run_to(2)["u"] == close(1.5 + 3 * 0.5)
    runner.restart({"u": np.array(0.0), "v": np.array(5.0)})
    assert runner.run_to(1.5)["u"] == close(1 + 5 * 0.5)
    with pytest.raises(ValueError, match="only at t = 0"):
        runner.restart({}, 1)


@every_method
def test_triggers_fire_wait_and_are_forgotten(method):
    events = [{"when": "u > 1 - 1e-9", "after": 0.25, "set": {"u": 0}}]
    runner = runner_of(method, "du/dt = 1", events=events)
    assert runner.run_to(2.375)["u"] == close(1.125)
    assert (runner.firings, [firing.due for firing in runner.waiting]) == (1, [close(2.5)])
    runner.restart({"u": np.array(0.5)})
    assert (runner.firings, runner.waiting) == (0, [])
    runner.take_steps(10**7, 9)
    assert (runner.time, runner.firings) == (close(0.75), 1)


@every_method
def test_it_can_be_restarted_after_a_blow_up(method):
    runner = runner_of(method, "du/dt = u^2", {"u": 1})
    runner.set_tolerance(1e-6)
    with pytest.raises(mottle.SolverError):
        runner.run_to(2)
    assert runner.failed
    runner.restart({"u": np.array(0.25)})
    runner.set_tolerance(1e-9)
    assert runner.run_to(2)["u"] == close(0.5)
    assert not runner.failed


def test_a_budget_counts_all_runs_and_other_work():
    runner = decay("rk4")
    budget = Budget(math.inf, runner)
    runner.run_to(5)
    once = budget.spent
    runner.restart_from_initial({})
    runner.run_to(5)
    assert budget.spent == pytest.approx(2 * once)
    budget.limit = 1 + once
    budget.check()
    budget.charge(1)
    assert budget.exhausted
    with pytest.raises(OverBudget):
        budget.check()
    budget.include(runner)
    assert budget.spent == pytest.approx(1 + 4 * once)


def test_a_long_wait_is_told_to_one_digit():
    assert long_wait("this", 1234) == "this is a long computation, of the order of 1,000 seconds."
