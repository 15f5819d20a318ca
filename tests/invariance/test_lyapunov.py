"""`lyapunov` gives the same verdicts in any units and spelling, and its exponents scale with time."""

import numpy as np
import pytest
from helpers import model
from respelling import SEEDS, respell

import mottle

MODELS = {
    "Lorenz": model("da/dt = 10*(b - a)\ndb/dt = a*(28 - c) - b\ndc/dt = a*b - 8/3*c", {"a": 1}),
    "from one cell to 1e13": model("dn/dt = 0.1*n*(1 - n/1e13)\ndm/dt = 1e-12*n - m", {"n": 1}),
    "a map with a delay": model("N[t+1] = N*exp(0.9*(1 - N[t-1]/500))", {"N": 20}),
}


def assert_same_exponents(one, other, time=1):
    assert (other.kind, other.settled) == (one.kind, one.settled)
    errors = np.hypot(one.errors, time * np.array(other.errors))
    assert (np.abs(time * np.array(other.exponents) - one.exponents) <= 4 * errors).all()


@pytest.mark.parametrize("name", MODELS)
def test_units_and_spelling(name):
    until = 300 if name == "Lorenz" else None  # chaos would be followed for long
    plain = mottle.lyapunov(MODELS[name], until=until, threads=1)
    for seed in SEEDS:
        other = respell(MODELS[name], seed)
        answer = mottle.lyapunov(other.model, until=until and until * other.time, threads=1)
        assert_same_exponents(plain, answer, other.time)


def test_a_conserved_species_adds_only_an_exponent_of_zero():
    whole = model("dS/dt = 0.1*I - 3e-8*S*I\ndI/dt = 3e-8*S*I - 0.1*I", {"S": 1e7 - 10, "I": 10})
    reduced = model("dI/dt = 3e-8*(1e7 - I)*I - 0.1*I", {"I": 10})
    both, one = (mottle.lyapunov(subject, until=2000, threads=1) for subject in (whole, reduced))
    assert np.allclose(both.exponents, [0, -0.2], atol=1e-5)
    assert np.allclose(one.exponents, [-0.2], atol=1e-5)
