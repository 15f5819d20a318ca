"""The figure of a report: those of its answers, on one sheet."""

import io
import math
from collections.abc import Iterable

from matplotlib.figure import Figure
from matplotlib.image import imread

from mottle.results.style import new_figure


def side_by_side(pngs: Iterable[bytes | None], title: str) -> Figure:
    """Lay pictures out in two columns. None stands for a figure that could not be drawn, and is left out."""
    pictures = [imread(io.BytesIO(png)) for png in pngs if png]
    columns = 2 if len(pictures) > 1 else 1
    figure, grid = new_figure(max(1, math.ceil(len(pictures) / columns)), columns, title, panel=(8.4, 4.6))
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, picture in zip(grid.flat, pictures, strict=False):
        axes.imshow(picture)
    return figure
