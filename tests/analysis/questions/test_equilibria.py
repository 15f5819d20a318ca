"""`equilibria` against closed forms, the papers' values, and simulation."""

import itertools
import math

import numpy as np
import pytest
from helpers import command, model
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from scipy.special import lambertw

import mottle


def states(*arguments, **keywords):
    return mottle.equilibria(model(*arguments, **keywords)).states


def values(found):
    return np.array([list(state.values.values()) for state in found])


def kinds(found):
    return [f"{state.stability} {state.kind}" for state in found]


def test_the_thesis_has_a_state_on_each_branch_of_its_clamps():
    found = mottle.equilibria("zebrafish-thesis").states
    assert values(found) == approx(np.array([[28 / 11, 23 / 11], [15.2, 10], [50 / 3, 10]]), rel=1e-12)
    assert kinds(found) == ["neutral centre", "unstable saddle", "stable node"]
    assert [state.stable for state in found] == [True, False, True]
    assert found[0].eigenvalues == approx([0.074162j, -0.074162j], abs=1e-6)


def test_the_epidemic_is_bistable():
    found = mottle.equilibria("epidemic").states
    assert values(found) == approx(np.outer([0, 5 - 24**0.5, 5 + 24**0.5], [1, 0.1]), rel=1e-12)
    assert kinds(found) == ["stable node", "unstable saddle", "stable node"]


def test_the_vector_disease_is_endemic_only_above_its_threshold():
    assert values(mottle.equilibria("vector-disease").states)[:, 0] == approx([0, 1 / 4.8])
    [below] = mottle.equilibria(mottle.load("vector-disease").set(d=3.7)).states
    [at] = mottle.equilibria(mottle.load("vector-disease").set(d=3.8)).states
    assert (below.stability, at.stability) == ("stable", "neutral")


def test_the_predator_and_prey_map_begins_to_cycle_at_ten_thirds():
    def coexistence(beta):
        return mottle.equilibria(mottle.load("predator-prey-lattice").set(mu=2.5, beta=beta)).states[1]

    state = coexistence(2.5)
    assert state.values == approx({"x": 0.4, "y": 0.2})
    assert state.eigenvalues == approx([0.5 + 0.5j, 0.5 - 0.5j])
    assert [coexistence(10 / 3 + step).stability for step in (-1e-6, 0, 1e-6)] == ["stable", "neutral", "unstable"]


def test_schistosomiasis_rests_where_the_paper_says():
    state = mottle.equilibria("schistosomiasis").states[-1]
    assert state.values == approx({"H": 15.789474, "P": 3.157895, "C": 1.315789}, abs=1e-6)
    assert state.eigenvalues == approx([0.959241 + 0.067878j, 0.959241 - 0.067878j, -0.914272], abs=1e-6)


def test_negative_states_are_listed_only_if_they_can_be_reached():
    assert values(states("du/dt = u - u^3", {"u": 0.1}))[:, 0] == approx([0, 1])
    assert values(states("du/dt = u - u^3", {"u": -0.1}))[:, 0] == approx([-1, 0, 1])
    assert values(mottle.equilibria("lorenz").states)[:, 0] == approx([-(72**0.5), 0, 72**0.5])


@settings(max_examples=12)
@given(st.lists(st.floats(-6, 6), min_size=1, max_size=5, unique_by=lambda power: round(power, 1)))
def test_every_root_of_a_polynomial_is_found_at_any_scale(powers):
    roots = sorted(10 ** round(power, 1) for power in powers)
    found = states("du/dt = " + "*".join(f"({root!r} - u)" for root in roots), {"u": 1})
    assert values(found)[:, 0] == approx(roots, rel=1e-10)
    assert [state.stable for state in found] == [n % 2 == 0 for n in range(len(roots))]


def test_every_community_of_five_competitors_is_found():
    rivalry = np.where(np.eye(5), 1, np.random.default_rng(1).uniform(0, 1.3, (5, 5)))
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=5)):
        state = np.zeros(5)
        state[present] = np.linalg.solve(rivalry[present][:, present], np.ones(present.sum()))
        expected += [tuple(state.round(9))] if (state >= 0).all() else []
    lines = (f"du{i}/dt = u{i}*(1 - {' - '.join(f'{a}*u{j}' for j, a in enumerate(rivalry[i]))})" for i in range(5))
    assert values(states("\n".join(lines), {"u0": 0.1})) == approx(np.array(sorted(expected)), abs=1e-8)


