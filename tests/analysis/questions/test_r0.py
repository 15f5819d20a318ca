"""The basic reproduction number, against published values and closed forms."""

import math
from functools import cache

import numpy as np
import pytest
from helpers import command, model
from scipy.integrate import solve_ivp

import mottle
from mottle.model import catalogue

SEIR = """
dR/dt = 0.25*I - 0.01*R
dI/dt = 0.5*E - (0.25 + 0.01)*I
dS/dt = 0.01*N - 0.01*S - 0.9*S*I/N
dE/dt = 0.9*S*I/N - (0.5 + 0.01)*E
"""
MARKED = [name for name in catalogue.names() if "new(" in mottle.load(name).text and "schisto" not in name]
# R0 and the rate of growth.
KNOWN = {
    "vector-disease": (4.8 / 3.8, 1),
    "vector-disease-lattice": (4.8 / 3.8, 1),
    "vector-disease-delay": (4.8 / 3.8, 0.310260),
    "rabies-lattice": (2.5, math.log(1.3)),
    "metapopulation": (4.179118, 0.12 * 3.179118),
    "epidemic": (0, -0.01),
}


def r0(asked, **options):
    return mottle.r0(asked, threads=1, **options)


def small(name):
    """A model of the catalogue, on few cells if it is a continuum."""
    asked = mottle.load(name)
    if asked.space.kind != "continuum":
        return asked
    return asked.set({"space.cells": [6] * asked.space.axes, "space.size": [5] * asked.space.axes})


@cache
def as_it_stands(name):
    return r0(small(name))


@pytest.mark.parametrize("name", KNOWN)
def test_the_catalogue(name):
    answer = as_it_stands(name)
    assert (answer.r0, answer.growth_rate) == pytest.approx(KNOWN[name], abs=1e-6)


@pytest.mark.parametrize("name", MARKED)
def test_r0_is_above_1_just_when_the_infection_grows(name):
    asked = small(name)
    factors = [factor for factor in ("beta", "d") if factor in asked.parameters]
    scaled = [r0(asked.set({factor: asked.parameters[factor].value / 40})) for factor in factors]
    for answer in (as_it_stands(name), *scaled):
        assert np.sign(answer.r0 - 1) == np.sign(answer.growth_rate) != 0


@pytest.mark.parametrize(
    ("name", "start", "until"),
    [
        ("metapopulation", {"s": 1}, 100),
        ("rabies-lattice", {"s": 1}, 100),
        ("school-flu", {"S": 763}, 20),
        ("seir-seasonal", {"S": 1, "E": 0}, 2),
    ],
)
def test_a_simulated_outbreak_grows_at_the_predicted_rate(name, start, until):
    seeded = {f"initial.{species}": value for species, value in (start | {"I": 1e-200}).items()}
    asked = mottle.load(name).set(seeded | {"run.frames": 3})
    asked = asked if asked.discrete else asked.set({"run.absolute_tolerance": 1e-220})
    cases = mottle.run(asked, until=until, threads=1).data["I"].values.reshape(3, -1).sum(1)
    assert math.log(cases[2] / cases[1]) / (until / 2) == pytest.approx(as_it_stands(name).growth_rate, rel=1e-4)


@pytest.mark.parametrize(("people", "infected"), [(1, "E,I"), (1e7, ["I", "E"]), (1e7, None)])
def test_new_infections_are_found_without_marks(people, infected):
    answer = r0(model(SEIR, {"S": "N/2", "I": "N/1000"}, parameters={"N": people}), infected=infected)
    assert answer.r0 == pytest.approx(0.9 * 0.5 / (0.51 * 0.26), rel=1e-10)
    assert (answer.terms, answer.infected) == (("0.9*S*I/N",), ("I", "E"))


@pytest.mark.parametrize(
    ("equation", "term"),
    [
        ("I*(3*S - 1) - 0.5*I", "I*3*S"),
        ("net - 0.5*I\nnet = 3*S*I - I", "3*S*I"),
        ("-1.5*I + 3*(S*I)", "3*S*I"),
        ("f(S, I) - 0.5*I\nf(a, b) = b*(3*a - 1)", "I*3*S"),
    ],
)
def test_a_gain_is_told_from_a_loss_in_the_same_bracket(equation, term):
    answer = r0(model(f"dS/dt = 1 - S - 3*S*I\ndI/dt = {equation}", {"S": 1}), infected="I")
    assert answer.r0 == pytest.approx(2)
    assert [text.replace("(", "").replace(")", "") for text in answer.terms] == [term]


