"""Periodic orbits and their multipliers, against published values, closed forms and Liouville's formula."""

import math
import pickle

import numpy as np
import pytest
from helpers import command, model
from scipy.integrate import solve_ivp
from scipy.special import ellipk, lambertw, mathieu_a, mathieu_b

import mottle
from mottle.analysis.dynamics.cycles import autonomous
from mottle.analysis.dynamics.flow import FlowMap
from mottle.discrete.assembly import discretise

# In polar form about (c, c), r' = r (s - r^2): a cycle of radius sqrt(s), period 2 pi and exponent -2 s.
HOPF = "p = u - c\nq = v - c\ng = sign(s)*(abs(s) - p^2 - q^2)\ndu/dt = g*p - q{}\ndv/dt = g*q + p{}"


def floquet(asked, **options):
    return mottle.floquet(asked, threads=1, **options)


def hill(a, b):
    return floquet(mottle.load("hill").set(a=a, b=b))


def test_hills_equation_and_the_quick_tests():
    answer = hill(2, 0.5)
    assert answer.multipliers == pytest.approx([0.150397 + 0.988626j, 0.150397 - 0.988626j], abs=1e-6)
    assert (answer.period, answer.stable, answer.stability, answer.kind) == (1, True, "neutral", "zero")
    assert answer.quick_tests["equation_37"].passes
    stiff = hill(6, 2)
    assert (stiff.stable, stiff.quick_tests["equation_37"].passes) == (True, False)
    pumped = hill(math.pi**2, 1)
    assert (pumped.multipliers[0], pumped.stable) == (pytest.approx(-1.172296, abs=1e-6), False)


@pytest.mark.parametrize(("tongue", "b"), [(1, 1), (1, 4), (2, 3), (3, 12)])
def test_the_tongues_lie_between_mathieus_values(tongue, b):
    low, high = (math.pi**2 * value(tongue, b / math.pi**2) for value in (mathieu_b, mathieu_a))
    verdicts = [hill(a, b).stability for a in (low - 1e-5, low + 1e-5, high - 1e-5, high + 1e-5)]
    assert verdicts == ["neutral", "unstable", "unstable", "neutral"]
    if b == 1:
        assert (low, high) == pytest.approx((8.857099, 10.856778), abs=1e-6)


@pytest.mark.parametrize(("h", "trace"), [(-0.4, 3.632172), (-0.75, -0.726782), (-1.25, -2.302251), (-1.6, -1.773542)])
def test_lames_equation(h, trace):
    answer = floquet(mottle.load("lame").set(h=h))
    assert (answer.period, sum(answer.multipliers)) == pytest.approx((3.708149, trace), abs=1e-6)
    assert answer.stable is (abs(trace) < 2)


@pytest.mark.parametrize(("edge", "inward"), [(-0.5, -1), (-1, 1), (-1.5, -1)])
def test_the_edges_of_lames_bands(edge, inward):
    verdicts = [floquet(mottle.load("lame").set(h=edge + step * inward)).stable for step in (1e-6, 0, -1e-6)]
    assert verdicts == [True, True, False]


def test_frozen_eigenvalues_can_hide_growth():
    turning = """
    c = cos(pi*t)
    s = sin(pi*t)
    du/dt = -0.5*u - 8*c*(c*v - s*u)
    dv/dt = -0.5*v - 8*s*(c*v - s*u)
    """
    answer = floquet(model(turning, {"u": 1}))
    assert (answer.period, answer.multipliers[0]) == pytest.approx((1, -30.16875), abs=1e-5)
    assert answer.quick_tests["proposition_7"].passes
    assert "which is wrong" in str(answer)


def test_the_yearly_cycle_of_predator_and_prey():
    answer = floquet("seasonal-predator-prey")
    assert answer.state == pytest.approx({"p": 0.499337, "v": 0.959982}, abs=1e-6)
    assert answer.multipliers == pytest.approx([0.614612 + 0.478057j, 0.614612 - 0.478057j], abs=1e-6)
    assert (answer.kind, answer.reached, answer.orbit["v"].mean) == ("forced", True, pytest.approx(1))
    sent = pickle.loads(pickle.dumps(answer))
    assert sent.plot().axes[0].lines[0].get_ydata()[[0, -1]] == pytest.approx([0.499337] * 2, abs=1e-6)


