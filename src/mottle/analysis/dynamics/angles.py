"""Species that are angles, like the phases of oscillators, and their periods in whatever unit they are counted.

A species has the period P if adding P to it changes nothing that follows, but for whole periods of the angles.
`period_candidates.py` reads from the equations what P could be. Here each is tried, at random states.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.period_candidates import (
    PERIODIC,
    candidate_periods,
    updates,
    wrapping_events,
    wraps_of_map,
)
from mottle.analysis.dynamics.probes import Probes
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import System
from mottle.discrete.variants import species_in
from mottle.language.tree import COMPARISONS, ONE, Expr, field, find, substitute
from mottle.numerics.arrays import Array

PART_OF_A_TURN = 0.5**0.5  # irrational, so that no whole multiple of it is a whole number of turns
NO_EFFECT = 1e-8  # the most that whole turns may change a value, as a share of what parts of turns do
_ROUNDING = 1e-13  # and as a share of the value itself
_DIVISORS = (2, 3, 5, 7, 11, 13)  # of a period, as products of sines have shorter ones than their factors
# So many random states are tried: enough to hold this many cells in all, and at least the fewest.
_CELLS_TRIED = 12
_FEWEST_TRIALS = 3
_LEVEL_OFF = ("sign", "exp", "tanh", "erf", "erfc")  # functions that can hide what their argument does


def species_periods(system: System, cell_by_cell: bool = False) -> dict[str, float]:
    """The least period of each species that is an angle, hidden ones too. One that the model wraps has that length.

    Adding a period in all cells at once changes nothing. With `cell_by_cell`, nor may adding it in just one, which
    rules out an angle that diffuses: its cells are drawn together by the whole turns between them too.
    """
    wrapping = wrapping_events(system)
    if not wrapping and not species_in(system, find([*system.rates.values(), *system.event_expressions], *PERIODIC)):
        return {}
    wraps = dict(wrapping.values()) | {name: drop for name, drop in wraps_of_map(system) if _spans(system, name, drop)}
    candidates = candidate_periods(system, wraps)
    if not candidates:
        return {}
    trials = _Trials(system, candidates, wrapping)
    periods = trials.confirmed(cell_by_cell)
    if system.discrete:
        periods = {name: periods[name] for name in periods if name in wraps or _winds(system, name, periods)}
    periods = trials.shortened(periods, [name for name in periods if name not in wraps], cell_by_cell)
    return {name: periods[name] for name in system.rates if name in periods}


def shortest_way_round(difference: Array, period: float) -> Array:
    """A difference of angles, less the nearest whole number of periods."""
    return np.asarray(difference - period * np.round(difference / period))


@dataclass(frozen=True)
class _Effect:
    """What a move of one species does to each watched value: the largest change, and the rounding of the value."""

    changes: Array
    rounding: Array


class _Trials:
    """Random states at which a species is moved by whole periods, to see whether anything changes."""

    def __init__(
        self, system: System, candidates: Mapping[str, list[float]], wrapping: Mapping[int, tuple[str, float]]
    ) -> None:
        self._system = system
        self._candidates = candidates
        # The test of a wrap marks where the circle is cut, and so is not periodic.
        tests = [trigger.test for number, trigger in system.triggers.items() if number not in wrapping]
        wraps = [(name, system.events[number].changes[name]) for number, (name, _) in wrapping.items()]
        assigned = [update for update in updates(system) if update not in wraps]
        rates = [] if system.discrete else list(system.rates.values())
        roots = [*rates, *tests, *(value for _, value in assigned)]
        # Each value to watch, after the species that is set to it, if any.
        watched = [*assigned, *(("", expr) for expr in (*rates, *tests, *_hidden_arguments(roots)))]
        self._watched = {
            name: [(target, expr) for target, expr in watched if name in species_in(system, [expr])]
            for name in candidates
        }
        count = max(_CELLS_TRIED // system.cells, _FEWEST_TRIALS)
        self._states = list(_random_states(system, candidates, count))
        self._unmoved: dict[tuple[str, int], Array] = {}

    def confirmed(self, cell_by_cell: bool) -> dict[str, float]:
        """The longest candidate of each species that is a period, given the periods of the others."""
        left = {name: list(periods) for name, periods in self._candidates.items()}
        while True:
            periods = {name: each[0] for name, each in left.items() if each}
            failed = [name for name in periods if not self._is_period(name, periods, cell_by_cell)]
            if not failed:
                return periods
            for name in failed:
                left[name].pop(0)

    def shortened(self, periods: Mapping[str, float], names: list[str], cell_by_cell: bool) -> dict[str, float]:
        """Divide the periods of some species for as long as they stay periods."""
        periods = dict(periods)
        # Where only differences count, as they do between cells, a move of all cells by any amount changes nothing.
        singly = {name: cell_by_cell or self._is_period(name, periods, True) for name in names}
        names = [name for name in names if self._has_effect(name, periods, singly[name])]
        while True:
            before = dict(periods)
            for name in names:
                for divisor in _DIVISORS:
                    shorter = periods | {name: periods[name] / divisor}
                    if self._is_period(name, shorter, singly[name]) and self._has_effect(name, shorter, singly[name]):
                        periods = shorter
            if periods == before:
                return periods

    def _is_period(self, name: str, periods: Mapping[str, float], cell_by_cell: bool) -> bool:
        """Whether whole periods of a species change nothing, beside what parts of its period do in single cells."""
        period = periods[name]
        for trial in range(len(self._states)):
            whole = self._effect(name, trial, period * self._turns(trial, cell_by_cell), periods)
            if (whole.changes <= whole.rounding).all():
                continue
            part = self._effect(name, trial, PART_OF_A_TURN * period * self._turns(trial, True), periods)
            if (whole.changes > whole.rounding + NO_EFFECT * part.changes).any():
                return False
        return True

    def _has_effect(self, name: str, periods: Mapping[str, float], cell_by_cell: bool) -> bool:
        """Whether part of a period changes anything but the species' own next value. It does not with a gain of 0."""
        for trial in range(len(self._states)):
            move = PART_OF_A_TURN * periods[name] * self._turns(trial, cell_by_cell)
            effect = self._effect(name, trial, move, {}, less_own_move=True)
            single = self._effect(name, trial, PART_OF_A_TURN * periods[name] * self._turns(trial, True), {}, True)
            if (effect.changes > effect.rounding + NO_EFFECT * single.changes).any():
                return True
        return False

    def _turns(self, trial: int, cell_by_cell: bool) -> Array:
        """One turn in every cell, or by the trial: one in the even cells, one in the odd cells, and any of a few."""
        cells = np.arange(self._system.cells)
        if not cell_by_cell or len(cells) == 1:
            turns = np.ones_like(cells)
        elif trial % 3 < 2:
            turns = (cells + trial % 3 + 1) % 2
        else:
            turns = np.random.default_rng(trial).permutation(cells) % 5
        everywhere = np.zeros(self._system.shape)
        everywhere[self._system.habitat] = turns
        return everywhere

    @np.errstate(all="ignore")
    def _effect(
        self, name: str, trial: int, move: Array, periods: Mapping[str, float], less_own_move: bool = False
    ) -> _Effect:
        """Move a species, now and in the past. A value to which an angle is set may change by whole `periods`."""
        if (name, trial) not in self._unmoved:
            self._unmoved[name, trial] = self._values(name, trial, np.zeros(()))
        unmoved, moved = self._unmoved[name, trial], self._values(name, trial, move)
        changes = moved - unmoved
        sizes = np.maximum(np.abs(unmoved), np.abs(moved))
        for row, (target, _) in enumerate(self._watched[name]):
            if less_own_move and target == name:
                changes[row] -= move[self._system.habitat]
            if target in periods:
                changes[row] = shortest_way_round(changes[row], periods[target])
                sizes[row] += periods[target]
        is_known = np.isfinite(changes)
        largest = np.abs(changes).max(axis=1, where=is_known, initial=0)
        largest[(np.isfinite(moved) != np.isfinite(unmoved)).any(axis=1)] = np.finfo(float).max
        return _Effect(largest, _ROUNDING * sizes.max(axis=1, where=is_known, initial=0))

    def _values(self, name: str, trial: int, move: Array) -> Array:
        """The watched values that read a species, indexed [value, cell of the habitat], once it has been moved."""
        system, given = self._system, self._states[trial]
        given = given | {leaf: given[leaf] + move for leaf in _leaves(system, name)}
        values = evaluate((expr for _, expr in self._watched[name]), system.inputs, given)
        in_habitat = [np.broadcast_to(value, system.shape)[system.habitat] for value in values]
        return np.array(in_habitat, float).reshape(len(values), system.cells)


