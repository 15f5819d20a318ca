"""Discs, balls and cylinders by their radius, against closed forms."""

import numpy as np
import pytest
from helpers import command, errors_against, last, model, order_of
from scipy import special

import mottle

DIMENSIONS = {"disc": 2, "ball": 3}
FIRST_ZERO = {"disc": special.jn_zeros(0, 1)[0], "ball": np.pi}
# For u = exp(x^2 + t) in n dimensions: a transport term, its value, and the flux of which it is the divergence.
FLUXES = {
    "laplace(u)": ("(2*n + 4*x^2)*exact", "2*x*exact"),
    "laplace(u^2)/4": ("(n + 4*x^2)*exact^2", "x*exact^2"),
    "div(u*grad(u) - u*vector(x))": ("(2*n + 8*x^2)*exact^2 - (n + 2*x^2)*exact", "2*x*exact^2 - x*exact"),
}


@pytest.mark.parametrize("term", FLUXES)
@pytest.mark.parametrize(
    ("geometry", "origin", "rules"),
    [
        ("disc", 0, {"value": "exact"}),
        ("ball", 0, {"inflow": "flux"}),
        ("disc", 0.3, {"left": {"inflow": "-flux"}, "right": {"slope": "2*x*u"}}),
        ("ball", 0.3, {"value": "exact"}),
    ],
)
def test_each_shape_is_of_second_order(geometry, origin, rules, term):
    value, flux = FLUXES[term]
    equations = f"n = {DIMENSIONS[geometry]}\nflux = {flux}\ndu/dt = {term} + exact - ({value})"
    space = {"size": [0.7], "origin": [origin], "geometry": geometry, "boundary": rules}
    assert order_of(errors_against("exp(x^2 + t)", equations, [[16], [32]], until=0.02, dt=1e-5, **space)) > 1.85


@pytest.mark.parametrize(("term", "value"), [("laplace(u)", "5 + 4*x^2"), ("div(u*grad(u))", "(6 + 8*x^2)*exact")])
def test_a_cylinder_is_of_second_order(term, value):
    equations = f"du/dt = {term} + exact - ({value})*exact"
    rules = {"right": {"value": "exact"}, "top": {"slope": "u"}, "bottom": {"slope": "-u"}}
    space = {"size": [0.6, 0.6], "geometry": "cylinder", "boundary": rules}
    errors = errors_against("exp(x^2 + y + t)", equations, [[12, 12], [24, 24]], until=0.01, dt=1e-5, **space)
    assert order_of(errors) > 1.8


@pytest.mark.parametrize(
    ("space", "volume", "area", "mean_radius"),
    [
        ({"geometry": "disc"}, 4 * np.pi, 4 * np.pi, 4 / 3),
        ({"geometry": "ball"}, 32 / 3 * np.pi, 16 * np.pi, 3 / 2),
        ({"geometry": "ball", "origin": [1]}, 104 / 3 * np.pi, 40 * np.pi, 30 / 13),
        ({"geometry": "ball", "mask": "x < 1"}, 4 / 3 * np.pi, 4 * np.pi, 3 / 4),
        ({"geometry": "cylinder", "cells": [200, 3], "size": [2, 5]}, 20 * np.pi, 28 * np.pi, 4 / 3),
    ],
)
def test_totals_and_means_use_true_volumes(space, volume, area, mean_radius):
    measures = {"volume": "total(1)", "area": "inflow(v, all)", "radius": "mean(u)", "mass": "total(v)"}
    space = {"cells": [200], "size": [2], "boundary": {"v": {"inflow": 1}}, "run": {"until": 0.01}} | space
    result = mottle.run(model("du/dt = 0\ndv/dt = laplace(v)", {"u": "x"}, measures=measures, **space))
    found = dict(result.measures)
    assert found.pop("radius") == pytest.approx(result.final["u"].mean) == pytest.approx(mean_radius, rel=1e-4)
    assert found == pytest.approx({"volume": volume, "area": area, "mass": 0.01 * area}, rel=1e-12)


@pytest.mark.parametrize(
    ("geometry", "rule", "wavenumber"),
    [("ball", "absorbing", np.pi), ("ball", "no-flux", 4.4934095), ("disc", "no-flux", special.jn_zeros(1, 1)[0])],
)
def test_a_fourth_order_equation_has_the_modes_of_its_shape(geometry, rule, wavenumber):
    built = model("du/dt = -laplace(laplace(u))", cells=[60], size=[1], geometry=geometry, boundary=rule)
    slowest = next(rate for rate in mottle.steady(built).eigenvalues if rate)
    assert slowest == pytest.approx(-(wavenumber**4), rel=2e-3)


@pytest.mark.parametrize("space", [{"geometry": "ball"}, {"geometry": "disc", "origin": [0.5], "mask": "x < 1.3"}])
def test_phases_part_in_a_round_shape_and_keep_their_mass(space):
    equations, start = "du/dt = laplace(u^3 - u - 0.002*laplace(u))", {"u": "cos(4*x) + x^3"}
    built = model(equations, start, measures={"mass": "total(u)"}, cells=[30], size=[1], **space)
    mass = mottle.run(built, until=0.01).data.mass
    np.testing.assert_allclose(mass, mass[0], rtol=1e-11)


def test_noise_in_a_shell_shrinks_with_its_volume():
    space = {"cells": [3, 4000], "size": [3, 4000], "geometry": "cylinder", "run": {"until": 1, "dt": 0.5}}
    u = last(model("du/dt = noise()", **space))
    np.testing.assert_allclose(u.var(axis=1), 1 / (np.pi * np.array([1, 3, 5])), rtol=0.08)


