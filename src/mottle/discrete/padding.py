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
    sources = [np.arange(cells) for cells in result.shape]
    for axis in (axis for axis, length in enumerate(offset) if length):
        cells = result.shape[axis]
        rule = continuation(sources[axis] + offset[axis], cells, kinds[2 * axis : 2 * axis + 2])
        result = result.take(rule.source, axis).astype(float, copy=False)
        beyond = np.flatnonzero((rule.sign != 1) | rule.weights.any(0))
        if len(beyond):
            edges = (np.ix_(*sources[:axis], np.array([cell]), *sources[axis + 1 :]) for cell in (0, cells - 1))
            parts = [result.take(beyond, axis), *(amounts[2 * axis + side][edge] for side, edge in enumerate(edges))]
            weights = np.vstack([rule.sign, rule.weights])[:, beyond].reshape(3, -1, *[1] * (result.ndim - axis - 1))
            # Where a weight is 0 there is nothing, even of a value that is not finite.
            terms = (np.where(weight != 0, weight * part, 0) for weight, part in zip(weights, parts, strict=True))
            result.swapaxes(0, axis)[beyond] = np.swapaxes(sum(terms), 0, axis)
        sources[axis] = rule.source
    return result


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
