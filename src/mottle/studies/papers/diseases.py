"""Ahmed et al., section II: salmon, rabies and schistosomiasis."""

import math

import numpy as np

from mottle.studies.keys import UserValue
from mottle.studies.papers.asker import AnyAnswer, Asker
from mottle.studies.papers.claim import Claims, Judgement, across_readings, listed, near, verdict

claim = Claims()

# The parameters of the catalogue's schistosomiasis.
_WORMS = {"alpha": 1.02, "beta": 0.1, "gamma": 0.5, "lambda": 0.1, "mu": 0.5, "nu": 0.2, "d": 10}


@claim(
    "salmon-steady-state",
    "eq. 11",
    "Eq. 11 gives the steady state of the migrating salmon.",
    "Holds if it is within 1% in the first reach, with 100 fish entering and γy = 0.5 there.",
)
def salmon(ask: Asker) -> Judgement:
    true = ask.last("salmon").x.values
    printed = (math.sqrt(4 * 100 + 1.5**2) - 1.5) / 2
    return verdict(near(printed, true[0], 0.01)), f"It gives {printed:.4g}. The five reaches hold {listed(true, 6)}."


@claim(
    "salmon-stability",
    "Proposition 3",
    "The salmon's steady state is stable.",
    "Holds if it is so both with many salmon and with few. Partly if only with many, which the argument assumes.",
)
def salmon_stability(ask: Asker) -> Judgement:
    scarce = {"space.cells": [1], "inflow": 0.1, "y": 10, "initial.x": 0.02}
    many = ask("steady", "salmon")
    few = ask("steady", "salmon", scarce)
    return verdict(many.stable and few.stable, many.stable), (
        f"The leading multiplier is {many.leading.real:.3g} with 100 entering, "
        f"and {few.leading.real:.6g} with 0.1 entering and γy = 5."
    )


@claim(
    "sirs-total",
    "eq. 12",
    "The SIRS lattice only moves people between classes and sites.",
    "Holds if the total of s + I + R changes by under 10⁻⁹ of itself in 500 steps.",
)
def sirs(ask: Asker) -> Judgement:
    total = ask("run", "sirs-lattice", {"measures.people": "total(s + I + R)"}).data.people.values
    return verdict(np.ptp(total) < 1e-9 * total[0]), f"The total of {total[0]:g} changes by {np.ptp(total):.0e}."


@claim(
    "rabies-exponent",
    "after eq. 13",
    "The formula there gives the largest local exponent of the rabies lattice.",
    "Holds if it is within 0.01 of the exponent of a site's own block of the Jacobian, before an epidemic and after.",
)
def rabies(ask: Asker) -> Judgement:
    misses = []
    words = []
    for when, start in (("Before", 0), ("After", 0.1)):
        ring = {"space.cells": [8], "space.boundary": "periodic", "initial.I": start}
        true = ask("lyapunov", "rabies-lattice", ring, local=True, until=1000)
        end = ask.last("rabies-lattice", ring)
        s = 0.5 * float(end.s[0])
        infected = 0.5 * float(end.I[0])
        kept = 1 - 0.2 - 2 * 0.1
        printed = math.log(np.abs(np.roots([1, -(1 + kept - infected + s), kept * (1 - infected) + s])).max())
        misses.append(abs(printed - true.local.mean()))
        printed, local, largest = (round(value, 3) + 0.0 for value in (printed, true.local.mean(), true.largest))
        words.append(f"{when}, it gives {printed}; the local exponent is {local}, and the lattice's largest {largest}.")
    return verdict(max(misses) < 0.01), " ".join(words)


def _endemic(p: dict[str, float]) -> dict[str, float]:
    """Give the endemic state of eq. 15, for the parameters `p`."""
    spread = p["lambda"] * p["mu"] * p["beta"] / (p["gamma"] * (p["nu"] + 1) * (p["alpha"] - 1))
    worms = (1 / p["gamma"] - 1) / (spread - 1 / p["d"])
    return {"H": p["beta"] * worms / (p["alpha"] - 1), "P": worms, "C": p["mu"] * worms / (p["nu"] + 1)}


def _infected_state(ask: Asker, changes: dict[str, float]) -> AnyAnswer:
    """Give the equilibrium that has worms; None if there is none."""
    states = ask("equilibria", "schistosomiasis", changes).states
    return next((state for state in states if state.values["P"] > 0), None)


