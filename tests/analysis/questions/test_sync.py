"""Synchrony against closed forms for the transverse exponent, the correlation and the share of common lows."""

import math
import pickle

import numpy as np
import pytest
from helpers import command, model
from pytest import approx
from scipy.special import lambertw

import mottle

LORENZ = """
dx/dt = 10*(y - x) + D*laplace(x)
dy/dt = x*(28 - z) - y + D*laplace(y)
dz/dt = x*y - 8/3*z + D*laplace(z)
"""
PAIR = [[0, 1], [1, 0]]
PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def sync(subject, **options):
    return mottle.sync(subject, threads=1, **options)


def ring(**changes):
    return mottle.load("monopoly").set({"space.cells": [4]}, **changes)


@pytest.mark.parametrize("D", [0.1, 0.24, 0.255, 0.3, 0.37, 0.385])
def test_a_ring_of_four_synchronises_in_its_window(D):
    answer = sync(ring(D=D))
    assert answer.transverse == approx(math.log(2 * max(abs(1 - 2 * D), abs(1 - 4 * D))), abs=1.5e-3)
    assert answer.synchronized == (0.25 < D < 0.375) == (answer.stability == "stable") == (answer.distance < 1e-6)


def test_a_given_end_is_kept():
    answer = sync(ring(D=0.255), until=100)
    assert (answer.time, answer.synchronized, answer.stability) == (100, False, "stable")


@pytest.mark.parametrize("D", [0.5, 1.3])
def test_a_network_of_flows_follows_its_slowest_mode(D):
    answer = sync(model(LORENZ, {"x": "rand()", "y": 1, "z": 20}, parameters={"D": D}, matrix=PATH))
    assert answer.transverse == approx(0.9056 - D, abs=0.008)  # the path's Laplacian has the eigenvalue -1
    assert answer.synchronized == (D > 0.9056)
    assert answer.separations == (1, 2)


def test_one_way_links_drive_a_follower():
    equations = "f = 4*q*(1 - q)\nq[t+1] = f + 0.7*(couple(f) - f)"
    answer = sync(model(equations, {"q": "rand()"}, matrix=[[1, 0], [1, 0]]))
    assert answer.transverse == approx(math.log(2 * 0.3), abs=1.5e-3)
    assert answer.synchronized and answer.correlation == approx(1)


def test_a_delay_equation_has_a_transverse_exponent():
    answer = sync(model("du/dt = -0.5*delay(u, 2) + 0.1*laplace(u)", {"u": "rand()"}, cells=[2], run={"dt": 0.1}))
    assert answer.transverse == approx(lambertw(-math.exp(0.4)).real / 2 - 0.2, abs=1e-3)


def test_shared_weather_synchronises_a_masked_grid():
    equations = "du/dt = -u + 0.1*laplace(u) + shared_noise()"
    answer = sync(model(equations, {"u": "rand()"}, cells=[4, 3], mask="i < 3", run={"dt": 0.01}))
    assert answer.transverse == approx(math.log(1 - 0.011) / 0.01, abs=1e-5)
    assert answer.synchronized


@pytest.mark.parametrize(
    "subject",
    [
        ring(r=[3.9, 4, 4, 4]),
        ring().set({"space.boundary": "absorbing"}),
        model("u[t+1] = u/2 + 0.1*couple(u)", {"u": 1}, matrix=PATH),
        model("du/dt = -u + (t > 50)*x", {"u": 1}, cells=[3]),
        model("du/dt = -u", {"u": 1}, cells=[3], events=[{"every": 9, "set": {"u": "u + (i == 0)"}}]),
    ],
)
def test_cells_that_differ_have_no_transverse_exponent(subject):
    answer = sync(subject, until=60)
    assert answer.transverse is None and "cells differ" in str(answer)


def test_the_synchronous_state_is_the_one_that_the_cells_reach():
    # When the model's own run ends, the first cell still rests at 0, where the slope is -0.2 and not -0.8.
    bistable = model("du/dt = u*(1 - u)*(u - 0.2) + laplace(u)", {"u": "i > 24"}, cells=[30], run={"until": 20})
    answer = sync(bistable)
    assert answer.synchronized and answer.transverse == approx(-0.8 - 4 * math.sin(math.pi / 60) ** 2, abs=1e-3)


def test_the_synchronous_state_goes_on_in_the_season_in_which_the_run_ended():
    # Seen from w, which is u less its swing, the cells rest at 1. Half a year out, they would fall to 0.
    equations = "w = u - 2*cos(2*pi*t)\ndu/dt = -4*pi*sin(2*pi*t) + w*(1 - w)*(w - 0.2) + 0.1*laplace(u)"
    answer = sync(model(equations, {"u": [2.9, 2.8]}, cells=[2]), until=20.5)
    assert answer.transverse == approx(-0.8 - 0.2, abs=1e-3)


