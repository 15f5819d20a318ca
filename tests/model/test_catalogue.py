"""The catalogue's models, against closed forms and values computed independently with NumPy and SciPy."""

import runpy

import numpy as np
import pytest
from helpers import DOCS
from pytest import approx
from scipy import ndimage, special

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.jacobian import Jacobian
from mottle.language.tree import TIME, field, find
from mottle.model import catalogue

every_model = pytest.mark.parametrize("name", catalogue.names())


def run(name, until=None, changes=None, **parameters):
    return mottle.run(mottle.load(name).set(changes, **parameters), until=until, threads=1)


def last(result, name):
    return result.data[name].values[-1]


def late_growth_rate(result, name):
    """Over the last tenth of a run."""
    totals = result.data[name].values.reshape(result.frames, -1).sum(1)
    times, earlier = result.data.time.values, -result.frames // 10
    return np.log(totals[-1] / totals[earlier]) / (times[-1] - times[earlier])


def test_public_names_are_all_there():
    names = """
        dispersal-after-growth epidemic epidemic-2d epidemic-relief fisher fitzhugh-nagumo gray-scott growing-skin
        growth-dispersal hill host-parasitoid keller-segel klausmeier krill-whale lame lorenz metapopulation monopoly
        monopoly-control patches patches-delay predator-prey predator-prey-lattice rabies-lattice river-drift salmon
        schistosomiasis schistosomiasis-lattice school-flu seasonal-predator-prey seir-seasonal sirs-lattice
        vector-disease vector-disease-delay vector-disease-lattice zebrafish zebrafish-thesis
    """
    assert set(names.split()) <= set(catalogue.names())


@every_model
def test_model_is_described_and_its_ranges_hold_its_defaults(name):
    model = mottle.load(name)
    assert model.name != name and model.description and model.source
    inputs = discretise(model).inputs
    for key, entry in model.parameters.items():
        assert entry.about and entry.range, key
        low, high = entry.range
        values = entry.value if isinstance(entry.value, float) else inputs.fields[key]
        assert low < high and low <= np.min(values) and np.max(values) <= high, key


@every_model
def test_model_runs_without_a_warning_and_moves(name):
    model = mottle.load(name)
    slow = len(model.space.shape) == 2 and not model.discrete
    result = mottle.run(model, until=model.run.until / 20 if slow else None, threads=1)
    frames = [result.data[species].values for species in model.species]
    assert all(np.isfinite(values).all() for values in frames)
    assert max(np.abs(values[-1] - values[0]).max() for values in frames) > 1e-3


@every_model
def test_sparse_jacobian_matches_finite_differences(name):
    model = mottle.load(name)
    cells = {1: [12], 2: [5, 4]}.get(model.space.axes)
    if cells and name != "salmon":  # its predators are a list, and it is small already
        # Cells of a moderate size keep diffusion, drift, kernels and reactions all visible in the matrix.
        model = model.set(
            {"space.cells": cells} | ({"space.size": [0.7 * n for n in cells]} if model.space.size else {})
        )
    system = discretise(model)
    unknowns = [*map(field, system.rates), *system.delays]
    # The zebrafish's production is clamped, and below 1.5 the inhibitor's would be flat in every cell.
    state = np.random.default_rng(1).uniform(0.1, 4 if "zebrafish" in name else 0.9, (len(unknowns), *system.shape))

    def given(state):
        return {TIME: 0.37, **dict(zip(unknowns, state, strict=True))}

    def rates(state):
        values = evaluate(system.rates.values(), system.inputs, given(state))
        return np.concatenate([np.broadcast_to(value, system.shape).ravel() for value in values])

    nudges = 1e-6 * np.eye(state.size).reshape(-1, *state.shape)
    differences = np.column_stack([(rates(state + nudge) - rates(state - nudge)) / 2e-6 for nudge in nudges])
    exact = Jacobian(system.rates.values(), unknowns, system.inputs)(given(state)).toarray()
    assert np.abs(differences).max(1).min() > 0, "every rate responds"
    np.testing.assert_allclose(exact, differences, rtol=1e-6, atol=1e-8 * np.abs(differences).max())


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in catalogue.names()
        if name.startswith(("epidemic", "vector", "schisto", "school", "seir", "sirs", "rabies", "metapopulation"))
    ],
)
def test_disease_marks_its_new_infections(name):
    assert len(find(discretise(mottle.load(name)).rates.values(), "new")) == 1


