"""Rates of invasion, against published values, closed forms and identities."""

import math

import numpy as np
import pytest
from helpers import command, model
from scipy.optimize import brentq
from scipy.special import jn_zeros, lambertw

import mottle
from mottle.analysis.dynamics.invasion.siphons import Siphons
from mottle.discrete.assembly import discretise

SQUARE = 2 * math.pi**2 / 100
COARSE = {"space.cells": [18, 18]}


def persistence(asked, **options):
    return mottle.persistence(asked, threads=1, **options)


def test_predator_and_prey_in_a_reserve():
    answer = persistence(mottle.load("predator-prey").set(COARSE, gamma=0.7))
    for name, exact in {"u1": 1 - SQUARE, "u2": 0.6477 - 0.7}.items():
        assert abs(answer.rates[name] - exact) < answer.errors[name] < 0.005
    assert not answer.persistent
    assert (answer.verdicts["u2"], answer.floor["u2"]) == ("excluded", 0)


@pytest.mark.parametrize(("a", "rate"), [(0.2, 0.9581), (0.4, -0.1367)])
def test_the_parasitoid_meets_the_hosts_true_profile(a, rate):
    answer = persistence(mottle.load("host-parasitoid").set(COARSE, a=a))
    assert abs(answer.rates["u2"] - rate) < answer.errors["u2"] < 0.01
    assert answer.persistent is (rate > 0)


@pytest.mark.parametrize("speed", [1, 1.89, 1.91])
def test_drift_washes_a_population_out(speed):
    answer = persistence(mottle.load("river-drift").set(v=speed))
    assert abs(answer.rates["u"] - (1 - math.pi**2 / 100 - speed**2 / 4)) <= answer.error < 1e-3
    assert answer.persistent is (speed < 1.898741)


def test_a_long_fast_river():
    river = model("du/dt = 5*shift(u, -1) + shift(u, 1) - 4.4*u - u^2", {"u": 0}, cells=[900], boundary="absorbing")
    assert persistence(river).rates["u"] == pytest.approx(2 * math.sqrt(5) * math.cos(math.pi / 901) - 4.4, abs=1e-9)


@pytest.mark.parametrize(("name", "rate"), [("growth-dispersal", 1.5), ("dispersal-after-growth", 2.5)])
def test_the_rate_of_a_map_is_a_logarithm(name, rate):
    assert persistence(name).rates["theta"] == pytest.approx(math.log(rate))


def test_a_delay_slows_invasion():
    answer = persistence(mottle.load("vector-disease-delay").set({"space.cells": [40], "space.size": [20]}))
    assert answer.rates["v"] == pytest.approx(0.310260, abs=1e-6)
    assert answer.floor["v"] == pytest.approx(0.208333, abs=1e-6)


@pytest.mark.parametrize("seed", [1, 0.01])
def test_the_bistable_epidemic_cannot_invade_yet_survives(seed):
    answer = persistence(mottle.load("epidemic").set(u0=seed))
    assert answer.rates == pytest.approx({"u": -0.01, "v": -0.01})
    assert (answer.persistent, answer.groups, answer.verdicts["u"]) == (False, (("u", "v"),), "established")
    assert answer.floor["u"] == pytest.approx((5 + math.sqrt(24)) * (seed == 1))
    assert "survives once established" in str(answer)


def test_a_round_island():
    island = {"cells": [41, 41], "size": [8.2, 8.2], "origin": [-4.1, -4.1], "mask": "x^2 + y^2 < 16"}
    answer = persistence(model("du/dt = laplace(u) + u*(1 - u)", {"u": 0}, boundary="absorbing", **island))
    assert abs(answer.rates["u"] - (1 - jn_zeros(0, 1)[0] ** 2 / 16)) < 0.01
    assert 0 < answer.error < 0.05


def test_a_source_and_a_sink_on_a_network():
    pair = model("du/dt = u*(r - u) + laplace(u)", {"u": 1}, parameters={"r": [1, -2]}, matrix=[[0, 0.5], [2, 0]])
    assert persistence(pair).rates["u"] == pytest.approx(np.linalg.eigvals([[-1, 0.5], [2, -2.5]]).max())


