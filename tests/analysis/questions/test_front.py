"""`front` against known speeds. Each must be met within 0.5%, and within twice the error that the answer gives."""

import math

import pytest
from helpers import command, model
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import mottle

FISHER = "du/dt = laplace(u) + u*(1 - u)"


def front(text, start=None, options=None, **space):
    built = model(
        text, start or {"u": "x < 10"}, **(space if "cells" in space else {"cells": [200], "size": [100]} | space)
    )
    return mottle.front(built, **options or {})


def assert_speed(answer, speed, kind, digits=0.0):
    """`digits` is the rounding of a published speed."""
    assert abs(answer.speed - speed) <= 2 * answer.error + digits <= 0.005 * abs(speed)
    assert answer.kind == kind
    if kind in ("pulled", "bistable"):
        assert answer.predicted == (approx(speed, rel=1e-6, abs=digits) if kind == "pulled" else None)


def least_speed(growth, steepest=10):
    return minimize_scalar(lambda s: growth(s) / s, bounds=(1e-3, steepest), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize(
    ("name", "speed", "kind", "digits"),
    [
        ("vector-disease", 2, "pulled", 0),
        ("vector-disease-lattice", 2.073445, "pulled", 1e-6),
        ("vector-disease-delay", 1.114019, "pulled", 1e-6),
        ("rabies-lattice", 0.299733, "pulled", 1e-6),
        ("epidemic", 0.01213, "bistable", 5e-6),
    ],
)
def test_the_papers_fronts(name, speed, kind, digits):
    assert_speed(mottle.front(name), speed, kind, digits)


@pytest.mark.parametrize(
    ("infectious", "speed"), [("delay(u, 0.5)", 0.653028), ("convolve(u, K)", 3.777840), ("delay(u, 0.5, 1)", 0.713049)]
)
def test_a_delay_or_a_kernel_alone(infectious, speed):
    text = f"K(r) = exp(-r^2/2)\ndu/dt = laplace(u) - 3.8*u + 4.8*(1 - u)*{infectious}"
    assert_speed(front(text, {"u": "0.2*(x < 10)"}), speed, "pulled", 1e-6)


@pytest.mark.parametrize(
    ("text", "speed", "kind"),
    [
        ("du/dt = laplace(u) + u*(1 - u)*(u - 0.3)", 0.4 / 2**0.5, "bistable"),
        ("du/dt = laplace(u) + u*(1 - u)*(u - 0.55)", -0.1 / 2**0.5, "bistable"),
        ("du/dt = laplace(u) + u*(1 - u)*(1 + u)", 2, "pulled"),
        ("du/dt = laplace(u) + u*(1 - u)*(1 + 4*u)", 3 / 2**0.5, "pushed"),
        ("du/dt = div(u*grad(u)) + u*(1 - u)", 1 / 2**0.5, "pushed"),
        ("d2u/dt2 = 4*(laplace(u) + u*(1 - u)) - (3 + 2*u)*u_dot", 1.6, "pulled"),
    ],
    ids=["Nagumo", "retreat", "weak Allee", "pushed", "porous", "telegraph"],
)
def test_closed_forms(text, speed, kind):
    assert_speed(front(text), speed, kind)


def test_drift_that_grows_with_the_density_pushes_the_front():
    # The first strip has cells that can be kept, which spares a level.
    assert_speed(front(f"{FISHER} - 4*u*dx(u)", cells=[400], size=[100]), 2.5, "pushed")


@pytest.mark.parametrize(
    ("kernel", "moments", "steepest"),
    [
        ("exp(-r^2/2)", lambda s: math.exp(s * s / 2), 9),
        ("exp(-r)", lambda s: 1 / (1 - s * s), 0.99),
        ("r < 1", lambda s: math.sinh(s) / s, 9),
    ],
)
def test_growth_then_dispersal(kernel, moments, steepest):
    answer = front(f"K(r) = {kernel}\nu[t+1] = convolve(2*u/(1 + u), K)")
    assert_speed(answer, least_speed(lambda s: math.log(2 * moments(s)), steepest), "pulled")


STRATIFIED = "K(r) = exp(-r) + 1e-3*exp(-r/10)\nu[t+1] = convolve(2*u/(1 + u), K)"


def test_a_few_that_go_far_set_the_speed():
    speed = least_speed(lambda s: math.log(2 * (1 / (1 - s * s) + 0.01 / (1 - 100 * s * s)) / 1.01), 0.0999)
    answer = front(STRATIFIED)
    assert (answer.kind, answer.predicted) == ("pulled", approx(speed, rel=1e-6))
    assert abs(answer.speed - speed) <= min(answer.error, 0.005 * speed)


def test_a_speed_from_a_kernel_that_was_cut_too_short_is_no_answer(monkeypatch):
    monkeypatch.setattr("mottle.analysis.questions.front.dispersal._DIRECT_REACH", 0)
    with pytest.raises(mottle.SolverError, match="further out in a kernel's tail.*moves at 8.1967"):
        front(STRATIFIED)


def test_a_threshold_moves_by_whole_cells_but_is_not_taken_to_be_pinned(monkeypatch):
    # Each digit takes ten times the cells.
    monkeypatch.setattr("mottle.analysis.questions.front.measure.TARGET_ERROR", 0.04)
    answer = front("K(r) = exp(-r)\nu[t+1] = convolve(u > 0.2, K)")
    assert answer.kind == "bistable" and abs(answer.speed + math.log(0.4)) <= answer.error < 0.1


def test_a_lattice_pins_a_front_that_a_continuum_on_the_same_cells_does_not():
    text = "du/dt = 0.02*laplace(u) + u*(1 - u)*(u - 0.35)"
    pinned = front(text, cells=[100])
    assert (pinned.kind, pinned.speed) == ("pinned", 0)
    assert_speed(front(text, cells=[100], size=[100]), 0.03, "bistable")


def test_drift_carries_one_edge_and_sweeps_back_the_other():
    edges = [front(f"{FISHER} - 3*dx(u)", {"u": "abs(x - 50) < 5"}, {"direction": way}) for way in ("right", "left")]
    assert_speed(edges[0], 5, "pulled")
    assert_speed(edges[1], -1, "pulled")


@pytest.mark.parametrize(
    ("start", "space", "direction", "axis"),
    [
        ("x > 90", {}, "left", "x"),
        (0, {"boundary": {"left": {"value": 1}}}, "right", "x"),
        ("y < 3", {"cells": [20, 20], "size": [20, 20], "mask": "x < 15"}, "right", "y"),
    ],
)
def test_the_start_tells_who_invades_and_which_way(start, space, direction, axis):
    answer = front(FISHER, {"u": start}, **space)
    assert_speed(answer, 2, "pulled")
    assert (answer.direction, answer.axis, answer.behind, answer.ahead) == (direction, axis, approx({"u": 1}), {"u": 0})


def test_a_competitor_invades_a_resident():
    text = "dv/dt = laplace(v) + v*(1 - v - 1.5*u)\ndu/dt = laplace(u) + u*(1 - u - 0.5*v)"
    answer = front(text, {"u": "x < 10", "v": "x >= 10"})
    assert_speed(answer, 2**0.5, "pulled")
    assert (answer.species, answer.ahead, answer.behind) == ("u", {"u": 0, "v": 1}, approx({"u": 1, "v": 0}))


def test_an_epidemic_pulse_leaves_the_final_size_behind_it():
    text = "K(r) = exp(-r^2/2)\ndS/dt = -2*S*convolve(I, K)\ndI/dt = 2*S*convolve(I, K) - I"
    answer = front(text, {"S": 1, "I": "0.1*(i < 5)"}, cells=[30])  # the kernel's sum is its integral, to 1e-8
    assert_speed(answer, least_speed(lambda s: 2 * math.exp(s * s / 2) - 1), "pulled")
    spared = brentq(lambda s: s - math.exp(2 * s - 2), 0, 0.5)
    assert answer.pulse and answer.behind == approx({"S": spared, "I": 0}, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "start", "reason"),
    [
        (FISHER, 0.5, "the same everywhere"),
        (FISHER, "rand()", "rough all over"),
        (f"{FISHER}*(1 + x/100)", "x < 10", "varies in space, and is not a pattern that repeats.*sin, cos or mod"),
        (f"{FISHER}*(2 + sin(x)*sin(sqrt(2)*x))", "x < 10", "varies in space"),
        (f"{FISHER}*(1 + t/100)", "x < 10", "change with time and never repeat"),
        ("K(r) = exp(-r^2*(2 + sin(t)))\ndu/dt = convolve(u, K) - u^2", "x < 10", "a kernel of its own"),
        ("du/dt = laplace(u) - u", "x < 10", "no front forms"),
        ("K(r) = 1/(1 + r^2)^2\nu[t+1] = convolve(2*u/(1 + u), K)", "x < 10", "speeds up without end"),
        ("K(r) = exp(-r^0.8)\nu[t+1] = convolve(2*u/(1 + u), K)", "x < 10", "more slowly than any exponential"),
        ("du/dt = laplace(u) - u*log(u)", "x < 10", "the faster it grows per head"),
        ("du/dt = laplace(u) + sqrt(abs(u))*(1 - u)", "x < 10", "the faster it grows per head"),
    ],
)
def test_where_there_is_no_one_speed_it_says_why(text, start, reason):
    with pytest.raises(mottle.ModelError, match=reason):
        front(text, {"u": start})