def test_gallery_is_up_to_date():
    script = runpy.run_path(str(DOCS / "make_gallery.py"))
    assert sorted(name for views in script["SUBJECTS"].values() for name in views) == catalogue.names()
    assert sorted(file.stem for file in (DOCS / "gallery").glob("*.png")) == catalogue.names()
    assert (DOCS / "gallery.md").read_text(encoding="utf-8") == script["page"](), "run 'make gallery'"


# Bhaskaran's zebrafish and epidemic


def test_zebrafish_thesis_trajectory():
    u = run("zebrafish-thesis", 200).final["u"]
    assert (u.min, u.max, u.mean) == approx((1.42614470716, 3.36445837116, 2.40683901072), rel=1e-9)


def test_zebrafish_thesis_fades():
    u = run("zebrafish-thesis").final["u"]
    assert u.max - u.min < 0.1


@pytest.mark.parametrize("change", [{}, {"a": 0.1}, {"b": 0.05}, {"e": 0.08}, {"f": 0.2}], ids=str)
def test_zebrafish_thesis_keeps_oscillating(change):
    # The stripes do not vary along x, so one column gives the whole field.
    u = run("zebrafish-thesis", changes={"space.cells": [1, 100]}, **change).data.u.values
    assert np.ptp(u[-30:, 0, 50]) > 1


@pytest.mark.parametrize(
    ("change", "level"),
    [
        ({"b": 0.045}, 0.5 / 0.03),
        ({"b": 0.02}, 0.5 / 0.03),
        ({"c": 0.2}, 0.5 / 0.03),
        ({"d": 0.01}, 50),
        ({"g": 0.08}, 3.8),
    ],
)
def test_zebrafish_thesis_settles(change, level):
    u = run("zebrafish-thesis", changes={"run.frames": 2}, **change).final["u"]
    assert (u.min, u.max) == approx((level, level), rel=1e-6)


def test_zebrafish_rests_without_noise():
    result = run("zebrafish", changes={"space.cells": [1, 1], "initial.u": 3}, c=0.04)
    assert (result.final["u"].mean, result.final["v"].mean) == approx((2.88, 2.3), rel=1e-5)


def test_zebrafish_goes_from_spots_through_a_labyrinth_to_holes():
    def pieces(c):
        u = last(run("zebrafish", changes={"space.cells": [50, 50], "space.size": [50, 50]}, c=c), "u")
        dark = u > (u.min() + u.max()) / 2
        return ndimage.label(dark)[1], ndimage.label(~dark)[1]

    # About 50 spots of wavelength 7.3 fit.
    (spots, ground), labyrinth, (net, holes) = pieces(0), pieces(0.1), pieces(0.2)
    assert spots > 30 and ground == 1
    assert max(labyrinth) < 20
    assert holes > 30 and net == 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("epidemic", (9.89880711493, 4.1132976819, 0.435121175077)),
        ("epidemic-2d", (9.89727119375, 1.0030248751, 0.113257012074)),
    ],
)
def test_epidemic_trajectory(name, expected):
    final = run(name).final
    assert (final["u"].max, final["u"].mean, final["v"].mean) == approx(expected, rel=1e-9)


@pytest.mark.parametrize(("name", "threshold"), [("epidemic", 0.33238), ("epidemic-2d", 0.60790)])
def test_outbreak_needs_a_large_enough_spill(name, threshold):
    below, above = (run(name, 3000, u0=threshold + step).final["u"].max for step in (-1e-5, 1e-5))
    assert below < 1 < above


