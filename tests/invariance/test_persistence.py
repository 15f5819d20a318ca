"""`persistence` and `steady` give the same answers in any units and spelling, and from any seed."""

import math

import pytest
from helpers import model
from respelling import SEEDS, respell

import mottle

# A virus in its host: cells and virions per millilitre, and days. R0 is 2.5.
VIRUS = "dT/dt = 5e4 - 0.05*T - 1e-8*T*V\ndI/dt = 1e-8*T*V - I\ndV/dt = 1250*I - 5*V"
VIRUS_RATE = -3 + math.sqrt(4 + 12.5)
PATCH = {"cells": [24], "size": [2e3], "boundary": "absorbing"}

# The model, and for each species its verdict, its rate and its floor.
COMMUNITIES = {
    "a virus": (
        model(VIRUS, {"T": 1e6, "V": 1e-4}),
        {"T": ("inflow", None, 4e5), "I": ("invades", VIRUS_RATE, 3e4), "V": ("invades", VIRUS_RATE, 7.5e6)},
    ),
    "one cell": (model("dn/dt = 2*n - n^2/1e14", {"n": 1}), {"n": ("invades", 2, 2e14)}),
    "a seed under its threshold": (
        model("dn/dt = n*(n/1e8 - 1)*(1 - n/1e9)", {"n": 2}),
        {"n": ("established", -1, 0)},
    ),
    "two stages": (
        model("J[t+1] = 5*A/(1 + A/1e9)\nA[t+1] = 0.3*J + 0.5*A", {"A": 1}),
        {"J": ("invades", math.log(1.5), 1e10 / 3), "A": ("invades", math.log(1.5), 2e9)},
    ),
    "an enzyme": (
        model("dE/dt = 3*C - E\ndC/dt = E - 3*C\ndP/dt = C - 0.1*P", {"E": 4e-9}),
        {"E": ("conserved", None, 3e-9), "C": ("conserved", None, 1e-9), "P": ("inflow", None, 1e-8)},
    ),
}


@pytest.mark.parametrize("name", COMMUNITIES)
@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts_rates_and_floors(name, seed):
    built, expected = COMMUNITIES[name]
    other = respell(built, seed)
    answer = mottle.persistence(other.model, threads=1)
    for species, (verdict, rate, floor) in expected.items():
        renamed = other.names[species]
        assert answer.verdicts[renamed] == verdict
        assert answer.rates[renamed] == (rate and pytest.approx(rate / other.time, rel=1e-8, abs=0))
        assert answer.floor[renamed] == pytest.approx(floor * other.units[species], rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_grazer_that_is_taken_out_leaves_its_share_of_the_total(seed):
    # Nutrient, algae and grazers add up to 3. Without grazers N = 0.2, so P = 2.8.
    equations = """
    eaten = (1 - exp(-P/2))*Z
    dN/dt = 0.2*P - N*P + 0.1*Z + 0.5*eaten
    dP/dt = N*P - 0.2*P - eaten
    dZ/dt = 0.5*eaten - 0.1*Z
    """
    other = respell(model(equations, {"N": 1.5, "P": 0.5, "Z": 1}), seed)
    rate = mottle.persistence(other.model, threads=1).rates[other.names["Z"]]
    assert rate * other.time == pytest.approx(0.5 * (1 - math.exp(-1.4)) - 0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_refuge_is_no_escape(seed):
    built = model("dn/dt = n*(where(x < 1, 1, -1) - n/1e14)", {"n": 1}, cells=[20])
    other = respell(built, seed)
    [floor] = mottle.persistence(other.model, threads=1).floor.values()
    assert floor == pytest.approx(1e14 / 20 * other.units["n"])


@pytest.mark.parametrize(
    "equations", ["dS/dt = 0.2*I - 0.5*S*I/4e7\ndI/dt = 0.5*S*I/4e7 - 0.2*I", "dI/dt = 0.5*(4e7 - I)*I/4e7 - 0.2*I"]
)
def test_a_conserved_species_may_be_eliminated(equations):
    built = model(equations, {"S": 4e7 - 1, "I": 1} if "dS" in equations else {"I": 1})
    answer = mottle.persistence(built, threads=1)
    assert (answer.rates["I"], answer.floor["I"]) == pytest.approx((0.3, 2.4e7))
    assert mottle.steady(built, threads=1).final["I"].mean == pytest.approx(2.4e7)


STEADY = {
    "a virus": model(VIRUS, {"T": 5e5, "I": 2e4, "V": 5e6}),
    "a patch": model("dn/dt = 1e3*laplace(n) + 0.01*n*(1 - n/1e11)", {"n": 1e-3}, **PATCH),
    "a loaded string": model("d2u/dt2 = 1e4*laplace(u) - 0.3*u_dot + 1", **PATCH),
}


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize("seed", SEEDS)
def test_steady_states_follow_the_units(name, seed):
    other = respell(STEADY[name], seed)
    answer, changed = (mottle.steady(each, threads=1) for each in (STEADY[name], other.model))
    assert answer.stability == changed.stability == "stable"
    assert changed.growth_rate * other.time == pytest.approx(answer.growth_rate, rel=1e-7)
    for species, summary in answer.final.items():
        assert changed.final[other.names[species]].max / other.units[species] == pytest.approx(summary.max, rel=1e-9)
