"""Each method's order and accuracy, and how frames, events and measures meet the steps."""

import math

import numpy as np
import pytest
from helpers import last, model, order_of

import mottle
from mottle.discrete.assembly import discretise
from mottle.model.method_names import method_names, needs_dt
from mottle.stepping.method import CompiledMethod
from mottle.stepping.methods import all_methods
from mottle.stepping.runge_kutta import Tableau, hermite_curve
from mottle.stepping.simulation import Simulation

FLOWS = {name: method.traits for name, method in all_methods().items() if not method.traits.for_maps}
ADAPTIVE = [name for name, traits in FLOWS.items() if not traits.fixed]
# A solver from a library chooses its own order.
OF_ONE_ORDER = [name for name in FLOWS if issubclass(all_methods()[name], CompiledMethod)]
EVERY = [{"method": "rk4", "dt": 0.01}, *({"method": name, "tolerance": 1e-9} for name in ADAPTIVE)]
IN_SPACE = [run for run in EVERY if FLOWS[run["method"]].in_space]


def test_the_model_reads_from_the_files_what_the_methods_declare():
    assert method_names() == ["auto", *FLOWS]
    assert {name: needs_dt(name) for name in FLOWS} == {name: traits.fixed for name, traits in FLOWS.items()}


def test_released_methods_keep_their_codes():
    assert list(all_methods())[:6] == ["map", "euler", "rk4", "adaptive", "chebyshev", "implicit"]


@pytest.mark.parametrize(("name", "words"), [("map", "Choose from auto, euler, rk4, adaptive"), ("rk4", "as dt")])
def test_a_wrong_method_is_refused_when_the_model_is_loaded(name, words):
    with pytest.raises(mottle.ModelError, match=words):
        model("du/dt = 1", run={"method": name})


@pytest.mark.parametrize("method", [name for name, traits in FLOWS.items() if traits.fixed])
def test_the_declared_bound_of_stability_is_true(method):
    run = {"method": method, "dt": FLOWS[method].stability, "until": FLOWS[method].stability}
    assert abs(last(model("du/dt = -u", {"u": -1}, run=run))) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", [name for name in FLOWS if hasattr(all_methods()[name], "tableau")])
def test_the_declared_stability_and_evaluations_are_those_of_the_tableau(method):
    rows = all_methods()[method].tableau.rows
    steps = np.linspace(0, 1.01 * FLOWS[method].stability, 1001)[1:]
    stages = [np.ones(len(steps))]  # of du/dt = -u, from 1
    for row in rows:
        stages.append(1 - steps * (np.array(row) @ stages))
    longest_stable = steps[np.argmax(np.abs(stages[-1]) > 1 + 1e-12) - 1]
    assert longest_stable == pytest.approx(FLOWS[method].stability, rel=0.005)
    assert FLOWS[method].evaluations == len(rows)


@pytest.mark.parametrize(
    "table",
    [
        {"rows": ((0.5,), (0, 0.9)), "curve": ((1, 0), (-1, 0.9))},
        {"rows": ((0.5,), (0, 1)), "curve": ((1, 0), (5, 5))},
        {"rows": ((0.5,), (0, 1)), "curve": ((2, 0), (-2, 1))},
        {"rows": ((0.5,), (0, 1)), "curve": hermite_curve((0, 1)), "error": (1, 0, 0)},
    ],
)
def test_a_miscopied_tableau_is_refused(table):
    with pytest.raises(ValueError, match="tableau is wrong"):
        Tableau(**table)


@pytest.mark.parametrize("method", FLOWS)
def test_the_declared_degree_is_that_of_the_curve(method):
    simulation = Simulation(discretise(model("du/dt = -u", run={"method": method, "dt": 1})))
    assert len(simulation.method.curve[0]) == FLOWS[method].degree + 1


@pytest.mark.parametrize("method", OF_ONE_ORDER)
def test_order_in_time(method):
    order = FLOWS[method].order
    dt = 0.01 if order == 1 or FLOWS[method].multistep else 0.02 if order < 5 else 0.05
    # With a tolerance that every step meets, dt sets the steps. The clock is a species, since forcing caps them.
    lax = {"tolerance": 0.9, "absolute_tolerance": 1} if method in ADAPTIVE else {}
    run = {"until": 2, "method": method, "frames": 2, **lax}
    built = model("ds/dt = 1\ndu/dt = u*cos(s)", {"u": 1}, run=run | {"dt": dt})
    errors = [abs(last(built.set({"run.dt": h})) - math.exp(math.sin(2))) for h in (dt, dt / 2)]
    assert order_of(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("method", "error"), [("adaptive", 2e-6), ("chebyshev", 1e-3), ("implicit", 1e-4), ("rosenbrock", 2e-6)]
)
def test_every_interpolated_frame_is_accurate(method, error):
    data = mottle.run(model("d2q/dt2 = -q", {"q_dot": 1}, run={"until": 6, "method": method, "frames": 301})).data
    np.testing.assert_allclose(data.time, np.linspace(0, 6, 301), atol=1e-12)
    np.testing.assert_allclose([data.q, data.q_dot], [np.sin(data.time), np.cos(data.time)], atol=error)


