"""The compiled stiff method, against the Test Set for IVP Solvers (Mazzia and Magherini) and against closed forms."""

import math

import numpy as np
import pytest
from helpers import last, model
from scipy.linalg import expm

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.linear import linearised, tangent_name
from mottle.language.tree import scalar
from mottle.stepping.runner import Runner

HIRES = """
dy1/dt = -1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007
dy2/dt = 1.71*y1 - 8.75*y2
dy3/dt = -10.03*y3 + 0.43*y4 + 0.035*y5
dy4/dt = 8.32*y2 + 1.71*y3 - 1.12*y4
dy5/dt = -1.745*y5 + 0.43*y6 + 0.43*y7
dy6/dt = -280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7
dy7/dt = 280*y6*y8 - 1.81*y7
dy8/dt = -280*y6*y8 + 1.81*y7
"""
# The air pollution model of Verwer (1994): what reacts, what it gives, and the rate constant.
POLLUTION = """
NO2, NO O3P, 0.35; NO O3, NO2, 26.6; HO2 NO, NO2 OH, 1.23e4; HCHO, HO2 HO2 CO, 8.6e-4; HCHO, CO, 8.2e-4;
HCHO OH, HO2 CO, 1.5e4; ALD, MEO2 HO2 CO, 1.3e-4; ALD OH, C2O3, 2.4e4; C2O3 NO, NO2 MEO2 CO2, 1.65e4;
C2O3 NO2, PAN, 9e3; PAN, C2O3 NO2, 0.022; MEO2 NO, CH3O NO2, 1.2e4; CH3O, HCHO HO2, 1.88; NO2 OH, HNO3, 1.63e4;
O3P, O3, 4.8e6; O3, O1D, 3.5e-4; O3, O3P, 0.0175; O1D, OH OH, 1e8; O1D, O3P, 4.44e11; SO2 OH, SO4 HO2, 1.24e3;
NO3, NO, 2.1; NO3, NO2 O3P, 5.78; NO2 O3, NO3, 0.0474; NO3 NO2, N2O5, 1.78e3; N2O5, NO3 NO2, 3.12
"""


def mass_action(reactions):
    rates = {}
    for used, made, constant in (reaction.split(",") for reaction in reactions.split(";")):
        for sign, names in (("-", used), ("+", made)):
            for name in names.split():
                rates[name] = f"{rates.get(name, 0)} {sign} {'*'.join([constant.strip(), *used.split()])}"
    return "\n".join(f"d{name}/dt = {rate}" for name, rate in rates.items())


TEST_SET = {
    "ROBER": (
        "da/dt = -0.04*a + 1e4*b*c\ndb/dt = 0.04*a - 1e4*b*c - 3e7*b^2\ndc/dt = 3e7*b^2",
        {"a": 1},
        1e11,
        {"a": 2.083340149701255e-8, "b": 8.333360770334713e-14, "c": 0.9999999791665050},
    ),
    "OREGO": (
        "da/dt = 77.27*(b + a*(1 - 8.375e-6*a - b))\ndb/dt = (c - (1 + a)*b)/77.27\ndc/dt = 0.161*(a - c)",
        {"a": 1, "b": 2, "c": 3},
        360,
        {"a": 1.000814870318523, "b": 1228.178521549917, "c": 132.0554942846706},
    ),
    "VDPOL": (
        "da/dt = b\ndb/dt = 1e6*((1 - a^2)*b - a)",
        {"a": 2},
        2,
        {"a": 1.706167732170483, "b": -0.8928097010247975},
    ),
    "HIRES": (
        HIRES,
        {"y1": 1, "y8": 0.0057},
        321.8122,
        {"y1": 7.371312573325668e-4, "y3": 5.888729740967575e-5, "y6": 6.238968252742796e-3},
    ),
    "POLLU": (
        mass_action(POLLUTION),
        {"NO": 0.2, "O3": 0.04, "HCHO": 0.1, "CO": 0.3, "ALD": 0.01, "SO2": 0.007},
        60,
        {
            "NO2": 5.646255480022769e-2,
            "OH": 1.464541863493966e-7,
            "O1D": 4.352846369330103e-18,
            "N2O5": 5.682943292316392e-5,
        },
    ),
}


@pytest.mark.parametrize("name", TEST_SET)
def test_the_published_values_are_met_at_any_tolerance(name):
    equations, start, until, published = TEST_SET[name]
    for tolerance in (1e-4, 1e-6, 1e-9):
        result = mottle.run(model(equations, start, run={"until": until, "tolerance": tolerance}))
        assert result.method == "rosenbrock"
        assert {key: result.final[key].mean for key in published} == pytest.approx(published, rel=30 * tolerance, abs=0)


def test_a_species_that_only_follows_another_is_accurate_between_the_steps():
    # It lands on sin(s) after however long a step, and the step makes no error in s.
    built = model("ds/dt = 1\ndu/dt = -1e9*(u - sin(s)) + cos(s)", run={"until": 30, "frames": 601})
    data = mottle.run(built).data
    np.testing.assert_allclose(data.u, np.sin(data.time), atol=3e-6)


