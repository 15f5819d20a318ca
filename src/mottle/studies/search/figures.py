"""The figures of `threshold` and `optimize`: every point that the search tried, and what it found."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from mottle.numerics.arrays import Array, IndexArray
from mottle.results import style
from mottle.studies import drawing
from mottle.studies.columns import KeyColumns, columns_of
from mottle.studies.keys import leaves
from mottle.studies.ranges import Span
from mottle.studies.search.evaluator import CriterionValue

_HOLDS_COLOUR = style.LINES[2]
_FOUND_COLOUR = style.LINES[1]
_MOST_PANELS = 4
_MOST_NAMED_FLIPS = 4
_CONTOUR_LEVELS = 25


def threshold_figure(title: str, span: Span, tried: list[CriterionValue], flips: list[tuple[float, str]]) -> Figure:
    """Draw each key of the test against the setting, shaded where it holds. A flip is its place and its label."""
    columns = _columns_of_test(tried)
    figure, panels = drawing.panels(min(len(columns), _MOST_PANELS), title)
    holding = [bool(result.holds) for result in tried]
    for axes, (name, column) in zip(panels, columns.items(), strict=False):
        places = _span_axis(axes, "x", span, tried)
        values = drawing.finite(column.values)
        full_height = axes.get_xaxis_transform()
        axes.fill_between(
            places, 0, 1, where=holding, transform=full_height, fc=_HOLDS_COLOUR, alpha=0.15, label="holds"
        )
        axes.plot(places, values, "o" if column.categories else "o-", markersize=3, linewidth=1)
        for place, text in flips:
            label = f"{span.name} = {text}" if len(flips) <= _MOST_NAMED_FLIPS else None
            axes.axvline(place, color=_FOUND_COLOUR, linewidth=1, linestyle="--", label=label)
        drawing.key_axis(axes, name, column, values)
        drawing.mark_failures(axes, places[[result.outcome.answer is None for result in tried]])
    drawing.legend(panels[0])
    return figure


def _columns_of_test(tried: list[CriterionValue]) -> KeyColumns:
    """Give the keys that the test used; or if it used none, the test itself."""
    columns = columns_of(len(tried), ((n, leaves(dict(result.keys))) for n, result in enumerate(tried)))
    if columns:
        return columns
    return columns_of(len(tried), ((n, [("test", bool(result.holds))]) for n, result in enumerate(tried)))


def optimize_figure(
    title: str,
    quantity: str,
    spans: list[Span],
    tried: list[CriterionValue],
    optima: Sequence[Mapping[str, float]],
    best_value: float,
) -> Figure:
    """Draw a map over two settings, or else the quantity against each setting. The first of `optima` is the best."""
    values = drawing.finite(np.array([result.value for result in tried], float))
    if len(spans) == 2:
        figure, [axes] = drawing.panels(1, title)
        figure.set_size_inches(6, 5)
        _draw_landscape(axes, quantity, spans, tried, values, optima)
        return figure
    figure, panels = drawing.panels(len(spans), title)
    for axes, span in zip(panels, spans, strict=True):
        places = _span_axis(axes, "x", span, tried)
        order = np.argsort(places)
        axes.plot(places[order], values[order], "o-" if len(spans) == 1 else "o", markersize=2.5, label="tried")
        _mark_best(axes, optima[0][span.name], drawing.finite(best_value))
        drawing.label(axes.yaxis, quantity)
        style.set_range(axes, values)
        drawing.mark_failures(axes, places[[result.value is None for result in tried]])
    drawing.legend(panels[0])
    return figure


def _draw_landscape(
    axes: Axes,
    quantity: str,
    spans: list[Span],
    tried: list[CriterionValue],
    values: Array,
    optima: Sequence[Mapping[str, float]],
) -> None:
    """Draw the points tried over two settings, contours between them, and a star on each optimum."""
    across = _span_axis(axes, "x", spans[0], tried)
    up = _span_axis(axes, "y", spans[1], tried)
    blank = np.isnan(values)
    colours = style.colouring(style.limits(values))
    picture = axes.scatter(across, up, c=values, s=8, ec="white", lw=0.4, zorder=2, **colours)
    triangles = _triangles(_on_unit_range(across, spans[0]), _on_unit_range(up, spans[1]))
    triangles = triangles[~blank[triangles].any(axis=1)]
    if len(triangles):
        levels = np.linspace(*style.limits(values), _CONTOUR_LEVELS)
        mesh = Triangulation(across, up, triangles)
        axes.tricontourf(mesh, np.where(blank, levels[0], values), levels=levels, **colours)
    axes.plot(across[blank], up[blank], "x", color=drawing.FAILED, markersize=4)
    best, *others = optima
    for other in others:
        axes.plot(*other.values(), marker="*", markersize=9, color="white", markeredgecolor="black")
    _mark_best(axes, *best.values())
    axes.set(xlim=(spans[0].low, spans[0].high), ylim=(spans[1].low, spans[1].high), box_aspect=1)
    axes.set_title("the points tried, and the best", fontsize="medium")
    style.add_colour_bar(axes, picture, quantity)


def _on_unit_range(places: Array, span: Span) -> Array:
    """Rescale places, as their axis shows them, to run from 0 to 1. On unlike ranges, triangles would be slivers."""
    even = np.log(places) if span.log else places
    width = np.ptp(even)
    return np.asarray((even - even.min()) / (width if width else 1))


def _triangles(across: Array, up: Array) -> IndexArray:
    try:
        return np.asarray(Triangulation(across, up).triangles, np.intp)
    except (RuntimeError, ValueError):  # too few points, or all in a line
        return np.empty((0, 3), np.intp)


def _mark_best(axes: Axes, x: ArrayLike, y: ArrayLike) -> None:
    axes.plot(x, y, "*", markersize=15, color=_FOUND_COLOUR, markeredgecolor="white", clip_on=False, label="best")


def _span_axis(axes: Axes, direction: Literal["x", "y"], span: Span, tried: list[CriterionValue]) -> Array:
    """Set up an axis for a setting, and give the place of each point on it."""
    drawing.label(axes.xaxis if direction == "x" else axes.yaxis, span.name)
    axes.set(**{f"{direction}scale": "log" if span.log else "linear"})
    return np.array([result.point[span.name] for result in tried], float)