@pytest.mark.parametrize("run", [{"method": "euler", "dt": 0.07}, {}, *IN_SPACE])
def test_frames_never_change_the_trajectory(run):
    built = model("du/dt = laplace(u) + u*(1 - u)", {"u": "rand()"}, run={"until": 3, **run}, cells=[7])
    few, many = (mottle.run(built.set({"run.frames": frames})) for frames in (2, 38))
    np.testing.assert_array_equal(few.data.u[-1], many.data.u[-1])
    assert (few.steps, few.frames, many.frames) == (many.steps, 2, 38)


def test_fixed_frames_fall_on_the_nearest_step_and_only_the_end_is_shortened():
    built = model("du/dt = 1", run={"until": 1, "dt": 0.3})
    np.testing.assert_allclose(mottle.run(built).data.time, [0, 0.3, 0.6, 0.9, 1])
    result = mottle.run(built.set({"run.frames": 3}))
    np.testing.assert_allclose([result.data.time, result.data.u], [[0, 0.6, 1]] * 2)
    assert (result.method, result.steps) == ("rk4", 4)
    assert mottle.run(built.set({"run.dt": 0.1}), until=1000).steps == 10_000


def test_a_small_outbreak_in_a_large_domain_is_as_accurate_as_at_a_point():
    u = last(model("du/dt = u", {"u": "1e-3*(i == 7)"}, run={"until": 5, "frames": 2}, cells=[30000]))
    assert u[7] == pytest.approx(1e-3 * math.exp(5), rel=2e-6)


def test_single_precision():
    built = model("du/dt = laplace(u) - u", {"u": 1}, run={"until": 1, "precision": "single"}, cells=[20])
    assert last(built).dtype == np.float32
    np.testing.assert_allclose(last(built), math.exp(-1), rtol=1e-5)


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("(t > 700)*(t < 700.001)", 0.001),
        ("abs(t - 333) < 1e-3", 0.002),
        ("mod(t, 365) < 0.01", 0.03),
        ("exp(-(t - 600)^2)", math.sqrt(math.pi)),
    ],
)
def test_no_pulse_is_stepped_over(method, rate, area):
    assert last(model(f"du/dt = {rate}", run={"until": 1000, "method": method})) == pytest.approx(area, rel=1e-4)


ROBERTSON = "da/dt = -0.04*a + 1e4*b*c\ndb/dt = 0.04*a - 1e4*b*c - 3e7*b^2\ndc/dt = 3e7*b^2"


def test_auto_solves_robertson():
    result = mottle.run(model(ROBERTSON, {"a": 1}, run={"until": 1e11}))
    assert result.method == "rosenbrock"
    assert result.steps < 5000
    # The reference solution of the Test Set for IVP Solvers (Mazzia and Magherini).
    assert result.final["a"].mean == pytest.approx(2.083340149701255e-8, rel=1e-3)
    assert sum(species.mean for species in result.final.values()) == pytest.approx(1, abs=1e-10)


def test_auto_takes_chebyshev_for_diffusion_on_a_fine_grid():
    run, space = {"until": 20, "frames": 2}, {"cells": [128, 128], "size": ["pi", "pi"]}
    result = mottle.run(
        model("du/dt = laplace(u) + 1.95*u", {"u": "cos(x)*cos(y)"}, run=run, boundary="absorbing", **space).set(
            {"initial.u": "sin(x)*sin(y)"}
        )
    )
    rate = 1.95 - 2 * (256 / np.pi * np.sin(np.pi / 256)) ** 2
    assert result.method == "chebyshev"
    assert result.final["u"].max == pytest.approx(np.exp(20 * rate) * np.cos(np.pi / 256) ** 2, rel=1e-4)


def test_auto_stays_explicit_on_a_long_run_that_is_not_stiff():
    assert mottle.run(model("d2q/dt2 = -q", {"q": 1}, run={"until": 3e5})).methods == ("adaptive",)


def test_auto_goes_back_when_the_stiffness_ends():
    equations = "dk/dt = -k\ndu/dt = -k*(u - q)\nd2q/dt2 = -q"
    result = mottle.run(model(equations, {"k": 1e9, "q": 1}, run={"until": 4000, "frames": 2001}))
    assert result.methods[:3] == ("adaptive", "rosenbrock", "adaptive")
    assert result.final["q"].mean == pytest.approx(math.cos(4000), abs=3e-3)


@pytest.mark.parametrize("run", EVERY)
def test_events_land_exactly_and_in_order(run):
    events = [
        {"at": [0.505, 3], "set": {"u": "v", "v": "u"}},
        {"every": 1, "set": {"v": "2*v"}},
        {"at": "when", "set": {"v": "v + 1"}},
    ]
    result = mottle.run(
        model("du/dt = -u\ndv/dt = 0", {"u": 1, "v": 5}, parameters={"when": 2}, events=events, run={"until": 2, **run})
    )
    assert result.final["u"].mean == pytest.approx(5 * math.exp(0.505 - 2), rel=2e-6)
    assert result.final["v"].mean == pytest.approx(4 * math.exp(-0.505) + 1, rel=2e-6)
    assert result.data.v[0] == 5


