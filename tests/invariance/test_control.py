"""`control` gives the same verdicts in any units and spelling, and its numbers scale."""

import pytest
from helpers import model
from pytest import approx
from respelling import SEEDS, respell

import mottle

MODELS = {
    "unlike maps": (model("N[t+1] = N*exp(1 + 0.2*i - N)", {"N": [0.5, 2]}, cells=[2]), {}),
    "flows with no end": (model("du/dt = u*(1 + i/4 - u)", {"u": [0.1, 2]}, cells=[2]), {"cancel": True}),
}


@pytest.mark.parametrize("name", MODELS)
def test_units_and_spelling(name):
    subject, options = MODELS[name]
    plain = mottle.control(subject, threads=1, **options)
    for seed in SEEDS:
        other = respell(subject, seed)
        answer = mottle.control(other.model, threads=1, **options)
        [unit] = other.units.values()
        assert answer.success == plain.success == 1
        assert answer.within / unit == approx(plain.within, rel=1e-6, abs=0)
        assert (answer.until / other.time, answer.gain * other.time) == approx((plain.until, plain.gain), rel=0.01)
        assert answer.least_limit * other.time / unit == approx(plain.least_limit, rel=0.011)
        assert answer.effort * other.time / unit == approx(plain.effort, rel=0.011)


def test_two_species_in_unlike_units_settle_at_the_same_time():
    hosts = model("H[t+1] = H*exp(1 - H/5 - P)\nP[t+1] = H*(1 - exp(-P))", {"H": [1, 3], "P": [0.2, 1]}, cells=[2])
    plain = mottle.control(hosts, limit=float("inf"), threads=1)
    for seed in SEEDS:
        answer = mottle.control(respell(hosts, seed).model, limit=float("inf"), threads=1)
        assert (answer.success, answer.settling_time) == (1, plain.settling_time)


def test_a_conserved_species_may_be_eliminated():
    both = "cases = (2 + i/5)*I*S/1e6\nI[t+1] = cases\nS[t+1] = S + I - cases"
    whole = mottle.control(model(both, {"I": [2e5, 3e5], "S": [8e5, 7e5]}, cells=[2]), threads=1)
    reduced = mottle.control(model("I[t+1] = (2 + i/5)*I*(1 - I/1e6)", {"I": [2e5, 3e5]}, cells=[2]), threads=1)
    assert whole.least_limit == approx(reduced.least_limit, rel=0.011)
    assert reduced.least_limit == approx(0.2 * 5e5 / 2, rel=0.011)
