"""Reading the two sides of a front from [initial]."""

from dataclasses import dataclass

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.lowering import Lowering
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.model.boundary import SIDES
from mottle.model.model import Model
from mottle.numerics.arrays import Array, BoolArray

# As shares of a species' range.
_ROUGH = 0.08  # a start whose median second difference is larger is noise
_VARIES = 0.25  # a line of cells that varies more crosses the seed's edge

_FEW_CELLS = 15  # too few to tell noise from a seed
_EDGES_OF_A_SEED = 2  # on any line of cells
_TIE_BREAK = 0.01  # the weight of the other species, in choosing the cell that stands out most


@dataclass(frozen=True)
class InitialSides:
    """The two states in [initial], over every species, the hidden ones too.

    For a step, they are those at the low and the high end of the axis. Otherwise `low` is a seed amid `high`.
    """

    axis: int
    low: Array
    high: Array
    is_step: bool


def read_sides(system: System) -> InitialSides:
    """Find the seed or step in [initial], or else at an edge.

    It is read along a line through the cell that stands out most, on the first axis along which that line varies.
    """
    habitat = system.habitat
    start = np.stack([system.initial(name) for name in system.rates], -1)
    own = start[..., : len(system.model.species)]
    ranges = np.ptp(own[habitat], axis=0)
    if not ranges.any():
        return _sides_from_edge(system, start[habitat][0])
    # Each species' difference from the last cell, as a share of its range.
    scaled = (own - own[habitat][-1]) / np.where(ranges, ranges, 1)
    marker = scaled[..., _marking_species(system.model, scaled, habitat, ranges)]
    prominence = np.where(habitat, np.abs(marker) - _TIE_BREAK * np.abs(scaled).mean(-1), -1)
    cell = np.unravel_index(prominence.argmax(), system.shape)
    for axis in range(len(cell)):
        line = tuple(slice(None) if other == axis else index for other, index in enumerate(cell))
        values = marker[line][habitat[line]]
        if np.ptp(values) > _VARIES:
            return _sides_on_line(axis, start[line][habitat[line]], values)
    return InitialSides(0, start[cell], start[habitat][-1], is_step=False)


def _marking_species(model: Model, scaled: Array, habitat: BoolArray, ranges: Array) -> int:
    """The first species that shows where the seed is: one that varies, is no noise, and if possible is not patchy."""
    bends = np.abs(np.diff(scaled[habitat], 2, axis=0))
    shows_seed = ranges != 0
    if len(bends) > _FEW_CELLS:
        shows_seed &= np.median(bends, axis=0) <= _ROUGH
    if not shows_seed.any():
        raise _no_seed_error(model, "is rough all over")
    is_high = scaled > scaled[habitat].min(0) + 0.5
    crossings = [np.diff(is_high, axis=axis).sum(axis).reshape(-1, len(ranges)).max(0) for axis in range(habitat.ndim)]
    in_one_place = shows_seed & (np.max(crossings, axis=0) <= _EDGES_OF_A_SEED)
    return int((in_one_place if in_one_place.any() else shows_seed).argmax())


def _sides_on_line(axis: int, states: Array, marker: Array) -> InitialSides:
    """The two ends of a line of cells if they differ, or else its peak and the end that is further from that."""
    if abs(marker[0] - marker[-1]) > np.ptp(marker) / 2:
        return InitialSides(axis, states[0], states[-1], is_step=True)
    peak = int(np.abs(marker - (marker[0] + marker[-1]) / 2).argmax())
    background = states[0] if peak > len(marker) / 2 else states[-1]
    return InitialSides(axis, states[peak], background, is_step=False)


def _sides_from_edge(system: System, background: Array) -> InitialSides:
    """The step between a start that is the same everywhere and the first edge that holds other values."""
    model = system.model
    lowering = Lowering(model)
    given = system.given(dict(zip(system.rates, background, strict=True)))
    for number, side in enumerate(SIDES[: 2 * model.space.axes]):
        edge = background.copy()
        for column, name in enumerate(model.species):
            rule = model.space.boundary.rule(name, side)
            if rule.kind in ("value", "outside") and rule.amount:
                amount = lowering.expression(rule.amount, "step", name)
                edge[column] = np.max(evaluate([amount], lowering.inputs, given)[0])
        if (edge != background).any():
            axis, is_high_end = divmod(number, 2)
            low, high = (background, edge) if is_high_end else (edge, background)
            return InitialSides(axis, low, high, is_step=True)
    raise _no_seed_error(model, "is the same everywhere")


def _no_seed_error(model: Model, fault: str) -> ModelError:
    return ModelError(
        f"[initial] {fault}, so nothing invades. Give it a seed or a step, "
        f'such as {model.species[0]} = "1 * (x < 10)".',
        model.given.place(("initial",)),
    )
