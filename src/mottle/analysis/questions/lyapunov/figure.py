"""The figure of `lyapunov`: the spectrum, how it converged, and the local exponents."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mottle.discrete.grid import Grid
from mottle.numerics.arrays import Array
from mottle.results import plots, style
from mottle.results.wording import rate_unit

_MOST_CURVES = 6
_MOST_LARGE_POINTS = 40


def draw(
    *,
    name: str,
    discrete: bool,
    exponents: Array,
    errors: Array,
    dimension: float | None,
    times: Array,
    running_means: Array,
    grid: Grid,
    local: Array | None,
) -> Figure:
    """Draw the figure. `running_means[n, k]` is the mean of exponent k from `times[0]` to `times[n + 1]`."""
    figure, panels = plots.panels(2 if local is None else 3, f"{name}: Lyapunov exponents")
    _draw_spectrum(panels[0], exponents, errors, dimension, discrete)
    _draw_convergence(panels[1], exponents, errors, times, running_means)
    if local is not None:
        plots.draw_field(panels[2], grid, np.where(np.isfinite(local), local, np.nan), "local exponent")
    return figure


def _draw_spectrum(axes: Axes, exponents: Array, errors: Array, dimension: float | None, discrete: bool) -> None:
    """Draw the exponents by rank, with those of -inf as arrows along the bottom."""
    ranks = np.arange(1, len(exponents) + 1)
    finite = np.isfinite(exponents)
    size = 5 if len(ranks) < _MOST_LARGE_POINTS else 2
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.errorbar(ranks[finite], exponents[finite], errors[finite], fmt="o", markersize=size, label="exponent")
    if not finite.all():
        bottom = np.full((~finite).sum(), 0.03)
        axes.plot(ranks[~finite], bottom, "v", transform=axes.get_xaxis_transform(), label="−∞")
    if dimension:
        axes.axvline(dimension, color="0.4", linestyle=":", label=f"dimension {dimension:.4g}")
    axes.set(xlabel="rank", ylabel=f"exponent {rate_unit(discrete)}", xlim=(0.5, len(ranks) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(fontsize="small", frameon=False)


def _draw_convergence(axes: Axes, exponents: Array, errors: Array, times: Array, running_means: Array) -> None:
    """Draw a few running means, less their final values. On a scale that held them all, every curve would look flat."""
    finite = np.flatnonzero(np.isfinite(exponents))
    evenly_spread = np.linspace(0, len(finite) - 1, min(len(finite), _MOST_CURVES)).round().astype(int)
    shown = finite[np.unique(evenly_spread)]
    axes.axhline(0, color="0.7", linewidth=0.8)
    for k, colour in reversed(list(zip(shown, style.LINES, strict=False))):  # so that the first lies on top
        axes.plot(times[1:], running_means[:, k] - exponents[k], color=colour, linewidth=1.2, label=f"rank {k + 1}")
    if len(shown):
        axes.axhspan(-errors[0], errors[0], color=style.LINES[0], alpha=0.15, label="error of rank 1")
        axes.legend(fontsize="x-small", frameon=False, ncols=2, reverse=True)
    axes.set(xlabel="time", ylabel="running mean − final value", xlim=(times[0], times[-1]))
    axes.xaxis.set_major_locator(MaxNLocator(4))
