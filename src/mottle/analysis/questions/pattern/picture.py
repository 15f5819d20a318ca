"""One field at one time, with the lengths and edges of its space."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import TIME, node
from mottle.numerics.arrays import Array


@dataclass(frozen=True)
class Picture:
    """Axes that are one cell long are dropped. A network has no axes, and so no `spacing`."""

    values: Array
    inside: NDArray[np.bool_]
    labels: tuple[str, ...]
    spacing: tuple[float, ...]
    first: tuple[float, ...]  # the centre of the first cell
    periodic: tuple[bool, ...]

    @classmethod
    def of(cls, system: System, values: Array, time: float) -> "Picture":
        space = system.model.space
        kept = [axis for axis in range(space.axes) if space.shape[axis] > 1]
        given = {TIME: time, **{node("index", data=axis): 0.0 for axis in range(space.axes)}}
        spacing, first = (evaluate(lengths, system.inputs, given) for lengths in (system.spacing, system.positions))
        inside = system.habitat
        return cls(
            np.array(values, float).squeeze(),
            inside.squeeze(),
            tuple("xyz"[axis] for axis in kept),
            tuple(float(spacing[axis]) for axis in kept),
            tuple(float(first[axis]) for axis in kept),
            tuple(space.periodic(axis) for axis in kept),
        )

    @property
    def habitat(self) -> Array:
        return self.values[self.inside]

    @property
    def contrast(self) -> float:
        size = np.abs(self.habitat).mean()
        return float(np.ptp(self.habitat) / size) if size else 0.0

    @property
    def lengths(self) -> Array:
        return np.multiply(self.values.shape, self.spacing)

    def centres(self, axis: int) -> Array:
        return self.first[axis] + np.arange(self.values.shape[axis], dtype=float) * self.spacing[axis]
