"""`front` in habitats that repeat and under seasons, against closed forms and eigenvalues that NumPy finds."""

import math
import pickle

import numpy as np
import pytest
from helpers import model
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import mottle
from mottle.analysis.questions.front.invasion import read_invasion
from mottle.discrete.assembly import discretise

LINE = {"cells": [200], "size": [100]}
SEED = {"u": "abs(x - 50) < 5"}
PATCHES = "where(mod(x, 4) < 2, 1, -0.5)"


def predicted(text, start=SEED, direction=None, **settings):
    """Linear theory's speed alone, which is much quicker to find than the measured one."""
    built = model(text, start, **(settings if "cells" in settings else LINE | settings))
    return read_invasion(discretise(built), None, direction).theory.speed


def least_speed(growth, steepest=3):
    return minimize_scalar(lambda s: growth(s) / s, bounds=(1e-2, steepest), options={"xatol": 1e-7}).fun


def leading(matrix):
    return np.linalg.eigvals(matrix).real.max()


def two_patches(lengths, rates, diffusivities=(1, 1)):
    """The speed from the dispersion relation of Shigesada, Kawasaki and Teramoto."""
    lengths, rates, diffusivities = map(np.array, (lengths, rates, diffusivities))

    def growth(s):
        def excess(rate):
            q = np.sqrt((rate - rates) / diffusivities + 0j)
            ratio = diffusivities[0] * q[0] / (diffusivities[1] * q[1])
            trace = np.cosh(lengths * q).prod() + (ratio + 1 / ratio) / 2 * np.sinh(lengths * q).prod()
            return trace.real - np.cosh(lengths.sum() * s)

        return brentq(excess, lengths @ rates / lengths.sum(), rates.max() + diffusivities.max() * s * s + 0.1)

    return least_speed(growth)


def fourier(period, symbol, points=25):
    """The points of one period, and the matrix on them that multiplies exp(i k x) by symbol(i k)."""
    waves = 2j * np.pi * np.fft.fftfreq(points, period / points)
    matrix = np.fft.ifft(symbol(waves)[:, None] * np.fft.fft(np.eye(points), axis=0), axis=0)
    return np.arange(points) * period / points, matrix


def assert_pulled(answer, speed):
    assert answer.kind == "pulled" and answer.predicted == approx(speed, rel=1e-5)
    assert abs(answer.speed - speed) <= 2 * answer.error <= 0.005 * speed


def test_patches_whose_edges_fit_no_cells(scratch):
    good = "mod(x, pi) < 1.27"
    text = f"du/dt = div(where({good}, 1, 0.3)*grad(u)) + u*(where({good}, 1, -0.2) - u)"
    answer = mottle.front(model(text, SEED, **LINE))
    assert_pulled(answer, two_patches([1.27, math.pi - 1.27], [1, -0.2], [1, 0.3]))
    assert "The habitat repeats every 3.14159 along x" in str(answer) and answer.wake == "uneven"
    pickle.loads(pickle.dumps(answer)).plot("patches.png")


@pytest.mark.parametrize(
    ("text", "start", "parameters"),
    [
        ("du/dt = laplace(u) + u*(r - u)", SEED, {"r": ([1] * 4 + [-0.5] * 4) * 25}),
        ("du/dt = laplace(u) + u*(r + cos(t) - u)", SEED, {"r": PATCHES}),
        ("dS/dt = -S*u\ndu/dt = laplace(u) + S*u - u", SEED | {"S": f"1 + {PATCHES}"}, None),
    ],
    ids=["a list", "with seasons that average out", "a patchy host"],
)
def test_other_ways_to_give_the_same_patches(text, start, parameters):
    assert predicted(text, start, parameters=parameters) == approx(two_patches([2, 2], [1, -0.5]), rel=2e-5)


def test_growth_diffusion_and_drift_that_all_vary_against_the_current():
    def growth(s):
        x, slope = fourier(2 * math.pi, lambda ik: ik + s)
        return leading(slope * (1 + np.cos(x) / 2) @ slope - slope * (0.5 + np.sin(x) / 4) + np.diag(0.5 + np.sin(x)))

    text = "du/dt = div((1 + cos(x)/2)*grad(u) - u*vector(0.5 + sin(x)/4)) + u*(0.5 + sin(x) - u)"
    assert predicted(text, direction="left") == approx(least_speed(growth), rel=1e-5)


