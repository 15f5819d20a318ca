"""The stored past of a delay equation, read and changed as plain arrays."""

import numpy as np
from helpers import model
from pytest import approx

from mottle.discrete.assembly import discretise
from mottle.stepping.simulation import Simulation
from mottle.stepping.stored_past import StoredPast


def ramp():
    """u = (1 + i) t in each of 3 x 2 cells, and v adds up its past. By t = 5 the ring has wrapped round."""
    equations = "du/dt = 1 + i\ndv/dt = delay(u, 1) + 0*laplace(v)"
    built = model(equations, {"u": 0, "v": 0}, cells=[3, 2], run={"method": "euler", "dt": 0.25, "until": 10})
    simulation = Simulation(discretise(built), 1)
    simulation.advance(5)
    return simulation


def test_the_steps_within_the_span_come_oldest_first_with_their_curves():
    past = StoredPast(ramp().work.history, 0.9)
    assert (past.species, past.powers) == (["u"], 2)
    assert past.starts == approx([4, 4.25, 4.5, 4.75])
    assert past.lengths == approx([0.25] * 4)
    [curves], slopes = past.read(["u"]), np.repeat([1, 2, 3], 2)
    assert curves[:, 0] == approx(np.outer(past.starts, slopes))
    assert curves[:, 1] == approx(np.outer(past.lengths, slopes))
    assert past.read([]).shape == (0, 4, 2, 6)


def test_the_run_goes_on_from_a_past_that_was_written():
    simulation = ramp()
    before = simulation.state["v"].copy()
    past = StoredPast(simulation.work.history, 1)
    curves = np.zeros_like(past.read(["u"]))
    curves[:, :, 0] = np.arange(6)
    past.write(["u"], curves)
    simulation.disturbed()
    simulation.advance(6)
    assert (simulation.state["v"] - before).ravel() == approx(np.arange(6), abs=1e-9)
