import math

import numpy as np
import pytest
from helpers import last, model, order_of
from scipy.special import lambertw

import mottle
from mottle.discrete.assembly import discretise
from mottle.stepping.methods import methods_with
from mottle.stepping.simulation import Simulation

ADAPTIVE = [{"method": method.name, "tolerance": 1e-9} for method in methods_with(lambda traits: not traits.fixed)]
FIXED = [(each.name, each.traits.order) for each in methods_with(lambda traits: traits.fixed and not traits.for_maps)]


def by_steps(t):
    """du/dt = -u(t - 1), with u = 1 before."""
    return sum((-1) ** n * (t - n + 1) ** n / math.factorial(n) for n in range(int(t) + 2))


def exponential(tau, **run):
    """du/dt = u(t - tau) has the solution exp(rate t), if that is also its history."""
    rate = float(lambertw(tau).real / tau)
    return model(
        "du/dt = delay(u, tau)", {"u": f"exp({rate}*t)"}, parameters={"tau": tau}, run={"until": 4, **run}
    ), rate


@pytest.mark.parametrize("run", [{"dt": 0.01}, *ADAPTIVE])
def test_a_delay_equation_solved_by_steps(run):
    data = mottle.run(model("du/dt = -delay(u, 1)", {"u": 1}, run={"until": 10, **run})).data
    np.testing.assert_allclose(
        data.u, [by_steps(t) for t in data.time.values], atol=3e-6 if run.get("method") == "chebyshev" else 5e-8
    )


@pytest.mark.parametrize("tau", [1, 1e-4])
@pytest.mark.parametrize(("method", "order"), FIXED)
def test_interpolation_keeps_the_order_even_if_the_delay_is_shorter_than_the_step(method, order, tau):
    built, rate = exponential(tau, method=method, dt=1)
    steps = (0.01, 0.005) if order == 1 else (0.05, 0.025)
    errors = [abs(last(built.set({"run.dt": dt})) - math.exp(4 * rate)) for dt in steps]
    assert order_of(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("run", ADAPTIVE)
def test_adaptive_steps_may_be_far_longer_than_the_delay(run):
    built, rate = exponential(1e-5, **run)
    result = mottle.run(built)
    assert result.final["u"].mean == pytest.approx(math.exp(4 * rate), rel=1e-5)
    assert result.steps < 4000


@pytest.mark.parametrize("call", ["delay(u, tau)", "delay(u, tau, 3)"])
def test_a_delay_of_zero_is_no_delay(call):
    plain = last(model("du/dt = -u^2", {"u": 1}))
    assert last(model(f"du/dt = -u*{call}", {"u": 1}, parameters={"tau": 0})) == pytest.approx(plain, rel=1e-14)


@pytest.mark.parametrize("run", [{"dt": 0.25}, {"method": "euler", "dt": 0.25}, *ADAPTIVE])
def test_jumps_at_the_start_and_at_an_event_arrive_sharply(run):
    events = [{"at": 0.5, "set": {"v": 3}}]
    built = model("dv/dt = 0\ndu/dt = delay(v, 1)", {"v": "t >= 0"}, events=events, run={"until": 2, **run})
    assert last(built) == pytest.approx(0.5 + 1.5, rel=1e-8)


def test_any_expression_can_be_delayed_and_delays_nest():
    equations = "dv/dt = 1\ndu/dt = delay(t*v + mean(v) + delay(v, 0.25), 0.5)"
    found = last(model(equations, {"v": "t"}, run={"until": 2}, cells=[3]))
    np.testing.assert_allclose(found, (1.5**3 + 0.5**3) / 3 + 1 + 0.5, rtol=1e-9)


@pytest.mark.parametrize("shape", [1, 4, 30])
def test_a_gamma_delay_weighs_the_whole_history(shape):
    # exp(t/2) solves this, as the gamma distribution's Laplace transform is (1 + s tau/n)^-n.
    gain = 0.5 * (1 + 0.5 * 2 / shape) ** shape
    found = last(model(f"du/dt = {gain}*delay(u, 2, {shape})", {"u": "exp(t/2)"}, run={"until": 3, "tolerance": 1e-10}))
    assert found == pytest.approx(math.exp(1.5), rel=1e-8)


@pytest.mark.parametrize("run", [{"dt": 0.05}, {}])
def test_history_is_bounded_by_the_longest_delay(run):
    built = model("du/dt = u*(1 - delay(u, 2))", {"u": 0.5}, run={"until": 5000, **run})
    simulation = Simulation(discretise(built))
    simulation.advance(5000)
    assert simulation.steps > 10_000
    assert len(simulation.work.history.arrays["#history starts"]) < 60


@pytest.mark.parametrize("rate", ["laplace(delay(u, 0.3))", "delay(laplace(u), 0.3)"])
def test_a_delay_commutes_with_diffusion_and_its_moving_boundary(rate):
    exact = "x^2 + 2*t"
    built = model(f"du/dt = {rate}", {"u": exact}, run={"until": 1}, cells=[4], boundary={"outside": exact})
    np.testing.assert_allclose(last(built), np.arange(4) ** 2 + 2, atol=1e-9)


def test_a_delay_in_a_measure():
    data = mottle.run(model("du/dt = 1", {"u": "t"}, measures={"m": "delay(u, 3)", "s": "sofar(delay(u, 3))"})).data
    np.testing.assert_allclose([data.m, data.s], [data.time - 3, data.time**2 / 2 - 3 * data.time], atol=1e-9)