def test_a_habitat_given_cell_by_cell_has_an_error_too():
    quality = np.where(np.arange(20) < 5, 1.0, -1.0)
    answer = persistence(model("du/dt = u*(r - u) + laplace(u)", parameters={"r": quality}, cells=[20], size=[8]))
    finer = persistence(model("du/dt = u*(1 - 2*(x > 2) - u) + laplace(u)", cells=[2000], size=[8]))
    assert answer.error / 4 < abs(answer.rates["u"] - finer.rates["u"]) < answer.error


@pytest.mark.parametrize(("size", "pace"), [(1, 1), (1e6, 1e-5), (1e-6, 1e3)])
def test_competitors_at_any_scale(size, pace):
    equations = "dB/dt = k*B*(1 - (B + 1.5*A)/N)\ndA/dt = 2*k*A*(1 - (A + 0.25*B)/N)"
    answer = persistence(model(equations, {"A": "N/1000", "B": "N/1000"}, parameters={"N": size, "k": pace}))
    assert answer.rates == pytest.approx({"A": 1.5 * pace, "B": -0.5 * pace}, rel=1e-9)
    assert answer.floor == pytest.approx({"A": size, "B": 0}, rel=1e-9, abs=0)


def test_equal_competitors_are_neutral():
    answer = persistence(model("du/dt = u*(0.7 - 0.3*u - 0.3*v)\ndv/dt = v*(0.7 - 0.3*u - 0.3*v)", {"u": 1, "v": 0.1}))
    assert (answer.rates, answer.verdicts["u"], answer.persistent) == ({"u": 0, "v": 0}, "neutral", False)


def test_the_lowest_rate_over_the_attractors_counts():
    answer = persistence(model("du/dt = u*(u - 0.2)*(1 - u) - u*v\ndv/dt = v*(u - 0.7)", {"u": 1, "v": 0.01}))
    assert answer.rates["v"] == pytest.approx(-0.7)
    assert "several attractors" in str(answer)


@pytest.mark.parametrize("beta", [1.1, 1.3])
def test_three_competitors_in_a_ring(beta):
    # Each invades the one that displaced it. May and Leonard showed that they last only if alpha + beta < 2.
    lines = (f"d{a}/dt = {a}*(1 - {a} - 0.8*{b} - beta*{c})" for a, b, c in ("abc", "bca", "cab"))
    answer = persistence(model("\n".join(lines), {"a": 0.3, "b": 0.2, "c": 0.1}, parameters={"beta": beta}))
    assert answer.rates == pytest.approx(dict.fromkeys("abc", 0.2))
    assert answer.persistent is (0.8 + beta < 2)
    assert answer.floor == pytest.approx(dict.fromkeys("abc", 1 / (1.8 + beta) if answer.persistent else 0), abs=1e-7)


def test_a_ring_takes_the_floor_only_from_those_that_it_acts_on():
    ring = (f"d{a}/dt = {a}*(1 - ({a} + 0.6*{b} + 2*{c})/1e9)" for a, b, c in ("abc", "bca", "cab"))
    others = ["dwaste/dt = 1 + a - waste", "dapart/dt = 5 - apart"]
    start = {"a": 3e8, "b": 2e8, "c": 1e8, "waste": 0, "apart": 1}
    answer = persistence(model("\n".join([*ring, *others]), start))
    assert answer.floor == {"a": 0, "b": 0, "c": 0, "waste": None, "apart": pytest.approx(5)}
    assert "the floor of waste is unknown" in str(answer)


def test_a_pattern_that_keeps_shifting_counts_as_established():
    answer = persistence("gray-scott")
    assert (answer.rates["v"], answer.verdicts["v"]) == (pytest.approx(-0.092), "established")


