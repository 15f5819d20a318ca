"""The schedule of a `Pipeline`: the size of its tiles, and where each field lies in them.

A tile is a thread's rows of one strip of columns. In each *turn*, every level computes one more row of it. A level is
as many rows ahead of the last as its margin is wide:

                  rows ->
    input copied  . . o o o X . .     X is written in this turn
    level 0       . o o o X . . .     o is still to be read
    level 1       . o o X . . . .
    last level    . . X . . . . .

Each level computes its own margins, so tiles need nothing of one another. These are the overlapped tiles, with sliding
windows, of Ragan-Kelley and others (2013).

A field needs only its *window* of rows. The windows lie end to end in one array, and slide along it together: each
field's new row takes the place of the oldest row of the next. So all addresses differ by constants.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate

import numpy as np

from mottle.kernels.layout import Layout
from mottle.kernels.levels import TileLevels, as_levels
from mottle.kernels.program import Pipeline

_BYTES_OF_WINDOWS = 2**19  # the second-level cache of a small core
_MARGINS_A_TILE = 8  # at least, along each axis, or the margins would cost more than the cache saves


@dataclass(frozen=True)
class Schedule:
    """`tile` is the layout of one thread's array, and `homes` has the row of it from which each field's rows count."""

    levels: TileLevels
    tile: Layout
    homes: Mapping[str, int]

    @property
    def strip(self) -> int:
        """The columns of a tile, less its margins."""
        return self.tile.cells[1]


@lru_cache(maxsize=16)
def scheduled(pipeline: Pipeline, layout: Layout) -> Schedule | None:
    """The schedule of a pipeline; None unless it is several local passes, on a grid large enough to gain."""
    levels = as_levels(pipeline, layout) if len(layout.cells) > 1 and layout.is_large else None
    if levels is None or not levels.copies:
        return None
    windows = _windows(levels)
    rows = sum(map(len, windows.values()))
    strip = _strip(layout, rows)
    margins = (*levels.margin[:-1], max(levels.margin[-1], layout.width))
    lengths = (layout.cells[0], min(strip, layout.cells[1]), *layout.cells[2:])
    if any(length < _MARGINS_A_TILE * margin for length, margin in zip(lengths, margins, strict=True)):
        return None
    ends = accumulate(map(len, windows.values()))
    homes = {name: end - window.stop for (name, window), end in zip(windows.items(), ends, strict=True)}
    # A pad may reach twice its depth beyond a margin. Along a row, both are then rounded up to whole vectors.
    halo = [margin + 2 * depth for margin, depth in zip(levels.margin, layout.halo, strict=True)]
    halo[-1] += 2 * layout.width
    tile = replace(layout, cells=(layout.cells[0] + rows, strip, *layout.cells[2:]), halo=tuple(halo))
    return Schedule(levels, tile, homes)


def _windows(levels: TileLevels) -> dict[str, range]:
    """The rows of each field that are in use during a turn, counted from the row of the last level."""
    leads = dict.fromkeys(levels.copies.values(), levels.margin[0])
    for level in levels.each:
        if not level.is_output:
            leads |= {target.data: level.margin[0] for target, _ in level.cell_pass.stores}
    windows = {name: range(lead, lead + 1) for name, lead in leads.items()}
    for level in levels.each:
        for name, reach in level.reaches:
            if name in windows:
                rows = max(2 * reach[0] - 1, 0)  # a halo is filled whole, even for a row that reads only its nearest
                start, stop = level.margin[0] - rows, level.margin[0] + rows + 1
                windows[name] = range(min(windows[name].start, start), max(windows[name].stop, stop))
    return windows


def _strip(layout: Layout, rows: int) -> int:
    """The columns of a tile, such that so many rows fit in the cache, and the strips are about equal."""
    bytes_a_column = rows * math.prod(layout.cells[2:]) * np.dtype(layout.dtype).itemsize
    strips = math.ceil(layout.cells[1] / max(_BYTES_OF_WINDOWS // bytes_a_column, 1))
    unit = layout.width if len(layout.cells) == 2 else 1
    return unit * math.ceil(layout.cells[1] / strips / unit)
