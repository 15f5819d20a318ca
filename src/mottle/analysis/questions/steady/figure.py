"""The figure of `steady`: each species, and the leading eigenvalues."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mottle.discrete.grid import Grid
from mottle.discrete.system import State
from mottle.results import plots, style

_MOST_SPECIES = 8


def draw(title: str, grid: Grid, state: State, eigenvalues: Sequence[complex], discrete: bool) -> Figure:
    """Draw a panel for each species, or one for all if there is no space, and then the complex plane."""
    parts = [{name: values} for name, values in state.items()][:_MOST_SPECIES] if grid.axes else [state]
    figure, [*places, plane] = plots.panels(len(parts) + 1, title)
    for axes, part in zip(places, parts, strict=True):
        plots.draw_state(axes, grid, part, next(iter(part)) if grid.axes else "steady value")
    plots.draw_complex_plane(plane, eigenvalues, discrete)
    plane.plot(np.real(eigenvalues), np.imag(eigenvalues), "o", color=style.LINES[1])
    plane.set_title(f"leading {'multipliers' if discrete else 'eigenvalues'}", fontsize="medium")
    return figure
