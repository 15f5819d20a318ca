"""Lyapunov exponents against published values, closed forms, identities, and a plain NumPy computation."""

import math

import numpy as np
import pytest
from helpers import command, model
from pytest import approx
from scipy.special import lambertw

import mottle
from mottle.analysis.dynamics.tangents.measure import measure_exponents
from mottle.discrete.assembly import discretise
from mottle.kernels.compiler import compiled

MACKEY_GLASS = "dx/dt = 0.2*delay(x, 17)/(1 + delay(x, 17)^10) - 0.1*x"


def lyapunov(subject, **options):
    return mottle.lyapunov(subject, threads=1, **options)


def ring(cells, **parameters):
    return mottle.load("monopoly").set({"space.cells": [cells]}, **parameters)


def test_lorenz_has_sprotts_spectrum_with_a_zero_and_the_sum_of_its_divergence():
    answer = lyapunov("lorenz")
    assert answer.exponents == approx([0.9056, 0, -14.5723], abs=0.008)
    assert (np.abs(np.subtract(answer.exponents, [0.9056, 0, -14.5723])) < 4 * np.array(answer.errors)).all()
    assert sum(answer.exponents) == approx(-(10 + 1 + 8 / 3), abs=2e-4)
    assert answer.dimension == approx(2.062, abs=0.001)
    assert (answer.chaotic, answer.positive, answer.entropy) == (True, 1, answer.largest)


@pytest.mark.parametrize(
    ("cells", "D", "largest", "mean", "local", "positive", "dimension"),
    [
        (16, 0.01, 0.596, 0.571, 0.571, 16, 16),
        (32, 0.2, 0.368, -0.232, -0.096, 14, 24.7),
        (64, 0.2, 0.370, -0.232, -0.095, 28, 49.4),
    ],
)
def test_rings_of_logistic_maps(cells, D, largest, mean, local, positive, dimension):
    # Chaos on a small ring can end in a periodic pattern, so take the first start where it lasts.
    answers = (lyapunov(ring(cells, D=D).set({"run.seed": seed}), local=True, until=40_000) for seed in range(5))
    answer = next(answer for answer in answers if answer.chaotic and answer.settled)
    assert (answer.largest, np.mean(answer.exponents)) == approx((largest, mean), abs=0.005)
    assert answer.local.mean() == approx(local, abs=0.005)
    assert answer.positive == positive
    assert (answer.dimension, answer.dimension_per_cell * cells) == approx((dimension, dimension), abs=0.1)


@pytest.mark.parametrize(
    ("D", "largest", "within"),
    [(0.49, 0.19, 0.01), (0.493, -0.1076, 5e-5), (0.495, -0.3488, 5e-5), (0.4, -0.1635, 5e-5)],
)
def test_one_calm_site_controls_a_ring(D, largest, within):
    answer = lyapunov(ring(6, D=D, r=[2, 4, 4, 4, 4, 4]))
    assert answer.largest == approx(largest, abs=within)
    assert answer.chaotic == (largest > 0)


def test_exponents_sum_to_the_mean_log_determinant():
    subject = ring(10, D=0.05)
    answer = lyapunov(subject, until=640)
    states = mottle.run(subject.set({"run.frames": 641}), until=640, threads=1).data["q"].values
    coupling = 1 - 0.1 * (1 - np.cos(2 * np.pi * np.arange(10) / 10))
    logs = np.log(np.abs(4 * (1 - 2 * states[int(answer.transient) : 640]) * coupling)).sum(axis=1)
    assert sum(answer.exponents) == approx(logs.mean(), abs=1e-6)


def test_uncoupled_cells_are_sorted_whatever_their_order():
    answer = lyapunov(ring(3, D=0, r=[2.5, 4, 2.8]), local=True)
    assert answer.exponents == approx(np.log([2, 0.8, 0.5]), abs=1e-3)
    assert answer.local == approx(np.log([0.5, 2, 0.8]), abs=1e-3)


def test_singular_directions_are_minus_infinity_and_leave_the_rest_alone():
    answer = lyapunov(ring(8, D=0.5, r=2.9))
    factors = np.sort(np.abs(0.9 * np.cos(2 * np.pi * np.arange(8) / 8)))[::-1]
    assert answer.exponents[:6] == approx(np.log(factors[:6]), abs=1e-4)
    assert answer.to_dict()["exponents"][6:] == [None, None]
    assert "-inf" in str(answer)


