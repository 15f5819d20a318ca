"""`front` gives the same verdicts in any units, names and algebra, and its numbers scale."""

import pytest
from helpers import model
from pytest import approx
from respelling import SEEDS, respell

import mottle

LATTICE = {"cells": [30]}
EPIDEMIC = model("dS/dt = -2*S*I\ndI/dt = laplace(I) + 2*S*I - I\ndR/dt = I", {"S": 1, "I": "0.1*(i < 5)"}, **LATTICE)
MODELS = {
    "an epidemic": (EPIDEMIC, "I"),
    "a bistable front into a state that is not at rest": (
        model(
            "du/dt = laplace(u) + (1 - u^2)*(u + 0.4) + 0.1*(v - u)\ndv/dt = u - v", {"u": "2*(i < 5) - 1"}, **LATTICE
        ),
        "u",
    ),
    "seasons and no ceiling": (
        model("K(d) = exp(-d^2)\nu[t+1] = convolve((2 + cos(pi*t))*u, K)", {"u": "x < 5"}, cells=[60], size=[30]),
        "u",
    ),
}


def assert_alike(answer, plain, speed_factor=1.0):
    assert (answer.kind, answer.pulse, answer.wake) == (plain.kind, plain.pulse, plain.wake)
    assert abs(answer.speed / speed_factor - plain.speed) <= answer.error / speed_factor + plain.error
    assert answer.predicted == (plain.predicted and approx(plain.predicted * speed_factor, rel=1e-6))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", MODELS)
def test_respelling_changes_nothing(name, seed):
    built, species = MODELS[name]
    plain = mottle.front(built, species=species)
    other = respell(built, seed)
    answer = mottle.front(other.model, species=other.names[species])
    assert_alike(answer, plain, other.length / other.time)
    for old, new in other.names.items():
        assert answer.ahead[new] / other.units[old] == approx(plain.ahead[old], abs=1e-9)
        assert answer.behind[new] / other.units[old] == approx(plain.behind[old], abs=1e-3)


def test_a_conserved_species_can_be_eliminated():
    whole = model(
        "dS/dt = laplace(S) - 2*S*I + I\ndI/dt = laplace(I) + 2*S*I - I", {"S": "1 - I", "I": "0.1*(i < 5)"}, **LATTICE
    )
    reduced = model("dI/dt = laplace(I) + 2*(1 - I)*I - I", {"I": "0.1*(i < 5)"}, **LATTICE)
    assert_alike(mottle.front(whole), mottle.front(reduced))
