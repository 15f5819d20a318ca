"""Several steps for each pass through memory, against one step at a time."""

import numpy as np
import pytest
from helpers import model

import mottle
from mottle.kernels import compiler, jit, wavefront

EULER = {"method": "euler", "dt": 0.1, "until": 7.33, "frames": 4}
MIXED = {"left": {"value": "y/99 + t"}, "right": {"slope": "y/99 - u"}, "bottom": "periodic", "top": "periodic"}
CASES = [
    ("du/dt = laplace(u) + sin(t) + noise()", EULER, {"cells": [131, 137], "boundary": "periodic"}),
    ("du/dt = laplace(u)", EULER, {"cells": [17, 1001], "boundary": {"slope": "t/9 - u"}}),
    ("du/dt = laplace(u)", EULER, {"cells": [1500, 11], "boundary": {"value": "x/99"}, "mask": "rand() < 0.9"}),
    ("du/dt = laplace(u*K)/2", EULER, {"cells": [41, 19, 23], "boundary": "absorbing"}),
    ("du/dt = shift(u, -3) - u + dy(u)", EULER, {"cells": [101, 170], "boundary": {"outside": "t"}}),
    ("u[t+1] = (shift(u, 2) + u[t-1])/2 + t*rand()", {"until": 45}, {"cells": [140, 140], "boundary": "periodic"}),
    ("du/dt = laplace(u) + u*(1 - u)", EULER, {"cells": [160, 301], "boundary": "periodic"}),
    ("du/dt = laplace(u) + shift(u, 0, 9) - u", EULER, {"cells": [96, 611], "boundary": {"value": "y/99 + t"}}),
    ("du/dt = laplace(u)", EULER, {"cells": [48, 77, 9], "boundary": "periodic"}),
    ("du/dt = laplace(u) + shift(u, 0, -2) - u", EULER, {"cells": [37, 83, 10], "boundary": "no-flux"}),
    ("du/dt = -laplace(laplace(u))/9", EULER, {"cells": [102, 307], "boundary": "periodic"}),
    ("du/dt = shift(u, 1, -1) + shift(u, -1, 1) - 2*u", EULER, {"cells": [97, 301], "boundary": MIXED}),
    ("du/dt = shift(u, 1, -1, 1) - u", EULER, {"cells": [38, 79, 9], "boundary": {"value": "x/99 + t"}}),
]


@pytest.fixture
def narrow_strips(monkeypatch):
    """So that grids of this size are cut into strips."""
    monkeypatch.setattr(wavefront, "_BYTES_A_STRIP", {2: 700, 3: 700})
    monkeypatch.setattr(wavefront, "_NARROWEST_STRIP", {2: 4, 3: 4})
    compiler.compiled.cache_clear()


@pytest.mark.parametrize(("equation", "run", "space"), CASES)
def test_it_gives_the_plain_result_on_any_number_of_threads(monkeypatch, narrow_strips, equation, run, space):
    monkeypatch.setattr(jit, "vector_bytes", lambda: [16, 32, 64][space["cells"][0] % 3])
    events = [{"at": 3 if "t+1" in equation else 2.71, "set": {"u": "u*K"}}]
    built = model(equation, {"u": "rand()"}, parameters={"K": "1 + rand()"}, events=events, run=run, **space)
    verdicts, suits = [], wavefront.suits
    monkeypatch.setattr("mottle.stepping.workspace._routines", lambda *_: {})  # so that each run writes its own
    monkeypatch.setattr(wavefront, "suits", lambda *given: verdicts.append(suits(*given)) or verdicts[-1])
    blocked = [mottle.run(built.set({"run.frames": 2 * threads}), threads=threads) for threads in (1, 2, 3)]
    assert verdicts and all(verdicts)
    # A measure that is taken at every step needs the steps one at a time.
    plain = mottle.run(built.set({"run.frames": 6, "measures.most": "peak(highest(u))"}))
    np.testing.assert_array_equal(blocked[2].data.time, plain.data.time)
    np.testing.assert_allclose(blocked[2].data.u, plain.data.u, rtol=1e-12, atol=1e-12)
    for other in blocked[:2]:
        np.testing.assert_array_equal(other.data.u[-1], blocked[2].data.u[-1])


@pytest.mark.parametrize("row", [0, 40, 99])
@pytest.mark.parametrize("threads", [1, 2])
def test_it_stops_at_the_step_and_cell_that_blow_up(row, threads):
    start = {"v": f"where(i == {row} and j == 7, 20.5, 99)"}
    built = model("v[t+1] = v - 1\nu[t+1] = sqrt(v) + laplace(u)/9", start, run={"frames": 2}, cells=[200, 200])
    with pytest.raises(mottle.SolverError, match=rf"'u' blew up at t = 22 in cell \[{row}, 7\]"):
        mottle.run(built, threads=threads)


def test_vast_values_are_no_blow_up():
    start = {"v": "1e200", "u": "1e300"}
    built = model("v[t+1] = v - 1\nu[t+1] = sqrt(v) + laplace(u)/9", start, run={"frames": 2}, cells=[200, 200])
    assert mottle.run(built, until=20).final["u"].mean == pytest.approx(1e100)


def test_a_species_that_is_always_0_hides_no_blow_up():
    built = model("v[t+1] = 0\nu[t+1] = u^2 + laplace(u)/9", {"u": 2}, run={"frames": 2}, cells=[200, 200])
    with pytest.raises(mottle.SolverError, match="'u' blew up at t = 10 "):
        mottle.run(built)