def test_epidemic_background_is_one_draw_that_the_spill_replaces():
    start = run("epidemic", 1, noise_level=0.05).data.isel(time=0)
    u, v = start.u.values, start.v.values
    outside = u != 1
    assert np.flatnonzero(~outside).tolist() == [49, 50]
    assert 0.04 < u[outside].max() < 0.05 and v.max() < 0.05**2
    assert v[outside] == approx(u[outside] ** 2 / (1 + u[outside] ** 2))


@pytest.mark.parametrize(("a21", "peak"), [(0.01, 9.899), (0.005, 4.784), (0.001, 0)])
def test_epidemic_peak_depends_on_the_rate_of_infection(a21, peak):
    assert run("epidemic", a21=a21).final["u"].max == approx(peak, abs=5e-4)


@pytest.mark.parametrize(("name", "change"), [("epidemic", {"a12": 0.025}), ("epidemic-2d", {"a22": 0.02})])
def test_epidemic_dies_out(name, change):
    assert run(name, 4000, **change).final["u"].max < 1e-6


def test_speed_of_the_epidemic():
    infected = run("epidemic", 3600).data.infected
    gained = (infected[-1] - infected[50]).item()
    endemic = (5 + np.sqrt(24)) / 10
    assert gained / (2 * endemic * 1800) == approx(0.01202, abs=5e-6)


def test_clinic_helps_most_between_the_spill_and_the_dense_district():
    def burden(**parameters):
        return run("epidemic-relief", **parameters).measures["burden"]

    assert burden(clinic_x=15, clinic_y=15) < burden() < burden(clinic_x=35, clinic_y=5) < burden(relief=0)


# Slavova's vector-borne disease


@pytest.mark.parametrize("name", ["vector-disease", "vector-disease-lattice", "vector-disease-delay"])
def test_vector_disease_leaves_the_endemic_level_behind(name):
    v = last(run(name), "v")
    assert v[0] == approx(1 / 4.8, rel=1e-5)
    assert abs(v[-1]) < 1e-6


# On the line the kernel is summed directly. On a strip it has enough weights to go through the FFT.
@pytest.mark.parametrize("space", [{}, {"space.cells": [400, 2], "space.size": [200, 1]}], ids=["line", "strip"])
def test_round_off_does_not_seed_the_land_ahead_of_the_delayed_front(space):
    result = run("vector-disease-delay", 115, space)
    x = result.data.x.values
    v = last(result, "v").reshape(len(x), -1)[:, 0]
    # A front that starts at x = 10 trails its least speed by a few widths, and never leads it.
    assert 110 < x[v > 0.1].max() < 10 + 1.114019 * 115
    assert np.abs(v[x > 180]).max() < 1e-12


def test_delay_slows_the_growth_of_a_rare_disease():
    even = {"initial.v": 1e-12, "space.cells": [4], "space.size": [1], "run.absolute_tolerance": 1e-20}
    assert late_growth_rate(run("vector-disease-delay", 20, even, sigma=0), "v") == approx(0.310260, abs=2e-6)


def test_sine_wave_on_the_network_decays():
    ring = {"space.cells": [20], "space.boundary": "periodic", "initial.v": "0.2 + 0.1*sin(2*pi*i/20)"}
    assert last(run("vector-disease-lattice", changes=ring), "output") == approx(1 / 4.8, rel=1e-5)


# The lattices, habitats and seasons of Ahmed, Hegazi, Elgazzar and Yehia


def test_monopoly_rests_with_different_sites():
    result = run("monopoly", changes={"space.cells": [6]}, r=[2.2, 2.5, 2.8, 2.4, 2.6, 2.9], D=0.02)
    assert last(result, "q") == approx([0.5482226, 0.5998469, 0.6416917, 0.5846662, 0.6154943, 0.6535576], abs=5e-8)


