"""The description of the cells agrees with the coordinates that the equations see."""

import numpy as np
import pytest
from helpers import model

from mottle.discrete.assembly import discretise
from mottle.discrete.grid import Grid


def test_the_centres_are_those_that_x_and_y_take():
    equations = "du/dt = laplace(u)\ndv/dt = 0"
    system = discretise(model(equations, {"u": "x", "v": "y"}, size=[4, 3], cells=[8, 3], origin=[-1, 2]))
    across, up = Grid.of(system).axes
    np.testing.assert_allclose(across.centres, system.initial("u")[:, 0])
    np.testing.assert_allclose(up.centres, system.initial("v")[0])
    assert (across.ends, up.ends) == ((-1, 3), (2, 5))


def test_a_growing_domain_is_described_at_the_time_asked():
    system = discretise(model("du/dt = laplace(u)", {"u": 1}, size=[2], cells=[10], growth="1 + t"))
    assert Grid.of(system, 3.0).axes[0].length == pytest.approx(8)


def test_a_model_without_space_has_no_axes():
    assert Grid.of(discretise(model("du/dt = -u", {"u": 1}))).axes == ()
