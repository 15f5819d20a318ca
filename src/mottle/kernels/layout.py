"""How a field lies in memory, and how its cells are shared among threads."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mottle.kernels import jit
from mottle.language.tree import Expr, find
from mottle.numerics.arrays import Array

_CELLS_A_CHUNK = 4096  # at least; a chunk is the least that a thread is given
_MOST_CHUNKS = 256
_LARGE = 30_000  # cells; the fields of a step on more do not stay in a core's cache
_VECTORS_A_SHORT_LINE = 4  # a line that fits in so many of the processor's vectors is treated as one


@dataclass(frozen=True)
class Layout:
    """Rows run along the last axis, in vectors of `width` cells. Around the cells lies a halo, for the edge rules.

    Rows are padded to whole vectors, so there is no scalar remainder loop.
    """

    cells: tuple[int, ...]
    halo: tuple[int, ...]
    single: bool
    width: int

    @classmethod
    def fitting(cls, shape: tuple[int, ...], stencils: Iterable[Expr], single: bool = False) -> "Layout":
        cells, stencils = shape or (1,), list(stencils)
        offsets = [shift.data for shift in find(stencils, "shift")]
        halo = tuple(max((abs(offset[axis]) for offset in offsets), default=0) for axis in range(len(cells)))
        widest = jit.vector_bytes() // (4 if single else 8)
        if len(cells) == 1 and any(halo) and cells[0] <= _VECTORS_A_SHORT_LINE * widest:
            widest *= _VECTORS_A_SHORT_LINE
        return cls(cells, halo, single, min(widest, 1 << (cells[-1] - 1).bit_length()))

    @property
    def in_one_vector(self) -> bool:
        """Whether it is a line so short that shifts shuffle lanes. Through memory, each step would wait on the last."""
        return self.cells[0] <= self.width and len(self.cells) == 1

    @property
    def is_large(self) -> bool:
        return math.prod(self.cells) > _LARGE

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if self.single else np.float64

    @cached_property
    def margins(self) -> tuple[int, ...]:
        return (*self.halo[:-1], self.vectors(self.halo[-1]) * self.width)

    @cached_property
    def padded(self) -> tuple[int, ...]:
        lengths = (*self.cells[:-1], self.vectors(self.cells[-1]) * self.width)
        return tuple(n + 2 * margin for n, margin in zip(lengths, self.margins, strict=True))

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.padded[axis + 1 :]) for axis in range(len(self.cells)))

    @cached_property
    def size(self) -> int:
        return math.prod(self.padded)

    @cached_property
    def chunks(self) -> int:
        """The number of parts of the first axis. It does not depend on the threads, so sums never change order."""
        most = min(_MOST_CHUNKS, math.prod(self.cells) // _CELLS_A_CHUNK, self.slabs)
        return 1 << max(most.bit_length() - 1, 0)

    @property
    def slabs(self) -> int:
        """The pieces of the first axis that are dealt out: rows or planes, or on a line, vectors."""
        return self.cells[0] if len(self.cells) > 1 else self.vectors(self.cells[0])

    def vectors(self, cells: int) -> int:
        return -(-cells // self.width)

    def distance(self, offset: Iterable[int]) -> int:
        return sum(step * stride for step, stride in zip(offset, self.strides, strict=True))

    @cached_property
    def inner(self) -> tuple[slice, ...]:
        return tuple(slice(margin, margin + n) for margin, n in zip(self.margins, self.cells, strict=True))

    def pages(self, memory: Array, shape: tuple[int, ...]) -> Array:
        """A view of the cells of many fields that lie end to end. Each has this `shape`, which is () at a point."""
        return memory.reshape(-1, *self.padded)[:, *self.inner].reshape(-1, *shape)

    def interior(self, memory: Array) -> Array:
        """A view of the cells themselves."""
        return memory.reshape(self.padded)[self.inner]
