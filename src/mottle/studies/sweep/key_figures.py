"""The figures of a sweep's keys, with a panel for each: curves, bands or a histogram over an ensemble, and maps."""

import warnings
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike, NDArray

from mottle.errors import ModelError
from mottle.numerics.arrays import Array, BoolArray
from mottle.results import style
from mottle.studies import drawing
from mottle.studies.columns import KeyColumn, KeyColumns
from mottle.studies.keys import format_values
from mottle.studies.sweep.axes import draw_bands, is_geometric, setting_axis
from mottle.studies.sweep.figure_kinds import MOST_LINES
from mottle.studies.sweep.grid import SEED, SweepGrid
from mottle.studies.sweep.rows import Rows

_Scalar = TypeVar("_Scalar", bound=np.generic)

_MOST_CURVES = 2000
_MOST_MARKED = 60  # points on a curve
_MOST_BINS = 40


def key_figure(kind: str, title: str, rows: Rows, columns: KeyColumns) -> Figure:
    """Draw these columns of a sweep as "curves", "bands" or a "map"."""
    grid = rows.grid
    figure, panels = drawing.panels(max(len(columns), 1), title)
    failed = np.zeros(len(grid), bool)
    failed[list(rows.failures())] = True
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of an ensemble with no value
        for axes, (name, column) in zip(panels, columns.items(), strict=False):
            if kind == "map":
                _draw_map(axes, grid, name, column, failed)
            elif kind == "curves":
                _draw_curves(axes, grid, name, column, failed)
            elif grid.moving_but_seed:
                _draw_ensembles(axes, grid, name, column, failed)
            else:
                _draw_histogram(axes, name, column)
    return figure


def _draw_curves(axes: Axes, grid: SweepGrid, name: str, column: KeyColumn, failed: BoolArray) -> None:
    """Draw a key against the main setting, with a line for each combination of the rest."""
    along = _main_setting(grid)
    places = setting_axis(axes, "x", grid, along)
    order = np.argsort(places)
    others = _grid_without(grid, along)
    lines = _arranged(grid, drawing.finite(column.values), [along])
    if not grid.is_numeric(along) or along == SEED or column.categories:
        marks = "o"
    else:
        marks = "o-" if len(places) <= _MOST_MARKED else "-"
    for n, colour in enumerate(_line_colours(axes, others)):
        # Lines of words would hide one another, so each is shifted a little.
        shift = 0.4 * (n / (len(others) - 1) - 0.5) if column.categories and len(others) > 1 else 0
        label = format_values(others[n], 4) if 1 < len(others) <= MOST_LINES else None
        axes.plot(places[order], lines[order, n] + shift, marks, color=colour, markersize=3.5, label=label)
    _finish_panel(axes, name, column, lines, places[_arranged(grid, failed, [along]).any(axis=1)])


def _draw_ensembles(axes: Axes, grid: SweepGrid, name: str, column: KeyColumn, failed: BoolArray) -> None:
    """Draw a key against the main setting: its quantiles over the seeds, or the share of them that give each word."""
    along = _main_setting(grid)
    places = setting_axis(axes, "x", grid, along)
    order = np.argsort(places)
    others = _grid_without(grid, along, SEED)
    members = _arranged(grid, drawing.finite(column.values), [along, SEED])
    for n, colour in enumerate(_line_colours(axes, others)):
        label = format_values(others[n], 4) if len(others) <= MOST_LINES else ""
        if column.categories:
            _draw_shares(axes, places[order], members[order, :, n], column, colour, label)
        else:
            draw_bands(axes, places[order], members[order, :, n], colour, label if label else None)
    failures = places[_arranged(grid, failed, [along]).any(axis=1)]
    if column.categories:
        _finish_panel(axes, name, KeyColumn(0), [0, 1], failures)  # the axis is one of shares, not of words
        axes.set_title("share of the seeds", fontsize="medium")
    else:
        _finish_panel(axes, name, column, members, failures)


def _draw_shares(axes: Axes, places: Array, codes: Array, column: KeyColumn, colour: ColorType, label: str) -> None:
    """Draw a curve for each word, or for "true" alone. `codes` has a row for each place, and a column for each seed."""
    for code, word in enumerate(column.categories):
        if column.kind is bool and word == "false":
            continue
        share = (codes == code).sum(axis=1) / (~np.isnan(codes)).sum(axis=1)
        tint = colour if column.kind is bool else _word_colour(code)
        axes.plot(places, share, "o-", color=tint, markersize=3.5, label=f"{word} {label}".strip())


