"""The start of a model, with its infected moved back to the species that they came from."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mottle.analysis.dynamics.probes import Probes
from mottle.discrete import variants
from mottle.discrete.system import System
from mottle.language.tree import Expr, find


def cured(probes: Probes, infected: Sequence[str], residents: System) -> System:
    """The uninfected part of the probes' system, with that start."""
    state = probes.system.initial_state()
    for name, home in _homes(probes, [name for name in infected if name in probes.system.model.species]).items():
        state[home] = state[home] + state[name]
    return variants.started(residents, {name: state[name] for name in residents.rates})


def _homes(probes: Probes, infected: list[str]) -> dict[str, str]:
    """For each infected stage of a host, its susceptible. An agent that is shed, rather than passed on, has none."""
    system, state = probes.system, probes.state()
    healthy = state | {name: 1e-100 * state[name] for name in infected}
    start, homes = system.initial_state(), dict[str, str]()
    # Where several species are infected into one, such as the vaccinated and the rest, the largest counts.
    others = sorted((name for name in system.model.species if name not in infected), key=lambda n: start[n].sum())
    for other in others:
        slopes = probes.slopes(map(probes.change, [other, *infected]), other)
        loss, *gains = probes.totals(slopes, state) - probes.totals(slopes, healthy)
        homes |= {name: other for name, gain in zip(infected, gains, strict=True) if loss < 0 and gain > -1e-6 * loss}
    for _, earlier, later in product(infected, repeat=3):
        if earlier in homes and later not in homes:
            slopes = probes.slopes(map(probes.change, [earlier, later]), earlier)
            loss, gain = probes.totals(slopes, healthy)
            parameters = [_parameters(probes, slope) for slope in slopes]
            if 0 < gain <= -loss * (1 + 1e-9) and (not parameters[1] or parameters[0] & parameters[1]):
                homes[later] = homes[earlier]
    return {name: home for name, home in homes.items() if np.any(start[name])}


def _parameters(probes: Probes, expr: Expr) -> set[str]:
    return {leaf.data for leaf in find([expr], "scalar", "field")} & probes.system.model.parameters.keys()