def test_species_of_very_different_sizes():
    text = "dT/dt = 1e4 - 0.01*T - 2.4e-8*T*V\ndI/dt = 2.4e-8*T*V - I\ndV/dt = 3000*I - 23*V"
    cells = 23 / 3000 / 2.4e-8
    infected = 1e4 - 0.01 * cells
    expected = [[cells, infected, 3000 / 23 * infected], [1e6, 0, 0]]
    assert values(states(text, {"T": 1e6, "V": 1e-3})) == approx(np.array(expected), rel=1e-12)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("-(u - 1)^2", ["neutral degenerate"]),
        ("sqrt(u) - u", ["unstable singular", "stable node"]),
        ("2*(u > 1) - u", ["stable node", "stable node"]),
        ("1 + u^2", []),
        ("exp(-u)", []),
    ],
)
def test_awkward_equations(rate, expected):
    answer = mottle.equilibria(model(f"du/dt = {rate}", {"u": 2}))
    assert kinds(answer.states) == expected
    assert answer.plot().axes


def test_an_epidemic_without_births_has_a_line_of_states():
    answer = mottle.equilibria(mottle.load("school-flu").set(beta=2, gamma=0.5))
    [line] = answer.states
    assert (line.kind, line.free, line.stable) == ("line", ["S", "R"], False)
    assert line.changes_at == approx({"S": 763 / 4, "I": 0, "R": 763 * 3 / 4})
    assert "S + I + R = 763" in str(answer)


def test_conserved_totals_are_those_of_the_start():
    text = "dS/dt = -E*S + 2*C\ndE/dt = -E*S + 2*C\ndC/dt = E*S - 2*C"
    answer = mottle.equilibria(model(text, {"S": 4, "E": 2}))
    bound = 4 - 8**0.5  # (4 - C)(2 - C) = 2 C
    assert values(answer.states) == approx(np.array([[4 - bound, 2 - bound, bound]]))
    assert [str(law) for law in answer.conserved] == ["S + C = 4", "E + C = 2"]


def test_a_circle_of_states_is_one_family():
    found = states("dx/dt = x*(1 - x^2 - y^2)\ndy/dt = y*(1 - x^2 - y^2)", {"x": 0.1, "y": -0.2})
    assert sorted(kinds(found)) == ["neutral line", "unstable node"]


@pytest.mark.parametrize("immune", ["delay(I, 3)", "delay(I, 3, 2)"])
def test_those_who_wait_in_a_delay_are_not_conserved(immune):
    answer = mottle.equilibria(model(f"dS/dt = {immune} - 2*S*I\ndI/dt = 2*S*I - I", {"S": 0.99, "I": 0.01}))
    endemic, free = answer.states
    assert answer.conserved == []
    assert (endemic.values["S"], endemic.free, endemic.stability) == (approx(0.5), ["I"], "neutral")
    assert (free.values["I"], free.free, free.growth_rate) == (0, ["S"], approx(2 * free.values["S"] - 1))


def test_an_epidemic_with_a_fixed_infectious_period_changes_stability_where_theory_says():
    equations = "cases = S*I/2e6\ndS/dt = -cases\ndI/dt = cases - delay(cases, 4)\ndR/dt = delay(cases, 4)"
    none_left, free = states(equations, {"S": 1e6 - 10, "I": 10})
    assert none_left.changes_at == {"S": 0, "I": 0, "R": approx(1e6)}  # where the rate -I/2e6 passes 0
    assert free.changes_at == approx({"S": 5e5, "I": 0, "R": 5e5})  # where one case makes one more


def test_of_two_changes_on_a_line_that_without_negative_values_is_given():
    equations = "dS/dt = delay(I, 10) - 2e-9*S*I\ndI/dt = 2e-9*S*I - I\ndR/dt = I - delay(I, 10)"
    endemic, _ = states(equations, {"S": 9.9e8, "I": 1e7})
    frequency = brentq(lambda w: math.sin(10 * w) + w, 0.32, 0.47)  # of the cycles that begin there
    assert endemic.changes_at["I"] == approx(frequency**2 / (1 - math.cos(10 * frequency)) / 2e-9)


