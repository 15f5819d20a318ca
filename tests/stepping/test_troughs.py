"""The default error control: a rare population keeps its digits, and nothing else pays for that."""

import math

import numpy as np
import pytest
from helpers import last, model
from scipy.integrate import quad, solve_ivp

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.recovery import recovering

ADAPTIVE = ["adaptive", "chebyshev", "implicit"]
SIR = "dS/dt = mu*(N - S) - b*S*I/N\ndI/dt = b*S*I/N - (g + mu)*I"
PLAIN = {"run.absolute_tolerance": 1e-12}
LINE = {"cells": [12], "size": [6]}


def in_logarithms(per_head, start, times):
    """SciPy's solution, for rates per head."""
    found = solve_ivp(
        lambda t, y: per_head(*np.exp(y)), (0, times[-1]), np.log(start), "DOP853", times, rtol=1e-11, atol=1e-11
    )
    return np.exp(found.y)


def virgin_soil(people=1.0):
    parameters = {"mu": 0.02, "b": 500, "g": 50, "N": people}
    return model(SIR, {"S": 0.999 * people, "I": 0.001 * people}, parameters=parameters, run={"until": 12})


def virgin_soil_cases(times):
    return in_logarithms(lambda S, I: [0.02 / S - 0.02 - 500 * I, 500 * S - 50.02], [0.999, 0.001], times)[1]  # noqa: E741


def after_a_hard_season(time):
    """The solution of du/dt = u*((t - 10) - u) from 1, which falls to 2e-23 and is back by t = 20."""
    return math.exp(time**2 / 2 - 10 * time) / (1 + quad(lambda t: math.exp(t**2 / 2 - 10 * t), 0, time)[0])


@pytest.mark.parametrize("people", [1, 6e7, 1e-9])
def test_a_second_epidemic_comes_on_time_in_any_units(people):
    data = mottle.run(virgin_soil(people)).data
    expected = virgin_soil_cases(data.time.values)
    assert expected.min() < 1e-50
    assert data.I.values / people == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_every_method_follows_a_trough(method):
    built = model("du/dt = u*(t - 10 - u)", {"u": 1}, run={"until": 20, "method": method})
    assert last(built) == pytest.approx(after_a_hard_season(20), rel=5e-3)


def test_the_exposed_and_the_infectious_are_rare_together():
    equations = "dS/dt = 0.02*(1 - S) - 500*S*I\ndE/dt = 500*S*I - 100*E\ndI/dt = 100*E - 50*I"
    found = last(model(equations, {"S": 0.999, "I": 0.001}, run={"until": 12}), "I")

    def rates(t, y):
        return [0.02 * (1 - y[0]) - 500 * y[0] * y[2], 500 * y[0] * y[2] - 100 * y[1], 100 * y[1] - 50 * y[2]]

    expected = solve_ivp(rates, (0, 12), [0.999, 0, 0.001], "DOP853", rtol=1e-10, atol=1e-120, first_step=1e-6)
    assert found == pytest.approx(expected.y[2, -1], rel=2e-3, abs=0)


def test_an_enriched_predator_and_prey():
    built = model("dN/dt = N*(1 - N/30) - N*P/(1 + N)\ndP/dt = N*P/(1 + N) - 0.3*P", {"N": 1, "P": 1})
    expected = in_logarithms(lambda N, P: [1 - N / 30 - P / (1 + N), N / (1 + N) - 0.3], [1, 1], [400])
    assert last(built, "N", until=400) == pytest.approx(expected[0, 0], rel=2e-3, abs=0)


def test_hutchinsons_equation():
    # By the method of steps in log u.
    assert math.log(last(model("du/dt = 4*u*(1 - delay(u, 1))", {"u": 0.5}), until=40)) == pytest.approx(
        -30.772, abs=2e-3
    )


def test_a_trickle_of_immigrants_founds_a_population_on_time():
    built = model("du/dt = 1e-25 + u*(1 - u)", run={"until": 25 * math.log(10)})
    assert last(built) == pytest.approx(0.5, rel=1e-3)


def test_a_population_that_breeds_in_pulses():
    built = model("du/dt = -u", {"u": 1}, events=[{"every": 60, "set": {"u": "exp(60)*u"}}], run={"until": 120})
    assert last(built) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("method", ["adaptive", "chebyshev"])
def test_a_whole_field_in_a_trough(method):
    built = model("du/dt = u*(t - 10 - u) + 0.01*laplace(u)", {"u": 1}, run={"until": 20, "method": method}, **LINE)
    assert last(built) == pytest.approx(after_a_hard_season(20), rel=5e-3)


@pytest.mark.parametrize("coupling", ["0", "1e-40*laplace(u)"])
def test_one_patch_in_a_trough_while_the_others_rest(coupling):
    equations = f"du/dt = u*(where(i == 2, t - 10, 1) - u) + {coupling}"
    built = model(equations, {"u": 1}, run={"until": 20, "method": "chebyshev"}, cells=[5])
    assert last(built)[2] == pytest.approx(after_a_hard_season(20), rel=5e-3)


def test_a_tolerance_that_is_given_keeps_its_meaning():
    given, default = mottle.run(virgin_soil().set(PLAIN), until=4), mottle.run(virgin_soil(), until=4)
    assert default.final["I"].mean < 1e-40 < 1e-16 < abs(given.final["I"].mean) < 1e-11
    assert given.steps < default.steps / 2


def test_a_fit_sees_through_a_trough():
    times = np.array([19.5, 19.8, 20, 20.2, 20.5])
    built = model("du/dt = u*(clock - a - u)\ndclock/dt = 1", {"u": 1}, parameters={"a": 9.9})
    found = mottle.fit(built, {"t": times, "u": [after_a_hard_season(time) for time in times]}, ["a=9:11"], starts=1)
    assert found.parameters["a"] == pytest.approx(10, abs=1e-5)


