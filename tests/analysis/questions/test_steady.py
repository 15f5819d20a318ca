"""Steady states of a whole space, against published values, closed forms and simulation."""

import math

import numpy as np
import pytest
from helpers import command, model
from scipy.special import lambertw

import mottle

BRUSSELATOR = "du/dt = 1 - (b + 1)*u + u^2*v + Du*laplace(u)\ndv/dt = b*u - u^2*v + Dv*laplace(v)"


def steady(asked, **options):
    return mottle.steady(asked, threads=1, **options)


def test_an_uneven_ring_of_logistic_maps():
    ring = mottle.load("monopoly").set({"space.cells": [6]}, r=[2.2, 2.5, 2.8, 2.4, 2.6, 2.9], D=0.02)
    answer = steady(ring)
    expected = [0.5482226, 0.5998469, 0.6416917, 0.5846662, 0.6154943, 0.6535576]
    assert answer.values["q"] == pytest.approx(expected, abs=1e-7)
    assert answer.stability == "stable"


def test_salmon():
    expected = [99.5049749, 98.5150236, 98.0200731, 96.5354521, 95.5458099]
    assert steady("salmon").values["x"] == pytest.approx(expected, abs=1e-7)
    scarce = steady(mottle.load("salmon").set({"space.cells": [1]}, inflow=0.1, gamma=5, y=1))
    assert scarce.leading == pytest.approx(-4.83518, abs=1e-5)
    assert not scarce.stable


def test_schistosomiasis():
    answer = steady("schistosomiasis")
    assert [each.mean for each in answer.final.values()] == pytest.approx([15.789474, 3.157895, 1.315789], abs=1e-6)
    assert answer.eigenvalues == pytest.approx([0.959241 + 0.067878j, 0.959241 - 0.067878j, -0.914272], abs=1e-6)


def test_a_small_outbreak_leads_to_the_endemic_state_unless_no_run_is_allowed():
    assert steady("metapopulation").values["I"] == pytest.approx([0.127825, 0.103488, 0.043556], abs=1e-6)
    free = steady("metapopulation", until=0)
    assert (free.final["I"].max, free.stable, free.start) == (0, False, "[initial]")


def test_the_predator_prey_map():
    answer = steady(mottle.load("predator-prey-lattice").set({"space.cells": [18, 18]}))
    assert (answer.final["x"].min, answer.final["y"].max) == pytest.approx((0.4, 0.2), abs=1e-10)
    assert answer.leading == pytest.approx(0.5 + 0.5j, abs=1e-9)


@pytest.mark.parametrize(("r", "flip", "stable"), [(2.9, 0.024, True), (2.9, 0.026, False)])
def test_diffusion_flips_an_even_ring(r, flip, stable):
    answer = steady(mottle.load("patches").set({"space.cells": [600]}, r=r, D=flip))
    assert answer.leading == pytest.approx(2 - r - 4 * flip, abs=1e-10)
    assert answer.stable is stable


def test_a_chaotic_map_has_an_unstable_fixed_point():
    answer = steady(model("q[t+1] = 4*q*(1 - q)", {"q": 0.1}))
    assert (answer.final["q"].mean, answer.leading, answer.growth_rate) == pytest.approx((0.75, -2, math.log(2)))


def test_the_critical_nucleus_is_found_and_has_its_known_eigenvalue():
    # u'' - u + u^2 = 0 has the solution 1.5 sech^2(x/2), whose one unstable mode grows at 5/4.
    bump = model("du/dt = laplace(u) - u + u^2", {"u": "1.4*exp(-x^2/5)"}, cells=[1000], size=[20])
    answer = steady(bump)
    assert answer.final["u"].max == pytest.approx(1.5, abs=2e-4)
    assert answer.leading == pytest.approx(1.25, abs=2e-4)


@pytest.mark.parametrize(
    ("b", "spread"), [(1.9, (0.1, 1.5)), (1.5, (0.1, 0.2)), (2.1, (0.1, 0.1)), (2.05, (0.1, 0.62))]
)
@pytest.mark.parametrize("cells", [[400], [24, 20]])
def test_the_leading_eigenvalue_is_the_best_of_all_modes(b, spread, cells):
    """Stationary patterns and oscillations compete, and many eigenvalues lie nearer to 0 than the leading one."""
    rest = {"u": 1, "v": "b"}
    answer = steady(model(BRUSSELATOR, rest, parameters={"b": b, "Du": spread[0], "Dv": spread[1]}, cells=cells))
    squares = sum(np.ix_(*(4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in cells))).ravel()
    modes = np.linalg.eigvals(np.array([[b - 1, 1], [-b, -1]]) - squares[:, None, None] * np.diag(spread)).ravel()
    best = modes[modes.real.argmax()]
    assert answer.leading == pytest.approx(complex(best.real, abs(best.imag)), abs=1e-9)


