"""A run is as accurate, as quick and as clear about its failures in any units."""

import math
import warnings

import numpy as np
import pytest
from helpers import last, model
from respelling import SEEDS, in_units, respell
from scipy.special import gammainc

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate

CHAIN = "du0/dt = -u0\n" + "\n".join(f"du{n}/dt = u{n - 1} - u{n}" for n in range(1, 7))
MODELS = {
    "a chain that starts empty": model(CHAIN, {"u0": 1}, run={"until": 9}),
    "fed through an edge": model(
        "dc/dt = laplace(c) - c\ndu/dt = c^2 - u", cells=[16], size=[4], boundary={"c": {"value": 1}}, run={"until": 3}
    ),
    "dosed by an event": model(
        "dg/dt = -g\ndc/dt = g^5 - c/2",
        events=[{"at": [3], "set": {"g": "g + 1"}}],
        measures={"exposure": "sofar(c*(c > 0.1))"},
        run={"until": 10},
    ),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_respelt_model_takes_the_same_steps_to_the_same_end(name, seed):
    built = MODELS[name]
    other = respell(built, seed)
    plain, found = mottle.run(built), mottle.run(other.model)
    assert found.steps == pytest.approx(plain.steps, rel=0.1)
    assert found.measures == pytest.approx(plain.measures, rel=1e-5)
    for species in built.species:
        values = found.data[other.names[species]].values / other.units[species]
        assert values == pytest.approx(plain.data[species].values, abs=1e-5 * plain.data[species].values.max())


@pytest.mark.parametrize("diffusion", ["laplace(u/100)", "1e6*div(grad(1e-8*u))", "dxx(0.01*u)"])
def test_a_factor_inside_an_operator_gives_the_same_rates(diffusion):
    def rates(term):
        built = model(f"du/dt = {term} - div(u*vector(x))", {"u": "2 + sin(9*x)"}, cells=[12], size=[2])
        system = discretise(built)
        return evaluate(system.rates.values(), system.inputs, system.given(system.initial_state()))[0]

    assert rates(diffusion) == pytest.approx(rates("0.01*laplace(u)"), rel=1e-12)


def test_a_species_that_starts_at_0_is_accurate_in_tiny_units():
    built = in_units(MODELS["a chain that starts empty"], u6=1e-15, u3=1e12).model
    assert last(built, "u6") / 1e-15 == pytest.approx(gammainc(6, 9) - gammainc(7, 9), rel=1e-5)


def test_a_measure_in_tiny_units_is_integrated_across_its_jump():
    built = model("du/dt = 1", measures={"late": "sofar(1e-20*(u > 0.7))"}, run={"until": 1})
    assert mottle.run(built).measures["late"] / 1e-20 == pytest.approx(0.3, rel=1e-4)


def test_the_rounding_of_a_population_that_grows_from_1_to_1e13_does_not_stall_the_steps():
    equations = "du/dt = u*(1 - u/1e13)\ndv/dt = u - v\ndz/dt = (u + v)/10 - u/10 - v/10\ndw/dt = z"
    answer = mottle.run(model(equations, {"u": 1}, run={"until": 30}))
    assert answer.final["u"].mean == pytest.approx(1e13 / (1 + (1e13 - 1) * math.exp(-30)), rel=1e-4)
    assert answer.steps < 20_000


@pytest.mark.parametrize("method", ["adaptive", "implicit"])
def test_an_absent_species_may_begin_with_a_jump_or_a_kink(method):
    equations = "du/dt = 1\ndjump/dt = 1e12*(u > 1)\ndkink/dt = max(u - 2, 0)\ndarea/dt = kink"
    final = mottle.run(model(equations, run={"until": 3, "method": method})).final
    assert [final[name].mean for name in ("jump", "kink", "area")] == pytest.approx([2e12, 1 / 2, 1 / 6], rel=1e-4)


@pytest.mark.parametrize(("unit", "time"), [(1e-12, 1e6), (1e12, 1e-6)])
def test_a_failure_names_the_same_species_and_cause(unit, time):
    def asked(equations, **run):
        initial = {"u": "a", "v": "1/a"}
        mottle.run(model(equations, initial, parameters={"a": unit, "T": time}, run={"until": 3 * time, **run}))

    with pytest.raises(mottle.SolverError, match="'u' blew up .* grows without bound"):
        asked("du/dt = u^3/(a*a*T)\ndv/dt = -v*u/(a*T)")
    with pytest.raises(mottle.SolverError, match="'u' blew up .* to NaN"):
        asked("du/dt = -sqrt(a*u)/T\ndv/dt = v/T", dt=0.3 * time)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_a_population_made_negative_by_long_steps_draws_a_warning(unit):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mottle.run(model("du/dt = -u", {"u": unit}, run={"until": 3, "dt": 1.5, "method": "euler"}))
    assert any("'u' fell to" in str(each.message) for each in caught)


def test_a_trough_is_followed_whatever_numbers_the_equation_holds():
    equations = "du/dt = 1e-40*(1e40*t*u) - 1e30*(1e-29*u) - 1e-60*(1e30*u)^2"
    found = mottle.run(model(equations, {"u": 1e-3}, run={"until": 12})).data
    assert np.log(found.u.values[-1] / 1e-3) == pytest.approx(72 - 120, abs=1e-3)


def test_a_species_at_0_whose_rate_is_only_rounding_does_not_hold_up_a_model_with_a_trigger():
    events = [{"when": "q > 5", "set": {"q": 0}}]
    built = model("d2q/dt2 = cos(0.7*t) - q", {"q": 1}, events=events, run={"until": 9, "tolerance": 1e-9})
    assert last(built, "q") == pytest.approx((math.cos(6.3) - 0.49 * math.cos(9)) / 0.51, rel=1e-6)


@pytest.mark.parametrize(("method", "space"), [("adaptive", {}), ("implicit", {}), ("adaptive", {"cells": [4]})])
def test_a_chain_that_falls_from_6e23_is_still_accurate_near_1(method, space):
    equations = "da/dt = -a\ndb/dt = a - 2*b\ndpulsed/dt = 1e20*(t < 1) - pulsed"
    final = mottle.run(model(equations, {"a": 6e23}, run={"until": 60, "method": method}, **space)).final
    expected = [6e23 * math.exp(-60), 6e23 * math.exp(-60), 1e20 * (math.e - 1) * math.exp(-60)]
    assert final["a"].mean == pytest.approx(expected[0], rel=1e-3)
    assert final["b"].mean == pytest.approx(expected[1], rel=1e-3)
    assert final["pulsed"].mean == pytest.approx(expected[2], rel=1e-3)
