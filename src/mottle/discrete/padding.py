"""How a field continues beyond the edges. The evaluator, the Jacobian and the compiler all follow this one table.

A cell at depth d beyond an edge takes the value of its mirror image inside, and the edge's amount:

| Kind    | Value                         |
|---------|-------------------------------|
| mirror  | image                         |
| value   | 2 amount - image              |
| slope   | image + (2d - 1) amount       |
| outside | amount                        |
| wrap    | the cell one period away      |

Axes are continued in turn, so a corner follows the rule of the later axis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mottle.numerics.arrays import Array, IndexArray

Depth = TypeVar("Depth", int, IndexArray)
IMAGE_SIGN = {"mirror": 1.0, "value": -1.0, "slope": 1.0, "outside": 0.0}


def amount_weight(kind: str, depth: Depth) -> Depth | int:
    """The factor of the edge's amount in a cell at this depth beyond the edge."""
    return 2 * depth - 1 if kind == "slope" else {"mirror": 0, "value": 2, "outside": 1}[kind]


@dataclass(frozen=True)
class Continuation:
    """For each position on one axis: `sign` times the cell `source`, plus `weights` times the two edges' amounts."""

    source: NDArray[np.int64]
    sign: Array
    weights: Array


def continuation(positions: NDArray[np.int64], cells: int, kinds: tuple[str, ...]) -> Continuation:
    """Trace positions on one axis back to cells, by the kinds of its low and high edge."""
    source, sign, weights = positions.copy(), np.ones(len(positions)), np.zeros((2, len(positions)))
    if kinds[0] == "wrap":
        return Continuation(source % cells, sign, weights)
    # On a thin axis the image may lie beyond the other edge, and is reflected again.
    while ((source < 0) | (source >= cells)).any():
        for side, kind in enumerate(kinds):
            depth = source - cells + 1 if side else -source
            beyond = depth > 0
            weights[side, beyond] += sign[beyond] * amount_weight(kind, depth[beyond])
            sign[beyond] *= IMAGE_SIGN[kind]
            source[beyond] = cells - depth[beyond] if side else depth[beyond] - 1
    return Continuation(source, sign, weights)


def shifted(padded: Sequence[Array], kinds: tuple[str, ...], offset: tuple[int, ...]) -> Array:
    """A field at an offset. `padded` holds the field, and then the amount of each side."""
    result, *amounts = padded
    steps = [(axis, length) for axis, length in enumerate(offset) if length]
    rules = {axis: _shifted_axis(result.shape[axis], length, kinds[2 * axis : 2 * axis + 2]) for axis, length in steps}
    for axis, (rule, beyond) in rules.items():
        result = result.take(rule.source, axis).astype(float, copy=False)
        rim = result.swapaxes(axis, -1)[..., beyond]
        rim[...] = _weighted(rule.sign[beyond], rim)
        for side, edge in enumerate((slice(1), slice(-1, None))):
            if rule.weights[side, beyond].any():
                amount = amounts[2 * axis + side][(slice(None),) * axis + (edge,)]
                for earlier in (other for other in rules if other < axis):
                    amount = amount.take(rules[earlier][0].source, earlier)
                rim += _weighted(rule.weights[side, beyond], amount.swapaxes(axis, -1))
    return result


@lru_cache(maxsize=256)
def _shifted_axis(cells: int, offset: int, kinds: tuple[str, ...]) -> tuple[Continuation, slice]:
    """The continuation of an axis that is read at an offset, and the positions that then lie beyond an edge."""
    beyond = slice(max(0, cells - offset), None) if offset > 0 else slice(-offset)
    return continuation(np.arange(cells) + offset, cells, kinds), beyond


def _weighted(weights: Array, values: Array) -> Array:
    """The product. Where a weight is 0 there is nothing, even of a value that is not finite."""
    return np.where(weights != 0, weights * values, 0)


def shift_terms(
    shape: tuple[int, ...], kinds: tuple[str, ...], offset: tuple[int, ...]
) -> Iterator[tuple[int, Array, tuple[IndexArray, ...]]]:
    """A shifted field as a sum of `weight * argument[cells]`, over the arguments of its padded node."""
    axes = [continuation(np.arange(n) + offset[a], n, kinds[2 * a : 2 * a + 2]) for a, n in enumerate(shape)]
    cells = np.ix_(*(axis.source for axis in axes))
    later = np.ones([1] * len(shape))
    for a in reversed(range(len(shape))):
        for side in (0, 1):
            if axes[a].weights[side].any():
                edge = np.full_like(cells[a], side * (shape[a] - 1))
                weight = later * axes[a].weights[side].reshape(cells[a].shape)
                yield 1 + 2 * a + side, weight, (*cells[:a], edge, *cells[a + 1 :])
        later = later * axes[a].sign.reshape(cells[a].shape)
    yield 0, later, cells
