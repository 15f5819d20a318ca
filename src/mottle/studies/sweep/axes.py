"""What the figures of a sweep share: the axis of a varied setting, and the bands of an ensemble."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from mottle.numerics.arrays import Array
from mottle.studies import drawing
from mottle.studies.keys import format_value
from mottle.studies.sweep.grid import SweepGrid

# Values get a log scale if they span this factor, and the steps of their logarithms differ by less than this share.
_LEAST_LOG_RANGE = 10
_EVEN_STEPS = 0.5


def setting_axis(axes: Axes, direction: Literal["x", "y"], grid: SweepGrid, name: str) -> Array:
    """Set up an axis for a setting, and give the place of each of its values."""
    axis = axes.xaxis if direction == "x" else axes.yaxis
    values = grid.values[name]
    drawing.label(axis, name)
    if not grid.is_numeric(name):
        ticks = [format_value(value)[: drawing.LONGEST_TICK] for value in values]
        axis.set_ticks(range(len(values)), ticks, parse_math=False)
        return np.arange(len(values), dtype=float)
    if is_geometric(values):
        axes.set(**{f"{direction}scale": "log"})
    else:
        axes.locator_params(axis=direction, nbins=6)
    return np.array(values, float)


def is_geometric(values: Sequence[float]) -> bool:
    """Whether values go in roughly equal ratios over a wide range, and so need a log scale."""
    if len(values) < 3 or min(values) <= 0 or max(values) < _LEAST_LOG_RANGE * min(values):
        return False
    steps = np.diff(np.log(values))
    return bool(np.ptp(steps) < _EVEN_STEPS * np.abs(steps).mean())


def draw_bands(axes: Axes, places: Array, members: Array, colour: ColorType, label: str | None) -> None:
    """Draw the median of an ensemble, and two bands of its quantiles. `members` has a row for each place."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a row with no value
        lowest, low, median, high, highest = np.nanquantile(members, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    for band in ((lowest, highest), (low, high)):
        axes.fill_between(places, *band, color=colour, alpha=0.2, linewidth=0)
    axes.plot(places, median, color=colour, label=label)
    axes.set_title("median, and the middle 50% and 90% of seeds", fontsize="medium")
