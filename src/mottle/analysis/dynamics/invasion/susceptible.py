"""The start of a model, with its infected moved back to the species that they came from.

Where a total such as S + I + R is conserved, the disease-free state must hold all of it.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mottle.analysis.dynamics.probes import TRACE, Probes
from mottle.discrete import variants
from mottle.discrete.system import State, System
from mottle.language.tree import Expr, find

_LEAST_TRANSFER = 1e-6  # a gain under this share of another species' loss is rounding


def started_susceptible(probes: Probes, infected: Sequence[str], residents: System) -> System:
    """The residents of the probes' system, started from [initial] with each infected host made susceptible again."""
    state = probes.system.initial_state()
    stages = [name for name in infected if name in probes.system.model.species]
    for stage, susceptible in _susceptible_of(probes, stages).items():
        if np.any(state[stage]):
            state[susceptible] = state[susceptible] + state[stage]
    return variants.started(residents, {name: state[name] for name in residents.rates})


def _susceptible_of(probes: Probes, infected: list[str]) -> dict[str, str]:
    """For each infected stage of a host, its susceptible. An agent that is shed, rather than passed on, has none."""
    system, state = probes.system, probes.state()
    healthy = state | {name: TRACE * state[name] for name in infected}
    start = system.initial_state()
    found: dict[str, str] = {}
    # Where several species are infected into one, such as the vaccinated and the rest, the largest comes last and wins.
    others = sorted((name for name in system.model.species if name not in infected), key=lambda n: start[n].sum())
    for other in others:
        # What the presence of infection does to the effect of one more of this species.
        slopes = probes.slopes(map(probes.change, [other, *infected]), other)
        own, *gains = probes.totals(slopes, state) - probes.totals(slopes, healthy)
        if own < 0:
            found |= {name: other for name, gain in zip(infected, gains, strict=True) if gain > -_LEAST_TRANSFER * own}
    for _ in infected:  # a chain of stages may need a pass for each
        for earlier, later in product(infected, repeat=2):
            if earlier in found and later not in found and _progresses(probes, healthy, earlier, later):
                found[later] = found[earlier]
    return found


def _progresses(probes: Probes, healthy: State, earlier: str, later: str) -> bool:
    """Whether one stage gains what another loses, as the infectious do from the exposed, and by the same parameter."""
    own_slope, gain_slope = probes.slopes(map(probes.change, [earlier, later]), earlier)
    own, gain = probes.totals([own_slope, gain_slope], healthy)
    gain_parameters = _parameters_in(probes.system, gain_slope)
    same_process = not gain_parameters or not gain_parameters.isdisjoint(_parameters_in(probes.system, own_slope))
    return bool(0 < gain <= -own * (1 + 1e-9)) and same_process


def _parameters_in(system: System, expr: Expr) -> set[str]:
    return {leaf.data for leaf in find([expr], "scalar", "field")} & system.model.parameters.keys()
