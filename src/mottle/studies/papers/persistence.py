"""Ahmed et al., section IV: when populations persist."""

import math

import numpy as np

from mottle.results.answer import Json
from mottle.studies.papers.asker import Asker
from mottle.studies.papers.claim import Claims, Judgement, across_readings, listed, verdict

claim = Claims()

_EDGE_LOSS = 2 * math.pi**2 / 100  # on the catalogue's square of side 10
_COARSE = {"space.cells": [20, 20]}
_WELL_MIXED = {"D1": 0, "D2": 0, "space.cells": [10, 10], "initial.u1": "2*rand()", "initial.u2": "2*rand()"}
_WHALES = "du1/dt = r*u1*(1 - u1) - u1*u2\ndu2/dt = s*u2*(1 - u2)/u1"


def _rates(answers: list[dict[str, Json]], species: str) -> list[float]:
    """Give a species' rate of growth when rare, from each answer of `persistence`."""
    return [answer["rates"][species] for answer in answers]


@claim(
    "persistence-of-maps",
    "Proposition 5",
    "Eq. 19 persists if f′ ≥ 0 near 0, and eq. 20 if (1 − D) f′ ≥ 1 there.",
    "Holds if, with f = rθ(1 − θ) and D = 0.4, the rate of growth when rare is positive wherever the condition is met.",
)
def maps(ask: Asker) -> Judgement:
    first = (-0.1, 0.1, 0.5, 1.5)  # the values of r in eq. 19
    second = (0.9, 1.5, 1.7, 2.5)  # and in eq. 20
    short = {"space.cells": [20]}
    added = _rates(ask.each("persistence", "growth-dispersal", short, "r", first), "theta")
    after = _rates(ask.each("persistence", "dispersal-after-growth", short, "r", second), "theta")
    promised = [rate for r, rate in zip(first, added, strict=True) if r >= 0]
    promised += [rate for r, rate in zip(second, after, strict=True) if 0.6 * r >= 1]
    return verdict(min(promised) > 0), (
        f"For eq. 19, r = {listed(first)} give {listed(added, 3)}. For eq. 20, whose condition is r ≥ 1.67, "
        f"r = {listed(second)} give {listed(after, 3)}."
    )


@claim(
    "one-species",
    "Theorem 1 (i)",
    "One species persists if the leading eigenvalue of its linearised equation is positive.",
    "With D = r = 1 and absorbing ends, that is above a length of π. Holds if a run dies out at 3 and lasts at 3.3.",
)
def one_species(ask: Asker) -> Judgement:
    runs = ask.each("run", "river-drift", {"v": 0, "space.cells": [40]}, "L", (3, 3.3), until=200)
    short, long = (run["final"]["u"]["max"] for run in runs)
    return verdict(short < 1e-6 and long > 0.01), f"At t = 200 the highest densities are {short:.0e} and {long:.3g}."


@claim(
    "host-parasitoid",
    "eq. 27",
    "Host and parasitoid persist if (b − 1)/(ab) exceeds 1 plus the loss over the edge.",
    "With b = 2 on a 10 × 10 square, a = 0.2 and 0.4 both meet that. Holds if the parasitoid invades at both.",
)
def parasitoid(ask: Asker) -> Judgement:
    values = (0.2, 0.4)
    rates = _rates(ask.each("persistence", "host-parasitoid", None, "a", values), "u2")
    printed = [1 / (2 * a) - 1 - _EDGE_LOSS for a in values]
    return verdict(min(rates) > 0), (
        f"Its rates are {listed(rates, 3)}. Eq. 27 implies {listed(printed, 3)}, as it takes the host to be uniform."
    )


@claim(
    "predator-prey",
    "eq. 29",
    "Predator and prey persist if γ is under 1 less the loss over the edge: 0.8026 on a 10 × 10 square.",
    "Holds if the predator invades at γ = 0.5 and at 0.75.",
)
def predator(ask: Asker) -> Judgement:
    answers = ask.each("persistence", "predator-prey", None, "gamma", (0.5, 0.75))
    rates = _rates(answers, "u2")
    return verdict(min(rates) > 0), (
        f"Its rates are {listed(rates, 3)}, so it persists only for γ under {0.5 + rates[0]:.3f}. The prey thin out "
        f"toward the edge; their own rate is {answers[0]['rates']['u1']:.3f}."
    )