def test_events_that_differ_by_rounding_are_at_the_same_time():
    events = [{"every": 0.1, "set": {"u": "u + 1"}}, {"at": 0.3, "set": {"u": "10*u"}}]
    result = mottle.run(model("du/dt = 0", events=events, run={"until": 0.3, "dt": 0.1}))
    assert (result.final["u"].mean, result.steps) == (30, 3)


@pytest.mark.parametrize("run", EVERY)
def test_sofar_and_peak_are_taken_at_every_step(run):
    measures = {"area": "sofar(total(q))", "top": "peak(highest(q))", "both": "area + top", "local": "total(sofar(q))"}
    space, cells = ({"cells": [2]}, 2) if run in IN_SPACE else ({}, 1)
    data = mottle.run(
        model("d2q/dt2 = -q", {"q_dot": 1}, measures=measures, run={"until": 3, "frames": 7, **run}, **space)
    ).data
    np.testing.assert_allclose([data.area, data.local], [cells * (1 - np.cos(data.time))] * 2, atol=1e-5)
    np.testing.assert_allclose(data.top, np.sin(np.minimum(data.time, np.pi / 2)), atol=1e-5)
    np.testing.assert_allclose(data.both, data.area + data.top)


def test_a_peak_between_long_steps_is_found_and_never_overshot():
    measures = {"top": "peak(q)", "capped": "peak(min(q, 0.9))"}
    result = mottle.run(model("dq/dt = 1 - s\nds/dt = 1", {"q": 0.5}, measures=measures, run={"until": 7, "frames": 2}))
    assert result.measures == pytest.approx({"top": 1, "capped": 0.9}, abs=1e-12)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_tallies_are_accurate_where_they_are_rougher_than_the_species(method):
    measures, run = {"area": "sofar(sin(t)^2)", "top": "peak(sin(t))"}, {"method": method, "tolerance": 1e-8}
    at_rest = mottle.run(model("du/dt = 0", measures=measures, run=run))
    assert at_rest.measures == pytest.approx({"area": 50 - math.sin(200) / 4, "top": 1}, rel=1e-8)
    swinging = model("d2u/dt2 = -u", {"u_dot": 1}, measures={"days": "sofar(u > 0.5)"}, run=run)
    assert mottle.run(swinging, until=3).measures["days"] == pytest.approx(2 * math.pi / 3, rel=1e-5)


def test_tallies_see_both_sides_of_an_event():
    events = [{"at": 1, "set": {"u": 10}}, {"at": 1.5, "set": {"u": 0}}]
    measures, run = {"area": "sofar(u)", "top": "peak(u)"}, {"until": 2, "method": "euler", "dt": 0.2, "frames": 2}
    result = mottle.run(model("du/dt = -2", {"u": 2}, events=events, measures=measures, run=run))
    assert result.measures == pytest.approx({"area": 1 + 4.75 - 0.25, "top": 10})


def test_numerical_negativity_draws_one_warning():
    built = model("du/dt = -dx(u)", {"u": "x < 9"}, run={"until": 9}, cells=[40], boundary="periodic")
    with pytest.warns(mottle.ModelWarning, match="'u' fell to") as caught:
        mottle.run(built)
    assert len(caught) == 1
    with pytest.warns(mottle.ModelWarning, match="'u' fell to -0.5 at t = 1.5.*smaller dt"):
        mottle.run(model("du/dt = -u", {"u": 1}, run={"method": "euler", "dt": 1.5, "until": 9}))


@pytest.mark.parametrize(
    ("equations", "space"),
    [
        ("du/dt = -1", {}),
        ("d2u/dt2 = -u", {}),
        ("du/dt = v\ndv/dt = -u", {}),
        ("du/dt = -delay(u, 1)", {}),
        ("du/dt = -delay(u, 2, 3)", {}),
        ("du/dt = -laplace(laplace(u))", {"cells": [20]}),
        ("du/dt = laplace(u)", {"cells": [5], "boundary": {"value": -1}}),
        ("du/dt = -mean(u)", {"cells": [20]}),
        ("du/dt = 10*(y - u)\ndy/dt = u*(100 - z) - y\ndz/dt = u*y - 8/3*z", {}),
    ],
)
def test_a_species_that_may_go_negative_draws_none(equations, space):
    assert mottle.run(model(equations, {"u": "i < 5" if space else 1}, run={"until": 5}, **space)).data.u.min() < -0.01


@pytest.mark.parametrize("method", ADAPTIVE)
def test_small_units_keep_their_accuracy(method):
    built = model("du/dt = -u\ndcells/dt = 0", {"u": 1e-13, "cells": 1}, run={"until": 5, "method": method})
    assert last(built) / 1e-13 == pytest.approx(math.exp(-5), rel=2e-3)
    fed = model("du/dt = 1e-20*cells - u\ndcells/dt = 0", {"cells": 1}, run={"until": 5, "method": method})
    assert last(fed) / 1e-20 == pytest.approx(1 - math.exp(-5), rel=1e-4)