def test_a_kernel_in_a_habitat():
    def growth(s):
        x, spread = fourier(4, lambda ik: 1 / (1 - (ik - s) ** 2))
        return math.log(leading(spread * (1.5 + np.sin(np.pi * x / 2))))

    text = "K(d) = exp(-abs(d))\nu[t+1] = convolve((1.5 + sin(pi*x/2))*u/(1 + u), K)"
    assert predicted(text) == approx(least_speed(growth, 0.99), rel=1e-5)


def test_a_lattice_with_a_list_of_rates():
    rates = [1, 0.2, -0.8]
    ahead = np.roll(np.eye(3), 1, 1)
    speed = least_speed(lambda s: leading(ahead * math.exp(-s) + ahead.T * math.exp(s) + np.diag(rates)) - 2)
    built = model("du/dt = laplace(u) + u*(r - u)", {"u": "i < 6"}, parameters={"r": rates * 10}, cells=[30])
    assert_pulled(mottle.front(built), speed)


def test_a_yearly_harvest():
    harvest = {"every": 2, "set": {"u": "0.4*u"}}
    answer = mottle.front(model("du/dt = laplace(u) + u*(1 - u)", SEED, events=[harvest], cells=[90], size=[100]))
    mean_rate = 1 + math.log(0.4) / 2
    assert_pulled(answer, 2 * math.sqrt(mean_rate))
    assert answer.behind == approx({"u": mean_rate}, rel=1e-4)


def test_good_and_bad_years_with_their_own_kernels():
    text = "K(d) = exp(-d^2/(2 + 4*mod(t, 2)))\nu[t+1] = convolve(where(mod(t, 3) == 0, 0.5, 3)*(1 - exp(-u)), K)"
    assert_pulled(mottle.front(model(text, SEED, cells=[80], size=[100])), math.sqrt(4 * math.log(4.5) / 3))


def test_a_resident_that_cycles_counts_by_its_mean():
    text = "dv/dt = laplace(v) + v*(1 + 0.8*sin(2*t) - v - 1.2*u)\ndu/dt = laplace(u) + u*(1 - u - 0.5*v)"
    assert predicted(text, SEED | {"v": 0.3}) == approx(math.sqrt(2), rel=1e-6)


def test_stages_whose_seasons_do_not_average_out():
    def growth(s):
        def rates(t, y):
            matrix = [[s * s - 1, 2 + 2 * math.cos(t)], [0.5 + 0.5 * math.sin(t), -0.3]]
            return (matrix @ y.reshape(2, 2)).ravel()

        end = solve_ivp(rates, (0, 2 * math.pi), np.eye(2).ravel(), "DOP853", rtol=1e-9, atol=1e-12).y[:, -1]
        return math.log(leading(end.reshape(2, 2))) / (2 * math.pi)

    text = "du/dt = laplace(u) - u + (2 + 2*cos(t))*A\ndA/dt = (0.5 + 0.5*sin(t))*u - 0.3*A - A^2"
    assert predicted(text) == approx(least_speed(growth), rel=1e-6)


def test_a_bistable_front_under_seasons_has_the_speed_of_the_mean_threshold():
    answer = mottle.front(model("du/dt = laplace(u) + u*(1 - u)*(u - 0.3 - 0.2*sin(t))", SEED, **LINE))
    assert answer.kind == "bistable" and abs(answer.speed - 0.4 / math.sqrt(2)) <= 2 * answer.error < 1e-3


def test_patches_pin_a_front_that_their_mean_would_move():
    text = "du/dt = laplace(u) + u*(1 - u)*(u - 0.45 - 0.3*sin(pi*i/6))"
    answer = mottle.front(model(text, {"u": "i < 12"}, cells=[48]))
    assert (answer.kind, answer.speed) == ("pinned", 0)


@pytest.mark.parametrize(
    ("rate", "cells", "reason"),
    [
        ("where(mod(x, 4) < 1, 1, -2)", [200], "no front forms"),
        ("rand()", [200], "'r' varies in space"),
        ("1 + sin(y)", [200, 8], "not a pattern that repeats along x"),
    ],
)
def test_habitats_that_give_no_speed(rate, cells, reason):
    built = model("du/dt = laplace(u) + u*(r - u)", SEED, parameters={"r": rate}, cells=cells, size=[100] * len(cells))
    with pytest.raises(mottle.ModelError, match=reason):
        mottle.front(built)
