"""The uniform states, their stability and their totals are the same in any units, names, order and algebra."""

import math

import pytest
from helpers import model
from respelling import SEEDS, respell

import mottle


def approx(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


def in_old_units(values, other):
    return {name: values[other.names[name]] / unit for name, unit in other.units.items()}


SEIRS = "dS/dt = R/300 - S*I/1e7\ndE/dt = S*I/1e7 - E/3\ndI/dt = E/3 - I/5\ndR/dt = I/5 - R/300"
VIRUS = "dT/dt = 1e4 - T/100 - 2e-8*T*V\ndI/dt = 2e-8*T*V - I\ndV/dt = 2000*I - 20*V"
# Each model, with its states in closed form and the number of its conserved totals.
MODELS = {
    "a virus from no seed": (
        model(VIRUS),
        {(5e5, 5e3, 5e5): "stable focus", (1e6, 0, 0): "unstable saddle"},
        0,
    ),
    "an Allee effect that the seed never meets": (
        model("du/dt = u*(u/1e4 - 1)*(1 - u/1e13)", {"u": 1e-20}),
        {(0,): "stable node", (1e4,): "unstable node", (1e13,): "stable node"},
        0,
    ),
    "a closed population with a trace of infection": (
        model(SEIRS, {"S": 1e7, "I": 1e-30}),
        {(2e6, 24e6 / 308, 40e6 / 308, 24e8 / 308): "neutral focus", (1e7, 0, 0, 0): "unstable saddle"},
        1,
    ),
    "a slow exchange beside a fast one": (
        model("da/dt = 1e9*(b - a)\ndb/dt = 1e9*(a - b) - b/10 + c/100\ndc/dt = b/10 - c/100", {"a": 12}),
        {(1, 1, 10): "neutral node"},
        1,
    ),
    "a total that leaks slowly": (
        model("da/dt = b - a + 1e-9*(1 - a)\ndb/dt = a - b", {"a": 5}),
        {(1, 1): "stable node"},
        0,
    ),
    "a map with a multiplier of 0": (
        model("H[t+1] = H*exp(1 - H/1e6)\nP[t+1] = P*H/2e6", {"H": 1}),
        {(0, 0): "unstable saddle", (1e6, 0): "stable node"},
        0,
    ),
    "a state that is 0 by cancellation": (
        model("du/dt = 0.3 - 3*v - u\ndv/dt = 0.2 - 2*v", {"u": 2}),
        {(0, 0.1): "stable node"},
        0,
    ),
    "a map's line of states": (
        model("S[t+1] = S*exp(-I/500)\nI[t+1] = S*(1 - exp(-I/500))\nR[t+1] = R + I", {"S": 1000, "I": 1}),
        {(1001, 0, 0): "unstable line"},
        1,
    ),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_respelt_model_has_the_states_of_the_closed_form(name, seed):
    built, expected, totals = MODELS[name]
    other = respell(built, seed)
    answer = mottle.equilibria(other.model)
    found = sorted((tuple(in_old_units(state.values, other).values()), state) for state in answer.states)
    assert [f"{state.stability} {state.kind}" for _, state in found] == list(expected.values())
    assert [values for values, _ in found] == [pytest.approx(values, rel=1e-6, abs=0) for values in expected]
    assert len(answer.conserved) == totals
    for law in answer.conserved:
        weights = [law.weights[other.names[species]] * unit for species, unit in other.units.items()]
        assert weights == approx([weights[0]] * len(weights))


@pytest.mark.parametrize("seed", SEEDS)
def test_rates_scale_with_time_and_a_threshold_on_a_line_stays(seed):
    other = respell(model("dS/dt = -3*S*I\ndI/dt = 3*S*I - I\ndR/dt = I", {"S": 0.6, "I": 0.1, "R": 0.3}), seed)
    [line] = mottle.equilibria(other.model).states
    # The removed cases are shared out in proportion to the squares of S and R, which changes each by the least share.
    assert in_old_units(line.values, other) == approx({"S": 0.68, "I": 0, "R": 0.32})
    assert line.growth_rate * other.time == approx(3 * 0.68 - 1)
    assert in_old_units(line.changes_at, other) == approx({"S": 1 / 3, "I": 0, "R": 2 / 3})


def test_eliminating_a_conserved_species_keeps_the_states_and_their_other_rates():
    reduced = SEIRS.rpartition("\n")[0].replace("R/300", "(1e7 - S - E - I)/300")
    whole, fewer = (mottle.equilibria(model(text, {"S": 1e7 - 10, "I": 10})).states for text in (SEIRS, reduced))
    assert len(fewer) == len(whole) == 2
    for full, short in zip(whole, fewer, strict=True):
        assert short.values == approx({name: full.values[name] for name in "SEI"})
        assert short.eigenvalues == approx([value for value in full.eigenvalues if value])
        assert short.attracts == full.attracts


def test_births_and_deaths_that_cancel_but_for_rounding_leave_a_neutral_state():
    [state] = mottle.equilibria(model("du/dt = 0.1*u + 0.2*u - 0.3*u - u^2", {"u": 1})).states
    assert (state.values, state.stability) == ({"u": 0}, "neutral")


def test_saturated_rates_that_never_balance_make_no_state_far_away():
    equations = "da/dt = 1/2 - a/(1 + a) + 2*(b - a)\ndb/dt = 2*(a - b)"
    [state] = mottle.equilibria(model(equations, {"a": math.pi})).states
    assert state.values == approx({"a": 1, "b": 1})


@pytest.mark.parametrize("seed", SEEDS)
def test_a_phase_that_never_stops_has_no_state_far_away(seed):
    assert not mottle.equilibria(respell(model("da/dt = 1.25 - 0.75*cos(a)"), seed).model).states
