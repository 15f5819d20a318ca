"""Operators, boundary rules, masks and growth, against closed forms."""

import numpy as np
import pytest
from helpers import last, model, order_of, value_of
from hypothesis import given, settings
from hypothesis import strategies as st

import mottle

ACCURATE = {"tolerance": 1e-10, "method": "adaptive"}
# Each is an exact solution of the heat equation on [0, 1], with rules that it obeys.
HEAT = {
    "no-flux": ("exp(-pi^2*t)*cos(pi*X)", "no-flux", "no-flux"),
    "periodic": ("exp(-4*pi^2*t)*sin(2*pi*X + 1)", "periodic", "periodic"),
    "absorbing": ("exp(-pi^2*t)*sin(pi*X)", "absorbing", "absorbing"),
    "value": ("exp(X + t)", {"value": "exp(X + t)"}, {"value": "exp(X + t)"}),
    "slope": ("exp(X + t)", {"slope": "-exp(t)"}, {"slope": "exp(1 + t)"}),
    "robin": ("exp(X + t)", {"slope": "-u"}, {"slope": "u"}),
    "nonlinear robin": ("exp(X + t)", {"slope": "-u^2*exp(-t)"}, {"slope": "2*exp(1 + t) - u"}),
    "outside": ("exp(2*X + 4*t)", {"outside": "exp(2*X + 4*t)"}, {"outside": "exp(2*X + 4*t)"}),
}


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("rule", HEAT)
def test_each_rule_is_second_order_on_each_axis(rule, axis):
    exact, *ends = HEAT[rule]
    sides = [("left", "right"), ("bottom", "top"), ("back", "front")][axis]
    equations = f"X = {'xyz'[axis]}\nexact = {exact}\nerror = abs(u - exact)\ndu/dt = laplace(u)"
    run, errors = {"until": 0.05, "save": ["error"], "dt": 1e-4}, []
    for cells in (32, 64):
        space = {
            "cells": [1] * axis + [cells],
            "size": [1] * (axis + 1),
            "boundary": dict(zip(sides, ends, strict=True)),
        }
        errors.append(last(model(equations, {"u": "exact"}, run=run, **space), "error").max())
    assert order_of(errors) == pytest.approx(2, abs=0.1)


def test_the_most_specific_rule_wins():
    rules = {"all": {"outside": 1}, "left": {"outside": 2}, "v": {"all": {"outside": 3}}}
    rules["w"] = {"all": {"outside": 4}, "left": {"outside": 5}}
    for name, expected in {"u": 21, "v": 33, "w": 54}.items():
        start = dict.fromkeys("uvw", 0)
        assert value_of(f"10*shift({name}, -1) + shift({name}, 1)", start, cells=[1], boundary=rules) == expected


@pytest.mark.parametrize("offset", [-11, -4, -1, 2, 3, 7])
@pytest.mark.parametrize(("rule", "mode"), [("periodic", "wrap"), ("no-flux", "symmetric"), ("absorbing", "constant")])
def test_shifts_far_past_the_edge_match_numpy_padding(rule, mode, offset):
    u = np.arange(6.0).reshape(3, 2) + 1
    found = value_of(f"shift(u, {offset}, 3)", {"u": u}, cells=[3, 2], boundary=rule)
    np.testing.assert_array_equal(found, np.pad(u, 12, mode)[12 + offset : 15 + offset, 15:17])


def test_beyond_the_edge_species_follow_their_rule_and_parameters_are_mirrored():
    found = value_of("shift(K*u^2, -1)", {"u": [1, 2]}, parameters={"K": [5, 7]}, cells=[2], boundary={"value": 3})
    assert found.tolist() == [45, 5]


def test_a_named_expression_gives_a_beam_its_second_condition():
    equations = "w = laplace(u)\ndu/dt = 1 - laplace(w)"
    rules = {"u": {"all": {"value": 0}}, "w": {"all": {"value": 1}}}
    data = mottle.run(
        model(equations, run={"until": 1, "method": "implicit"}, cells=[80], size=[1], boundary=rules)
    ).data
    x = data.x.values
    np.testing.assert_allclose(data.u[-1], (x**4 - 2 * x**3 + x) / 24 + x * (x - 1) / 2, atol=3e-5)


