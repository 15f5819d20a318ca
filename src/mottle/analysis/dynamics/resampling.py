"""A model, or a field, on other cells over the same domain."""

import math

import numpy as np
from scipy import ndimage

from mottle.discrete.system import System
from mottle.language.tree import field, find
from mottle.model.model import Model
from mottle.numerics.arrays import Array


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
