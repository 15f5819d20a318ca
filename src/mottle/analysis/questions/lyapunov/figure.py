"""The figure of `lyapunov`: the spectrum, how it converged, and the local exponents."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mottle.analysis.questions.lyapunov.answer import LyapunovAnswer, time_unit
from mottle.discrete.grid import node_names, span
from mottle.discrete.system import System
from mottle.numerics.arrays import Array
from mottle.results import style

_MOST_CURVES = 6


def draw(answer: LyapunovAnswer) -> Figure:
    system = answer._system
    figure, grid = style.new_figure(1, 2 if answer.local is None else 3, f"{system.model.name}: Lyapunov exponents")
    _spectrum(grid[0, 0], answer)
    _convergence(grid[0, 1], answer)
    if answer.local is not None:
        _local(grid[0, 2], system, np.where(np.isfinite(answer.local), answer.local, np.nan))
    return figure


def _spectrum(axes: Axes, answer: LyapunovAnswer) -> None:
    exponents, ranks = np.array(answer.exponents), np.arange(1, len(answer.exponents) + 1)
    finite = np.isfinite(exponents)
    axes.axhline(0, color="0.7", linewidth=0.8)
    errors, size = np.array(answer.errors)[finite], 5 if len(ranks) < 40 else 2
    axes.errorbar(ranks[finite], exponents[finite], errors, fmt="o", markersize=size, label="exponent")
    if not finite.all():
        bottom = np.full((~finite).sum(), 0.03)
        axes.plot(ranks[~finite], bottom, "v", transform=axes.get_xaxis_transform(), label="−∞")
    if answer.dimension and answer.chaotic:
        axes.axvline(answer.dimension, color="0.4", linestyle=":", label=f"dimension {answer.dimension:.4g}")
    axes.set(xlabel="rank", ylabel=f"exponent {time_unit(answer._system)}", xlim=(0.5, len(ranks) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(fontsize="small", frameon=False)


def _convergence(axes: Axes, answer: LyapunovAnswer) -> None:
    """Differences from the final value, as on a scale that holds the whole spectrum every curve looks flat."""
    finite = np.flatnonzero(np.isfinite(answer.exponents))
    shown = finite[np.unique(np.linspace(0, len(finite) - 1, min(len(finite), _MOST_CURVES)).round().astype(int))]
    axes.axhline(0, color="0.7", linewidth=0.8)
    for k in shown[::-1]:
        colour, offsets = style.LINES[list(shown).index(k)], answer._running[:, k] - answer.exponents[k]
        axes.plot(answer._times, offsets, color=colour, linewidth=1.2, label=f"rank {k + 1}")
    if len(shown):
        axes.axhspan(-answer.errors[0], answer.errors[0], color=style.LINES[0], alpha=0.15, label="error of rank 1")
        axes.legend(fontsize="x-small", frameon=False, ncols=2, reverse=True)
    axes.set(xlabel="time", ylabel="running mean − final value", xlim=(answer.transient, answer.time))
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _local(axes: Axes, system: System, values: Array) -> None:
    left, right, name = span(system, 0)
    if values.ndim == 1:
        centres = left + (np.arange(len(values)) + 0.5) * (right - left) / len(values)
        axes.plot(centres, values, "o" if len(values) <= 64 else "-", markersize=4)
        axes.set(xlabel=name, ylabel="local exponent")
        style.set_range(axes, values)
        if names := node_names(system):
            axes.set_xticks(centres, names, rotation=90, parse_math=False)
        return
    bottom, top, other = span(system, 1)
    label = "local exponent" + (", middle slice" if values.ndim == 3 else "")
    values = values[:, :, values.shape[2] // 2] if values.ndim == 3 else values
    style.draw_image(axes, values, (left, right, bottom, top), (name, other, label))
