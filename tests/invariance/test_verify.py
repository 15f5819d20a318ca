"""The verdict of `verify`, and each error as a share of its size, do not depend on units or spelling."""

import pytest
from helpers import model
from pytest import approx
from respelling import SEEDS, respell

import mottle

OUTBREAK = {"run": {"until": 40, "method": "euler", "dt": 0.125}, "parameters": {"b": 2, "N": 1000}}
MODELS = {
    "outbreak": lambda: model("dS/dt = -b*S*I/N\ndI/dt = b*S*I/N - I\ndR/dt = I", {"S": 999, "I": 1}, **OUTBREAK),
    "outbreak without S": lambda: model("dI/dt = b*(N - I - R)*I/N - I\ndR/dt = I", {"I": 1}, **OUTBREAK),
    "patch": lambda: model("du/dt = laplace(u) + u - u^2", cells=[16], size=[3.14], boundary="absorbing"),
}


def shares(answer, names=None):
    """Each number's error over its size, under the new names of the species."""
    parts = {row.key: row.key.split(".") for row in answer.rows}
    return {".".join((names or {}).get(part, part) for part in parts[row.key]): row.share for row in answer.rows}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "question"), [("outbreak", "run"), ("patch", "steady")])
def test_a_check_is_the_same_however_the_model_is_spelt(name, question, seed):
    built = MODELS[name]()
    other = respell(built, seed)
    first, second = (mottle.verify(each, of=question, threads=1) for each in (built, other.model))
    assert (second.trusted, second.at_fault) == (first.trusted, first.at_fault)
    # A rate near 0 is measured against the model's own, which is known to one digit.
    assert shares(second) == approx(shares(first, other.names), rel=0.01 if question == "run" else 0.6, abs=1e-7)


def test_a_conserved_species_may_be_eliminated():
    whole, reduced = (shares(mottle.verify(MODELS[name](), threads=1)) for name in ("outbreak", "outbreak without S"))
    assert reduced == approx({key: whole[key] for key in reduced}, rel=1e-3)
