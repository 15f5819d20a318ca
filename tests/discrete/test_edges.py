"""What crosses an edge or a jump in a coefficient, against manufactured solutions, closed forms and conservation."""

import numpy as np
import pytest
from helpers import errors_against, last, model, order_of, value_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import mottle

# For u = exp(x + t): a transport term, its value, and the flux of which it is the derivative.
FLUXES = {
    "laplace(u)": ("exact", "exact"),
    "laplace(u^2)": ("4*exact^2", "2*exact^2"),
    "div(u^2*grad(u))": ("3*exact^3", "exact^3"),
    "div(K*grad(u))": ("(2 + x)*exact", "(1 + x)*exact"),
    "laplace(K*u)": ("(3 + x)*exact", "(2 + x)*exact"),
    "dx((1 + x)*u*dx(u))": ("(3 + 2*x)*exact^2", "(1 + x)*exact^2"),
}
RULES = {
    "value": {"value": "exact"},
    "outside": {"outside": "exact"},
    "slope": {"left": {"slope": "-u"}, "right": {"slope": "2*exact - u"}},
    "inflow": {"left": {"inflow": "exact - u - flux"}, "right": {"inflow": "exact^2 - u^2 + flux"}},
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("term", FLUXES)
def test_every_rule_is_of_second_order_whatever_the_flux(term, rule):
    value, flux = FLUXES[term]
    equations = f"flux = {flux}\ndu/dt = {term} + exact - {value}"
    space = {"size": [1], "boundary": RULES[rule], "parameters": {"K": "1 + x"} if "K" in term else None}
    errors = errors_against("exp(x + t)", equations, [[16], [32]], until=0.05, dt=2e-5, **space)
    assert order_of(errors) > 1.85


@pytest.mark.parametrize(
    ("rate", "start", "rules", "steady"),
    [
        ("div(grad(u)/(1 + u))", 5, "absorbing", "0"),
        ("laplace(u^2) + 1", 0.1, "absorbing", "sqrt(x*(1 - x)/2)"),
        ("div(2*u*grad(u)) + 1", 0.1, "absorbing", "sqrt(x*(1 - x)/2)"),
        ("div(1.5*u^0.5*grad(u)) + 1", 0.1, "absorbing", "(x*(1 - x)/2)^(2/3)"),
        ("div(0.5*grad(u)/sqrt(u)) + 8", 0.1, "absorbing", "(4*x*(1 - x))^2"),
        ("div((1 - u)*grad(u))", 0, {"left": {"value": 1}, "right": "absorbing"}, "1 - sqrt(x)"),
    ],
)
@pytest.mark.parametrize("space", [{"size": [1]}, {"size": [2], "mask": "x < 1"}])
def test_diffusion_that_vanishes_or_blows_up_at_an_edge_obeys_its_rule(rate, start, rules, steady, space):
    if "mask" in space and isinstance(rules, dict):
        rules = {"left": rules["left"], "mask": rules["right"]}
    run, measures = {"until": 20, "method": "implicit"}, {"error": f"mean(abs(u - ({steady})))"}
    built = model(f"du/dt = {rate}", {"u": start}, run=run, measures=measures, boundary=rules, cells=[1], **space)
    coarse, fine = (mottle.run(built.set({"space.cells": [n * space["size"][0]]})).measures["error"] for n in (50, 200))
    assert fine < 0.001
    assert fine < max(coarse / 3, 1e-9)  # at such an edge the order is only about 1


def test_a_slope_that_is_written_for_a_flux_gives_just_that_flux():
    rules, measures = {"right": {"slope": "1/(K*exp(2*c))"}}, {"mass": "total(c)"}
    space = {"cells": [20], "size": [1], "boundary": rules, "parameters": {"K": "0.1 + x/10"}}
    built = model("dc/dt = div(K*exp(2*c)*grad(c))", run={"until": 1}, measures=measures, **space)
    assert mottle.run(built).measures["mass"] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("rate", ["laplace((1 + x)*u)", "laplace((1 + v)*u)", "dxx(u*exp(x))", "dx(dx(u) - u)"])
def test_no_flux_stops_the_whole_flux_of_a_laplacian(rate):
    rules, start = {"v": {"value": 3}}, {"u": "1 + x"}
    space = {"cells": [10], "size": [1], "boundary": rules, "measures": {"mass": "total(u)"}}
    result = mottle.run(model(f"du/dt = {rate}\ndv/dt = laplace(v)", start, run={"until": 0.1}, **space))
    assert result.measures["mass"] == pytest.approx(1.5, rel=1e-13)
    assert result.final["u"].max != pytest.approx(1.95, rel=0.01)


@pytest.mark.parametrize("flux", ["K*grad(u)", "vector(K*dx(u))", "where(i == 5, 0.1, 4)*grad(u)", "grad(u)/(1/K)"])
def test_materials_in_series_add_their_resistances(flux):
    rules, measures = {"left": {"value": 1}, "right": "absorbing"}, {"through": "inflow(u, left)"}
    parameters = {"K": "where(i == 5, 0.1, 4)"} if "K" in flux else None
    built = model(
        f"du/dt = div({flux})", parameters=parameters, measures=measures, cells=[10], size=[1], boundary=rules
    )
    through = mottle.run(built.set({"run.method": "implicit", "run.tolerance": 1e-9}), until=50).measures["through"]
    assert through == pytest.approx(1 / (0.9 / 4 + 0.1 / 0.1), rel=1e-7)


@pytest.mark.parametrize(
    "flux", ["D*grad(u)", "D*u*grad(u)", "D*(grad(u) - u*vector(1, 0))", "D*vector(dx(u) + dy(u)/2, dx(u)/2 + dy(u))"]
)
def test_nothing_crosses_a_wall_without_diffusion(flux):
    space = {"cells": [9, 4], "size": [9, 4], "parameters": {"D": "i != 4"}}
    u = last(model(f"du/dt = div({flux})", {"u": "(i < 4)*(1 + y)"}, run={"until": 20}, **space))
    assert not u[4:].any()
    assert u.sum() == pytest.approx(48)


def test_a_gate_that_an_event_shuts_is_a_wall():
    space = {"cells": [9], "size": [9], "events": [{"at": 1, "set": {"gate": "i != 4"}}], "run": {"until": 20}}
    equations, measures = "du/dt = div(gate*grad(u))\ndgate/dt = 0", {"beyond": "total(u*(i > 4))"}
    beyond = mottle.run(model(equations, {"u": "i < 4", "gate": 1}, measures=measures, **space)).data.beyond
    assert 0.1 < beyond.sel(time=1) == pytest.approx(float(beyond[-1]), rel=1e-12)


def test_cells_advance_into_a_matrix_that_they_break_down():
    equations = "du/dt = div((1 - m)*grad(u)) + u*(1 - u)\ndm/dt = -10*m*u"
    assert last(model(equations, {"u": "x < 2", "m": "x > 2"}, cells=[40], size=[10]), until=40).min() > 0.99


@pytest.mark.parametrize("rate", ["laplace(u^3 - laplace(u))", "laplace(u + 2*laplace(u) + laplace(laplace(u)))"])
def test_equations_of_high_order_keep_their_mass_on_a_ragged_mask(rate):
    rates = value_of(rate, {"u": "rand()"}, cells=[12, 12], size=[12, 12], mask="rand() < 0.7")
    assert abs(np.nansum(rates)) < 1e-13 * np.nansum(np.abs(rates))


def test_a_porous_medium_advances_into_empty_ground_as_barenblatt_says():
    equations = "exact = max(0, 1 - x^2/(12*(1 + t)^(2/3)))/(1 + t)^(1/3)\ndu/dt = div(2*K*u*grad(u))"
    space = {"cells": [200], "size": [20], "origin": [-10], "parameters": {"K": "1 + (x > 9)"}}
    built = model(equations, {"u": "exact"}, run={"until": 7}, measures={"error": "mean(abs(u - exact))"}, **space)
    assert mottle.run(built).measures["error"] < 2e-4


@pytest.mark.parametrize(
    "rate",
    ["div(vector(dx(u), 0.1*dy(u)))", "dx(dx(u)) + 0.1*dy(dy(u))", "dxx(u) + dyy(u)/10", "∂²u/∂x² + 0.1*∂²u/∂y²"],
)
def test_diffusion_along_each_axis_is_on_three_points(rate):
    u = np.random.default_rng(0).random((5, 4))
    found = value_of(rate, {"u": u}, cells=[5, 4], size=[5, 2], boundary="periodic")
    along_x, along_y = (np.roll(u, 1, axis) - 2 * u + np.roll(u, -1, axis) for axis in (0, 1))
    np.testing.assert_allclose(found, along_x + 0.4 * along_y, atol=1e-14)


def test_tensor_diffusion_is_of_second_order():
    equations = "du/dt = div(vector(dx(u) + 0.6*dy(u), 0.6*dx(u) + 0.5*dy(u)))"
    space = {"size": ["2*pi", "2*pi"], "boundary": "periodic"}
    errors = errors_against("exp(-5.4*t)*sin(x + 2*y)", equations, [[16, 16], [32, 32]], until=0.2, dt=1e-3, **space)
    assert order_of(errors) == pytest.approx(2, abs=0.1)


def test_a_diffusivity_may_depend_on_the_gradient():
    """The steady state of the p-Laplacian with p = 3 and a unit source."""
    measures = {"error": "highest(abs(u - (0.5^1.5 - abs(x - 0.5)^1.5)/1.5))"}
    space = {"cells": [100], "size": [1], "boundary": "absorbing", "run": {"until": 5, "method": "implicit"}}
    built = model(
        "du/dt = div(sqrt(dot(grad(u), grad(u)))*grad(u)) + 1", {"u": "x*(1 - x)"}, measures=measures, **space
    )
    assert mottle.run(built).measures["error"] < 2e-4


def test_dot_and_the_second_derivatives_are_exact_for_a_quadratic():
    start, space = {"u": "x^2 + 3*y^2 - z^2 + x*y"}, {"cells": [4, 4, 4], "size": [2, 4, 8]}
    x, y = np.meshgrid([0.75, 1.25], [1.5, 2.5], indexing="ij")
    found = value_of("dxx(u) + 10*dyy(u) + 100*dzz(u) + dot(grad(u), 2*vector(y, 1, 0))", start, **space)
    np.testing.assert_allclose(found[1:-1, 1:-1, 1], -138 + 2 * (y * (2 * x + y) + 6 * y + x), rtol=1e-13)


def test_edge_is_the_mean_of_an_expression_on_a_side():
    rules = {"left": {"value": 7}, "right": {"slope": 4}, "top": {"inflow": 0}}
    space = {"cells": [8, 6], "size": [2, 3], "boundary": rules, "run": {"until": 0}}
    measures = {side: f"edge(u, {side})" for side in ("left", "right", "bottom", "top", "all")}
    measures |= {"square": "edge(u^2 + x + y, left)", "slope": "edge(dx(u), right)"}
    found = mottle.run(model("du/dt = laplace(u)", {"u": "1 + 4*x + 2*y"}, measures=measures, **space)).measures
    expected = {"left": 7, "right": 12, "bottom": 5, "top": 11, "all": 8.9, "square": 50.5, "slope": 4}
    assert found == pytest.approx(expected)


@settings(max_examples=30)
@given(
    st.sampled_from(
        [
            "laplace(u)",
            "2*laplace(u^2) + laplace(c)",
            "div(K*(1 + u)*grad(u) - 9*u*grad(c))",
            "0.1*laplace(u) - 3*dx(u)",
            "div(vector(K*dx(u) + dy(u)/3, dy(u)) - u*(2 - u)*vector(y, -K))",
            "-dxx(dxx(u))/20 + dyy(u)",
        ]
    ),
    st.lists(
        st.sampled_from(
            ["no-flux", "absorbing", "outflow", {"value": "1 + y"}, {"slope": "1 - u"}, {"inflow": "t + x - u"}]
        ),
        min_size=3,
        max_size=3,
    ),
    st.sampled_from([{}, {"mask": "rand() < 0.8 or i == 0"}, {"geometry": "cylinder", "origin": [1, 0]}]),
)
def test_the_total_changes_by_exactly_what_enters(rate, rules, space):
    if "geometry" in space and "dx" in rate.replace("vector(K*dx", ""):
        space = {}  # along a radius, dx is no divergence
    built = model(
        f"du/dt = {rate}\ndc/dt = laplace(c) + u - c\ndentered/dt = inflow(u, all)",
        {"u": "rand()", "c": "rand()"},
        parameters={"K": "1 + rand()"} if "K" in rate else None,
        measures={"mass": "total(u)", "entered_so_far": "mean(entered)"},
        run={"until": 0.004, "method": "euler", "dt": 0.001},
        cells=[7, 5],
        size=[6, 4],
        boundary={"u": dict(zip(["left", "top", "all"], rules, strict=True)), "c": {"value": 1}},
        **space,
    )
    data = mottle.run(built).data
    np.testing.assert_allclose(data.mass - data.mass[0], data.entered_so_far, atol=1e-14 * float(data.mass[0]))


@pytest.mark.parametrize(
    "rate", ["0.3*laplace(u)", "div(u*grad(u) - u*vector(2))", "laplace(u^3) - dx(u)", "div(K*grad(u))/8", "0"]
)
def test_an_inflow_adds_just_what_it_says(rate):
    rules, parameters = {"left": {"inflow": "2*t"}, "right": {"inflow": -0.25}}, {"K": "1 + x"} if "K" in rate else None
    space = {"cells": [10], "size": [2], "boundary": rules, "measures": {"mass": "total(u)", "left": "inflow(u, left)"}}
    found = mottle.run(model(f"du/dt = {rate}", {"u": 2}, parameters=parameters, run={"until": 1}, **space)).measures
    assert found == pytest.approx({"mass": 4.75, "left": 2}, rel=1e-12)


def test_an_inflow_for_all_species_feeds_only_those_that_move():
    space = {"cells": [5], "size": [1], "boundary": {"left": {"inflow": 1}}, "run": {"until": 1}}
    built = model("du/dt = laplace(u)\ndbound/dt = 0", **space)
    assert [summary.mean for summary in mottle.run(built).final.values()] == pytest.approx([1, 0])
    assert mottle.run(built.set({"space.boundary.bound.right": {"inflow": 3}})).final["bound"].mean == pytest.approx(3)


def test_one_side_can_be_set_beside_a_single_inflow():
    built = model("du/dt = laplace(u)", cells=[5], size=[1], boundary={"inflow": 1}, run={"until": 1})
    assert mottle.run(built.set({"space.boundary.left": "no-flux"})).final["u"].mean == pytest.approx(1)


def test_what_leaves_one_end_can_feed_a_bath_or_the_other_end():
    equations = "du/dt = 0.1*laplace(u) - div(u*vector(1))\ndbath/dt = -0.25*inflow(u, right)"
    rules = {"u": {"left": {"inflow": "-0.75*inflow(u, right)"}, "right": "outflow"}}
    space = {"cells": [20], "size": [1], "boundary": rules, "measures": {"whole": "total(u) + mean(bath)"}}
    result = mottle.run(model(equations, {"u": 1}, run={"until": 3}, **space))
    assert result.measures["whole"] == pytest.approx(1, rel=1e-12)
    assert 0.5 < result.final["bath"].mean < 0.6
    looped = {"left": {"value": "edge(u, right)"}, "right": "outflow"}
    ring = model("du/dt = -div(u*vector(1))", {"u": "2 + sin(2*pi*x)"}, cells=[100], size=[1], boundary=looped)
    assert np.abs(last(ring, until=1) - last(ring, until=0)).mean() < 1e-3  # upwinding alone would give 0.11


def test_an_inflow_can_be_delayed():
    space = {"cells": [4], "size": [1], "boundary": {"left": {"inflow": "t"}}, "run": {"until": 3}}
    built = model("du/dt = laplace(u)", measures={"earlier": "delay(inflow(u, left), 1)"}, **space)
    assert mottle.run(built).measures["earlier"] == pytest.approx(2)


def robin_rate(biot):
    """The slowest decay in a unit disc whose rim loses `biot` times its value."""
    return optimize.brentq(lambda k: k * special.j1(k) - biot * special.j0(k), 0.1, 2.4) ** 2


@pytest.mark.parametrize("rule", [{"slope": "-0.5*u"}, {"inflow": "-0.5*u"}])
def test_a_rule_on_a_curved_rim_converges_to_that_of_the_true_rim(rule):
    space = {"size": [2.2, 2.2], "origin": [-1.1, -1.1], "mask": "x^2 + y^2 < 1", "boundary": rule}
    discs = (model("du/dt = laplace(u)", cells=cells, **space) for cells in ([20, 20], [60, 90]))
    errors = [abs(mottle.steady(disc, until=0).growth_rate / robin_rate(0.5) + 1) for disc in discs]
    assert errors[0] < 0.03
    assert errors[1] < 0.003


@pytest.mark.parametrize(
    ("mask", "cells", "area"),
    [
        ("x^2 + y^2 < 0.64", [200, 200], 1.6 * np.pi),
        ("0.16 < x^2 + y^2 < 0.64", [200, 120], 2.4 * np.pi),
        ("abs(x) + abs(y) < 0.8", [601, 601], 3.2 * np.sqrt(2)),
        ("x^2 + y^2 < 0.64 and y > 0", [200, 200], 0.8 * np.pi + 1.6),
        ("x^2 + y^2 + z^2 < 0.64", [50, 50, 50], 2.56 * np.pi),
        ("x^2 + y^2 < 0.64 and abs(z) < 0.6", [100, 100, 10], 3.2 * np.pi),
    ],
)
def test_the_rim_of_a_mask_has_its_true_area(mask, cells, area):
    space = {"size": [2] * len(cells), "origin": [-1] * len(cells), "boundary": {"inflow": 1}}
    built = model("du/dt = laplace(u)", measures={"area": "inflow(u, mask)"}, mask=mask, cells=cells, **space)
    assert mottle.run(built, until=0).measures["area"] == pytest.approx(area, rel=0.01)


def test_nothing_flows_out_of_a_rim_along_which_the_drift_runs():
    space = {"size": [2.2, 2.2], "origin": [-1.1, -1.1], "mask": "x^2 + y^2 < 1", "boundary": "outflow"}
    measures = {"leaving": "-inflow(u, all)"}
    built = model(
        "du/dt = -div(u*vector(a - y, x))", {"u": 1}, parameters={"a": 0}, measures=measures, cells=[100, 100], **space
    )
    assert mottle.run(built, until=0).measures["leaving"] < 0.1  # the staircase alone would let out 2
    assert mottle.run(built.set(a=3), until=0).measures["leaving"] == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize(
    ("equations", "space", "message"),
    [
        ("du/dt = laplace(u)", {"boundary": {"left": {"flux": 1}}}, "For a given flux write { inflow = e }"),
        ("du/dt = laplace(u)", {"boundary": {"flux": 1}}, "For a given flux write { inflow = e }"),
        ("du/dt = laplace(u)", {"boundary": "inflow"}, "For a given flux write { inflow = e }"),
        ("du/dt = laplace(u) - x*dx(u)", {"boundary": "outflow"}, "not written as a flux"),
        ("du/dt = inflow(u, left) - x*dx(u)", {}, "cannot be counted by inflow"),
        ("d2u/dt2 = laplace(u)", {"boundary": "outflow"}, "second-order equation, so it cannot have an outflow"),
        ("w = u^2\ndu/dt = laplace(w)", {"boundary": {"w": {"inflow": 1}}}, "'w' is not a species"),
        ("du/dt = edge(u, top)", {}, "is a side of this space. Choose from left, right or all"),
        ("du/dt = edge(u, left)", {"mask": "x > 0.5"}, "no cell of the habitat lies on the side 'left'"),
        ("du/dt = inflow(2*u, left)", {}, "takes the name of a species"),
        ("du/dt = laplace(u)", {"boundary": {"inflow": "inflow(u, all)"}}, "circular definition: inflow"),
        ("du/dt = laplace(u)", {"boundary": {"slope": "edge(u, left)"}}, "nor edge"),
        ("du/dt = dot(u, grad(u))", {}, "dot takes a vector"),
        ("K(r) = exp(-r^2)\ndu/dt = convolve(u, K)", {"boundary": "outflow"}, "cannot follow an outflow rule"),
    ],
)
def test_mistakes_are_explained(equations, space, message):
    with pytest.raises(mottle.ModelError, match=message):
        mottle.run(model(equations, cells=[4], size=[1], **space))


def test_a_models_own_names_win_over_the_new_ones():
    equations = "edge(w) = 2*w\ndot = 3\ndinflow/dt = laplace(inflow) + edge(dot)"
    built = model(equations, cells=[40], size=[1], boundary={"inflow": "absorbing"}, run={"until": 3})
    assert mottle.run(built).final["inflow"].mean == pytest.approx(0.5, rel=2e-3)