@pytest.mark.parametrize(("D", "together"), [(0.24, False), (0.26, True), (0.37, True), (0.38, False)])
def test_ring_of_four_synchronises_in_a_window(D, together):
    result = run("monopoly", 500, {"space.cells": [4], "initial.q": "0.3 + 1e-8*rand()"}, D=D)
    assert (np.ptp(last(result, "q")) < 1e-9) == together


@pytest.mark.parametrize(("D", "controlled"), [(0.4, True), (0.49, False), (0.495, True)])
def test_one_calm_site_controls_the_chaos_of_five(D, controlled):
    ring = {"space.cells": [6], "run.frames": 20001}
    q = run("monopoly", 20000, ring, r=[2, 4, 4, 4, 4, 4], D=D).data.q.values
    repeats = np.abs(q[-100:-1] - q[-1]).max(1).min() < 1e-9
    assert repeats == controlled


def test_printed_control_synchronises_only_without_coupling():
    assert run("monopoly-control").measures["distance"] < 1e-9
    assert run("monopoly-control", D=0.1).measures["distance"] > 1e-6


def test_patches_can_leave_the_unit_interval():
    result = run("patches", 1, {"space.cells": [3], "initial.q": [0.9, 0.5, 0.9]}, r=4, D=0.1)
    assert last(result, "q")[1] == approx(1.08)


@pytest.mark.parametrize("name", ["patches", "patches-delay"])
def test_migration_unsettles_patches(name):
    assert last(run(name, 8000, D=0.024), "q") == approx(1 - 1 / 2.9, abs=1e-9)
    assert np.abs(last(run(name, 8000, D=0.026), "q") - (1 - 1 / 2.9)).max() > 0.01


@pytest.mark.parametrize(
    ("name", "until", "changes", "state", "within"),
    [
        ("predator-prey-lattice", 400, {}, {"x": 0.4, "y": 0.2}, 1e-9),
        ("salmon", 20, {}, {"x": [99.5049749, 98.5150236, 98.0200731, 96.5354521, 95.5458099]}, 5e-8),
        ("schistosomiasis", 1000, {}, {"H": 15.789474, "P": 3.157895, "C": 1.315789}, 5e-7),
        ("schistosomiasis-lattice", 1000, {}, {"H": 15.789474, "P": 3.157895, "C": 1.315789}, 5e-7),
        ("metapopulation", 2000, {"run.tolerance": 1e-9}, {"I": [0.127825, 0.103488, 0.043556]}, 5e-7),
        ("seasonal-predator-prey", 100, {"run.tolerance": 1e-9}, {"p": 0.499337, "v": 0.959982}, 5e-7),
        ("krill-whale", 200, {"space.boundary": "no-flux", "space.cells": [8, 8]}, {"u1": 1 - 1 / 1.8, "u2": 1}, 1e-5),
    ],
)
def test_long_run_state(name, until, changes, state, within):
    result = run(name, until, changes)
    for species, expected in state.items():
        np.testing.assert_allclose(last(result, species), expected, rtol=0, atol=within)


@pytest.mark.parametrize(("beta", "cycles"), [(3.32, False), (3.35, True)])
def test_predators_cycle_above_ten_thirds(beta, cycles):
    y = run("predator-prey-lattice", 10000, {"space.cells": [1, 1]}, beta=beta).data.y.values
    assert (np.ptp(y[-10:]) > 1e-6) == cycles


def test_few_salmon_are_unstable():
    rest = (np.sqrt(5.9**2 + 0.4) - 5.9) / 2  # solves x = 0.1 - 5x/(1 + x)
    x = run("salmon", 1, {"initial.x": rest + 1e-8}, inflow=0.1, y=10).data.x.values[:, 0]
    assert (x[1] - rest) / (x[0] - rest) == approx(-4.83518, abs=5e-6)


