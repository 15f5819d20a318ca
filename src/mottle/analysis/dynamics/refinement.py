"""The error that a continuum's cells cause, found by asking again with cells of another size."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import ndimage

from mottle.discrete.system import System
from mottle.errors import MottleError
from mottle.language.tree import field, find
from mottle.model.model import Model
from mottle.numerics.arrays import Array

_MOST_REFINED = 1024  # cells; a finer grid than this would make the check dearer than the answer
_FEWEST_COARSENED = 8  # cells along an axis; half as many would say nothing


def cell_errors(
    system: System, values: Mapping[str, float], ask: Callable[[Model], Mapping[str, float]]
) -> dict[str, float]:
    """The error of each of some values, from what `ask` gives for them on a second grid. It is NaN if that fails.

    Small grids have their cells halved in size. On large ones that would be slow, so their number is halved instead.
    The error is taken to be of first order, as at a mask, so a smooth problem's is overstated.
    """
    if not system.model.space.size or not values:
        return dict.fromkeys(values, 0.0)
    finer = tuple(2 * cells if cells > 1 else 1 for cells in system.shape)
    coarser = tuple(math.ceil(cells / 2) for cells in system.shape)
    refine = math.prod(finer) <= _MOST_REFINED or any(1 < cells < _FEWEST_COARSENED for cells in system.shape)
    try:
        others = ask(resized(system, finer if refine else coarser))
    except MottleError:
        return dict.fromkeys(values, math.nan)
    # At first order, finer cells remove half of the error, and coarser ones add as much again.
    factor = 2 if refine else 1
    return {name: factor * _distance(value, others.get(name, math.nan)) for name, value in values.items()}


def _distance(one: float, other: float) -> float:
    """The size of the difference, which is 0 between two like infinities."""
    return 0.0 if one == other else abs(one - other)


def resized(system: System, shape: tuple[int, ...]) -> Model:
    """The same model on other cells. What is given cell by cell, or drawn at random, keeps its place in the habitat."""
    model = system.model
    changes: dict[str, object] = {"space.cells": list(shape)}

    def resampled(values: Array) -> Array:
        return zoomed(values, shape, smooth=math.prod(shape) < values.size)

    for title, table in (("parameters", model.parameters), ("initial", model.initial)):
        for name, entry in table.items():
            if isinstance(entry.value, np.ndarray):
                changes[f"{title}.{name}"] = resampled(entry.value)
    for name in model.parameters:
        if field(name) in system.definitions and find([system.definitions[field(name)]], "draw"):
            changes[f"parameters.{name}"] = resampled(system.inputs.fields[name])
    if isinstance(model.space.mask, np.ndarray):
        changes["space.mask"] = (resampled(system.habitat.astype(float)) >= 0.5).astype(float)
    return model.set(changes)


def zoomed(values: Array, shape: tuple[int, ...], smooth: bool) -> Array:
    """A field on other cells over the same domain: interpolated linearly if `smooth`, else from the nearest cell."""
    factors = np.divide(shape, values.shape)
    return np.asarray(ndimage.zoom(values, factors, order=1 if smooth else 0, mode="nearest", grid_mode=True))
