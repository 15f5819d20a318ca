"""A habitat that repeats in space, and the cells on which it is laid.

A cell has the coefficients of its centre, so an edge between two patches moves to the nearest face. That alone would
be an error of first order, and an erratic one. So cells are chosen to fit the patches where they can. Where they
cannot, sliding them along the habitat gives a few different layouts, whose weighted mean has patches of just the right
lengths. The mean of their speeds is then right to second order.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mottle.analysis.questions.front.coefficients import coefficients_of_place, dynamics, features
from mottle.analysis.questions.front.repetition import timing_in_space
from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import Expr, node
from mottle.numerics.arrays import Array

_FEWEST_CELLS = 4  # to a period
_CELLS_TO_CROSS = 2  # in the stretch in which a smooth coefficient could cross its range
_MOST_CELLS_FOR_SLOPES = 128  # to a period; a steeper coefficient is left for the refinement to find
_FINE_CELL = 1e-6  # of the period: the cells on which the coefficients are sampled
_SAME_PLACE = 1e-5  # of the period: jumps that are nearer are one
_LEAST_SHARE = 2e-3  # of a cell: a jump that is nearer to a face is on it


class CellLayout(NamedTuple):
    """One way to lay cells on a habitat. The first cell's centre is where that of the cell `first` would be."""

    first: float
    share: float


@dataclass(frozen=True)
class Habitat:
    """Coefficients that repeat after `period`. `jumps` are the edges of patches, as distances from the origin."""

    period: float
    jumps: Array
    fewest_cells: int  # to a period, that show every patch and slope

    def cells(self, spacing: float) -> int:
        """The number of cells in one period, of a size that fits."""
        return round(self.period / spacing)

    def fitted(self, spacing: float) -> float:
        """A size of cell that divides the period and shows the habitat. It is no larger than this one."""
        least = max(math.ceil(self.period / spacing * (1 - _SAME_PLACE)), self.fewest_cells)
        best, fewest = least, math.inf
        for cells in range(least, 2 * least):
            layouts = len(self.layouts(self.period / cells))
            if layouts < fewest:
                best, fewest = cells, layouts
            if fewest == 1:
                break
        return self.period / best

    def layouts(self, spacing: float) -> list[CellLayout]:
        """The different ways in which cells of this size sample the patches, the most usual first."""
        if not len(self.jumps):
            return [CellLayout(0.0, 1.0)]
        within_cell = np.sort(self.jumps / spacing % 1)
        gaps = np.diff(within_cell, append=within_cell[0] + 1)
        kept = np.flatnonzero(gaps > min(_LEAST_SHARE, gaps.max() / 2))
        centres = within_cell + gaps / 2
        found = [CellLayout(float(centres[gap] - 0.5), float(gaps[gap] / gaps[kept].sum())) for gap in kept]
        return sorted(found, key=lambda layout: -layout.share)


def find_habitat(system: System, axis: int, spacing: float, refinable: bool) -> Habitat | None:
    """The habitat of a system that is `with_repeating_habitat`, on cells of this size; None if it is even."""
    roots = [*dynamics(system), *system.history.values()]
    timing = timing_in_space(system, roots, axis, whole_cells=not refinable)
    if timing.changing:
        raise ModelError(
            "the habitat does not repeat after a whole number of cells, so a front on them has no one speed. "
            "Make its period a whole number of cells, or use 'mottle run' to watch it spread."
        )
    if timing.period is None:
        return None
    period = timing.period * spacing
    index = node("index", data=axis)
    fine = _FINE_CELL * period

    def values_at(coefficient: Expr, places: Array) -> Array:
        given: dict[Expr, Array | float] = {index: np.floor(places / spacing)}
        if refinable:
            given = {index: places / fine - 0.5, system.spacing[axis]: fine}
        return np.asarray(evaluate([coefficient], system.inputs, given)[0], float)

    found = features(coefficients_of_place(roots), values_at, period)
    if found.even:
        return None
    if not refinable:
        return Habitat(period, np.empty(0), round(timing.period))
    patches = np.diff(found.jumps, append=found.jumps[:1] + period)
    distinct = patches > _SAME_PLACE * period
    for_patches = period / patches[distinct].min(initial=period) * (1 - _LEAST_SHARE)
    for_slopes = min(_CELLS_TO_CROSS * period / found.crossing, _MOST_CELLS_FOR_SLOPES)
    return Habitat(period, found.jumps[distinct], math.ceil(max(_FEWEST_CELLS, for_patches, for_slopes)))
