"""A kernel as a flat front feels it: summed across the front, and shared out among the cells of a strip."""

from dataclasses import dataclass, replace

import numpy as np

from mottle.discrete.convolution import Convolution
from mottle.discrete.evaluate import evaluate, kernel_weights
from mottle.discrete.inputs import Inputs
from mottle.discrete.kernel import OFFSETS, Kernel
from mottle.language.tree import ONE, number
from mottle.numerics.arrays import Array, IndexArray

_SAMPLES = {1: 20_000, 2: 300, 3: 30}  # to the kernel's radius, by the number of axes
_NEGLIGIBLE = 1e-30  # of the largest weight
# A steep edge is fed from far out in an exponential tail, beyond where a run cuts it. So the tail is kept for longer.
_TAIL_RADII = 2.5
# But it is not kept beyond this many cells. A wider kernel is applied by FFT, which loses the smallest densities.
_DIRECT_REACH = 598

# An exponential tail takes twice the distance to fall by twice the digits. One that needs this many times is fat.
_FAT_TAIL = 2.1
_FAR_TAIL = 1e-130  # of the peak: here the slowest part of a mixture is alone, and its square does not yet underflow
_TAIL_DISTANCES = np.geomspace(1e-6, 1e12, 10_000)  # in radii of the kernel


@dataclass(frozen=True)
class MarginalKernel:
    """The marginal of a kernel along one axis: its weight at each offset, summed over the other axes."""

    kernel: Kernel
    offsets: Array
    weights: Array
    radius: float  # at which a run cuts it
    on_cells: bool  # whether the offsets are whole numbers of the strip's cells
    fat_tailed: bool  # whether it falls off more slowly than any exponential

    def distance_beyond(self, share: float) -> float:
        """The distance beyond which this share of the weight lies."""
        furthest_first = np.argsort(-np.abs(self.offsets))
        beyond = np.cumsum(np.abs(self.weights[furthest_first])) / np.abs(self.weights).sum()
        return float(abs(self.offsets[furthest_first][np.searchsorted(beyond, share)]))

    def reach_on(self, spacing: float) -> float:
        """The distance at which it is cut on a strip of such cells."""
        return max(self.radius, _DIRECT_REACH * spacing)

    def share_beyond(self, distance: float, steepness: float) -> float:
        """Of all that it brings to an edge like exp(-steepness * x), the share that comes from further than this."""
        exponents = steepness * self.offsets
        tilted = np.abs(self.weights) * np.exp(exponents - exponents.max())
        return float(tilted[np.abs(self.offsets) > distance].sum() / tilted.sum())

    def install(self, inputs: Inputs, weights: Array, ends: str) -> Kernel:
        """Put a convolution by these weights into a line's `inputs`, and give a stand-in kernel to name it by.

        A `Kernel` is a formula, which the engine samples and trims, and these weights have none. So the finished
        operator goes straight into `inputs.convolutions`, the cache that `evaluate.convolution` reads first. The
        stand-in depends on no input, so that entry never goes stale and its profile is never read: it is only a
        number that tells the stand-ins apart. `Inputs.copy` empties the cache, so it must not be used on such a line.
        """
        label = number(len(inputs.convolutions))
        stand_in = replace(self.kernel, profile=label, spacing=(ONE,), edges=(ends, ends))
        reweigh(inputs, stand_in, weights)
        return stand_in

    def on_strip(self, spacing: float, sign: int) -> Array:
        """The weights on cells of this size, with offset 0 in the middle, and mirrored if `sign` is -1."""
        kept = np.abs(self.offsets) <= self.reach_on(spacing)
        cells, shares = self._shared_out(sign * self.offsets[kept] / spacing, self.weights[kept])
        reach = np.abs(cells).max()
        return np.bincount(cells + reach, shares, 2 * reach + 1).astype(float)

    def on_ring(self, spacing: float, sign: int, length: int, steepness: float = 0.0) -> Array:
        """The same on a ring of so many cells, for a field that is multiplied by exp(-steepness * x)."""
        distances = sign * self.offsets
        with np.errstate(over="ignore", invalid="ignore"):
            tilted = self.weights * np.exp(steepness * distances)
            cells, shares = self._shared_out(distances / spacing % length, tilted)
        reach = length // 2
        return np.bincount((cells + reach) % length, shares, 2 * reach + 1).astype(float)

    def _shared_out(self, offsets: Array, weights: Array) -> tuple[IndexArray, Array]:
        """Split each weight between the two nearest cells, so that even a top-hat's error is of second order."""
        below, fraction = np.divmod(np.rint(offsets) if self.on_cells else offsets, 1)
        return np.append(below, below + 1).astype(int), np.append((1 - fraction) * weights, fraction * weights)


def reweigh(inputs: Inputs, stand_in: Kernel, weights: Array) -> None:
    """Give a kernel's stand-in these weights."""
    inputs.convolutions[stand_in] = [], Convolution(weights, inputs.shape, stand_in.edges, None)


def marginal_kernel(kernel: Kernel, inputs: Inputs, axis: int, refinable: bool) -> MarginalKernel:
    """Sum a kernel across a front: finely if the strip's cells will be refined, and otherwise on the model's own."""
    axes = len(inputs.shape)
    spacing = [float(step) for step in evaluate(kernel.spacing, inputs)]
    # Taken as on a lattice, it gives no warning that the model's own cells are too coarse for it. A strip's are not.
    weights = kernel_weights(replace(kernel, continuum=False), inputs)
    radius = max((cells // 2 + 1) * step for cells, step in zip(weights.shape, spacing, strict=True))
    step = spacing[axis]
    if refinable:
        step = radius / _SAMPLES[axes]
        weights = _fine_weights(kernel, inputs, axis, step)
    weights = weights.sum(tuple(other for other in range(axes) if other != axis))
    offsets = (np.arange(len(weights)) - len(weights) // 2) * step
    kept = np.abs(weights) >= _NEGLIGIBLE * np.abs(weights).max()
    fat_tailed = any(_is_fat(kernel, inputs, axis, side * radius * _TAIL_DISTANCES) for side in (1, -1))
    return MarginalKernel(kernel, offsets[kept], weights[kept], radius, not refinable, fat_tailed)


def _is_fat(kernel: Kernel, inputs: Inputs, axis: int, offsets: Array) -> bool:
    """Whether a kernel falls off more slowly than any exponential, at these offsets on one side of an axis."""
    given = {offset: offsets if along == axis else 0.0 for along, offset in enumerate(OFFSETS)}
    sizes = np.nan_to_num(np.abs(evaluate([kernel.profile], inputs, given)[0] + 0 * offsets))
    far, further = (np.abs(offsets[sizes > share * sizes.max()]).max(initial=0) for share in (_FAR_TAIL, _FAR_TAIL**2))
    return bool(further > _FAT_TAIL * far or further == abs(offsets[-1]))


def _fine_weights(kernel: Kernel, inputs: Inputs, axis: int, step: float) -> Array:
    """The kernel's weights on a fine grid, which reaches further along the axis than across it."""
    axes = len(inputs.shape)
    reach = [_SAMPLES[axes]] * axes
    reach[axis] = round(_TAIL_RADII * _SAMPLES[axes])
    offsets = np.ix_(*(np.arange(-points, points + 1) * step for points in reach))
    [profile] = evaluate([kernel.profile], inputs, dict(zip(OFFSETS, offsets, strict=False)))
    weights = np.broadcast_to(profile, [2 * points + 1 for points in reach]) * step**axes
    return np.asarray(weights / weights.sum() if kernel.scaled else weights)
