"""What the figures of the studies share: panels, and axes for settings and for keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from mottle.numerics.arrays import Array
from mottle.results import style
from mottle.studies.keys import shown
from mottle.studies.sweep.grid import Grid
from mottle.studies.sweep.table import Column

FAILED = "0.6"


def panels(count: int, title: str, size: tuple[float, float] = (4.6, 3.3)) -> tuple[Figure, list[Axes]]:
    across = count if count <= 3 else 2 if count == 4 else 3
    figure, grid = style.new_figure(-(-count // across), across, title, (6.5, 4) if count == 1 else size)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def label(axis: Axis, text: str) -> None:
    axis.set_label_text(text if len(text) <= 44 else f"{text[:43]}…", parse_math=False)


def legend(axes: Axes, title: str | None = None) -> None:
    box = axes.legend(title=title, fontsize="small", frameon=False)
    for text in [box.get_title(), *box.get_texts()]:
        text.set_parse_math(False)


def setting_axis(axes: Axes, direction: str, grid: Grid, name: str) -> Array:
    """Label an axis for a setting, and say where its values lie. Values in equal ratios get a log scale."""
    axis, values = getattr(axes, f"{direction}axis"), grid.values[name]
    label(axis, name)
    if not grid.is_numeric(name):
        axis.set_ticks(range(len(values)), [shown(value)[:20] for value in values], parse_math=False)
        return np.arange(len(values), dtype=float)
    if is_geometric(values):
        axes.set(**{f"{direction}scale": "log"})
    else:
        axes.locator_params(axis=direction, nbins=6)  # type: ignore[arg-type]
    return np.array(values, float)


def is_geometric(values: Sequence[float]) -> bool:
    if len(values) < 3 or min(values) <= 0 or max(values) < 10 * min(values):
        return False
    steps = np.diff(np.log(values))
    return bool(np.ptp(steps) < 0.5 * np.abs(steps).mean())


def key_axis(axes: Axes, name: str, column: Column, values: Any) -> None:
    """The vertical axis of a key: its words, or an honest scale."""
    label(axes.yaxis, name)
    if words := column.categories:
        axes.set_yticks(range(len(words)), [word[:20] for word in words], parse_math=False)
        axes.set_ylim(-0.5, len(words) - 0.5)
    else:
        style.set_range(axes, values)


def finite(values: Any) -> Array:
    """Blank where there is nothing to draw, and small enough for the arithmetic of an axis."""
    return np.asarray(np.where(np.isfinite(values), values, np.nan).clip(-1e150, 1e150))


def mark_failures(axes: Axes, places: Any) -> None:
    """Crosses along the foot of a panel."""
    if len(places := np.unique(places)):
        foot = axes.get_xaxis_transform()
        axes.plot(places, np.full(len(places), 0.02), "x", color=FAILED, markersize=5, transform=foot, label="failed")
