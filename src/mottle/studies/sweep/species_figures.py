"""The figures of a sweep that draw species: final fields, orbits, branches of equilibria, and an ensemble in time."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.errors import ModelError, suggest
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results import style
from mottle.studies import drawing
from mottle.studies.keys import Keys, format_values
from mottle.studies.sweep.axes import draw_bands, setting_axis
from mottle.studies.sweep.grid import SweepGrid
from mottle.studies.sweep.rows import Rows
from mottle.studies.sweep.sketches import SketchSource, Thumbnail

_MOST_PANELS = 6
# The most values of the last setting that make one row of a sheet: among other settings, and alone.
_WIDEST_TABLE = 10
_WIDEST_STRIP = 4
_SINGLE_RUNS_DRAWN = 3  # over the bands of an ensemble


def species_figure(kind: str, source: SketchSource, species: str | None) -> Figure:
    """Draw a "sheet", an "orbit" diagram, "branches" or "bands", of one species or of the first few."""
    model = source.job.model
    if kind == "sheet":
        return _contact_sheet(model, source.rows, source.pictures(), species)
    if kind == "orbit":
        return _orbit_diagram(model, source.rows.grid, source.orbits(), species)
    if kind == "branches":
        return _branches(model, source.rows, source.job.name, species)
    return _bands_in_time(model, source.courses(), species)


def _contact_sheet(
    model: Model, rows: Rows, pictures: Mapping[int, Mapping[str, Thumbnail]], species: str | None
) -> Figure:
    """Draw the final field of every point. Each has its own colour bar, on which a flat field looks flat."""
    grid = rows.grid
    name = _names_to_draw(pictures.values(), species)[0]
    across = _pictures_across(grid)
    figure, cells = style.new_figure(math.ceil(len(grid) / across), across, f"{model.name}: final {name}", (2.6, 2.3))
    for axes in cells.flat:
        axes.set_axis_off()
    answers = dict(rows.answered())
    titled = grid.moving if grid.moving else list(grid.values)
    for number, axes in enumerate(cells.flat[: len(grid)]):
        settings = format_values({setting: grid[number][setting] for setting in titled}, 4)
        verdict = answers[number].get("kind", "") if number in pictures else "no answer"
        axes.set_title(f"{settings}\n{verdict}".strip(), fontsize="small", parse_math=False)
        if number in pictures:
            _draw_thumbnail(axes, drawing.finite(pictures[number][name].astype(float)))
    return figure


def _pictures_across(grid: SweepGrid) -> int:
    """Give each row of a sheet the values of the last setting, if they fit; or else make the sheet square."""
    last = len(grid.values[grid.moving[-1]]) if grid.moving else 1
    widest = _WIDEST_TABLE if len(grid.moving) > 1 else _WIDEST_STRIP
    return last if last <= widest else math.ceil(math.sqrt(len(grid)))


def _draw_thumbnail(axes: Axes, values: Array) -> None:
    """Draw a plane as an image and anything else as a curve, with no ticks in space."""
    axes.set_axis_on()
    if values.ndim == 2:
        style.draw_image(axes, values, (0, values.shape[0], 0, values.shape[1]), ["", "", ""])
        axes.set_yticks([])
    else:
        axes.plot(np.atleast_1d(values))
        style.set_range(axes, values)
    axes.set_xticks([])
    for each in (axes, *axes.child_axes):
        each.tick_params(labelsize="x-small")


def _orbit_diagram(model: Model, grid: SweepGrid, tried: Mapping[int, Keys | None], species: str | None) -> Figure:
    """Draw the values that a map visits against the varied setting."""
    orbits = {number: orbit for number, orbit in tried.items() if orbit is not None}
    names = _names_to_draw(orbits.values(), species)
    figure, panels = drawing.panels(len(names), f"{model.name}: the values visited at the end of each run")
    size = min(3.0, max(0.6, 300 / len(tried)))
    for axes, name in zip(panels, names, strict=True):
        places = setting_axis(axes, "x", grid, grid.moving[0])
        across = np.repeat(places[list(orbits)], [len(orbit[name]) for orbit in orbits.values()])
        values = drawing.finite(np.concatenate([orbit[name] for orbit in orbits.values()]))
        axes.plot(across, values, ".", markersize=size, markeredgewidth=0, color="black", alpha=0.5, rasterized=True)
        drawing.label(axes.yaxis, name)
        style.set_range(axes, values)
        drawing.mark_failures(axes, places[[number for number in tried if number not in orbits]])
    return figure


def _branches(model: Model, rows: Rows, question: str, species: str | None) -> Figure:
    """Draw a bifurcation diagram: the `states` of each answer against the varied setting, filled where stable."""
    states = [(number, state) for number, keys in rows.answered() for state in keys["states"]]
    names = _names_to_draw([model.species], species)
    figure, panels = drawing.panels(len(names), f"{model.name}: {question}")
    for axes, name in zip(panels, names, strict=True):
        places = setting_axis(axes, "x", rows.grid, rows.grid.moving[0])
        for stability, colour in zip(("stable", "unstable", "neutral"), style.LINES, strict=False):
            points = [(places[n], state["values"][name]) for n, state in states if state["stability"] == stability]
            fill = colour if stability == "stable" else "none"
            if points:
                axes.plot(*np.transpose(points), "o", markersize=4, color=colour, mfc=fill, label=stability)
        drawing.label(axes.yaxis, name)
        style.set_range(axes, [state["values"][name] for _, state in states])
        drawing.mark_failures(axes, places[list(rows.failures())])
    if states:
        drawing.legend(panels[0])
    return figure


def _bands_in_time(model: Model, courses: Mapping[int, Mapping[str, Array]], species: str | None) -> Figure:
    """Draw the quantiles of an ensemble of runs against time, at the frames of the first run."""
    runs = list(courses.values())
    names = _names_to_draw(runs, species)
    figure, panels = drawing.panels(len(names), f"{model.name}: {len(runs):,} seeds")
    for axes, name in zip(panels, names, strict=True):
        times, _ = runs[0][name]
        values = drawing.finite(np.array([np.interp(times, *run[name]) for run in runs]).T)
        axes.plot(times, values[:, :_SINGLE_RUNS_DRAWN], color="0.5", linewidth=0.5)
        draw_bands(axes, times, values, style.LINES[0], None)
        is_field = bool(model.space.shape) and name not in model.measures
        drawing.label(axes.yaxis, f"mean {name}" if is_field else name)
        axes.set_xlabel("time")
        style.set_range(axes, values)
    return figure


def _names_to_draw(sketches: Iterable[Collection[str]], species: str | None) -> list[str]:
    """Give the species that was asked for, or else the first few names that every sketch has."""
    available = list(sketches)
    if not available:
        raise ModelError("no run of this sweep reaches its end, so there is nothing to draw. Draw its curves instead.")
    names = [name for name in available[0] if all(name in other for other in available[1:])]
    if species is None:
        return names[:_MOST_PANELS]
    if species not in names:
        raise ModelError(f"'{species}' cannot be drawn here. {suggest(species, names)}")
    return [species]
