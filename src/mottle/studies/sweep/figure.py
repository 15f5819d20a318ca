"""The figures of a sweep's keys: curves, bands over an ensemble, and maps."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from mottle.errors import ModelError
from mottle.results import style
from mottle.studies.keys import described
from mottle.studies.sweep import drawing, sketch_figures
from mottle.studies.sweep.figure_kinds import MOST_LINES, check_kind, usual_kind
from mottle.studies.sweep.grid import SEED, Grid
from mottle.studies.sweep.table import Column

if TYPE_CHECKING:
    from mottle.studies.sweep.answer import SweepAnswer


def sweep_figure(answer: "SweepAnswer", kind: str | None = None, species: str | None = None) -> Figure:
    grid, model = answer.rows.grid, answer._job.model
    kind = kind or usual_kind(model, grid, answer.of, bool(answer._show))
    check_kind(kind, model, grid, answer.of)
    title = f"{answer.name}: {answer.of}"
    if kind == "sheet":
        return sketch_figures.contact_sheet(answer, species)
    if kind == "branches":
        return sketch_figures.branches(answer, species)
    if kind == "orbit":
        return sketch_figures.orbit_diagram(answer, species)
    if kind == "bands" and grid.moving == [SEED] and answer.of == "run" and not answer._show:
        return sketch_figures.bands_in_time(answer, species)
    if species is not None:
        raise ModelError(f"the figure '{kind}' draws keys, not species. Choose them with show.")
    figure, panels = drawing.panels(max(len(answer._shown), 1), title)
    failed = np.zeros(len(grid), bool)
    failed[[number for number, outcome in answer.rows.outcomes.items() if outcome.failure]] = True
    draw = _map if kind == "map" else _curves if kind == "curves" else _bands if grid.moving[1:] else _histogram
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of an ensemble with no value
        for axes, (name, column) in zip(panels, answer._shown.items(), strict=False):
            draw(axes, grid, name, column, failed)
    return figure


def _arranged(grid: Grid, values: Any, first: list[str]) -> Any:
    """The values with these settings as their first axes, and all others as one more."""
    moved = np.moveaxis(values.reshape(grid.shape), [list(grid.values).index(n) for n in first], range(len(first)))
    return moved.reshape(*moved.shape[: len(first)], -1)


def _longest(grid: Grid) -> str:
    return max(
        grid.values, key=lambda name: (name in grid.moving, name != SEED, len(grid.values[name]), grid.is_numeric(name))
    )


def _others(grid: Grid, *taken: str) -> Grid:
    return Grid({name: grid.values[name] for name in grid.moving if name not in taken})


def _curves(axes: Axes, grid: Grid, name: str, column: Column, failed: Any) -> None:
    """Against the setting with the most values, with a line for each combination of the rest."""
    along = _longest(grid)
    places, others = drawing.setting_axis(axes, "x", grid, along), _others(grid, along)
    order, lines = np.argsort(places), _arranged(grid, drawing.finite(column.values), [along])
    joined = grid.is_numeric(along) and along != SEED and not column.categories
    marks = "o" if not joined else "o-" if len(places) <= 60 else "-"
    for n, colour in enumerate(_colours(axes, others)):
        beside = 0.4 * (n / (len(others) - 1) - 0.5) if column.categories and len(others) > 1 else 0
        title = described(others[n], 4) if 1 < len(others) <= MOST_LINES else None
        axes.plot(places[order], lines[order, n] + beside, marks, color=colour, markersize=3.5, label=title)
    _finish(axes, name, column, lines, places[_arranged(grid, failed, [along]).any(axis=1)])


def _colours(axes: Axes, others: Grid) -> list[Any]:
    """A few lines are told apart by a legend, and many by a colour bar of the first setting."""
    if len(others) <= MOST_LINES:
        return list(style.LINES[: len(others)])
    if len(others) > 2000:
        raise ModelError(f"{len(others):,} curves are too many to draw. Draw a part of the sweep from its .data.")
    name, values = next(iter(others.values.items()))
    if not others.is_numeric(name):
        return [style.LINES[0]] * len(others)
    scale = ScalarMappable((LogNorm if drawing.is_geometric(values) else Normalize)(min(values), max(values)))
    style.add_colour_bar(axes, scale, name)
    return [scale.to_rgba(others[n][name]) for n in range(len(others))]


def _bands(axes: Axes, grid: Grid, name: str, column: Column, failed: Any) -> None:
    along = _longest(grid)
    places, others = drawing.setting_axis(axes, "x", grid, along), _others(grid, along, SEED)
    order, members = np.argsort(places), _arranged(grid, drawing.finite(column.values), [along, SEED])
    words = column.categories
    for n, colour in enumerate(_colours(axes, others)):
        values, title = members[order, :, n], described(others[n], 4) if len(others) <= MOST_LINES else ""
        for code, word in list(enumerate(words))[column.kind is bool :]:
            share = (values == code).sum(axis=1) / (~np.isnan(values)).sum(axis=1)
            tint = colour if column.kind is bool else style.LINES[code % len(style.LINES)]
            axes.plot(places[order], share, "o-", color=tint, markersize=3.5, label=f"{word} {title}".strip())
        if not words:
            sketch_figures.draw_bands(axes, places[order], values, colour, title or None)
    _finish(axes, name, Column(0), [0, 1] if words else members, places[_arranged(grid, failed, [along]).any(axis=1)])
    if words:
        axes.set_title("share of the seeds", fontsize="medium")


def _finish(axes: Axes, name: str, column: Column, values: Any, failures: Any) -> None:
    drawing.key_axis(axes, name, column, values)
    drawing.mark_failures(axes, failures)
    if axes.get_legend_handles_labels()[0]:
        drawing.legend(axes)


def _histogram(axes: Axes, grid: Grid, name: str, column: Column, failed: Any) -> None:
    values = drawing.finite(column.values)
    values = values[~np.isnan(values)]
    if words := column.categories:
        axes.bar(range(len(words)), np.bincount(values.astype(int), minlength=len(words)))
        axes.set_xticks(range(len(words)), words, parse_math=False)
    else:
        axes.hist(values, min(40, 1 + int(1.5 * len(values) ** 0.5)), range=style.limits(values), edgecolor="white")
        axes.locator_params(axis="x", nbins=5)
    drawing.label(axes.xaxis, name)
    axes.set_ylabel("seeds")
    axes.locator_params(axis="y", integer=True)


def _map(axes: Axes, grid: Grid, name: str, column: Column, failed: Any) -> None:
    """Over an ensemble, the mean; of words, the commonest."""
    both = [setting for setting in grid.moving if setting != SEED]
    across, up = (drawing.setting_axis(axes, way, grid, setting) for way, setting in zip("xy", both, strict=True))
    members, words = _arranged(grid, drawing.finite(column.values), both), column.categories
    values = np.nanmean(members, axis=2)
    if SEED in grid.moving and column.kind is not str:
        name, words = f"{'share with' if words else 'mean'} {name}", []
    colours = style.colouring(style.limits(values))
    if words:
        commonest = np.argmax([(members == code).sum(axis=2) for code in range(len(words))], axis=0)
        values = np.where(np.isnan(values), np.nan, commonest)
        palette = ListedColormap([style.LINES[code % len(style.LINES)] for code in range(len(words))])
        colours = {"cmap": palette, "norm": BoundaryNorm(np.arange(len(words) + 1) - 0.5, len(words))}
    (xs, columns), (ys, rows) = (np.unique(places, return_index=True) for places in (across, up))
    edges = _edges(xs, axes.get_xscale()), _edges(ys, axes.get_yscale())
    picture = axes.pcolormesh(*edges, values[np.ix_(columns, rows)].T, rasterized=True, **colours)
    lost = np.argwhere(_arranged(grid, failed, both).any(axis=2))
    axes.plot(across[lost[:, 0]], up[lost[:, 1]], "x", color=drawing.FAILED, markersize=min(5, 120 / max(grid.shape)))
    axes.set_title("crosses: failed" if len(lost) else "", fontsize="small")
    style.add_colour_bar(axes, picture, name)
    if words and picture.colorbar:
        picture.colorbar.set_ticks(range(len(words)), labels=[word[:20] for word in words], parse_math=False)


def _edges(centres: Any, scale: str) -> Any:
    places = np.log(centres) if scale == "log" else centres
    halves = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    edges = np.concatenate([places[:1] - halves[0], places[:-1] + halves, places[-1:] + halves[-1]])
    return np.exp(edges) if scale == "log" else edges