def test_a_speed_that_has_not_settled_is_no_answer(monkeypatch, capsys):
    monkeypatch.setattr("mottle.analysis.questions.front.measure._MOST_SECONDS", 1e-3)
    outcome = command(capsys, "front", "fisher", "--json")
    assert (outcome.code, outcome.out) == (1, "") and "has not settled" in outcome.err


def test_the_command(capsys, scratch):
    answer = command(capsys, "front", "sirs-lattice", "--species", "R", "--json", "--plot", "front.png").json
    assert answer["speed"] == approx(answer["predicted"], rel=1e-3)
    assert answer["behind"] == approx({"s": 0.4, "I": 0.6 / 11, "R": 6 / 11}, abs=1e-4)
    assert (scratch / "front.png").exists()
    for arguments in (["metapopulation"], ["fisher", "--species", "w"], ["fisher", "--direction", "up"]):
        assert command(capsys, "front", *arguments).code == 2


def test_of_two_stable_rivals_the_one_followed_is_the_invader():
    equations = "du/dt = laplace(u) + u*(1 - u - 2*v)\ndv/dt = laplace(v) + v*(1 - v - 3*u)"
    rivals = model(equations, {"u": "i < 20", "v": "i >= 20"}, cells=[40])
    winner, loser = mottle.front(rivals), mottle.front(rivals, species="v")
    assert winner.speed > 0.2
    assert loser.speed == pytest.approx(-winner.speed, rel=1e-3)
    assert "v retreats towards higher x" in str(loser)


