"""`sync` gives the same verdicts in any units and spelling, and its numbers scale."""

import math

import pytest
from helpers import model
from pytest import approx
from respelling import SEEDS, respell

import mottle

MODELS = {
    "circle maps": model(
        "a[t+1] = mod(a + 0.382 + 0.05*sin(2*pi*(couple(a) - a)), 1)", {"a": [0.1, 0.5]}, matrix=[[0, 1], [1, 0]]
    ),
    "unlike patches with a counter": model(
        "N[t+1] = N*exp(2.2 + 0.1*i - N) + 0.1*laplace(N)\nC[t+1] = C + N", {"N": [1, 3]}, cells=[2]
    ),
    "a flow with no end": model("du/dt = u*(1 - u/50) + 0.01*laplace(u)", {"u": [1, 20]}, cells=[2], size=[1]),
}


def assert_same_exponent(one, other, time=1):
    assert (other.synchronized, other.stability) == (one.synchronized, one.stability)
    if one.transverse is not None:
        error = math.hypot(one.transverse_error, time * other.transverse_error)
        assert time * other.transverse == approx(one.transverse, rel=1e-5, abs=4 * error)


@pytest.mark.parametrize("name", MODELS)
def test_units_and_spelling(name):
    species = MODELS[name].species[0]
    plain = mottle.sync(MODELS[name], threads=1)
    for seed in SEEDS:
        other = respell(MODELS[name], seed)
        answer = mottle.sync(other.model, threads=1, species=other.names[species])
        assert_same_exponent(plain, answer, other.time)
        assert answer.distance == approx(plain.distance, rel=1e-6, abs=1e-6)
        assert answer.correlation == (plain.correlation and approx(plain.correlation, abs=1e-6))
        assert [length / other.length for length in answer.separations] == approx(plain.separations)


def test_a_conserved_species_may_be_eliminated():
    infected = "I[t+1] = cases + 0.3*laplace(cases)"
    both = f"cases = 3.9*I*S/1e6\n{infected}\nS[t+1] = S + I - cases + 0.3*laplace(S + I - cases)"
    whole = mottle.sync(model(both, {"I": [2e5, 3e5], "S": [8e5, 7e5]}, cells=[2]), threads=1)
    reduced = mottle.sync(model(f"cases = 3.9*I*(1e6 - I)/1e6\n{infected}", {"I": [2e5, 3e5]}, cells=[2]), threads=1)
    assert_same_exponent(whole, reduced)
    assert reduced.synchronized
