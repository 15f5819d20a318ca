"""How far apart the cells are, in a measure that depends on neither the unit nor the origin of any species.

The *spread* of a species is its standard deviation over the cells, less what the finest steps cannot resolve. The
*distance* is the spread as a share of a *yardstick*, in the least even species. The yardstick is:

- for an angle, one radian;
- for a species that drifts, the widest gap that there has been between two cells;
- for any other, the range of all its values in the run; but its own level where that is far lower, unless it is dying
  out. In a deep trough cells may differ a hundredfold, and will show it when they come back.
"""

import math
from collections.abc import Sequence

import numpy as np

from mottle.analysis.dynamics.angles import shortest_way_round
from mottle.analysis.questions.sync.roles import Roles
from mottle.discrete.recovery import recovering
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, BoolArray

_UNRESOLVED = 1e-11  # of a species' level: the finest steps may leave cells this far apart
_MOST_UNRESOLVED = 1e-3  # radians, however far an angle has wound
_LEAST_SIZE = 1e-5  # of a species' level. Ups and downs that are small even beside this may be the error of the steps
_DEEP = 1e-3  # of its highest level so far: a species that is under this has fallen deep
_COMEBACK = 10  # the factor by which it must then rise, to show that it is not dying out
_HOLDING = 0.9  # or the share of its level that it must keep from one eighth of the run to the last
_CLEAR_OF_FLOOR = 1e-10  # of its highest level: in a flow, a lower one may be held up by the error of the steps


class CellDistances:
    """The spread and the extremes of each species that is compared, frame by frame."""

    def __init__(self, system: System, roles: Roles) -> None:
        self._system = system
        self._roles = roles
        self.names = [name for name in system.model.species if name not in roles.counters]
        self.times: Array = np.empty(0)
        self._spreads: Array = np.empty((0, len(self.names)))  # indexed [time, species]
        self._levels: Array = np.empty((0, len(self.names)))  # the largest magnitude in any cell
        self._lowest = np.full(len(self.names), math.inf)  # in any frame
        self._highest = np.full(len(self.names), -math.inf)
        self._widest_gaps = np.zeros(len(self.names))
        self._radians = np.array([roles.periods.get(name, 0.0) / math.tau for name in self.names])
        self._most_unresolved = np.where(self._radians > 0, _MOST_UNRESOLVED * self._radians, math.inf)
        self._is_drifting = np.array([name in roles.drifting for name in self.names])
        # Only these keep their relative accuracy in a trough.
        self._recovering = self.names if system.discrete else recovering(system, system.initial_state())

    def add(self, times: Sequence[float], values: Array) -> None:
        """Take note of some frames. Their `values` are indexed [time, species in `names`, cell of the habitat]."""
        lows, highs = values.min(axis=2), values.max(axis=2)
        deviations = values - values[..., :1]
        for row, name in enumerate(self.names):
            if name in self._roles.periods and name not in self._roles.diffusing:
                deviations[:, row] = _from_mean_direction(deviations[:, row], self._roles.periods[name])
        gaps = highs - lows
        units = np.where(gaps > 0, gaps, 1)  # the squares of a runaway would overflow
        spreads = (deviations / units[..., None]).std(axis=2) * units
        levels = np.maximum(-lows, highs)
        unresolved = np.minimum(_UNRESOLVED * levels, self._most_unresolved)
        self.times = np.append(self.times, times)
        self._spreads = np.vstack([self._spreads, np.maximum(spreads - unresolved, 0)])
        self._levels = np.vstack([self._levels, levels])
        self._lowest = np.minimum(self._lowest, lows.min(axis=0))
        self._highest = np.maximum(self._highest, highs.max(axis=0))
        self._widest_gaps = np.maximum(self._widest_gaps, gaps.max(axis=0))

    @property
    def extremes(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value that each species has had."""
        return dict(zip(self.names, zip(self._lowest.tolist(), self._highest.tolist(), strict=True), strict=True))

    def widest_gap(self, name: str) -> float:
        """The most by which two cells have differed in a species."""
        return float(self._widest_gaps[self.names.index(name)])

    def latest(self) -> tuple[float, float]:
        """The distance now, but for troughs; and the least yardstick as a share of its species' level, at most 1."""
        yardsticks = self._yardsticks()
        levels = self._levels[-1]
        counts = yardsticks > _UNRESOLVED * levels
        distance = (self._spreads[-1][counts] / yardsticks[counts]).max(initial=0)
        return float(distance), 1 / float((levels[counts] / yardsticks[counts]).max(initial=1))

    def through_time(self) -> Array:
        """The distance in each frame."""
        yardsticks = self._yardsticks_through_time()
        return np.asarray((self._spreads / np.where(yardsticks > 0, yardsticks, 1)).max(axis=1))

    def late_size(self, name: str) -> float:
        """How large a species' ups and downs could be in the second half of the run: its yardstick, or its level."""
        column = self.names.index(name)
        is_late = self.times >= self.times[-1] / 2
        yardstick = float(self._yardsticks_through_time()[is_late, column].mean())
        level = float(self._levels[is_late, column].mean())
        return max(min(yardstick, max(level, _DEEP * yardstick)), _LEAST_SIZE * level)

    def _yardsticks(self) -> Array:
        """That of each species, but for troughs."""
        ranges = np.where(self._is_drifting, self._widest_gaps, self._highest - self._lowest)
        return np.where(self._radians > 0, self._radians, ranges)

    def _yardsticks_through_time(self) -> Array:
        yardsticks = np.tile(self._yardsticks(), (len(self.times), 1))
        keeps_its_sign = (self._lowest >= 0) | (self._highest <= 0)
        for column in np.flatnonzero(keeps_its_sign & ~self._is_drifting & (self._radians == 0)):
            level = self._levels[:, column]
            is_deep = level < _DEEP * np.maximum.accumulate(level)
            if is_deep.any():
                lowest = self._lowest_survived(self.names[column], level, is_deep)
                yardsticks[is_deep, column] = np.minimum(yardsticks[is_deep, column], level[is_deep].clip(lowest))
        return yardsticks

    def _lowest_survived(self, name: str, level: Array, is_deep: BoolArray) -> float:
        """The lowest deep level that a species has come back from, or holds at the end; infinite if there is none."""
        survived = np.zeros(len(level), bool)
        if name in self._recovering:
            survived = np.maximum.accumulate(level[::-1])[::-1] > _COMEBACK * level
        last_quarter = level[self.times >= 0.75 * self.times[-1]]
        floor = 0.0 if self._system.discrete else _CLEAR_OF_FLOOR * level.max()
        earlier, later = np.array_split(last_quarter, 2)
        survived[-1] = len(later) > 0 and later.max() > max(_HOLDING * earlier.max(), floor)
        return float(level[survived & is_deep].min(initial=math.inf))


def _from_mean_direction(angles: Array, period: float) -> Array:
    """How far each angle is from the mean direction of its row, the short way round."""
    angles = shortest_way_round(angles, period)
    direction = np.angle(np.exp(1j * math.tau / period * angles).mean(axis=-1, keepdims=True)) * period / math.tau
    return shortest_way_round(angles - direction, period)
