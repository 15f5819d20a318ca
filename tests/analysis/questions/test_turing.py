"""`turing` against closed forms, and linear theory against simulation across the catalogue."""

import math
from functools import cache

import numpy as np
import pytest
from helpers import command, model
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.special import j1, lambertw

import mottle
from mottle.model import catalogue

LINE = {"cells": [400], "size": [50]}
BRUSSELATOR = "du/dt = 2 - (b + 1)*u + u^2*v + laplace(u)\ndv/dt = b*u - u^2*v + 8*laplace(v)"


@cache
def catalogued(name):
    """The answer for a model of the catalogue, which is made flat if it is round."""
    return mottle.turing(flat(name))


def flat(name):
    built = mottle.load(name)
    return built.set({"space.geometry": None}) if built.space.geometry else built


def brusselator(b=3.5, **space):
    return mottle.turing(model(BRUSSELATOR, {"u": 2, "v": 2}, parameters={"b": b}, **(space or LINE)))


def brusselator_rate(square, b=3.5):
    """Of a mode that the Laplacian multiplies by -square."""
    return np.linalg.eigvals([[b - 1 - square, 4], [-b, -4 - 8 * square]]).real.max()


def assert_peak(answer, rate, low, high):
    best = minimize_scalar(lambda k: -rate(k), bounds=(low, high), options={"xatol": 1e-9 * high})
    assert (answer.wavenumber, answer.growth_rate) == approx((best.x, -best.fun), rel=1e-6)
    assert [rate(edge) / best.fun for edge in answer.band] == approx([0, 0], abs=1e-8)


def test_zebrafish_skin():
    answer = mottle.turing(mottle.load("zebrafish").set(c=0.04))
    assert (answer.unstable, answer.kind, answer.state) == (True, "stationary", approx({"u": 2.88, "v": 2.3}))
    assert (answer.wavenumber, answer.wavelength) == approx((0.860114, 7.305061), abs=1e-6)
    assert answer.growth_rate == approx(0.01731553, abs=1e-8)
    assert answer.band == approx([0.482565, 1.465309], abs=1e-6)
    assert answer.critical_ratio == approx(10.259644, abs=1e-6)


def test_it_says_why_nothing_grows():
    assert "equal rates" in catalogued("zebrafish-thesis").reason
    assert "no activator" in catalogued("epidemic").reason
    assert "unstable even without space" in catalogued("monopoly").reason
    slow = mottle.turing(mottle.load("zebrafish").set(c=0.04, Dv=0.2))
    assert (slow.unstable, slow.kind, slow.modes) == (False, "none", [])
    assert "over 10.2596 times as fast" in slow.reason


def test_the_onset_is_sharp():
    onset = (1 + 2 / 8**0.5) ** 2
    assert not brusselator(onset - 1e-7).unstable
    assert brusselator(onset + 1e-7).wavenumber == approx((2 / 8**0.5) ** 0.5, rel=1e-6)


@settings(max_examples=5)
@given(st.floats(-6, 6), st.floats(-6, 6))
def test_units_do_not_matter(time, length):
    rate, length = 10**time, 10**length
    text = "du/dt = r*(2 - 4.5*u + u^2*v + D*laplace(u))\ndv/dt = r*(3.5*u - u^2*v + 8*D*laplace(v))"
    answer = mottle.turing(
        model(text, {"u": 2}, parameters={"r": rate, "D": length**2}, cells=[400], size=[50 * length])
    )
    assert_peak(answer, lambda k: rate * brusselator_rate((k * length) ** 2), 0.5 / length, 1.4 / length)


