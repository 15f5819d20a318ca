"""Tangent vectors through triggered events. Each includes how far it moves the firings that are waiting."""

import math

import numpy as np

from mottle.analysis.dynamics.tangents.side_by_side import SideBySideTangents
from mottle.numerics.arrays import Array
from mottle.stepping.agenda import Firing


class TriggeredTangents(SideBySideTangents):
    """Vectors that share one orbit, so that they all meet an event in the same step.

    A vector's row has its present state, and then the shift in time of each waiting firing, in each of its cells.
    A shift as long as the event's wait counts as much as a change of one scale in a species.
    """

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