def test_strong_contraction_does_not_corrupt_the_rest():
    henon = lyapunov(model("a[t+1] = 1 - 1.4*a^2 + 0.3*a[t-1]\nb[t+1] = 1e-9*b + a", {"a": 0.1}))
    assert henon.exponents == approx([0.4192, math.log(0.3) - 0.4192, math.log(1e-9)], abs=0.005)
    stiff = lyapunov(model("dx/dt = 2000*(y - x)\ndy/dt = 1 - y", {"x": 2}), until=20)
    assert stiff.exponents == approx([-1, -2000], rel=1e-4)


@pytest.mark.parametrize(("rule", "start"), [("4*q*(1 - q)", 0.5), ("2*min(q, 1 - q)", 0.3), ("mod(2*q, 1)", 0.3)])
def test_an_orbit_that_rounding_traps_is_restarted(rule, start):
    answer = lyapunov(model(f"q[t+1] = {rule}", {"q": start}))
    assert answer.largest == approx(math.log(2), abs=1e-3)
    assert answer.chaotic and "restarted" in str(answer)


def test_one_cell_trapped_late_in_a_run_is_restarted():
    events = [{"at": 700, "set": {"q": "where(i == 1 and q == kept, 0.5, q)"}}]
    clean = model("q[t+1] = 4*q*(1 - q)", {"q": "rand()"}, cells=[3])
    kept = float(mottle.run(clean, until=700, threads=1).data["q"][-1, 1])
    trapped = model("q[t+1] = 4*q*(1 - q)", {"q": "rand()"}, cells=[3], parameters={"kept": kept}, events=events)
    assert mottle.run(trapped, until=800, threads=1).final["q"].min == 0
    answer = lyapunov(trapped, until=6400)
    assert answer.exponents == approx([math.log(2)] * 3, abs=0.005)
    assert "restarted" in str(answer)


def test_a_limit_cycle_has_a_zero_exponent_and_dimension_one():
    equations = "dx/dt = x*(1 - x^2 - y^2) - 3*y\ndy/dt = y*(1 - x^2 - y^2) + 3*x"
    answer = lyapunov(model(equations, {"x": 0.1}), until=200)
    assert answer.exponents == approx([0, -2], abs=1e-4)
    assert (answer.kind, answer.positive, answer.dimension, answer.entropy) == ("neutral", 0, 1, 0)


@pytest.mark.parametrize(
    ("equations", "initial", "until", "kind"),
    [
        ("d2x/dt2 = -sin(x)", {"x": 2}, 400_000, "neutral"),  # shear magnifies the error of integration
        ("q[t+1] = 4*q*(1 - q)", {"q": 0}, None, "repelling"),
        ("d2x/dt2 = (1 - x^2)*x_dot - x\ndp/dt = p*(0.3 - p)", {"x": 1}, 500, "repelling"),
        ("dx/dt = x", {"x": 1}, 50, "transient"),
        ("dx/dt = 0", {"x": 1}, None, "neutral"),
    ],
)
def test_not_everything_that_separates_orbits_is_chaos(equations, initial, until, kind):
    answer = lyapunov(model(equations, initial), until=until)
    assert (answer.chaotic, answer.kind) == (False, kind)


def test_a_spreading_front_is_not_chaos():
    answer = lyapunov("fisher", until=20, count=1)
    assert answer.largest > 0.9 and answer.kind == "transient"


def test_a_chaotic_transient_is_dropped_and_told():
    answer = lyapunov(model("q[t+1] = where(t < 3000, 4, 2.5)*q*(1 - q)", {"q": 0.3}), until=10_000)
    assert answer.largest == approx(math.log(0.5)) and "unstable transient" in str(answer)
    late = lyapunov(model("q[t+1] = where(t < 8000, 4, 2.5)*q*(1 - q)", {"q": 0.3}), until=10_000)
    assert not late.settled and "still changing" in str(late)


def test_a_linear_delay_gives_the_roots_of_its_characteristic_equation():
    answer = lyapunov(model("dx/dt = -delay(x, 1)", {"x": 1}), until=300)
    roots = [lambertw(-1, branch).real for branch in (0, -1, 1, -2)]
    assert answer.exponents == approx(roots, abs=0.01)
    assert (sum(answer.exponents[:2]), sum(answer.exponents[2:])) == approx((2 * roots[0], 2 * roots[2]), abs=1e-3)
    assert not answer.complete