@pytest.mark.parametrize(
    ("text", "start", "rate", "near"),
    [
        ("du/dt = -0.8*u - 2*laplace(u) - laplace(laplace(u)) - u^3", {}, lambda k: 0.2 - (1 - k * k) ** 2, 1),
        ("du/dt = laplace(u^3 - u - laplace(u))", {"u": 0.2}, lambda k: k * k * (0.88 - k * k), 0.7),
        (
            "du/dt = div(grad(u) - 4*u*grad(c))\ndc/dt = laplace(c) + u - c",
            {"u": 1, "c": 1},
            lambda k: (0.25 + 4 * k * k) ** 0.5 - 0.5 - k * k,
            1,
        ),
        (
            "du/dt = laplace((0.1 + 30*v)*u) + u*(5 - 3*u - v)\ndv/dt = 0.1*laplace(v) + v*(2 - u - 3*v)",
            {"u": 1, "v": 1},
            lambda k: np.linalg.eigvals(
                -np.array([[4.875, 1.625], [0.125, 0.375]]) - k * k * np.array([[3.85, 48.75], [0, 0.1]])
            ).real.max(),
            2,
        ),
        (
            "K(r) = r < 1\ndu/dt = u*(1 - convolve(u, K)) + 0.001*laplace(u)",
            {"u": 1},
            lambda k: -math.sin(k) / k - 0.001 * k * k,
            4.5,
        ),
        (
            "w(r) = 2*exp(-r^2) - exp(-r^2/4)\ndu/dt = integrate(tanh(u), w) - u",
            {},
            lambda k: 2 * math.pi**0.5 * (math.exp(-k * k / 4) - math.exp(-k * k)) - 1,
            1.4,
        ),
    ],
    ids=["fourth order", "conserved", "chemotaxis", "cross-diffusion", "top-hat", "Mexican hat"],
)
def test_closed_forms(text, start, rate, near):
    answer = mottle.turing(model(text, start, **LINE))
    assert answer.kind == "stationary"
    assert_peak(answer, rate, 0.6 * near, 1.3 * near)


def test_a_round_kernel_in_the_plane_has_a_bessel_transform():
    text = "K(r) = r < 1\ndu/dt = u*(1 - convolve(u, K)) + 0.001*laplace(u)"
    answer = mottle.turing(model(text, {"u": 1}, cells=[64, 64], size=[6, 6]))
    assert_peak(answer, lambda k: -2 * j1(k) / k - 0.001 * k * k, 4, 6)


def test_delayed_movement_makes_waves():
    answer = mottle.turing(model("du/dt = 1 - u + 2*laplace(delay(u, 1)) - laplace(laplace(u))/10", {"u": 1}, **LINE))

    def root(k):
        loss = 1 + k**4 / 10
        return lambertw(-2 * k * k * math.exp(loss)) - loss

    assert_peak(answer, lambda k: root(k).real, 1, 3)
    assert (answer.kind, answer.period) == ("wave", approx(2 * math.pi / root(answer.wavenumber).imag))


def test_vegetation_bands_climb_the_slope():
    text = "dw/dt = 1.2 - w - w*n^2 + 60*dx(w)\ndn/dt = w*n^2 - 0.45*n + laplace(n)"
    answer = mottle.turing(model(text, {"n": 2}, cells=[100, 100], size=[100, 100], boundary="periodic"))
    w, n = answer.state.values()

    def leading(k):
        return max(np.linalg.eigvals([[60j * k - 1 - n * n, -0.9], [n * n, 0.45 - k * k]]), key=np.real)

    assert w * n == approx(0.45)
    assert_peak(answer, lambda k: leading(k).real, 0.1, 0.6)
    assert (answer.kind, answer.direction) == ("wave", [1, 0])
    assert answer.speed == approx(-leading(answer.wavenumber).imag / answer.wavenumber)
    assert len(answer.plot().axes) == 2


def test_an_even_ring_of_patches_flips():
    def ring(coupling):
        return mottle.turing(mottle.load("patches").set(r=2.9, D=coupling))

    assert not ring(0.025 - 1e-7).unstable and ring(0.025 + 1e-7).unstable
    strong = ring(0.05)
    assert (strong.wavelength, strong.period, strong.growth_rate) == approx((2, 2, math.log(1.1)))


