"""Drift against exact solutions: smooth ones, shocks and fans, and the questions that take its derivative."""

import numpy as np
import pytest
from helpers import errors_against, last, model, order_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import exprel

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.jacobian import Jacobian
from mottle.language.tree import field

RING = {"size": ["2*pi"], "boundary": "periodic"}
CLOSED_STEP = {"cells": [200], "size": [2], "origin": [-1]}


def centres(cells, start=-1, size=2):
    return start + (np.arange(cells) + 0.5) * size / cells


@pytest.mark.parametrize(
    ("rate", "exact", "order"),
    [
        ("-div(u*vector(1))", "2 + sin(x - t)", 4.5),
        ("div(u*vector(1)) - u", "exp(-t)*sin(x + t)", 4),
        ("div(1e-4*grad(u) - u*vector(1))", "2 + exp(-1e-4*t)*sin(x - t)", 3),
        ("-div(u*vector(2 + sin(x))) + cos(x)*exact + (1 + sin(x))*cos(x - t)", "2 + sin(x - t)", 1.9),
        ("-div(vector(u^2/2)) + (exact - 1)*cos(x - t)", "2 + sin(x - t)", 1.9),
        ("-u*dx(u) + (exact - 1)*cos(x - t)", "0.5 + sin(x - t)", 1.9),
    ],
)
def test_smooth_drift_is_of_second_order_or_better(rate, exact, order):
    assert order_of(errors_against(exact, f"du/dt = {rate}", [[40], [80]], until=0.5, dt=2e-3, **RING)) > order


@pytest.mark.parametrize("inlet", [{"value": "exact"}, {"inflow": "flux"}])
@pytest.mark.parametrize(
    ("flux", "exact"), [("{}", "exp(x - t)"), ("{}^2/2", "(1 + x)/(1 + t)"), ("{}^3/3", "sqrt((1 + x)/(1 + t))")]
)
def test_drift_keeps_its_order_from_an_inlet_to_an_outlet(flux, exact, inlet):
    equations = f"flux = {flux.format('exact')}\ndu/dt = -div(vector({flux.format('u')}))"
    space = {"size": [1], "boundary": {"left": inlet, "right": "outflow"}}
    errors = errors_against(exact, equations, [[20], [40]], until=0.5, dt=2e-3, norm="mean", **space)
    assert errors[1] < 1e-4
    assert order_of(errors) > 1.8 or errors[1] < 1e-6  # a straight line has only the error of the steps


def test_a_blob_keeps_its_height_through_a_turn():
    space = {"cells": [64, 64], "size": [2, 2], "origin": [-1, -1], "boundary": "outflow", "run": {"until": 1}}
    built = model("du/dt = -div(2*pi*u*vector(-y, x))", {"u": "exp(-((x - 0.45)^2 + y^2)/0.04)"}, **space)
    start, end = mottle.run(built).data.u.values[[0, -1]]
    assert np.abs(end - start).max() < 0.03
    assert end.min() > -1e-9


@pytest.mark.parametrize(
    "rate", ["-div(vector(u^2/2))", "-div(u*vector(u/2))", "-u*dx(u)", "-dx(u^2)/2", "-0.5*div(u^2*vector(1))"]
)
@pytest.mark.parametrize("run", [{}, {"method": "euler", "dt": 0.004}])
def test_a_shock_has_its_speed_and_no_ripples_however_the_flux_is_written(rate, run):
    rules = {"left": {"value": 1}, "right": {"value": -0.2}}
    u = last(model(f"du/dt = {rate}", {"u": "where(x < 0, 1, -0.2)"}, boundary=rules, run=run, **CLOSED_STEP), until=1)
    assert u.mean() == pytest.approx((1.4 - 0.2 * 0.6) / 2, rel=1e-6)
    assert np.abs(u - np.where(centres(200) < 0.4, 1, -0.2)).mean() < 0.003
    assert -0.2 - 1e-5 < u.min() < u.max() < 1 + 1e-5


