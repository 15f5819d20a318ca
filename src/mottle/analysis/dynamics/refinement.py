"""The error that a continuum's cells cause, found by asking again with cells of another size."""

import math
from collections.abc import Callable, Mapping

from mottle.analysis.dynamics.resampling import resized
from mottle.discrete.system import System
from mottle.errors import MottleError
from mottle.model.model import Model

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
