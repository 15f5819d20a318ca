"""Textbook models get their textbook R0 with no new(...) and no --infected. Each value is a closed form."""

import math
import pickle
import re

import numpy as np
import pytest
from helpers import model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import mottle

SIS = {"b": 0.3, "g": 0.2, "N": 1e6}
MALARIA = {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.01, "m": 0.1}  # with two mosquitoes a person, R0^2 is 36


def r0(equations, initial, parameters=None, infected=None, **space):
    used = set(re.findall(r"\w+", f"{equations} {list((parameters or {}).values())}"))
    parameters = {name: value for name, value in (parameters or {}).items() if name in used}
    built = model(equations.replace("; ", "\n"), initial, parameters=parameters, **space)
    return mottle.r0(built, infected=infected, threads=1)


@pytest.mark.parametrize(
    ("equations", "term"),
    [
        ("dS/dt = g*I - b*S*I/N; dI/dt = b*S*I/N - g*I", "b*S*I/N"),
        ("dS/dt = I*(g - b*S/N); dI/dt = I*(b*S/N - g)", "I*b*S/N"),
        ("dS/dt = -net; dI/dt = net; net = (b*S*I - g*I*(S + I))/(S + I)", "b*S*I/(S + I)"),
        ("dI/dt = b*(N - I)*I/N - g*I", "b*(N - I)*I/N"),
        ("dI/dt = b*max(N - I, 0)*I/N - g*I", "b*max(N - I, 0)*I/N"),
        ("dI/dt = (b - g)*I - b*I^2/N", "b*I"),
        ("dI/dt = (0.3 - 0.2)*I - 3e-7*I^2", "0.3*I"),
        ("dI/dt = g*(1.5*I*(1 - I/N) - I)", "g*1.5*I*(1 - I/N)"),
        ("dI/dt = (1 - 0.5)*b*I*(1 - I/N) - (1 - 0.5)*g*I", "(1 - 0.5)*b*I*(1 - I/N)"),
        ("I[t+1] = I*(1 + b*(1 - I/N) - g)", "I*b*(1 - I/N)"),
        ("I[t+1] = (N - I)*(1 - exp(-b*I/N)) + (1 - g)*I", "(N - I)*(1 - exp(-b*I/N))"),
        ("I[t+1] = N - (N - I)*exp(-b*I/N) - g*I", "N - N*exp(-b*I/N)"),
        ("S[t+1] = S*exp(-b*I/N) + g*I; I[t+1] = S*(1 - exp(-b*I/N)) + 0.8*I", "S*(1 - exp(-b*I/N))"),
    ],
)
def test_sis_however_it_is_spelt(equations, term):
    answer = r0(equations, {"I": 1e5} | ({"S": 9e5} if "S" in equations else {}), SIS)
    assert answer.r0 == pytest.approx(1.5, rel=1e-9)
    assert answer.terms == (term,)


def test_a_parameter_that_is_a_difference_is_opened():
    assert r0("dI/dt = r*I - b*I^2/N", {"I": 1}, SIS | {"r": "b - g"}).r0 == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("equations", "initial", "value"),
    [
        ("dI/dt = b*(N - I - R)*I/N - g*I; dR/dt = g*I", {"R": 2e5}, 1.2),
        ("dI/dt = b*(N - C)*I/N - g*I; dC/dt = b*(N - C)*I/N", {"C": 2e5}, 1.2),
        ("dI/dt = b*(N - I - (1 - 0.1)*V)*I/N - g*I; dV/dt = -0.1*b*V*I/N", {"V": 5e5}, 1.5 * 0.55),
        ("dS/dt = -(b - 0.1)*S*I/N; dI/dt = (b - 0.1)*S*I/N - g*I", {"S": 999999}, 1),
        ("dS/dt = -b*S*(I + T/2)/N; dI/dt = b*S*(I + T/2)/N - (g + 0.1)*I; dT/dt = 0.1*I - g*T", {"S": 999999}, 1.25),
        ("dS/dt = 0; dI/dt = 2*b*I*(1 - exp(-S/N)) - g*I", {"S": 1e6}, 3 * (1 - math.exp(-1))),
    ],
    ids=["immune", "cumulative cases", "leaky vaccine", "control", "treatment", "search"],
)
def test_what_spares_the_susceptible_is_part_of_the_incidence(equations, initial, value):
    assert r0(equations, initial | {"I": 1}, SIS).r0 == pytest.approx(value, rel=1e-9)


