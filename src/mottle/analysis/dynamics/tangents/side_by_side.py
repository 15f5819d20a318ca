"""Tangent vectors that hold more than the present state. All are compiled at once, and made orthonormal by NumPy."""

import math
from abc import abstractmethod

import numpy as np

from mottle.analysis.dynamics.tangents.vectors import LEAST, LOST, MOST, STRETCH, TAKEN, Tangents
from mottle.discrete.system import System
from mottle.language.tree import field
from mottle.numerics.arrays import Array


class SideBySideTangents(Tangents):
    def __init__(self, system: System, count: int, threads: int | None, transverse: bool = False) -> None:
        super().__init__(system, count, count, threads, transverse, None)
        self._last, self._rounds = 0, 0

    @abstractmethod
    def _read(self) -> tuple[Array, Array]:
        """Each vector as one row, and the weight of each column in its squared length."""

    @abstractmethod
    def _write(self, rows: Array) -> None:
        """Put back what `_read` gave."""

    @property
    def spent(self) -> float:
        return super().spent + self._rounds * (3e-4 + 7e-5 * self.count)

    def leading(self) -> Array:
        return np.array([self.machine[leaf].ravel() for leaf in self.vectors[0]])

    def growth(self) -> Array:
        self._orthonormalise()
        return super().growth()

    def _take_steps(self, target: float, most: float = math.inf) -> None:
        if self.logs.max() == -math.inf and not self.transverse:
            super()._take_steps(target, most)
            return
        due = self._last + max(1, int(self.machine[STRETCH]))
        super()._take_steps(target, min(most, max(1, due - self.steps)))
        if self.steps >= due:
            self._orthonormalise()

    def _orthonormalise(self) -> None:
        if self.steps > self._last:
            self._write(self._gram_schmidt(*self._read()))
            self.work.run("stretch", lambda: [self._next_stretch()])

    def _gram_schmidt(self, rows: Array, weights: Array) -> Array:
        """Classical, and done twice. The weights of the past make its part of a length an integral over time."""
        lengths, left = (rows * rows) @ weights, np.zeros(self.count)
        if self.transverse:
            self._drop_uniform(rows)
        for k, row in enumerate(rows):
            for _ in range(2):
                row -= (rows[:k] @ (weights * row)) @ rows[:k]
            left[k] = (row * row) @ weights
            row *= 1 / math.sqrt(left[k]) if left[k] > LOST * lengths[k] else 0
        alive = left > LOST * lengths
        self.logs += np.log(left, out=np.full(self.count, -math.inf), where=alive) / 2
        self.machine[MOST], self.machine[LEAST] = lengths.max(initial=1), left[alive].min(initial=1)
        self.machine[TAKEN], self._last, self._rounds = self.steps - self._last, self.steps, self._rounds + 1
        return rows

    def _drop_uniform(self, rows: Array) -> None:
        """Also hold the orbit uniform. Its past then differs only by rounding, which cannot grow."""
        inside = slice(None) if self.base.inside is None else self.base.inside.ravel()
        fields = rows.reshape(-1, math.prod(self.base.shape))
        fields[:, inside] -= fields[:, inside].mean(axis=1, keepdims=True)
        for name, values in zip(self.names, self.orbit(), strict=True):
            values[inside] = values[inside].max()
            self.machine[field(name)] = values.reshape(self.base.shape)
