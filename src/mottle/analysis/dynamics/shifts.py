"""The shifts of a state that change nothing else: whole turns of its angles, and any change of its counters.

Two states that differ only by these are the same state, so an orbit has closed if it comes back but for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.angles import NO_EFFECT, PART_OF_A_TURN, species_periods
from mottle.analysis.dynamics.counters import counting_species
from mottle.analysis.dynamics.period_candidates import candidate_periods
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.state import StateLayout
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, BoolArray, IndexArray

_TRIALS = 3  # random states


@dataclass(frozen=True)
class _Rotor:
    """Angles that can only turn together, by their numbers. Unless `cell_by_cell`, so must all their cells."""

    species: IndexArray
    cell_by_cell: bool


class Shifts:
    """Those of one system. For each species, `periods` is 0 unless it is an angle, and `counters` says if it is one.

    `acting` is true for the entries of a state vector that belong to no counter. If all species only count, as in
    du/dt = sin(t), they are what is asked about, and none is taken for a counter.
    """

    def __init__(self, system: System, layout: StateLayout) -> None:
        names = layout.names
        alone = species_periods(system)
        in_each_cell = species_periods(system, cell_by_cell=True) if alone and system.shape else alone
        alone |= in_each_cell
        together = _periods_together(system, alone)
        shown = _periods_as_shown(system, counting_species(system, but_for=alone | together))
        periods = alone | together | shown
        counters = counting_species(system, but_for=periods)

        self.periods = np.array([periods.get(name, 0.0) for name in names])
        self.counters: BoolArray = np.isin(names, counters if len(counters) < len(names) else [])
        self.acting: BoolArray = layout.spread(~self.counters)
        self._rows, self._cells = layout.size // layout.cells, layout.cells
        self._rotors = [_Rotor(np.array([names.index(name)]), name in in_each_cell) for name in alone | shown]
        if together:
            self._rotors.append(_Rotor(np.flatnonzero(np.isin(names, list(together))), False))
        self._species_of_entries = layout.spread(np.arange(len(names)))
        self._cells_of_entries = np.arange(layout.size) % layout.cells

    @property
    def angles(self) -> BoolArray:
        """Whether each species is one."""
        return self.periods > 0

    def within_a_turn(self, sizes: Array) -> Array:
        """A size for each species, with that of an angle cut down to its period."""
        return np.where(self.angles, np.minimum(sizes, self.periods), sizes)

    def turns(self, change: Array) -> Array:
        """The whole turns that come nearest to a change of the state vector, indexed [..., species, cell]."""
        return np.asarray(np.round(self._in_turns(change)))

    def difference(self, state: Array, other: Array) -> Array:
        """One state less another, the short way round each angle, and 0 for the counters. Either may be a stack."""
        change = state - other
        return self._less(change, self.turns(change))

    def reduced(self, state: Array) -> Array:
        """The same state with its counters at 0 and its angles within a turn of 0, where they keep the most digits.

        An angle that is there already is left alone, so one that the model wraps stays in its own range.
        """
        return self._less(state, np.trunc(self._in_turns(state)))

    def _in_turns(self, vector: Array) -> Array:
        """The present part of a vector in turns, averaged over whatever must turn together. Other species get 0."""
        rows = vector.reshape(*vector.shape[:-1], self._rows, self._cells)[..., : len(self.periods), :]
        turns = np.zeros(rows.shape)
        for rotor in self._rotors:
            own = rows[..., rotor.species, :] / self.periods[rotor.species, None]
            turns[..., rotor.species, :] = own.mean(-2 if rotor.cell_by_cell else (-2, -1), keepdims=True)
        return turns

    def _less(self, vector: Array, turns: Array) -> Array:
        """The vector less some turns, which move an angle's past with it, and without the counters."""
        if self._rotors:
            vector = vector - (turns * self.periods[:, None])[..., self._species_of_entries, self._cells_of_entries]
        return np.where(self.acting, vector, 0.0)


@np.errstate(all="ignore")
def _periods_together(system: System, alone: dict[str, float]) -> dict[str, float]:
    """The periods of angles that may take a whole turn only all at once, as two pendulums joined by a spring may."""
    if system.discrete or system.events:
        return {}
    periods = {name: each[0] for name, each in candidate_periods(system, {}).items() if each and name not in alone}
    if len(periods) < 2:
        return {}
    probes = Probes(system)

    def rates(trial: int, turns: float) -> Array:
        state = probes.state(trial)
        moved = {name: state[name] + turns * period for name, period in periods.items()}
        return np.reshape(probes.values(system.rates.values(), state | moved, trial), (len(state), -1))

    def effect(turns: float) -> Array:
        return np.asarray(np.max([np.abs(rates(n, turns) - rates(n, 0)).max(1) for n in range(_TRIALS)], axis=0))

    rounding = NO_EFFECT * np.abs(rates(0, 0)).max(1)
    return periods if np.all(effect(1) <= NO_EFFECT * effect(PART_OF_A_TURN) + rounding) else {}


def _periods_as_shown(system: System, counters: list[str]) -> dict[str, float]:
    """The periods of the counters that are saved or measured as angles, as in the r*cos(a) of polar coordinates."""
    if not counters:
        return {}
    shown = {**system.saved, **system.measures}
    readings = replace(system, rates={**system.rates, **{f"#shown {name}": value for name, value in shown.items()}})
    return {name: each[0] for name, each in candidate_periods(readings, {}).items() if each and name in counters}