def test_the_synchronous_state_keeps_in_step_with_events_and_does_not_repeat_past_ones():
    # Between 0.5 and 1.6 a step takes u to 0.95 u + 0.35, and each cull leaves about 0.6. Outside, the slope is 0.1
    # for good. That is where a cull that came late would lead, or a repeat of the one at the start.
    equations = "u[t+1] = where(0.5 < u < 1.6, 0.95*u + 0.35, 0.1*u)"
    events = [{"at": 0, "set": {"u": "u - 2"}}, {"every": 3, "set": {"u": "0.4*u"}}]
    answer = sync(model(equations, {"u": [2.6, 2.7]}, cells=[2], events=events), until=62)
    assert answer.transverse == approx(math.log(0.95) + math.log(0.4) / 3, abs=1e-3)


def test_an_exactly_uniform_start_is_not_taken_for_stability():
    answer = sync(ring(D=0.1).set({"initial.q": 0.3}))
    assert (answer.synchronized, answer.stability) == (True, "unstable")
    assert "would grow" in str(answer)


def test_correlation_and_common_lows_of_two_noisy_patches():
    # Half of the variance is shared, and two such normals are both under their means 1/4 + asin(1/2)/(2π) of the time.
    answer = sync(model("u[t+1] = noise() + shared_noise()", cells=[2]), until=4000)
    assert answer.correlation == approx(0.5, abs=0.06)
    assert (answer.all_low, answer.all_low_if_independent) == approx((1 / 3, 1 / 4), abs=0.03)
    assert (answer.synchronized, answer.transverse) == (False, None)


def test_correlation_of_a_travelling_wave_is_a_cosine_of_separation():
    wave = model("w[t+1] = w\nu[t+1] = sin(2*pi*x/6 - t)", cells=[12], size=[6], boundary="periodic")
    answer = sync(wave, until=2000, species="u", low=-2)
    assert answer.separations == approx(np.arange(1, 7) / 2)
    assert answer.correlations == approx(np.cos(2 * np.pi * np.arange(1, 7) / 12), abs=0.005)
    assert (answer.correlation, answer.all_low) == approx((-1 / 11, 0), abs=1e-3)


def test_a_long_run_does_not_mistake_a_cycle_for_rest():
    answer = sync(model("u[t+1] = 1 - u", {"u": "i"}, cells=[2]), until=16_000)
    assert (answer.correlation, answer.all_low) == approx((-1, 0))


def test_cells_at_rest_have_no_correlation():
    answer = sync(ring(r=2.5))
    assert (answer.synchronized, answer.correlation, answer.all_low) == (True, None, None)


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        ("lorenz", {}, "only one"),
        ("monopoly", {"species": "Q"}, "Did you mean 'q'"),
        ("monopoly", {"low": math.nan}, "finite"),
        ("monopoly", {"until": 3}, "too short"),
    ],
)
def test_what_cannot_be_answered_is_refused(subject, options, message):
    with pytest.raises(mottle.ModelError, match=message):
        sync(subject, **options)


def test_the_command_gives_json_and_a_figure(capsys, tmp_path):
    changes = "--set", "space.cells=[4]", "--set", "D=0.3"
    outcome = command(capsys, "sync", "monopoly", *changes, "--low", 0.1, "--json", "--plot", tmp_path / "sync.png")
    assert outcome.json["synchronized"] and outcome.json["correlation"] == approx(1)
    assert outcome.json["all_low"] == approx(2 / math.pi * math.asin(math.sqrt(0.1)), abs=0.08)
    assert (tmp_path / "sync.png").stat().st_size > 10_000


def test_a_slow_model_is_followed_until_its_cells_have_met():
    found = mottle.sync(model("dN/dt = 1e-5*(N*(1 - N/1e6) + laplace(N))", {"N": [2e5, 7e5]}, cells=[2]))
    assert found.synchronized
    assert found.transverse == approx(-3e-5, rel=1e-3)


def phases(speeds, start, **more):
    """Two phases, counted in hours, whose difference d in radians obeys dd/dt = (their speeds' difference) - sin(d)."""
    equations = "da/dt = 12/pi*(w + sin(pi/12*(couple(a) - a))/2)"
    return model(equations, {"a": start}, parameters={"w": speeds}, matrix=PAIR, **more)


def test_phases_that_lock_whole_turns_apart_are_synchronised_however_far_they_wind():
    answer = sync(phases(1e4, [1e9, 7]))
    assert answer.synchronized and answer.transverse == approx(-1, rel=1e-3)
    assert answer.species == "sin(2*pi*a/24)"


