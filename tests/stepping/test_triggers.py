"""Events that the state triggers, against closed forms."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import FIXTURES, command, last, model

import mottle
from mottle.lab.live import Live
from mottle.studies.report.description import described_event

ADAPTIVE = ["adaptive", "chebyshev", "implicit"]
PERIOD = math.log(2)  # of the neuron below
RESET = {"when": "V > 1", "set": {"V": 0}}
BOUNCE = {"when": "h < floor", "set": {"v": "-e*v"}}


def neuron(*events, current=2, **settings):
    """Leaky integrate-and-fire: the period is log(I/(I - 1))."""
    return model("dV/dt = I - V", parameters={"I": current}, events=events or [RESET], **settings)


def ball(e=0.5, floor=0, events=(BOUNCE,), **run):
    """It first lands at t = 1, and the n-th flight after that lasts 2 e^n."""
    parameters = {"e": e, "floor": floor}
    return model("dh/dt = v\ndv/dt = -2", {"h": "floor + 1"}, parameters=parameters, events=events, run=run)


def counting(test, equations="du/dt = 1", initial=None, **run):
    return model(f"{equations}\ndn/dt = 0", initial, events=[{"when": test, "set": {"n": "n + 1"}}], run=run)


def firings(built, number=0, **options):
    found = mottle.run(built, **options).events[number]
    return found.count, found.first, found.last


@pytest.mark.parametrize(("method", "error"), [("adaptive", 2e-6), ("chebyshev", 2e-4), ("implicit", 2e-5)])
def test_a_neuron_fires_with_its_period(method, error):
    built = neuron(run={"until": 5, "method": method}, measures={"top": "peak(V)", "area": "sofar(V)"})
    found = mottle.run(built)
    assert firings(built) == pytest.approx((7, PERIOD, 7 * PERIOD), rel=error)
    assert found.data.V.values == pytest.approx(2 - 2 * np.exp(-(found.data.time.values % PERIOD)), abs=10 * error)
    assert found.measures["top"] == pytest.approx(1, abs=1e-12)
    assert found.measures["area"] == pytest.approx(2 * 5 - 7 - found.final["V"].mean, rel=error)


def test_the_time_of_an_event_follows_the_tolerance():
    assert firings(neuron(run={"until": 1, "tolerance": 1e-12}))[1] == pytest.approx(PERIOD, abs=2e-12)


def test_single_precision():
    assert firings(neuron(run={"until": 5, "precision": "single"})) == pytest.approx((7, PERIOD, 7 * PERIOD), rel=1e-5)


def test_frames_do_not_change_the_trajectory():
    few, many = (mottle.run(neuron(run={"until": 5, "frames": frames})) for frames in (2, 977))
    assert (few.final, few.events, few.steps) == (many.final, many.events, many.steps)


def test_a_ball_bounces_though_a_flight_fits_in_one_step():
    assert firings(ball(until=2.999)) == pytest.approx((11, 1, 3 - 2**-9), abs=1e-11)


@pytest.mark.parametrize(("e", "floor"), [(0.5, 0), (0.9, 0), (0.01, 0), (0.5, 1000), (0.003, 1), (1e-5, 0)])
def test_a_ball_does_not_fall_through_the_floor(e, floor):
    with pytest.raises(mottle.SolverError, match="this event piles up") as caught:
        mottle.run(ball(e, floor, until=30))
    assert float(str(caught.value).partition("t = ")[2].partition(":")[0]) == pytest.approx(1 + 2 * e / (1 - e), 1e-3)
    assert caught.value.partial.data.h.min() >= floor - 1e-9


def test_a_ball_can_be_stopped_before_it_piles_up():
    found = mottle.run(ball(events=[BOUNCE, {"when": "h <= floor and 0 < v < 0.01", "stop": True}], until=9))
    assert (found.time, found.events[0].count) == pytest.approx((3 - 2**-6, 8))


@pytest.mark.parametrize(
    ("equations", "events", "message"),
    [
        ("du/dt = 1", [{"when": "u > 1", "set": {"u": 1}}], "piles up at t = 1:"),
        ("du/dt = 1", [{"when": "u > 1", "set": {"u": "1 - 1e-9"}}], "every 1e-09, so the run would never end"),
        (
            "du/dt = 1 - 2*off\ndoff/dt = 0",
            [{"when": "u > 1", "set": {"off": 1}}, {"when": "u + 273 < 274", "set": {"off": 0}}],
            "piles up at t = 1:",
        ),
        (
            "du/dt = 1",
            [{"when": "u > 1", "set": {"u": -2}}, {"when": "u < -1", "set": {"u": 2}}],
            "set one another off without end at t = 1,",
        ),
    ],
)
def test_chatter_is_an_error(equations, events, message, monkeypatch):
    monkeypatch.setattr("mottle.stepping.pile_up._REVIEW", 100)
    with pytest.raises(mottle.SolverError, match=message):
        mottle.run(model(equations, events=events))


@pytest.mark.parametrize(
    ("test", "count", "first"),
    [
        ("u*(100 - u) > 2500 - 0.04", 1, 49.8),
        ("u*(100 - u) > 2500 + 1e-6", 0, None),
        ("50 < u < 50.000001", 1, 50),
        ("abs(u - 50) < 1e-6", 1, 50 - 1e-6),
        ("(u > 50)*(u < 50.001)", 1, 50),
        ("not (u < 50 or u > 50.001)", 1, 50),
        ("sin(u) > 0.99999", 16, math.asin(0.99999)),
        ("mod(u + 1, 7) < 0.01", 14, 6),
        ("floor(u) == 77", 1, 77),
        ("floor(u/3) - 2*floor(u/6) > 0", 17, 3),
        ("t > 5", 1, 5),
        ("mod(t, 0.1) > 0.0999 and u > 99", 10, 99.0999),
        ("t > 60 and cos(u) > 0", 7, 19.5 * math.pi),
        ("u > 0", 1, 0),
        ("u >= 0", 0, None),
    ],
)
def test_a_brief_turn_inside_a_long_step_is_found(test, count, first):
    assert firings(counting(test))[:2] == pytest.approx((count, first), abs=1e-8)


def test_a_peak_that_just_passes_the_threshold():
    built = counting("u > 0.9999", "du/dt = v\ndv/dt = -u", {"v": 1}, tolerance=1e-8)
    assert firings(built)[:2] == pytest.approx((16, math.asin(0.9999)), abs=1e-5)


@pytest.mark.parametrize("method", ["adaptive", "implicit"])
def test_a_runaway_reaches_its_threshold_in_less_time_than_the_clock_can_tell(method):
    events, measures = [{"when": "V > 50", "set": {"V": 0}}], {"top": "peak(V)"}
    found = mottle.run(model("dV/dt = exp(V)", events=events, measures=measures, run={"until": 2.5, "method": method}))
    assert (found.events[0].count, found.events[0].last) == pytest.approx((2, 2), rel=1e-4)
    assert (found.measures["top"], found.method) == (pytest.approx(50), method)


def test_a_runaway_that_meets_no_threshold_is_still_a_blow_up():
    with pytest.raises(mottle.SolverError, match="blew up at t = 1"):
        mottle.run(model("dV/dt = V^2", {"V": 1}, events=[{"when": "V < 0", "stop": True}]))


def test_steady_growth_past_the_largest_number_ends_though_a_trigger_allows_instant_steps():
    with pytest.raises(mottle.SolverError, match=r"blew up at t = 709\d.*grows without bound"):
        mottle.run(model("dV/dt = 0.1*V", {"V": 1}, events=[{"when": "V < 0", "stop": True}]), until=8000)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_state_that_only_nears_its_threshold_never_fires(method):
    built = neuron(RESET | {"when": "V >= 1"}, current=1, run={"until": 1000, "method": method})
    assert firings(built)[0] == 0
    assert firings(built.set({"I": 1 + 1e-8}), until=30)[1] == pytest.approx(math.log(1e8), rel=1e-2)


def test_a_test_may_wait_for_a_very_small_value():
    assert firings(counting("u < 1e-30", "du/dt = -u", {"u": 1}))[1] == pytest.approx(30 * math.log(10), rel=1e-5)


def test_a_named_test_and_a_threshold_harvest():
    events = [{"when": "plenty", "set": {"u": "u/4"}}]
    built = model("plenty = u > 0.8\ndu/dt = u*(1 - u)", {"u": 0.2}, events=events, run={"until": 10})
    assert firings(built) == pytest.approx((3, math.log(16), 3 * math.log(16)), rel=1e-5)


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_fixed_step_acts_where_it_ends(method):
    built = model("dV/dt = 1/0.95", events=[RESET], run={"until": 3.5, "dt": 0.1, "method": method})
    assert firings(built) == pytest.approx((3, 1, 3))
    assert last(built, "V") == pytest.approx(0.5 / 0.95)


def test_a_large_map_skips_no_step():
    events = [{"when": "q >= 5", "set": {"q": 0}}]
    built = model("q[t+1] = q + 1 + 0*laplace(q)", events=events, cells=[512, 512], run={"until": 43, "frames": 2})
    found = mottle.run(built)
    assert (found.final["q"].max, found.events[0].count, found.events[0].last) == (3, 8 * 512**2, 40)


def test_a_map_may_test_its_past_and_wait():
    events = [{"when": "q[t-2] == 3", "after": 2, "stop": True}]
    assert mottle.run(model("q[t+1] = q + 1", events=events)).data.q.values.tolist() == list(range(8))


@pytest.mark.parametrize("space", [{"cells": [5]}, {"cells": [5, 3], "mask": "j != 1"}, {"matrix": np.eye(5)}], ids=str)
def test_each_cell_fires_by_itself(space):
    found = mottle.run(neuron(current="1.5 + i", run={"until": 3, "tolerance": 1e-9}, **space))
    currents = 1.5 + np.arange(5)
    spikes, since = np.divmod(3, np.log(currents / (currents - 1)))
    assert found.data.V.values[-1].reshape(5, -1)[:, 0] == pytest.approx(currents * (1 - np.exp(-since)), abs=1e-6)
    assert found.events[0].count == spikes.sum() * (2 if "mask" in space else 1)


def test_threads_do_not_change_the_firings():
    built = neuron(current="2 + mod(i, 3)", cells=[128, 128], run={"until": 1, "frames": 2})
    one, two = (mottle.run(built, threads=threads) for threads in (1, 2))
    assert (one.events, one.final) == (two.events, two.final)
    assert one.events[0].count == 128 * (43 * 1 + 43 * 2 + 42 * 3)


def test_tests_that_share_a_threshold_turn_together():
    found = mottle.run(neuron(RESET, {"when": "V + 65 > 66", "after": 9, "stop": True}))
    assert found.time == pytest.approx(9 + PERIOD)


def test_a_test_of_a_total_acts_everywhere():
    events = [{"when": "total(u) > 12", "set": {"u": "u/2"}}]
    built = model("du/dt = i", events=events, cells=[4], run={"until": 2.5})
    assert firings(built) == pytest.approx((1, 2, 2))
    assert last(built) == pytest.approx(1.5 * np.arange(4))


def test_a_jump_turns_other_tests_and_the_file_gives_the_order():
    def digit(n, **keys):
        return keys | {"set": {"order": f"10*order + {n}"} | keys.get("set", {})}

    events = [
        digit(1, when="w > 0"),
        digit(2, when="u > 0", set={"w": 1}),
        digit(3, at=1, set={"u": 1}),
        digit(4, when="u > 0"),
        digit(5, at=1),
    ]
    found = mottle.run(model("du/dt = 0\ndw/dt = 0\ndorder/dt = 0", events=events, run={"until": 2}))
    assert found.final["order"].mean == 32145
    assert {(each.count, each.first) for each in found.events} == {(1, 1)}


@pytest.mark.parametrize("run", [{}, {"dt": 0.001}], ids=str)
def test_several_firings_may_wait_in_each_cell(run):
    events = [RESET, {"when": "V > 1", "after": 2.0505, "set": {"w": "w + t"}}]
    built = model("dV/dt = (i + 1)/0.9999\ndw/dt = 0", events=events, cells=[2], run={"until": 4.2} | run)
    assert last(built, "w") == pytest.approx([3 + 2 * 2.0505, 5 + 4 * 2.0505], abs=1e-3)
    assert firings(built, 1) == pytest.approx((6, 2.5505, 4.0505), abs=1e-3)


def test_a_lockdown_a_week_after_cases_pass_100():
    events = [{"when": "I > 100", "after": "week", "set": {"r": -0.1}}]
    built = model("dI/dt = r*I\ndr/dt = 0", {"I": 1, "r": 0.2}, parameters={"week": 7}, events=events)
    start = math.log(100) / 0.2 + 7
    assert last(built, "I", until=50) == pytest.approx(math.exp(0.2 * start - 0.1 * (50 - start)), rel=1e-5)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_delay_reads_the_jump_and_steps_land_on_its_echo(method):
    equations = "dV/dt = 1/0.7\ndw/dt = delay(V, 1)\ndseen/dt = 0"
    events = [RESET, {"when": "delay(V, 1) > 0.5", "set": {"seen": "t"}}]
    found = mottle.run(model(equations, events=events, run={"until": 1 + 2.5 * 0.7, "method": method}))
    assert found.final["w"].mean == pytest.approx(0.7 * (1 + 0.125), abs=1e-12 if method == "adaptive" else 2e-5)
    assert found.events[1].first == pytest.approx(1.35, abs=1e-6)


def test_a_run_stops_at_a_first_passage(capsys, scratch):
    Path("m.toml").write_text(neuron({"when": "V > 1", "stop": True}, {"every": 0.3, "set": {"V": "V"}}).text)
    told = command(capsys, "run", "m.toml", "--out", "r.nc", "--json").json
    assert (told["time"], told["stopped"], told["frames"]) == (pytest.approx(PERIOD, rel=1e-6), True, 2)
    assert told["final"]["V"]["mean"] == pytest.approx(1, abs=1e-12)
    stop, tick = told["events"]
    assert (stop, tick) == (
        {"count": 1, "first": told["time"], "last": told["time"]},
        {"count": 2, "first": 0.3, "last": 0.6},
    )
    assert mottle.open("r.nc").to_dict() == told
    shown = command(capsys, "show", "r.nc").out
    assert "stopped at t = 0.69314" in shown
    assert "events[1]  2 times, from t = 0.3 to 0.6" in shown
    with pytest.warns(mottle.ModelWarning, match="nothing to resume"):
        assert mottle.run("m.toml", until=200, out="r.nc", resume=True).to_dict() == told


@pytest.mark.parametrize("run", [{}, {"dt": 0.5, "until": 5}], ids=str)
def test_a_timed_event_may_stop_the_run(run):
    found = mottle.run(neuron({"at": 2.25, "stop": True, "set": {"V": 7}}, {"at": 3, "set": {"V": 0}}, run=run))
    assert (found.time, found.final["V"].mean, found.data.time.values[-1]) == (2.25, 7, 2.25)
    assert found.to_dict()["events"][1] == {"count": 0, "first": None, "last": None}


@pytest.mark.parametrize("run", [{"method": method} for method in ADAPTIVE] + [{"dt": 0.01}], ids=str)
def test_an_interrupted_run_resumes_bit_for_bit(run, scratch, monkeypatch):
    events = [RESET, {"when": "V > 0.5", "after": 1.5, "set": {"w": "w + t"}}]
    built = model("dV/dt = 2 + i - V\ndw/dt = delay(V, 0.4) - w", events=events, cells=[2], run={"until": 3} | run)
    whole, append = mottle.run(built), mottle.results.recording.CsvRecording.append

    def interrupt(self, row):
        if row["time"] > 1.3:
            raise KeyboardInterrupt
        append(self, row)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("mottle.results.recorder._SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr("mottle.results.recorder._WORK_FOR_EACH_CHECKPOINT", 0)
        patch.setattr("mottle.results.recording.CsvRecording.append", interrupt)
        mottle.run(built, out=["r.nc", "r.csv"])
    resumed = mottle.run(built, out="r.nc", resume=True)
    assert resumed.events == whole.events
    assert whole.events[1].count > 2
    xarray.testing.assert_equal(resumed.data, whole.data)


def test_a_run_saved_without_its_events_tells_them(scratch):
    fixtures = FIXTURES
    shutil.copy(fixtures / "run-1.nc", "run.nc")
    assert mottle.open("run.nc").events == mottle.run(fixtures / "model-1.toml").events != ()


def test_studies_read_the_firings():
    built = neuron({"when": "V > 1", "stop": True}, run={"until": 3})
    rows = mottle.sweep(built, {"I": [0.5, 2, 4]}).data
    assert rows["events[0].first"].values == pytest.approx([math.nan, PERIOD, math.log(4 / 3)], rel=1e-5, nan_ok=True)
    found = mottle.threshold(built, "I=0.5:3", when="events[0].count > 0")
    assert found.value == pytest.approx(1 / (1 - math.exp(-3)), rel=1e-3)


def test_the_lab_fires_stops_and_retunes():
    built = neuron(RESET, {"when": "t > 3", "stop": True})
    live = Live(built, 1)
    live.advance(0.6)
    live.retune(built.set({"I": 1}))  # the step that was under way had found a spike, which now never comes
    live.advance(5)
    assert live.clock == pytest.approx(3)
    assert live.frame().fields["V"] == pytest.approx(1 - (2 * math.exp(-0.6) - 1) * math.exp(-2.4), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (RESET | {"at": 1}, "just one of"),
        ({"stop": True}, "just one of"),
        ({"when": "V > 1"}, "'set' is missing"),
        ({"when": "V > 1", "stop": "yes"}, "'stop' must be"),
        ({"at": 1, "after": 2, "stop": True}, "'after' counts from a test"),
        (RESET | {"after": -1}, "0 or more"),
        (RESET | {"after": "V"}, "Use only parameters"),
        (RESET | {"when": 5}, "a test in quotes"),
        (RESET | {"when": "V - 1"}, "needs a test"),
        (RESET | {"when": "I > 1"}, "can never turn"),
        (RESET | {"when": "W > 1"}, "unknown name 'W'"),
        (RESET | {"when": "V == 1"}, "never seen to be exactly equal"),
        (RESET | {"when": "t == 1"}, "never seen to be exactly equal"),
        (RESET | {"when": "V > rand()"}, "cannot draw random numbers"),
        (RESET | {"when": "sofar(V) > 1"}, "make it a species"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(mottle.ModelError, match=message) as caught:
        mottle.run(neuron(keys))
    assert caught.value.place.line


def test_a_test_of_a_measure_gets_a_hint():
    with pytest.raises(mottle.ModelError, match="It is a measure"):
        model("du/dt = 1", measures={"cases": "u"}, events=[{"when": "cases > 1", "stop": True}])


def test_a_report_tells_the_events():
    [event] = neuron(RESET | {"after": "I", "stop": True}).events
    assert described_event(event) == "At I after V > 1 turns true, V becomes 0 and the run stops."
