"""Solves (1 - γL) x = b on a box of cells by fast transforms, where L is one even stencil for all the cells.

Along each axis, the waves that fit its two edges are the eigenvectors of every such stencil (Strang, "The discrete
cosine transform", 1999). So the solution is a transform, a division, and the inverse transform.

L is lowered by a constant until its highest eigenvalue is 0. So the system is never singular, and where L only moves
things about, x has the same total as b.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mottle.numerics.arrays import Array

Edges = tuple[str, str]  # the kinds of an axis' low and high edge, as `discrete/padding.py` names them
Reach = tuple[int, ...]  # the distance to a cell along each axis, without signs
_Values = NDArray[Any]  # real or complex

# A piece fits a core's cache, and outweighs the calls from Python. It is the least that a thread is given.
_CELLS_A_PIECE = 32_768
# By whether each edge is odd: SciPy's transform, its type, and the half periods of the first wave along the axis.
_REAL_TRANSFORMS = {
    (False, False): ("dct", 2, 0.0),
    (False, True): ("dct", 4, 0.5),
    (True, False): ("dst", 4, 0.5),
    (True, True): ("dst", 2, 1.0),
}


def angles(cells: int, edges: Edges) -> Array:
    """For each wave that fits an axis, in the order of its transform, the change of phase from cell to cell."""
    waves = np.arange(cells, dtype=float)
    if edges[0] == "wrap":
        return 2 * np.pi * waves / cells
    if edges == ("outside", "outside"):
        return np.pi * (waves + 1) / (cells + 1)
    return np.pi * (waves + _real_transform(edges)[2]) / cells


def symbol(reaches: Sequence[Reach], weights: Sequence[float], phases: Sequence[Array]) -> Array:
    """The eigenvalues of a stencil, on the grid of these angles. A weight is the sum over the cells at one reach."""
    total = np.zeros([len(along) for along in phases])
    for reach, weight in zip(reaches, weights, strict=True):
        first, *rest = (np.cos(steps * along) for steps, along in zip(reach, phases, strict=True))
        total += reduce(np.multiply.outer, rest, weight * first)
    return total


def phase_count(shape: tuple[int, ...]) -> int:
    """The phases of a solution, between which all threads must meet."""
    return 3 if len(shape) > 1 else 1


@dataclass(frozen=True)
class _Transform:
    """The transform along one axis and its inverse. Each is called as `f(values, out=result)`."""

    forward: Callable[..., object]
    inverse: Callable[..., object]
    reads_complex: bool
    writes_complex: bool


class BoxSolver:
    """Solves in place, in phases that threads can share.

    The first phase transforms along the later axes, the second along the first axis and back, and the third along the
    later axes back. A line needs only the second. The pieces do not depend on the threads, so neither does the result.
    """

    def __init__(self, shape: tuple[int, ...], edges: Sequence[Edges], reaches: Sequence[Reach]) -> None:
        self._reaches = reaches
        self._angles = [angles(cells, pair) for cells, pair in zip(shape, edges, strict=True)]
        # The last ring is transformed first. It takes real numbers, so half of its waves are enough.
        last_ring = max((axis for axis, pair in enumerate(edges) if pair[0] == "wrap"), default=-1)
        if last_ring >= 0:
            self._angles[last_ring] = self._angles[last_ring][: shape[last_ring] // 2 + 1]
        lengths = [len(along) for along in self._angles]
        self._spectrum = np.empty(lengths if last_ring >= 0 else [0] * len(shape), complex)
        self._transforms = [_transform(axis, shape[axis], pair, last_ring) for axis, pair in enumerate(edges)]
        pieces = max(math.prod(shape) // _CELLS_A_PIECE, 1)
        self._rows = [(part,) for part in _parts(shape[0], pieces)]
        self._columns = [(slice(None), part) for part in _parts(lengths[1], pieces)] if len(shape) > 1 else [()]
        self._weights: list[float] = []
        self._decay = np.empty(0)  # minus each eigenvalue
        self._known: dict[int, tuple[float, Array]] = {}  # for each piece, the last γ and its factors

    def solve(
        self, values: Array, weights: list[float], gamma: float, phase: int = 0, thread: int = 0, threads: int = 1
    ) -> None:
        """Do one thread's share of one phase. `values` holds b before the first, and x after the last."""
        if phase == 0 and thread == 0 and weights != self._weights:
            eigenvalues = symbol(self._reaches, weights, self._angles)
            self._decay = np.subtract(eigenvalues.max(), eigenvalues, out=eigenvalues)
            self._weights = weights
            self._known.clear()
        is_middle = phase == phase_count(values.shape) // 2
        pieces = self._columns if is_middle else self._rows
        first, *later = self._transforms
        for number in range(thread * len(pieces) // threads, (thread + 1) * len(pieces) // threads):
            piece = pieces[number]
            homes = values[piece], self._spectrum[piece]  # of real numbers, and of complex ones
            if is_middle:
                first.forward(homes[first.reads_complex], out=homes[first.writes_complex])
                waves = homes[first.writes_complex]
                waves *= self._factors(number, gamma)
                first.inverse(waves, out=homes[first.reads_complex])
            elif phase == 0:
                for each in reversed(later):
                    each.forward(homes[each.reads_complex], out=homes[each.writes_complex])
            else:
                for each in later:
                    each.inverse(homes[each.writes_complex], out=homes[each.reads_complex])

    def _factors(self, number: int, gamma: float) -> Array:
        """What the waves of a piece are multiplied by."""
        if number not in self._known or self._known[number][0] != gamma:
            sums = self._decay[self._columns[number]] + 1 / gamma
            self._known[number] = gamma, np.divide(1 / gamma, sums, out=sums)
        return self._known[number][1]


def _parts(length: int, count: int) -> list[slice]:
    count = min(count, length)
    return [slice(n * length // count, (n + 1) * length // count) for n in range(count)]


def _real_transform(edges: Edges) -> tuple[str, int, float]:
    low, high = (kind in ("value", "outside") for kind in edges)
    return _REAL_TRANSFORMS[low, high]


def _transform(axis: int, cells: int, edges: Edges, last_ring: int) -> _Transform:
    """The transform for an axis. Axes before the last ring are given complex numbers."""
    is_complex = axis < last_ring
    if axis == last_ring:
        return _Transform(partial(np.fft.rfft, axis=axis), partial(np.fft.irfft, n=cells, axis=axis), False, True)
    if edges[0] == "wrap":
        return _Transform(partial(np.fft.fft, axis=axis), partial(np.fft.ifft, axis=axis), True, True)
    import scipy.fft  # slow to import, and NumPy has the transforms for rings

    name, kind = ("dst", 1) if edges == ("outside", "outside") else _real_transform(edges)[:2]

    def apply(function: str, values: _Values, out: _Values) -> None:
        result = getattr(scipy.fft, function)(values, kind, axis=axis, overwrite_x=True)
        if not np.may_share_memory(result, out):
            out[...] = result

    return _Transform(partial(apply, name), partial(apply, f"i{name}"), is_complex, is_complex)
