"""The species whose values cannot be compared between cells as they stand: angles, counters, and those that drift."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.angles import species_periods
from mottle.analysis.dynamics.counters import counting_species
from mottle.analysis.dynamics.period_candidates import updates
from mottle.analysis.dynamics.probes import Probes
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import State, System
from mottle.discrete.variants import species_in
from mottle.language.tree import Expr
from mottle.numerics.arrays import Array

_SHIFTS = (-70.0, -0.7, 0.7, 70.0)  # of a species' size: far enough each way to pass any threshold that it meets
_NO_EFFECT = 1e-9  # the most that a shift of all cells may do, as a share of what unequal shifts do
_ROUNDING = 1e-13  # and as a share of the value itself


@dataclass(frozen=True)
class Roles:
    """What the equations say of how to compare each species.

    - `periods` are those of the angles. Cells that are whole turns apart are in step, unless the angle is `diffusing`.
    - `counters` only add up what other species do, and act on none. They keep old differences for ever.
    - Of the `drifting` species only differences between cells matter, so how far they have come is no measure of those.
    """

    periods: Mapping[str, float]
    diffusing: frozenset[str]
    counters: tuple[str, ...]
    drifting: frozenset[str]

    @classmethod
    def of(cls, system: System, wanted: str | None) -> "Roles":
        """The roles in this system. The `wanted` species is never taken for a counter, nor are all species at once."""
        in_each_cell = species_periods(system, cell_by_cell=True)
        periods = species_periods(system) | in_each_cell
        found = counting_species(system, but_for=[*periods, *filter(None, [wanted])])
        counters = () if set(found) >= set(system.model.species) else tuple(found)
        compared = without_species(system, counters)
        others = (name for name in system.model.species if name not in periods and name not in counters)
        probes = Probes(compared)
        drifting = frozenset(name for name in others if _drifts(compared, name, probes))
        return cls(periods, frozenset(periods.keys() - in_each_cell.keys()), counters, drifting)


def without_species(system: System, names: tuple[str, ...]) -> System:
    """The system without some species, which must act on no others."""
    if not names:
        return system

    def cut(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: expr for name, expr in table.items() if name not in names}

    events = tuple(replace(event, changes=cut(event.changes)) for event in system.events)
    return replace(system, rates=cut(system.rates), events=events)


@np.errstate(all="ignore")
def _drifts(system: System, name: str, probes: Probes) -> bool:
    """Whether adding the same amount to a species in every cell changes nothing but that species, by that amount."""
    if name in species_in(system, (trigger.test for trigger in system.triggers.values())):
        return False
    state = probes.state()
    unequal = np.random.default_rng(0).random(system.shape)
    unshifted, _ = _outcomes(system, name, state, np.zeros(()))
    for share in _SHIFTS:
        shift = np.where(system.habitat, share * probes.sizes[name], 0.0)
        shifted, sizes = _outcomes(system, name, state, shift)
        scattered, _ = _outcomes(system, name, state, shift * unequal)
        effects = np.abs(shifted - unshifted).max(axis=1)
        allowed = _ROUNDING * sizes + _NO_EFFECT * np.abs(scattered - unshifted).max(axis=1)
        if not (np.isfinite(effects) & (effects <= allowed)).all():
            return False
    return True


def _outcomes(system: System, name: str, state: State, shift: Array) -> tuple[Array, Array]:
    """Every rate and new value once a species is shifted, indexed [value, cell], and the size of each.

    The shift is taken back from the species' own new values.
    """
    given = system.given({**state, name: state[name] + shift}, 1.0) | {STEP: 1.0, STEPS: 1.0}
    rates = [] if system.discrete else [("", rate) for rate in system.rates.values()]
    targets, roots = zip(*rates, *updates(system), strict=True)
    values = np.array([np.broadcast_to(value, system.shape) for value in evaluate(roots, system.inputs, given)], float)
    sizes = np.abs(values[:, system.habitat]).max(axis=1)
    values[np.array(targets) == name] -= shift
    return values[:, system.habitat], sizes
