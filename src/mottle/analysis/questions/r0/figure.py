"""The figure of `r0`: the rate of growth against the weight of new infections, and the infection while it is rare."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.results import plots

_MOST_SPECIES = 8


def draw(title: str, grid: Grid, r0: float, growth: Callable[[float], float], shape: State) -> Figure:
    """`growth` gives the rate for a weight of new infections, and `shape` has the infected in their proportions."""
    parts: Sequence[State]
    if grid.axes:
        parts = [{name: values} for name, values in plots.visible(shape).items()][:_MOST_SPECIES]
    else:
        parts = [shape] if len(shape) > 1 else []  # a single number has no shape
    figure, [first, *places] = plots.panels(1 + len(parts), title)
    _draw_growth(first, r0, growth)
    for axes, part in zip(places, parts, strict=True):
        highest = max(float(values.max()) for values in part.values())
        plots.draw_state(axes, grid, part, "relative number", (0, highest or 1))
        axes.set_title(f"{', '.join(part)} while rare", fontsize="medium")
    return figure


def _draw_growth(axes: Axes, r0: float, growth: Callable[[float], float]) -> None:
    """The curve, with the model's own weight of 1 and the threshold marked."""
    threshold = 1 / r0 if r0 else 1.0
    weights = np.union1d(np.linspace(0.05, 1.25, 9) * max(1, threshold), [1, threshold])
    rates = np.array([growth(weight) for weight in weights])
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(weights, rates)
    axes.plot(1, rates[weights == 1][0], "o", label="the model")
    if r0:
        axes.plot(threshold, 0, "s", label=f"threshold, 1/R0 = {threshold:.3g}")
    axes.set(xlabel="new infections, as a multiple of the model's", ylabel="rate of growth", xlim=(0, None))
    axes.legend(fontsize="small", frameon=False)
