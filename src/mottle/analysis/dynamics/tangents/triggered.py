"""Tangent vectors through triggered events. Each includes how far it moves the firings that are waiting."""

import math

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.tangents.side_by_side import SideBySideTangents
from mottle.numerics.arrays import Array
from mottle.stepping.agenda import Firing


class TriggeredTangents(SideBySideTangents):
    """The vectors share one orbit, so they all meet an event in the same step."""

    def _replace(self, living: NDArray[np.intp]) -> None:
        rows, weights = self._read()
        rows[: len(living)] = rows[living]
        for row in rows[len(living) :]:
            present = np.concatenate([self._noise().ravel() * self.machine[scale] for scale in self.scales])
            row[:] = np.pad(present, (0, len(row) - len(present)))
        self._write(self._gram_schmidt(rows, weights))

    @property
    def _waiting(self) -> list[Firing]:
        """Those whose time can move, which in a map it cannot."""
        return [firing for firing in self.agenda.waiting if firing.shifts.size]

    def _read(self) -> tuple[Array, Array]:
        """A shift as long as the wait counts as much as a change of one scale in a species."""
        present = np.array([[self.machine[leaf] for leaf in vector] for vector in self.vectors])
        scales = [np.repeat([self.machine[scale] for scale in self.scales], math.prod(self.base.shape))]
        scales += [np.full(len(each.cells), self.base.triggers[each.number].after) for each in self._waiting]
        rows = np.hstack([present.reshape(self.count, -1), *(each.shifts for each in self._waiting)])
        return rows, np.concatenate(scales) ** -2.0

    def _write(self, rows: Array) -> None:
        lengths = [len(self.names) * math.prod(self.base.shape), *(len(each.cells) for each in self._waiting)]
        present, *shifts = np.split(rows, np.cumsum(lengths[:-1], dtype=int), axis=1)
        for vector, row in zip(self.vectors, present, strict=True):
            for leaf, values in zip(vector, row.reshape(len(vector), *self.base.shape), strict=True):
                self.machine[leaf] = values
        for each, moved in zip(self._waiting, shifts, strict=True):
            each.shifts = moved
        self.disturbed()
