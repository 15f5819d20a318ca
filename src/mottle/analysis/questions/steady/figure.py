"""The figures of `steady`, `persistence` and `r0`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import State, System
from mottle.results import style

_MOST_PANELS, _MOST_LABELS = 8, 30


def steady_figure(title: str, system: System, state: State, eigenvalues: Any) -> Figure:
    parts = [{name: values} for name, values in state.items()] if system.shape else [state]
    figure, [*places, last] = _panels(title, min(len(parts), _MOST_PANELS) + 1)
    for axes, part in zip(places, parts, strict=False):
        _draw(axes, system, part, next(iter(part)) if system.shape else "steady value")
    if system.discrete:
        turn = np.linspace(0, 2 * np.pi, 200)
        last.plot(np.cos(turn), np.sin(turn), color="0.6", linewidth=0.8)
        last.set_aspect("equal", "datalim")
    else:
        last.axvline(0, color="0.6", linewidth=0.8)
        reach = 1.2 * max(np.abs(np.imag(eigenvalues)).max(), 0.2 * np.abs(eigenvalues).max()) or 1.0
        last.set_ylim(-reach, reach)
        last.locator_params("x", nbins=4)
    last.plot(np.real(eigenvalues), np.imag(eigenvalues), "o", color=style.LINES[1])
    last.set(xlabel="real part", ylabel="imaginary part")
    last.set_title(f"leading {'multipliers' if system.discrete else 'eigenvalues'}", fontsize="medium")
    return figure


def persistence_figure(
    title: str, system: System, rates: Mapping[str, float | None], floor: Mapping[str, float | None], shapes: State
) -> Figure:
    shapes = dict(list(_present(shapes).items())[: _MOST_PANELS - 1]) if system.shape else {}
    figure, [first, second, *places] = _panels(title, 2 + len(shapes))
    _bars(first, rates, "rate of growth when rare")
    _bars(second, floor, "lowest long-run mean")
    for axes, (name, values) in zip(places, shapes.items(), strict=True):
        _draw(axes, system, {name: values}, "eigenfunction", (0, float(values.max()) or 1))
        axes.set_title(f"where {name} takes hold" if (rates[name] or 0) > 0 else f"where {name} lasts longest")
        axes.title.set_fontsize("medium")
    return figure


def r0_figure(title: str, system: System, r0: float, growth: Callable[[float], float], shapes: State) -> Figure:
    parts = (
        [{name: values} for name, values in _present(shapes).items()] if system.shape else [shapes][: len(shapes) - 1]
    )
    figure, [first, *places] = _panels(title, 1 + min(len(parts), _MOST_PANELS))
    weights = np.union1d(np.linspace(0.05, 1.25, 9) * max(1, 1 / (r0 or 1)), [1, 1 / (r0 or 1)])
    rates = np.array([growth(weight) for weight in weights])
    first.axhline(0, color="0.6", linewidth=0.8)
    first.plot(weights, rates)
    first.plot(1, rates[weights == 1][0], "o", label="the model")
    if r0:
        first.plot(1 / r0, 0, "s", label=f"threshold, 1/R0 = {1 / r0:.3g}")
    first.set(xlabel="new infections, as a multiple of the model's", ylabel="rate of growth", xlim=(0, None))
    first.legend(fontsize="small", frameon=False)
    for axes, part in zip(places, parts, strict=False):
        _draw(axes, system, part, "relative number", (0, max(float(values.max()) for values in part.values()) or 1))
        axes.set_title(f"{', '.join(part)} while rare", fontsize="medium")
    return figure


def _present(shapes: State) -> State:
    """Without the species that have no part in an eigenfunction, where only rounding would be drawn."""
    return {name: values for name, values in shapes.items() if values.max() > 1e-9}


def _panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    figure, grid = style.new_figure(math.ceil(count / columns), columns, title, (4.4 if count > 1 else 6, 3.3))
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def _bars(axes: Axes, values: Mapping[str, float | None], label: str) -> None:
    heights = [value if value is not None and math.isfinite(value) else 0 for value in values.values()]
    bars = axes.bar(range(len(values)), heights, 0.6, color=[style.LINES[height < 0] for height in heights])
    axes.bar_label(bars, ["none" if value is None else f"{value:.3g}" for value in values.values()], fontsize="small")
    axes.set_xticks(range(len(values)), list(values), rotation=90 * (sum(map(len, values)) > 30))
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(0.2, 0.12)
    axes.set_ylabel(label)


def _draw(axes: Axes, system: System, state: State, label: str, scale: tuple[float, float] | None = None) -> None:
    """Several species at a point, or one over a space. Of three dimensions, the middle slice is shown."""
    if not system.shape:
        _bars(axes, {name: float(value) for name, value in state.items()}, label)
        return
    [values], space = state.values(), system.model.space
    values = values if system.inside is None else np.where(system.inside, values, np.nan)
    centres = [np.ravel(each) for each in evaluate(system.positions, system.inputs)] or [np.arange(len(values))]
    if values.ndim > 1:
        halves = np.array(evaluate(system.spacing, system.inputs)) / 2
        extent = [end for n in (0, 1) for end in (centres[n][0] - halves[n], centres[n][-1] + halves[n])]
        if values.ndim == 3:
            middle = values.shape[2] // 2
            values, label = values[:, :, middle], f"{label} at z = {centres[2][middle]:.3g}"
        style.draw_image(axes, values, extent, [*space.labels[:2], label], scale)
        return
    marks = "o" if space.network else "o-" if space.kind == "lattice" and len(values) <= 40 else "-"
    axes.plot(centres[0], values, marks, markersize=4 if len(values) < 200 else 1)
    axes.set(xlabel="node" if space.network else space.labels[0], ylabel=label)
    style.set_range(axes, scale or values)
    if space.network and len(values) <= _MOST_LABELS:
        names = [name[:14] for name in space.network.nodes]
        axes.set_xticks(centres[0], names, rotation=90 * (sum(map(len, names)) > 30), parse_math=False)
