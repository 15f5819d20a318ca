"""Species that can each invade may still be lost, if they displace one another as rock, paper and scissors do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from mottle.analysis.dynamics.attractors import Fate
from mottle.analysis.questions.persistence.community import Invasion

_INFEASIBLE = 2


def displace_one_another(invasions: Sequence[Invasion]) -> bool:
    """Whether no weighting of the groups makes their gains outweigh their losses at every state that lacks some.

    That is Hofbauer's test of permanence, on the attractors that were found. For May and Leonard's three competitors
    it gives their own condition, alpha + beta < 2.
    """
    if len(invasions) < 3:
        return False
    rows = [
        [rate.value if other is one else _rate_beside(other, one, fate) for other in invasions]
        for one in invasions
        for rate, fate in zip(one.rates, one.fates, strict=True)
        if fate.kind in ("steady", "moving")
    ]
    rates = np.array([row for row in rows if np.isfinite(row).all()])
    if not (rates < 0).any():
        return False
    rates /= np.abs(rates).max(1, keepdims=True)
    return bool(linprog(np.zeros(len(invasions)), -rates, -np.ones(len(rates))).status == _INFEASIBLE)


def _rate_beside(other: Invasion, absent: Invasion, fate: Fate) -> float:
    """The rate of a second group where the first is absent: 0 unless that state has lost it too."""
    state = {**fate.state, **dict.fromkeys(absent.group, np.array(0.0))}
    if other.invader is None or not state.keys() >= other.invader.system.rates.keys():
        return 0.0
    present = dict(zip(fate.state, fate.high != 0, strict=True))
    if any(present.get(name) for name in other.group):
        return 0.0
    return other.invader.rate(replace(fate, state={name: state[name] for name in other.invader.residents.rates})).value
