"""Frames that the compiled loop takes, against those that are read one by one."""

import pytest
import xarray
from helpers import model

import mottle
from mottle.stepping import sampler

RICH = {
    "measures": {"area": "sofar(total(u))", "late": "mean(delay(u, 0.5))"},
    "events": [{"every": 2, "set": {"u": "u/2"}}, {"when": "mean(u) > 0.7", "set": {"u": "u/3"}}],
}


@pytest.mark.parametrize("space", [{}, {"cells": [5, 3], "size": [1, 1], "mask": "i + j > 0", "growth": "1 + t"}])
def test_they_are_the_same_across_events_and_full_tables(monkeypatch, space):
    run = {"until": 6, "frames": 601, "save": ["twice"]}
    built = model("du/dt = 3*u*(1 - u)\ntwice = 2*u + t", {"u": 0.1}, run=run, **RICH, **space)
    sampled = mottle.run(built)
    monkeypatch.setattr(sampler.Sampler, "suits", lambda _: False)
    one_by_one = mottle.run(built)
    assert sampled.events[1].count > 0
    xarray.testing.assert_allclose(sampled.data, one_by_one.data, rtol=1e-11)


def test_a_step_may_hold_more_frames_than_the_table():
    data = mottle.run(model("du/dt = 1", run={"until": 1, "frames": 3001})).data
    assert data.u.values == pytest.approx(data.time.values, abs=1e-14)
    assert len(data.time) == 3001


def test_the_frames_before_a_failure_are_kept():
    with pytest.raises(mottle.SolverError) as caught:
        mottle.run(model("du/dt = u^2", {"u": 1}, run={"until": 2, "frames": 22}))
    data = caught.value.partial.data
    assert len(data.time) == 11
    assert data.u.values == pytest.approx(1 / (1 - data.time.values), rel=1e-4)