def test_mackey_glass_has_farmers_dimension():
    answer = lyapunov(model(MACKEY_GLASS, {"x": 1.2}, run={"method": "rk4", "dt": 0.5}), until=30_000)
    assert answer.dimension == approx(2.13, abs=0.03)
    assert (answer.chaotic, answer.method) == (True, "rk4")


def test_a_continuum_gives_a_few_of_its_modes_and_ignores_eulers_step():
    heat = model("du/dt = laplace(u)", {"u": "rand()"}, cells=[40], size=[10], run={"method": "euler", "dt": 0.03})
    answer = lyapunov(heat, until=400)
    assert answer.exponents == approx(-64 * np.sin(np.pi * np.arange(6) / 80) ** 2, abs=2e-4)


def test_errors_cover_the_slow_approach_to_close_exponents():
    wide = model("du/dt = laplace(u) - u", {"u": 1}, cells=[300])
    answer, exact = lyapunov(wide, until=200), -1 - 4 * np.sin(np.pi * np.arange(6) / 600) ** 2
    assert answer.kind == "stable" and answer.largest != approx(-1, abs=1e-3)
    assert (np.abs(answer.exponents - exact) < 3 * np.array(answer.errors)).all()


def test_rossler_has_sprotts_spectrum():
    answer = lyapunov(model("dx/dt = -y - z\ndy/dt = x + 0.2*y\ndz/dt = 0.2 + z*(x - 5.7)", {"x": 1}), until=15_000)
    assert answer.exponents == approx([0.0714, 0, -5.3943], abs=0.006)


def test_a_run_too_long_to_follow_is_cut_short_only_if_the_answer_is_firm():
    firm = lyapunov(ring(32).set({"run": {"until": 10**9}}, D=0.01), count=1)
    assert firm.chaotic and not firm.settled and "not followed to t = 1e+09" in str(firm)
    with pytest.raises(mottle.ModelError, match=r"long computation.*--until 1e\+09"):
        lyapunov(model("q[t+1] = q", {"q": 1}, cells=[50_000], run={"until": 10**9}))


def test_a_directed_network_gives_its_eigenvalues_and_its_diagonal():
    links = np.array([[0.5, 1, 0], [0.2, -1, 2], [0, 0.3, 0]])
    answer = lyapunov(model("du/dt = couple(u) - 2*u", {"u": 1}, matrix=links), until=200, local=True)
    assert answer.exponents == approx(np.sort(np.linalg.eigvals(links).real)[::-1] - 2, abs=1e-4)
    assert answer.local == approx([-1.5, -3, -2], abs=1e-6)


def test_a_mask_leaves_only_the_habitat_and_a_mirror_returns_to_its_cell():
    answer = lyapunov(model("u[t+1] = 0.9*u + 0.1*laplace(u)", {"u": 1}, cells=[4], mask="i < 3"), local=True)
    assert answer.exponents == approx(np.log([0.9, 0.8, 0.6]))
    assert answer.local == approx([*np.log([0.8, 0.7, 0.8]), math.nan], nan_ok=True)


def test_events_and_noise_act_on_the_tangent_vectors():
    cull = [{"every": 2, "set": {"x": "0.5*x", "y": "x"}}]
    answer = lyapunov(model("dx/dt = 1 - x\ndy/dt = -y", {"x": 1}, events=cull, cells=[2]), until=256)
    assert answer.exponents == approx([-1 - math.log(2) / 2] * 2 + [-math.inf] * 2, abs=1e-4)
    noisy = lyapunov(model("dx/dt = x*(1 - x) + 0.5*x*noise()", {"x": 1}, run={"dt": 0.002}), until=4000)
    assert noisy.largest == approx(-(1 - 0.5**2 / 2), abs=0.03)


def test_too_few_exponents_give_no_dimension():
    answer = lyapunov(ring(200), until=1000)
    assert (len(answer.exponents), answer.positive, answer.dimension) == (6, 6, None)
    assert "raise --count" in str(answer)


def test_more_vectors_need_no_more_compiling():
    lyapunov(ring(24), until=64, count=2)
    before = compiled.cache_info().misses
    assert len(lyapunov(ring(24), until=64, count=24).exponents) == 24
    assert compiled.cache_info().misses == before


