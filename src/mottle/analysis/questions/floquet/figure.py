"""The figure of `floquet`: the orbit, and its multipliers against the unit circle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.discrete.grid import Grid
from mottle.discrete.system import System
from mottle.numerics.arrays import Array
from mottle.numerics.spectrum import Spectrum
from mottle.results import plots
from mottle.results.answer import Summary
from mottle.results.style import LINES, draw_image, new_figure, set_range

_MOST_MARKED_STEPS = 80  # of a map
_UNEVEN = 30  # species whose sizes differ by more than this factor are each drawn against their own
_RIM = 2.5  # a multiplier that is farther out is drawn here, with its value


def draw(
    title: str,
    heading: str,
    system: System,
    times: Array,
    values: Array,
    multipliers: Spectrum,
    trivial: float | None,
) -> Figure:
    """Draw three panels, of which the first has this `heading`. `values` is indexed [time, species, *cells]."""
    figure, grid = new_figure(1, 3, title, (4.2, 3.6))
    course, shape, circle = grid[0]
    names = list(system.model.species)
    means = np.array([[Summary.over(system, cells).mean for cells in moment] for moment in values]).T
    marker = "o" if system.discrete and len(times) < _MOST_MARKED_STEPS else ""
    _draw_course(course, names, times, means, marker)
    course.set(ylabel="mean over space" if system.shape else "value", title=heading)
    if system.shape:
        _draw_space(shape, Grid.of(system), names[0], times, values[:, 0])
    elif len(names) > 1:
        _draw_phase_plane(shape, names, means, marker)
    else:
        shape.remove()
        course.set_subplotspec(circle.get_gridspec()[0, :2])
    _draw_multipliers(circle, multipliers, trivial)
    return figure


def _draw_course(axes: Axes, names: list[str], times: Array, means: Array, marker: str) -> None:
    """Each species' mean against time."""
    sizes = np.abs(means).max(1)
    uneven = sizes.max() > _UNEVEN * sizes[sizes > 0].min(initial=np.inf)
    shown = means / np.where(sizes > 0, sizes, 1)[:, None] if uneven else means
    for name, mean, size in zip(names, shown, sizes, strict=True):
        axes.plot(times, mean, marker=marker, label=f"{name} / {size:.3g}" if uneven and size else name)
    axes.set_xlabel("t")
    set_range(axes, shown)
    axes.legend(frameon=False, fontsize="small", ncols=1 + len(names) // 6)


def _draw_phase_plane(axes: Axes, names: list[str], means: Array, marker: str) -> None:
    axes.plot(*means[:2], marker=marker, linestyle=":" if marker else "-")
    axes.plot(*means[:2, :1], "o", color=LINES[1], label="t = 0")
    axes.set(xlabel=names[0], ylabel=names[1], title="Phase plane")
    axes.locator_params(nbins=5)
    axes.legend(frameon=False, fontsize="small")


def _draw_space(axes: Axes, grid: Grid, name: str, times: Array, values: Array) -> None:
    """One species along a line through time, or else over the space at the start."""
    if len(grid.axes) > 1:
        plots.draw_field(axes, grid, values[0], name)
        axes.set_title(f"{name} at t = 0")
        return
    [across] = grid.axes
    draw_image(axes, values.T, (*across.ends, 0, times[-1]), (across.label, "t", name))
    axes.set(aspect="auto", title=f"{name} in space and time")
    plots.name_nodes(axes, grid)


def _draw_multipliers(axes: Axes, multipliers: Spectrum, trivial: float | None) -> None:
    """The multipliers in the complex plane, with those that grow in another colour."""
    values = multipliers.values
    plots.draw_complex_plane(axes, values, discrete=True)
    far = np.abs(values) > _RIM
    growing = multipliers.signs > 0
    for chosen, colour in ((~growing & ~far, LINES[0]), (growing & ~far, LINES[1])):
        axes.plot(values[chosen].real, values[chosen].imag, "o", color=colour)
    on_the_rim = _RIM * np.sign(values[far])
    axes.plot(on_the_rim.real, on_the_rim.imag, "D", color=LINES[1])
    if far.any():
        place = (on_the_rim[0].real, on_the_rim[0].imag)
        side = "left" if place[0] < 0 else "right"
        axes.annotate(f"|μ| = {abs(values[0]):.4g}", place, (0, 8), textcoords="offset points", ha=side)
    if trivial is not None:
        axes.plot(trivial, 0, "o", color="0.3", fillstyle="none", markersize=10, label="trivial")
        axes.legend(frameon=False, fontsize="small", loc="upper right")
    edge = 1.2 * min(np.abs(values).max(initial=1.05), _RIM)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), adjustable="box", title="Multipliers")