@pytest.mark.parametrize(
    "rules", [{"value": "x^2 + t^2 + 1"}, {"u": {"left": {"slope": 0}, "right": {"slope": "2*u/(2 + t^2)"}}}]
)
def test_the_velocity_of_a_damped_wave_follows_the_rule_of_its_species(rules):
    equations = "d2u/dt2 = laplace(u) + 0.1*laplace(u_dot)"
    built = model(equations, {"u": "x^2 + 1"}, run={"until": 1}, cells=[40], size=[1], boundary=rules)
    data = mottle.run(built).data
    np.testing.assert_allclose(data.u[-1], data.x**2 + 2, atol=5e-4)


def test_derivatives_and_reductions():
    space = {"cells": [8, 6, 4], "size": [2, 3, 4], "origin": [-1, 0, 1]}
    start = {"u": "x^2 + 3*y - z*x"}
    x, y, z = np.meshgrid(np.arange(-0.875, 1, 0.25), np.arange(0.25, 3, 0.5), np.arange(1.5, 5), indexing="ij")
    u, inner = x**2 + 3 * y - z * x, (slice(1, -1),) * 3
    found = value_of("dx(u) + 10*dy(u) + 100*dz(u) + laplace(u) + div(vector(x, y, 2*z))", start, **space)
    np.testing.assert_allclose(found[inner], (2 * x - z + 30 - 100 * x + 2 + 4)[inner], atol=1e-12)
    found = value_of("total(u) + mean(u) + highest(u) - 2*lowest(u) + at(u, 1, 2, 3)", start, **space)
    np.testing.assert_allclose(found, 25 * u.mean() + u.max() - 2 * u.min() + u[1, 2, 3])


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([1, 2, 7, 12]), min_size=1, max_size=3),
    st.sampled_from(["no-flux", "periodic"]),
    st.sampled_from(["1", "rand() < 0.8 or i == 0"]),
    st.sampled_from(
        [
            "div((1 + x + u)*grad(u) - 3*u*grad(c))",
            "laplace(u) - div(u*(2 - u)*grad(c + x))",
            "div(K*grad(u*c))",
            "laplace(K*u^2) - laplace(laplace(u))/9",
        ]
    ),
)
def test_mass_is_conserved_to_rounding(cells, rule, mask, rate):
    built = model(
        f"du/dt = {rate}\ndc/dt = K*u - c",
        {"u": "rand()", "c": "rand()"},
        parameters={"K": "1 + rand()"},
        measures={"mass": "total(u)"},
        run={"until": 0.2, "method": "euler", "dt": 0.002},
        cells=cells,
        size=[1.1 * n for n in cells],
        boundary=rule,
        mask=mask,
    )
    mass = mottle.run(built).data.mass.values
    np.testing.assert_allclose(mass, mass[0], rtol=1e-13)