@pytest.mark.parametrize(
    ("space", "squares"),
    [
        ({"cells": [200], "size": [30]}, (np.arange(1, 99) * np.pi / 30) ** 2),
        ({"cells": [200], "size": [30], "boundary": "periodic"}, (np.arange(1, 99) * np.pi / 15) ** 2),
        ({"cells": [30]}, 2 - 2 * np.cos(np.arange(1, 30) * np.pi / 30)),
        (
            {"cells": [50, 50], "size": [9, 7]},
            [(m / 9) ** 2 * np.pi**2 + (n / 7) ** 2 * np.pi**2 for m, n in np.ndindex(9, 9)],
        ),
        ({"matrix": [[0, 0.3, 0], [0.3, 0, 0.3], [0, 0.3, 0]]}, [0.3, 0.9]),
        ({"matrix": np.roll(np.eye(8), 1, 1)}, 1 - np.exp(2j * np.pi * np.arange(1, 8) / 8)),
    ],
    ids=["walls", "ring", "lattice", "rectangle", "network", "one-way ring"],
)
def test_the_modes_are_those_of_the_domain(space, squares):
    rates = sorted((rate for rate in map(brusselator_rate, squares) if rate > 0), reverse=True)
    assert rates and [mode.growth_rate for mode in brusselator(**space).modes] == approx(rates)


def test_it_says_when_the_domain_or_the_cells_will_not_show_the_pattern():
    assert "no growing wave fits" in str(brusselator(cells=[20], size=[1]))
    assert "only a guide" in str(brusselator(cells=[30, 30], size=[20, 20], mask="x < y"))
    with pytest.warns(mottle.ModelWarning, match="spans only 2.9 cells"):
        brusselator(cells=[20], size=[50])


def test_equations_that_set_no_wavelength():
    backward = mottle.turing(model("du/dt = -u - laplace(u)", **LINE))
    assert backward.growth_rate == math.inf and "ill-posed" in str(backward)
    immobile = mottle.turing(model("du/dt = u - 2*v\ndv/dt = 2*u - 2*v + laplace(v)", **LINE))
    assert (immobile.growth_rate, immobile.band) == (approx(1), [approx(2**0.5), math.inf])
    assert immobile.to_dict()["wavenumber"] is None


def test_the_command(capsys, scratch):
    assert command(capsys, "turing", "keller-segel", "--json", "--plot", "curve.svg").json["growth_rate"] > 0
    assert "growing band" in (scratch / "curve.svg").read_text("utf-8")
    point = command(capsys, "turing", "lorenz")
    assert point.code == 2 and "mottle equilibria" in point.err


def simulated_rate(built, state, wavenumber):
    """Disturb each species in turn by one wave round a ring. What they become is the matrix that multiplies it."""
    axes, cells = built.space.axes, 64 if built.space.size else 4
    changes = {"run": {"until": 1, "frames": 2} | ({} if built.discrete else {"tolerance": 1e-12}), "measures": None}
    if axes:
        changes["space"] = {"cells": [cells, 1][:axes], "boundary": "periodic"}
        changes["space"] |= {"size": [2 * math.pi / (wavenumber or 1e-3), 1e3][:axes]} if built.space.size else {}
    turns = 1 if built.space.size else wavenumber * cells / (2 * math.pi)
    wave = np.exp(2j * np.pi * turns * bool(wavenumber) * np.arange(cells if axes else 1) / cells)
    built, columns = built.set(changes | {"initial": {}}), []
    for nudged in state:
        start = {
            f"initial.{n}": v + 1e-8 * (n == nudged) * wave.real.reshape(built.space.shape) for n, v in state.items()
        }
        data = mottle.run(built.set(start)).data
        columns.append(
            [np.vdot(wave, data[n].values[-1] - v) / np.vdot(wave, 1e-8 * wave.real) for n, v in state.items()]
        )
    return math.log(np.abs(np.linalg.eigvals(columns)).max())


# The rest have forcing or an uneven habitat, and so no uniform state; or a memory, which one nudge does not span.
BEYOND = {"epidemic-relief", "hill", "lame", "metapopulation", "monopoly-control", "salmon", "seasonal-predator-prey"}
BEYOND |= {"seir-seasonal", "patches-delay", "vector-disease-delay", "growing-skin"}


@pytest.mark.filterwarnings("ignore::mottle.ModelWarning")
@pytest.mark.parametrize("name", sorted(set(catalogue.names()) - BEYOND))
def test_a_small_disturbance_grows_at_the_predicted_rate(name):
    built = flat(name)
    for state in mottle.equilibria(built).states:
        assert simulated_rate(built, state.values, 0) == approx(state.growth_rate, rel=1e-3, abs=2e-5)
    if built.space.shape and (wave := catalogued(name)).unstable:
        assert simulated_rate(built, wave.state, wave.wavenumber) == approx(wave.growth_rate, rel=0.01)
