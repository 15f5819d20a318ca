"""The stored past of a delay equation as plain arrays, for code that must read or change it from outside the loop."""

import math
from collections.abc import Sequence

import numpy as np

from mottle.discrete.inputs import STEPS
from mottle.language.tree import TIME
from mottle.numerics.arrays import Array, IndexArray
from mottle.stepping.history import History

_MARGIN = 1e-9  # of the span, so that rounding does not lose a step that ends just where the span begins


class StoredPast:
    """A view of the steps that reach into the last `span` of time, the oldest first. It is good until the next step.

    `starts` and `lengths` are the times of those steps. For each of them, each of the `species` that a delay reads has
    a curve in every cell: a polynomial in the fraction of the step, with `powers` coefficients, the constant first.
    """

    def __init__(self, history: History, span: float) -> None:
        machine = history.machine
        starts, lengths, memory = history.ring()
        capacity = len(starts)
        steps = int(machine[STEPS])
        slots = np.arange(max(0, steps - capacity), steps) % capacity
        earliest = machine[TIME] - span * (1 + _MARGIN)
        self._slots = slots[starts[slots] + lengths[slots] >= earliest]
        self.starts: Array = starts[self._slots]
        self.lengths: Array = lengths[self._slots]
        self.species = list(history.pages)
        self.powers = len(history.pages[self.species[0]])
        layout = machine.layout
        self._cells = layout.cells
        padded = memory.reshape(capacity, len(self.species), self.powers, *layout.padded)
        self._ring = padded[:, :, :, *layout.inner].swapaxes(0, 1)  # by species, slot, power and cell

    def read(self, species: Sequence[str]) -> Array:
        """A copy of the curves of these species, indexed [species, step, power, cell], with the cells in one row."""
        curves: Array = self._ring[self._rows(species), self._slots]
        return curves.reshape(len(species), len(self._slots), self.powers, math.prod(self._cells))

    def write(self, species: Sequence[str], curves: Array) -> None:
        """Replace the curves of these species by others, in the order that `read` gives."""
        shape = (len(species), len(self._slots), self.powers, *self._cells)
        self._ring[self._rows(species), self._slots] = curves.reshape(shape)

    def _rows(self, species: Sequence[str]) -> IndexArray:
        row_of = {name: row for row, name in enumerate(self.species)}
        return np.array([row_of[name] for name in species], np.intp)[:, None]
