"""Spreading a field by a kernel's weights, right at every kind of edge."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.padding import continuation
from mottle.numerics.arrays import Array, ComplexArray, Sparse

# The most weights that are summed directly, on one axis and on more. Past these the FFT is clearly faster.
_DIRECT_TAPS_ON_A_LINE = 1200
_DIRECT_TAPS = 100
_ROUND_OFF = 16 * np.finfo(float).eps


class Convolution:
    """A kernel applied to a field. Each cell scatters its content.

    What lands beyond an edge is wrapped, reflected or lost. Scattering, unlike gathering from a padded field, conserves
    mass at a wall for a skewed kernel too.
    """

    def __init__(self, weights: Array, shape: tuple[int, ...], edges: tuple[str, ...], mask: Array | None) -> None:
        self.shape, self.edges, self.mask = shape, edges, mask
        self.pairs = [edges[2 * axis : 2 * axis + 2] for axis in range(len(shape))]
        for axis, cells in enumerate(shape):
            weights = _shortened(weights, axis, cells, self.pairs[axis])
        self.weights = weights
        self.radii = [length // 2 for length in weights.shape]
        self.landings = [_landings(*along) for along in zip(shape, self.radii, self.pairs, strict=True)]
        self._inflows: dict[int, Array] = {}

    def __call__(self, values: Array, amounts: Sequence[float] = ()) -> Array:
        """The spread field. `amounts` are the values that hold beyond each open side."""
        values = np.asarray(values if self.mask is None else np.where(self.mask, values, 0), float)
        spread = self._spread(values, self.weights)
        spread = np.bincount(self._targets, spread.ravel(), values.size + 1)[:-1].reshape(self.shape).astype(float)
        for side, amount in enumerate(amounts):
            if amount:
                spread += amount * self._inflow(side)
        return spread if self.mask is None else self.mask * (spread + self._staying * values)

    @property
    def entries(self) -> int:
        return int(np.count_nonzero(self.weights)) * math.prod(self.shape)

    def matrix(self) -> Sparse:
        """The same operator as a sparse matrix over the flattened cells."""
        from scipy import sparse

        cells = np.indices(self.shape).reshape(len(self.shape), 1, -1)
        taps = np.nonzero(self.weights)
        landed = np.array([self.landings[a][cells[a] + taps[a][:, None]] for a in range(len(self.shape))])
        tap, source = np.nonzero((landed >= 0).all(0))
        target = np.ravel_multi_index(tuple(landed[:, tap, source]), self.shape)
        matrix = sparse.csr_array((self.weights[taps][tap], (target, source)), (cells.shape[-1],) * 2)
        if self.mask is None:
            return matrix
        inside = sparse.diags_array(self.mask.ravel())
        return inside @ (matrix + sparse.diags_array(self._staying.ravel())) @ inside

    @cached_property
    def _targets(self) -> NDArray[np.int64]:
        """For each cell of the widened grid, the flat index on which it lands; one past the last if it is lost."""
        lines = np.broadcast_arrays(*np.ix_(*self.landings))
        landed = np.ravel_multi_index(lines, self.shape, mode="clip")
        return np.asarray(np.where(np.min(lines, 0) < 0, math.prod(self.shape), landed)).ravel()

    @cached_property
    def _staying(self) -> Array:
        """The share of each cell's content that would fall outside a no-flux mask."""
        if self.edges[-1] == "open":
            return np.zeros(self.shape)
        return self._gathered(self._beyond(len(self.edges) - 1), np.flip(self.weights))

    def _inflow(self, side: int) -> Array:
        if side not in self._inflows:
            self._inflows[side] = self._gathered(self._beyond(side), self.weights)
        return self._inflows[side]

    def _beyond(self, side: int) -> Array:
        """On the grid widened by the kernel's radius, 1 in the cells that belong to a side, or are off the mask."""
        axis, lines = side // 2, list(np.ix_(*self.landings))
        within = reduce(np.logical_and, (line >= 0 for line in lines[:axis]), np.array(True))
        if axis == len(self.shape):
            assert self.mask is not None
            found = within & (self.mask[tuple(np.maximum(line, 0) for line in lines)] == 0)
        else:
            found = within & (lines[axis] == -1 - side % 2)
        return np.broadcast_to(found, [len(line) for line in self.landings]).astype(float)

    def _gathered(self, widened: Array, weights: Array) -> Array:
        inner = tuple(slice(2 * r, 2 * r + n) for r, n in zip(self.radii, self.shape, strict=True))
        return self._spread(widened, weights)[inner]

    def _spread(self, values: Array, weights: Array) -> Array:
        """The full convolution, which is wider than `values` by the kernel's radius on every side."""
        direct = np.count_nonzero(weights) <= (_DIRECT_TAPS if values.ndim > 1 else _DIRECT_TAPS_ON_A_LINE)
        if direct and values.ndim == 1:
            return np.convolve(values, weights)
        if direct:
            from scipy import ndimage

            scale = np.abs(weights).max() or 1.0  # SciPy drops weights below 2e-16, whatever their scale
            widened = np.pad(values, [(r, r) for r in self.radii])
            return np.asarray(scale * ndimage.convolve(widened, weights / scale, mode="constant"))
        from scipy import fft

        full = [n + 2 * r for n, r in zip(values.shape, self.radii, strict=True)]
        lengths = [fft.next_fast_len(n, real=True) for n in full]
        spectrum = self._spectrum if values.shape == self.shape and weights is self.weights else None
        spectrum = fft.rfftn(weights, lengths) if spectrum is None else spectrum
        spread: Array = fft.irfftn(fft.rfftn(values, lengths) * spectrum, lengths)[tuple(map(slice, full))]
        # Round-off reaches every cell, and would seed an unstable state far ahead of a front.
        spread[np.abs(spread) < _ROUND_OFF * np.abs(values).max() * np.abs(weights).sum()] = 0
        return spread

    @cached_property
    def _spectrum(self) -> ComplexArray:
        from scipy import fft

        lengths = [fft.next_fast_len(len(line), real=True) for line in self.landings]
        return np.asarray(fft.rfftn(self.weights, lengths))


def _shortened(weights: Array, axis: int, cells: int, pair: tuple[str, ...]) -> Array:
    """Merge offsets that land in the same place, so that no kernel is much wider than the domain."""
    offsets = np.arange(weights.shape[axis]) - weights.shape[axis] // 2
    period = cells if pair[0] == "wrap" else 2 * cells
    if "open" in pair:
        offsets = offsets.clip(-period, period)
    elif offsets[-1] > period // 2:
        offsets = (offsets + period // 2) % period - period // 2
    radius = np.abs(offsets).max()
    merged = np.zeros((2 * radius + 1, *weights.swapaxes(0, axis).shape[1:]))
    np.add.at(merged, offsets + radius, weights.swapaxes(0, axis))
    return merged.swapaxes(0, axis)


def _landings(cells: int, radius: int, pair: tuple[str, ...]) -> NDArray[np.int64]:
    """The cell on which each position of the widened axis lands; -1 if it is lost on the low side, -2 on the high."""
    kinds = tuple("outside" if edge == "open" else edge for edge in pair)
    found = continuation(np.arange(-radius, cells + radius), cells, kinds)
    return np.where(found.weights[0] != 0, -1, np.where(found.weights[1] != 0, -2, found.source))