@pytest.mark.parametrize("cells", [300, 900])
def test_strong_drift_does_not_spoil_the_eigenvalue(cells):
    # The eigenvector spans 5^(cells/2), which is far more than a double can hold the digits of.
    river = model("du/dt = 5*shift(u, -1) + shift(u, 1) - 4.6*u", {"u": 0}, cells=[cells], boundary="absorbing")
    assert steady(river).leading == pytest.approx(2 * math.sqrt(5) * math.cos(math.pi / (cells + 1)) - 4.6, abs=1e-9)


@pytest.mark.parametrize("space", [{}, {"cells": [12]}, {"cells": [60]}])
@pytest.mark.parametrize("lag", [1.4, 1.7])
def test_a_delay_makes_the_logistic_equation_oscillate(space, lag):
    spread = " + 0.1*laplace(u)" * bool(space)
    answer = steady(model(f"du/dt = u*(1 - delay(u, {lag})){spread}", {"u": 0.9}, **space))
    assert answer.leading == pytest.approx(lambertw(-lag) / lag, abs=1e-8)
    assert answer.stable is (lag < math.pi / 2)


def test_a_conserved_total_is_kept_over_each_island_of_a_mask():
    islands = model("du/dt = laplace(u)", {"u": "1 + x"}, cells=[11], mask="i != 4")
    answer = steady(islands)
    assert answer.values["u"] == pytest.approx([2.5] * 4 + [math.nan] + [8.5] * 6, abs=1e-10, nan_ok=True)
    assert (answer.stability, answer.stable) == ("neutral", True)


@pytest.mark.parametrize(("people", "pace"), [(1, 1), (1e6, 1e-4)])
def test_each_cell_keeps_its_own_total(people, pace):
    equations = "dS/dt = k*(I - 4*S*I/N)\ndI/dt = k*(4*S*I/N - I)"
    start = {"S": "0.3*N*(1 + x)", "I": "0.7*N*(1 + x)"}
    answer = steady(model(equations, start, parameters={"N": people, "k": pace}, cells=[3]))
    assert answer.values["I"] / people == pytest.approx([0.75, 1.75, 2.75], abs=1e-10)


def test_an_epidemic_ends_at_its_final_size():
    left = steady(model("dS/dt = -2*S*I\ndI/dt = 2*S*I - I", {"S": 0.99, "I": 0.01})).final["S"].mean
    assert left == pytest.approx(-lambertw(-2 * 0.99 * math.exp(-2)).real / 2, abs=1e-7)


def test_the_very_few_whom_an_epidemic_spares_are_counted():
    left = steady(model("dS/dt = -25*S*I\ndI/dt = 25*S*I - I", {"S": 0.99, "I": 0.01})).final["S"].mean
    assert left == pytest.approx(-lambertw(-25 * 0.99 * math.exp(-25)).real / 25, rel=1e-4, abs=0)


def test_an_event_changes_the_total_that_is_kept():
    culled = model("du/dt = v - u\ndv/dt = u - v", {"u": 2}, events=[{"at": 300, "set": {"u": 0}}])
    assert steady(culled).final["v"].mean == pytest.approx(0.5)


def test_a_small_disturbance_grows_at_the_leading_rate():
    patchy = model(
        "du/dt = u*(sin(x) - u) + 0.3*laplace(u)", {"u": 0}, cells=[40], size=[6], measures={"n": "total(u)"}
    )
    run = mottle.run(patchy.set({"initial.u": 1e-20, "run.absolute_tolerance": 1e-30}), until=30, threads=1).data
    assert float(np.log(run["n"][-1] / run["n"][-11])) / 3 == pytest.approx(steady(patchy).growth_rate, rel=1e-4)


