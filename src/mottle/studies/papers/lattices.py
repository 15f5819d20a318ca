"""Ahmed et al., section II: lattices of logistic maps, and of predators and prey."""

import math
from functools import partial

import numpy as np

from mottle.studies.papers.asker import AnyAnswer, Asker, Values
from mottle.studies.papers.claim import Claims, Judgement, listed, near, verdict

claim = Claims()

_RATES = [2.2, 2.5, 2.8, 2.4, 2.6, 2.9]  # of six unlike sites, each stable alone
_EQUATIONS = {"3": "monopoly", "7": "patches"}  # the catalogue's model for each


def _rest(ask: Asker, name: str, D: float) -> Values:
    """Give the state at which the ring of unlike sites comes to rest."""
    ring = {"space.cells": [6], "r": _RATES, "D": D, "initial.q": 0.6}
    return np.asarray(ask.last(name, ring, until=2000).q)


def _chaos(ask: Asker, cells: int, D: float) -> AnyAnswer:
    """Give the exponents of a ring from the first start at which chaos lasts. On a small ring it may end in a cycle."""
    for seed in range(5):
        changes = {"space.cells": [cells], "D": D, "run.seed": seed}
        answer = ask("lyapunov", "monopoly", changes, local=True, until=20_000)
        if answer.chaotic and answer.settled:
            break
    return answer


@claim(
    "steady-states",
    "eq. 4",
    "For small D, eq. 4 gives the steady states of eqs. 3 and 7.",
    "Holds if, on a ring of six unlike sites, its error falls at least 3.5 times when D is halved from 0.02.",
)
def steady_states(ask: Asker) -> Judgement:
    alone = 1 - 1 / np.array(_RATES)
    shift = (np.roll(alone, 1) + np.roll(alone, -1) - 2 * alone) / (np.array(_RATES) - 1)
    errors = [[np.abs(_rest(ask, m, D) - alone - D * shift).max() for D in (0.02, 0.01)] for m in _EQUATIONS.values()]
    return verdict(all(coarse > 3.5 * fine for coarse, fine in errors)), (
        f"At D = 0.02 and 0.01 it is off by {listed(errors[0], 2)} for eq. 3, and {listed(errors[1], 2)} for eq. 7."
    )


@claim(
    "extensive-chaos",
    "eq. 5",
    "The dimension of the chaos, and the number of positive exponents, grow in proportion to the ring.",
    "Holds if both double, within 10%, from 32 to 64 sites at r = 4 and D = 0.2.",
)
def extensive(ask: Asker) -> Judgement:
    small = _chaos(ask, 32, 0.2)
    large = _chaos(ask, 64, 0.2)
    doubles = near(large.dimension, 2 * small.dimension, 0.1) and near(large.positive, 2 * small.positive, 0.1)
    return verdict(small.chaotic and doubles), (
        f"The dimensions are {small.dimension:.1f} and {large.dimension:.1f}, "
        f"with {small.positive} and {large.positive} positive exponents."
    )


@claim(
    "local-exponents",
    "eq. 6",
    "For small D, the diagonal of the Jacobian gives the Lyapunov exponents.",
    "Holds if at D = 0.01 it is within 0.01 of the largest and of the smallest. Partly if it is so of their mean.",
)
def local_exponents(ask: Asker) -> Judgement:
    weak = _chaos(ask, 16, 0.01)
    strong = _chaos(ask, 32, 0.2)
    misses = np.array(weak.exponents) - weak.local.mean()
    return verdict(np.abs(misses).max() < 0.01, abs(misses.mean()) < 0.01), (
        f"At D = 0.01 it gives {weak.local.mean():.3f}; the exponents run from {weak.largest:.3f} to "
        f"{weak.exponents[-1]:.3f}, with mean {np.mean(weak.exponents):.3f}. At D = 0.2 it gives "
        f"{strong.local.mean():.3f}, and the mean is {np.mean(strong.exponents):.3f}."
    )


@claim(
    "diffusion-calms-eq-3",
    "after eq. 6",
    "Diffusion stabilises eq. 3.",
    "Holds if at r = 4 the largest exponent falls from ln 2 as D goes from 0 to 0.01 and 0.2.",
)
def calms(ask: Asker) -> Judgement:
    largest = [_chaos(ask, cells, D).largest for cells, D in ((16, 0.01), (32, 0.2))]
    return verdict(math.log(2) > largest[0] > largest[1]), f"It falls from 0.693 to {listed(largest, 3)}."


@claim(
    "diffusion-calms-eq-7",
    "after eq. 7",
    "Diffusion stabilises eq. 7 too.",
    "Fails if a state that is stable without diffusion loses its stability for some D up to 0.1.",
)
def destabilises(ask: Asker) -> Judgement:
    found = ask("threshold", "patches", {"space.cells": [6]}, vary="D=0:0.1", of="steady", when="stable", scan=4)
    if found.holds != "below":
        return verdict(all(found.ends)), "At r = 2.9 no D up to 0.1 changes the stability of a ring of six."
    return verdict(all(found.ends)), f"At r = 2.9 a ring of six is stable only below D = {found.value:.4f}."


