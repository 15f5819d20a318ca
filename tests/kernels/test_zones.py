"""A pass that is written for each zone of a mask, against NumPy, which reads the mask in every cell."""

import numpy as np
import pytest
from helpers import last, model

from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.kernels import jit, zones
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set
from mottle.language.tree import field

ISLANDS = "sin(i/7) + sin(j/9) > -0.4 and rand() < 0.995"


@pytest.mark.parametrize(
    ("rate", "cells", "mask", "boundary", "vector_bytes", "single"),
    [
        ("laplace(u)", [91, 93], ISLANDS, "periodic", 64, True),
        ("shift(u, -2, 3) + mean(u)", [83, 101], ISLANDS, {"all": "periodic", "mask": {"value": "x"}}, 16, False),
        ("laplace(laplace(u))", [9001], "sin(i/19) > -0.5", "absorbing", 64, False),
        ("div((1 + u)*grad(u))", [17, 19, 26], "i + j + k < 38", {"all": "no-flux", "mask": {"slope": 1}}, 32, False),
    ],
)
def test_every_zone_gives_what_numpy_gives(monkeypatch, rate, cells, mask, boundary, vector_bytes, single):
    monkeypatch.setattr(jit, "vector_bytes", lambda: vector_bytes)
    system = discretise(model(f"du/dt = {rate} + 1", {"u": "rand()"}, cells=cells, mask=mask, boundary=boundary))
    layout, start = Layout.fitting(system.shape, system.rates.values(), single), system.initial("u")
    machine = Machine(layout, system.inputs)
    machine[field("u")], machine[field("result")] = start, np.nan
    routine = machine.compile([Set({field("result"): system.rates["u"]})])
    machine.run(routine)
    assert any(zones.TABLE in name for name in routine.arrays)
    assert len(np.unique(zones.zone_table(system.inside, layout))) == 3
    [expected] = evaluate([system.rates["u"]], system.inputs, {field("u"): start})
    np.testing.assert_allclose(machine[field("result")], expected, atol=1e-5 if single else 1e-13)


def test_diffusion_among_islands_keeps_its_total_on_any_number_of_threads():
    run = {"method": "euler", "dt": 0.2, "until": 8, "frames": 2}
    built = model("du/dt = laplace(u)", {"u": "rand()"}, run=run, cells=[160, 203], mask=ISLANDS)
    end = last(built, threads=1)
    assert np.nansum(end) == pytest.approx(discretise(built).initial("u").sum(), rel=1e-13)
    np.testing.assert_array_equal(last(built, threads=3), end)