@claim(
    "schistosomiasis-state",
    "eqs. 15 and 17",
    "Eq. 15 gives the endemic state of schistosomiasis, at one site and on a weakly coupled lattice.",
    "Holds if the equilibrium, and every site at the end of a run of eq. 17, are within 10⁻⁶ of it.",
)
def worms(ask: Asker) -> Judgement:
    printed = _endemic(_WORMS)
    state = _infected_state(ask, {})
    ends = ask("run", "schistosomiasis-lattice", until=1000).final
    agree = [near(v, printed[n], 1e-6) for n in printed for v in (state.values[n], ends[n].min, ends[n].max)]
    return verdict(all(agree)), (
        f"H, P and C rest at {listed(state.values.values(), 8)}. Eq. 15 gives {listed(printed.values(), 8)}."
    )


def _meets_16(p: dict[str, float], bracket_closes_early: bool) -> bool:
    """Whether the parameters `p` meet the three inequalities of eq. 16, on one reading of its open bracket."""
    alpha, gamma, nu = p["alpha"], p["gamma"], p["nu"]
    worms = _endemic(p)["P"]
    contact = p["beta"] * p["lambda"] * p["mu"]
    crowding = 1 - 2 * worms / p["d"]
    rest = alpha * contact / (alpha - 1) - nu * contact / (nu + 1)
    factor = alpha * gamma * nu
    third = factor * crowding + rest if bracket_closes_early else factor * (crowding + rest)
    second = gamma * (1 + alpha) * crowding + contact / ((nu + 1) * (alpha - 1))
    return worms > (nu + 1) * (alpha - 1) ** 2 / contact and second > 0 and abs(third) < 1


@claim(
    "schistosomiasis-stability",
    "eq. 16",
    "Three inequalities ensure that the endemic state is stable.",
    "A bracket in the third is not closed, so it is read both ways. Fails if, for some ν of 0.1, 0.2, 0.3 and 0.4, "
    "they are met and a multiplier is outside the unit circle.",
)
def worm_stability(ask: Asker) -> Judgement:
    states = {nu: _infected_state(ask, {"nu": nu}) for nu in (0.1, 0.2, 0.3, 0.4)}
    met = [[nu for nu in states if _meets_16(_WORMS | {"nu": nu}, early)] for early in (True, False)]
    moduli = [max(map(abs, state.eigenvalues)) for state in states.values()]
    return across_readings(all(states[nu].stable for nu in values) for values in met), (
        f"On either reading they are met at ν = {listed(nu for nu in met[0] if nu in met[1])}. "
        f"The largest multipliers have moduli {listed(moduli)}."
    )


@claim(
    "limit-on-lambda",
    "after eq. 16",
    "Treatment is good enough if it brings λ down to γ(ν + 1)(α − 1)/(βμd), here 0.024.",
    "Holds if at λ = 0.02 the worms stay under their starting number for 200 steps. Partly if the limit only marks "
    "where the endemic equilibrium ceases to exist.",
)
def treatment(ask: Asker) -> Judgement:
    below, above = (_infected_state(ask, {"lambda": value}) for value in (0.0235, 0.0245))
    course = ask.frames_until_failure("schistosomiasis", {"lambda": 0.02})
    back = course.time.values[course.P.values > course.P.values[0]]
    fate = f"are back at their starting number by step {back[0]:g}, as H grows" if len(back) else "stay down"
    return verdict(not len(back), above and not below), (
        f"An endemic equilibrium {'exists' if above else 'is absent'} just above the limit, and "
        f"{'exists' if below else 'is absent'} just below. At λ = 0.02 the worms {fate}."
    )


@claim(
    "treat-all-at-once",
    "after eq. 17",
    "Sites should be treated at once, or diffusion between them brings the infection back.",
    "Each of 20 sites is cured once, either all at step 1 or one at each step. Holds if in eq. 17 the infection "
    "survives only the second. Partly if that is so only in eq. 12, where the infected themselves move.",
)
def at_once(ask: Asker) -> Judgement:
    def left(name: str, changes: dict[str, UserValue], cured: str, *also: str) -> list[float]:
        """Give the mean of `cured` at the end: after a cure of all sites at once, and of one at each step."""
        cures = ({s: f"{s}*(t != {when})" for s in (cured, *also)} for when in ("1", "i + 1"))
        runs = (ask("run", name, changes | {"events": [{"every": 1, "set": cure}]}, until=100) for cure in cures)
        return [run.final[cured].mean for run in runs]

    worms = left("schistosomiasis-lattice", {}, "P", "C")
    people = left("sirs-lattice", {"space.cells": [20], "initial.I": 0.1}, "I")
    return verdict(worms[0] == 0 < worms[1], people[0] == 0 < people[1]), (
        f"After 100 steps, at once and in turn leave a mean P of {listed(worms, 2)} in eq. 17, where only H diffuses, "
        f"and a mean I of {listed(people, 2)} in eq. 12."
    )