def _draw_histogram(axes: Axes, name: str, column: KeyColumn) -> None:
    """Draw how many seeds give each value of a key."""
    values = drawing.finite(column.values)
    values = values[~np.isnan(values)]
    if words := column.categories:
        axes.bar(range(len(words)), np.bincount(values.astype(int), minlength=len(words)))
        axes.set_xticks(range(len(words)), words, parse_math=False)
    else:
        bins = min(_MOST_BINS, 1 + int(1.5 * len(values) ** 0.5))
        axes.hist(values, bins, range=style.limits(values), edgecolor="white")
        axes.locator_params(axis="x", nbins=5)
    drawing.label(axes.xaxis, name)
    axes.set_ylabel("seeds")
    axes.locator_params(axis="y", integer=True)


def _draw_map(axes: Axes, grid: SweepGrid, name: str, column: KeyColumn, failed: BoolArray) -> None:
    """Draw a key in colour over two settings. Over an ensemble, draw its mean, or its commonest word."""
    settings = grid.moving_but_seed
    across = setting_axis(axes, "x", grid, settings[0])
    up = setting_axis(axes, "y", grid, settings[1])
    members = _arranged(grid, drawing.finite(column.values), settings)
    values = np.nanmean(members, axis=2)
    words = column.categories
    if SEED in grid.moving and column.kind is not str:
        name = f"share with {name}" if column.kind is bool else f"mean {name}"
        words = []
    colours = style.colouring(style.limits(values))
    if words:
        commonest = np.argmax([(members == code).sum(axis=2) for code in range(len(words))], axis=0)
        values = np.where(np.isnan(values), np.nan, commonest)
        palette = ListedColormap([_word_colour(code) for code in range(len(words))])
        colours = {"cmap": palette, "norm": BoundaryNorm(np.arange(len(words) + 1) - 0.5, len(words))}
    xs, x_order = np.unique(across, return_index=True)
    ys, y_order = np.unique(up, return_index=True)
    edges = _cell_edges(xs, axes.get_xscale()), _cell_edges(ys, axes.get_yscale())
    picture = axes.pcolormesh(*edges, values[np.ix_(x_order, y_order)].T, rasterized=True, **colours)
    failures = np.argwhere(_arranged(grid, failed, settings).any(axis=2))
    cross_size = min(5, 120 / max(grid.shape))
    axes.plot(across[failures[:, 0]], up[failures[:, 1]], "x", color=drawing.FAILED, markersize=cross_size)
    axes.set_title("crosses: failed" if len(failures) else "", fontsize="small")
    style.add_colour_bar(axes, picture, name)
    if words and picture.colorbar:
        ticks = [word[: drawing.LONGEST_TICK] for word in words]
        picture.colorbar.set_ticks(range(len(words)), labels=ticks, parse_math=False)


def _arranged(grid: SweepGrid, values: NDArray[_Scalar], first: list[str]) -> NDArray[_Scalar]:
    """Reshape a value for each point, to have these settings as its first axes, and all others as one more."""
    positions = [list(grid.values).index(name) for name in first]
    moved = np.moveaxis(values.reshape(grid.shape), positions, range(len(first)))
    return moved.reshape(*moved.shape[: len(first)], -1)


def _main_setting(grid: SweepGrid) -> str:
    """Choose the setting for the horizontal axis: one that moves, not the seed, with the most values, a number."""
    return max(
        grid.values, key=lambda name: (name in grid.moving, name != SEED, len(grid.values[name]), grid.is_numeric(name))
    )


def _grid_without(grid: SweepGrid, *names: str) -> SweepGrid:
    return SweepGrid({name: grid.values[name] for name in grid.moving if name not in names})


def _line_colours(axes: Axes, lines: SweepGrid) -> list[ColorType]:
    """Choose a colour for each line. A few are told apart by a legend, and many by a colour bar, which this adds."""
    if len(lines) <= MOST_LINES:
        return list(style.LINES[: len(lines)])
    if len(lines) > _MOST_CURVES:
        raise ModelError(f"{len(lines):,} curves are too many to draw. Draw a part of the sweep from its .data.")
    name, values = next(iter(lines.values.items()))
    if not lines.is_numeric(name):
        return [style.LINES[0]] * len(lines)
    norm = LogNorm if is_geometric(values) else Normalize
    scale = ScalarMappable(norm(min(values), max(values)))
    style.add_colour_bar(axes, scale, name)
    return [tuple(scale.to_rgba(lines[n][name])) for n in range(len(lines))]


def _word_colour(code: int) -> str:
    return style.LINES[code % len(style.LINES)]


def _finish_panel(axes: Axes, name: str, column: KeyColumn, values: ArrayLike, failures: Array) -> None:
    drawing.key_axis(axes, name, column, values)
    drawing.mark_failures(axes, failures)
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        drawing.legend(axes)


def _cell_edges(centres: Array, scale: str) -> Array:
    """Give the edges of the cells around sorted centres: half-way between them, on the axis's own scale."""
    places = np.log(centres) if scale == "log" else centres
    halves = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    edges: Array = np.concatenate([places[:1] - halves[0], places[:-1] + halves, places[-1:] + halves[-1]])
    return np.exp(edges) if scale == "log" else edges
