"""Species that only count, like cumulative cases: they act on nothing, so no orbit needs them to come back."""

from collections.abc import Collection

import numpy as np

from mottle.analysis.dynamics.period_candidates import updates
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.discrete.variants import species_in
from mottle.language.derivative import derivative
from mottle.language.tree import COMPARISONS, NONLOCAL, ONE, TIME, Expr, field, find, walk

_ROUNDING = 1e-12  # of the slope 1, which a change of units may have written as a quotient


def counting_species(system: System, but_for: Collection[str] = ()) -> list[str]:
    """The species that are only added to, and that act on none but others of their kind. `but_for` are never such."""
    rates = [] if system.discrete else list(system.rates.items())
    readers: dict[str, set[str]] = {name: set() for name in system.rates}
    for target, value in [*rates, *updates(system)]:
        for name in species_in(system, [value]) - {target}:
            readers[name].add(target)
    tested = species_in(system, (trigger.test for trigger in system.triggers.values()))
    candidates = [name for name in system.rates if name not in tested and name not in but_for]
    found: set[str] = set()
    while more := {name for name in candidates if name not in found and readers[name] <= found}:
        candidates = [name for name in candidates if name not in more]
        found |= {name for name in more if _is_only_added_to(system, name)}
    return [name for name in system.rates if name in found]


def _is_only_added_to(system: System, name: str) -> bool:
    """Whether what a species gains, over time and at events, does not depend on how much of it there is."""
    if not system.discrete and name in species_in(system, [system.rates[name]]):
        return False
    return all(_adds_to(system, name, value) for target, value in updates(system) if target == name)


def _adds_to(system: System, name: str, value: Expr) -> bool:
    """Whether a species' new value is its old one in the same cell, plus something that does not depend on it."""
    if name in species_in(system, find([value], *COMPARISONS, *NONLOCAL, "sign", "floor", "mod", "delayed")):
        return False
    [slope] = derivative([value], {field(name): ONE})
    if not (depending_on_state(system) | {TIME}).isdisjoint(walk([slope])) or find([slope], "draw", "shared_draw"):
        return False
    [slopes] = evaluate([slope], system.inputs)
    return bool(np.abs(np.broadcast_to(slopes, system.shape)[system.habitat] - 1).max() < _ROUNDING)
