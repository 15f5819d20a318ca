"""Lyapunov exponents where rates jump, cycles are slow and stiff, troughs are deep, or angles wind on."""

import math

import numpy as np
import pytest
from helpers import model
from pytest import approx

import mottle
from mottle.analysis.dynamics.tangents.estimate import ExponentEstimate
from mottle.analysis.dynamics.tangents.theory import checked_for_zero

VAN_DER_POL = "d2x/dt2 = mu*(1 - x^2)*x_dot - x"


def lyapunov(subject, **options):
    return mottle.lyapunov(subject, threads=1, **options)


def test_a_relay_has_a_cycle_though_its_jacobian_only_shrinks():
    # A crossing changes another species' rate and not its own, so it keeps volumes, and the exponents sum to -3.
    # Between crossings the orbit heads straight for a point, and such a cycle has the exponent -1.
    loop = model("da/dt = (c < 0.5) - a\ndb/dt = (a < 0.5) - b\ndc/dt = (b < 0.5) - c", {"a": 0.9, "b": 0.2, "c": 0.4})
    answer = lyapunov(loop, until=60)
    assert answer.exponents == approx([0, -1, -2], abs=0.03)
    assert (answer.kind, answer.notes) == ("neutral", ()) and "stable cycle" in str(answer)
    with pytest.raises(mottle.ModelError, match="a rate that jumps"):
        lyapunov(loop.set({"space.cells": [2]}), local=True)


def test_sliding_along_a_switch_wipes_out_one_direction():
    answer = lyapunov(model("du/dt = 1 - u - 2*(u > 0.5)\ndv/dt = u - 0.3*v", {"u": 0}), until=30)
    assert answer.exponents == approx([-0.3, -math.inf], abs=0.01)
    assert "slides" in str(answer)


@pytest.mark.parametrize(
    ("equations", "initial"),
    [
        ("dS/dt = 1 - 0.1*S - 0.05*S*I\ndI/dt = 0.05*S*I - 0.4*I - 0.3*(I > 0)", {"S": 5, "I": 1}),  # grows below 0
        ("dI/dt = -0.1*delay(I, 1) - 3e11*(I > 0)", {"I": 1e12}),  # decays there, and its switch is smoothed
    ],
)
def test_a_species_that_a_constant_removal_takes_to_zero_has_no_finite_exponent(equations, initial):
    with pytest.raises(mottle.SolverError, match=r"'I' has come to rest on a switch.*-inf"):
        lyapunov(model(equations, initial))


def test_an_orbit_that_only_nears_such_a_switch_or_has_left_it_keeps_the_slopes_of_its_own_side():
    equations = "du/dt = u*(1 - u) - 0.3*(u > 1)\ndv/dt = -2*v\ndratchet/dt = v > ratchet"
    answer = lyapunov(model(equations, {"u": 0.5, "v": 1}), until=100)
    assert answer.exponents == approx([0, -1, -2], abs=1e-4)


def test_a_relay_that_switches_ever_faster_is_smoothed():
    # However steep the ramp, the orbit ends as a damped oscillator, whose exponents are half of the damping.
    answer = lyapunov(model("d2x/dt2 = -sign(x) - 0.5*x_dot", {"x": 1}), until=300)
    assert answer.exponents == approx([-0.25, -0.25], abs=0.02) and "ever faster" in str(answer)


def test_noise_across_a_switch_gives_twice_the_density_there():
    # The density is exp(-2 |u|), and the slope of the rate is -2 δ(u).
    answer = lyapunov(model("du/dt = -sign(u) + noise()", {"u": 0.5}, run={"dt": 0.001}), until=1000)
    assert answer.largest == approx(-2, abs=2 * answer.errors[0]) and answer.errors[0] < 0.2


def test_a_stiff_cycle_is_followed_for_many_periods():
    mu = 1000
    subject = model(VAN_DER_POL, {"x": 2}, parameters={"mu": mu})
    answer = lyapunov(subject, until=100_000)
    # The mean of mu*(1 - x^2) along the slow branch, on which dt = mu*(1 - x^2)/x dx from 2 to 1.
    contraction = -mu * (0.75 + math.log(2)) / (1.5 - math.log(2))
    assert answer.exponents == approx([0, contraction], rel=0.005, abs=1e-4)
    assert answer.settled and answer.complete
    part = lyapunov(subject, until=500)
    assert not part.settled and "on its way" in str(part)


def test_a_step_that_is_too_long_breaks_the_sum_rule_and_is_told():
    answer = lyapunov(model(VAN_DER_POL, {"x": 2}, parameters={"mu": 3}, run={"dt": 0.25}), until=2000)
    assert abs(answer.largest) < 3 * answer.errors[0] and not answer.settled
    assert "mean divergence" in str(answer) and "as large as the value" in str(answer).splitlines()[0]


def test_a_moving_flow_without_a_zero_exponent_has_no_verdict():
    measured = ExponentEstimate(np.array([0.15, 0.15, -0.8]), np.full(3, 1e-4), 0, 1e4, 0.0, drifting=False)
    checked = checked_for_zero(measured, complete=True)
    assert measured.diverging and not checked.decided and "exponent of 0" in checked.failed_checks[0]


def test_winding_angles_and_counters_are_no_escape():
    # The standard map in turns, with a counter. Chirikov's estimate of its exponent is log(K / 2).
    equations = "a[t+1] = a + b + 0.8*sin(2*pi*a)\nb[t+1] = b + 0.8*sin(2*pi*a)\nn[t+1] = n + 1"
    answer = lyapunov(model(equations, {"a": 0.1, "b": 1000.3}), until=20_000)
    assert answer.kind == "chaotic" and answer.settled
    assert answer.largest == approx(math.log(2 * math.pi * 0.8 / 2), abs=0.1)


def test_a_trough_too_deep_to_store_is_refused():
    equations = "\n".join(f"d{a}/dt = {a}*(1 - {a} - 0.8*{b} - 1.3*{c})" for a, b, c in ("abc", "bca", "cab"))
    with pytest.raises(mottle.SolverError, match="too deep"):
        lyapunov(model(equations, {"a": 0.5, "b": 0.3, "c": 0.1}), until=1e5, count=1)