def test_a_kernel_loses_seeds_over_the_edge():
    # The principal mode is cos(w x), where w tan(2 w) = 1.
    seeds = "K(r) = exp(-abs(r))\nn[t+1] = convolve(2*n/(1 + n), K)"
    answer = persistence(model(seeds, {"n": 1}, cells=[100], size=[4], boundary="absorbing"))
    w = brentq(lambda w: w * math.tan(2 * w) - 1, 0.1, 0.7)
    assert abs(answer.rates["n"] - math.log(2 / (1 + w**2))) < answer.error < 1e-3


def test_a_parasitoid_among_hosts_without_limit():
    answer = persistence(model("H[t+1] = 2*H*exp(-P)\nP[t+1] = H*(1 - exp(-P))", {"H": 1.4, "P": 0.7}))
    assert answer.rates == {"H": pytest.approx(math.log(2)), "P": math.inf}


def test_the_average_along_a_cycle():
    # Along Hutchinson's cycle the mean of u is exactly 1.
    answer = persistence(model("du/dt = u*(1 - delay(u, 2) - v)\ndv/dt = v*(u - 0.8 - v)", {"u": 0.5, "v": 0.1}))
    assert answer.rates["v"] == pytest.approx(0.2, abs=1e-6)


def test_a_cycle_is_not_mistaken_for_its_unstable_centre():
    # The cycle is a circle of radius 1/2 about (1, 1), on which the mean of u^2 is 9/8.
    cycle = "s = 0.25 - (u - 1)^2 - (w - 1)^2\ndu/dt = s*(u - 1) - (w - 1)\ndw/dt = s*(w - 1) + (u - 1)"
    answer = persistence(model(f"{cycle}\ndv/dt = v*(u^2 - 1 - v)", {"u": 1, "w": 1, "v": 1}))
    assert answer.rates["v"] == pytest.approx(0.125, abs=1e-6)


def test_the_average_along_chaos():
    # The logistic map at r = 4 has the arcsine density, under which the mean of q is 1/2.
    answer = persistence(model("q[t+1] = 3.99999*q*(1 - q)\np[t+1] = p*exp(q - 0.3 - p)", {"q": 0.3, "p": 0.1}))
    assert answer.rates["p"] == pytest.approx(0.2, abs=0.005)
    assert 0 < answer.errors["p"] < 0.005


def test_chaotic_competitors():
    # Alone, each has the mean 1, since the logarithm of its growth averages 0.
    pair = "x[t+1] = x*exp(3*(1 - x - 0.5*y))\ny[t+1] = y*exp(2.8*(1 - y - 0.6*x))"
    answer = persistence(model(pair, {"x": 0.1, "y": 0.1}))
    assert answer.rates == pytest.approx({"x": 1.5, "y": 1.12}, abs=1e-3)


def test_seasons():
    answer = persistence("seasonal-predator-prey")
    assert answer.rates == pytest.approx({"p": 1, "v": 1}, abs=1e-6)
    cycle = mottle.load("seasonal-predator-prey").set({"run.until": 60, "run.frames": 6001})
    late = mottle.run(cycle, threads=1).data.isel(time=slice(-100, None))
    assert answer.floor == pytest.approx({name: float(late[name].min()) for name in "pv"}, abs=1e-4)


@pytest.mark.parametrize("swing", [0.5, 150])
def test_seasons_with_a_delay(swing):
    # When the delay is a whole period, the seasons average out of the characteristic equation.
    answer = persistence(model(f"du/dt = ({swing}*sin(2*pi*t) - 1)*u + 5*delay(u, 1)*exp(-u)", {"u": 0}))
    assert answer.rates["u"] == pytest.approx(lambertw(5 * math.e).real - 1, abs=1e-5)


def test_a_repeated_harvest_lowers_the_rate_and_sets_the_floor():
    answer = persistence(model("du/dt = u*(1 - u)", {"u": 1}, events=[{"every": 2, "set": {"u": "u/2"}}]))
    assert answer.rates["u"] == pytest.approx(1 - math.log(2) / 2, abs=1e-7)
    assert answer.floor["u"] == pytest.approx((math.exp(2) / 2 - 1) / (math.exp(2) - 1), abs=1e-6)


