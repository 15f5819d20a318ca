"""Tangent vectors through triggered events. Each includes how far it moves the firings that are waiting."""

import math

import numpy as np

from mottle.analysis.dynamics.tangents.side_by_side import SideBySideTangents
from mottle.discrete.switches import Crossing, UnfollowedSwitch
from mottle.numerics.arrays import Array
from mottle.stepping.agenda import Firing

# Switches are crossed ever faster if the mean gap has shrunk by this factor at each of the last few doublings of the
# count. It halves if the gaps shrink exponentially, as round the rest point of a damped relay.
_QUICKENING = 1.5
_DOUBLINGS = 3
_FEWEST_CROSSINGS = 512


class TriggeredTangents(SideBySideTangents):
    """Vectors that share one orbit, so that they all meet an event in the same step.

    A vector's row has its present state, and then the shift in time of each waiting firing, in each of its cells.
    A shift as long as the event's wait counts as much as a change of one scale in a species.
    """

    _crossings = 0
    _doubling_times: tuple[float, ...] = ()  # of the crossings numbered 1, 2, 4, 8 and so on

    def _act(self, number: int) -> None:
        super()._act(number)
        if isinstance(self.base.events[number], Crossing):
            self._count_crossing()

    def _count_crossing(self) -> None:
        """Raise `UnfollowedSwitch` if the crossings come ever faster, so that no long run could locate them all."""
        self._crossings += 1
        if self._crossings.bit_count() > 1:
            return
        self._doubling_times += (self.time,)
        spans = np.diff(self._doubling_times)[-_DOUBLINGS - 1 :]  # each holds twice the crossings of the one before
        if self._crossings >= _FEWEST_CROSSINGS and (_QUICKENING * spans[1:] < 2 * spans[:-1]).all():
            raise UnfollowedSwitch(f"by t = {self.time:.3g} the orbit crosses a switch ever faster")

    def _read_rows(self) -> tuple[Array, Array]:
        firings = self._movable_firings()
        present = self._read_tangents().reshape(self.count, -1)
        rows = np.hstack([present, *(firing.shifts for firing in firings)])
        scales = np.repeat(self._scales, math.prod(self.base.shape))
        waits = [np.full(len(firing.cells), self.base.triggers[firing.number].after) for firing in firings]
        return rows, np.concatenate([scales, *waits]) ** -2.0

    def _write_rows(self, rows: Array) -> None:
        firings = self._movable_firings()
        widths = [self._present_columns, *(len(firing.cells) for firing in firings)]
        present, *shifts = np.split(rows, np.cumsum(widths[:-1], dtype=int), axis=1)
        for firing, shift in zip(firings, shifts, strict=True):
            firing.shifts = shift
        self._write_tangents(present)

    def _random_row(self, columns: int) -> Array:
        """A random change of the present state, which moves no firing."""
        present = np.concatenate([self._random_fields().ravel() * scale for scale in self._scales])
        return np.pad(present, (0, columns - len(present)))

    def _movable_firings(self) -> list[Firing]:
        """The waiting firings whose time can move, which in a map it cannot."""
        return [firing for firing in self._waiting_firings() if firing.shifts.size]
