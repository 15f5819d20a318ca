"""Tangent vectors of a delay equation, each of which includes its past over the longest delay (Farmer, 1982)."""

import math

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.tangents.side_by_side import SideBySideTangents
from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.numerics.arrays import Array

_STEPS_A_VECTOR = 4
MOST_VECTORS = 64


class DelayedTangents(SideBySideTangents):
    """The vectors share their steps, so their pasts can be mixed exactly."""

    def __init__(self, system: System, count: int, threads: int | None, transverse: bool = False) -> None:
        delay, dt = max(system.delays.values()), system.model.run.dt
        # Exponents beyond those of the present state belong to wiggles in the past, which steps must resolve.
        wiggles = count / math.prod(system.shape) - len(system.rates)
        longest = delay / (_STEPS_A_VECTOR * (wiggles + 1)) if wiggles > 0 else math.inf
        if dt and dt > longest:
            message = f"dt = {dt:g} is too long to resolve {count} exponents within the delay."
            raise ModelError(f"{message} Use dt = {longest:.2g} or less, or a smaller --count.")
        super().__init__(system, count, threads, transverse)
        self.longest_step = min(self.longest_step, longest)

    def _replace(self, living: NDArray[np.intp]) -> None:
        rows, weights = self._read()
        rows[: len(living)] = rows[living]
        slots, starts, lengths = self._window()
        for row in rows[len(living) :]:
            # A smooth random past, as straight pieces, spares the step control.
            present, past = self._parts(row, len(slots))
            times = (np.append(starts, starts[-1:] + lengths[-1:]) - self.time) / self.lead
            waves = np.cos(np.outer(times, np.pi * np.arange(self.count + 1)))
            row[:] = 0
            for n, name in enumerate(self.names):
                values = np.tensordot(waves, self._noise(self.count + 1), 1) * self.machine[self.scales[n]]
                present[n] = values[-1].ravel()
                if name in self._remembered:
                    pieces = past[self._remembered.index(name)]
                    pieces[:, 0] = values[:-1].reshape(len(slots), -1)
                    pieces[:, 1] = np.diff(values, axis=0).reshape(len(slots), -1)
        self._write(self._gram_schmidt(rows, weights))

    @property
    def _remembered(self) -> list[str]:
        return [name for name in self.names if tangent_name(name) in self.work.history.pages]

    def _window(self) -> tuple[NDArray[np.intp], Array, Array]:
        """The slot, start and length of each step that reaches into the last delay."""
        _, starts, lengths = self.work.history.arrays.values()
        slots = np.arange(max(0, self.steps - len(starts)), self.steps) % len(starts)
        slots = slots[starts[slots] + lengths[slots] >= self.time - self.lead * (1 + 1e-9)]
        return slots, starts[slots], lengths[slots]

    def _ring(self) -> tuple[Array, NDArray[np.intp]]:
        """The history by kept field, slot, power and cell; and which of its fields belong to each vector."""
        history, layout = self.work.history, self.machine.layout
        pages, starts, _ = history.arrays.values()
        cells = (slice(margin, margin + n) for margin, n in zip(layout.margins, layout.cells, strict=True))
        ring = pages.reshape(len(starts), len(history.pages), -1, *layout.padded)[:, :, :, *cells].swapaxes(0, 1)
        order = {name: n for n, name in enumerate(history.pages)}
        owned = [[order[tangent_name(name, k)] for name in self._remembered] for k in range(self.count)]
        return ring, np.array(owned, int)

    def _parts(self, row: Array, steps: int) -> tuple[Array, Array]:
        cells, powers = math.prod(self.base.shape), len(next(iter(self.work.history.pages.values())))
        present, past = np.split(row, [len(self.names) * cells])
        return present.reshape(-1, cells), past.reshape(len(self._remembered), steps, powers, cells)

    def _read(self) -> tuple[Array, Array]:
        (ring, owned), (slots, _, lengths) = self._ring(), self._window()
        present = np.array([[self.machine[leaf] for leaf in vector] for vector in self.vectors])
        rows = np.hstack([part.reshape(self.count, -1) for part in (present, ring[owned[..., None], slots])])
        weights = np.zeros(rows.shape[1])
        now, past = self._parts(weights, len(slots))
        now[:] = [[self.machine[scale] ** -2] for scale in self.scales]
        for pieces, name in zip(past, self._remembered, strict=True):
            pieces[:, 0] = now[self.names.index(name)] * lengths[:, None] / lengths.sum()
        return rows, weights

    def _write(self, rows: Array) -> None:
        (ring, owned), slots = self._ring(), self._window()[0]
        for row, vector, own in zip(rows, self.vectors, owned, strict=True):
            present, past = self._parts(row, len(slots))
            ring[own[:, None], slots] = past.reshape(len(own), len(slots), *ring.shape[2:])
            for leaf, values in zip(vector, present, strict=True):
                self.machine[leaf] = values.reshape(self.base.shape)
        self.disturbed()