@claim(
    "delay-keeps-steady-states",
    "after eq. 7",
    "A delay in migration leaves the steady states alone.",
    "Holds if a ring of six unlike sites comes to the same rest, within 10⁻⁹, with and without it.",
)
def delay(ask: Asker) -> Judgement:
    difference = np.abs(_rest(ask, "patches-delay", 0.02) - _rest(ask, "patches", 0.02)).max()
    return verdict(difference < 1e-9), f"The two differ by {difference:.0e}."


@claim(
    "predator-prey-state",
    "eq. 8",
    "Predators and prey coexist at x = 1/β, y = 1 − 1/β − 1/μ.",
    "Holds if that is an equilibrium, within 10⁻⁹, at μ = 2.5 and β = 2.5, 3.3 and 3.4.",
)
def coexistence(ask: Asker) -> Judgement:
    values = (2.5, 3.3, 3.4)
    answers = ask.each("equilibria", "predator-prey-lattice", None, "beta", values)
    states = [max(answer["states"], key=lambda state: state["values"]["y"]) for answer in answers]
    misses = [math.dist(s["values"].values(), (1 / b, 0.6 - 1 / b)) for s, b in zip(states, values, strict=True)]
    return verdict(max(misses) < 1e-9), (
        f"At β = 2.5 it is ({listed(states[0]['values'].values())}). "
        f"The three are {', '.join(state['stability'] for state in states)}."
    )


@claim(
    "predator-prey-exponent",
    "eq. 9",
    "Eq. 9 gives the largest local exponent of the predator–prey lattice.",
    "Holds if it is within 0.01 of the exponent of a site's own block of the Jacobian, at rest, with diffusion "
    "(β = 2.5) and without (β = 3). Partly if only without.",
)
def predator_exponent(ask: Asker) -> Judgement:
    misses = []
    words = []
    for beta, D1, D2 in ((2.5, 0.02, 0.05), (3, 0, 0)):
        x = 1 / beta
        y = 0.6 - 1 / beta
        changes = {"space.cells": [4, 4], "beta": beta, "D1": D1, "D2": D2, "initial.x": 0.4, "initial.y": 0.2}
        true = ask("lyapunov", "predator-prey-lattice", changes, local=True, count=1, until=4000)
        trace = 2.5 * (1 - 2 * x) + beta * x - 4 * (D1 + D2)
        printed = math.log(np.abs(np.roots([1, -trace, 2.5 * beta * x * y])).max())
        misses.append(abs(printed - true.local.mean()))
        words.append(
            f"At β = {beta} it gives {printed:.3f}; the local exponent is {true.local.mean():.3f}, "
            f"and the lattice's largest {true.largest:.3f}."
        )
    return verdict(max(misses) < 0.01, misses[1] < 0.01), " ".join(words)


def _trapped(ask: Asker, name: str) -> Judgement:
    """Judge whether one step of this model keeps every site within [0, 1]."""
    changes = {"space.cells": [10_000], "r": "min(1 + 6*rand(), 4)", "initial.q": "rand()"}
    values = (0.1, 0.3, 0.5)
    ends = [run["final"]["q"] for run in ask.each("run", name, changes, "D", values, until=1)]
    low = min(end["min"] for end in ends)
    high = max(end["max"] for end in ends)
    example = {"space.cells": [3], "r": 4, "D": 0.1, "initial.q": [0.9, 0.5, 0.9]}
    middle = float(ask.last(name, example, until=1).q[1])
    return verdict(low >= 0 and max(high, middle) <= 1), (
        f"The sites land between {low:.3g} and {high:.3g}. At r = 4 and D = 0.1, the middle of (0.9, 0.5, 0.9) goes "
        f"to {middle:.3g}."
    )


for _number, _name in _EQUATIONS.items():
    claim(
        f"trapping-eq-{_number}",
        "Proposition 1",
        f"If every r is between 1 and 4, eq. {_number} keeps every site within [0, 1].",
        "Holds if one step does so, for 10,000 random sites at each of D = 0.1, 0.3 and 0.5. "
        "The paper's proof needs D ≤ 1/2.",
    )(partial(_trapped, name=_name))


@claim(
    "symbolic-dynamics",
    "Proposition 2",
    "For r > 4 and small D, the symbolic dynamics is the product of those of the sites.",
    "A site's symbol is its side of 1/2. Holds if at r = 4.2 and D = 0.001 two neighbours that stay within [0, 1] "
    "show all 256 pairs of words of four symbols, in eqs. 3 and 7. This tests short words, and proves nothing.",
)
def symbols(ask: Asker) -> Judgement:
    def pairs(name: str, D: float) -> int:
        changes = {"space.cells": [200_000], "r": 4.2, "D": D, "initial.q": "rand()"}
        q = ask("run", name, changes, until=4).data.q.values
        words = 2 ** np.arange(4) @ (q[:4] > 0.5)  # the four symbols of each site, as the bits of a number
        inside = ((q >= 0) & (q <= 1)).all(axis=0)
        return len(np.unique((16 * words[1:] + words[:-1])[inside[1:] & inside[:-1]]))

    counts = [pairs(name, 0.001) for name in _EQUATIONS.values()]
    return verdict(min(counts) == 256), (
        f"They show {counts[0]} and {counts[1]}. At D = 0.33, eq. 3 shows {pairs('monopoly', 0.33)}."
    )