def test_deaths_from_crowding_are_not():
    equations = "N = S + I; dS/dt = a*N - (m + k*N)*S - b*S*I; dI/dt = b*S*I - (0.7 + m + k*N)*I"
    answer = r0(equations, {"S": 50, "I": 1}, {"a": 1, "m": 0.5, "k": 0.01, "b": 0.05})
    assert answer.r0 == pytest.approx(0.05 * 50 / 1.7)
    assert "not as fewer infections: -k*N*I" in str(answer)


def test_crowding_does_not_make_progression_an_infection():
    equations = "dS/dt = 0; dE/dt = 80*S*I - (13 + k*N)*E; dI/dt = 13*E - (73 + k*N)*I; N = S + E + I"
    assert r0(equations, {"S": 2, "I": 0.01}, {"k": 0.25}).r0 == pytest.approx(160 * 13 / (13.5 * 73.5))


@pytest.mark.parametrize(
    ("equations", "value"),
    [
        ("dh/dt = a*b*v*(1e7 - h)/1e7 - r*h; dv/dt = a*c*(2e7 - v)*h/1e7 - m*v", 6),
        ("dh/dt = 2*a*b*v*(1 - h) - r*h; de/dt = a*c*(1 - e - v)*h - (m + 0.08)*e; dv/dt = 0.08*e - m*v", 4),
        ("dS/dt = r*h - 2*a*b*v*S; dh/dt = 2*a*b*v*S - r*h; dv/dt = a*c*(1 - v)*h - m*v", 6),
        ("dh/dt = 2*a*b*v*(1 - h) - r*h; dv/dt = exp(-10*m)*delay(a*c*(1 - v)*h, 10) - m*v", 6 * math.exp(-0.5)),
    ],
    ids=["counts", "latent", "one susceptible written", "delay"],
)
def test_ross_and_macdonald(equations, value):
    answer = r0(equations, {"h": 0.1} | ({"S": 0.9} if "S" in equations else {}), MALARIA)
    assert answer.r0 == pytest.approx(value, rel=1e-9)
    assert "raise R0 to the power 2" in str(answer)


def test_bites_that_are_shared_among_all_the_people():
    people = "dS/dt = r*h - a*b*v*S/(S + h); dh/dt = a*b*v*S/(S + h) - r*h"
    mosquitoes = "dU/dt = m*v - a*c*U*h/(S + h); dv/dt = a*c*U*h/(S + h) - m*v"
    assert r0(f"{people}; {mosquitoes}", {"S": 90, "h": 10, "U": 150, "v": 50}, MALARIA).r0 == pytest.approx(6)


def test_a_weak_route_through_water_counts_and_shedding_does_not():
    new = "0.15*S*I/1e5 + 0.5*S*(1 - exp(-1e-9*W))"
    equations = f"dS/dt = -({new}); dI/dt = {new} - 0.2*I; dW/dt = 1e3*I + 0.1*W*(1 - W/1e9) - 0.6*W"
    answer = r0(equations, {"S": 99999, "I": 1, "W": 10})
    assert answer.r0 == pytest.approx(0.75 + 0.5, rel=1e-9)
    assert answer.terms == ("0.15*S*I/1e5", "0.5*S*(1 - exp(-1e-9*W))")
    assert "not counted as new: 1e3*I; 0.1*W*(1 - W/1e9)" in str(answer)


