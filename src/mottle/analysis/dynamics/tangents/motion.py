"""How an orbit moves, from its state at the end of each block: whether it rests, drifts, grows or goes round.

All is judged species by species, against that species' own range, so no unit matters. An angle is watched by its cosine
and sine. A counter, which nothing reads, is not watched at all.
"""

import math

import numpy as np

from mottle.analysis.dynamics.angles import species_periods
from mottle.analysis.dynamics.counters import counting_species
from mottle.analysis.dynamics.scales import sizes_of
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, BoolArray

_CELLS_WATCHED = 8  # beside the mean, which stays the same under a travelling wave
_REMNANT = 1e-6  # a species that dies out is judged against this share of its first size, not what is left of it
_AT_REST = 1e-4  # an orbit that moves by less than this share of its size in every block sits on an equilibrium
_CONSTANT = 1e-8  # a mean that changes by a smaller share of its size does so by rounding
_LEAST_SWING = 1e-5  # of the highest level: a smaller change from one block to the next counts as none
_CLEAR_SWING = 1e-3  # of a species' size: far more than the jitter of adaptive steps around an equilibrium
_FEWEST_TURNS = 3  # of a level that goes to and fro, and does not merely overshoot
_UNBOUNDED_GROWTH = 3  # a species that rises by this factor, twice running, is still growing
_TROUGH = 1e-6  # a species that falls to this share of its other values is moving, though all that were seen are small
# In the second half of a run, a steady drift covers twice what it did in the quarter before. A mean that nears a limit,
# even as slowly as 1 / √t, covers less than this share.
_SLOWING = 0.75


