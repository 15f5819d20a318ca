"""The mean of a function over those cells of a grid in which it jumps, found by cutting them up where it does."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from mottle.numerics.arrays import Array

# By the number of axes: into how many parts each side of a box is cut, and how many times over at most.
_CUTS = {1: (32, 8), 2: (4, 6), 3: (2, 5)}
_MOST_BOXES = 2**18
# Tests are made this share of a box to one side, so that what happens at a single point, as in r > 0, is no jump.
_ASIDE = 1e-7


def with_cell_means(
    values: Array,
    centres: Sequence[Array],
    spacing: Sequence[float],
    function: Callable[..., Array],
    branches: Callable[..., list[Array]],
) -> Array:
    """The `values` of a function at the `centres` on each axis, replaced by its mean in each cell where it jumps.

    `branches` gives numbers that are constant wherever the function is smooth. Both take one coordinate an axis.
    """
    axes, size = len(centres), np.array(spacing, float)
    halves = [line[0] + (np.arange(2 * len(line) + 1) - 1) * h / 2 for line, h in zip(centres, size, strict=True)]
    points = np.ix_(*(line + _ASIDE * h for line, h in zip(halves, size, strict=True)))
    cells = np.flatnonzero(_changes(branches(*points), [len(line) for line in halves], axes, 2))
    if not len(cells):
        return values
    indices = np.unravel_index(cells, values.shape)
    middles = np.array([line[index] for line, index in zip(centres, indices, strict=True)])
    (parts, rounds), owners, share = _CUTS[axes], cells, 1.0
    means = values.ravel().copy()
    means[cells] = 0
    for left in reversed(range(rounds)):
        size, share = size / parts, share / parts**axes
        inner = _spread(middles, size, np.arange(parts, dtype=np.float64) - (parts - 1) / 2)
        corners = _spread(middles, size, np.arange(parts + 1, dtype=np.float64) - parts / 2 + _ASIDE)
        rough = _changes(branches(*corners), corners[0].shape, axes, 1)
        if not left or rough.sum() * parts**axes > _MOST_BOXES:
            rough[...] = False
        settled = np.where(rough, 0, function(*inner)).reshape(len(owners), -1).sum(1)
        means += np.bincount(owners, share * settled, len(means))
        middles, owners = np.array([along[rough] for along in inner]), owners[np.nonzero(rough)[0]]
        if not len(owners):
            break
    return means.reshape(values.shape)


def _spread(middles: Array, size: Array, steps: Array) -> list[Array]:
    """Each coordinate of a small grid around each middle, indexed by the middle and then by the grid's axes."""
    offsets = np.meshgrid(*(steps * h for h in size), indexing="ij")
    return [np.add.outer(along, offset) for along, offset in zip(middles, offsets, strict=True)]


def _changes(branches: list[Array], shape: Sequence[int], axes: int, stride: int) -> NDArray[np.bool_]:
    """For each box of a grid on the last `axes`, which is `stride` steps wide, whether a branch changes within it."""
    found = np.array(False)
    for branch in branches:
        low = high = np.broadcast_to(branch, shape)
        for axis in range(-axes, 0):
            firsts = np.arange(0, shape[axis] - 1, stride)
            low = np.minimum.reduce([low.take(firsts + step, axis) for step in range(stride + 1)])
            high = np.maximum.reduce([high.take(firsts + step, axis) for step in range(stride + 1)])
        found = found | (low < high)
    return found