def test_a_virus_with_a_drug_absorption_a_reservoir_and_immune_cells():
    equations = """entry = (1 - e)*k*T*V; dT/dt = -entry - q*T*I; dL/dt = f*entry - 0.1*L
    dI/dt = (1 - f)*entry + q*T*I + 0.08*L - I - 0.01*I*Z; dV/dt = 3000*I - 23*V - entry; dZ/dt = 1e-4*I*Z - 0.2*Z"""
    answer = r0(equations, {"T": 1e6, "V": 1}, {"e": 0.3, "k": 2.4e-8, "q": 5e-7, "f": 0.1})
    assert answer.r0 == pytest.approx(0.5 + 0.98 * 0.0168 * 3000 / 23.0168)
    assert answer.infected == ("L", "I", "V")
    assert "Z can spread too" in str(answer)


def test_relapse_and_vertical_transmission_are_transitions_and_are_named():
    equations = "dI/dt = b*(1 - I - R)*I + p*m*I - (g + m)*I + r*R; dR/dt = g*I - (r + m)*R"
    answer = r0(equations, {"I": 0.01}, {"b": 0.3, "p": 0.4, "m": 0.1, "g": 0.2, "r": 0.05})
    assert answer.r0 == pytest.approx(0.3 / (0.3 - 0.04 - 0.2 * 0.05 / 0.15))
    assert "not counted as new: p*m*I; r*R; g*I" in str(answer)


@pytest.mark.parametrize("resistance", ["", " + 0.1*A"])
def test_strains(resistance):
    answer = r0(f"dA/dt = 2*(1 - A - B)*A - A; dB/dt = 9*(1 - A - B)*B - 3*B{resistance}", {"A": 0.1})
    assert answer.r0 == pytest.approx(3)
    assert "A and B are taken as strains" in str(answer)


def test_a_strain_that_arises_from_a_strain_that_arises_under_treatment():
    strains = "dA/dt = 2*S*A - A; dT/dt = A/2 - T; dB/dt = 3*S*B - B + 0.1*T; dC/dt = 9*S*C - 2*C + 0.1*B"
    answer = r0(f"dS/dt = -S*(2*A + 3*B + 9*C); {strains}", {"S": 1})
    assert (answer.r0, answer.infected) == (pytest.approx(4.5), ("A", "T", "B", "C"))


def test_a_single_loop_needs_no_susceptibles():
    answer = r0("du/dt = 2*v - u; dv/dt = 1.5*u/(1 + u) - 0.5*v", {"u": 0.1})
    assert (answer.r0, answer.terms) == (pytest.approx(6), ("1.5*u/(1 + u)",))


def test_a_predator_is_told_what_its_number_means():
    answer = r0("du/dt = u*(1 - u/3) - a*u*v; dv/dt = 0.5*a*u*v - v", {"u": 3, "v": 0.1}, {"a": 2})
    assert (answer.r0, answer.infected) == (pytest.approx(3), ("v",))
    assert "If this is no disease" in str(answer)


def test_an_infection_that_is_switched_off_or_of_second_order_has_none():
    assert r0("dE/dt = b*(1 - E - I)*I - E; dI/dt = E - I", {"I": 0.1}, {"b": 0}).r0 == 0
    assert r0("dS/dt = 0; dI/dt = S*I^2 - I", {"S": 1}, infected="I").r0 == 0


def test_contact_and_movement_on_a_network_are_told_apart():
    links, beta = np.array([[0, 1, 0.2], [0.5, 0, 2], [0.3, 0, 0]]), np.array([3, 0.5, 1])
    equation = "dI/dt = (b*I + 0.7*couple(I))*(1 - I) - I + m*(couple(I) - out*I)"
    answer = r0(equation, {"I": 0.01}, {"b": beta, "m": 0.3, "out": links.sum(0)}, matrix=links)
    generations = (np.diag(beta) + 0.7 * links) @ np.linalg.inv(np.diag(1 + 0.3 * links.sum(0)) - 0.3 * links)
    assert answer.r0 == pytest.approx(np.abs(np.linalg.eigvals(generations)).max(), rel=1e-9)


