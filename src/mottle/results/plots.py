"""The plots that several figures share: a grid of panels, bars, a field over its space, and the complex plane."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.numerics.arrays import Array
from mottle.results import style

_MOST_NAMED_NODES = 30
_LONGEST_NODE_NAME = 14
_LETTERS_ACROSS = 30  # of all the labels along an axis; more are turned upright
_MOST_JOINED_PATCHES = 40  # up to so many, the patches of a lattice are marked as points
_MOST_LARGE_POINTS = 200


def panels(
    count: int, title: str, size: tuple[float, float] = (4.4, 3.3), alone: tuple[float, float] = (6, 3.3)
) -> tuple[Figure, list[Axes]]:
    """A figure with this many panels, at most three across. Each has this `size` in inches, unless it is `alone`."""
    columns = 2 if count == 4 else min(count, 3)
    figure, grid = style.new_figure(math.ceil(count / columns), columns, title, alone if count == 1 else size)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def draw_bars(axes: Axes, values: Mapping[str, float | None], label: str) -> None:
    """Draw a bar for each name, with its value written on it. A value that is missing or infinite has no height."""
    heights = [value if value is not None and math.isfinite(value) else 0 for value in values.values()]
    colours = [style.LINES[1] if height < 0 else style.LINES[0] for height in heights]
    bars = axes.bar(range(len(values)), heights, 0.6, color=colours)
    axes.bar_label(bars, ["none" if value is None else f"{value:.3g}" for value in values.values()], fontsize="small")
    _label_ticks(axes, list(values))
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(0.2, 0.12)
    axes.set_ylabel(label)


def draw_field(axes: Axes, grid: Grid, values: Array, label: str, scale: tuple[float, float] | None = None) -> None:
    """Draw one value for each cell: as a curve, as points on the nodes, or as an image of a plane or a middle slice."""
    values = np.where(grid.habitat, values, np.nan)
    across = grid.axes[0]
    if values.ndim == 1:
        size = 4 if across.cells < _MOST_LARGE_POINTS else 1
        axes.plot(across.centres, values, _marks(grid), markersize=size)
        axes.set(xlabel=across.label, ylabel=label)
        style.set_range(axes, scale or values)
        name_nodes(axes, grid)
        return
    if values.ndim == 3:
        middle = values.shape[2] // 2
        values = values[:, :, middle]
        label = f"{label} at z = {grid.axes[2].centres[middle]:.3g}"
    up = grid.axes[1]
    style.draw_image(axes, values, (*across.ends, *up.ends), (across.label, up.label, label), scale)


def draw_state(axes: Axes, grid: Grid, state: State, label: str, scale: tuple[float, float] | None = None) -> None:
    """Draw several species of a model without space as bars, or else one species as a field."""
    if grid.axes:
        [values] = state.values()
        draw_field(axes, grid, values, label, scale)
    else:
        draw_bars(axes, {name: float(value) for name, value in state.items()}, label)


def visible(shape: State) -> State:
    """The species that have a part in an eigenfunction whose largest value is 1. The others are only rounding."""
    return {name: values for name, values in shape.items() if values.max() > 1e-9}


def name_nodes(axes: Axes, grid: Grid) -> None:
    """Write the names of a network's nodes along the horizontal axis, if there are few enough to read."""
    if 0 < len(grid.nodes) <= _MOST_NAMED_NODES:
        _label_ticks(axes, [name[:_LONGEST_NODE_NAME] for name in grid.nodes])


def draw_complex_plane(axes: Axes, values: ArrayLike, discrete: bool) -> None:
    """Prepare a panel to hold these eigenvalues, and mark the edge of stability. The caller draws the points.

    That edge is the imaginary axis, or for the multipliers of a map the unit circle, whose inside is shaded.
    """
    if discrete:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.fill(circle.real, circle.imag, facecolor="0.95", edgecolor="0.5")
        axes.set_aspect("equal", "datalim")
    else:
        axes.axvline(0, color="0.6", linewidth=0.8)
        # Tall enough that the rounding errors of real eigenvalues do not look like turning.
        height = max(np.abs(np.imag(values)).max(initial=0), 0.2 * np.abs(values).max(initial=0))
        reach = 1.2 * height if height else 1.0
        axes.set_ylim(-reach, reach)
        axes.locator_params("x", nbins=4)
    axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    axes.set(xlabel="real part", ylabel="imaginary part")


def _marks(grid: Grid) -> str:
    """Matplotlib's format for a row of cells."""
    if grid.nodes:
        return "o"
    return "o-" if not grid.continuum and grid.axes[0].cells <= _MOST_JOINED_PATCHES else "-"


def _label_ticks(axes: Axes, names: list[str]) -> None:
    crowded = sum(map(len, names)) > _LETTERS_ACROSS
    axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0, parse_math=False)
