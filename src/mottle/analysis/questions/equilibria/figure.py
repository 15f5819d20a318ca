"""The figure of `equilibria`: the phase plane with its nullclines, beside the eigenvalues."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.dynamics.homogeneous.invariants import can_be_negative, changes, conservation_laws
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.errors import ModelError, listing
from mottle.numerics.arrays import Array
from mottle.results.style import LINES, new_figure

if TYPE_CHECKING:
    from mottle.analysis.questions.equilibria.question import EquilibriaAnswer

_FILLS: dict[str, Any] = {"stable": "full", "neutral": "left", "unstable": "none"}


def phase_figure(answer: "EquilibriaAnswer", species: Sequence[str] | None = None) -> Figure:
    """`species` names the two axes of the plane."""
    kinetics = Kinetics(answer._model)
    names = kinetics.species
    if species is not None and not (len(species) == 2 == len(set(species) & set(names))):
        raise ModelError(f"the phase plane needs two different species. The model has {listing(names)}.")
    shown = [names.index(name) for name in species or names[:2]]
    states = np.reshape([list(state.values.values()) for state in answer.states], (-1, len(names)))
    figure, grid = new_figure(1, 2, answer._model.name, panel=(5.2, 4.4))
    axes, ranges = grid[0, 0], _ranges(kinetics, states)
    if len(names) == 1:
        heights = _draw_line(axes, kinetics, ranges[0], states[:, 0])
    else:
        best = max(answer.states, key=lambda state: (all(state.values.values()), state.stable), default=None)
        _draw_plane(axes, kinetics, shown, ranges, kinetics.vector(best.values) if best else kinetics.start)
        heights = states[:, shown[1]]
        for members in answer._lines:
            points = members[np.lexsort(members[:, shown].T)][:, shown]
            axes.plot(*points.T, color="black", linewidth=3, alpha=0.4, label="line of states")
    for number, (state, x, y) in enumerate(zip(answer.states, states[:, shown[0]], heights, strict=True), 1):
        look = {"fillstyle": _FILLS[state.stability], "markerfacecoloralt": "white", "markersize": 8, "zorder": 5}
        axes.plot(x, y, "o", color="black", label=state.stability, **look)
        if len(states) <= len(LINES):
            axes.annotate(str(number), (x, y), (6, 6), textcoords="offset points")
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 3}
    axes.legend(entries.values(), entries.keys(), frameon=False, fontsize="small", **place)
    _draw_eigenvalues(grid[0, 1], answer, place)
    return figure


def _ranges(kinetics: Kinetics, states: Array) -> Array:
    """For each species, an interval that holds the states and the start."""
    points = np.vstack([states, kinetics.start, 0 * kinetics.start])
    for law in conservation_laws(kinetics):
        if (law >= 0).all():  # any one species may come to hold the whole total
            points = np.vstack([points, (law @ kinetics.start) * np.divide(1, law, where=law > 0, out=0 * law)])
    low, high = points.min(0), points.max(0)
    span = np.where(high > low, high - low, (high - low).max() / 4 or 1.0)
    # Around a lone state there must be room to see the shape of the nullclines.
    margin = span * np.where((high == low) | (len(points) <= 3), 1.0, 0.3)
    return np.stack([low - np.where(can_be_negative(kinetics), margin, 0.04 * span), high + margin], 1)


def _draw_line(axes: Axes, kinetics: Kinetics, ends: Array, states: Array) -> Array:
    [name], values = kinetics.species, np.linspace(ends[0], ends[1], 600)
    axes.plot(values, values * kinetics.discrete, color="0.6", linewidth=0.8, label="no change")
    axes.plot(values, kinetics(values[:, None])[:, 0], color=LINES[0])
    axes.set(xlabel=name, ylabel=f"{name}[t+1]" if kinetics.discrete else f"d{name}/dt")
    return states * kinetics.discrete


def _draw_plane(axes: Axes, kinetics: Kinetics, shown: list[int], ranges: Array, through: Array) -> None:
    """Other species keep their values in `through`, but for what the conserved totals demand of them."""
    names, laws = kinetics.species, conservation_laws(kinetics)
    x, y = (np.linspace(ranges[n, 0], ranges[n, 1], 240) for n in shown)
    points, others = np.tile(through, (len(y), len(x), 1)), [n for n in range(len(names)) if n not in shown]
    points[..., shown] = np.stack(np.meshgrid(x, y), -1)
    if len(laws) and others:
        points[..., others] += (through - points) @ laws.T @ np.linalg.pinv(laws[:, others]).T
    if held := [f"{names[n]} = {through[n]:.4g}" for n in others if not laws[:, n].any()]:
        axes.set_title(f"a slice at {listing(held[:4] + ['others'] * (len(held) > 4))}", fontsize="medium")
    rates = np.ma.masked_invalid(kinetics.values(changes(kinetics), points)[..., shown])
    possible = ((points >= 0) | can_be_negative(kinetics)).all(-1)
    flow = [np.ma.masked_where(~possible, rates[..., n]) for n in (0, 1)]
    if any(part.filled(0).any() for part in flow):
        axes.streamplot(x, y, flow[0], flow[1], color="0.75", linewidth=0.6, density=0.8, arrowsize=0.8)
    for column, n in enumerate(shown):
        rate = rates[..., column]
        if rate.count() and rate.min() < 0 < rate.max():
            axes.contour(x, y, rate, [0], colors=[LINES[column]], linewidths=1.6)
            axes.plot([], [], color=LINES[column], label=f"{names[n]} does not change")
    axes.set(xlabel=names[shown[0]], ylabel=names[shown[1]], xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _draw_eigenvalues(axes: Axes, answer: "EquilibriaAnswer", place: dict[str, Any]) -> None:
    if answer._model.discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        axes.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        values = np.array([value for state in answer.states for value in state.eigenvalues], complex)
        if values.any() and not values.imag.any():
            axes.set_ylim(np.array([-1, 1]) * np.abs(values).max())
        axes.axvline(0, color="0.6", linewidth=0.8)
    for count, state in enumerate(answer.states):
        values, label = np.array(state.eigenvalues, complex), f"{count + 1}: {state.stability} {state.kind}"
        axes.plot(values.real, values.imag, "os^Dv"[count % 5], fillstyle="none", ms=6 + count % 5, label=label)
    axes.set_title("multipliers" if answer._model.discrete else "eigenvalues", fontsize="medium")
    axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    axes.locator_params(nbins=6)
    axes.set(xlabel="real part", ylabel="imaginary part")
    if 0 < len(answer.states) <= len(LINES):
        axes.legend(frameon=False, fontsize="small", **place)
