"""A value at a place, as a weighted sum of the cells around it."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import TIME, node
from mottle.numerics.arrays import Array
from mottle.studies.fit.data import Data


@dataclass(frozen=True)
class Blend:
    """Value n is the sum over m of `weights[n, m]` times the cell numbered `corners[n, m]` among `cells`."""

    cells: tuple[Any, ...]  # an index into a field
    corners: NDArray[np.intp]
    weights: Array


def blend(system: System, data: Data) -> Blend:
    """Linear between the centres of cells, and on to the edge. Beside a mask, only the cells inside it count."""
    shape, placed = np.array(system.shape, int), np.asarray(~np.isnan(data.places).all(axis=1))
    if not placed.any():
        return Blend(tuple([0] for _ in shape), np.zeros((len(data), 1), np.intp), np.ones((len(data), 1)))
    indices = np.where(placed[:, None], in_cells(system, data), 0)
    beyond = ((indices < -0.5 - 1e-6) | (indices > shape - 0.5 + 1e-6)).any(axis=1)
    data.refuse(beyond, "this place is outside the space. Check its units, and the size and origin in [space].")
    if data.indexed or not system.model.space.size:
        whole = np.abs(indices - indices.round()).max(axis=1) < 1e-9
        data.refuse(~whole, "a cell's index is a whole number, from 0. For coordinates, give [space] a size.")
    below = np.floor(indices).clip(0, np.maximum(shape - 2, 0)).astype(np.intp)
    share = np.where(shape > 1, indices - below, 0)
    sides = np.array(list(product((0, 1), repeat=len(shape))))
    corners = np.ravel_multi_index(tuple(np.moveaxis(below[:, None] + sides, 2, 0)), system.shape, mode="clip")
    weights = np.where(sides, share[:, None], 1 - share[:, None]).prod(axis=2)
    if system.inside is not None:
        inside = system.inside.ravel()[corners] | ~placed[:, None]
        nearest = weights >= weights.max(axis=1, keepdims=True) - 1e-9
        data.refuse(~(inside & nearest).any(axis=1), "this place is outside the mask. Remove the row, or move it.")
        weights = np.where(inside.all(axis=1, keepdims=True), weights, weights.clip(0) * inside)
        weights /= weights.sum(axis=1, keepdims=True)
    cells, numbers = np.unique(corners, return_inverse=True)
    return Blend(np.unravel_index(cells, system.shape), numbers.reshape(corners.shape), weights)


def in_cells(system: System, data: Data) -> Array:
    """Each place as fractional cell indices, at its own time, since the domain may grow."""
    if data.indexed or not system.positions:
        return data.places
    corner: dict[Any, Any] = {TIME: data.times} | {node("index", data=axis): 0.0 for axis in range(len(system.shape))}
    first, spacing = (evaluate(lengths, system.inputs, corner) for lengths in (system.positions, system.spacing))
    return np.transpose([(x - x0) / dx for x, x0, dx in zip(data.places.T, first, spacing, strict=True)])
