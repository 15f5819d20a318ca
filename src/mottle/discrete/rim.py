"""The smooth rim that a mask's staircase of cell faces stands for.

The normal is the direction in which the blurred mask falls. The blur spans more cells on a finer grid, but a smaller
length, so the normal converges. A straight side that ends in a true corner is not blurred, so a box stays a box.
"""

from collections.abc import Sequence
from itertools import product
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mottle.numerics.arrays import Array

Flags = NDArray[np.bool_]
Runs = tuple[NDArray[np.int32], NDArray[np.int32]]
Number = TypeVar("Number", bound=np.generic)
_LEAST_BLUR = 1.5  # in cells; with less, single steps show through
# Two runs of faces meet in a true corner if each is this long, and both together that long. Along a sloping line, one
# of any two runs that meet is a single face. Small circles have two runs of two.
_LEAST_RUN = 2
_LEAST_PAIR_OF_RUNS = 5


class Rim:
    """The rim of a habitat, whose cells are `inside`."""

    def __init__(self, inside: Flags, spacing: Sequence[float], periodic: Sequence[bool]) -> None:
        from scipy import ndimage

        self._staircase, self._shortest = _Staircase(inside, periodic), min(spacing)
        blur = max(_LEAST_BLUR, 0.6 * max(inside.shape) ** (1 / 3))
        modes = ["wrap" if ring else "nearest" for ring in periodic]
        self._gradient = [
            ndimage.gaussian_filter(inside.astype(float), blur, orders, mode=modes) / length
            for orders, length in zip(np.eye(inside.ndim, dtype=int), spacing, strict=True)
        ]

    def normals(self, axis: int, sign: int) -> Array:
        """The outward unit normal, indexed by component and cell, at the rim's faces on one side of an axis.

        In a cell without such a face it is the direction of the axis.
        """
        staircase = self._staircase
        faces = staircase.faces(axis, sign)
        falls = np.array([-(rise[faces] + staircase.beside(rise, axis, sign)[faces]) for rise in self._gradient])
        for other in range(faces.ndim):
            if other != axis:
                falls[other, staircase.straight(axis, sign, other)[faces]] = 0
        lengths = np.linalg.norm(falls, axis=0)
        known = lengths * self._shortest > 1e-9
        normals = np.zeros((faces.ndim, *faces.shape))
        normals[axis] = sign
        normals[:, faces] = np.where(known, falls / np.where(known, lengths, 1), normals[:, faces])
        return normals


class _Staircase:
    """The faces between the habitat and the rest. Each is known by its cell in the habitat and its direction."""

    def __init__(self, inside: Flags, periodic: Sequence[bool]) -> None:
        self.inside, self.periodic = inside, periodic
        self._known_runs: dict[tuple[int, int, int], Runs] = {}

    def beside(self, values: NDArray[Number], axis: int, sign: int) -> NDArray[Number]:
        """In each cell, the value of its neighbour. At an edge of the domain a cell is its own neighbour."""
        neighbours = np.arange(values.shape[axis]) + sign
        return values.take(neighbours, axis, mode="wrap" if self.periodic[axis] else "clip")

    def faces(self, axis: int, sign: int) -> Flags:
        return self.inside & ~self.beside(self.inside, axis, sign)

    def straight(self, axis: int, sign: int, along: int) -> Flags:
        """The faces whose run, along another axis, ends in a true corner."""
        labels, lengths = self._runs(axis, sign, along)
        at_corner = np.zeros(self.inside.shape, bool)
        for end, convex in product((-1, 1), (True, False)):
            _, others = self._runs(along, end if convex else -end, axis)
            if not convex:  # the run that it meets belongs to the cell across the diagonal
                others = self.beside(self.beside(others, axis, sign), along, end)
            at_corner |= (np.minimum(lengths, others) >= _LEAST_RUN) & (lengths + others >= _LEAST_PAIR_OF_RUNS)
        return np.isin(labels, labels[at_corner])

    def _runs(self, axis: int, sign: int, along: int) -> Runs:
        """For each face, a label of the unbroken row of such faces that it is in, and that row's length."""
        from scipy import ndimage

        if (axis, sign, along) not in self._known_runs:
            links = np.zeros((3,) * self.inside.ndim, bool)
            links[tuple(slice(None) if other == along else 1 for other in range(self.inside.ndim))] = True
            faces = self.faces(axis, sign)
            labels, _ = ndimage.label(faces, links)
            lengths = np.zeros_like(labels)
            lengths[faces] = np.bincount(labels[faces])[labels[faces]]
            self._known_runs[axis, sign, along] = labels, lengths
        return self._known_runs[axis, sign, along]
