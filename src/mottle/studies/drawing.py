"""What the figures of sweeps and searches share: labels that a user wrote, the axis of a key, and marks of failure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mottle.numerics.arrays import Array
from mottle.results import plots, style
from mottle.studies.columns import KeyColumn

FAILED = "0.6"  # the grey of a point without an answer
LONGEST_TICK = 20  # characters
_LONGEST_LABEL = 44


def panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    """A figure with this many panels, each with room for a legend."""
    return plots.panels(count, title, size=(4.6, 3.3), alone=(6.5, 4))


def label(axis: Axis, text: str) -> None:
    """Label an axis with a user's text, which is cut if it is long, and is never read as TeX."""
    shortened = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
    axis.set_label_text(shortened, parse_math=False)


def legend(axes: Axes) -> None:
    """Add a legend whose text is never read as TeX."""
    box = axes.legend(fontsize="small", frameon=False)
    for text in box.get_texts():
        text.set_parse_math(False)


def key_axis(axes: Axes, name: str, column: KeyColumn, values: ArrayLike) -> None:
    """Set up the vertical axis of a key: a tick for each of its words, or else a scale for the values drawn."""
    label(axes.yaxis, name)
    if words := column.categories:
        axes.set_yticks(range(len(words)), [word[:LONGEST_TICK] for word in words], parse_math=False)
        axes.set_ylim(-0.5, len(words) - 0.5)
    else:
        style.set_range(axes, values)


def finite(values: ArrayLike) -> Array:
    """The values with NaN for those that cannot be drawn, and small enough for the arithmetic of an axis."""
    return np.asarray(np.where(np.isfinite(values), values, np.nan).clip(-style.LARGEST, style.LARGEST))


def mark_failures(axes: Axes, places: Array) -> None:
    """Draw a cross at the foot of a panel for each of these horizontal places."""
    places = np.unique(places)
    if len(places):
        foot = axes.get_xaxis_transform()
        axes.plot(places, np.full(len(places), 0.02), "x", color=FAILED, markersize=5, transform=foot, label="failed")
