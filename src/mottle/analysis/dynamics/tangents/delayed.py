"""Tangent vectors of a delay equation, each of which includes its past over the longest delay (Farmer, 1982)."""

import math

import numpy as np

from mottle.analysis.dynamics.tangents.side_by_side import SideBySideTangents
from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.numerics.arrays import Array
from mottle.stepping.stored_past import StoredPast

MOST_DELAYED_VECTORS = 64  # all are compiled at once, and each keeps a past
_STEPS_A_WIGGLE = 4  # the fewest that resolve one wiggle of the past


class DelayedTangents(SideBySideTangents):
    """Vectors that share their steps, so that their stored pasts can be combined exactly.

    A vector's row has its present state, and then the curves of the stored steps of each species that a delay reads.
    Its squared length is that of the present state, plus the mean over time of that of the past.
    """

    def __init__(self, base: System, count: int, threads: int | None, transverse: bool = False) -> None:
        longest_step = _longest_resolving_step(base, count)
        dt = base.model.run.dt
        if dt and dt > longest_step:
            message = f"dt = {dt:g} is too long to resolve {count} exponents within the delay."
            raise ModelError(f"{message} Use dt = {longest_step:.2g} or less, or a smaller --count.")
        super().__init__(base, count, threads, transverse)
        self._longest_step = min(self._longest_step, longest_step)
        stored = self._stored_past().species
        self._delayed_species = [name for name in self.species if tangent_name(name) in stored]
        self._delayed_tangents = [tangent_name(name, copy) for copy in range(count) for name in self._delayed_species]

    def _read_rows(self) -> tuple[Array, Array]:
        past = self._stored_past()
        parts = self._read_tangents(), past.read(self._delayed_tangents)
        rows = np.hstack([part.reshape(self.count, -1) for part in parts])
        return rows, self._weights(rows.shape[1], past)

    def _write_rows(self, rows: Array) -> None:
        present, curves = np.split(rows, [self._present_columns], axis=1)
        self._stored_past().write(self._delayed_tangents, curves)
        self._write_tangents(present)

    def _random_row(self, columns: int) -> Array:
        """A random sum of cosines in time, stored as straight pieces. So smooth a past spares the step control."""
        past = self._stored_past()
        steps = len(past.starts)
        knots = np.append(past.starts, past.starts[-1:] + past.lengths[-1:])
        phases = (knots - self.time) / self.longest_delay
        cosines = np.cos(np.outer(phases, np.pi * np.arange(self.count + 1)))
        row = np.zeros(columns)
        present, curves = self._views(row, past)
        for n, (name, scale) in enumerate(zip(self.species, self._scales, strict=True)):
            values = np.tensordot(cosines, self._random_fields(self.count + 1), 1) * scale
            present[n] = values[-1].ravel()
            if name in self._delayed_species:
                pieces = curves[self._delayed_species.index(name)]
                pieces[:, 0] = values[:-1].reshape(steps, -1)
                pieces[:, 1] = np.diff(values, axis=0).reshape(steps, -1)
        return row

    def _weights(self, columns: int, past: StoredPast) -> Array:
        """The weight of each column. Of each stored step only the value at its start counts, by the step's length."""
        weights = np.zeros(columns)
        present, curves = self._views(weights, past)
        present[:] = [[scale**-2] for scale in self._scales]
        for pieces, name in zip(curves, self._delayed_species, strict=True):
            pieces[:, 0] = present[self.species.index(name)] * past.lengths[:, None] / past.lengths.sum()
        return weights

    def _views(self, row: Array, past: StoredPast) -> tuple[Array, Array]:
        """The two parts of a row: the present, indexed [species, cell], and the past, [species, step, power, cell]."""
        cells = math.prod(self.base.shape)
        present, curves = np.split(row, [self._present_columns])
        shape = (len(self._delayed_species), len(past.starts), past.powers, cells)
        return present.reshape(-1, cells), curves.reshape(shape)


def _longest_resolving_step(system: System, count: int) -> float:
    """The longest step that resolves this many vectors.

    Exponents beyond those of the present state belong to wiggles in the past, about one more for each exponent a cell.
    """
    wiggles = count / math.prod(system.shape) - len(system.rates)
    if wiggles <= 0:
        return math.inf
    return max(system.delays.values()) / (_STEPS_A_WIGGLE * (wiggles + 1))
