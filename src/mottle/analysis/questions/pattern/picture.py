"""One field at one time, with the grid that it lies on."""

from dataclasses import dataclass, replace

import numpy as np

from mottle.discrete.grid import Grid
from mottle.discrete.system import System
from mottle.numerics.arrays import Array, BoolArray


@dataclass(frozen=True)
class Picture:
    """A value for each cell of a grid. Axes that are one cell long are dropped from both."""

    values: Array
    grid: Grid

    @classmethod
    def of(cls, system: System, values: Array, time: float) -> "Picture":
        grid = Grid.of(system, time)
        long_axes = tuple(axis for axis in grid.axes if axis.cells > 1)
        return cls(np.array(values, float).squeeze(), replace(grid, axes=long_axes, habitat=grid.habitat.squeeze()))

    @property
    def inside(self) -> BoolArray:
        """True in the cells of the habitat."""
        return self.grid.habitat

    @property
    def habitat_values(self) -> Array:
        """The values in the habitat, in one row."""
        return self.values[self.inside]

    @property
    def contrast(self) -> float:
        """The range of the values, over their mean size."""
        size = np.abs(self.habitat_values).mean()
        return float(np.ptp(self.habitat_values) / size) if size else 0.0

    @property
    def is_network(self) -> bool:
        return bool(self.grid.nodes)

    @property
    def spacings(self) -> tuple[float, ...]:
        return tuple(axis.spacing for axis in self.grid.axes)

    @property
    def lengths(self) -> tuple[float, ...]:
        """The length of each axis. A network has none."""
        return () if self.is_network else tuple(axis.length for axis in self.grid.axes)
