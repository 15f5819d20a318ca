"""A very rough run of a well-mixed system, which shows how large its species get and how long that takes.

It uses the exponential Rosenbrock–Euler method: each step solves the linearised equations exactly, for as long as they
are roughly true. So one cell grows to 1e13 in a few steps, stiffness costs nothing, and no scale is needed beforehand.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mottle.analysis.dynamics.well_mixed import WellMixed
from mottle.numerics.arrays import Array, BoolArray

_MOST_STEPS = 32
_CALM_STEPS = 8  # in a row in which no species has grown, after which none is expected to
_GROWN = 1.2  # times its size so far
_TOLERANCE = 0.25  # of a species' size, or of twice its move if that is less: the error that a step may make
_SLIGHT = 0.02  # of a species' size: a smaller move need not be got right
_MARKED = 0.1  # of a species' size: only steps that move one so far tell how long things take
_NEUTRAL = 1e-10  # of the largest eigenvalue: a smaller one is that of a conserved total
_SAME = 1e-3  # of a species' movement: two ends of a step that are this close are one
_REMNANT = 0.05  # of its level: what is left of a population that a step would take below 0

# The lengths for a step double, from the fastest time halved this often.
_HALVINGS = 24
_CAREFUL_DOUBLINGS = 6  # are tried one by one
_LONG_STRIDE = 4  # doublings, after those
_MOST_DOUBLINGS = 200
_UNKNOWN_TIME = 1e-4  # of the model's run: stands for the fastest time, where no rate and no size tell it
_LONGEST_STEP = 1e12  # times the fastest time. In a longer step the rounding of a conserved total would show
_ENDLESS_GROWTH = 1e60  # times a species' size: linear growth to here is taken to meet no limit
_ENDLESS_WINDING = 1e6  # radians. Far beyond, an angle's phase is lost to rounding
_WHILE_GROWING = 3  # a species that never levels off has the size that it reaches in this many typical times


@dataclass(frozen=True)
class PilotRun:
    """`peaks` is each species' value when it was furthest from 0.

    `durations` are the times in which the state changed by about its own size, one after another. `fastest` is the
    size of the largest eigenvalue that was met, and `slowest` that of the least at the end that is not 0. There may be
    no durations, and no rate but 0.
    """

    peaks: Array
    durations: list[float]
    fastest: float
    slowest: float


@np.errstate(all="ignore")
def pilot_run(mixed: WellMixed, start: Array) -> PilotRun:
    """Step from these levels until the equations stay linear, or no species has grown for some time."""
    levels, peaks = start, start
    durations: list[float] = []
    fastest, calm_steps = 0.0, 0
    heeds_resets = not mixed.is_reset(start)
    for _ in range(_MOST_STEPS):
        step = _Step(mixed, levels, np.minimum(np.abs(peaks), mixed.radians))
        fastest = max(fastest, step.rate)
        if not len(step.lengths):
            break
        longest = step.short_of_extinction(step.longest_accurate())
        stays_linear = longest == len(step.lengths) - 1 and step.is_accurate(longest)
        path, duration, is_last = step.for_ever(durations) if stays_linear else step.up_to(longest)
        if not np.isfinite(path).all():
            break
        levels, reached = path[-1], _furthest(peaks, path)
        if duration and (np.abs(path - step.levels) > _MARKED * np.minimum(np.abs(reached), mixed.radians)).any():
            durations.append(duration)
        calm_steps = 0 if (np.abs(reached) > _GROWN * np.abs(peaks)).any() else calm_steps + 1
        peaks = reached
        if is_last or calm_steps == _CALM_STEPS or (heeds_resets and mixed.is_reset(levels)):
            break
    return PilotRun(peaks, durations, fastest, step.least_rate)


def spectral_radius(matrix: Array) -> float:
    """The largest size of an eigenvalue, which does not depend on the units of the species."""
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


class _Progress(NamedTuple):
    """The levels along a step, a row for each time; how long it took, or 0; and whether nothing more can happen."""

    path: Array
    duration: float
    is_last: bool


class _Step:
    """Where the linearised equations lead from some levels: `ends` has a row for each of the `lengths` of time."""

    def __init__(self, mixed: WellMixed, levels: Array, sizes: Array) -> None:
        self.mixed, self.levels, self.sizes = mixed, levels, sizes
        self.sites = mixed.favourable_sites(levels)
        self.changes, self.jacobian = mixed.linearised(levels, self.sites)
        rates = np.abs(np.linalg.eigvals(self.jacobian))
        self.rate = float(rates.max())
        self.least_rate = float(rates.min(where=rates > _NEUTRAL * self.rate, initial=self.rate))
        self.lengths, self.moves = self._solve()
        self.ends = levels + self.moves
        self._errors: dict[int, Array] = {}

    def longest_accurate(self) -> int:
        """The number of the last step before one that is not accurate. The search begins where a species first moves.

        A far longer step may look accurate again, as when an angle has turned many times, so few are skipped.
        """
        last = len(self.lengths) - 1
        has_moved = (np.abs(self.moves) > _SLIGHT * self.sizes)[:, self.sizes > 0].any(1)
        unmoved = min(_HALVINGS, last) if self.sizes.any() else 0
        number = first = int(has_moved.argmax()) if has_moved.any() else unmoved
        if not self.is_accurate(number):
            return next((shorter for shorter in range(number - 1, 0, -2) if self.is_accurate(shorter)), 0)
        stride = 1
        while number < last and stride:
            longer = min(number + stride, last)
            if self.is_accurate(longer):
                number = longer
                stride = 1 if number - first < _CAREFUL_DOUBLINGS else _LONG_STRIDE
            else:
                stride //= 2
        return number

    def short_of_extinction(self, number: int) -> int:
        """The number of this step, or of a shorter one if a population runs out first. Later moves are not real."""
        signs = np.sign(np.vstack([self.levels, self.ends[:number]]))
        crossings = np.flatnonzero((signs[:-1] * signs[1:] < 0).any(1))
        if len(crossings) and self._held_above_zero(self.ends[crossings[0]], signs[crossings[0]]).any():
            return int(crossings[0])
        return number

    def is_accurate(self, number: int) -> bool:
        """A species that is still at 0 has no size to judge by, and takes the error as its first value."""
        sizes = np.minimum(np.maximum(self.sizes, np.abs(self.ends[number])), self.mixed.radians)
        allowed = _TOLERANCE * np.clip(2 * np.abs(self.moves[number]), _SLIGHT * sizes, sizes)
        errors = np.abs(self._error(number))
        return bool(np.isfinite(errors).all() and (errors <= allowed)[sizes > 0].all())

    def up_to(self, number: int) -> _Progress:
        """The step of one of the lengths."""
        path = np.vstack([self.ends[:number], self._end(number)])
        duration = 2 * self._time_under_way(number, np.ones(len(self.levels), bool))
        return _Progress(path, duration or float(self.lengths[number]), False)

    def for_ever(self, earlier_durations: list[float]) -> _Progress:
        """The step that goes on until each species has levelled off, or has grown for a few typical times."""
        reach = np.abs(self.moves).max(0)
        levels_off = np.abs(self.moves[-1] - self.moves[max(0, len(self.moves) - 2)]) <= _SAME * reach
        counts = levels_off & (reach > _SLIGHT * self.sizes)
        duration = self._time_under_way(len(self.lengths) - 1, counts)
        known = [*earlier_durations, duration] if duration else earlier_durations
        typical = np.mean(known) if known else 1 / self.rate if self.rate else self.lengths[0] * 2.0**_HALVINGS
        cut = max(0, int(np.searchsorted(self.lengths, _WHILE_GROWING * typical, "right")) - 1)
        path = self.up_to(len(self.lengths) - 1).path
        path[cut:, ~levels_off] = self.ends[cut, ~levels_off]
        return _Progress(path, duration, not counts.any())

    def _time_under_way(self, number: int, species: BoolArray) -> float:
        """The last time within a step at which one of these species still had much of its way to go; or else 0."""
        moves = self.moves[: number + 1, species]
        is_under_way = (np.abs(moves - moves[-1]) > np.abs(moves).max(0) / math.e).any(1)
        return float(self.lengths[: number + 1][is_under_way].max(initial=0.0))

    def _end(self, number: int) -> Array:
        """The levels after a step, with a remnant of each population that it would take below 0."""
        end = np.where(self.levels == 0, self.ends[number] + self._error(number), self.ends[number])
        earlier = np.where(self.levels == 0, _furthest(self.levels, self.ends[: number + 1]), self.levels)
        return np.where(self._held_above_zero(end, earlier), _REMNANT * earlier, end)

    def _held_above_zero(self, end: Array, earlier: Array) -> BoolArray:
        """Which species end with another sign than they had earlier, though nothing would take them on from 0."""
        crossed = (earlier != 0) & (np.sign(end) != np.sign(earlier))
        if crossed.any():
            at_zero = self.mixed.changes(np.where(crossed, 0.0, end), self.sites)
            crossed &= ~(np.sign(at_zero) * np.sign(earlier) < 0)
        return np.asarray(crossed)

    def _error(self, number: int) -> Array:
        """What the terms beyond the linear ones would have added to each species, during a step."""
        if number not in self._errors:
            linear = self.changes + self.jacobian @ self.moves[number]
            excess = self.mixed.changes(self.ends[number], self.sites) - linear
            self._errors[number] = excess * np.minimum(self.lengths[number], 1 / np.abs(np.diag(self.jacobian)))
        return self._errors[number]

    def _solve(self) -> tuple[Array, Array]:
        """Lengths of time that double, and the move in each, by squaring the exponential of the affine system.

        Only products of matrices are used, and they are as accurate in any units. SciPy's `expm` is not.
        """
        count = len(self.levels)
        lengths: list[float] = []
        moves: list[Array] = []
        if not (self.changes.any() and np.isfinite(self.changes).all()):
            return np.array(lengths), np.empty((0, count))
        affine = np.zeros((count + 1, count + 1))
        affine[:count] = np.column_stack([self.jacobian, self.changes])
        gross_rate = spectral_radius(np.abs(self.jacobian))
        length, increment = self._first_length(affine, gross_rate)
        endless_growth = np.where(self.sizes > 0, _ENDLESS_GROWTH * self.sizes, np.inf)
        endless = np.minimum(endless_growth, _ENDLESS_WINDING * self.mixed.radians)
        while len(lengths) < _MOST_DOUBLINGS and np.isfinite(increment).all():
            move = increment[:count, count]
            lengths.append(length)
            moves.append(move)
            has_stopped = len(moves) > 1 and move.tolist() == moves[-2].tolist()
            if has_stopped or length * gross_rate > _LONGEST_STEP or np.count_nonzero(np.abs(move) > endless):
                break
            length, increment = 2 * length, 2 * increment + increment @ increment
        return np.array(lengths), np.array(moves).reshape(-1, count)

    def _first_length(self, affine: Array, gross_rate: float) -> tuple[float, Array]:
        """The shortest step, and the exponential over it less the identity, in which slow rates are not lost."""
        if self.mixed.system.discrete:
            return 1.0, affine
        speed = np.abs(self.changes / self.sizes).max(where=self.sizes > 0, initial=gross_rate)
        time = 1 / float(speed) if speed else _UNKNOWN_TIME * (self.mixed.until() or 1.0)
        length = 2.0**-_HALVINGS * time
        first_order = length * affine
        return length, first_order + first_order @ first_order / 2


def _furthest(peaks: Array, path: Array) -> Array:
    """For each species, the value that is furthest from 0, of its peak so far and of the rows of a path."""
    values = np.vstack([peaks, path])
    return np.asarray(values[np.abs(values).argmax(0), np.arange(len(peaks))])