def test_forcing_keeps_the_accuracy():
    data = mottle.run(model("du/dt = -1e6*(u - sin(40*t)) + 40*cos(40*t)", run={"until": 9, "frames": 400})).data
    np.testing.assert_allclose(data.u, np.sin(40 * data.time), atol=3e-6)


def test_a_large_linear_network_follows_its_matrix_exponential():
    random, size = np.random.default_rng(1), 26
    flows = 10 ** random.uniform(-1, 6, (size, size)) * (random.random((size, size)) < 0.12) * (1 - np.eye(size))
    flows += np.roll(np.eye(size), 1, axis=0)  # so that none is emptied
    matrix = flows - np.diag(flows.sum(0))
    rows = (" + ".join(["0", *(f"{row[n]!s}*u{n}" for n in np.flatnonzero(row))]) for row in matrix)
    start = random.random(size)
    built = model(
        "\n".join(f"du{n}/dt = {row}" for n, row in enumerate(rows)),
        {f"u{n}": value for n, value in enumerate(start.tolist())},
        run={"until": 2, "frames": 3, "method": "rosenbrock"},
    )
    frames = mottle.run(built).data[list(built.species)].to_array().values
    np.testing.assert_allclose(frames[:, 1], expm(matrix) @ start, rtol=1e-5, atol=1e-11)
    np.testing.assert_allclose(frames.sum(0), start.sum(), rtol=1e-9)


def test_a_sensitivity_shares_the_factors_of_the_state():
    equations = "da/dt = -k*a\ndb/dt = 1e7*(a^2 - b)"
    system = discretise(model(equations, {"a": 1, "b": 1}, parameters={"k": 0.5}, run={"until": 4}))
    runner = Runner(linearised(system, 0, [scalar("k")]))
    state = runner.run_to(4)
    assert runner.method == "rosenbrock"
    assert runner.steps < 2500
    assert state[tangent_name("b")] == pytest.approx(-8 * math.exp(-4), rel=1e-5)


def test_a_stiff_delay_equation_takes_long_steps():
    # The fast species follows the past of a sine.
    equations = "d2q/dt2 = -q\ndu/dt = -1e7*(u - delay(q, 0.5))"
    result = mottle.run(model(equations, {"q": "sin(t)", "q_dot": "cos(t)"}, run={"until": 10}))
    assert result.steps < 3000
    np.testing.assert_allclose(result.data.u[1:], np.sin(result.data.time[1:] - 0.5 - 1e-7), atol=1e-5)


def test_a_trigger_is_placed_on_a_stiff_curve():
    events = [{"when": "b < 0.25", "set": {"a": 1, "b": 1}}]
    built = model("da/dt = -a\ndb/dt = 1e8*(a^2 - b)", {"a": 1, "b": 1}, events=events, run={"until": 7})
    [firings] = mottle.run(built).events
    assert (firings.count, firings.last) == (10, pytest.approx(10 * math.log(2), rel=3e-6))


def test_a_root_of_an_absent_species_does_not_stop_it():
    built = model("du/dt = -1e6*(u - 1)\ndv/dt = -sqrt(v)*u", run={"until": 5, "method": "rosenbrock"})
    assert (last(built), last(built, "v")) == (pytest.approx(1), 0)


def test_a_tiny_rate_constant_does_not_stall_a_species_that_fades():
    # The first product underflows long before the species does, and its rate then jumps to 0.
    equations = "do/dt = -1.6e-16*o*3.7e16 + 1e-3*z*(t > 200)\ndz/dt = 1.6e-16*o*3.7e16 - 1e-3*z*(t > 200)"
    with pytest.warns(mottle.ModelWarning, match="'o' fell below"):
        result = mottle.run(model(equations, {"o": 1}, run={"until": 130, "method": "rosenbrock"}))
    assert result.steps < 10_000


def test_a_swing_that_has_faded_below_the_tolerance_still_grows_again():
    # The logarithm of its amplitude is 6 times the integral of m, so at t = 100 it is back where it began.
    equations = "dm/dt = 0.002\ndx/dt = 6*(m*(x - 1) - (y - 1))\ndy/dt = 6*(m*(y - 1) + (x - 1))\ndw/dt = 1e6*(x - w)"
    final = mottle.run(model(equations, {"m": -0.1, "x": 1.01, "y": 1, "w": 1}, run={"until": 100})).final
    assert math.hypot(final["x"].mean - 1, final["y"].mean - 1) == pytest.approx(0.01, rel=0.05)


def test_a_space_is_refused_by_name():
    with pytest.raises(mottle.ModelError, match=r'rosenbrock method is for models without a \[space\]. Use "implicit"'):
        mottle.run(model("du/dt = laplace(u)", run={"method": "rosenbrock"}, cells=[4]))
