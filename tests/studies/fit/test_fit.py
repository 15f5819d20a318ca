"""`fit`, against published values, closed forms and independent least squares."""

import math
import pickle
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from helpers import command, last, model, order_of
from scipy import linalg, optimize, special, stats

import mottle
from mottle.studies.fit.dataset import read_dataset
from mottle.studies.fit.differentiability import note_structural_obstacles, verify_slopes
from mottle.studies.fit.likelihood import likelihood_named
from mottle.studies.fit.misfit import Misfit
from mottle.studies.fit.parameters import read_parameters
from mottle.tables import Reading

pytestmark = pytest.mark.usefixtures("scratch")
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # British Medical Journal, 1978
FLU = ["fit", "school-flu", "flu.csv", "--vary", "beta", "--vary", "gamma", "--starts", 2]
TIMES = np.array([0.3, 0.5, 1.1, 1.2, 2, 2.9, 3.5, 4])
DECAY = model("du/dt = -k*u", {"u": "a"}, parameters={"k": 1, "a": 1})


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def fit(built, data, vary, **options):
    return mottle.fit(built, data, vary, **{"starts": 1} | options)


def test_school_flu_by_least_squares(capsys):
    Path("flu.csv").write_text("day,in bed\n" + "".join(f"{day},{n}\n" for day, n in enumerate(IN_BED, 1)))
    found = command(capsys, *FLU, "--observe", "in bed=I", "--json", "--plot", "fit.png", "--out", "fitted.toml").json
    assert found["parameters"] == pytest.approx({"beta": 1.669226, "gamma": 0.443450}, abs=1e-6)
    assert found["errors"] == pytest.approx({"beta": 0.0257, "gamma": 0.0156}, abs=5e-5)
    assert found["loss"] == pytest.approx(4121.94, abs=0.005)
    assert (found["differences"], found["warnings"], found["converged"]) == ({}, [], True)
    assert mottle.load("fitted.toml").parameters["beta"].value == found["parameters"]["beta"]
    assert Path("fit.png").stat().st_size > 10_000


def test_school_flu_by_poisson_from_dates_in_a_german_spreadsheet(capsys):
    days = np.datetime64("1978-01-22") + np.arange(14)
    rows = [f"{day.item():%d.%m.%Y};{n};x" for day, n in zip(days, IN_BED, strict=True)]
    Path("flu.csv").write_text("\r\n".join(["Grippe", "", "Datum;i;Notiz", *rows[::-1], "05.02.1978;NA;"]), "utf-16")
    told = command(capsys, *FLU, "--time", "datum", "--start", "1978-01-21", "--errors", "poisson")
    assert "beta  = 1.6894 " in told.out and "gamma = 0.47612 " in told.out
    assert "days since 21 January 1978" in told.out and "Not used: the column 'Notiz'" in told.out
    assert "the errors are widened" in told.out


def test_a_straight_line_has_the_errors_and_intervals_of_linear_regression():
    seen = 2 - 0.7 * TIMES + 0.1 * noise(8)
    line = stats.linregress(TIMES, seen)
    found = fit(model("du/dt = b", parameters={"b": 0}), {"time": TIMES, "u": seen}, ["b", "initial.u"])
    assert found.parameters == pytest.approx({"b": line.slope, "initial.u": line.intercept}, rel=1e-6)
    assert found.errors == pytest.approx({"b": line.stderr, "initial.u": line.intercept_stderr}, rel=1e-6)
    assert found.intervals["b"] == pytest.approx(stats.t.interval(0.95, 6, line.slope, line.stderr), rel=1e-3)


def test_lognormal_errors_are_regression_on_logarithms_with_lopsided_intervals():
    seen = 5 * np.exp(-0.8 * TIMES + 0.5 * noise(8))
    line = stats.linregress(TIMES, np.log(seen))
    found = fit(DECAY, {"t": TIMES, "u": seen}, ["k", "a"], errors="lognormal")
    assert found.parameters == pytest.approx({"k": -line.slope, "a": math.exp(line.intercept)}, rel=1e-5)
    ends = np.exp(stats.t.interval(0.95, 6, line.intercept, line.intercept_stderr))
    assert found.intervals["a"] == pytest.approx(ends, rel=2e-3)