def test_an_introduction_is_no_inflow():
    events = [{"at": 50, "set": {"v": 0.01}}]
    answer = persistence(model("du/dt = u*(1 - u - v)\ndv/dt = v*(u - 0.4)", {"u": 0.1}, events=events))
    assert answer.rates == pytest.approx({"u": 1, "v": 0.6})
    assert answer.floor == pytest.approx({"u": 0.4, "v": 0.6})


def test_noise_lowers_the_rate_by_half_its_variance():
    answer = persistence(model("du/dt = u*(0.3 - u) + u*noise()", {"u": 0}, run={"dt": 0.01}))
    assert answer.rates["u"] == pytest.approx(-0.2, abs=0.02)
    assert 0 < answer.error < 0.04


def test_inflows_and_conserved_totals_have_no_rate():
    sis = persistence(model("dS/dt = I - 3*S*I\ndI/dt = 3*S*I - I", {"S": 0.6, "I": 0.4}))
    assert (sis.rates, sis.persistent) == (pytest.approx({"S": None, "I": 2}), True)
    assert persistence("salmon").verdicts == {"x": "inflow"}


def test_a_fixed_harvest_is_no_inflow():
    answer = persistence(model("du/dt = u*(1 - u) - 0.09", {"u": 1}))
    assert (answer.rates["u"], answer.verdicts["u"], answer.persistent) == (-math.inf, "established", False)


def test_infected_hosts_share_the_rate_of_infected_vectors():
    equations = """
    dS/dt = 0.01*S*(1 - S) - 4*S*V + I
    dI/dt = 4*S*V - 2*I
    dV/dt = I*(1 - V) - V
    """
    answer = persistence(model(equations, {"S": 1, "V": 0.1}))
    rate = np.linalg.eigvals([[-2, 4], [1, -1]]).max()
    assert answer.rates == pytest.approx({"S": 0.01, "I": rate, "V": rate})


def test_a_disease_that_drives_its_host_extinct():
    # Transmission by frequency goes on however few hosts are left. Then 3/4 are infected, and all decline at 1/2.
    equations = "N = S + I\ndS/dt = N*(1 - N) - 6*S*I/N\ndI/dt = 6*S*I/N - 2*I"
    answer = persistence(model(equations, {"S": 1, "I": 0.1}))
    assert answer.rates == pytest.approx({"S": -0.5, "I": 4}, abs=1e-6)


def test_prey_without_limit():
    answer = persistence(model("du/dt = u*(1 - v)\ndv/dt = v*(u - 1)", {"u": 2, "v": 1}))
    assert answer.rates == {"u": pytest.approx(1), "v": math.inf}
    assert answer.floor["u"] == pytest.approx(-lambertw(-2 * math.exp(-2)).real, abs=1e-5)


def test_rates_that_never_repeat_are_averaged_over_the_later_half():
    answer = persistence(model("du/dt = u*(1 - t/50 - u)", {"u": 1}), until=100)
    assert answer.rates["u"] == pytest.approx(-0.5)
    assert "from t = 50 to 100" in str(answer)


@pytest.mark.parametrize(
    ("asked", "reason"),
    [(lambda: "lorenz", "can be negative"), (lambda: model("u[t+1] = poisson(2*u*exp(-u/9))", {"u": 5}), "counts")],
)
def test_what_has_no_rate_is_refused(asked, reason):
    with pytest.raises(mottle.ModelError, match=reason):
        persistence(asked())


def test_the_command_and_the_eigenfunction(capsys):
    answer = command(capsys, "persistence", "metapopulation", "--json").json
    assert (answer["persistent"], answer["rates"]["s"]) == (True, None)
    assert answer["floor"]["I"] == pytest.approx((0.127825 + 0.103488 + 0.043556) / 3, abs=1e-6)
    x, drawn = persistence("river-drift").plot().axes[2].lines[0].get_data()
    exact = np.exp(x / 2) * np.sin(np.pi * x / 10)
    assert drawn == pytest.approx(exact / exact.max(), abs=1e-3)


