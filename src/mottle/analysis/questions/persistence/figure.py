"""The figure of `persistence`: each species' rate when rare and its floor, and where in space it takes hold."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.results import plots

_MOST_SHAPES = 7


def draw(
    title: str, grid: Grid, rates: Mapping[str, float | None], floor: Mapping[str, float | None], shapes: State
) -> Figure:
    """Draw two panels of bars, and then the eigenfunction of each species in `shapes`."""
    shown = list(plots.visible(shapes).items())[:_MOST_SHAPES]
    figure, [first, second, *places] = plots.panels(2 + len(shown), title)
    plots.draw_bars(first, rates, "rate of growth when rare")
    plots.draw_bars(second, floor, "lowest long-run mean")
    for axes, (name, values) in zip(places, shown, strict=True):
        plots.draw_field(axes, grid, values, "eigenfunction", (0, float(values.max()) or 1))
        grows = (rates[name] or 0) > 0
        axes.set_title(f"where {name} takes hold" if grows else f"where {name} lasts longest", fontsize="medium")
    return figure
