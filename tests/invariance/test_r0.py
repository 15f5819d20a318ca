"""R0 does not depend on units, names, order or algebra."""

import pytest
from helpers import model
from respelling import SEEDS, respell

import mottle

# In the closed populations many start infected, so the units in which they are made susceptible matter.
MODELS = {
    "SEIR without R": model(
        "dS/dt = -0.3*S*I/1e3\ndE/dt = 0.3*S*I/1e3 - 0.5*E\ndI/dt = 0.6*0.5*E - 0.2*I", {"S": 800, "E": 50, "I": 150}
    ),
    "SEIR with lumped rates": model(
        "dS/dt = 0.01*(E + I + R) - 9e-4*S*I\ndE/dt = 9e-4*S*I - 0.51*E\n"
        "dI/dt = 0.5*E - 0.26*I\ndR/dt = 0.25*I - 0.01*R",
        {"S": 800, "E": 50, "I": 150},
    ),
    "malaria": model("dh/dt = 0.3*v*(1 - h) - 0.01*h\ndv/dt = 0.12*(1 - v)*h - 0.1*v", {"h": 0.01}),
    "virus": model("dT/dt = -3e-5*T*V\ndI/dt = 3e-5*T*V - 5*I\ndV/dt = 0.05*I - 4*V", {"T": 4e8, "V": 0.1}),
    "Reed-Frost": model("S[t+1] = S*exp(-2e-3*I)\nI[t+1] = S*(1 - exp(-2e-3*I))", {"S": 990, "I": 10}),
    "fixed period": model("c = 0.3*I*(1 - I)\ndI/dt = c - exp(-0.05*5)*delay(c, 5) - 0.05*I", {"I": 0.01}),
    "river": model(
        "dI/dt = laplace(I) + (2 + cos(x))*I*(1 - I) - I", {"I": 0.1}, cells=[12], size=[6], boundary="absorbing"
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_the_same_in_any_spelling(name):
    plain = mottle.r0(MODELS[name], threads=1)
    for seed in SEEDS:
        respelt = respell(MODELS[name], seed)
        answer = mottle.r0(respelt.model, threads=1)
        assert answer.r0 == pytest.approx(plain.r0, rel=1e-9), respelt.text
        assert answer.growth_rate * respelt.time == pytest.approx(plain.growth_rate, rel=1e-9)
        assert set(answer.infected) == {respelt.names[species] for species in plain.infected}


def test_eliminating_the_susceptibles_changes_nothing():
    rest = "dE/dt = 0.6*S*I/1e6 - 0.5*E\ndI/dt = 0.5*E - 0.2*I\ndR/dt = 0.2*I"
    start = {"E": 1e5, "I": 5e4, "R": 2e5}
    whole = mottle.r0(model(f"dS/dt = -0.6*S*I/1e6\n{rest}", start | {"S": 6.5e5}), threads=1)
    short = mottle.r0(model(f"S = 1e6 - E - I - R\n{rest}", start), threads=1)
    assert (whole.r0, short.r0) == pytest.approx((2.4, 2.4), rel=1e-9)
    assert whole.terms == short.terms == ("0.6*S*I/1e6",)
