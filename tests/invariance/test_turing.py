"""The waves that grow on a uniform state are the same in any units, names, order and algebra."""

import pytest
from helpers import model
from respelling import SEEDS, in_units, respell

import mottle

LINE = {"cells": [200], "size": [40]}
SCHNAKENBERG = "du/dt = laplace(u) + 0.1 - u + u^2*v\ndv/dt = 20*laplace(v) + 0.9 - u^2*v"
MODELS = {
    "two chemicals, from nothing": model(SCHNAKENBERG, **LINE),
    "chemotaxis, from a tiny seed": model(
        "du/dt = div(grad(u) - 8*u*grad(c)) + u*(1 - u)\ndc/dt = laplace(c) + u - c", {"u": 1e-20}, **LINE
    ),
    "bands that climb a slope": model(
        "dw/dt = 1.2 - w - w*n^2 + 180*dx(w)\ndn/dt = w*n^2 - 0.45*n + laplace(n)", boundary="periodic", **LINE
    ),
    "a map that flips": model("u[t+1] = u*exp(1.5*(1 - u)) + 0.2*laplace(u)", {"u": 0.1}, cells=[20]),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_respelt_model_has_the_same_waves(name, seed):
    other = respell(MODELS[name], seed)
    plain, found = mottle.turing(MODELS[name]), mottle.turing(other.model)
    assert plain.unstable
    assert (found.kind, found.direction, found.mode_count) == (plain.kind, plain.direction, plain.mode_count)
    assert [mode.index for mode in found.modes] == [mode.index for mode in plain.modes]
    assert {name: found.state[other.names[name]] / other.units[name] for name in plain.state} == pytest.approx(
        plain.state
    )
    assert found.growth_rate * other.time == pytest.approx(plain.growth_rate)
    assert [k * other.length for k in (found.wavenumber, *found.band)] == pytest.approx([plain.wavenumber, *plain.band])
    assert found.critical_ratio == pytest.approx(plain.critical_ratio)


def test_cross_diffusion_is_not_overlooked_in_any_units():
    crossed = model(SCHNAKENBERG + " + laplace(u)", **LINE)
    assert mottle.turing(in_units(crossed, u=1e12, v=1e-12).model).critical_ratio is None


def test_eliminating_a_conserved_species_keeps_the_fastest_wave():
    inhibitor = "dv/dt = 20*laplace(v) + 0.9 - u^2*v"
    gain = "gain = (0.1 + u^2*v)*(u + free)/5 - u"
    whole = f"{gain}\ndu/dt = laplace(u) + gain\ndfree/dt = laplace(free) - gain\n{inhibitor}"
    found = mottle.turing(model(whole, {"free": 5}, **LINE))
    reduced = mottle.turing(MODELS["two chemicals, from nothing"])
    assert (found.wavenumber, found.growth_rate) == pytest.approx((reduced.wavenumber, reduced.growth_rate))
