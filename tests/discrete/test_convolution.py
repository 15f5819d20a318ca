import numpy as np
import pytest
from helpers import last, model, value_of
from scipy.special import erfc

import mottle
from mottle.discrete import convolution
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.jacobian import Jacobian
from mottle.language.tree import field

GAUSSIAN = "K(r) = exp(-r^2/(2*sigma^2))"


@pytest.fixture(params=["direct", "fft"])
def either_way(request, monkeypatch):
    for limit in ("_DIRECT_TAPS", "_DIRECT_TAPS_ON_A_LINE"):
        monkeypatch.setattr(convolution, limit, 10**9 if request.param == "direct" else 0)


@pytest.mark.parametrize("sigma", [0.3, 2.5])
@pytest.mark.parametrize(("rule", "axes"), [("periodic", 1), ("no-flux", 1), ("periodic", 2), ("no-flux", 2)])
def test_a_gaussian_damps_a_wave_by_its_transform(either_way, rule, axes, sigma):
    wave, space = (
        "*".join(["cos(x)", "cos(y)"][:axes]),
        {"cells": [48] * axes, "size": ["2*pi"] * axes, "boundary": rule},
    )
    if axes == 2 and sigma > 1:
        space["cells"] = [12, 12]
    rest = value_of(
        f"convolve(u, K) - exp(-{axes}*sigma^2/2)*u",
        {"u": wave},
        equations=GAUSSIAN,
        parameters={"sigma": sigma},
        **space,
    )
    assert np.abs(rest).max() < 1e-11


def test_an_absorbing_edge_loses_and_a_held_edge_gives(either_way):
    common = {"equations": GAUSSIAN, "parameters": {"sigma": 1}, "cells": [400], "size": [20]}
    beyond = erfc((np.arange(400) + 0.5) / 20 / np.sqrt(2)) / 2
    found = value_of("convolve(u^2, K)", {"u": 1}, boundary={"left": "absorbing", "right": {"value": 2}}, **common)
    np.testing.assert_allclose(found, 1 - beyond + 3 * beyond[::-1], atol=1e-4)


def test_integrate_is_unscaled_and_signed(either_way):
    kernel = "K(a, b) = (a == 1)*(b == -0.5) - 2*(a == 0)*(b == 0.5)"
    u = np.arange(12.0).reshape(3, 4)
    with pytest.warns(mottle.ModelWarning, match="narrower"):
        found = value_of("integrate(u, K)", {"u": u}, equations=kernel, cells=[3, 4], size=[3, 2], boundary="periodic")
    np.testing.assert_allclose(found, 0.5 * (np.roll(u, (1, -1), (0, 1)) - 2 * np.roll(u, 1, 1)), atol=1e-13)


@pytest.mark.parametrize("mask", ["1", "rand() < 0.7"])
@pytest.mark.parametrize("rule", ["no-flux", "periodic"])
def test_a_skewed_kernel_conserves_mass_at_walls_and_in_a_mask(either_way, rule, mask):
    equations = "K(a, b) = exp(-((a - 2)^2 + (b + 1)^2)/8)/(8*pi)\nu[t+1] = integrate(u, K)"
    built = model(equations, {"u": "rand()"}, measures={"mass": "total(u)"}, cells=[9, 6], boundary=rule, mask=mask)
    data = mottle.run(built, until=5).data
    np.testing.assert_allclose(data.mass, data.mass[0], rtol=1e-10)
    assert not np.allclose(data.u[0], data.u[-1], equal_nan=True)


@pytest.mark.parametrize(("rule", "expected"), [("no-flux", [2, 1]), ("absorbing", [1, 1]), ({"value": 6}, [3, 3])])
def test_what_falls_off_a_mask_stays_or_is_lost(rule, expected):
    found = value_of(
        "convolve(u, K)",
        {"u": [9, 3, 0, 9]},
        equations="K(r) = r <= 1",
        cells=[4],
        mask=[0, 1, 1, 0],
        boundary={"mask": rule},
    )
    np.testing.assert_allclose(found[1:3], expected)


