"""Scales are orders of magnitude, so they are compared with closed forms to within a factor."""

import math

import pytest
from helpers import model
from respelling import SEEDS, respell

from mottle.analysis.dynamics.pilot import pilot_run
from mottle.analysis.dynamics.scales import Scales, _estimates_for, abundances
from mottle.discrete import variants
from mottle.discrete.assembly import discretise

SIR = "dS/dt = -0.6*S*I/3e8\ndI/dt = 0.6*S*I/3e8 - 0.2*I\ndR/dt = 0.2*I"
SEIR = "c = 0.1*S*couple(I/(S + E + I + R))\ndS/dt = -c\ndE/dt = c - E/3\ndI/dt = E/3 - I/5\ndR/dt = I/5"
EDGE = {"cells": [50], "size": [1e-3], "boundary": {"left": {"value": 4e-5}}}

# The model, the true sizes, and the true time.
KNOWN = {
    "one cell": (model("dn/dt = 1e-4*n*(1 - n/1e13)", {"n": 1}), {"n": 1e13}, 1e4),
    "a map": (model("n[t+1] = 1.5*n/(1 + n/2e9)", {"n": 1e-3}), {"n": 1e9}, 2),
    "one case": (model(SIR, {"S": 3e8, "I": 1}), {"S": 3e8, "I": 9e7, "R": 2.8e8}, 5),
    "too few to spread": (model(SIR, {"S": 6e7, "I": 10}), {"I": 10, "R": 25}, 12),
    "no case": (model(SIR, {"S": 3e8}), {"S": 3e8, "I": 9e7, "R": 2.8e8}, None),
    "from nothing": (model("da/dt = 1e-9 - 1e3*a\ndb/dt = 1e30*a^2 - 1e3*b"), {"a": 1e-12, "b": 1e3}, 1e-3),
    "through an edge": (model("dc/dt = 1e-9*laplace(c)", **EDGE), {"c": 4e-5}, None),
    "diffusion alone": (model("du/dt = 1e3*laplace(u)", {"u": "x < 1"}, cells=[40], size=[10]), {"u": 1}, 0.01),
    "a dose": (model("dc/dt = -c/6", events=[{"every": 12, "set": {"c": "c + 5e-7"}}]), {"c": 5e-7}, 6),
    "noise": (model("du/dt = -4*u + 1e-8*noise()", run={"dt": 0.01}), {"u": 3.5e-9}, 0.25),
    "a fast buffer": (
        model("dc/dt = 1e6*(b - 99*c) - c\ndb/dt = 1e6*(99*c - b)", {"c": 1, "b": 99}),
        {"c": 1, "b": 99},
        100,
    ),
    "a wound phase": (model("da/dt = 5 - 3*sin(a)", {"a": 1e9}), {}, 0.25),
    "phases that pull together": (
        model("da/dt = 3e9 + 1e8*(cos(a)*mean(sin(a)) - sin(a)*mean(cos(a)))", {"a": "i"}, cells=[6]),
        {},
        1e-8,
    ),
    "two cells": (model("du/dt = 1e3 + 50*laplace(u)", {"u": "i"}, cells=[2]), {}, 0.01),
    "a cline": (
        model("dp/dt = laplace(p) + 0.01*tanh(x - 50)*p*(1 - p)", {"p": 0.03}, cells=[20], size=[100]),
        {"p": 1},
        100,
    ),
    "seasons of either sign": (model("dp/dt = (0.1 + cos(t/100))*p*(1 - p)", {"p": 1e-3}), {"p": 1}, 1),
    "a town that is spared": (
        model(SEIR, {"S": 1e6, "I": 10}, matrix=[[3, 1, 0.2], [0.5, 2, 1], [0.1, 0.4, 1]]),
        {"S": 1e6, "E": 1e5, "I": 1e5, "R": 7e5},
        None,
    ),
    "a reset": (model("dv/dt = 1 + v^2", events=[{"when": "v > 9", "set": {"v": -9}}]), {"v": 9}, 1),
}


def decades_apart(one, other):
    return abs(math.log10(one / other))


@pytest.mark.parametrize("name", KNOWN)
def test_scales_are_near_the_true_ones_and_follow_the_units(name):
    built, sizes, time = KNOWN[name]
    scales = Scales.of(discretise(built))
    assert all(decades_apart(scales.sizes[species], size) < 1.1 for species, size in sizes.items()), scales
    assert time is None or decades_apart(scales.time, time) < 1.1, scales
    assert scales.shortest <= scales.time <= scales.longest <= scales.horizon
    for seed in SEEDS:
        other = respell(built, seed)
        changed = Scales.of(discretise(other.model))
        assert decades_apart(changed.time, other.time * scales.time) < 0.5
        for species in sizes:
            assert decades_apart(changed.sizes[other.names[species]], other.units[species] * scales.sizes[species]) < 1


def test_a_variant_has_the_scales_of_its_model():
    built = model("du/dt = -u", {"u": 1}, run={"until": 7})
    assert Scales.of(variants.with_settings(discretise(built), until=1e9)).horizon == 7


def test_a_seed_that_fades_would_be_abundant_at_its_threshold():
    system = discretise(model("dn/dt = n*(n/1e8 - 1)*(1 - n/1e9)", {"n": 2}))
    assert Scales.of(system).sizes["n"] == 2
    assert decades_apart(abundances(system)["n"], 1e8) <= 1


@pytest.mark.parametrize(
    ("equations", "estimates"), [("du/dt = r*u*(1 - u)", 1), ("du/dt = r*t - u", 2), ("du/dt = 0*r", 2)]
)
def test_an_estimate_is_shared_only_where_it_would_be_the_same(monkeypatch, equations, estimates):
    def scales_at(**changes):
        return Scales.of(discretise(base.set(changes)))

    base = model(equations, {"u": 0.1}, parameters={"r": 1})
    asked = [{"run.until": 7}, {"run.until": 900, "run.tolerance": 1e-9, "measures.m": "u"}, {"run.until": 7, "r": 50}]
    afresh = []
    for changes in asked:
        _estimates_for.cache_clear()
        afresh.append(scales_at(**changes))
    _estimates_for.cache_clear()
    runs = []
    monkeypatch.setattr(
        "mottle.analysis.dynamics.scales.pilot_run", lambda *given: runs.append(given) or pilot_run(*given)
    )
    assert [scales_at(**changes) for changes in asked] == afresh
    assert len(runs) == estimates + 1
