"""Several passes for one trip through memory, against the same passes one after another."""

import numpy as np
import pytest
from helpers import model

import mottle
from mottle.discrete.assembly import discretise
from mottle.kernels import compiler, jit, layout, schedule
from mottle.results import recorder, recording
from mottle.stepping.runner import Runner

EULER = {"method": "euler", "dt": 0.01, "until": 0.05}
RK4 = {"method": "rk4", "dt": 0.1, "until": 0.33}
ADAPTIVE = {"method": "adaptive", "until": 0.5, "frames": 8}
CHEBYSHEV = {"method": "chebyshev", "until": 0.3, "tolerance": 1e-3, "frames": 4}
MIXED = {"left": "periodic", "right": "periodic", "bottom": {"value": "x/99 + t"}, "top": {"slope": "x/99 - u"}}
TURNED = {"bottom": "periodic", "top": "periodic", "left": {"value": "y/99 + t"}, "right": {"slope": "y/99 - u"}}
CASES = [
    ("du/dt = 99*laplace(u) + sin(t)", CHEBYSHEV, {"cells": [48, 130], "boundary": {"value": "t"}}),
    ("du/dt = laplace(u) - u*x*y/9999", RK4, {"cells": [51, 137], "boundary": "periodic"}),
    ("du/dt = laplace(u*K)/2", RK4, {"cells": [70, 128], "boundary": {"value": "x/99"}, "mask": "sin(x/9) < y/99"}),
    ("du/dt = shift(u, -3) + shift(u, 0, 2) - 2*u", RK4, {"cells": [101, 170], "boundary": {"outside": "t"}}),
    ("du/dt = shift(u, 1, -1) + shift(u, -1, 1) - 2*u", RK4, {"cells": [49, 133], "boundary": MIXED}),
    ("du/dt = shift(u, 2, 1) + shift(u, -1, -1) - 2*u", RK4, {"cells": [65, 135], "boundary": TURNED}),
    ("du/dt = -laplace(div(K*grad(u)))", EULER, {"cells": [53, 141], "boundary": "absorbing"}),
    ("du/dt = laplace(u) + shift(u, 1, 1, -1) - u", RK4, {"cells": [33, 43, 33], "boundary": "no-flux"}),
]


@pytest.fixture
def schedules(monkeypatch):
    """Lets small grids be cut into several strips, and lists the schedules that are compiled."""
    written, write = [], compiler.write_pipeline
    monkeypatch.setattr(layout, "_LARGE", 1000)
    monkeypatch.setattr("mottle.stepping.runge_kutta._LEAST_BYTES_PIPELINED", 0)
    monkeypatch.setattr("mottle.stepping.methods.chebyshev._LEAST_BYTES_BLOCKED", 0)
    monkeypatch.setattr(layout, "_CELLS_A_CHUNK", 1000)
    monkeypatch.setattr(schedule, "_strip", lambda layout, _: 64 if len(layout.cells) == 2 else 32)
    monkeypatch.setattr(compiler, "write_pipeline", lambda *given: written.append(given[0]) or write(*given))
    monkeypatch.setattr("mottle.stepping.workspace._routines", lambda *_: {})  # so that each run writes its own
    yield written
    schedule.scheduled.cache_clear()
    compiler.compiled.cache_clear()


def plain_run(built, monkeypatch, schedules):
    schedules.clear()
    monkeypatch.setattr(layout, "_LARGE", 10**9)
    schedule.scheduled.cache_clear()
    plain = mottle.run(built.set({"measures.level": "mean(u)"}))  # another model, so that no program is shared
    assert not schedules
    return plain


@pytest.mark.parametrize(("equation", "run", "space"), CASES)
def test_it_gives_the_plain_result_on_any_number_of_threads(monkeypatch, schedules, equation, run, space):
    monkeypatch.setattr(jit, "vector_bytes", lambda: [16, 32, 64][space["cells"][0] % 3])
    built = model(
        equation, {"u": "rand() - 0.1"}, parameters={"K": "1 + rand()"} if "K" in equation else {}, run=run, **space
    )
    blocked = [mottle.run(built, threads=threads) for threads in (1, 2, 3)]
    assert schedules
    for other in blocked[1:]:
        np.testing.assert_array_equal(other.data.u, blocked[0].data.u)
    plain = plain_run(built, monkeypatch, schedules)
    np.testing.assert_allclose(blocked[0].data.u, plain.data.u, rtol=1e-12, atol=1e-12)


def test_adaptive_steps_have_their_curve_whenever_it_is_read(monkeypatch, schedules, scratch):
    equation, space = "du/dt = laplace(u) + u*(K - u) + sin(t)", {"cells": [67, 131], "boundary": "periodic"}
    built = model(equation, {"u": "rand() - 0.1"}, parameters={"K": "1 + rand()"}, run=ADAPTIVE, **space)
    whole = mottle.run(built, threads=1)
    assert schedules

    # By the count of steps, where the run asked by the time.
    runner = Runner(discretise(built), threads=3)
    wanted = float(whole.data.time[3])
    while runner.time < wanted:
        runner.step()
    np.testing.assert_array_equal(runner.frame(wanted).fields["u"], whole.data.u[3])

    def interrupt(_, row):
        if row["time"] >= wanted:
            raise KeyboardInterrupt

    monkeypatch.setattr(recorder, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(recorder, "_WORK_FOR_EACH_CHECKPOINT", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(recording.CsvRecording, "append", interrupt)
        mottle.run(built, out=["r.nc", "r.csv"], threads=2)
    np.testing.assert_array_equal(mottle.run(built, out="r.nc", resume=True).data.u, whole.data.u)
    np.testing.assert_allclose(whole.data.u, plain_run(built, monkeypatch, schedules).data.u, rtol=1e-12, atol=1e-12)


def test_a_blow_up_is_found_in_its_step(schedules):
    start = {"v": "where(i == 40 and j == 70, 0.27, 9)"}
    built = model("dv/dt = -1\ndu/dt = sqrt(v)", start, run=RK4, cells=[50, 130])
    with pytest.raises(mottle.SolverError, match=r"'u' blew up at t = 0.3 in cell \[40, 70\]"):
        mottle.run(built, threads=3)
    assert schedules


def test_a_delay_is_left_to_the_plain_passes(schedules):
    built = model("du/dt = -delay(u, 0.5)", {"u": 1}, run=ADAPTIVE | {"frames": 3}, cells=[50, 130])
    np.testing.assert_allclose(mottle.run(built).data.u[:, 7, 9], [1, 0.75, 0.5], rtol=1e-9)


def test_species_that_disagree_on_whether_an_axis_wraps_keep_their_own_rules(schedules):
    equations, start = "du/dt = dx(u) + v\ndv/dt = dx(v)", {"u": "rand() - 0.1", "v": "rand() - 0.1"}
    mottle.run(model(equations, start, run=RK4, cells=[50, 130], boundary={"u": "periodic", "v": "no-flux"}))
    assert not schedules