def test_the_infected_are_made_susceptible_but_the_immune_and_the_agent_are_not():
    equations = """
    dS/dt = -b*S*W
    dE/dt = new(b*S*W) - s*E
    dI/dt = s*E - g*I
    dR/dt = g*I
    dW/dt = shed*I - W
    dC/dt = new(b*S*W)
    """
    parameters = {"b": 0.01, "s": 0.3, "g": 0.5, "shed": 0.2}
    answer = r0(model(equations, {"S": 700, "E": 60, "I": 40, "R": 200, "W": 55}, parameters=parameters))
    assert answer.r0 == pytest.approx(0.01 * 800 * 0.2 / 0.5)
    assert answer.infected == ("E", "I", "W")


def test_hosts_and_vectors_each_keep_their_own_total():
    equations = """
    bite = new(0.002*Sh*Iv)
    feed = new(0.003*Sv*Ih)
    dSh/dt = 0.1*Ih - bite
    dIh/dt = bite - 0.1*Ih
    dSv/dt = 0.2*Iv - feed
    dIv/dt = feed - 0.2*Iv
    """
    answer = r0(model(equations, {"Sh": 90, "Ih": 10, "Sv": 700, "Iv": 300}))
    assert answer.r0 == pytest.approx(math.sqrt(0.2 * 3 / (0.1 * 0.2)))


def test_the_infected_go_back_to_their_own_group_though_all_share_one_total():
    groups = "dA/dt = -a\ndI/dt = a - I\ndB/dt = -b\ndJ/dt = b - J\ndR/dt = I + J"
    equations = f"a = A*(3*I + J)/1e3\nb = B*(I + 2*J)/1e3\n{groups}"
    answer = r0(model(equations, {"A": 700, "I": 300, "B": 400, "J": 100}))
    assert answer.r0 == pytest.approx(np.linalg.eigvals([[3, 1], [0.5, 1]]).max())


def test_the_better_of_two_strains_counts():
    strains = "dS/dt = 1 - S - S*(2*A + 9*B)\ndA/dt = new(2*S*A) - A\ndB/dt = new(9*S*B) - 3*B"
    assert r0(model(strains, {"S": 1})).r0 == pytest.approx(3)
    assert r0(model(strains, {"S": 1, "B": 0.1}), infected="A").r0 == pytest.approx(2 / 3)


def test_a_river_with_deadly_ends():
    river = "dI/dt = div(grad(I) - I*vector(1)) + new(3*I*(1 - I)) - I"
    answer = r0(model(river, cells=[100], size=[10], boundary="absorbing"))
    assert abs(answer.r0 - 3 / (1 + math.pi**2 / 100 + 1 / 4)) < answer.error < 1e-3


def test_an_uneven_network_against_the_next_generation_matrix():
    random = np.random.default_rng(1)
    links, beta, gamma = random.random((7, 7)) * (1 - np.eye(7)), 3 * random.random(7), 0.5 + random.random(7)
    equation = "dI/dt = new(beta*I*(1 - I)) - gamma*I + laplace(I)"
    answer = r0(model(equation, parameters={"beta": beta, "gamma": gamma}, matrix=links))
    generations = np.diag(beta) @ np.linalg.inv(np.diag(gamma + links.sum(0)) - links)
    assert answer.r0 == pytest.approx(np.abs(np.linalg.eigvals(generations)).max(), rel=1e-10)


@pytest.mark.parametrize("late", ["delay(S*I, 3)", "delay(S*I, 3, 4)"])
def test_a_delay_slows_growth_but_leaves_r0(late):
    answer = r0(model(f"dS/dt = 1 - S - 2*S*I\ndI/dt = 2*{late} - I", {"S": 1}), infected="I")
    rate = answer.growth_rate
    assert answer.r0 == pytest.approx(2)
    assert rate + 1 == pytest.approx(2 * ((1 + 3 * rate / 4) ** -4 if "4" in late else math.exp(-3 * rate)))


def test_a_map_with_a_latent_step():
    answer = r0(model("I[t+1] = 0.6*I + new(1 - exp(-0.3*I[t-2]))"))
    assert answer.r0 == pytest.approx(0.75)
    assert answer.growth_rate == pytest.approx(math.log(np.abs(np.roots([1, -0.6, 0, -0.3])).max()))


def test_with_one_stage_seasons_average_out():
    seasonal = "dI/dt = new(3*(1 + 0.9*cos(2*pi*t/365))*I*(1 - I))/100 - (1 + sin(2*pi*t/365))*I/50"
    assert r0(model(seasonal)).r0 == pytest.approx(1.5, abs=1e-6)


def test_with_two_stages_they_do_not():
    value = r0(model("dE/dt = new(2*(1 + 0.8*cos(t))*I) - E\ndI/dt = E - I")).r0

    def rates(t, flat):
        return (np.array([[-1, 2 * (1 + 0.8 * math.cos(t)) / value], [1, -1]]) @ flat.reshape(2, 2)).ravel()

    year = solve_ivp(rates, (0, 2 * math.pi), np.eye(2).ravel(), rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, 2)
    assert np.abs(np.linalg.eigvals(year)).max() == pytest.approx(1, abs=1e-5)
    assert value < 1.95