def test_transmission_that_falls_across_the_habitat():
    answer = r0("dI/dt = (3 - 0.5*x)*I*(1 - I) - 2*I", {"I": 0.01}, cells=[4], size=[4])
    assert answer.r0 == pytest.approx((3 - 0.5 * 0.5) / 2)


def test_the_newly_infected_may_disperse_in_the_same_step():
    equations = "K(r) = exp(-r^2); I[t+1] = convolve(0.6*I + 0.9*I*(1 - I), K)"
    assert r0(equations, {"I": 0.01}, cells=[8], size=[4], boundary="periodic").r0 == pytest.approx(0.9 / 0.4)


@pytest.mark.parametrize(("cases", "beta", "mu"), [("b*I*(1 - I)", 0.5, 0), ("new(b*I*(1 - I))", 0.12, 0.05)])
def test_a_fixed_infectious_period(cases, beta, mu):
    answer = r0(f"c = {cases}; dI/dt = c - exp(-5*mu)*delay(c, 5) - mu*I", {"I": 0.01}, {"b": beta, "mu": mu})

    def offspring(rate):
        return beta * 5 * (-math.expm1(-5 * (rate + mu)) / (5 * (rate + mu)) if rate + mu else 1)

    assert abs(answer.r0 - offspring(0)) <= answer.error < 1e-8
    assert answer.growth_rate == pytest.approx(brentq(lambda rate: offspring(rate) - 1, -2, 1.5), rel=1e-8)
    assert pickle.loads(pickle.dumps(answer)).r0 == answer.r0


@pytest.mark.parametrize(
    ("equations", "value"),
    [
        ("dI/dt = delay(c, 2) - delay(c, 7); dE/dt = c - delay(c, 2)", 1.5),
        ("dE/dt = c - 0.5*E; dI/dt = 0.5*E - 0.5*delay(E, 4)", 1.2),
        ("dE/dt = 0; dI/dt = c - delay(c, 5, 3)", 1.5),
        ("E[t+1] = 0; I[t+1] = 0.9*I + c - 0.9^4*c[t-4]", 3 * (1 - 0.9**4)),
    ],
    ids=["after a fixed latency", "after a stage", "distributed", "map"],
)
def test_other_stages_of_fixed_length(equations, value):
    assert r0(f"c = 0.3*I*(1 - E - I); {equations}", {"I": 0.01}).r0 == pytest.approx(value, rel=1e-9)


def test_those_in_a_stage_of_fixed_length_are_made_susceptible():
    answer = r0("c = 5e-4*S*I; dS/dt = -c; dI/dt = c - delay(c, 5)", {"S": 900, "I": "100*(t >= 0)"})
    assert answer.r0 == pytest.approx(2.5)


def test_a_fixed_infectious_period_under_seasons():
    answer = r0("c = 0.3*(1 + 0.8*cos(2*pi*t/20))*I*(1 - I); dI/dt = c - delay(c, 5)", {"I": 0.01})
    # The next-generation operator multiplies by the season and sums over the last 5 days. Here it is in Fourier modes.
    modes = 2j * np.pi * np.arange(-20, 21) / 20
    sums = 5 * np.exp(-2.5 * modes) * np.sinc(2.5 * modes.imag / np.pi)
    season = 0.3 * (np.eye(41) + 0.4 * np.eye(41, k=1) + 0.4 * np.eye(41, k=-1))
    assert abs(answer.r0 - np.abs(np.linalg.eigvals(sums[:, None] * season)).max()) < answer.error < 2e-4