def test_a_poisson_mean_has_its_likelihood_ratio_interval():
    counts = np.array([0, 2, 1, 0, 3, 1, 0, 1])
    found = fit(DECAY.set(k=0, a=3), {"t": TIMES, "u": counts}, "a", errors="poisson")
    assert (found.parameters["a"], found.errors["a"]) == pytest.approx((1, 8**-0.5), rel=1e-4)
    deviances = [16 * (end - 1 - math.log(end)) for end in found.intervals["a"]]
    assert deviances == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, rel=5e-3)


def test_columns_are_weighed_by_their_standard_deviations():
    spread, seen = 0.02 + 0.03 * TIMES, 2 * np.exp(-0.6 * TIMES) + 0.03 * noise(8)
    best, covariance = optimize.curve_fit(lambda t, k, a: a * np.exp(-k * t), TIMES, seen, sigma=spread)
    found = fit(DECAY, {"t": TIMES, "u": seen, "error": spread}, ["k", "a"], sd={"u": "error"})
    assert list(found.parameters.values()) == pytest.approx(best, rel=1e-5)
    assert list(found.errors.values()) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)


def test_the_errors_allow_for_columns_that_scatter_unevenly():
    t, still = np.arange(1, 41), model("du/dt = 0\ndv/dt = 0", {"u": 1, "v": 1})
    data = {"t": t, "u": 5 + 2 * noise(40), "v": 3 + 0.01 * noise(40, 1)}
    found = fit(still, data, ["initial.u", "initial.v"])
    assert list(found.errors.values()) == pytest.approx([stats.sem(data["u"]), stats.sem(data["v"])], rel=1e-5)
    assert "--sd u=" in str(found)


def test_intervals_of_a_diffusion_constant_cover_the_truth():
    """Of 100 honest intervals, fewer than 89 cover the truth with a chance of 0.4%."""
    heat = model("du/dt = D*laplace(u)", {"u": "1 + cos(x)"}, parameters={"D": 1}, cells=[32], size=["pi"])
    t, x = np.repeat([0.5, 2], 5), np.tile([0, 0.4, 1.3, 2.5, 3.1], 2)
    truth = 1 + np.exp(-0.4 * t) * np.cos(x)
    fits = [fit(heat.set(D=0.5), {"t": t, "x": x, "u": truth + 0.08 * noise(10, seed)}, "D") for seed in range(100)]
    assert 89 <= sum(low < 0.4 < high for low, high in (found.intervals["D"] for found in fits)) <= 99
    spread = np.std([found.parameters["D"] for found in fits])
    assert np.mean([found.errors["D"] for found in fits]) == pytest.approx(spread, rel=0.2)


def test_the_error_of_the_cells_is_given_and_falls_as_their_square():
    t, x, y = np.repeat([0.2, 1], 6), *np.random.default_rng(0).integers(1, 8, (2, 12)) * math.pi / 8
    data = {"t": t, "X": x, "y": y, "u": np.exp(-0.6 * t) * np.cos(x) * np.cos(y)}
    heat = model("du/dt = D*laplace(u)", {"u": "cos(x)*cos(y)"}, parameters={"D": 1}, cells=[8, 8], size=["pi", "pi"])
    coarse, fine = (fit(heat.set({"space.cells": [n, n]}), data, "D") for n in (8, 16))
    wrong = [abs(found.parameters["D"] - 0.3) for found in (coarse, fine)]
    assert order_of(wrong) == pytest.approx(2, abs=0.1)
    assert wrong[0] < coarse.cell_errors["D"] < 2 * wrong[0]


