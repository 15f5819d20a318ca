"""The figures of `threshold` and `optimize`: every point that the search tried, and what it found."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from mottle.results import style
from mottle.studies.keys import leaves
from mottle.studies.ranges import Span
from mottle.studies.search.probe import Reading
from mottle.studies.sweep import drawing
from mottle.studies.sweep.table import columns_of

if TYPE_CHECKING:
    from mottle.studies.search.optimize_answer import OptimizeAnswer
    from mottle.studies.search.threshold_answer import ThresholdAnswer

_HOLDS, _FOUND = style.LINES[2], style.LINES[1]
_BEST: dict[str, Any] = {"marker": "*", "markersize": 15, "color": _FOUND, "markeredgecolor": "white", "clip_on": False}


def threshold_figure(answer: "ThresholdAnswer") -> Figure:
    readings, span = answer._readings, answer._span
    columns = columns_of(len(readings), ((n, leaves(dict(reading.keys))) for n, reading in enumerate(readings)))
    columns = columns or columns_of(len(readings), ((n, [("test", bool(r.value))]) for n, r in enumerate(readings)))
    figure, panels = drawing.panels(min(len(columns), 4), f"{answer.name}: {answer.when}")
    for axes, (name, column) in zip(panels, columns.items(), strict=False):
        places, values = _span_axis(axes, "x", span, readings), drawing.finite(column.values)
        holding = np.array([bool(reading.value) for reading in readings])
        foot = axes.get_xaxis_transform()
        axes.fill_between(places, 0, 1, where=holding.tolist(), transform=foot, fc=_HOLDS, alpha=0.15, label="holds")
        axes.plot(places, values, "o" if column.categories else "o-", markersize=3, linewidth=1)
        for flip in answer.flips:
            named = f"{span.name} = {flip}" if len(answer.flips) <= 4 else None
            axes.axvline(flip.value, color=_FOUND, linewidth=1, linestyle="--", label=named)
        drawing.key_axis(axes, name, column, values)
        drawing.mark_failures(axes, places[[reading.outcome.answer is None for reading in readings]])
    drawing.legend(panels[0])
    return figure


def optimize_figure(answer: "OptimizeAnswer") -> Figure:
    """A map for two settings; for any other number, the quantity against each."""
    spans, readings = answer._spans, answer._readings
    values = drawing.finite(np.array([reading.value for reading in readings], float))
    figure, panels = drawing.panels(1 if len(spans) == 2 else len(spans), f"{answer.name}: {answer.goal}")
    if len(spans) == 2:
        _landscape(panels[0], answer, values)
        return figure
    for axes, span in zip(panels, spans, strict=True):
        places = _span_axis(axes, "x", span, readings)
        order = np.argsort(places)
        axes.plot(places[order], values[order], "o-" if len(spans) == 1 else "o", markersize=2.5, label="tried")
        axes.plot(answer.parameters[span.name], drawing.finite(answer.value), linestyle="", label="best", **_BEST)
        drawing.label(axes.yaxis, answer.quantity)
        style.set_range(axes, values)
        drawing.mark_failures(axes, places[[reading.value is None for reading in readings]])
    drawing.legend(panels[0])
    return figure


def _landscape(axes: Axes, answer: "OptimizeAnswer", values: Any) -> None:
    spans, blank = answer._spans, np.isnan(values)
    across, up = (_span_axis(axes, way, span, answer._readings) for way, span in zip("xy", spans, strict=True))
    colours = style.colouring(style.limits(values))
    picture = axes.scatter(across, up, c=values, s=8, ec="white", lw=0.4, zorder=2, **colours)
    # The triangles are found where both ranges are 1 long, or they would all be slivers.
    even = [np.log(places) if span.log else places for span, places in zip(spans, (across, up), strict=True)]
    try:
        triangles = Triangulation(*((places - places.min()) / (np.ptp(places) or 1) for places in even)).triangles
    except (RuntimeError, ValueError):  # too few points, or all in a line
        triangles = np.empty((0, 3), int)
    if len(triangles := triangles[~blank[triangles].any(axis=1)]):
        levels = np.linspace(*style.limits(values), 25)
        axes.tricontourf(
            Triangulation(across, up, triangles), np.where(blank, levels[0], values), levels=levels, **colours
        )
    axes.plot(across[blank], up[blank], "x", color=drawing.FAILED, markersize=4)
    for other in answer.others:
        axes.plot(*other.parameters.values(), marker="*", markersize=9, color="white", markeredgecolor="black")
    axes.plot(*answer.parameters.values(), **_BEST)
    axes.set(xlim=(spans[0].low, spans[0].high), ylim=(spans[1].low, spans[1].high), box_aspect=1)
    axes.set_title("the points tried, and the best", fontsize="medium")
    axes.figure.set_size_inches(6, 5)  # type: ignore[union-attr]
    style.add_colour_bar(axes, picture, answer.quantity)


def _span_axis(axes: Axes, direction: str, span: Span, readings: list[Reading]) -> Any:
    drawing.label(getattr(axes, f"{direction}axis"), span.name)
    axes.set(**{f"{direction}scale": "log" if span.log else "linear"})
    return np.array([reading.point[span.name] for reading in readings], float)
