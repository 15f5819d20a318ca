"""Choosing the strip for a run: the size of its cells, and how far it reaches on either side of the start."""

import math
from dataclasses import replace

from mottle.analysis.questions.front.coefficients import dynamics
from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.analysis.questions.front.strip import Strip
from mottle.analysis.questions.front.tracker import FrontSnapshot
from mottle.language.tree import walk

# Cells to the width of a front.
_FIRST_LOOK = 7  # what the first level aims for
_WASTEFUL = 14  # with more, the first level starts again on coarser cells

_LEAST_COARSENING = 1.5  # the factor by which cells must grow, to be worth starting again
_WIDEST_FIRST_CELL = 7  # in lengths of the leading edge; wider cells say nothing of it, and would need many halvings
_FIRST_CELLS_BEHIND = 128
_FIRST_CELLS_AHEAD = 896
_LEAST_WIDTHS = 12  # of the front, on each side of a later strip
_FEWEST_PERIODS_BEHIND = 3  # of the habitat
_FEWEST_PERIODS_AHEAD = 12

# Most fronts take longer to compile than to run, so the first strip has enough cells for the finest level too.
_CELLS_FOR_ALL_LEVELS = 2304
_SECONDS_TO_COMPILE = 5e-3  # estimated, for each node of the equations


def first_strip(invasion: InvasionSetup, spacing: float | None = None) -> Strip:
    """A strip to try first, by default on the model's own cells if they can show the leading edge."""
    medium = invasion.medium
    if spacing is None:
        edge_length = invasion.theory.edge_length
        spacing = medium.fitted(edge_length if medium.spacing > _WIDEST_FIRST_CELL * edge_length else medium.spacing)
    # A kernel is costly in every cell, and a lattice has only one level.
    fewest_cells = _CELLS_FOR_ALL_LEVELS if medium.refinable and not medium.kernels else 0
    return _with_room_for_habitat(medium, Strip(spacing, _FIRST_CELLS_BEHIND, _FIRST_CELLS_AHEAD, fewest_cells))


def strip_like(medium: FrontMedium, snapshot: FrontSnapshot, spacing: float) -> Strip:
    """A strip of other cells, with room to spare for the front to go as far as it has, forwards or back.

    It has no fewer cells than the snapshot's, if running those took less than compiling for another number would.
    """
    least = _LEAST_WIDTHS * snapshot.width
    behind = max(least, -2 * snapshot.positions[-1])
    ahead = max(least, 1.2 * snapshot.reach)
    was_quick = snapshot.spent < _SECONDS_TO_COMPILE * len(walk(dynamics(medium.system)))
    fewest_cells = snapshot.strip.cells if was_quick else 0
    strip = Strip(spacing, math.ceil(behind / spacing), math.ceil(ahead / spacing), fewest_cells)
    return _with_room_for_habitat(medium, strip)


def coarser_spacing(medium: FrontMedium, strip: Strip, cells_wide: float) -> float | None:
    """The size of cell on which to start again, if a front is needlessly many cells wide; or else None."""
    if cells_wide <= _WASTEFUL:
        return None
    spacing = medium.fitted(strip.spacing * cells_wide / _FIRST_LOOK)
    return spacing if spacing > _LEAST_COARSENING * strip.spacing else None


def _with_room_for_habitat(medium: FrontMedium, strip: Strip) -> Strip:
    """The strip, made longer if it holds too few periods of the habitat."""
    period = medium.cells_a_period(strip.spacing) if medium.habitat else 0
    behind = max(strip.behind, _FEWEST_PERIODS_BEHIND * period)
    ahead = max(strip.ahead + period, _FEWEST_PERIODS_AHEAD * period)
    return replace(strip, behind=behind, ahead=ahead)
