"""The error that a continuum's cells cause, found by asking again with cells of another size."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from mottle.discrete.system import System
from mottle.errors import MottleError
from mottle.language.tree import field, find
from mottle.model.model import Model

_MOST_REFINED, _LEAST_COARSENED = 1024, 8


def cell_errors(
    system: System, values: Mapping[str, float], ask: Callable[[Model], Mapping[str, float]]
) -> dict[str, float]:
    """The error is taken to be of first order, as at a mask, so a smooth problem's is overstated. NaN if unknown.

    Small grids have their cells halved in size. On large ones that would be slow, so their number is halved instead.
    """
    if not system.model.space.size or not values:
        return dict.fromkeys(values, 0.0)
    shape = system.shape
    finer = tuple(2 * cells if cells > 1 else 1 for cells in shape)
    refine = math.prod(finer) <= _MOST_REFINED or any(1 < cells < _LEAST_COARSENED for cells in shape)
    try:
        other = ask(resized(system, finer if refine else tuple(-(-cells // 2) for cells in shape)))
    except MottleError:
        return dict.fromkeys(values, math.nan)
    changes = {name: 0.0 if other.get(name) == one else one - other.get(name, math.nan) for name, one in values.items()}
    return {name: abs(change) * (2 if refine else 1) for name, change in changes.items()}


def resized(system: System, shape: tuple[int, ...]) -> Model:
    """What is given cell by cell, or drawn at random, keeps its place in the habitat."""
    model, changes = system.model, dict[str, Any]({"space.cells": list(shape)})

    def resampled(values: Any) -> Any:
        return zoomed(values, shape, smooth=math.prod(shape) < values.size)

    for title, table in (("parameters", model.parameters), ("initial", model.initial)):
        for name, entry in table.items():
            if isinstance(entry.value, np.ndarray):
                changes[f"{title}.{name}"] = resampled(entry.value)
    for name in model.parameters:
        if field(name) in system.definitions and find([system.definitions[field(name)]], "draw"):
            changes[f"parameters.{name}"] = resampled(system.inputs.fields[name])
    if isinstance(model.space.mask, np.ndarray):
        changes["space.mask"] = (resampled(system.inside.astype(float)) >= 0.5).astype(float)
    return model.set(changes)


def zoomed(values: Any, shape: tuple[int, ...], smooth: bool) -> Any:
    """A field on other cells over the same domain."""
    return ndimage.zoom(values, np.divide(shape, values.shape), order=int(smooth), mode="nearest", grid_mode=True)
