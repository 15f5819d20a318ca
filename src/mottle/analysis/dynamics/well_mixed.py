"""A system cut down to one number a species, from which its orders of magnitude can be worked out cheaply."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from mottle.analysis.dynamics.period_candidates import candidate_periods
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete.cancellation import gross, without_rounding
from mottle.discrete.evaluate import Evaluated, Evaluation
from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.operators import NOISE
from mottle.discrete.system import Event, System
from mottle.discrete.variants import species_in
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, ZERO, Expr, field, find, walk
from mottle.numerics.arrays import Array, IndexArray

# A species is followed where it does better than in this share of the habitat. The very best cell is often one at an
# edge, against which a current piles it up.
_FAVOURABLE = 0.9
_INDIFFERENT = 0.01  # a species whose growth varies by less than this share of another's has no say in the site
_MOMENTS = (0.11, 0.36, 0.61, 0.86)  # shares of a period, or of the run, at which changing rates are looked at
_SMALL_WAVE = 1e-4  # of a species' level


class WellMixed:
    """The changes of a system in which each species has one level everywhere, and has had it always.

    A *site* is a cell at a moment. The species are read at a favourable one, so that a poor season or a poor part of
    the habitat does not hide how far they can grow. Noise is left out, and a map's change is what one step adds.
    """

    def __init__(self, system: System) -> None:
        self.system, self.names = system, list(system.rates)
        self._changes = [rate - field(name) if system.discrete else rate for name, rate in system.rates.items()]
        self._noises = [expr for expr in find(self._changes, "ruled") if expr.data == NOISE]
        self._entries, self._linearisation = system.shared("well-mixed slopes", self._differentiate)
        self._evaluations: dict[Hashable, Evaluation] = {}  # by their roots, and the nodes that are changed
        periods = candidate_periods(system, {})
        # How far an angle has wound says nothing of how fast it changes, so a step is judged by one radian of it.
        self.radians = np.array([min(periods.get(name, [math.inf])) / math.tau for name in self.names])
        changes_with_time = TIME in walk(self._changes)
        self.period = Timing.of(system).period if changes_with_time or system.events else None
        self.has_read_until = False
        times = (self.period or self.until()) * np.array(_MOMENTS) if changes_with_time else np.zeros(1)
        self._times = np.floor(times) if system.discrete else times

    def until(self) -> float:
        """The end of the model's run, for when nothing else gives a time. Its use is noted in `has_read_until`."""
        self.has_read_until = True
        return self.system.model.run.until

    def changes(self, levels: Array, sites: IndexArray) -> Array:
        """The change of each species at its site."""
        return np.asarray(self._at_all_sites(self._changes, levels)[np.arange(len(sites)), sites])

    def favourable_sites(self, levels: Array) -> IndexArray:
        """The site of each species: one that suits the fastest growing of them all, so that totals are conserved.

        A species that is at 0 and not fed there is read where it is fed most, such as at an edge.
        Growth is compared at half the levels: just past a bound that all sites share, the worst would seem the best.
        """
        if self.system.cells == len(self._times) == 1:
            return np.zeros(len(levels), np.intp)
        changes = np.nan_to_num(self._at_all_sites(self._changes, levels / 2))
        growth = np.divide(changes, levels[:, None], np.zeros_like(changes), where=levels[:, None] != 0)
        favourable = np.argsort(growth, axis=1, kind="stable")[:, int(_FAVOURABLE * growth.shape[1])]
        best, spread = growth[np.arange(len(levels)), favourable], np.ptp(growth, axis=1)
        common = favourable[np.where(spread >= _INDIFFERENT * spread.max(), best, -np.inf).argmax()]
        is_fed_elsewhere = (levels == 0) & (changes[:, common] == 0) & changes.any(1)
        return np.asarray(np.where(is_fed_elsewhere, np.abs(changes).argmax(1), common))

    def linearised(self, levels: Array, sites: IndexArray) -> tuple[Array, Array]:
        """The changes and their Jacobian. What is only rounding is 0, and so is a slope that is not finite."""
        count = len(levels)
        rows, columns = self._entries
        values, terms = np.split(self._at_all_sites(self._linearisation, levels), 2)
        values, terms = (each[np.arange(len(rows)), sites[rows]] for each in (values, terms))
        affine = np.zeros((count, count + 1))
        affine[rows, columns] = without_rounding(values, terms)
        jacobian = affine[:, :count]
        return affine[:, count], np.where(np.isfinite(jacobian), jacobian, 0.0)

    def is_reset(self, levels: Array) -> bool:
        """Whether a species has passed a threshold at which an event sets it back, as a neuron's voltage does."""
        triggered = ((event.trigger.test, event.changes) for event in self.system.events if event.trigger)
        tests = [test for test, changes in triggered if not species_in(self.system, [test]).isdisjoint(changes)]
        return bool(tests) and bool(self._at_all_sites(tests, levels).any())

    def pushes(self, levels: Array, time: float) -> Array:
        """The most by which each species is changed anywhere in this much time, at its present rate and by noise."""
        kicks = dict.fromkeys(self._noises, 1.0) | {STEP: time}
        return np.asarray(time * _largest_finite(self._at_all_sites(self._changes, levels, kicks)))

    def set_by_events(self, levels: Array, events: Iterable[Event]) -> Array:
        """The largest size that one of these events would give each species; 0 for one that none sets."""
        sizes = np.zeros(len(levels))
        for event in events:
            if changed := [self.names.index(name) for name in event.changes]:
                values = self._at_all_sites(list(event.changes.values()), levels)
                sizes[changed] = np.maximum(sizes[changed], _largest_finite(values))
        return sizes

    def response_to_long_waves(self, sizes: Array) -> Array:
        """Like the sizes of the Jacobian's entries, but for one wave as long as the space."""
        shape = self.system.shape
        centres = zip(np.indices(shape, sparse=True), shape, strict=True)
        wave = sum((np.cos(2 * np.pi * index / cells) for index, cells in centres if cells > 1), np.zeros(shape))
        level = self._at_all_sites(self._changes, sizes)
        responses = []
        heights = _SMALL_WAVE * np.minimum(sizes, self.radians)
        for name, size, height in zip(self.names, sizes, heights, strict=True):
            waved = self.system.given(self._state(sizes) | {name: size + height * wave})
            del waved[TIME]
            moved = self._at_all_sites(self._changes, sizes, waved)
            responses.append(np.median(np.abs(moved - level), axis=1) / height)
        return np.asarray(np.nan_to_num(np.array(responses).T, posinf=0.0))

    def _state(self, levels: Array) -> dict[str, Evaluated]:
        habitat = 1.0 if self.system.inside is None else self.system.inside
        return {name: level * habitat for name, level in zip(self.names, levels, strict=True)}

    def _at_all_sites(self, roots: list[Expr], levels: Array, changed: dict[Expr, Evaluated] | None = None) -> Array:
        """The values of expressions, indexed [expression, site]."""
        system = self.system
        given = system.given(self._state(levels)) | {STEP: 1.0, STEPS: 1.0} | dict.fromkeys(self._noises, 0.0)
        key = (tuple(roots), *(changed or ()))
        if key not in self._evaluations:
            self._evaluations[key] = Evaluation(roots, given | (changed or {}))
        values = np.empty((len(roots), len(self._times), *system.shape))
        for moment, time in enumerate(self._times):
            for row, value in enumerate(self._evaluations[key](system.inputs, given | {TIME: time} | (changed or {}))):
                values[row, moment] = value
        return (values if system.inside is None else values[:, :, system.inside]).reshape(len(roots), -1)

    def _differentiate(self) -> tuple[IndexArray, list[Expr]]:
        """The rows and columns of the entries of [Jacobian, changes] that are not always 0, and their expressions.

        After the entries themselves come the sizes of their terms.
        """
        count = len(self.names)
        entries = {(row, count): change for row, change in enumerate(self._changes)}
        for column, name in enumerate(self.names):
            past = (delayed for delayed in self.system.delays if delayed.data == name)
            slopes = derivative(self._changes, dict.fromkeys([field(name), *past], ONE))
            entries |= {(row, column): slope for row, slope in enumerate(slopes) if slope is not ZERO}
        return np.array(list(entries)).T, [*entries.values(), *(gross(entry, ZERO) for entry in entries.values())]


def _largest_finite(values: Array) -> Array:
    """The largest size in each row, among the numbers that are finite."""
    return np.asarray(np.abs(values).max(1, where=np.isfinite(values), initial=0.0))