@claim(
    "small-groups",
    "after eq. 29",
    "Where only the infected move (D1 = 0, as in rabies), a small enough domain stops the infection.",
    "At γ = 0.5, eq. 29 puts the critical side at 2π. Holds if the infection fails to invade at 6 and invades at 6.6.",
)
def small_groups(ask: Asker) -> Judgement:
    squares = (_COARSE | {"D1": 0, "L1": side, "L2": side} for side in (6, 6.6))
    rates = [ask("persistence", "predator-prey", square).rates["u2"] for square in squares]
    return verdict(rates[0] < 0 < rates[1]), f"Its rates are {listed(rates, 3)}."


@claim(
    "krill-whale-stability",
    "before eq. 30",
    "Krill and whales rest at (1 − 1/r, 1), which is stable only if s < 1 − 1/r and 1 < r < 2.",
    "The printed terms rest there only if read as total rates. They are read so, with and without the division by "
    "u1. Fails if on both readings that state is stable at r = 3, s = 1.",
)
def krill_stability(ask: Asker) -> Judgement:
    readings = ({"r": 3, "s": 1} | reading for reading in ({}, {"equations": _WHALES}))
    found = (ask("equilibria", "krill-whale", reading).states for reading in readings)
    states = [max(each, key=lambda state: min(state.values.values())) for each in found]
    eigenvalues = " and ".join(f"({listed(value.real for value in state.eigenvalues)})" for state in states)
    return across_readings(not state.stable for state in states), (
        f"They rest at ({listed(states[0].values.values())}), with eigenvalues {eigenvalues}."
    )


@claim(
    "krill-whale-persistence",
    "eq. 30",
    "Both persist if r exceeds 1 plus the loss over the edge, and s exceeds that loss.",
    "The division by u1 is dropped, as u1 is 0 at the edge. Holds if both invade at r = 1.25 with s = 0.25 and 3.",
)
def krill_persistence(ask: Asker) -> Judgement:
    answers = ask.each("persistence", "krill-whale", _COARSE | {"r": 1.25}, "s", (0.25, 3))
    krill = _rates(answers, "u1")
    whales = _rates(answers, "u2")
    return verdict(min(*krill, *whales) > 0), (
        f"The krill's rates are {listed(krill, 3)}, and the whales' {listed(whales, 3)}."
    )


@claim(
    "krill-whale-cycles",
    "after eq. 30",
    "Krill and whales have no cycles.",
    "Holds if 100 random starts without diffusion all come within 10⁻⁴ of the same rest, at r = 1.2, 1.8 and 4.",
)
def krill_cycles(ask: Asker) -> Judgement:
    runs = ask.each("run", "krill-whale", _WELL_MIXED, "r", (1.2, 1.8, 4), until=400)
    spread = max(end["max"] - end["min"] for run in runs for end in run["final"].values())
    return verdict(spread < 1e-4), f"They end within {spread:.0e} of one another."


@claim(
    "krill-whale-bounds",
    "after eq. 30",
    "In the long run the krill lie between 1 − 1/r and 1, and the whales near 1.",
    "Holds if that is so in every cell, within 1%, with no-flux edges and with the absorbing ones of eq. 30. "
    "Partly if only with no-flux edges.",
)
def krill_bounds(ask: Asker) -> Judgement:
    ends = [ask("run", "krill-whale", {"space.boundary": edge}).final for edge in ("no-flux", "absorbing")]
    within = [0.99 * (1 - 1 / 1.8) <= e["u1"].min <= e["u1"].max <= 1.01 and e["u2"].min > 0.99 for e in ends]
    lowest = np.array([[end[name].min for name in ("u1", "u2")] for end in ends])
    return verdict(all(within), within[0]), (
        f"At r = 1.8 the lowest u1 and u2 are {listed(lowest[0], 3)} with no-flux edges, "
        f"and {listed(lowest[1], 2)} with absorbing ones."
    )


@claim(
    "drift",
    "Proposition 6",
    "If the solution has the form of eq. 32, a current does not change the conditions for persistence.",
    "Holds if a population in a river of length 10, with absorbing ends and D = r = 1, persists at v = 0, 1 and 2.",
)
def drift(ask: Asker) -> Judgement:
    rates = _rates(ask.each("persistence", "river-drift", None, "v", (0, 1, 2)), "u")
    return verdict(min(rates) > 0), (
        f"Its rates are {listed(rates)}. With such ends the modes carry a factor exp(vx/2D), which eq. 32 lacks."
    )