@pytest.mark.parametrize(
    ("hosts", "pulse"),
    [("dS/dt = 1 - S - 5*S*I", {}), ("dS/dt = R - 5*S*I\ndR/dt = 2*I - R", {"R": "R + 0.6*S"})],
    ids=["with births", "closed"],
)
def test_pulses_of_vaccination(hosts, pulse):
    events = [{"every": 2, "set": {"S": "0.4*S", **pulse}}]
    answer = r0(model(f"{hosts}\ndI/dt = new(5*S*I) - 2*I", {"S": 0.8, "I": 0.2}, events=events))
    mean = 1 - 0.6 * (1 - math.exp(-2)) / (2 * (1 - 0.4 * math.exp(-2)))
    assert answer.r0 == pytest.approx(2.5 * mean, abs=1e-6)


def test_hosts_that_cycle():
    # The hosts alternate between two values, whose product is (r + 1)/r^2.
    answer = r0(model("S[t+1] = 3.2*S*(1 - S) - S*I\nI[t+1] = new(2*S*I)", {"S": 0.5}))
    assert answer.r0 == pytest.approx(2 * math.sqrt(4.2) / 3.2, abs=1e-6)


def test_a_later_lockdown_is_no_part_of_r0():
    answer = r0(model("dI/dt = new(where(t < 30, 3, 0.5)*I*(1 - I)) - I"))
    assert answer.r0 == pytest.approx(3)
    assert "as at t = 0" in str(answer)


@pytest.mark.parametrize(
    ("equations", "infected", "advice"),
    [
        ("dI/dt = 3*I*(1 - I)", None, "no generations to count.*persistence"),
        ("dI/dt = -I", "I", r"no gain of I needs a susceptible.*new\(\.\.\.\)"),
        ("I[t+1] = 0.8*I + 0.5*I - 0.005*I^2", None, r"could be 0.[58]\*I or 0.[58]\*I"),
        ("dI/dt = 2*I + 3*A - 4*I\ndA/dt = I - A", "I,A", "do not say which are new"),
        (
            "dS/dt = 1 - S - 2*S*I - S*B\ndI/dt = 2*S*I - I - I*B\ndB/dt = S*B - B + I*B",
            None,
            "--infected I or --infected B",
        ),
        ("c = I*(1 - I)\ndI/dt = c - delay(c, 5) - 0.1*I", None, "more leave I after the delay"),
        ("dI/dt = new(I) - I + 0.1", None, "no disease-free state"),
        ("dI/dt = new(I*(1 - I))", None, "even with no new infections"),
        ("dE/dt = new(2*(1 + cos(1e6*t))*I) - 0.1*E\ndI/dt = 0.1*E - I", None, "too fast to follow.*its mean"),
        ("dS/dt = 1 - S\ndE/dt = S*I - E\ndI/dt = E - I", "I", "Add E to --infected"),
        ("dS/dt = 1 - S\ndI/dt = S*I - I", "J", "not a species"),
    ],
)
def test_when_it_cannot_tell_it_says_what_to_do(equations, infected, advice):
    with pytest.raises(mottle.ModelError, match=advice):
        r0(model(equations, {"I": 1}), infected=infected)


@pytest.mark.parametrize("name", ["lorenz", "klausmeier"])
def test_what_is_no_epidemic_is_not_guessed_to_be_one(name):
    with pytest.raises(mottle.ModelError, match="nothing in the equations"):
        r0(name)


def test_hosts_without_limit_have_no_r0():
    with pytest.raises(mottle.ModelError, match="without bound"):
        r0("schistosomiasis")


def test_the_command(capsys, tmp_path):
    answer = command(capsys, "r0", "school-flu", "--set", "beta=2", "--set", "gamma=0.5", "--json").json
    assert (answer["r0"], answer["growth_rate"]) == pytest.approx((4, 1.5))
    assert answer["terms"] == ["beta*S*I/N"]
    shown = command(capsys, "r0", "metapopulation", "--infected", "I", "--plot", tmp_path / "r.png")
    assert "R0 = 4.17912" in shown.out
    assert (tmp_path / "r.png").stat().st_size > 5000
    assert command(capsys, "r0", "fisher").code == 2


def test_no_verdict_is_given_within_the_error_of_the_cells():
    # The continuum's R0 is 1.99/2, but on these few cells it is above 1.
    coarse = model("dI/dt = new(1.99*I) - I + laplace(I)", {"I": 1}, cells=[8], size=[math.pi], boundary="absorbing")
    answer = mottle.r0(coarse, infected="I")
    assert answer.r0 > 1 > answer.r0 - answer.error and "too near 1 to tell" in str(answer)
    assert "dies out" in str(mottle.r0(coarse.set({"space.cells": [64]}), infected="I"))
