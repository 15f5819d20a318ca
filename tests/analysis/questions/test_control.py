"""Bounded control against closed forms, and against shares that were found with a plain NumPy loop."""

import math
import pickle

import pytest
from helpers import command, model
from pytest import approx
from scipy.stats import binomtest

import mottle

LORENZ = "dx/dt = 10*(y - x)\ndy/dt = x*(28 - z) - y\ndz/dt = x*y - 8/3*z"


def control(subject, **options):
    return mottle.control(subject, threads=1, **options)


def ring(**changes):
    return mottle.load("monopoly").set({"space.cells": [10]}, r="3.7 + 0.3*rand()", **changes)


@pytest.mark.parametrize(("D", "strong", "weak"), [(0, 0.92, 0.04), (0.1, 0.99, 0.16), (0.3, 1, 0.74)])
def test_shares_on_a_ring_of_ten(D, strong, weak):
    for limit, until, share in ((0.09, 500, strong), (0.03, 5000, weak)):  # the strong push needs far less time
        answer = control(ring(D=D), limit=limit, until=until, trials=800)
        assert answer.success == approx(share, abs=0.01 + 3 * math.sqrt(share * (1 - share) / 800))
        if (D, limit) == (0, 0.09):
            assert answer.escaped == approx(0.08, abs=0.03)
            wilson = binomtest(round(800 * answer.success), 800).proportion_ci(method="wilson")
            assert answer.success_interval == approx((wilson.low, wilson.high), abs=1e-5)


def test_the_first_trial_is_the_models_own_run():
    steered = control(ring(D=0), limit=0.01, until=30, trials=1)
    by_hand = mottle.run(mottle.load("monopoly-control").set(u_max=0.01), until=30, threads=1)
    assert steered.distance == approx(by_hand.measures["distance"], rel=1e-5)


def test_the_least_limit_is_the_first_crossing():
    subject = ring(D=0.1)
    answer = control(subject, until=500, trials=100)
    low, high = answer.least_limit_interval
    assert 0.03 < low < answer.least_limit < high and answer.success >= 0.9
    assert all(point.success < 0.9 for point in answer.scan if point.limit < answer.least_limit)
    assert control(subject, until=500, trials=100, limit=answer.least_limit).success == answer.success


def test_a_map_closes_by_the_limit_and_then_by_halves():
    # The gap is 1, 0.75, 0.5, and then halves: 2^-30 is the first under 1e-9.
    answer = control(model("q[t+1] = q", {"q": "i"}, cells=[2]), limit=0.25)
    assert (answer.success, answer.settling_time, answer.trials, answer.success_interval) == (1, 31, 1, None)
    assert (answer.effort, answer.strongest) == approx((1 / 100, 0.25))


@pytest.mark.parametrize(
    ("equation", "options"), [("q[t+1] = q/2 + 0.3*i", {}), ("dq/dt = 0.3*i - q", {"cancel": True})]
)
def test_the_least_limit_makes_up_the_difference_between_cells(equation, options):
    answer = control(model(equation, cells=[2]), **options)
    assert answer.least_limit == approx(0.3, rel=0.011) and answer.least_limit_interval[0] < 0.3


def test_feedback_in_a_flow_closes_at_the_rate_of_the_gain():
    answer = control(model("dq/dt = 0", {"q": "i"}, cells=[2]), limit=10, gain=2, until=50)
    assert answer.settling_time == approx(math.log(1e9) / 2, abs=0.5)
    assert (answer.effort, answer.strongest) == approx((1 / 50, 2), rel=1e-4)


def test_feedback_alone_leaves_unlike_cells_apart():
    unlike = model("dq/dt = i - q", cells=[2])
    answer = control(unlike, gain=9)
    assert (answer.least_limit, answer.success) == (None, 0) and "--cancel" in str(answer)
    assert answer.distance == approx(1 / 10, rel=1e-4)
    assert control(unlike, gain=9, limit=1, within=0.11).success == 1


@pytest.mark.parametrize(("gain", "share"), [(0.6, 0), (1.4, 1)])
def test_chaos_follows_once_the_gain_passes_its_largest_exponent(gain, share):
    subject = model(LORENZ, {"x": "10*randn()", "y": 1, "z": 20}, cells=[2])
    assert control(subject, limit=100, gain=gain, until=200, trials=10).success == share


def test_the_integrators_own_error_is_not_taken_for_failure():
    stiff = model("du/dt = 1 - u + laplace(u)", {"u": "2*rand()"}, cells=[10], size=[1], run={"until": 30})
    assert control(stiff, limit=1, gain=1, trials=2).success == 1