@pytest.mark.parametrize("geometry", DIMENSIONS)
def test_growth_dilutes_by_the_true_volume(geometry):
    space = {"cells": [10], "size": [1], "geometry": geometry, "growth": "1 + t", "run": {"until": 1}}
    result = mottle.run(model("du/dt = laplace(u)", {"u": 1}, measures={"mass": "total(u)"}, **space))
    assert result.final["u"].mean == pytest.approx(0.5 ** DIMENSIONS[geometry], rel=1e-5)
    assert result.measures["mass"] == pytest.approx(float(result.data.mass[0]), rel=1e-5)


def test_a_steady_pellet_has_thieles_effectiveness():
    space = {"cells": [100], "size": [1], "geometry": "ball", "boundary": {"value": 1}}
    answer = mottle.steady(model("du/dt = laplace(u) - 9*u", **space))
    assert answer.final["u"].mean == pytest.approx((3 / np.tanh(3) - 1) / 3, rel=3e-4)
    assert answer.growth_rate == pytest.approx(-9 - np.pi**2, rel=1e-4)


@pytest.mark.parametrize("geometry", DIMENSIONS)
def test_a_patch_has_its_growth_rate_and_r0(geometry):
    space = {"cells": [60], "size": [2], "geometry": geometry, "boundary": "absorbing"}
    loss = (FIRST_ZERO[geometry] / 2) ** 2
    built = model("du/dt = laplace(u) + new(5*u*(1 - u)) - u", {"u": 0.1}, **space)
    assert mottle.persistence(built).rates["u"] == pytest.approx(4 - loss, rel=1e-3)
    assert mottle.r0(built).r0 == pytest.approx(5 / (1 + loss), rel=1e-3)


def test_a_cycle_has_its_mean_by_volume():
    built = model("du/dt = x + sin(2*pi*t) - u", cells=[8], size=[1], geometry="ball")
    answer = mottle.floquet(built)
    assert answer.orbit["u"].mean == pytest.approx(mottle.run(built.set({"initial.u": "x"}), until=0).final["u"].mean)
    assert answer.orbit["u"].mean == pytest.approx(0.75, abs=0.005)


def test_a_fit_finds_the_diffusivity_and_radius_of_a_bead(scratch):
    """Crank's series for what leaves a ball in unit time."""
    times, n = np.linspace(0.2, 2, 10), np.arange(1, 40)
    leaving = 8 * np.pi * 0.3 * 1.5 * np.exp(-np.outer(times, 0.3 * (n * np.pi / 1.5) ** 2)).sum(1)
    np.savetxt("release.csv", np.transpose([times, leaving]), delimiter=",", header="t,leaving", comments="")
    space = {"cells": [60], "size": ["R"], "geometry": "ball", "boundary": "absorbing"}
    measures = {"leaving": "-inflow(u, right)"}
    built = model("du/dt = D*laplace(u)", {"u": 1}, parameters={"D": 0.5, "R": 1}, measures=measures, **space)
    found = mottle.fit(built, "release.csv", ["D", "R"]).parameters
    assert found == pytest.approx({"D": 0.3, "R": 1.5}, rel=2e-3)


def test_a_saved_run_keeps_the_volumes_and_resumes(capsys, scratch):
    built = model("du/dt = laplace(u)", {"u": "x"}, cells=[10], size=[1], geometry="ball", run={"until": 0.1})
    (scratch / "ball.toml").write_text(built.text)
    assert command(capsys, "run", "ball.toml", "--out", "ball.nc", "--plot", "ball.png").code == 0
    resumed = command(capsys, "run", "ball.toml", "--out", "ball.nc", "--resume", "--until", 2, "--json")
    data = mottle.open("ball.nc").data
    assert float(data.mottle_volume.sum()) == pytest.approx(4 / 3 * np.pi)
    mean = float(data.u[0].weighted(data.mottle_volume).mean())
    assert resumed.json["final"]["u"] == pytest.approx({"min": mean, "max": mean, "mean": mean}, rel=1e-5)


@pytest.mark.parametrize("question", [mottle.turing, mottle.front, mottle.pattern])
def test_a_question_that_assumes_flat_space_says_so(question):
    built = model("du/dt = laplace(u) + u*(1 - u)", {"u": "x < 1"}, cells=[50], size=[20], geometry="disc")
    with pytest.raises(mottle.ModelError, match=f"{question.__name__}.*disc"):
        question(built)


@pytest.mark.parametrize(
    ("equations", "space", "message"),
    [
        ("du/dt = laplace(u)", {"geometry": "sphere"}, "ball"),
        ("du/dt = laplace(u)", {"geometry": "cylinder"}, "two axes, the radius and the length"),
        ("du/dt = laplace(u)", {"boundary": "periodic"}, "cannot be periodic"),
        ("du/dt = laplace(u)", {"boundary": {"left": {"value": 1}}}, "'left' is the centre of the ball"),
        ("du/dt = laplace(u)", {"origin": [-1]}, "the radius starts at -1"),
        ("K(r) = exp(-r^2)\ndu/dt = convolve(u, K)", {}, "convolve.*ball"),
    ],
)
def test_mistakes_are_explained(equations, space, message):
    with pytest.raises(mottle.ModelError, match=message):
        mottle.run(model(equations, **{"cells": [4], "size": [1], "geometry": "ball"} | space))
