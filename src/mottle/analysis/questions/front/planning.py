"""Choosing the strip for a run: the size of its cells, and how far it reaches on either side of the start."""

from mottle.analysis.questions.front.invasion import InvasionSetup
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.analysis.questions.front.strip import Strip
from mottle.analysis.questions.front.tracker import FrontSnapshot

# Cells to the width of a front.
_FIRST_LOOK = 7  # what the first level aims for
_WASTEFUL = 14  # with more, the first level starts again on coarser cells

_LEAST_COARSENING = 1.5  # the factor by which cells must grow, to be worth starting again
_WIDEST_FIRST_CELL = 7  # in lengths of the leading edge; wider cells say nothing of it, and would need many halvings
_FIRST_CELLS_BEHIND = 128
_FIRST_CELLS_AHEAD = 1024
_LEAST_WIDTHS = 16  # of the front, on each side of a later strip
_FEWEST_PERIODS_BEHIND = 3  # of the habitat
_FEWEST_PERIODS_AHEAD = 12


def first_strip(invasion: InvasionSetup, spacing: float | None = None) -> Strip:
    """A strip to try first, by default on the model's own cells if they can show the leading edge."""
    medium = invasion.medium
    if spacing is None:
        edge_length = invasion.theory.edge_length
        spacing = medium.fitted(edge_length if medium.spacing > _WIDEST_FIRST_CELL * edge_length else medium.spacing)
    # Half a cell is left off, so that rounding adds none.
    return _covering(medium, spacing, (_FIRST_CELLS_BEHIND - 0.5) * spacing, (_FIRST_CELLS_AHEAD - 0.5) * spacing)


def strip_like(medium: FrontMedium, snapshot: FrontSnapshot, spacing: float) -> Strip:
    """A strip of other cells, with room to spare for the front to go as far as it has, forwards or back."""
    least = _LEAST_WIDTHS * snapshot.width
    return _covering(medium, spacing, max(least, -2 * snapshot.positions[-1]), max(least, 1.2 * snapshot.reach))


def coarser_spacing(medium: FrontMedium, strip: Strip, cells_wide: float) -> float | None:
    """The size of cell on which to start again, if a front is needlessly many cells wide; or else None."""
    if cells_wide <= _WASTEFUL:
        return None
    spacing = medium.fitted(strip.spacing * cells_wide / _FIRST_LOOK)
    return spacing if spacing > _LEAST_COARSENING * strip.spacing else None


def _covering(medium: FrontMedium, spacing: float, behind: float, ahead: float) -> Strip:
    """A strip with at least these lengths, and with room for some periods of the habitat."""
    period = medium.habitat.period if medium.habitat else 0.0
    behind = max(behind, _FEWEST_PERIODS_BEHIND * period)
    ahead = max(ahead + period, _FEWEST_PERIODS_AHEAD * period)
    return Strip.covering(spacing, behind, ahead)