class OrbitMotion:
    """The record of an orbit's states. `largest` is each species' size: the most that is expected, or has been seen.

    Methods that take a `first` block judge the orbit from that block on.
    """

    def __init__(self, system: System, start: Array) -> None:
        periods = species_periods(system)
        self._periods = np.array([periods.get(name, 0.0) for name in system.rates])
        counters = counting_species(system, but_for=periods)
        self._plain = np.array([name not in periods and name not in counters for name in system.rates])
        self._is_exact = system.discrete  # a map's smallest values are no error of the steps
        self._habitat = np.flatnonzero(system.habitat)
        self._cells = np.linspace(0, system.cells - 1, min(system.cells, _CELLS_WATCHED)).astype(int)
        self.largest = np.where(self._periods > 0, self._periods, list(sizes_of(system).values()))
        self.sizes: list[Array] = []  # each species' largest absolute value
        self._times: list[float] = []
        self._moves: list[float] = []  # how far the state moved over each block, relative to its size
        self._levels: list[Array] = []  # the root mean square of each watched value
        self._values: list[Array] = []  # its mean, and its value in a few cells
        self._speeds: list[Array] = []  # how fast each of those changed in the last step
        self._last = self._watched(start)
        self._first_sizes = np.zeros(len(self._last))

    def record(self, time: float, state: Array, step: float, previous: Array) -> None:
        """Add the state at the end of a block, given also the one a `step` before. Both are indexed [species, cell]."""
        watched = self._watched(state)
        sizes = np.abs(watched).max(axis=1)
        self._first_sizes = self._first_sizes if self.sizes else sizes
        reference = np.maximum(np.maximum(sizes, _REMNANT * self._first_sizes), 1e-300)
        scaled = watched / np.where(sizes > 0, sizes, 1)[:, None]  # so that its squares cannot overflow
        self.sizes.append(np.abs(state).max(axis=1))
        self.largest = np.where(self._periods > 0, self._periods, np.maximum(self.largest, self.sizes[-1]))
        self._times.append(time)
        self._moves.append(float((np.abs(watched - self._last).max(axis=1) / reference).max(initial=0)))
        self._levels.append(sizes * np.sqrt((scaled**2).mean(axis=1)))
        self._values.append(self._sampled(watched))
        self._speeds.append(np.abs(self._sampled(watched - self._watched(previous))) / step)
        self._last = watched

    def is_at_rest(self, first: int) -> bool:
        return max(self._moves[first:]) < _AT_REST

    def goes_to_and_fro(self, first: int) -> bool:
        """Whether the level of some species has risen and fallen repeatedly."""
        return any(self._count_turns(level) >= _FEWEST_TURNS for level in np.array(self._levels[first:]).T)

    def is_growing(self) -> bool:
        """Whether some species rises steeply through each of three parts of the run, after its first quarter.

        Brief outbreaks are seldom seen, so their peaks may rise by chance. Most of the last part must be high too.
        """
        ends = np.array(self._times)
        parts = np.array_split(np.array(self.sizes)[ends > ends[-1] / 4][:, self._plain], 3)
        peaks = np.array([part.max(axis=0, initial=0) for part in parts])
        is_high = (parts[-1] > _UNBOUNDED_GROWTH * peaks[0]).mean(axis=0) > 0.5
        return bool(((peaks[1:] > _UNBOUNDED_GROWTH * peaks[:-1]).all(axis=0) & is_high).any())

    def keeps_moving(self, first: int) -> bool:
        """Whether some species goes to and fro, over the same values at the end as at the start."""
        values = np.array(self._values[first:])
        early, _, late = np.array_split(values, 3)
        sizes = np.concatenate([self.largest[self._plain], np.ones(2 * np.count_nonzero(self._periods))])
        clear = _CLEAR_SWING * sizes[:, None]
        has_troughs = (late.min(axis=0) > 0) & (late.min(axis=0) < _TROUGH * late.max(axis=0))
        is_clear = (np.ptp(late, axis=0) > clear) | (has_troughs & (np.ptp(values, axis=0) > clear))
        is_sustained = _spans_middle(early, late) & _spans_middle(late, early)
        return bool((is_sustained & is_clear & (self._laps(first) >= _FEWEST_TURNS)).any())

    def fewest_laps(self, first: int) -> float:
        """How often the slowest mean has gone to and fro. Those that are constant, or near a limit, do not count."""
        means, times = np.array(self._values)[:, :, 0], np.array(self._times)
        quarter, half = np.minimum(np.searchsorted(times, [times[-1] / 4, times[-1] / 2]), len(times) - 1)
        is_slowing = np.ptp(means[half:], axis=0) <= _SLOWING * np.ptp(means[quarter : half + 1], axis=0)
        is_moving = np.ptp(means[first:], axis=0) > _CONSTANT * np.array(self._levels[first:]).max(axis=0)
        return float(self._laps(first)[is_moving & ~is_slowing, 0].min(initial=math.inf))

    def _laps(self, first: int) -> Array:
        """How often each value has gone to and fro across its median, which brief spikes do not move.

        The blocks may be in step with a fast cycle, and make it look slow. Its usual speed still shows the laps.
        """
        values = np.array(self._values[first:])
        crossings = np.count_nonzero(np.diff(values > _quantile(values, 0.5), axis=0), axis=0)
        way = _quantile(np.array(self._speeds[first:]), 0.5) * (self._times[-1] - self._times[first])
        swing = np.ptp(values, axis=0)
        return np.asarray(np.maximum(crossings, way / np.where(swing > 0, swing, math.inf)) / 2)

    def _watched(self, state: Array) -> Array:
        """The rows that are watched, over the habitat."""
        state, is_angle = state[:, self._habitat], self._periods > 0
        angles = math.tau * state[is_angle] / self._periods[is_angle, None]
        return np.vstack([state[self._plain], np.cos(angles), np.sin(angles)])

    def _sampled(self, watched: Array) -> Array:
        return np.column_stack([watched.mean(axis=1), watched[:, self._cells]])

    def _count_turns(self, level: Array) -> int:
        """How often a series changes from rising to falling, or back."""
        changes = np.diff(level)
        sizes = np.maximum(level[1:], level[:-1]) if self._is_exact else level.max()
        directions = np.sign(changes[np.abs(changes) > _LEAST_SWING * sizes])
        return int(np.count_nonzero(np.diff(directions)))


def _quantile(samples: Array, share: float) -> Array:
    """Along the first axis. NumPy's own would load numpy.ma, which takes a tenth of the time to a result."""
    return np.asarray(np.sort(samples, axis=0)[int(share * len(samples))])


def _spans_middle(these: Array, those: Array) -> BoolArray:
    """Whether these samples reach beyond the middle half of those, on both sides."""
    return np.asarray((these.min(axis=0) <= _quantile(those, 0.25)) & (these.max(axis=0) >= _quantile(those, 0.75)))