def test_a_note_says_that_absorbing_banks_are_left_out():
    river = model("du/dt = laplace(u) + u*(1 - u)", {"u": "i < 3"}, cells=[20, 4], boundary={"top": "absorbing"})
    assert "edges beside the front" in str(mottle.front(river))
    assert "edges beside the front" not in str(mottle.front(river.set({"space.boundary": {"left": "absorbing"}})))


def test_cells_thousands_of_times_wider_than_the_front_do_no_harm():
    wide = model("du/dt = laplace(u) + u*(1 - u)", {"u": "i < 2"}, cells=[20], size=[1e5])
    assert mottle.front(wide).speed == pytest.approx(2, rel=1e-3)


def test_a_fast_buffer_does_not_set_the_time_for_which_a_front_is_watched():
    """In the limit of rapid buffering, the cubic's speed is divided by 1 + the buffer's ratio."""
    text = "bind = 1e5*c - 1000*b\ndc/dt = 50*laplace(c) + 5*c*(1 - c)*(c - 0.2) - bind\ndb/dt = bind"
    answer = front(text, {"c": "i < 5", "b": "100*c"}, cells=[30])
    lattice_shift = 1e-4  # the front is 18 cells wide
    assert_speed(answer, 0.6 * math.sqrt(50 * 5 / 2) / 101, "bistable", lattice_shift)


def test_a_pulse_that_is_slow_to_recover_leaves_the_rest_state_behind_it():
    text = "du/dt = 2*laplace(u) + u*(1 - u)*(u - 0.1) - w\ndw/dt = 0.002*(u - 2*w)"
    answer = front(text, {"u": "i < 5"}, cells=[30])
    assert answer.pulse and (answer.wake, answer.behind) == ("uniform", approx({"u": 0, "w": 0}, abs=1e-12))


def test_growth_without_a_ceiling_has_skellams_speed(scratch):
    answer = front("du/dt = 51*laplace(u) + 1.1*u", {"u": "5*(x < 10)"}, cells=[100], size=[600])
    assert_speed(answer, 2 * math.sqrt(51 * 1.1), "pulled")
    assert "u grows without limit" in str(answer) and answer.to_dict()["behind"] == {"u": None}
    answer.plot("skellam.png")


def test_a_tally_that_grows_behind_a_front_can_be_followed():
    answer = front(f"{FISHER}\ndD/dt = 0.1*u", {"u": "i < 5"}, {"species": "D"}, cells=[30])
    assert_speed(answer, least_speed(lambda s: 2 * math.cosh(s) - 1), "pulled")
    assert answer.behind == approx({"u": 1, "D": math.inf}, rel=1e-3)


def test_a_species_that_runs_away_behind_the_front_is_given_no_state_of_rest():
    answer = front(f"{FISHER}\ndw/dt = u + 0.2*w", {"u": "i < 5"}, cells=[30])
    assert answer.kind == "pulled" and answer.behind == approx({"u": 1, "w": math.inf}, rel=1e-3)


def test_a_species_without_a_ceiling_that_eats_another_is_given_up_with_the_reason():
    text = "du/dt = laplace(u) + u\ndv/dt = v*(1 - v) - 1e-7*u*v"
    with pytest.raises(mottle.ModelError, match=r"u keeps growing behind the front.*a ceiling.*moves at 2\.07344"):
        front(text, {"u": "i < 10", "v": 1}, cells=[30])


def test_a_species_that_is_slow_to_level_off_is_not_said_to_have_no_ceiling():
    answer = front(f"{FISHER}\ndR/dt = 0.0005*(u - R)", {"u": "i < 5"}, {"species": "R"}, cells=[30])
    assert answer.behind == approx({"u": 1, "R": 1}) and "slow to level off" in str(answer)


@pytest.mark.parametrize("seed", [1e-27, 1e9])
def test_the_size_of_the_seed_does_not_matter(seed):
    answer = front("u[t+1] = 2*(u + 0.2*laplace(u))/(1 + u + 0.2*laplace(u))", {"u": f"{seed}*(i < 5)"}, cells=[30])
    assert_speed(answer, least_speed(lambda s: math.log(1.2 + 0.8 * math.cosh(s))), "pulled")
    assert answer.behind == approx({"u": 1})