def test_phases_that_lock_with_a_lag_are_not_in_step():
    answer = sync(phases([1000, 1000.5], [0, 30]), until=1000)
    lag = math.asin(0.5)
    assert not answer.synchronized and f"lags of up to {12 / math.pi * lag:.3g}" in str(answer)
    assert (answer.distance, answer.correlation) == approx((lag / 2, math.cos(lag)), rel=1e-3)
    drawn = answer.plot().axes[0].collections[0].get_array()
    assert np.abs(drawn - [0, 12 / math.pi * lag]).max() < 1e-3


def test_an_event_that_only_wraps_a_phase_leaves_it_a_transverse_exponent():
    answer = sync(phases(1, [0, 8], events=[{"when": "a > 24", "set": {"a": 0}}]), until=40)
    assert answer.synchronized and answer.transverse == approx(-1, rel=1e-3)


def test_phases_spread_round_the_circle_are_far_apart():
    # A wave round a ring of five is stable, and its phases have a standard deviation of √2/5 turns.
    equations = "a[t+1] = a + 37.618 + (sin(2*pi*(shift(a, 1) - a)) + sin(2*pi*(shift(a, -1) - a)))/20"
    answer = sync(model(equations, {"a": "1.2*i"}, cells=[5], boundary="periodic"), until=1000)
    assert not answer.synchronized and 2 * math.pi * 2**0.5 / 5 == approx(answer.distance, rel=0.02)
    assert answer.correlations == approx(np.cos(2 * np.pi * np.array([1, 2]) / 5), abs=1e-3)


def test_the_transverse_exponent_of_relays_carries_their_jumps():
    # Equal diffusion takes 2 D from a cycle's exponent of 0. Without the jumps it would be taken from -0.2.
    relay = "du/dt = v + 0.3*laplace(u)\ndv/dt = -u - 0.4*v + sign(v) + 0.3*laplace(v)"
    assert sync(model(relay, {"u": [3, 2], "v": 1}, cells=[2]), until=10).transverse == approx(-0.6, abs=0.005)


def test_fast_threshold_modulation_has_no_transverse_exponent():
    bursters = "dv/dt = v - v^3/3 - w + 0.2*couple(v > 0)\ndw/dt = 0.3*(v + 0.1)"
    answer = sync(model(bursters, {"v": [1, 0.5]}, matrix=PAIR), until=10)
    assert answer.transverse is None and "which is first" in str(answer)


def test_the_origin_of_a_species_does_not_matter():
    # A temperature swings by 0.02 K, and its cells are 1e-5 K apart.
    answer = sync(model("T[t+1] = 600 - T", {"T": "300.01 + 1e-5*i"}, cells=[2]))
    assert (answer.synchronized, answer.distance) == (False, approx(0.5e-5 / 0.02002, rel=1e-3))
    assert answer.correlation == approx(1)
    # Nor does a difference grow or die, so the exponent is no larger than its error.
    assert "as large as the value" in str(answer).splitlines()[0]


def test_a_counter_hides_neither_synchrony_nor_a_lag():
    counting = "C[t+1] = C + q\nf = 4*q*(1 - q)\nq[t+1] = f + 0.4*laplace(f)"
    answer = sync(model(counting, {"q": [0.2, 0.3]}, cells=[2]))
    assert (answer.synchronized, answer.species) == (True, "q")
    assert answer.transverse == approx(math.log(2 * 0.2), abs=2e-3)
    lagging = sync(model("c[t+1] = c + 1e6 + 0.01*i + laplace(c)/4", cells=[2]), until=1000)
    assert (lagging.synchronized, lagging.distance) == (False, approx(0.5, rel=0.01))


def test_cells_that_differ_in_a_deep_trough_are_not_synchronised_but_those_that_die_out_are():
    def seasons(gain):
        return model(f"n[t+1] = n*where(mod(t, 100) < 50, 0.5, {gain})", {"n": [1, 3]}, cells=[2])

    trough = sync(seasons(2), until=160)
    assert (trough.synchronized, trough.distance) == (False, approx(1 / 3))
    assert sync(seasons(1), until=160).synchronized


def test_cells_that_differ_only_below_zero_are_not_identical():
    unlike = model("v[t+1] = -65 + (v + 65)/2 + i*(v < -60)", {"v": -70}, cells=[2])
    assert "cells differ, in their parameters" in str(sync(unlike))


@pytest.mark.parametrize("question", [mottle.sync, mottle.pattern, mottle.lyapunov])
def test_answers_can_be_pickled_compared_and_printed_without_their_evidence(question):
    answer = question(model("q[t+1] = 3.9*q*(1 - q)", {"q": "rand()"}, cells=[3]), until=200)
    assert pickle.loads(pickle.dumps(answer)) == answer
    assert "array(" not in repr(answer)
