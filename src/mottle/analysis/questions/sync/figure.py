"""The figure of `sync`: the cells through time, their distance, and their correlation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mottle.analysis.dynamics.angles import shortest_way_round
from mottle.analysis.questions.sync.watch import TOGETHER, SynchronyRecord
from mottle.discrete.grid import Grid
from mottle.numerics.arrays import Array
from mottle.results import plots, style

# So many of the last frames are drawn. A map jumps at every step, so each of its frames needs more room.
_FRAMES_OF_MAP = 100
_FRAMES_OF_FLOW = 1000
_LEAST_DISTANCE = 1e-17  # stands for 0 on the logarithmic scale


def draw(
    *,
    name: str,
    species: str,
    discrete: bool,
    grid: Grid,
    record: SynchronyRecord,
    separations: Sequence[float],
    correlations: Sequence[float],
) -> Figure:
    """Draw the figure. Cells at rest have no correlations, and then it lacks that panel."""
    figure, panels = plots.panels(3 if correlations else 2, f"{name}: synchrony")
    shown = _FRAMES_OF_MAP if discrete else _FRAMES_OF_FLOW
    _draw_space_time(panels[0], grid, record.frame_times[-shown:], record.frames[-shown:], species, record.period)
    _draw_distance(panels[1], record)
    if correlations:
        _draw_correlation(panels[2], grid, separations, correlations, species)
    return figure


def _draw_space_time(axes: Axes, grid: Grid, times: Array, frames: Array, species: str, period: float | None) -> None:
    """Draw one line of cells across, and time upwards.

    An angle is drawn as its lead over the first cell, since it may turn many times between two frames.
    """
    across = grid.axes[0]
    if period is None:
        values = _along_fullest_line(grid, frames)
        colours, label = style.colouring(style.limits(values)), species
    else:
        values = _along_fullest_line(grid, shortest_way_round(frames - frames[:, :1], period))
        colours = {"cmap": "twilight_shifted", "vmin": -period / 2, "vmax": period / 2}
        label = f"{species} minus the first cell's"
    faces = np.linspace(*across.ends, across.cells + 1)
    half = (times[-1] - times[0]) / len(times) / 2
    instants = np.concatenate([times[:1] - half, (times[1:] + times[:-1]) / 2, times[-1:] + half])
    picture = axes.pcolormesh(faces, instants, values, rasterized=True, **colours)
    axes.set(xlabel=across.label + (", along one line" if len(grid.axes) > 1 else ""), ylabel="time")
    axes.ticklabel_format(axis="y", useOffset=False)
    if not grid.continuum:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    plots.name_nodes(axes, grid)
    style.add_colour_bar(axes, picture, label)


def _along_fullest_line(grid: Grid, frames: Array) -> Array:
    """The frames on the line along the first axis that has the most habitat, with NaN off the mask."""
    habitat = grid.habitat.reshape(grid.axes[0].cells, -1)
    lines = np.full((len(frames), *habitat.shape), np.nan)
    lines[:, habitat] = frames
    cells = habitat.sum(axis=0)
    fullest = np.flatnonzero(cells == cells.max())
    return lines[:, :, fullest[len(fullest) // 2]]


def _draw_distance(axes: Axes, record: SynchronyRecord) -> None:
    axes.semilogy(record.times, record.distances.clip(_LEAST_DISTANCE), linewidth=1)
    axes.axhline(TOGETHER, color="0.4", linestyle=":", label="synchronised below this")
    axes.set(xlabel="time", ylabel="distance between cells")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(fontsize="small", frameon=False)


def _draw_correlation(
    axes: Axes, grid: Grid, separations: Sequence[float], correlations: Sequence[float], species: str
) -> None:
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(separations, correlations, "o-", markersize=4)
    axes.set(xlabel="separation in links" if grid.nodes else "separation", ylim=(-1.05, 1.05))
    axes.set_ylabel(f"correlation of {species}", parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=not grid.continuum, min_n_ticks=1))