def test_a_conserved_total_of_nothing_does_not_persist():
    assert not mottle.persistence(model("du/dt = 0", {"u": 0})).persistent


@pytest.mark.parametrize(
    "equations",
    [
        "dN/dt = N*(1 - N/90 - 0.01*P)\ndP/dt = 0.3*P*(1 - 4*P/N)",
        "N[t+1] = N*exp(1 - N/90 - 0.01*P)\nP[t+1] = P*exp(0.3*(1 - 4*P/N))",
    ],
)
def test_prey_that_the_predators_equation_divides_by_have_no_rate(equations):
    built = model(equations, {"N": 20, "P": 1})
    answer = persistence(built)
    assert answer.rates == {"N": None, "P": pytest.approx(0.3)}
    assert (answer.persistent, answer.verdicts["N"]) == (None, "undefined")
    assert "The equation of P has no value when N is 0" in str(answer)
    assert answer.about == {"P": "any number of the others"}
    rest = 1 / (1 / 90 + 0.01 / 4)
    assert answer.floor["N"] == pytest.approx(rest) == mottle.steady(built, threads=1).final["N"].mean


def test_a_ratio_that_has_a_limit_leaves_both_rates():
    answer = persistence(model("dN/dt = N*(1 - N) - 0.4*P/(1 + P/N)\ndP/dt = P/(1 + P/N) - 0.6*P", {"N": 1, "P": 0.1}))
    assert answer.rates["P"] == pytest.approx(0.4)
    assert answer.verdicts["N"] == "invades"


def test_the_first_sentence_says_when_the_cells_hide_a_rate():
    near_the_edge = model("du/dt = laplace(u) + u*(1 - u)", {"u": 1}, cells=[4], size=[3.1], boundary="absorbing")
    assert "the error in the rate of u is about as large as that rate" in str(persistence(near_the_edge)).split("\n")[0]


def test_a_share_of_two_absent_species_hides_no_group():
    bites = "f = 0.4*v*S/(S + h)\ng = 0.3*U*h/(S + h)\n"
    equations = "dS/dt = 0.1*h - f\ndh/dt = f - 0.1*h\ndU/dt = 20 - 0.1*U - g\ndv/dt = g - 0.1*v"
    siphons = Siphons(discretise(model(bites + equations, {"S": 100, "h": 1, "U": 200})))
    assert siphons.of("v") == [{"h", "v"}]


def test_frequencies_stay_on_their_simplex():
    """In a prisoner's dilemma whose payoffs are all losses, any other sum than 1 runs away."""
    equations = "phi = c*(-c - 3*d) - 2*d^2\ndc/dt = c*(-c - 3*d - phi)\ndd/dt = d*(-2*d - phi)"
    answer = persistence(model(equations, {"c": 0.9, "d": 0.1}))
    assert answer.rates == pytest.approx({"c": -3 + 2, "d": 0 + 1})
    assert answer.floor == pytest.approx({"c": 0, "d": 1})


def test_a_population_that_its_disease_wipes_out_has_a_floor_of_0():
    """The infected tend to 7/10 of all, so the total falls at 0.2 - 0.7*0.5."""
    equations = "N = S + I\ndS/dt = 0.3*N - 0.1*S - 1.5*S*I/N\ndI/dt = 1.5*S*I/N - 0.6*I"
    assert persistence(model(equations, {"S": 3e7, "I": 1e3})).floor == {"S": 0, "I": 0}


def test_a_rate_that_divides_by_absent_residents_is_infinite():
    """A fixed number of bites is shared among ever fewer birds."""
    equations = "dB/dt = B*(1 - B) - 0.1*B/(B + C)\ndC/dt = -C"
    assert persistence(model(equations, {"B": 1, "C": 1})).rates["B"] == -math.inf
