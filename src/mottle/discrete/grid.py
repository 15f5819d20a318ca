"""Where the cells are: the one description of a system's space, for measurements and figures."""

from dataclasses import dataclass

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import TIME, node
from mottle.numerics.arrays import Array, BoolArray


@dataclass(frozen=True)
class GridAxis:
    """A row of evenly spaced cells. The nodes of a network are laid along one, at 0, 1, 2 and so on."""

    label: str
    cells: int
    first: float  # the centre of the first cell
    spacing: float
    periodic: bool

    @property
    def centres(self) -> Array:
        return self.first + np.arange(self.cells, dtype=float) * self.spacing

    @property
    def length(self) -> float:
        return self.cells * self.spacing

    @property
    def ends(self) -> tuple[float, float]:
        """The outer faces of the first cell and of the last."""
        start = self.first - self.spacing / 2
        return start, start + self.length


@dataclass(frozen=True)
class Grid:
    """A system's cells at one time. It holds plain numbers, so an answer may keep it. Without space it has no axes.

    `continuum` says that the cells divide up a length, and are not separate patches. `nodes` names those of a network.
    """

    axes: tuple[GridAxis, ...]
    habitat: BoolArray
    continuum: bool
    nodes: tuple[str, ...]

    @classmethod
    def of(cls, system: System, time: float = 0.0) -> "Grid":
        """The grid of a system. The time matters only if the domain grows."""
        space = system.model.space
        if space.network:
            axis = GridAxis("node", system.shape[0], 0.0, 1.0, False)
            return cls((axis,), system.habitat, False, tuple(space.network.nodes))
        firsts, spacings = first_centres_and_spacings(system, time)
        axes = tuple(
            GridAxis(space.labels[n], cells, float(firsts[n]), float(spacings[n]), space.periodic(n))
            for n, cells in enumerate(system.shape)
        )
        return cls(axes, system.habitat, bool(space.size), ())


def first_centres_and_spacings(system: System, time: float | Array) -> tuple[list[Array], list[Array]]:
    """For each axis, the centre of the first cell and the distance between cells, at one time or at many."""
    corner = {node("index", data=axis): 0.0 for axis in range(len(system.shape))}
    given = {TIME: time, **corner}
    return evaluate(system.positions, system.inputs, given), evaluate(system.spacing, system.inputs, given)