def test_measles_come_every_second_year_and_obey_liouville():
    yearly, answer = floquet("seir-seasonal"), floquet("seir-seasonal", period=2)
    assert (yearly.multipliers[0].real < -1, yearly.reached, answer.stable) == (True, False, True)
    assert "--period 2" in str(yearly)

    def rates(t, state):
        susceptible, exposed, infectious, _ = state
        force = 1250 * (1 + 0.1 * math.cos(2 * math.pi * t)) * infectious
        gains = 0.02 - (force + 0.02) * susceptible, force * susceptible - 45.02 * exposed
        return *gains, 45 * exposed - 73.02 * infectious, -force - 118.08

    start = [answer.state[name] for name in "SEI"]
    *end, trace = solve_ivp(rates, (0, 2), [*start, 0], "DOP853", rtol=1e-11, atol=1e-15).y[:, -1]
    assert end == pytest.approx(start, rel=1e-7)
    # The smallest multiplier is about 1e-103, so this tests its digits too.
    assert np.log(np.abs(answer.multipliers)).sum() == pytest.approx(trace, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_liouvilles_formula_for_random_linear_equations(seed):
    steady, seasonal = np.random.default_rng(seed).normal(size=(2, 3, 3))
    names = [(n, k) for n in range(3) for k in range(3)]
    lines = (f"du{n}/dt = " + " + ".join(f"(a{n}{k} + b{n}{k}*cos(t))*u{k}" for k in range(3)) for n in range(3))
    values = {f"a{n}{k}": steady[n, k] for n, k in names} | {f"b{n}{k}": seasonal[n, k] for n, k in names}
    answer = floquet(model("\n".join(lines), parameters=values))
    assert np.prod(answer.multipliers) == pytest.approx(math.exp(2 * math.pi * steady.trace()), rel=1e-6)


def test_van_der_pols_cycle():
    answer = floquet(model("d2x/dt2 = (1 - x^2)*x_dot - x", {"x": 0.1}))
    assert (answer.period, answer.orbit["x"].max, answer.trivial) == pytest.approx((6.6632869, 2.0086199, 1), abs=1e-7)
    assert (answer.kind, answer.stability, len(answer.multipliers)) == ("free", "stable", 1)


@pytest.mark.parametrize(("s", "start", "options"), [(0.001, 1, {}), (-0.1, 0.31, {"until": 0, "period": 6})])
def test_a_weakly_stable_cycle_and_an_unstable_one(s, start, options):
    answer = floquet(model(HOPF.format("", ""), {"u": start}, parameters={"s": s, "c": 0}), **options)
    assert (answer.period, answer.orbit["u"].max) == pytest.approx((2 * math.pi, math.sqrt(abs(s))), rel=1e-7)
    assert abs(answer.largest - math.exp(-4 * math.pi * s)) < 3 * answer.error < 1e-7


def test_a_pendulum_is_neutral_and_keeps_its_energy():
    answer = floquet(model("d2q/dt2 = -sin(q)", {"q": 2}))
    assert (answer.period, answer.stability) == (pytest.approx(4 * ellipk(math.sin(1) ** 2), rel=1e-9), "neutral")
    assert (answer.state, answer.turns, answer.family) == ({"q": 2, "q_dot": 0}, {"q": 0}, True)
    swung_over = floquet(model("d2q/dt2 = -sin(q)", {"q_dot": -3}))
    assert (swung_over.period, swung_over.turns) == (pytest.approx(4 / 3 * ellipk(4 / 9), rel=1e-9), {"q": -1})


def test_a_run_that_ends_on_a_line_of_steady_states_picks_one():
    answer = floquet(model("S[t+1] = S*exp(-I/50)\nI[t+1] = 0.99*I - S*expm1(-I/50)", {"S": 0.99, "I": 0.01}))
    spared = -lambertw(-2 * 0.99 * math.exp(-2)).real / 2  # the final size of an epidemic with R0 = 2
    assert (answer.state, answer.family, answer.reached) == (pytest.approx({"S": spared, "I": 0}), True, True)


def test_a_run_that_circles_a_neutral_orbit_does_not_reach_it():
    standard_map = "p[t+1] = p - sin(q)\nq[t+1] = q + p - sin(q)"
    answer = floquet(model(standard_map, {"q": 2 * math.pi - 0.01}), period=1)
    assert (answer.stability, answer.reached, answer.family) == ("neutral", False, False)


def test_a_seed_beside_a_weakly_unstable_state_grows():
    answer = floquet(model(HOPF.format("", ""), {"u": 1 + 1e-10, "v": 1}, parameters={"s": 0.001, "c": 1}))
    assert (answer.orbit["u"].max, answer.reached) == (pytest.approx(1 + math.sqrt(0.001)), True)


def test_a_cycle_with_a_very_deep_trough():
    answer = floquet(model("du/dt = u*(1 - u/40 - v/(1 + u))\ndv/dt = v*(u/(1 + u) - 0.2)", {"u": 1, "v": 1}))

    def rates(_, state):
        u, v = np.exp(np.minimum(state[:2], 10))  # a trial step may overshoot
        return 1 - u / 40 - v / (1 + u), u / (1 + u) - 0.2, u * (v / (1 + u) ** 2 - 1 / 40)

    start = np.log([answer.state["u"], answer.state["v"]])
    *end, exponent = solve_ivp(rates, (0, answer.period), [*start, 0], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    assert (end, math.log(answer.largest)) == (pytest.approx(start, abs=1e-6), pytest.approx(exponent, abs=1e-6))
    assert answer.orbit["u"].min < 1e-50


def test_a_deep_trough_beside_an_empty_patch():
    # Where u is present its mean is 0.02, since its logarithm comes back.
    answer = floquet(model("du/dt = u*(0.02 + 20*sin(t) - u)", {"u": [0, 1]}, cells=[2]))
    assert answer.multipliers == pytest.approx(np.exp([0.04 * math.pi, -0.04 * math.pi]), abs=1e-7)


def test_a_relaxation_oscillator_has_a_rate_though_its_multiplier_underflows():
    answer = floquet(model("d2x/dt2 = 1000*(1 - x^2)*x_dot - x", {"x": 2}))
    assert (answer.period, answer.largest) == (pytest.approx(1614.4011, abs=1e-4), 0)
    # On the slow branches dt = μ (1 - x²) dx / x, from 2 to 1, and the divergence is μ (1 - x²).
    assert answer.growth_rate * answer.period == pytest.approx(-2e6 * (0.75 + math.log(2)), rel=1e-3)


def test_a_relay_with_a_delay_is_followed_by_differences():
    answer = floquet(model("du/dt = (delay(u, 1) < 0.5) - u", {"u": 0.2}))
    assert (answer.period, answer.largest) == (pytest.approx(2 * math.log(2 * math.e - 1)), 0)
    assert "has modulus under 1e-05" in str(answer) and "differences" in str(answer)


def test_an_orbit_that_slides_along_a_switch():
    """The block is carried by the belt until the spring pulls with the force 1, and then slips until it is caught."""
    answer = floquet(model("w = q_dot - 0.2\nd2q/dt2 = -q - sign(w)/(1 + 3*abs(w))"))

    def slipping(_, state):
        return state[1], 1 / (1.6 - 3 * state[1]) - state[0]

    def caught(time, state):
        return state[1] - 0.2 if time > 1 else -1

    slip = solve_ivp(slipping, (0, 8), [1 + 1e-12, 0.2], "DOP853", events=caught, rtol=1e-10, atol=1e-12)
    period = slip.t_events[0][0] + (1 - slip.y_events[0][0, 0]) / 0.2
    assert (answer.period, answer.largest) == (pytest.approx(period, rel=1e-4), 0)
    assert "slides along a switch" in str(answer)


def test_each_mode_of_a_spatial_cycle_has_its_multiplier():
    equations, start = HOPF.format(" + laplace(u)", " + laplace(v)"), {"u": "1 + 0.1*rand()"}
    answer = floquet(model(equations, start, parameters={"s": 0.1, "c": 0}, cells=[40], size=[12]), count=4)
    modes = (2 * 40 / 12 * np.sin(np.pi * np.arange(4) / 80)) ** 2
    exponents = np.sort(np.append(-modes[1:], -0.2 - modes))[::-1][:4]
    assert answer.multipliers == pytest.approx(np.exp(2 * np.pi * exponents), abs=1e-7)


def test_seasons_over_a_masked_plane():
    # The habitat is a 10 by 9 rectangle, and at rest in it the mean of u is 1.
    seasonal = model("du/dt = laplace(u) + u*(1 + cos(2*pi*t) - u)", {"u": 0.5}, cells=[12, 9], mask="i < 10")
    answer = floquet(seasonal, count=3)
    modes = [0, 4 * math.sin(math.pi / 20) ** 2, 4 * math.sin(math.pi / 18) ** 2]
    assert answer.multipliers == pytest.approx(np.exp(-1 - np.array(modes)), abs=1e-7)
    assert answer.plot().axes[1].images[0].get_array().mask.sum() == 18


def test_a_delay_of_one_period():
    answer = floquet(model("du/dt = (3*sin(2*pi*t) - 1)*u + 0.5*delay(u, 1)", {"u": 1}), count=2)
    exact = [np.exp(lambertw(0.5 * math.e, branch) - 1) for branch in (0, -1, 1)]
    assert answer.multipliers == pytest.approx(exact, abs=1e-6)


def test_every_change_to_a_past_is_about_as_cheap_to_follow():
    flow = FlowMap(discretise(model("du/dt = -delay(u, 1)", {"u": 1})), 0.0, 1)
    steps = []

    def one_delay_later(change):
        moved = flow.jvp(flow.start, change, 1.0)
        steps.append(flow.tangent_runner.steps)
        return moved

    multipliers = np.linalg.eigvals(flow.matrix_of(one_delay_later, flow.size))
    assert np.abs(multipliers).max() == pytest.approx(math.exp(lambertw(-1).real), rel=1e-8)
    assert max(steps) < 10_000


def test_a_ball_that_comes_to_rest_on_a_shaken_table_is_not_said_to_blow_up():
    """Holmes's ball. Two orbits take one shake for each bounce, and this start is near the unstable one."""
    bounce = {"when": "h < 0", "set": {"h_dot": "-h_dot/2"}}
    ball = model("d2h/dt2 = -9.81 + 11.1*sin(50*pi*t + 2)", {"h": 1e-4, "h_dot": 0.13}, events=[bounce])
    answer = floquet(ball)
    trace = 1.25 + 2.25 * math.sqrt((11.1 / 9.81) ** 2 - (math.pi / 3) ** 2)
    assert answer.multipliers == pytest.approx(np.roots([1, -trace, 0.25]), rel=1e-6)
    assert "an event that comes ever sooner" in str(answer) and "blows up" not in str(answer)


def test_frequencies_stay_on_their_simplex_though_every_payoff_is_negative():
    """Rock, paper, scissors, less 1 for each game. Small cycles about the centre have the period 2 pi sqrt(3)."""
    fitness = {"a": "(-a - 2*b)", "b": "(-b - 2*c)", "c": "(-c - 2*a)"}
    mean = " + ".join(f"{name}*{own}" for name, own in fitness.items())
    equations = "\n".join(f"d{name}/dt = {name}*({own} - ({mean}))" for name, own in fitness.items())
    answer = floquet(model(equations, {"a": 0.34, "b": 0.33, "c": 0.33}))
    assert answer.period == pytest.approx(2 * math.pi * math.sqrt(3), rel=1e-3) and answer.family


def test_a_repeated_harvest():
    answer = floquet(model("du/dt = u*(1 - u)", {"u": 1}, events=[{"every": 2, "set": {"u": "u/2"}}]))
    assert answer.state["u"] == pytest.approx((math.exp(2) / 2 - 1) / (math.exp(2) - 1), abs=1e-9)
    assert answer.multipliers == pytest.approx([2 * math.exp(-2)], abs=1e-9)


@pytest.mark.parametrize(
    ("equation", "asked", "period", "multiplier"),
    [
        ("q[t+1] = (2 + 0.5*(-1)^t)*q/(1 + q)", None, 2, 1 / 3.75),
        ("q[t+1] = 3.2*q*(1 - q)", None, 2, 4 + 2 * 3.2 - 3.2**2),
        ("q[t+1] = 2.5*q*(1 - q)", None, 1, -0.5),
        ("q[t+1] = 4*q*(1 - q)", 2, 2, -4),
    ],
)
def test_maps(equation, asked, period, multiplier):
    answer = floquet(model(equation, {"q": 0.34}), period=asked, until=0 if asked else None)
    assert (answer.period, *answer.multipliers) == pytest.approx((period, multiplier))


@pytest.mark.parametrize(
    ("equation", "options", "reason"),
    [
        ("du/dt = u*(2 - u)", {}, "comes to rest"),
        ("du/dt = 0.5 - sin(u)", {}, "comes to rest"),
        ("du/dt = u*(2 - u)\nda/dt = 1", {}, "No rate depends on 'a'"),
        ("u[t+1] = 3.9*u*(1 - u)", {}, "chaotic"),
        ("du/dt = t - u", {}, "does not repeat"),
        ("du/dt = sin(t) - u", {"period": 5}, "whole multiple"),
        ("du/dt = sin(t) - u", {"period": -1}, "positive"),
        ("du/dt = sin(t) - u", {"count": 0}, "1 or more"),
        ("du/dt = 1 + sin(t)/9 - delay(u, 1) - 2*(u > 0.4)", {}, "slides along a switch.*delay"),
        ("u[t+1] = u*noise()", {}, "noise"),
    ],
)
def test_what_has_no_orbit_is_refused(equation, options, reason):
    with pytest.raises(mottle.ModelError, match=reason):
        floquet(model(equation, {"u": 0.3}), **options)


def test_a_long_search_in_a_large_space_must_be_asked_for(monkeypatch):
    monkeypatch.setattr(autonomous, "_SECONDS_FOR_A_SIGN", 1e-3)
    with pytest.raises(mottle.ModelError, match="later --until"):
        floquet(model("du/dt = laplace(u) + u*(1 - u)", {"u": "i < 3"}, cells=[2000]))


def test_a_steady_drift_is_no_turning():
    with pytest.raises(mottle.SolverError, match="without bound"):
        floquet(model("du/dt = 1"))


def test_resonance_has_no_orbit():
    with pytest.raises(mottle.SolverError, match="resonance"):
        floquet(model("d2x/dt2 = cos(t) - x"))


def test_the_command_and_the_figure(capsys, tmp_path):
    answer = command(capsys, "floquet", "hill", "--set", "a=9.87", "--json", "--plot", tmp_path / "f.png").json
    assert answer["multipliers"][0] == [-answer["largest"], 0]
    assert (answer["stable"], answer["state"]) == (False, {"x": 0, "x_dot": 0})
    assert (tmp_path / "f.png").stat().st_size > 5000


def test_a_slow_recovery_from_a_crash_is_no_rest():
    # Rabies in foxes, which crash to 1e-5 of their start. SciPy's LSODA, in logarithms, gives the period.
    equations = """
    deaths = 0.5 + 0.5*(S + E + I)/12
    dS/dt = S - deaths*S - 79.69*S*I
    dE/dt = 79.69*S*I - (13 + deaths)*E
    dI/dt = 13*E - (73 + deaths)*I
    """
    answer = floquet(model(equations, {"S": 12, "I": 1e-3}))
    assert (answer.period, answer.stability) == (pytest.approx(13.2138, rel=1e-3), "stable")


def test_a_neuron_whose_rates_pass_through_0_over_0():
    # Hodgkin and Huxley's membrane under 10 µA/cm², in volts and seconds. SciPy's LSODA gives 14.6362 ms.
    equations = """
    v = 1000*V
    dV/dt = (1e-5 - 0.12*m^3*h*(V - 0.05) - 0.036*n^4*(V + 0.077) - 3e-4*(V + 0.054387))/1e-6
    dm/dt = 1000*(0.1*(v + 40)/(1 - exp(-(v + 40)/10))*(1 - m) - 4*exp(-(v + 65)/18)*m)
    dh/dt = 1000*(0.07*exp(-(v + 65)/20)*(1 - h) - h/(1 + exp(-(v + 35)/10)))
    dn/dt = 1000*(0.01*(v + 55)/(1 - exp(-(v + 55)/10))*(1 - n) - 0.125*exp(-(v + 65)/80)*n)
    """
    answer = floquet(model(equations, {"V": -0.065, "m": 0.053, "h": 0.596, "n": 0.318}))
    assert (answer.period, answer.stability) == (pytest.approx(0.0146362, abs=1e-7), "stable")
