"""The cells that a stroke of the brush covers."""

from types import EllipsisType

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError, suggest
from mottle.lab.messages import Paint
from mottle.numerics.arrays import BoolArray

_LONGEST_SIDE = 5  # times the shortest; the page stretches a thinner space to this, and the brush stays round on it


def proportions(system: System) -> list[float]:
    """The sides of the space as it is drawn, with the longest as 1."""
    sides = np.array([float(h) for h in evaluate(system.spacing, system.inputs)] or [1.0]) * (system.shape or 1)
    return [max(float(side), 1 / _LONGEST_SIDE) for side in sides / sides.max()]


def covered(system: System, stroke: Paint) -> tuple[tuple[slice | EllipsisType, ...], BoolArray | bool]:
    """A box around the stroke, and which of its cells are painted. However thin, it covers the cell at its end."""
    shape, species = system.shape, system.model.species
    for name in stroke.values.keys() - species:
        raise ModelError(f"'{name}' is not a species, so it cannot be painted. {suggest(name, species)}")
    if not len(stroke.start) == len(stroke.end) == len(shape):
        raise ModelError("the stroke does not fit this space. Paint again.")
    if not shape:
        return (...,), True
    widths = np.array(proportions(system)) / shape
    start, end = (np.minimum(point, 1 - 1e-12) * shape for point in (stroke.start, stroke.end))  # in cells
    low = np.maximum(np.minimum(start, end) - stroke.radius / widths, 0).astype(int)
    high = np.minimum(np.maximum(start, end) + stroke.radius / widths + 1, shape).astype(int)
    offsets = (np.moveaxis(np.indices(high - low), 0, -1) + low + 0.5 - start) * widths
    along = (end - start) * widths
    nearest = np.clip(offsets @ along / (along @ along or 1), 0, 1)[..., None] * along
    cells = np.linalg.norm(offsets - nearest, axis=-1) < stroke.radius
    cells[tuple(end.astype(int) - low)] = True
    box = tuple(map(slice, low, high))
    return box, cells if system.inside is None else cells & system.inside[box]