def test_values_at_named_nodes_in_long_and_in_wide_form():
    Path("roads.csv").write_text("from,to\nAsh,Birch\nBirch,Cedar\n")
    towns = model("du/dt = m*laplace(u)", {"u": [1, 0, 0]}, parameters={"m": 1}, network="roads.csv")
    seen = np.array([linalg.expm(0.3 * t * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]]))[:, 0] for t in TIMES])
    long = {"t": np.tile(TIMES, 2), "town": ["Cedar"] * 8 + ["Ash"] * 8, "u": [*seen[:, 2], *seen[:, 0]]}
    wide = {"t": TIMES, "Birch": 100 * seen[:, 1]}
    for found in (fit(towns, long, "m"), fit(towns, wide, "m", observe="Birch=100*u")):
        assert found.parameters["m"] == pytest.approx(0.3, rel=1e-5)
    assert [text.get_text() for text in fit(towns, long, "m").plot().axes[0].get_legend().texts] == ["Ash", "Cedar"]


def test_vary_takes_pairs_as_a_sweep_does():
    built = mottle.load("school-flu")
    [free] = read_parameters(built, [("beta", (1, 3))]).each
    assert (free.name, free.bounds) == ("beta", (1, 3))


def slopes_of(built, observe, vary, **places):
    """The misfit at the model's own values, and its slopes along the values themselves."""
    times = np.arange(1, 9) if built.discrete else TIMES
    dataset = read_dataset(
        built, {"t": times, "y_": times, **places}, Reading(), {"y_": observe}, *[None] * 4, math.inf
    )
    parameters = read_parameters(built, vary)
    misfit = Misfit(built, parameters, dataset.data, likelihood_named("normal"), 1, 1e-10)
    position = parameters.start
    note_structural_obstacles(misfit, position)
    verify_slopes(misfit, position)
    return misfit, position, misfit.trial(position, [0]).slopes[:, 0] / parameters.slopes(position)[0]


def one(equations, initial, p=0.7, **settings):
    return model(equations, initial, parameters={"p": p, **settings.pop("parameters", {})}, **settings)


LINE = {"cells": [8], "size": [2]}
EXACT = {
    "running total": (one("du/dt = -p*u", {"u": 1}, measures={"dose": "sofar(p*u)"}), "2*dose"),
    "event": (one("du/dt = u*(1 - u)", {"u": 0.1}, events=[{"every": 1.5, "set": {"u": "p*u^2"}}]), "u"),
    "length of a delay": (one("du/dt = 2*u*(1 - delay(u, p))", {"u": "0.4 + p*t/9"}), "u - delay(u, 2*p)"),
    "gamma delay": (one("du/dt = u*(1 - delay(u, p, 2))", {"u": "p/2"}), "u"),
    "map with a past": (one("q[t+1] = q*exp(p*(1 - q[t-1]))", {"q": "p"}), "sofar(q) + q[t-2]"),
    "derived field": (one("du/dt = laplace(K*u)", {"u": "K"}, parameters={"K": "1 + p^2*x"}, **LINE), "highest(u)"),
    "edge and drift": (
        one("du/dt = div(grad(u) - p*u*vector(1))", {}, boundary={"left": {"value": "p"}}, **LINE),
        "total(u)",
    ),
    "size and growth": (one("du/dt = laplace(u)/9", {"u": "x"}, cells=[8], size=["p"], growth="1 + p*t"), "at(u, 1)"),
}


@pytest.mark.parametrize("case", EXACT)
def test_exact_slopes_match_differences(case):
    misfit, position, slopes = slopes_of(*EXACT[case], "p")
    assert misfit.statistics.differences == {}
    differences = misfit.difference(position, 0, 5) / misfit.parameters.slopes(position)
    np.testing.assert_allclose(slopes, differences, atol=2e-5 * np.abs(differences).max())


