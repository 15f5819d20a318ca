"""Species that can each invade may still be lost, if they displace one another as rock, paper and scissors do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.attractors import Attractor
from mottle.analysis.questions.persistence.community import Invasion

_SHORTEST_RING = 3
_INFEASIBLE = 2  # SciPy's status for a linear program without a solution


def displaced_in_a_ring(invasions: Sequence[Invasion]) -> set[str]:
    """The species that are displaced in turn, and fall lower at every round. There are none in a permanent community.

    It is permanent if some weighting of the groups makes their gains outweigh their losses at every state that lacks
    some. That is Hofbauer's test, on the attractors that were found. For May and Leonard's three competitors it gives
    their own condition, alpha + beta < 2.
    """
    if len(invasions) < _SHORTEST_RING:
        return set()
    rows = [
        [rate.value if other is absent else _rate_beside(other, absent, attractor) for other in invasions]
        for absent in invasions
        for rate, attractor in zip(absent.rates, absent.attractors, strict=True)
        if attractor.is_settled
    ]
    rates = np.array([row for row in rows if np.isfinite(row).all()])  # indexed [attractor, group]
    if not (rates < 0).any():
        return set()
    from scipy.optimize import linprog  # slow to import

    rates /= np.abs(rates).max(1, keepdims=True)
    # Seek weights, none negative, for which the weighted rate is at least 1 on every attractor.
    if linprog(np.zeros(len(invasions)), -rates, -np.ones(len(rates))).status != _INFEASIBLE:
        return set()
    return {name for invasion, own in zip(invasions, rates.T, strict=True) if own.min() < 0 for name in invasion.group}


def _rate_beside(other: Invasion, absent: Invasion, attractor: Attractor) -> float:
    """The rate of a second group on an attractor that lacks the first. It is 0 unless that has lost the second too."""
    state = {**attractor.state, **dict.fromkeys(absent.group, np.array(0.0))}
    if other.invader is None or not state.keys() >= other.invader.system.rates.keys():
        return 0.0
    is_present = dict(zip(attractor.state, attractor.high != 0, strict=True))
    if any(is_present.get(name) for name in other.group):
        return 0.0
    residents = {name: state[name] for name in other.invader.residents.rates}
    return other.invader.rate(replace(attractor, state=residents)).value
