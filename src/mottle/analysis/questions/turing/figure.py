"""The figure of `turing`: the growth rate of a wave against its wavenumber, and over the plane if direction matters."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mottle.analysis.dynamics.homogeneous.dispersion import DispersionRelation, WaveLinearisation
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.modes import Mode, network_modes
from mottle.analysis.dynamics.homogeneous.scan import DispersionScan
from mottle.analysis.dynamics.homogeneous.stability import in_words
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.plots import panels
from mottle.results.style import LINES, add_colour_bar

_PANEL = (5.6, 4.0)
_MOST_MODES_MARKED = 80
_ROUNDING = 1e-12  # a highest rate below this share of the range of rates is 0


def dispersion_figure(
    model: Model,
    state: dict[str, float] | None,
    direction: list[float] | None,
    bands: list[list[float]],
    modes: list[Mode],
    peak: tuple[float, float] | None,
) -> Figure:
    """Draw the dispersion relation on a state, with its growing bands and modes. `peak` is a wavenumber and a rate."""
    if state is None:
        figure, [blank] = panels(1, model.name, alone=(4.2, 3.2))
        blank.set_axis_off()
        blank.text(0.5, 0.5, "no uniform state", ha="center")
        return figure
    scan = DispersionScan(WaveLinearisation(Kinetics(model)).about(state), rate_error=0.0)
    ray = np.array(direction or scan.fastest.direction)
    reach = _reach(scan, ray, bands)
    with_plane = scan.axes == 2 and not scan.isotropic
    figure, axes = panels(2 if with_plane else 1, f"{model.name}\nwaves on {in_words(state)}", _PANEL, _PANEL)

    curve = axes[0]
    rates = _draw_curve(curve, scan.relation, ray, reach)
    for count, (low, high) in enumerate(bands):
        curve.axvspan(low, min(high, reach), color=LINES[2], alpha=0.12, lw=0, label=None if count else "growing band")
    _mark_modes(curve, scan, modes, reach)
    if peak is not None:
        label = f"wavelength {math.tau / peak[0]:.4g}"
        curve.plot(*peak, "o", color=LINES[1], fillstyle="none", markersize=9, label=label)
    _zoom_to_peak(curve, rates)
    towards = f", along ({', '.join(f'{part:.2g}' for part in direction)})" if direction else ""
    unit = " per step" if model.discrete else ""
    curve.set(xlim=(0, reach), xlabel=f"wavenumber{towards}", ylabel=f"growth rate{unit}")
    curve.legend(frameon=False, fontsize="small")

    if with_plane:
        _draw_plane(axes[1], scan, reach if scan.nyquist is None else scan.nyquist.max())
    return figure


def _reach(scan: DispersionScan, ray: Array, bands: list[list[float]]) -> float:
    """The highest wavenumber to draw: past the bands, or else where the curve has fallen well below its start."""
    relation = scan.relation
    k = scan.wavenumbers(ray)
    if scan.nyquist is not None:
        return float(k[-1])
    if relation.kinetics.model.space.network:
        return 1.1 * float(np.abs(network_modes(relation.kinetics).wavevectors).max(initial=0) or 1)
    edges = [edge for band in bands for edge in band if 0 < edge < math.inf]
    if edges:
        return max(edges) * (1.4 if bands[-1][1] < math.inf else 5)
    rates = relation.growth(np.outer(k, ray))
    reaction_rates = np.abs(np.linalg.eigvals(sum(relation.balanced_matrices().values())))
    slowest = reaction_rates[reaction_rates >= 1e-9 * reaction_rates.max()].min()
    fallen = k[(np.abs(rates - rates[0]) > 1.5 * slowest) & (k > scan.fastest.wavenumber) & (slowest > 0)]
    return float(1.5 * fallen[0] if len(fallen) else np.pi * scan.cell_wavenumber)


def _draw_curve(axes: Axes, relation: DispersionRelation, ray: Array, reach: float) -> Array:
    """Draw the leading rate along one direction, in another colour where it oscillates. Give the rates drawn."""
    k = np.linspace(0, reach, 300)
    leading = relation.eigenvalues(np.outer(k, ray))[:, 0]
    rates = relation.rate(leading)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(k, rates, color=LINES[0], label="fastest branch")
    oscillates = relation.oscillates(leading)
    if oscillates.any():
        axes.plot(k, np.where(oscillates, rates, np.nan), color=LINES[4], label="where it oscillates")
    return rates


def _mark_modes(axes: Axes, scan: DispersionScan, modes: list[Mode], reach: float) -> None:
    """Mark every mode of a network, or the growing modes of a box if they are few and lie on the curve."""
    relation = scan.relation
    if relation.kinetics.model.space.network:
        k = network_modes(relation.kinetics).wavevectors
        axes.plot(np.abs(k[:, 0]), relation.growth(k), ".", color="black", label="modes of the network")
    elif 0 < len(modes) <= _MOST_MODES_MARKED and (scan.axes == 1 or scan.isotropic):
        points = [(mode.wavenumber, mode.growth_rate) for mode in modes if mode.wavenumber <= reach]
        axes.plot(*np.reshape(points, (-1, 2)).T, ".", color="black", label="growing modes of the domain")


def _zoom_to_peak(axes: Axes, rates: Array) -> None:
    """If some wave grows, cut off the fast decay elsewhere, which would flatten the peak."""
    top = rates.max()
    if top > _ROUNDING * np.ptp(rates[np.isfinite(rates)]) > 0:
        depth = np.clip(1.2 * abs(rates[0]), 3 * top, 30 * top)  # enough to show the rate at k = 0, within reason
        floor = max(rates.min(), -depth)
        axes.set_ylim(min(floor, 0) - 0.05 * top, 1.15 * top)


def _draw_plane(axes: Axes, scan: DispersionScan, reach: float) -> None:
    """Draw the leading rate over the plane of wavevectors, with a line around those that grow."""
    k = np.linspace(-reach, reach, 41 if scan.costly else 161)
    rates = scan.relation.growth(np.stack(np.meshgrid(k, k), -1))
    some_grow = rates.max() > _ROUNDING * np.ptp(rates)
    span = float(rates.max() if some_grow else -np.median(rates)) or 1.0
    picture = axes.pcolormesh(k, k, rates.clip(-span), cmap="RdBu_r", norm=CenteredNorm(0, span), rasterized=True)
    if rates.min() < 0 < rates.max():
        axes.contour(k, k, rates.clip(-span), [0], colors="black", linewidths=0.6)
    axes.set(xlabel="wavenumber along x", ylabel="wavenumber along y", aspect="equal")
    add_colour_bar(axes, picture, "growth rate")