@pytest.mark.parametrize(
    "rate", ["div(D*grad(u) - u*vector(v))", "-div(u*vector(v) - D*grad(u))", "D*laplace(u) - v*div(vector(u))"]
)
@pytest.mark.parametrize("speed", [0.002, 3])
def test_drift_is_fitted_so_that_a_coarse_grid_holds_the_exact_steady_state(rate, speed):
    run = {"until": 200, "method": "implicit", "tolerance": 1e-9}
    closed = model(f"du/dt = {rate}", {"u": 1}, parameters={"D": 0.1, "v": speed}, run=run, cells=[5], size=[1])
    u, x = last(closed), np.arange(0.1, 1, 0.2)
    np.testing.assert_allclose(u, np.exp(10 * speed * x) / np.exp(10 * speed * x).mean(), rtol=1e-7, atol=1e-11)
    held = last(closed.set({"space.boundary": {"left": "absorbing", "right": {"value": 1}}}))
    np.testing.assert_allclose(held, np.expm1(10 * speed * x) / np.expm1(10 * speed), rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize(
    "rate", ["-div(u*vector(1))", "div(-u*grad(x))", "-out", "(0 - (x < 9))*out", "where(x < 9, -out, out)"]
)
def test_drift_without_diffusion_is_upwind_however_its_sign_is_written(rate):
    run = {"method": "euler", "dt": 1, "until": 2}
    built = model(f"out = div(vector(u))\ndu/dt = {rate}", {"u": [1, 0, 0, 5]}, run=run, cells=[4])
    assert last(built).tolist() == [0, 0, 1, 5]


@pytest.mark.parametrize("rule", ["no-flux", "absorbing", {"value": "x + t"}, {"slope": "1 - u"}, {"outside": "y"}])
@pytest.mark.parametrize("rate", ["laplace(u) - dx(u)", "div(grad(u) - u*vector(1, 2))", "dx(dx(u)) + dy(K*dy(u))"])
def test_a_rectangular_mask_is_the_same_as_a_smaller_domain(rule, rate):
    common = {"run": {"until": 0.5, "dt": 0.01}, "boundary": rule, "measures": {"m": "mean(u) + total(u) + lowest(u)"}}
    start, rate = {"u": "2 + sin(x)*y"}, rate.replace("K", "(1 + u^2/9)")
    small = mottle.run(model(f"du/dt = {rate}", start, cells=[5, 4], size=[5, 4], origin=[2, 1], **common))
    large = mottle.run(
        model(f"du/dt = {rate}", start, cells=[9, 7], size=[9, 7], mask="2 < x < 7 and 1 < y < 5", **common)
    )
    np.testing.assert_allclose(large.data.u[-1, 2:7, 1:5], small.data.u[-1], atol=1e-12)
    assert np.isnan(large.data.u[-1]).sum() == 63 - 20
    assert large.measures["m"] == pytest.approx(small.measures["m"], rel=1e-12)
    assert large.final["u"].mean == pytest.approx(small.final["u"].mean, rel=1e-12)


@pytest.mark.parametrize("rule", ["no-flux", "absorbing", {"value": 2}, {"slope": 3}, {"outside": 4}])
def test_nested_operators_turn_the_corner_of_a_mask_as_that_of_the_domain(rule):
    nested, start = "laplace(laplace(u)) + dx(dy(u))", {"u": "2 + sin(x)*y"}
    small = value_of(nested, start, cells=[5, 4], size=[5, 4], origin=[2, 1], boundary=rule)
    large = value_of(nested, start, cells=[9, 7], size=[9, 7], mask="2 < x < 7 and 1 < y < 5", boundary=rule)
    np.testing.assert_allclose(large[2:7, 1:5], small, atol=1e-12)


def test_a_disc_decays_at_the_rate_of_its_bessel_mode():
    space = {"cells": [100, 100], "size": [2, 2], "origin": [-1, -1], "mask": "x^2 + y^2 < 1", "boundary": "absorbing"}
    mass = mottle.run(model("du/dt = laplace(u)", {"u": 1}, run={"until": 1, "frames": 3}, **space)).data.u.sum(
        ("x", "y")
    )
    assert 2 * np.log(mass[1] / mass[2]) == pytest.approx(2.404826**2, rel=0.01)


def test_growth_dilutes_and_slows_diffusion():
    run, measures = {"until": 2, **ACCURATE}, {"mass": "total(u)", "reach": "highest(x)"}
    space = {"cells": [200, 1], "size": ["pi", 1], "growth": "exp(t/2)"}
    result = mottle.run(model("du/dt = laplace(u)", {"u": "2 + cos(x)"}, run=run, measures=measures, **space))
    exact = np.exp(-2) * (2 + np.exp(np.exp(-2) - 1) * np.cos(result.data.x.values))
    np.testing.assert_allclose(result.data.u[-1, :, 0], exact, rtol=1e-5)
    np.testing.assert_allclose(result.data.mass, 2 * np.pi, rtol=1e-9)
    assert result.measures["reach"] == pytest.approx(np.e * np.pi * 199.5 / 200)


@pytest.mark.parametrize("equation", ["u[t+1] = convolve(u, K)", "du/dt = convolve(u, K) - u"])
def test_a_mask_and_a_kernel_grow_with_the_domain(equation):
    space = {"cells": [40], "size": [10], "growth": "1 + t/4", "mask": "x < 5"}
    built = model(f"K(r) = exp(-r^2)\n{equation}", {"u": "x"}, run={"until": 4}, measures={"mass": "total(u)"}, **space)
    result = mottle.run(built)
    assert np.isfinite(result.data.u[-1]).sum() == 20
    np.testing.assert_allclose(result.data.mass, 12.5, rtol=1e-6)


@pytest.mark.parametrize("rate", ["laplace(u^2)", "laplace(w)"])
def test_diffusion_that_vanishes_at_an_absorbing_edge_is_the_same_with_a_rule_of_its_own(rate):
    rules = {"all": "absorbing", "w": {"all": "absorbing"}}
    settled = last(model(f"w = u^2\ndu/dt = {rate} + 1", cells=[200], size=[1], run={"until": 40}, boundary=rules))
    x = (np.arange(200) + 0.5) / 200
    np.testing.assert_allclose(settled**2, x * (1 - x) / 2, atol=1e-5)