def _hidden_arguments(roots: list[Expr]) -> Iterator[Expr]:
    """What decides each switch or narrow pulse, which random states would seldom meet."""
    for expr in find(roots, *COMPARISONS, "min", "max", *_LEVEL_OFF):
        yield expr.args[0] if expr.op in _LEVEL_OFF else expr.args[0] - expr.args[1]


def _random_states(
    system: System, candidates: Mapping[str, list[float]], count: int
) -> Iterator[dict[Expr, Array | float]]:
    """States for `evaluate`, each with a past of its own.

    Angles lie anywhere on their circles. The other species are near their own sizes, and now and then negative.
    """
    probes, random = Probes(system), np.random.default_rng(0)
    for trial in range(count):
        given = probes.given(probes.state(trial), trial) | {STEP: 1.0, STEPS: 1.0}
        for name in system.rates:
            for leaf in _leaves(system, name):
                if name in candidates:
                    given[leaf] = candidates[name][0] * random.uniform(-1, 1, system.shape) * system.habitat
                else:
                    given[leaf] = given[leaf] * random.uniform(-1 if trial % 3 == 2 else 0.5, 1)
        yield given


def _leaves(system: System, name: str) -> list[Expr]:
    """The nodes that read a species, now and in the past."""
    return [field(name), *(past for past in system.delays if past.data == name)]


def _spans(system: System, name: str, length: float) -> bool:
    """Whether the next values of a map's species all lie in one range of this length, as they do if it is wrapped."""
    rate = system.rates[name]
    states = _random_states(system, {name: [100 * length]}, _CELLS_TRIED)
    values = [np.broadcast_to(evaluate([rate], system.inputs, given)[0], system.shape) for given in states]
    in_habitat = np.array([each[system.habitat] for each in values])
    finite = in_habitat[np.isfinite(in_habitat)]
    return bool(finite.size and np.ptp(finite) <= length)


def _winds(system: System, name: str, periods: Mapping[str, float]) -> bool:
    """Whether a map's species is carried round by an angle. In `a[t+1] = sin(a[t])` it only goes to and fro."""
    rate = system.rates[name]
    other_angles = {system.rates[angle] for angle in periods if angle != name}
    [outside] = substitute([rate], dict.fromkeys(set(find([rate], *PERIODIC)) - other_angles, ONE))
    return not periods.keys().isdisjoint(species_in(system, [outside]))