@pytest.mark.parametrize(("rate", "lag"), [(1e-5, 1e-3), (40, 1)], ids=["all but 0", "far from 0"])
def test_the_zero_of_a_conserved_total_is_not_mistaken_for_another_root(rate, lag):
    _, state = states(f"gain = {rate}*a*(1 - delay(a, {lag}))\nda/dt = gain\ndb/dt = -gain", {"a": 0.5, "b": 2})
    others = [root for root in state.eigenvalues if root]
    assert len(others) == len(state.eigenvalues) - 1
    assert others[0] == approx(lambertw(-rate * lag) / lag, rel=1e-6)
    assert [root + rate * np.exp(-root * lag) for root in others] == approx([0] * len(others), abs=1e-6 * rate)


@pytest.mark.parametrize("lag", [0.2, 1.5, 1.6, 40])
def test_a_delay_gives_the_roots_of_lamberts_function(lag):
    state = states(f"du/dt = u*(1 - delay(u, {lag}))", {"u": 0.5})[1]
    assert state.eigenvalues[0] == approx(lambertw(-lag) / lag, rel=1e-9)
    assert state.stable == (lag < math.pi / 2)


@pytest.mark.parametrize(
    ("text", "onset"), [("du/dt = u*(1 - delay(u, r, 2))", 4), ("u[t+1] = u*exp(r - r*u[t-1])", 1)]
)
def test_memory_in_hidden_stages_sets_the_onset_of_cycles(text, onset):
    found = [states(text, {"u": 0.5}, parameters={"r": onset + step})[1] for step in (-1e-5, 1e-5)]
    assert kinds(found) == ["stable focus", "unstable focus"]


def test_the_delayed_disease_grows_at_the_known_rate():
    assert mottle.equilibria("vector-disease-delay").states[0].growth_rate == approx(0.310260, abs=1e-6)


def test_a_search_without_end_says_so():
    answer = mottle.equilibria(model("d2q/dt2 = -sin(q)", {"q": 1}))
    assert not answer.complete and "may be incomplete" in str(answer)
    turns = values(answer.states)[:, 0] / math.pi
    assert turns == approx(turns.round(), abs=1e-12)
    assert [state.kind for state in answer.states] == ["saddle" if round(n) % 2 else "centre" for n in turns]


@pytest.mark.parametrize(("name", "remedy"), [("hill", "floquet"), ("salmon", "steady"), ("metapopulation", "steady")])
def test_a_model_without_uniform_states_is_sent_elsewhere(name, remedy, capsys):
    outcome = command(capsys, "equilibria", name)
    assert outcome.code == 2 and f"mottle {remedy}" in outcome.err


def test_the_command_gives_json_and_a_phase_plane(capsys, scratch):
    found = command(capsys, "equilibria", "predator-prey", "--json", "--plot", "plane.png").json["states"]
    assert found[1]["values"] == approx({"u1": 0.5, "u2": 0.5})
    assert found[1]["eigenvalues"][0] == approx([-0.25, 3**0.5 / 4])
    assert (scratch / "plane.png").stat().st_size > 10_000


def test_a_pendulum_has_every_multiple_of_pi_near_its_start():
    found = mottle.equilibria(model("d2θ/dt2 = -sin(θ) - 0.1*θ_dot", {"θ": 0.1})).states
    assert [state.values["θ"] / math.pi for state in found] == approx(list(range(-5, 7)))


@pytest.mark.filterwarnings("error")
def test_rates_that_overflow_far_away_draw_no_warning():
    [state] = mottle.equilibria(model("dv/dt = -60 - v\ndn/dt = (0.5 - n)*cosh(v/35)", {"v": -60})).states
    assert state.values == approx({"v": -60, "n": 0.5})


def test_a_note_names_a_negative_state_that_is_left_out():
    assert "such as x = -1, are left out" in str(mottle.equilibria(model("dx/dt = x - x^3", {"x": 0.5})))
    assert "left out" not in str(mottle.equilibria(model("dx/dt = x - x^3", {"x": -0.5})))
    assert "left out" not in str(mottle.equilibria(model("dx/dt = x - x^2", {"x": 0.5})))
