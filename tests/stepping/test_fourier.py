"""The method that solves by transforms, and when `auto` takes it."""

import numpy as np
import pytest
from helpers import last, model

import mottle
from mottle.discrete.assembly import discretise
from mottle.numerics.box_solver import BoxSolver
from mottle.stepping.simulation import Simulation

FOURIER = {"method": "fourier", "frames": 2}
TIGHT = {"run.method": "adaptive", "run.tolerance": 1e-10}
CAHN_HILLIARD = "du/dt = laplace(u^3 - u - laplace(u))"
NOISE = {"u": "0.2*rand() - 0.1"}


@pytest.mark.parametrize(
    ("boundary", "wave", "number"),
    [
        ("periodic", "sin(2*x)", 2),
        ("no-flux", "cos(x)", 1),
        ({"left": "absorbing", "right": "no-flux"}, "sin(x/2)", 0.5),
    ],
)
def test_a_wave_decays_at_the_rate_of_the_stencil_in_few_steps(boundary, wave, number):
    rate = (2 * 101 / np.pi * np.sin(number * np.pi / 202)) ** 4
    space = {"cells": [101], "size": ["pi"], "boundary": boundary}
    result = mottle.run(model("du/dt = -laplace(laplace(u))", {"u": wave}, run={"until": 1 / rate, **FOURIER}, **space))
    np.testing.assert_allclose(result.data.u[-1], result.data.u[0] / np.e, atol=5e-6)
    assert result.steps < 150  # an explicit method needs over 300,000


def test_phases_separate_as_by_an_explicit_method_and_keep_their_total():
    built = model(CAHN_HILLIARD, NOISE, run={"until": 30, **FOURIER, "frames": 7}, cells=[17, 22], size=[12, 15])
    result, tight = mottle.run(built), mottle.run(built.set(TIGHT))
    assert abs(tight.data.u[-1]).max() > 0.8
    np.testing.assert_allclose(result.data.u, tight.data.u, atol=5e-5)
    np.testing.assert_allclose(result.data.u[-1].sum(), result.data.u[0].sum(), atol=1e-11)
    assert result.steps < tight.steps / 4


def test_a_total_of_several_species_is_kept():
    equations = "du/dt = 50*laplace(u) - u*v + w\ndv/dt = 9*laplace(v) + u*v - 2*v\ndw/dt = 2*v - w"
    data = mottle.run(model(equations, {"u": "3 + rand()", "v": 0.1}, run={"until": 5, **FOURIER}, cells=[30])).data
    totals = (data.u + data.v + data.w).values.sum(1)
    assert totals[1] == pytest.approx(totals[0], rel=1e-13)


def test_empty_ground_is_not_seeded_with_rounding():
    built = model("du/dt = laplace(u) + u*(1 - u)", {"u": "i < 5"}, run={"until": 70, **FOURIER}, cells=[400])
    u = last(built)
    assert u[250:].max() < 1e-30
    assert u.sum() == pytest.approx(last(built.set(TIGHT)).sum(), rel=1e-3)


def test_slow_ground_beside_fast_keeps_its_accuracy():
    """The mean stencil would be far too stiff for the slow row, whose updates would be far below its errors."""
    equations = "du/dt = 2000*dyy(u) + where(abs(i - 5) < 1, -1e-3*u, 1000*dxx(u))"
    u = last(model(equations, {"u": 1}, run={"until": 3, **FOURIER}, cells=[12, 3], size=[12, 3]))
    assert u[5] == pytest.approx(np.exp(-3e-3), rel=1e-6)


def test_it_starts_afresh_accurately_in_steps_longer_than_a_delay():
    events = [{"every": 1, "set": {"u": "u/2"}}]
    built = model("du/dt = 2*u*(1 - delay(u, 0.001))", {"u": 1}, events=events, run={"until": 8.9, **FOURIER})
    assert last(built) == pytest.approx(last(built.set(TIGHT)), rel=1e-5)


def test_auto_opens_with_it_and_gives_the_same_bits_on_any_threads_and_after_a_resume():
    space = {"cells": [259, 256], "size": [100, 100], "boundary": "periodic"}
    system = discretise(model(CAHN_HILLIARD, NOISE, run={"until": 500}, **space))
    whole, broken, resumed = (Simulation(system, threads) for threads in (1, 2, 2))
    whole.advance(2e-3)
    broken.advance(5e-4)
    resumed.restore(broken.checkpoint())
    resumed.advance(2e-3)
    assert whole.method.name == "fourier"
    assert 0 < broken.steps < whole.steps == resumed.steps
    np.testing.assert_array_equal(resumed.state["u"], whole.state["u"])


@pytest.mark.parametrize(
    ("equations", "start", "settings", "opening"),
    [
        ("mu = u^3 - u - 2*laplace(u)\ndu/dt = div(3*grad(mu))", NOISE, {}, "fourier"),
        ("du/dt = 0.3*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3", NOISE, {"boundary": "absorbing"}, "fourier"),
        (CAHN_HILLIARD, NOISE, {"run": {"until": 0.01}}, "adaptive"),
        (CAHN_HILLIARD, NOISE, {"mask": "x < 40"}, "adaptive"),
        (CAHN_HILLIARD, {"u": "rand()*(x < 9)"}, {}, "adaptive"),
        ("du/dt = -exp(-x/9)*laplace(laplace(u))", NOISE, {}, "adaptive"),
        ("du/dt = laplace(u) + u - u^3", NOISE, {}, "adaptive"),
    ],
)
def test_auto_opens_with_it_only_where_it_plainly_helps(equations, start, settings, opening):
    settings = {"run": {"until": 500}, "cells": [128, 128], "size": [50, 50]} | settings
    assert Simulation(discretise(model(equations, start, **settings))).method.name == opening


def test_auto_turns_to_it_on_a_line():
    equations = "du/dt = -laplace(u) - laplace(laplace(u)) - u*dx(u)"
    built = model(equations, NOISE, run={"until": 400, "frames": 2}, cells=[512], size=[22], boundary="periodic")
    simulation = Simulation(discretise(built))
    simulation.advance(100)
    assert simulation.method.name == "fourier"


def test_a_mask_is_refused():
    with pytest.raises(mottle.ModelError, match='needs a box of cells.*Use "auto"'):
        mottle.run(model("du/dt = laplace(u)", run=FOURIER, cells=[5, 5], mask="i < 3"))


def test_a_failure_in_a_transform_is_raised(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(BoxSolver, "solve", fail)
    with pytest.raises(MemoryError):
        mottle.run(model("du/dt = laplace(u) + u*(1 - u)", {"u": "rand()"}, run={"until": 1, **FOURIER}, cells=[400]))
