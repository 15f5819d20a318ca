"""`floquet` gives the closed form of an orbit in any units, under any names and with any algebra."""

import math

import pytest
from helpers import model
from respelling import SEEDS, respell
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw

import mottle


def lotka_volterra_period():
    """The integral of du/(u(1 - v)) round the orbit through (3, 1), on which u - ln u + v - ln v is constant."""
    level = 3 - math.log(3) + 1
    low = brentq(lambda u: u - math.log(u) + 1 - level, 1e-3, 1)

    def slowness(angle):
        u = (3 + low) / 2 + (3 - low) / 2 * math.cos(angle)
        below, above = (-lambertw(-math.exp(u - math.log(u) - level), branch).real for branch in (0, -1))
        return (1 / (1 - below) + 1 / (above - 1)) / u * (3 - low) / 2 * math.sin(angle)

    return quad(slowness, 0, math.pi, epsrel=1e-9)[0]


RELAY_PERIOD = 2 * math.pi / math.sqrt(0.99)
LOCKED_PERIOD = 2 * math.pi / 10.05

# The equations, the start, the period, the largest multiplier, and the whole turns of each angle.
CASES = {
    "theta neuron": ("da/dt = 1 - cos(a) + 0.25*(1 + cos(a))", {}, 2 * math.pi, 0, {"a": 1}),
    "locked phases": (
        "da/dt = 10 + 0.1*sin(b - a)\ndb/dt = 10.1 + 0.1*sin(a - b)",
        {"a": 100},
        LOCKED_PERIOD,
        math.exp(-LOCKED_PERIOD * math.sqrt(0.2**2 - 0.1**2)),
        {"a": 1, "b": 1},
    ),
    "forced phase": ("da/dt = -1.1 - 0.5*sin(t + a)", {}, 2 * math.pi, math.exp(-2 * math.pi * 0.24**0.5), {"a": -1}),
    "circle map": ("a[t+1] = a + 0.5 - 0.9/(2*pi)*sin(2*pi*a)", {"a": 0.1}, 2, (1 - 0.9) * (1 + 0.9), {"a": 1}),
    "map with a counter": ("q[t+1] = 3.2*q*(1 - q)\nC[t+1] = C + q", {"q": 0.3}, 2, 4 + 2 * 3.2 - 3.2**2, {}),
    "relay": (
        "d2q/dt2 = sign(q_dot) - q - 0.2*q_dot",
        {"q": 1, "q_dot": 1},
        RELAY_PERIOD,
        math.exp(-RELAY_PERIOD / 10),
        {},
    ),
    "tiny seed": ("du/dt = u*(0.3 + sin(2*pi*t) - u)", {"u": 1e-40}, 1, math.exp(-0.3), {}),
    "trough below 0": ("du/dt = u*(0.02 + 20*sin(t) + u)", {"u": -1}, 2 * math.pi, math.exp(-0.04 * math.pi), {}),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("case", CASES)
def test_a_stable_orbit(case, seed):
    equations, start, period, largest, turns = CASES[case]
    other = respell(model(equations, start), seed)
    answer = mottle.floquet(other.model, threads=1)
    assert answer.period / other.time == pytest.approx(period, rel=1e-9)
    assert abs(answer.largest - largest) <= 3 * answer.error + 1e-14 < 1e-8
    assert (answer.stability, answer.reached, answer.family) == ("stable", True, False)
    assert answer.turns == {other.names[name]: number for name, number in turns.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_member_of_a_family_that_passes_through_the_start(seed):
    other = respell(model("du/dt = u*(1 - v)\ndv/dt = v*(u - 1)\ndC/dt = u*v", {"u": 3, "v": 1}), seed)
    period = lotka_volterra_period()
    for until in (None, 3000 * other.time):  # in which a loose run drifts to another member
        answer = mottle.floquet(other.model, threads=1, until=until)
        highest = [answer.orbit[other.names[name]].max / other.units[name] for name in "uC"]
        assert [answer.period / other.time, *highest] == pytest.approx([period, 3, period], rel=1e-8)  # uv has mean 1
        assert (answer.stability, answer.reached, answer.family, len(answer.multipliers)) == ("neutral", True, True, 1)
        assert abs(answer.largest - 1) <= answer.error < 1e-8
    assert "one of a family" in str(answer)


@pytest.mark.parametrize("seed", SEEDS)
def test_hills_equation_keeps_its_quick_tests(seed):
    answer = mottle.floquet(respell(model("d2q/dt2 = -(2 - cos(2*pi*t))*q", {"q": 1}), seed).model, threads=1)
    assert answer.multipliers[0] == pytest.approx(0.150397 + 0.988626j, abs=1e-6)
    assert [answer.quick_tests[name].value for name in ("equation_37", "equation_38")] == pytest.approx([3, 2])


def test_eliminating_a_conserved_species_removes_only_its_multiplier():
    rates = "f = 1e-5*(1 + 0.1*cos(2*pi*t))*S*I\ndS/dt = R - f\ndI/dt = f - 50*I\n"
    whole = mottle.floquet(model(rates + "dR/dt = 50*I - R", {"S": 5e6, "I": 1e5, "R": 4.9e6}), threads=1)
    cut = mottle.floquet(model(rates + "R = 1e7 - S - I", {"S": 5e6, "I": 1e5}), threads=1)
    assert whole.multipliers == pytest.approx([1, *cut.multipliers], abs=1e-8)
    assert whole.state["I"] == pytest.approx(cut.state["I"], rel=1e-8)
    assert (whole.family, whole.reached, cut.family, cut.reached) == (True, True, False, True)
