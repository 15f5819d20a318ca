"""`pattern` gives the same verdicts in any units and spelling, and its numbers scale."""

import pytest
from helpers import model
from pytest import approx
from respelling import SEEDS, respell

import mottle

MODELS = {
    "stripes": model(
        "du/dt = 0.1 - u + u^2*v + laplace(u)\ndv/dt = 0.9 - u^2*v + 40*laplace(v)",
        {"u": "1 + 0.1*cos(pi*x/6)", "v": 0.9},
        cells=[24],
        size=[36],
        run={"until": 100},
    ),
    "spots that flash": model(
        "q[t+1] = 3 - q + exp(cos(x) + cos(y))", {"q": 1}, cells=[16, 16], size=[12.566, 12.566], boundary="periodic"
    ).set({"run.until": 101}),
}


def assert_same(plain, answer, unit=1, time=1, length=1):
    assert (answer.kind, answer.count, answer.behaviour) == (plain.kind, plain.count, plain.behaviour)
    assert (answer.contrast, answer.final.mean / unit) == approx((plain.contrast, plain.final.mean), rel=1e-4)
    for key, factor in (("wavelength", length), ("predicted", length), ("period", time)):
        value = getattr(plain, key)
        assert getattr(answer, key) == (value and approx(value * factor, rel=1e-4, abs=0))


@pytest.mark.parametrize("name", MODELS)
def test_units_and_spelling(name):
    species = MODELS[name].species[0]
    plain = mottle.pattern(MODELS[name], threads=1)
    assert plain.kind == name.split()[0]
    for seed in SEEDS:
        other = respell(MODELS[name], seed)
        answer = mottle.pattern(other.model, threads=1, species=other.names[species])
        assert_same(plain, answer, other.units[species], other.time, other.length)


def test_a_conserved_species_may_be_eliminated():
    start, space = {"I": "1e5*(2 + cos(x))"}, {"cells": [24], "size": [18.85]}
    both = "cases = (2.5 + cos(x)/4)*I*S/1e6\nI[t+1] = cases\nS[t+1] = S + I - cases"
    whole = mottle.pattern(model(both, start | {"S": "1e6 - I"}, **space), threads=1)
    reduced = mottle.pattern(model("I[t+1] = (2.5 + cos(x)/4)*I*(1 - I/1e6)", start, **space), threads=1)
    assert_same(whole, reduced)
