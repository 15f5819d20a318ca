"""The figure of `sync`: the cells through time, their distance, and their correlation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mottle.analysis.questions.sync.answer import SyncAnswer
from mottle.analysis.questions.sync.watch import TOGETHER
from mottle.discrete.grid import node_names, span
from mottle.results import style

_MAP_STEPS, _FLOW_FRAMES, _ROUNDING = 100, 1000, 1e-17


def draw(answer: SyncAnswer) -> Figure:
    figure, grid = style.new_figure(1, 3 if answer.correlations else 2, f"{answer._system.model.name}: synchrony")
    _space_time(grid[0, 0], answer)
    _distance(grid[0, 1], answer)
    if answer.correlations:
        _correlation(grid[0, 2], answer)
    return figure


def _space_time(axes: Axes, answer: SyncAnswer) -> None:
    """The last frames; of a grid, along the line with the most habitat."""
    system, shown = answer._system, slice(-(_MAP_STEPS if answer._system.discrete else _FLOW_FRAMES), None)
    times = answer._frame_times[shown]
    inside = system.habitat.reshape(system.shape[0], -1)
    grid = np.full((len(times), *inside.shape), np.nan)
    grid[:, inside] = answer._frames[shown]
    best = np.flatnonzero(inside.sum(axis=0) == inside.sum(axis=0).max())
    values, (left, right, name) = grid[:, :, best[len(best) // 2]], span(system, 0)
    half = (times[-1] - times[0]) / len(times) / 2
    instants = np.concatenate([times[:1] - half, (times[1:] + times[:-1]) / 2, times[-1:] + half])
    colours = style.colouring(style.limits(values))
    picture = axes.pcolormesh(np.linspace(left, right, len(inside) + 1), instants, values, rasterized=True, **colours)
    axes.set(xlabel=name + (", along one line" if len(system.shape) > 1 else ""), ylabel="time")
    axes.ticklabel_format(axis="y", useOffset=False)
    if names := node_names(system):
        axes.set_xticks(range(len(names)), names, rotation=90 * (sum(map(len, names)) > 30), parse_math=False)
    elif not system.model.space.size:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.add_colour_bar(axes, picture, answer.species)


def _distance(axes: Axes, answer: SyncAnswer) -> None:
    axes.semilogy(answer._times, answer._distances.clip(_ROUNDING), linewidth=1)
    axes.axhline(TOGETHER, color="0.4", linestyle=":", label="synchronised below this")
    axes.set(xlabel="time", ylabel="distance between cells")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(fontsize="small", frameon=False)


def _correlation(axes: Axes, answer: SyncAnswer) -> None:
    space = answer._system.model.space
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(answer.separations, answer.correlations, "o-", markersize=4)
    axes.set(xlabel="separation in links" if space.network else "separation", ylim=(-1.05, 1.05))
    axes.set_ylabel(f"correlation of {answer.species}", parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=not space.size, min_n_ticks=1))