def test_a_queue_at_a_green_light_opens_into_a_fan():
    u = last(model("du/dt = -div(u*(1 - u)*vector(1))", {"u": "x < 0"}, **CLOSED_STEP), until=0.3)
    x = centres(200)
    assert np.abs(u - np.clip((1 - x / 0.3) / 2, 0, 1)).mean() < 0.002


def test_a_flux_that_bends_both_ways_gives_a_fan_and_a_shock():
    """Buckley and Leverett's flood. Welge's tangent touches at 1/sqrt(2), and the front moves at (1 + sqrt(2))/2."""
    rules = {"left": {"value": 1}, "right": "outflow"}
    u = last(model("du/dt = -div(vector(u^2/(u^2 + (1 - u)^2)))", cells=[200], size=[2], boundary=rules), until=1)
    assert (u > 0.35).sum() / 100 == pytest.approx((1 + 2**0.5) / 2, abs=0.015)
    fan = u[20:100]
    np.testing.assert_allclose(2 * fan * (1 - fan) / (fan**2 + (1 - fan) ** 2) ** 2, centres(200, 0)[20:100], atol=0.02)


@pytest.mark.parametrize("form", ["-div(vector({}))", "-dx({})"])
def test_a_dam_breaks_as_stoker_says(form):
    equations = f"du/dt = {form.format('q')}\ndq/dt = {form.format('q^2/u + u^2/2')}"
    depth = last(model(equations, {"u": "where(x < 0, 3, 1)"}, boundary={"slope": 0}, **CLOSED_STEP), until=0.4)
    np.testing.assert_allclose(depth[90:150], 1.8486, atol=0.005)
    assert (depth[150:] > 1.4).sum() / 100 + 0.5 == pytest.approx(0.4 * 1.6226, abs=0.011)


@settings(max_examples=12)
@given(
    st.sampled_from(["u*vector(a, b)", "u*(1 - u)*vector(a + sin(y), b*x)", "u*(1 - u)*(vector(a, b) + grad(K))"]),
    st.sampled_from(["0", "0.01*K", "K*u*(K > 1.3)"]),
    st.tuples(st.floats(-2, 2), st.floats(-2, 2)),
    st.sampled_from([{}, {"boundary": "periodic"}, {"mask": "rand() < 0.8"}, {"geometry": "cylinder"}]),
    st.sampled_from([{}, {"method": "euler", "dt": 0.01}]),
    st.integers(0, 99),
)
def test_drift_keeps_mass_and_bounds(drift, diffusivity, velocity, space, run, seed):
    built = model(
        f"du/dt = div({diffusivity}*grad(u) - {drift}) + 0*K",
        {"u": "clamp(3*rand() - 1, 0, 1)"},
        parameters={"K": "1 + rand()", "a": velocity[0], "b": velocity[1]},
        measures={"mass": "total(u)"},
        run={"until": 1, "seed": seed, "frames": 11} | run,
        cells=[9, 8],
        size=[9, 8],
        **space,
    )
    data = mottle.run(built).data
    np.testing.assert_allclose(data.mass, data.mass[0], rtol=1e-13)
    assert data.u.min() > -1e-6
    if "1 - u" in drift:  # a full cell takes in no more
        assert data.u.max() < 1 + 1e-6


def test_eulers_method_moves_a_pulse_exactly_at_its_longest_step():
    space = {"cells": [50], "size": [50], "boundary": "periodic", "run": {"method": "euler", "dt": 0.5, "until": 5}}
    start, end = mottle.run(model("du/dt = -div(u*vector(2))", {"u": "rand()"}, **space)).data.u.values[[0, -1]]
    np.testing.assert_allclose(end, np.roll(start, 10), atol=1e-14)


def test_a_lattice_hops_to_the_next_cell():
    u = last(model("du/dt = -div(u*vector(1))", {"u": "i == 0"}, cells=[30]), until=2)
    np.testing.assert_allclose(u[:4], np.exp(-2) * np.array([1, 2, 2, 4 / 3]), rtol=1e-5)


