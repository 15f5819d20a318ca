"""Sliders and the brush act on the running state, at the time on the screen. The references are closed forms."""

import math

import numpy as np
import pytest
from helpers import model
from hypothesis import given
from hypothesis import strategies as st

import mottle
from mottle.discrete.assembly import discretise
from mottle.kernels.compiler import compiled
from mottle.lab.brush import covered
from mottle.lab.live import Live
from mottle.lab.messages import Paint
from mottle.lab.networks import drawing
from mottle.lab.playback import Playback
from mottle.lab.setting import Setting


def started(built, time):
    live = Live(built, threads=1)
    live.advance(time)
    return live


def u_at(live, time):
    live.advance(time)
    return np.array(live.frame().fields["u"])


@pytest.mark.parametrize("run", [{}, {"dt": 0.01}, {"method": "implicit", "tolerance": 1e-9}], ids=str)
def test_a_slider_changes_the_rate_from_now_on(run):
    decay = model("du/dt = -k*u", {"u": 1}, parameters={"k": 0.1}, measures={"dose": "sofar(u)"}, run=run)
    live = started(decay, 3)
    live.retune(decay.set(k=1))
    assert u_at(live, 5) == pytest.approx(math.exp(-0.3 - 2), rel=1e-5)
    dose = (1 - math.exp(-0.3)) / 0.1 + math.exp(-0.3) * (1 - math.exp(-2))
    assert live.frame().measures["dose"] == pytest.approx(dose, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("epidemic-relief", {"clinic_x": 5, "D": 0.05}),
        ("vector-disease-delay", {"tau": 0.8, "sigma": 2}),
        ("monopoly-control", {"leader": 3, "D": 0.1}),
    ],
)
def test_a_slider_compiles_nothing(name, changes):
    built = mottle.load(name)
    built = built if built.discrete else built.set({"run.method": "adaptive"})  # auto may compile a rival
    live = started(built, 1.1)
    live.frame()
    simulation, compilations = live.simulation, compiled.cache_info().misses
    live.retune(built.set(changes))
    live.advance(2)
    assert (live.frame().time, live.simulation, compiled.cache_info().misses) == (2, simulation, compilations)


@pytest.mark.parametrize(("before", "kept"), [(0, 0), (1, 1)])
def test_a_longer_delay_holds_the_oldest_value_until_the_past_has_filled(before, kept):
    # With c = 10 + t, the rate of u reads off which moment of the past is used.
    text, run = "dc/dt = 1\ndu/dt = delay(c, tau)", {"dt": 0.01}
    built = model(text, {"c": "10 + t"}, parameters={"tau": before}, run=run)
    live = started(built, 10)
    for tau in (2, 3, 4):
        live.retune(built.set(tau=tau))
    first = u_at(live, 10)
    assert u_at(live, 11) - first == pytest.approx(20 - kept, abs=0.05)
    later = u_at(live, 15)
    assert u_at(live, 16) - later == pytest.approx(10 + 15.5 - 4, abs=1e-9)


def test_a_map_can_be_made_to_look_further_back():
    built = model("c[t+1] = c + 1\nu[t+1] = c[t-lag]", parameters={"lag": 1})
    live = started(built, 10)
    live.retune(built.set(lag=3))
    assert [u_at(live, time) for time in (11, 12, 13, 14, 15)] == [9, 9, 9, 10, 11]


def test_a_slider_moves_events_and_the_mask():
    events = [{"at": "when", "set": {"u": "2*u"}}]
    built = model("du/dt = 0", {"u": 1}, parameters={"when": 9, "edge": 3}, events=events, cells=[4], mask="i < edge")
    live = started(built, 1)
    live.retune(built.set(when=2, edge=2))
    assert u_at(live, 10).tolist() == [2, 2, 0, 0]


def test_events_go_on_past_the_end_and_none_happens_twice():
    live = started(model("du/dt = 0", events=[{"every": 0.1, "set": {"u": "u + 1"}}], run={"until": 0.3}), 0.3)
    assert [u_at(live, time) for time in (0.3, 0.35, 5.05)] == [3, 3, 50]


def test_paint_lands_at_the_time_on_the_screen():
    live = started(model("du/dt = -u/10", {"u": 1}), 3)
    assert live.simulation.time > 3.01
    live.paint(Paint(type="paint", values={"u": 5}))
    assert u_at(live, 13) == pytest.approx(5 / math.e, rel=1e-5)


SHARES = st.lists(st.floats(0, 1), min_size=2, max_size=2)


@given(SHARES, SHARES, st.floats(0, 0.3))
def test_a_stroke_covers_what_is_within_its_radius(start, end, radius):
    system = discretise(model("du/dt = 0", cells=[12, 20], size=[2, 1], mask="i > 0"))
    box, cells = covered(system, Paint(type="paint", values={"u": 1}, start=start, end=end, radius=radius))
    painted = np.zeros((12, 20), bool)
    painted[box] = cells
    centres = np.stack(np.meshgrid((np.arange(12) + 0.5) / 12, (np.arange(20) + 0.5) / 20, indexing="ij"), -1)
    distance = np.linalg.norm((centres[:, :, None] - np.linspace(start, end, 300)) * [1, 0.5], axis=-1).min(-1)
    assert painted[1:][distance[1:] < radius - 1e-9].all() and not painted[0].any()
    assert painted[distance > radius + 0.005].sum() <= 1
    assert painted.any() or end[0] <= 1 / 12


def test_left_alone_it_ends_where_run_does():
    playback = Playback(mottle.load("epidemic"), Setting())
    playback.advance(1e9, math.inf)
    assert playback.status == "ended"
    assert np.array_equal(playback.live.frame().fields["v"], mottle.run("epidemic").data["v"][-1])
    playback.tune(playback.model.set(D=0.02))
    playback.advance(2100, math.inf)
    assert (playback.status, playback.live.frame().time) == ("playing", 2100)


def test_a_slider_that_makes_the_step_unstable_is_told_so_and_can_be_moved_back():
    playback = Playback(mottle.load("epidemic"), Setting())
    playback.tune(playback.model.set(D=5))
    playback.advance(2000, math.inf)
    assert playback.status == "failed" and "The largest safe step is dt = 0.1." in playback.failure
    playback.tune(playback.model.set(D=0.1))
    assert (playback.status, playback.live.clock) == ("playing", 0)


def test_a_shuffled_ring_is_drawn_as_a_ring():
    order = np.random.default_rng(0).permutation(20)
    matrix = np.zeros((20, 20))
    matrix[order, np.roll(order, 1)] = 1
    places = drawing(model("du/dt = laplace(u)", matrix=matrix).space.network)["places"][order]
    sides = np.linalg.norm(places - np.roll(places, 1, 0), axis=1)
    assert sides == pytest.approx(math.sin(math.pi / 20), rel=0.05)


def test_a_run_that_an_event_stops_ends_there_and_plays_again_from_its_start():
    playback = Playback(model("du/dt = 1", events=[{"when": "u > 2", "stop": True}]), Setting())
    playback.advance(50, math.inf)
    assert (playback.status, playback.live.clock) == ("ended", pytest.approx(2))
    playback.play()
    assert (playback.status, playback.live.clock) == ("playing", 0)