def test_a_trough_too_deep_for_the_numbers_draws_a_warning():
    with pytest.warns(mottle.ModelWarning, match="'u' fell below 2e-294, where numbers run out"):
        last(model("du/dt = u*(t - 40 - u)", {"u": 1}, run={"until": 90}))


@pytest.mark.filterwarnings("ignore::mottle.ModelWarning")
def test_a_blow_up_after_such_a_trough_is_not_blamed_on_the_equations():
    with pytest.raises(mottle.SolverError, match="after a trough too deep"):
        last(model("du/dt = u*(t - 37.1 + u^2)", {"u": 0.1}, run={"until": 90}))


@pytest.mark.parametrize(
    ("equations", "initial", "space", "most"),
    [
        ("du/dt = -u", {"u": 1}, {}, 1),
        ("dS/dt = -3*S*I\ndI/dt = 3*S*I - I", {"S": 1, "I": 1e-3}, {}, 1.2),
        ("dS/dt = -S*(1 - exp(-3*I))\ndI/dt = S*(1 - exp(-3*I)) - I + 0*t*I", {"S": 1, "I": 1e-3}, {}, 1.2),
        ("dx/dt = v\ndv/dt = 2*x - x^3 - 5*v", {"x": 0.1}, {}, 1.2),
        ("da/dt = -b\ndb/dt = a\ndz/dt = (a + b)/10 - a/10 - b/10 + z/1000\ndw/dt = z + w/1000", {"a": 1}, {}, 1.1),
        ("du/dt = laplace(u) + u*(1 - u)", {"u": "x < 5"}, {"cells": [400], "size": [2500]}, 1.1),
    ],
    ids=["decay", "an epidemic that ends", "terms that cancel", "a speed that dies", "rounding alone", "a front"],
)
def test_what_needs_no_digits_near_0_takes_few_more_steps(equations, initial, space, most):
    built = model(equations, initial, run={"until": 1000, "method": "adaptive"}, **space)
    assert mottle.run(built).steps <= most * mottle.run(built.set(PLAIN)).steps


@pytest.mark.parametrize("method", ["adaptive", "implicit"])
def test_a_species_may_end_in_a_finite_time(method):
    built = model("du/dt = u - 2*sqrt(max(u, 0))", {"u": 1}, run={"until": 3, "method": method})
    assert last(built) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("size", [1, 1e6])
def test_a_field_with_both_signs_is_held_to_its_amplitude(size):
    start = {"u": f"{size}*(cos(x) + cos(3*x) + sin(2*x))"}
    space = {"cells": [64], "size": [2 * math.pi], "boundary": "periodic"}
    built = model("du/dt = laplace(u) + dx(u)", start, run={"until": 2, "method": "chebyshev"}, **space)
    found, plain = mottle.run(built), mottle.run(built.set(PLAIN))
    assert found.steps < plain.steps / 2
    x, h = found.data.x.values, 2 * math.pi / 64
    waves = [
        a * np.exp(1j * k * x + 2 * (2 * math.cos(k * h) - 2 + 1j * h * math.sin(k * h)) / h**2)
        for k, a in ((1, 1), (3, 1), (2, -1j))
    ]
    assert found.data.u.values[-1] / size == pytest.approx(sum(waves).real, abs=5e-5)


@pytest.mark.parametrize(
    ("equations", "k", "space", "expected"),
    [
        ("du/dt = -k*u", 1, {}, ""),
        ("du/dt = -k*u", -1, {}, "u"),
        ("da/dt = -k*a*b\ndb/dt = -k*a*b\ndc/dt = k*a*b", 1, {}, ""),
        ("du/dt = k*laplace(u) - div(u*vector(k)) - u", 1, LINE, ""),
        ("du/dt = k*shift(u, 1) - u", 1, LINE, "u"),
        ("du/dt = k*(i == 3)*u - u", 1, LINE, "u"),
        ("du/dt = u*(k*(5000 < t < 5001) - 1)", 1, {}, "u"),
        ("du/dt = u*(k*exp(-(v - 500)^2) - 0.1)\ndv/dt = 1", 1, {}, "u v"),
        ("du/dt = k*(1 - u) - u*v^2\ndv/dt = k*laplace(v) + u*v^2 - k*v", 1, LINE, ""),
        ("du/dt = u*(u - k)*(1 - u)", 1, {}, ""),
        ("du/dt = u*(u - k)*(1 - u)", -1, {}, "u"),
        ("du/dt = k*u^1.1 - u", 1, {}, "u"),
        ("du/dt = k*u^2", 1, {}, "u"),
        ("du/dt = -k*u*v\ndv/dt = -1", 1, {}, "u"),
        ("dseed/dt = -k*seed\ndu/dt = seed + u*(1 - u)\ndseen/dt = u - seen", 1, {}, "seed u"),
    ],
)
def test_which_species_could_recover(equations, k, space, expected):
    system = discretise(model(equations, parameters={"k": k}, **space))
    assert recovering(system, {name: system.initial(name) for name in system.rates}) == tuple(expected.split())


@pytest.mark.parametrize("cells", [50, 100], ids=["dense", "sparse"])
def test_the_implicit_method_seeds_no_empty_ground_with_rounding_errors(cells):
    equations = "du/dt = div(0.001*u*grad(u)) + u*(c - 0.25)\ndc/dt = 100*laplace(c) - 1e4*u*c"
    space = {"cells": [cells], "size": [2], "boundary": {"c": {"value": 1}}, "run": {"method": "implicit", "until": 10}}
    assert not last(model(equations, {"u": "x < 0.1", "c": 1}, **space))[cells // 2 :].any()