def test_a_state_that_the_run_does_not_go_to_is_said_to_be_one():
    answer = steady(model("du/dt = u*(1 + u)", {"u": 0.1}))
    assert (answer.final["u"].mean, answer.leading) == (0, 1)
    assert "loses a species" in str(answer)


def test_a_loaded_string_rests_with_no_speed():
    answer = steady(model("d2u/dt2 = laplace(u) + 1 - u_dot", cells=[50], size=[1], boundary="absorbing"))
    assert (answer.final["u"].max, answer.final["u_dot"].max) == (pytest.approx(0.125), 0)
    assert answer.leading == pytest.approx(-0.5 + 1j * math.sqrt((100 * math.sin(math.pi / 100)) ** 2 - 0.25))


def test_a_wide_kernel_on_a_plane():
    crowding = "K(r) = exp(-r^2/8)\ndu/dt = u*(1 - convolve(u, K)) + laplace(u)"
    answer = steady(model(crowding, {"u": 0.9}, cells=[32, 32], boundary="periodic"))
    waves = 2 * np.pi * np.fft.fftfreq(32)
    modes = np.exp(-2 * np.add.outer(waves**2, waves**2)) + np.add.outer(*[4 * np.sin(waves / 2) ** 2] * 2)
    assert answer.leading == pytest.approx(-modes.min(), abs=1e-8)


def test_noise_is_left_out_and_that_is_said():
    answer = steady(model("du/dt = 1 - u + 0.1*u*noise()", {"u": 3}, run={"dt": 0.01}))
    assert answer.final["u"].mean == pytest.approx(1)
    assert "Noise is left out" in str(answer)


@pytest.mark.parametrize("equation", ["du/dt = 1 + u^2", "du/dt = 1e-3", "du/dt = exp(-u)", "u[t+1] = u + 1"])
def test_where_there_is_no_steady_state_none_is_given(equation):
    with pytest.raises(mottle.SolverError, match="found no steady state"):
        steady(model(equation, {"u": 0.5}), until=20 if "[" in equation or "exp" in equation else None)


@pytest.mark.parametrize(
    ("equation", "hint"),
    [("du/dt = sin(t) - u", "floquet"), ("du/dt = t - u", "mottle run"), ("u[t+1] = poisson(u)", "its mean")],
)
def test_what_never_rests_is_refused(equation, hint):
    with pytest.raises(mottle.ModelError, match=hint):
        steady(model(equation, {"u": 1}))


def test_seasons_that_are_switched_off_do_not_count():
    assert steady(model("du/dt = 1 + a*sin(t) - u", parameters={"a": 0})).final["u"].mean == pytest.approx(1)


def test_the_command(capsys, tmp_path):
    answer = command(capsys, "steady", "schistosomiasis", "--json", "--plot", tmp_path / "s.png").json
    assert answer["leading"] == pytest.approx([0.959241, 0.067878], abs=1e-6)
    assert (answer["stable"], answer["stability"]) == (True, "stable")
    assert (tmp_path / "s.png").stat().st_size > 5000
    assert command(capsys, "steady", "hill").code == 2


def test_the_balance_of_mutation_and_selection_is_not_passed_over_for_fixation():
    recessive = model("q[t+1] = (q*(1 - 0.1*q) + 1e-6*(1 - q))/(1 - 0.1*q^2)", {"q": 0})
    assert steady(recessive).final["q"].mean == pytest.approx(math.sqrt(1e-6 / 0.1))


def test_frequencies_are_judged_on_their_simplex():
    """Hawks and doves, with 5 taken from every payoff. That changes nothing while the frequencies add up to 1."""
    equations = "fh = 2*d - 2*h - 5\nfd = d - 5\nphi = h*fh + d*fd\ndh/dt = h*(fh - phi)\ndd/dt = d*(fd - phi)"
    answer = steady(model(equations, {"h": 0.3, "d": 0.7}))
    assert answer.final["h"].mean == pytest.approx(1 / 3)
    assert answer.eigenvalues == pytest.approx([0, -2 / 3])


def test_the_state_within_swings_too_wide_to_follow():
    """Nicholson and Bailey's host and parasitoid."""
    answer = steady(model("H[t+1] = 2*H*exp(-0.068*P)\nP[t+1] = H*(1 - exp(-0.068*P))", {"H": 0.01, "P": 0.01}))
    assert answer.final["P"].mean == pytest.approx(math.log(2) / 0.068)
    assert answer.start == "a uniform steady state"
