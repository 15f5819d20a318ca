"""A field's value at a place in the data, by multilinear interpolation between the cells around it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mottle.discrete.grid import first_centres_and_spacings
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, BoolArray, IndexArray
from mottle.studies.fit.observations import Observations

_BEYOND_THE_EDGE = 1e-6  # in cells; a place that rounding has put so far outside still counts as on the edge
_ROUNDING = 1e-9  # indices or weights that differ by less are the same


@dataclass(frozen=True)
class Interpolation:
    """The weights with which a field is read at the place of each value in the data.

    `field[cells]` lists the cells that any value needs. Value n is the sum over m of `weights[n, m]` times the entry
    number `corners[n, m]` of that list. A value of the whole space reads the first cell.
    """

    cells: tuple[IndexArray, ...]
    corners: IndexArray
    weights: Array

    @classmethod
    def of(cls, system: System, data: Observations) -> "Interpolation":
        """Weights that are linear between the centres of cells, and on to the edge. A place outside is refused."""
        placed = np.asarray(~np.isnan(data.places).all(axis=1))
        if not placed.any():
            first_cell = tuple(np.zeros(1, np.intp) for _ in system.shape)
            return cls(first_cell, np.zeros((len(data), 1), np.intp), np.ones((len(data), 1)))
        indices = np.where(placed[:, None], fractional_indices(system, data), 0)
        _check_indices(system, data, indices)
        corners, weights = _multilinear(indices, system.shape)
        if system.inside is not None:
            inside = system.inside.ravel()[corners] | ~placed[:, None]
            weights = _within_mask(data, weights, inside)
        cells, numbers = np.unique(corners, return_inverse=True)
        return cls(np.unravel_index(cells, system.shape), numbers.reshape(corners.shape), weights)


def fractional_indices(system: System, data: Observations) -> Array:
    """Each value's place in cells from the first centre, at its own time, since the domain may grow."""
    if data.indexed or not system.positions:
        return data.places
    firsts, spacings = first_centres_and_spacings(system, data.times)
    return np.transpose([(x - first) / dx for x, first, dx in zip(data.places.T, firsts, spacings, strict=True)])


def _check_indices(system: System, data: Observations, indices: Array) -> None:
    below = indices < -0.5 - _BEYOND_THE_EDGE
    above = indices > np.array(system.shape) - 0.5 + _BEYOND_THE_EDGE
    message = "this place is outside the space. Check its units, and the size and origin in [space]."
    data.refuse((below | above).any(axis=1), message)
    if data.indexed or not system.model.space.size:
        whole = np.abs(indices - indices.round()).max(axis=1) < _ROUNDING
        data.refuse(~whole, "a cell's index is a whole number, from 0. For coordinates, give [space] a size.")


def _multilinear(indices: Array, shape: tuple[int, ...]) -> tuple[IndexArray, Array]:
    """The flat numbers of the cells at the corners of the box around each place, and their weights."""
    cells = np.array(shape)
    lowest = np.floor(indices).clip(0, np.maximum(cells - 2, 0)).astype(np.intp)
    share = np.where(cells > 1, indices - lowest, 0)
    offsets = np.array(list(product((0, 1), repeat=len(shape))))
    corners = np.ravel_multi_index(tuple(np.moveaxis(lowest[:, None] + offsets, 2, 0)), shape, mode="clip")
    return corners, np.where(offsets, share[:, None], 1 - share[:, None]).prod(axis=2)


def _within_mask(data: Observations, weights: Array, inside: BoolArray) -> Array:
    """The weights shared among only those corners that are `inside` the mask. The nearest corner must be one."""
    nearest = weights >= weights.max(axis=1, keepdims=True) - _ROUNDING
    data.refuse(~(inside & nearest).any(axis=1), "this place is outside the mask. Remove the row, or move it.")
    kept = np.where(inside, weights.clip(0), 0)
    weights = np.where(inside.all(axis=1, keepdims=True), weights, kept)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