def test_a_cohort_that_moves_in_an_uneven_habitat_is_refused():
    with pytest.raises(mottle.ModelError, match="I moves"):
        r0("c = (1 + i)*I*(1 - I); dI/dt = c - delay(c, 2) + laplace(I)", {"I": 0.01}, cells=[2])


def test_age_groups_that_each_have_their_own_total():
    contacts, people = np.random.default_rng(0).uniform(0.5, 3, (4, 4)).round(2), np.array([2e6, 5e6, 3e6, 1e6])
    lines = []
    for a, row in enumerate(contacts):
        force = " + ".join(f"{rate}*I{b}/(S{b} + E{b} + I{b} + R{b})" for b, rate in enumerate(row))
        lines += [f"dS{a}/dt = -0.1*S{a}*({force})", f"dE{a}/dt = 0.1*S{a}*({force}) - E{a}/3"]
        lines += [f"dI{a}/dt = E{a}/3 - I{a}/5", f"dR{a}/dt = I{a}/5"]
    answer = mottle.r0(model("\n".join(lines), {f"S{a}": count for a, count in enumerate(people)}), threads=1)
    assert answer.r0 == pytest.approx(np.abs(np.linalg.eigvals(0.5 * contacts * people[:, None] / people)).max())


def test_age_groups_as_a_network_in_which_some_could_not_keep_the_disease_alone():
    contacts, people = np.array([[3, 1, 0.2], [0.5, 2, 1], [0.1, 0.4, 1]]), np.array([1e6, 3e6, 2e6])
    cases = "N = S + E + I + R; c = 0.1*S*couple(I/N)"
    equations = f"{cases}; dS/dt = -c; dE/dt = c - E/3; dI/dt = E/3 - I/5; dR/dt = I/5"
    ages = model(equations.replace("; ", "\n"), {"S": "P - 10", "I": 10}, parameters={"P": people}, matrix=contacts)
    answer = mottle.r0(ages, threads=1)
    assert answer.r0 == pytest.approx(np.abs(np.linalg.eigvals(0.5 * contacts)).max(), rel=1e-9)


@pytest.mark.parametrize(
    ("equations", "exact"),
    [
        ("dI/dt = b*I*(1 - D - I) - g*I", 0.3 * 0.9 / 0.2),  # Levins's model in a habitat that is partly destroyed
        ("dI/dt = b*I - b*D*I - b*I^2 - g*I", 0.3 * 0.9 / 0.2),
        ("dI/dt = b*(N - 4e5 - I)*I/N - g*I", 0.3 * 0.6 / 0.2),
        ("dI/dt = b*V*(1 - D - I) - g*I; dV/dt = 2*I*(1 - V) - V", math.sqrt(2 * 0.3 * 0.9 / 0.2)),
        ("dI/dt = I*(b*(1 - I) - b/3) - g*I", 0.3 / (0.1 + 0.2)),  # a recovery, though it shares the rate of contact
    ],
)
def test_hosts_that_are_a_sum(equations, exact):
    assert r0(equations, {"I": 0.01}, SIS | {"D": 0.1}).r0 == pytest.approx(exact)


def test_a_seasonal_number_of_vectors():
    def growth(number):
        def rates(time, state):
            vectors = 0.85 * (1 + 0.75 * math.cos(math.pi * time / 6))
            return (np.array([[-4, 2 * vectors / number], [2 / number, -0.25]]) @ state.reshape(2, 2)).ravel()

        year = solve_ivp(rates, (0, 12), np.eye(2).ravel(), "DOP853", rtol=1e-9, atol=1e-12).y[:, -1]
        return math.log(np.linalg.eigvals(year.reshape(2, 2)).real.max())

    equations = "dV/dt = 2*(0.85*(1 + 0.75*cos(pi*t/6)) - V)*I - 4*V; dI/dt = 2*V*(1 - I) - 0.25*I"
    assert r0(equations, {"I": 1e-4}).r0 == pytest.approx(brentq(growth, 1.5, 2, xtol=1e-8), rel=1e-6)