@pytest.mark.parametrize("rate", ["-div(u*vector(1 + x))", "div(0.01*grad(u) - u*(1 - u)*vector(3)) + u^2"])
def test_the_jacobian_of_limited_drift_matches_differences(rate):
    rules = {"left": {"inflow": 0.1}, "right": "outflow"}
    system = discretise(model(f"du/dt = {rate}", {"u": "rand()"}, cells=[30], size=[3], boundary=rules))
    u, nudge = system.initial("u"), np.random.default_rng(0).normal(size=30)
    above, below = (
        evaluate(system.rates.values(), system.inputs, system.given({"u": u + h * nudge}))[0] for h in (1e-7, -1e-7)
    )
    matrix = Jacobian(system.rates.values(), [field("u")], system.inputs)(system.given({"u": u}))
    np.testing.assert_allclose(matrix @ nudge, (above - below) / 2e-7, atol=1e-6)


def test_the_steady_plume_behind_a_source_is_found_and_is_stable():
    space = {"cells": [100], "size": [1], "boundary": "outflow"}
    answer = mottle.steady(model("du/dt = -div(u*vector(1)) + (0.2 < x < 0.4) - u", **space))
    x = centres(100, 0, 1)
    exact = (1 - np.exp(-np.clip(x - 0.2, 0, 0.2))) * np.exp(-np.clip(x - 0.4, 0, 1))
    assert np.abs(answer.values["u"] - exact).mean() < 2e-4  # upwinding alone would give 1.5e-3
    assert answer.stability == "stable"


def test_a_standing_shock_relaxes_at_the_rate_of_its_reaction():
    rules = {"left": {"value": 1}, "right": {"value": -1}}
    rate = "0.002*laplace(u) - u*dx(u) + tanh(-20*x) - u"
    built = model(f"du/dt = {rate}", {"u": "-2*x"}, cells=[60], size=[1], origin=[-0.5], boundary=rules)
    assert mottle.steady(built).growth_rate == pytest.approx(-1, rel=1e-6)


def test_a_pattern_on_a_slope_grows_as_turing_says_in_the_cells_too():
    built = mottle.load("klausmeier")
    theory, cells = mottle.turing(built), mottle.steady(built)
    assert cells.growth_rate == pytest.approx(theory.growth_rate, rel=0.01)


def test_the_tangent_model_sees_drift_with_no_false_damping():
    """Of the first wave on the ring, upwinding would take a further 0.1 in a unit of time."""
    built = model("du/dt = 0.01*laplace(u) - div(u*vector(1)) + u*(1 - u)", {"u": "1 + 0.1*sin(x)"}, cells=[32], **RING)
    assert mottle.lyapunov(built, until=2000).exponents[:3] == pytest.approx([-1, -1.01, -1.01], abs=2e-3)


def test_a_delay_elsewhere_does_not_change_how_eulers_method_drifts():
    space = {"cells": [50], "size": [50], "boundary": "periodic", "run": {"method": "euler", "dt": 0.8, "until": 16}}
    start = {"u": "1*(abs(x - 10) < 4)", "v": 1}
    plain = mottle.run(model("du/dt = -div(u*vector(1))\ndv/dt = -0.1*v", start, **space))
    delayed = mottle.run(model("du/dt = -div(u*vector(1))\ndv/dt = -0.1*delay(v, 2)", start, **space))
    np.testing.assert_allclose(delayed.data.u[-1], plain.data.u[-1], atol=1e-12)


def test_the_fitted_flux_is_that_of_scharfetter_and_gummel_to_rounding():
    peclet = np.linspace(-3, 3, 600)
    system = discretise(model("du/dt = div(grad(u) - u*grad(c))\ndc/dt = 0", cells=[601]))
    u, c = np.random.default_rng(0).random(601), np.append(0, np.cumsum(peclet))
    [rate] = evaluate([system.rates["u"]], system.inputs, system.given({"u": u, "c": c}))
    flux = u[:-1] / exprel(-np.diff(c)) - u[1:] / exprel(np.diff(c))
    np.testing.assert_allclose(rate, -np.diff(flux, prepend=0, append=0), rtol=0, atol=3e-15)
