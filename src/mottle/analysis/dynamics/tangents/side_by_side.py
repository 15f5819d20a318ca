"""Tangent vectors that hold more than the present state. All are compiled at once, and made orthonormal by NumPy."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from mottle.analysis.dynamics.tangents.simulation import COLLAPSED, TangentSimulation
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, IndexArray
from mottle.stepping.checkpoint import Checkpoint

# The estimated seconds that one round of Gram–Schmidt takes, and that each vector adds to it.
_SECONDS_A_ROUND = 3e-4
_SECONDS_A_VECTOR = 7e-5


class SideBySideTangents(TangentSimulation):
    """Vectors that take the same steps. A subclass lays each out as one row: its present state, then the rest."""

    def __init__(
        self,
        base: System,
        count: int,
        threads: int | None,
        transverse: bool = False,
        augment: Callable[[System], System] | None = None,
    ) -> None:
        super().__init__(base, count, count, threads, transverse, augment)
        self._stretch_start = 0  # the step at which the vectors were last made orthonormal
        self._rounds = 0
        self._present_columns = len(self.species) * math.prod(base.shape)

    @abstractmethod
    def _read_rows(self) -> tuple[Array, Array]:
        """Each vector as one row, and the weight of each column in its squared length."""

    @abstractmethod
    def _write_rows(self, rows: Array) -> None:
        """Replace the vectors by these, which are laid out as `_read_rows` gives them."""

    @abstractmethod
    def _random_row(self, columns: int) -> Array:
        """A new vector, in a random direction."""

    @property
    def spent(self) -> float:
        """The estimated seconds of the steps, and of Gram–Schmidt."""
        return super().spent + self._rounds * (_SECONDS_A_ROUND + _SECONDS_A_VECTOR * self.count)

    def leading_vector(self) -> Array:
        return np.asarray(self._read_tangents()[0] / np.array(self._scales)[:, None])

    def rescale_species(self, sizes: Array) -> None:
        """The vectors are made orthonormal in the new norm, so that its change does not count as growth."""
        super().rescale_species(sizes)
        self._orthonormalise(*self._read_rows())

    def _log_volume(self) -> float:
        vectors = self._read_tangents()[:, :, self.base.habitat.ravel()]
        return float(np.linalg.slogdet(vectors.reshape(self.count, -1))[1])

    def growth(self) -> Array:
        self._end_stretch()
        return super().growth()

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go back to a checkpoint, which must have been taken at the start of a stretch."""
        super().restore(checkpoint)
        self._stretch_start = self.steps

    def _replace_collapsed(self, living: IndexArray) -> None:
        rows, weights = self._read_rows()
        rows[: len(living)] = rows[living]
        for row in rows[len(living) :]:
            row[:] = self._random_row(len(row))
        self._orthonormalise(rows, weights)

    def _take_steps(self, target: float, most: float = math.inf) -> None:
        """Step no further than the end of the stretch, and make the vectors orthonormal there."""
        has_vectors = self._log_growth.max() != -math.inf
        if not has_vectors and not self.transverse:
            super()._take_steps(target, most)
            return
        stretch_end = self._stretch_start + self._stretch
        super()._take_steps(target, min(most, max(1, stretch_end - self.steps)))
        if self.steps >= stretch_end:
            self._end_stretch()

    def _end_stretch(self) -> None:
        steps_taken = self.steps - self._stretch_start
        if steps_taken > 0:
            self._dither_orbit()
            most_growth, least_growth = self._orthonormalise(*self._read_rows())
            self._plan_stretch(steps_taken, most_growth, least_growth)

    def _orthonormalise(self, rows: Array, weights: Array) -> tuple[float, float]:
        """Make these rows orthonormal, take them as the vectors, and add their growth to the totals.

        Gives the greatest squared length that one had before, and the least that one kept beside the earlier ones.
        """
        squares_before = (rows * rows) @ weights
        if self.transverse:
            self._remove_uniform_parts(rows)
            self._make_orbit_uniform()
        negligible = COLLAPSED * squares_before
        squares_left = _gram_schmidt(rows, weights, negligible)
        living = squares_left > negligible
        self._log_growth += np.log(squares_left, out=np.full(self.count, -math.inf), where=living) / 2
        self._write_rows(rows)
        self._stretch_start = self.steps
        self._rounds += 1
        return squares_before.max(initial=1), squares_left[living].min(initial=1)

    def _remove_uniform_parts(self, rows: Array) -> None:
        """Subtract, in place, the mean over the habitat from every field that the rows hold."""
        fields = rows.reshape(-1, math.prod(self.base.shape))
        habitat = slice(None) if self.base.inside is None else self.base.inside.ravel()
        fields[:, habitat] -= fields[:, habitat].mean(axis=1, keepdims=True)

    def _make_orbit_uniform(self) -> None:
        """Give all cells the same values again. Their past then differs only by rounding, which cannot grow."""
        state = self.orbit_state()
        habitat = self.base.habitat.ravel()
        state[:, habitat] = state[:, habitat].max(axis=1, keepdims=True)
        self.move_orbit(state)


def _gram_schmidt(rows: Array, weights: Array, negligible: Array) -> Array:
    """Make the rows orthonormal in place, under a weighted inner product, by classical Gram–Schmidt done twice.

    Gives the squared length that each kept beside the earlier ones. A row that kept only a `negligible` one becomes 0.
    """
    squares_left = np.zeros(len(rows))
    for k, row in enumerate(rows):
        for _ in range(2):
            row -= (rows[:k] @ (weights * row)) @ rows[:k]
        squares_left[k] = (row * row) @ weights
        row *= 1 / math.sqrt(squares_left[k]) if squares_left[k] > negligible[k] else 0
    return squares_left
