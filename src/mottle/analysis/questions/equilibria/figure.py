"""The figure of `equilibria`: the phase plane with its nullclines, beside the eigenvalues."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.dynamics.homogeneous.invariants import can_be_negative, conservation_laws
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.stability import Equilibrium
from mottle.errors import ModelError, listing
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.plots import draw_complex_plane, panels
from mottle.results.style import LINES

_FILL_STYLES = {"stable": "full", "neutral": "left", "unstable": "none"}
_MARKERS = "os^Dv"
_MOST_NUMBERED = len(LINES)  # states; with more, their colours would repeat
_MOST_HELD_NAMED = 4  # species in the title of a slice


def phase_figure(
    model: Model, states: list[Equilibrium], lines: list[Array], species: Sequence[str] | None = None
) -> Figure:
    """Draw the states and their eigenvalues. `lines` has points on each line of states; `species` names two axes."""
    kinetics = Kinetics(model)
    names = kinetics.species
    if species is not None and not (len(species) == 2 == len(set(species) & set(names))):
        raise ModelError(f"the phase plane needs two different species. The model has {listing(names)}.")
    shown = [names.index(name) for name in species or names[:2]]
    points = np.reshape([kinetics.vector(state.values) for state in states], (-1, len(names)))
    ranges = _ranges(kinetics, points)

    figure, (phase, spectrum) = panels(2, model.name, (5.2, 4.4))
    if len(names) == 1:
        _draw_rate(phase, kinetics, ranges[0])
        heights = points[:, 0] if model.discrete else np.zeros(len(points))
    else:
        _draw_plane(phase, kinetics, shown, ranges, _slice_point(kinetics, states))
        for members in lines:
            in_order = members[np.lexsort(members[:, shown].T)]
            phase.plot(*in_order[:, shown].T, color="black", linewidth=3, alpha=0.4, label="line of states")
        heights = points[:, shown[1]]
    _mark_states(phase, states, points[:, shown[0]], heights)
    _add_legend(phase)
    _draw_eigenvalues(spectrum, states, model.discrete)
    return figure


def _ranges(kinetics: Kinetics, states: Array) -> Array:
    """For each species, an interval that holds 0, the states and the start."""
    initial = kinetics.initial_mean
    points = np.vstack([states, initial, np.zeros_like(initial)])
    for law in conservation_laws(kinetics):
        if (law >= 0).all():  # any one species may come to hold the whole total
            shares = np.divide(1, law, where=law > 0, out=np.zeros_like(law))
            points = np.vstack([points, (law @ initial) * shares])
    low, high = points.min(0), points.max(0)
    span = np.where(high > low, high - low, kinetics.units / 4)
    # Around a lone state there must be room to see the shape of the nullclines.
    margin = span * np.where((high == low) | (len(points) <= 3), 1.0, 0.3)
    margin_below = np.where(can_be_negative(kinetics), margin, 0.04 * span)
    return np.stack([low - margin_below, high + margin], 1)


def _slice_point(kinetics: Kinetics, states: list[Equilibrium]) -> Array:
    """The point through which the plane passes: at best a state with every species present, and a stable one."""
    if not states:
        return kinetics.initial_mean
    best = max(states, key=lambda state: (all(state.values.values()), state.stable))
    return kinetics.vector(best.values)


def _draw_rate(axes: Axes, kinetics: Kinetics, ends: Array) -> None:
    """Draw the rate of a lone species against its value, or for a map its next value."""
    [name] = kinetics.species
    values = np.linspace(ends[0], ends[1], 600)
    unchanged = values if kinetics.discrete else np.zeros_like(values)
    axes.plot(values, unchanged, color="0.6", linewidth=0.8, label="no change")
    axes.plot(values, kinetics(values[:, None])[:, 0], color=LINES[0])
    axes.set(xlabel=name, ylabel=f"{name}[t+1]" if kinetics.discrete else f"d{name}/dt")


def _draw_plane(axes: Axes, kinetics: Kinetics, shown: list[int], ranges: Array, through: Array) -> None:
    """Draw the flow and the nullclines of two species.

    The others keep their values in `through`, but for what the conserved totals demand of them.
    """
    names = kinetics.species
    laws = conservation_laws(kinetics)
    others = [n for n in range(len(names)) if n not in shown]
    x, y = (np.linspace(ranges[n, 0], ranges[n, 1], 240) for n in shown)
    points = np.tile(through, (len(y), len(x), 1))
    points[..., shown] = np.stack(np.meshgrid(x, y), -1)
    if len(laws) and others:
        balanced = laws / np.abs(laws * kinetics.units).max(1, keepdims=True)
        shares = np.linalg.pinv((balanced * kinetics.units)[:, others]).T * kinetics.units[others]
        points[..., others] += (through - points) @ balanced.T @ shares

    held = [f"{names[n]} = {through[n]:.4g}" for n in others if not laws[:, n].any()]
    if len(held) > _MOST_HELD_NAMED:
        held[_MOST_HELD_NAMED:] = ["others"]
    if held:
        axes.set_title(f"a slice at {listing(held)}", fontsize="medium")

    rates = np.ma.masked_invalid(kinetics.evaluate(kinetics.residuals(), points)[..., shown])
    possible = ((points >= 0) | can_be_negative(kinetics)).all(-1)
    flow = [np.ma.masked_where(~possible, rates[..., column]) for column in (0, 1)]
    if any(part.filled(0).any() for part in flow):
        axes.streamplot(x, y, flow[0], flow[1], color="0.75", linewidth=0.6, density=0.8, arrowsize=0.8)
    for column, n in enumerate(shown):
        rate = rates[..., column]
        if rate.count() and rate.min() < 0 < rate.max():
            axes.contour(x, y, rate, [0], colors=[LINES[column]], linewidths=1.6)
            axes.plot([], [], color=LINES[column], label=f"{names[n]} does not change")
    axes.set(xlabel=names[shown[0]], ylabel=names[shown[1]], xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _mark_states(axes: Axes, states: list[Equilibrium], across: Array, up: Array) -> None:
    """Draw a dot for each state: full if it is stable, half full if neutral, and empty if unstable."""
    for number, (state, x, y) in enumerate(zip(states, across, up, strict=True), 1):
        axes.plot(
            x,
            y,
            "o",
            color="black",
            label=state.stability,
            fillstyle=_FILL_STYLES[state.stability],
            markerfacecoloralt="white",
            markersize=8,
            zorder=5,
        )
        if len(states) <= _MOST_NUMBERED:
            axes.annotate(str(number), (x, y), (6, 6), textcoords="offset points")


def _draw_eigenvalues(axes: Axes, states: list[Equilibrium], discrete: bool) -> None:
    """Draw the eigenvalues of every state in the complex plane, each state with a marker of its own."""
    draw_complex_plane(axes, np.array([value for state in states for value in state.eigenvalues], complex), discrete)
    for count, state in enumerate(states):
        values = np.array(state.eigenvalues, complex)
        style = count % len(_MARKERS)
        label = f"{count + 1}: {state.stability} {state.kind}"
        axes.plot(values.real, values.imag, _MARKERS[style], fillstyle="none", markersize=6 + style, label=label)
    axes.set_title("multipliers" if discrete else "eigenvalues", fontsize="medium")
    if 0 < len(states) <= _MOST_NUMBERED:
        _add_legend(axes)


def _add_legend(axes: Axes) -> None:
    """Put a legend below a panel, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    axes.legend(
        entries.values(),
        entries.keys(),
        frameon=False,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.15),
        ncols=3,
    )
