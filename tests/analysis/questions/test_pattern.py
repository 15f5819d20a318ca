"""`pattern` on fields that are drawn by formula, on motions that are known, and on the thesis's fish."""

import math

import numpy as np
import pytest
from helpers import command, model
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import mottle
from mottle.analysis.questions.pattern import question

PULSES = "du/dt = 1 + i + 20*(mod(t, {}) < 1) - 4*u"
HEXAGONS = "(cos(x) + 2*cos(x/2)*cos(sqrt(3)*y/2))"


def drawn(formula, **space):
    return mottle.pattern(
        model("du/dt = 0", {"u": formula}, run={"until": 1}, **{"cells": [96, 96], "size": [60, 60]} | space)
    )


@pytest.mark.parametrize(("sign", "kind"), [("+", "spots"), ("-", "holes")])
def test_hexagons_are_counted_once_across_a_periodic_edge(sign, kind):
    answer = drawn(f"5 {sign} {HEXAGONS}", size=[16 * math.pi, 28 * math.pi / 3**0.5], boundary="periodic")
    assert (answer.kind, answer.count, answer.behaviour) == (kind, 56, "steady")
    assert answer.wavelength == approx(2 * math.pi)


@pytest.mark.parametrize("space", [{"mask": "(x - 30)^2 + (y - 30)^2 < 700"}, {"cells": [200, 70]}])
def test_a_mask_or_oblong_cells_do_not_change_what_is_seen(space):
    answer = drawn(f"5 + {HEXAGONS}", **space)
    assert (answer.kind, answer.wavelength) == ("spots", approx(2 * math.pi, rel=0.01))


@settings(max_examples=8)
@given(st.integers(5, 175), st.floats(4, 8), st.floats(0, 6))
def test_stripes_at_any_angle(angle, wavelength, phase):
    across = f"(y*cos({math.radians(angle)}) - x*sin({math.radians(angle)}))"
    answer = drawn(f"2 + cos(2*pi*{across}/{wavelength} + {phase})")
    assert (answer.kind, answer.orientation) == ("stripes", approx(angle, abs=1))
    assert (answer.wavelength, answer.contrast) == approx((wavelength, 1), rel=0.03)


def test_half_spots_and_half_stripes_are_mixed():
    assert drawn(f"where(x < 30, {HEXAGONS}/2, cos(x))").kind == "mixed"


def test_one_and_three_dimensions():
    line = drawn("exp(8*cos(x))", cells=[400], size=[20 * math.pi], boundary="periodic")
    assert (line.kind, line.count, line.wavelength) == ("stripes", 10, approx(2 * math.pi, rel=1e-4))
    balls = drawn("exp(cos(x) + cos(y) + cos(z))", cells=[12] * 3, size=[4 * math.pi] * 3, boundary="periodic")
    assert (balls.kind, balls.count) == ("spots", 8)


def test_the_final_picture_has_the_field_and_the_length_of_each_axis():
    values, lengths = drawn("2 + cos(x)", cells=[20, 10], size=[40, 30], mask="x < 30").final_picture()
    assert lengths == approx((40, 30))
    assert values[:15, 0] == approx(2 + np.cos(np.arange(1, 30, 2)))
    assert np.isnan(values[15:]).all()


def test_a_faint_pattern_is_uniform():
    faint, plain = (drawn(f"1 + {height}*cos(x)") for height in (0.0049, 0.0051))
    assert (faint.kind, faint.wavelength, plain.kind) == ("uniform", None, "stripes")