AFTER = TIMES > 0.7
BY_DIFFERENCES = {
    "the time of an event": (
        one("du/dt = -u", {}, events=[{"at": "p", "set": {"u": 1}}]),
        "u",
        AFTER * np.exp(0.7 - TIMES),
    ),
    "the time of a switch": (one("du/dt = t > p", {}), "u", -1.0 * AFTER),
    "a jump in a rate": (one("du/dt = where(u > p, 3, 1)", {}), "u", -2.0 * AFTER),
    "a peak": (one("du/dt = p*(1 - t)", {}), "peak(u)", np.minimum(TIMES, 1) - np.minimum(TIMES, 1) ** 2 / 2),
    "not finite": (one("du/dt = p*(t > 1)*(1 + sqrt(v))\ndv/dt = p*v", {}), "u", np.maximum(TIMES - 1, 0)),
    "a kernel": (
        one("K(r) = exp(-r^2/p^2)\nq[t+1] = integrate(q, K)", {"q": 1}, cells=[32], size=[8], boundary="periodic"),
        "log(mean(q))",
        np.arange(1, 9) / 0.7,
    ),
}


@pytest.mark.parametrize("reason", BY_DIFFERENCES)
def test_what_has_no_exact_slope_is_named_and_taken_by_differences(reason):
    built, observe, expected = BY_DIFFERENCES[reason]
    misfit, _, slopes = slopes_of(built, observe, "p")
    assert reason in misfit.statistics.differences[0]
    np.testing.assert_allclose(slopes, expected, atol=1e-3)


def test_dense_times_are_read_as_accurately_as_sparse_ones():
    t = np.linspace(0, 4, 3000)
    found = fit(DECAY, {"t": t, "y": np.maximum(np.exp(-0.6 * t), 0.3)}, "k", observe={"y": "max(u, 0.3)"})
    assert found.parameters["k"] == pytest.approx(0.6, rel=1e-7) and found.scatter < 1e-8


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_unit_of_the_data_does_not_matter(unit):
    seen = 2 * np.exp(-0.6 * TIMES) + 0.03 * noise(8)
    plain, scaled = (fit(DECAY.set(a=by), {"Time (h)": TIMES, "u": by * seen}, ["k", "a"]) for by in (1, unit))
    assert (scaled.parameters["k"], *scaled.intervals["k"]) == pytest.approx(
        (plain.parameters["k"], *plain.intervals["k"]), rel=1e-4
    )


def test_a_run_can_be_fitted_as_it_is_and_the_answer_pickled():
    found = pickle.loads(pickle.dumps(fit(DECAY, mottle.run(DECAY.set(k=0.4), until=5).data, "k")))
    assert found.model.parameters["k"].value == pytest.approx(0.4, rel=1e-5)


def test_trials_that_blow_up_do_not_end_the_fit():
    explosive = model("du/dt = a*u^2", {"u": 1}, parameters={"a": 2})
    found = fit(explosive, {"t": TIMES, "u": 1 / (1 - 0.2 * TIMES)}, {"a": (0, 3)})
    assert found.parameters["a"] == pytest.approx(0.2, rel=1e-7) and found.failed
    with pytest.raises(mottle.SolverError, match="every trial failed"):
        fit(explosive, {"t": TIMES, "u": TIMES}, {"a": (2, 3)})


def test_a_trial_that_needs_too_many_steps_is_given_up():
    misfit, position, _ = slopes_of(one("d2q/dt2 = -p^2*q", {"q": 1}), "q", "p")
    limited = replace(misfit, most_effort=10 * misfit.statistics.last_effort)
    assert limited.trial(position, [0]) is not None
    assert limited.trial(misfit.parameters.position(np.array([100.0]))) is None
    assert misfit.statistics.failed == 1 and "given up" in str(misfit.statistics.first_failure)