def test_sirs_keeps_its_population():
    data = run("sirs-lattice").data
    assert (data.s + data.I + data.R).sum("x").values == approx(200, rel=1e-12)


@pytest.mark.parametrize(("name", "rate"), [("growth-dispersal", np.log(1.5)), ("dispersal-after-growth", np.log(2.5))])
def test_rare_population_multiplies(name, rate):
    assert late_growth_rate(run(name, 10, {"initial.theta": "1e-15 * (i < 5)"}), "theta") == approx(rate)


@pytest.mark.parametrize(
    ("name", "changes", "invader", "rate"),
    [
        ("predator-prey", {"initial.u2": 0}, "u1", 0.802608),
        ("host-parasitoid", {"a": 0.2}, "u2", 0.9581),
        ("host-parasitoid", {"a": 0.4}, "u2", -0.1367),
        ("predator-prey", {"gamma": 0.6477}, "u2", 0),
        ("river-drift", {}, "u", 0.651304),
        ("river-drift", {"v": 1.898741}, "u", 0),
    ],
)
def test_rate_of_invasion(name, changes, invader, rate):
    """The rates are those of the continuum, which the default cells give to three decimals."""
    rare = {f"initial.{invader}": 1e-30, "run.absolute_tolerance": 1e-45}
    assert late_growth_rate(run(name, 40, changes | rare), invader) == approx(rate, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "parameters", "trace"),
    [
        ("hill", {}, 2 * 0.150397),
        ("hill", {"a": np.pi**2, "b": 1}, -1.172296 - 1 / 1.172296),
        ("lame", {}, -0.726782),
        ("lame", {"h": -0.4}, 3.632172),
        ("lame", {"h": -1.25}, -2.302251),
        ("lame", {"h": -1.6}, -1.773542),
    ],
)
def test_trace_of_the_monodromy(name, parameters, trace):
    """The forcing is even in time, so the trace is twice the solution from (1, 0) after one period."""
    period = 1 if name == "hill" else 2 * special.ellipk(0.5)
    assert 2 * run(name, period, {"run.tolerance": 1e-10}, **parameters).final["x"].mean == approx(trace, abs=1e-6)


# Classics


def test_school_flu_has_the_least_sum_of_squares():
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    infected = run("school-flu", changes={"run.frames": 15, "run.tolerance": 1e-9}).data.I.values[1:]
    assert ((infected - in_bed) ** 2).sum() == approx(4121.94, abs=0.005)


def test_measles_comes_every_second_year():
    yearly = run("seir-seasonal", 200, {"run.frames": 201}).data.S.values
    assert yearly[-1] == approx(yearly[-3], rel=1e-3)
    assert abs(yearly[-1] / yearly[-2] - 1) > 0.05


def test_stripes_double_as_the_skin_grows():
    counts = [ndimage.label(u > 2)[1] for u in run("growing-skin").data.u.sel(time=[300, 600, 1000, 1200]).values]
    assert counts == [1, 2, 4, 8]


def test_tumour_spheroid_starves_in_its_core():
    # From SciPy's BDF on 800 cells, with the Laplacian written as (r*w)''/r.
    result = run("tumour-spheroid")
    assert result.measures == approx({"living": 0.188966, "oxygen_supply": 950.57}, rel=1e-3)
    assert (last(result, "n")[0], result.final["n"].max) == approx((0.29925, 0.57252), rel=3e-3)


def test_spiking_neuron_bursts_and_can_be_chaotic():
    # Both values are from SciPy's DOP853, on the map from one spike's u to the next's.
    neuron = mottle.load("spiking-neuron")
    assert mottle.floquet(neuron).period == approx(59.311333, abs=1e-6)
    chaotic = mottle.lyapunov(neuron.set(a=0.2, b=2, c=-56, d=-16, I=-99), until=5000)
    assert chaotic.exponents == approx([0.098, 0], abs=0.006)