def test_round_off_of_the_fft_does_not_seed_the_ground_ahead(either_way):
    built = model("K(r) = r < 3\nu[t+1] = convolve(min(5*u, 1), K)", {"u": "x < 5"}, cells=[300])
    u = last(built, until=60)
    assert u[50] == pytest.approx(1)
    assert not u[126:].any()


@pytest.mark.parametrize("rule", ["periodic", "no-flux", {"left": "absorbing", "mask": "absorbing"}, {"value": 2}])
def test_the_matrix_of_a_kernel_is_its_action(rule):
    equations = "K(a, b) = exp(-(a - 1)^2/9 - b^2)\ndu/dt = integrate(u, K)"
    system = discretise(model(equations, {"u": "rand()"}, cells=[5, 4], boundary=rule, mask="rand() < 0.8"))
    u = system.initial("u")
    at_u, at_zero = (evaluate(system.rates.values(), system.inputs, system.given({"u": v}))[0] for v in (u, 0 * u))
    matrix = Jacobian(system.rates.values(), [field("u")], system.inputs)(system.given({"u": u}))
    np.testing.assert_allclose(matrix @ u.ravel(), (at_u - at_zero).ravel(), atol=1e-12)


@pytest.mark.parametrize("method", ["adaptive", "implicit"])
def test_a_kernel_may_change_with_time(method):
    equations = "K(r) = exp(-r^2/(2*(1 + t)))\ndu/dt = convolve(u, K)"
    run = {"until": 1, "method": method, "tolerance": 1e-8}
    data = mottle.run(model(equations, {"u": "cos(x)"}, run=run, cells=[24], size=["pi"])).data
    np.testing.assert_allclose(data.u[-1], np.exp(2 * (np.exp(-0.5) - np.exp(-1))) * np.cos(data.x), atol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "space", "words"),
    [
        ("-exp(-r)", {}, "not positive"),
        ("1/r", {}, "not finite"),
        ("exp(-r*x)", {}, "same everywhere"),
        ("exp(-r)", {"boundary": {"slope": 1}}, "slope rule"),
    ],
)
def test_a_kernel_that_makes_no_sense_is_refused(kernel, space, words):
    with pytest.raises(mottle.ModelError, match=words):
        mottle.run(model(f"K(r) = {kernel}\ndu/dt = convolve(u, K)", cells=[9], **space))


def test_a_kernel_narrower_than_a_cell_draws_a_warning():
    with pytest.warns(mottle.ModelWarning, match="narrower"):
        value_of("convolve(u, K)", {"u": 1}, equations=GAUSSIAN, parameters={"sigma": 0.2}, cells=[9], size=[9])


@pytest.mark.parametrize("width", [1, 0.93, 1.05])
@pytest.mark.parametrize("test", ["<", "<="])
def test_a_top_hat_has_its_whole_width_wherever_its_ends_fall(either_way, width, test):
    common = {"equations": f"K(r) = abs(r) {test} {width}", "cells": [100], "size": [10], "boundary": "periodic"}
    np.testing.assert_allclose(value_of("integrate(u, K)", {"u": 1}, **common), 2 * width, rtol=1e-7)
    wave, k = {"u": "cos(0.4*pi*(x - 0.05))"}, 0.4 * np.pi
    assert value_of("convolve(u, K)", wave, **common)[0] == pytest.approx(np.sinc(k * width / np.pi), abs=1.5e-3)


def test_a_round_top_hat_has_the_area_of_its_circle():
    common = {"equations": "K(a, b) = a^2 + b^2 < 1", "cells": [20, 16], "size": [5, 5], "boundary": "periodic"}
    np.testing.assert_allclose(value_of("integrate(u, K)", {"u": 1}, **common), np.pi, rtol=1e-4)


def test_on_a_lattice_a_top_hat_counts_whole_cells():
    found = value_of("integrate(u, K)", {"u": 1}, equations="K(r) = abs(r) <= 2", cells=[9], boundary="periodic")
    np.testing.assert_array_equal(found, 5)