@pytest.mark.parametrize(
    ("text", "start", "more", "behaviour", "period"),
    [
        ("du/dt = 2 + sin(t) - u", 1, {}, "oscillating", 2 * math.pi),
        ("du/dt = -dx(u)", "2 + sin(pi*i/4)", {"boundary": "periodic"}, "oscillating", 2 * math.pi * 2**0.5),
        ("du/dt = u*(1 - u)", 0.3, {"events": [{"every": 5, "set": {"u": "u/2"}}]}, "oscillating", 5),
        ("u[t+1] = 3.5*u*(1 - u)", 0.3, {}, "oscillating", 4),
        ("u[t+1] = 3.9*u*(1 - u)", "rand()", {}, "irregular", None),
        ("u[t+1] = 3.9*u*(1 - u)", "rand()", {"run": {"until": 1}}, "transient", None),
        ("d2u/dt2 = 1 - u - 0.05*u_dot", 2, {}, "transient", 2 * math.pi),
        ("du/dt = 0.05*u", "1 + cos(i)", {}, "transient", None),
        ("du/dt = -0.004*u", "1 + cos(i)", {}, "transient", None),
        ("du/dt = 1 + i - u", 0, {}, "steady", None),
        ("du/dt = 1e-7*(1 + i - u)", "2 + cos(i)", {}, "transient", None),
        ("du/dt = -u", "2 + cos(i)", {}, "steady", None),
        ("du/dt = u*(0.3 + 30*sin(t/2) - u)", 1, {}, "oscillating", 4 * math.pi),  # it ends in a trough of 1e-50
        (PULSES.format(20), 1, {"run": {"until": 119}}, "oscillating", 20),
        (PULSES.format(32), 1, {"run": {"until": 119}}, "transient", None),
    ],
)
def test_behaviour(text, start, more, behaviour, period):
    answer = mottle.pattern(model(text, {"u": start}, cells=[8], **more))
    assert (answer.behaviour, answer.period) == (behaviour, period and approx(period, rel=1e-3))


@pytest.mark.parametrize(("c", "kind"), [(0, "spots"), (0.1, "stripes"), (0.2, "holes")])
def test_zebrafish_skins(c, kind):
    skin = mottle.load("zebrafish").set({"space.cells": [48, 48], "space.size": [48, 48]}, c=c)
    answer = mottle.pattern(skin, until=2000, threads=1)
    assert (answer.kind, answer.orientation, answer.predicted) == (kind, None, approx(7.305061))
    assert answer.wavelength == approx(answer.predicted, rel=0.25)


@pytest.mark.parametrize(
    ("change", "level"),
    [
        ({}, None),
        ({"a": 0.1}, None),
        ({"b": 0.05}, None),
        ({"e": 0.08}, None),
        ({"f": 0.2}, None),
        ({"g": 0.08}, 3.8),
        ({"b": 0.045}, 50 / 3),
        ({"b": 0.02}, 50 / 3),
        ({"c": 0.2}, 50 / 3),
        ({"d": 0.01}, 50),
    ],
)
def test_the_thesis_as_printed_oscillates_or_settles_but_is_flat(change, level, monkeypatch):
    if change:  # linear theory costs more than the run, and is tried once
        monkeypatch.setattr(question, "predicted_wavelength", lambda _: None)
    # Nothing varies along x, so one column is the whole picture.
    answer = mottle.pattern(mottle.load("zebrafish-thesis").set({"space.cells": [1, 100]} | change))
    assert answer.behaviour == ("steady" if level else "oscillating")
    assert answer.final.max - answer.final.min < 0.1
    if level or not change:
        assert answer.kind == "uniform"
    if level:
        assert answer.final.mean == approx(level, rel=1e-6)


def test_the_command(capsys, scratch):
    answer = command(capsys, "pattern", "patches", "--until", 400, "--json", "--plot", "pattern.png").json
    assert (answer["kind"], answer["behaviour"], answer["period"]) == ("stripes", "oscillating", 2)
    assert (scratch / "pattern.png").exists()
    assert "from node to node" in command(capsys, "pattern", "metapopulation", "--species", "I").out
    for arguments in (["lorenz"], ["fisher", "--species", "w"], ["fisher", "--until", 0]):
        assert command(capsys, "pattern", *arguments).code == 2


def test_white_noise_is_not_stripes_but_noisy_stripes_are():
    noise = mottle.pattern(model("du/dt = 0", {"u": "rand()"}, cells=[24, 24]))
    assert noise.kind == "mixed"
    assert "No wavelength stands out" in str(noise)
    assert mottle.pattern(model("du/dt = 0", {"u": "sin(x + y/2) + 0.3*randn()"}, cells=[24, 24])).kind == "stripes"


def test_a_note_says_that_a_winding_angle_is_not_its_phase():
    wave = model("a[t+1] = a + 1 + sin(shift(a, 1) - a)/10", {"a": "pi*i/4"}, cells=[8], boundary="periodic")
    assert "a is an angle" in str(mottle.pattern(wave))