def test_threads_do_not_change_the_result():
    grid = mottle.load("monopoly").set({"space.cells": [96, 96]}, D=0.1)
    one, two = (mottle.lyapunov(grid, until=64, count=3, threads=threads) for threads in (1, 2))
    assert one.exponents == two.exponents


@pytest.mark.parametrize(
    ("equations", "start", "message"),
    [
        ("q[t+1] = 4.5*q*(1 - q)", 0.5, r"escapes.*t = \d+"),
        ("dq/dt = q^2", 2, r"escapes.*t = 0.5"),
        ("dq/dt = -1e20*sqrt(max(q, 0))", 1e40, "t = 2 .*no finite derivative"),  # large, but it has not escaped
        ("dq/dt = -sqrt(q)", 0, "no finite derivative"),
    ],
)
def test_a_failure_says_when(equations, start, message):
    with pytest.raises(mottle.SolverError, match=message):
        lyapunov(model(equations, {"q": start}))


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        ("lorenz", {"count": 4}, "only 3 exponents"),
        ("lorenz", {"count": 0}, "1 or more"),
        ("lorenz", {"local": True}, "without cells"),
        ("lorenz", {"until": 0}, "too short"),
        ("monopoly", {"until": 10}, "too short"),
        (model("n[t+1] = poisson(n)", {"n": 9}), {}, "no derivative"),
        (model(MACKEY_GLASS, {"x": 1}, run={"dt": 2}), {"count": 8}, "too long to resolve"),
    ],
)
def test_what_cannot_be_answered_is_refused(subject, options, message):
    with pytest.raises(mottle.ModelError, match=message):
        lyapunov(subject, **options)


def test_the_command_gives_json_and_a_figure(capsys, tmp_path):
    options = "--count", 3, "--local", "--until", 500, "--json", "--plot", tmp_path / "spectrum.png"
    outcome = command(capsys, "lyapunov", "monopoly", *options)
    assert {"exponents", "errors", "largest", "positive", "dimension", "entropy"} <= outcome.json.keys()
    assert (len(outcome.json["exponents"]), len(outcome.json["local"]), outcome.json["time"]) == (3, 32, 500)
    assert (tmp_path / "spectrum.png").stat().st_size > 10_000


def test_a_map_with_a_triggered_event_is_freed_from_a_trap_too():
    never = [{"when": "q > 2", "set": {"q": 0.3}}]
    answer = lyapunov(model("q[t+1] = 2*min(q, 1 - q)", {"q": 0.3}, events=never))
    assert answer.chaotic and answer.largest == approx(math.log(2), abs=1e-9)


@pytest.mark.parametrize(
    ("coupling", "exponent"),
    [("cos(a)*mean(sin(a)) - sin(a)*mean(cos(a))", -1), ("laplace(a) + 1e-9*sin(a)", -2)],
    ids=["each cell turns by itself", "the cells turn together"],
)
def test_fast_phases_are_kept_near_their_first_turn(coupling, exponent):
    phases = model(f"da/dt = 1000 + {coupling}", {"a": [0, 1]}, cells=[2])
    orbit, estimate = measure_exponents(discretise(phases), 2, 60.0, 1)
    assert estimate.exponents == approx([0, exponent], abs=1e-3)
    assert np.abs(orbit.tangents.orbit_state()).max() < 2 * math.tau


def test_frequencies_stay_on_their_simplex_in_a_prisoners_dilemma():
    """Among defectors, one who cooperates gets 3 years in place of 2."""
    game = "m = -c*(c + 3*d) - 2*d^2\ndc/dt = c*(-c - 3*d - m)\ndd/dt = d*(-2*d - m)"
    assert lyapunov(model(game, {"c": 0.9, "d": 0.1}), until=200).exponents == approx([0, -1], abs=1e-3)


def test_a_sum_of_frequencies_that_is_drawn_back_keeps_its_exponent():
    """Hawks and doves rest at a half each, with a mean payoff of 1/2. Among hawks alone it would be negative."""
    game = "m = h*(2*d - h) + d^2\ndh/dt = h*(2*d - h - m)\ndd/dt = d*(d - m)"
    assert lyapunov(model(game, {"h": 0.1, "d": 0.9}), until=200).exponents == approx([-0.5, -0.5], abs=0.01)
