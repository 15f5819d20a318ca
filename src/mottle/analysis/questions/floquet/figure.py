"""The figure of `floquet`: the orbit, and its multipliers against the unit circle."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.discrete.system import System
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.answer import Summary
from mottle.results.style import LINES, draw_image, new_figure, set_range

if TYPE_CHECKING:
    from mottle.analysis.questions.floquet.answer import FloquetAnswer


def draw(answer: "FloquetAnswer", system: System, times: Array, values: Array) -> Figure:
    model = system.model
    figure, grid = new_figure(1, 3, f"{model.name} — {answer.stability}, period {answer.period:.6g}", (4.2, 3.6))
    course, shape, circle = grid[0]
    names = list(model.species)
    means = np.array([[Summary.over(system, cells).mean for cells in moment] for moment in values]).T
    marker = "o" if model.discrete and len(times) < 80 else ""
    sizes = np.abs(means).max(1)
    uneven = sizes.max() > 30 * sizes[sizes > 0].min(initial=np.inf)
    shown = means / np.where(sizes > 0, sizes, 1)[:, None] if uneven else means
    for name, mean, size in zip(names, shown, sizes, strict=True):
        course.plot(times, mean, marker=marker, label=f"{name} / {size:.3g}" if uneven and size else name)
    title = "The run from the start" if answer.kind == "zero" else "One period of the orbit"
    course.set(xlabel="t", ylabel="mean over space" if model.space.shape else "value", title=title)
    set_range(course, shown)
    course.legend(frameon=False, fontsize="small", ncols=1 + len(names) // 6)
    if model.space.shape:
        _draw_space(shape, model, times, values[:, 0])
    elif len(names) > 1:
        shape.plot(*means[:2], marker=marker, linestyle=":" if marker else "-")
        shape.plot(*means[:2, :1], "o", color=LINES[1], label="t = 0")
        shape.set(xlabel=names[0], ylabel=names[1], title="Phase plane")
        shape.locator_params(nbins=5)
        shape.legend(frameon=False, fontsize="small")
    else:
        shape.remove()
        course.set_subplotspec(circle.get_gridspec()[0, :2])
    _draw_multipliers(circle, answer)
    return figure


def _draw_space(axes: Axes, model: Model, times: Array, values: Array) -> None:
    name, cells = model.species[0], values.shape[1:]
    if len(cells) == 1:
        across = "node" if model.space.network else "cell"
        draw_image(axes, values.T, (-0.5, cells[0] - 0.5, 0, times[-1]), (across, "t", name))
        axes.set(aspect="auto", title=f"{name} in space and time")
    else:
        plane = values[0] if len(cells) == 2 else values[0, :, :, cells[2] // 2]
        draw_image(axes, plane, (-0.5, cells[0] - 0.5, -0.5, cells[1] - 0.5), ("cell i", "cell j", name))
        axes.set_title(f"{name} at t = 0" + (", middle plane" if len(cells) == 3 else ""))


def _draw_multipliers(axes: Axes, answer: "FloquetAnswer") -> None:
    turn, values = np.exp(2j * np.pi * np.linspace(0, 1, 200)), np.array(answer.multipliers, complex)
    axes.fill(turn.real, turn.imag, facecolor="0.95", edgecolor="0.5")
    reach = 2.5  # one that is farther out is drawn at the rim, with its value
    far = np.abs(values) > reach
    outside = (np.abs(values) > 1 + max(3 * answer.error, 1e-9)) & ~far
    for chosen, colour in ((~outside & ~far, LINES[0]), (outside, LINES[1])):
        axes.plot(values[chosen].real, values[chosen].imag, "o", color=colour)
    for n, value in enumerate(values[far]):
        rim = reach * value / abs(value)
        axes.plot(rim.real, rim.imag, "D", color=LINES[1])
        if not n:
            side = "left" if rim.real < 0 else "right"
            axes.annotate(f"|μ| = {abs(value):.4g}", (rim.real, rim.imag), (0, 8), textcoords="offset points", ha=side)
    if answer.trivial is not None:
        axes.plot(answer.trivial, 0, "o", color="0.3", fillstyle="none", markersize=10, label="trivial")
        axes.legend(frameon=False, fontsize="small", loc="upper right")
    edge = 1.2 * min(max(answer.largest, 1.05), reach)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set(xlabel="real part", ylabel="imaginary part", title="Multipliers")