def test_cells_that_agree_need_no_push():
    answer = control(mottle.load("monopoly").set({"space.cells": [4]}, D=0.33), trials=30)
    assert answer.least_limit == 0 and "No push is needed" in str(answer)


def test_a_draw_that_is_multiplied_by_zero_is_not_random():
    assert control(model("q[t+1] = q", {"q": "i + 0*rand()"}, cells=[2]), limit=1, trials=50).trials == 1


def test_an_escape_is_counted_and_is_no_error():
    answer = control(model("dq/dt = q^2", {"q": "2*i"}, cells=[2]), limit=0.1, gain=1)
    assert (answer.escaped, answer.success, answer.distance) == (1, 0, None)


@pytest.mark.parametrize(
    ("leader", "name", "gap"), [(None, "0,1", 4), ("1,2", "1,2", 4), ((1, 0), "1,0", 2), (2, "0,2", 3)]
)
def test_a_leader_on_a_masked_grid(leader, name, gap):
    grid = model("q[t+1] = q", {"q": "3*i + j"}, cells=[2, 3], mask="i + j > 0")
    answer = control(grid, limit=0, leader=leader)
    assert (answer.leader, answer.distance) == (name, gap)


def test_a_leader_on_a_network_goes_by_name(scratch):
    (scratch / "roads.csv").write_text("from,to\nAsh,Birch\nBirch,Cedar\n")
    towns = model("q[t+1] = q", {"q": "i"}, network="roads.csv")
    answer = control(towns, limit=0, leader="Birch")
    assert answer.distance == 1 and "the node 'Birch'" in str(answer)
    with pytest.raises(mottle.ModelError, match="Did you mean 'Cedar'"):
        control(towns, leader="Ceder")


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        ("lorenz", {}, "only one"),
        ("monopoly", {"leader": 32}, "from 0 to 31"),
        ("monopoly", {"limit": -1}, "0 or more"),
        ("monopoly", {"trials": 2.5}, "whole number"),
        ("monopoly", {"gain": 2}, "between 0 and 2"),
        ("monopoly", {"until": 0}, "needs time"),
        (ring(), {"until": 10**9}, "long computation.*--trials 20"),
        (model("dq/dt = noise()", cells=[2], run={"dt": 0.1}), {"gain": 20}, "overshoots"),
    ],
)
def test_what_cannot_be_answered_is_refused(subject, options, message):
    with pytest.raises(mottle.ModelError, match=message):
        control(subject, **options)


def test_an_answer_can_be_drawn_in_another_process():
    answer = pickle.loads(pickle.dumps(control(ring(D=0), limit=0.05, trials=20)))
    assert "Settled for good" in [axes.get_title() for axes in answer.plot().axes]


def test_the_command_gives_json_and_a_figure(capsys, tmp_path):
    options = "--set", "space.cells=[10]", "--set", "r=3.7 + 0.3*rand()", "--leader", 3, "--trials", 20
    outcome = command(capsys, "control", "monopoly", *options, "--json", "--plot", tmp_path / "control.png")
    assert {"success", "escaped", "settling_time", "least_limit"} <= outcome.json.keys()
    assert outcome.json["limit"] == outcome.json["least_limit"] > 0
    assert (tmp_path / "control.png").stat().st_size > 10_000


def test_a_note_says_when_the_whole_orbit_is_within_the_distance_that_counts():
    tiny = model("N[t+1] = N*exp(3*(1 - N/1e-11))", {"N": "1e-11*rand()"}, cells=[3])
    assert "smaller --within" in str(mottle.control(tiny, limit=0, trials=3, within=1e-9))
    assert mottle.control(tiny, limit=0, trials=3).success == 0


def test_each_species_must_follow_by_its_own_size():
    # The large species closes its gap by itself, and the small one never does.
    mixed = model("N[t+1] = (N + 1e20)/2\nc[t+1] = c", {"N": "1e20*i", "c": "1e-12*i"}, cells=[2])
    answer = control(mixed)
    assert answer.least_limit == approx(1e-12 / 67, rel=0.02, abs=0)  # 65 steps at the limit, and then 25 halvings
    assert "N is about 1e+32 times as large as c" in str(answer)


def test_large_numbers_are_no_escape():
    assert control(model("q[t+1] = q", {"q": "1e35*i"}, cells=[2]), limit=math.inf).success == 1


def test_a_phase_follows_the_short_way_round():
    # The follower is 23 hours ahead, which is one behind.
    clock = model("a[t+1] = a + 1 + K*sin(pi*a/12)", {"a": "23*i"}, parameters={"K": 0}, cells=[2])
    answer = control(clock, limit=0.25)
    assert (answer.success, answer.effort) == (1, approx(1 / 100))