def test_several_starts_find_a_frequency_among_its_many_local_minima():
    spring, t = (
        model("d2q/dt2 = -w^2*q", {"q": 1}, parameters={"w": 1}),
        np.sort(np.random.default_rng(1).uniform(0, 30, 40)),
    )
    data = {"t": t, "q": np.cos(3.7 * t) + 0.1 * noise(40)}
    assert fit(spring, data, {"w": (0.5, 5)}, starts=4).parameters["w"] == pytest.approx(3.7, abs=0.005)


def test_what_cannot_be_told_apart_has_no_error_and_spoils_no_other():
    tangled = model("du/dt = -k*m*u", {"u": "a"}, parameters={"k": 1, "m": 2, "a": 1})
    data = {"t": TIMES, "u": 2 * np.exp(-0.6 * TIMES) + 0.03 * noise(8)}
    with pytest.warns(mottle.ModelWarning, match="k and m cannot be told apart"):
        found = fit(tangled, data, ["k", "m", "a"])
    plain = fit(DECAY, data, ["k", "a"])
    assert found.to_dict()["errors"] == {"k": None, "m": None, "a": pytest.approx(plain.errors["a"], rel=1e-4)}
    assert found.parameters["k"] * found.parameters["m"] == pytest.approx(plain.parameters["k"], rel=1e-4)


def test_a_second_fit_that_is_as_good_is_named():
    chain = model("du/dt = -a*u\ndv/dt = u - b*v", {"u": 1}, parameters={"a": 1.5, "b": 0.5})
    data = {"t": TIMES, "v": (np.exp(-0.3 * TIMES) - np.exp(-2 * TIMES)) / 1.7 + 0.001 * noise(8)}
    with pytest.warns(mottle.ModelWarning, match="would fit about as well"):
        fit(chain, data, {"a": (0.1, 4), "b": (0.1, 4)}, starts=4)


def test_a_bound_that_holds_the_fit_back_is_named():
    with pytest.warns(mottle.ModelWarning, match="k is at its bound, 0.5"):
        found = fit(DECAY, {"t": TIMES, "u": np.exp(-TIMES)}, "k=0:0.5")
    assert found.intervals["k"][1] == pytest.approx(0.5)


def test_a_chaotic_map_is_fitted_over_a_short_stretch_and_claims_no_error_over_a_long_one():
    def orbit(t, r):
        return np.array(list(accumulate(t[1:], lambda q, _: r * q * (1 - q), initial=0.2)))

    logistic, data = (
        one("q[t+1] = p*q*(1 - q)", {"q": 0.2}, 3.7),
        {"t": range(41), "q": orbit(range(41), 3.9) + 0.01 * noise(41)},
    )
    short = fit(logistic, data, {"p": (3.5, 4)}, until=10, starts=2)
    [best], [[variance]] = optimize.curve_fit(orbit, range(11), data["q"][:11], 3.9)
    assert (short.parameters["p"], short.errors["p"]) == pytest.approx((best, variance**0.5), rel=1e-3)
    with pytest.warns(mottle.ModelWarning, match="countless minima"):
        assert fit(logistic, data, {"p": (3.5, 4)}, starts=2).to_dict()["errors"] == {"p": None}


def test_a_wrong_model_shows_in_its_residuals():
    t = np.linspace(0, 5, 40)
    assert "Neighbouring residuals are alike" in str(fit(DECAY, {"t": t, "u": special.expit(4 - 2 * t)}, "k"))


def test_the_saved_file_keeps_comments_and_layout_and_finds_its_data():
    for folder in ("models", "results"):
        Path(folder).mkdir()
    Path("models/start.csv").write_text("1,3\n")
    text = (
        "# Field notes\nequations = “du/dt = c − β·u”  # decay\n\n"
        '[parameters]\nβ   = { value = 1, about = "rate" }  # a guess\n'
        'c = 1\n\n[space]\ncells = [2]\n\n[initial]\nu = { file = "start.csv" }  # by hand\n'
    )
    Path("models/m.toml").write_text(text, "utf-8")
    changed, data = (
        mottle.load("models/m.toml").set({"c": 0, "run.until": 2}),
        {"t": TIMES, "u": 2 * np.exp(-TIMES / 2)},
    )
    found = fit(changed, data, "β", out="results/fitted.toml")
    saved = Path("results/fitted.toml").read_text("utf-8")
    beta = found.parameters["β"]
    expected = (
        text.replace("value = 1", f"value = {beta}").replace("c = 1", "c = 0").replace('"start', '"../models/start')
    )
    assert expected in saved and saved.startswith("# fit: ")
    np.testing.assert_allclose(last(mottle.load("results/fitted.toml")), [1 / math.e, 3 / math.e], rtol=1e-5)
    with pytest.raises(mottle.ModelError, match="already exists"):
        fit("results/fitted.toml", data, "β", out="results/fitted.toml")
    fit("results/fitted.toml", data, "β", out="results/fitted.toml", force=True)
    assert Path("results/fitted.toml").read_text("utf-8").count("# fit: ") == saved.count("# fit: ")


ROD = model("du/dt = D*laplace(u)", {"u": "x"}, parameters={"D": 1, "K": "x"}, mask="K < 1.5", **LINE)


@pytest.mark.parametrize(
    ("built", "text", "options", "words"),
    [
        (DECAY, "t,u\n1,2\n2,1", {"vary": []}, "nothing is varied"),
        (DECAY, "t,u\n1,2\n2,1", {"vary": "kk"}, "Did you mean 'k'"),
        (DECAY, "t,u\n1,2\n2,1", {"vary": ["k", "a"]}, "2 values cannot fix 2 parameters"),
        (DECAY, "t,u\n1,2\n2,1", {"vary": "run.until"}, "cannot be fitted"),
        (DECAY, "t,y\n1,2\n2,1", {}, '--observe "y=u"'),
        (DECAY, "t,y\n1,2\n2,1", {"observe": "y=2*v"}, r"--observe y: unknown name 'v'.*\n    2\*v\n      \^"),
        (DECAY, "day,week,u\n1,1,2\n2,1,1", {}, "Say which with --time"),
        (DECAY, "t,u\n1,2\n2,1", {"start": 1.5}, "d.csv:2: this time is before the start"),
        (DECAY, "t,u\n1,2\n,1\n3,1", {}, "d.csv:3: a number is missing"),
        (DECAY, "t,u\n1,2\n2,0", {"errors": "lognormal"}, "d.csv:3: lognormal errors need values above 0"),
        (DECAY, "date,u\n03/04/2024,2\n04/04/2024,1", {}, "--dates day-first or --dates month-first"),
        (DECAY, "t,u\n1,2\n2,1", {"out": "nowhere/m.toml"}, "there is no folder"),
        (ROD, "t,x,u\n1,1,2\n2,2.5,1", {"vary": "D"}, "d.csv:3: this place is outside the space"),
        (ROD, "t,x,u\n1,1,2\n2,1.8,1", {"vary": "D"}, "d.csv:3: this place is outside the mask"),
        (ROD, "t,c\n1,2\n2,1", {"vary": "D", "observe": "c=u"}, "varies in space, but this row has no place"),
        (ROD, "t,u\n1,2\n2,1", {"vary": "K"}, "not one plain number"),
        (one("q[t+1] = p*q", {"q": 1}), "t,q\n1,2\n2.5,1", {"vary": "p"}, "d.csv:3: a map moves in whole steps"),
        (one("q[t+1] = q[t-p]", {"q": 1}, 2), "t,q\n1,2\n2,1", {"vary": "p"}, "cannot change by a little"),
        (one("du/dt = p*noise()", {}, run={"dt": 0.1}), "t,u\n1,2\n2,1", {"vary": "p"}, "draws random numbers"),
    ],
)
def test_a_mistake_is_explained(built, text, options, words):
    Path("d.csv").write_text(text)
    with pytest.raises(mottle.ModelError, match=words):
        mottle.fit(built, "d.csv", **{"vary": "k"} | options)
