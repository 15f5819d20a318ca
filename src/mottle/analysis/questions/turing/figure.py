"""The figure of `turing`: the growth rate of a wave against its wavenumber."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mottle.analysis.dynamics.homogeneous.dispersion import Linearisation
from mottle.analysis.dynamics.homogeneous.domain import network_modes
from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.peak import Survey
from mottle.analysis.dynamics.homogeneous.stability import in_words
from mottle.analysis.questions.turing.answer import TuringAnswer
from mottle.results.style import LINES, add_colour_bar, new_figure


def dispersion_figure(answer: TuringAnswer) -> Figure:
    model = answer._model
    if answer.state is None:
        figure, grid = new_figure(1, 1, model.name)
        grid[0, 0].set_axis_off()
        grid[0, 0].text(0.5, 0.5, "no uniform state", ha="center")
        return figure
    survey = Survey(Linearisation(Kinetics(model))(answer.state), 0.0)
    plane = survey.axes == 2 and not survey.isotropic
    title = f"{model.name}\nwaves on {in_words(answer.state)}"
    figure, grid = new_figure(1, 1 + plane, title, panel=(5.6, 4.0))
    direction = np.array(answer.direction or survey.peak.direction)
    reach = _reach(answer, survey, direction)
    _draw_curve(grid[0, 0], answer, survey, direction, reach)
    if plane:
        _draw_plane(grid[0, 1], survey, reach if survey.zone is None else survey.zone.max())
    return figure


def _reach(answer: TuringAnswer, survey: Survey, direction: Any) -> float:
    """How far to draw: past the band, or else until the curve has fallen well below its start."""
    k = survey.wavenumbers(direction)
    if survey.zone is not None:
        return float(k[-1])
    if answer._model.space.network:
        return 1.1 * float(np.abs(network_modes(survey.relation.linear.kinetics)[1]).max(initial=0) or 1)
    ends = [edge for band in answer.bands for edge in band if 0 < edge < math.inf]
    if ends:
        return max(ends) * (1.4 if answer.bands[-1][1] < math.inf else 5)
    rates = survey.relation.growth(np.outer(k, direction))
    sizes = np.abs(np.linalg.eigvals(sum(survey.relation.matrices().values())))
    size = sizes[sizes >= 1e-9 * sizes.max()].min()
    moved = k[(np.abs(rates - rates[0]) > 1.5 * size) & (k > survey.peak.wavenumber) & (size > 0)]
    return float(1.5 * moved[0] if len(moved) else np.pi * survey.finest)


def _draw_curve(axes: Axes, answer: TuringAnswer, survey: Survey, direction: Any, reach: float) -> None:
    relation, k = survey.relation, np.linspace(0, reach, 300)
    leading = relation.eigenvalues(np.outer(k, direction))[:, 0]
    rates, turning = relation.rate(leading), np.angle(leading) if relation.discrete else leading.imag
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(k, rates, color=LINES[0], label="fastest branch")
    turns = np.abs(turning) > 1e-7 * np.abs(leading)
    if turns.any():
        axes.plot(k, np.where(turns, rates, np.nan), color=LINES[4], label="where it oscillates")
    for count, (low, high) in enumerate(answer.bands):
        axes.axvspan(low, min(high, reach), color=LINES[2], alpha=0.12, lw=0, label=None if count else "growing band")
    if answer._model.space.network:
        vectors = network_modes(relation.linear.kinetics)[1]
        axes.plot(np.abs(vectors[:, 0]), relation.growth(vectors), ".", color="black", label="modes of the network")
    elif 0 < len(answer.modes) <= 80 and (survey.axes == 1 or survey.isotropic):
        points = [(mode.wavenumber, mode.growth_rate) for mode in answer.modes if mode.wavenumber <= reach]
        axes.plot(*np.reshape(points, (-1, 2)).T, ".", color="black", label="growing modes of the domain")
    if answer.wavelength and answer.wavenumber and answer.growth_rate:
        label = f"wavelength {answer.wavelength:.4g}"
        axes.plot(answer.wavenumber, answer.growth_rate, "o", color=LINES[1], fillstyle="none", ms=9, label=label)
    top = rates.max()
    if top > 1e-12 * np.ptp(rates[np.isfinite(rates)]) > 0:  # fast decay elsewhere must not flatten the peak
        floor = max(rates.min(), -max(3 * top, min(1.2 * abs(rates[0]), 30 * top)))
        axes.set_ylim(min(floor, 0) - 0.05 * top, 1.15 * top)
    towards = f", along ({', '.join(f'{part:.2g}' for part in direction)})" if answer.direction else ""
    axes.set(xlim=(0, reach), xlabel=f"wavenumber{towards}", ylabel="growth rate" + " per step" * relation.discrete)
    axes.legend(frameon=False, fontsize="small")


def _draw_plane(axes: Axes, survey: Survey, reach: float) -> None:
    k = np.linspace(-reach, reach, 41 if survey.costly else 161)
    rates = survey.relation.growth(np.stack(np.meshgrid(k, k), -1))
    span = rates.max() if rates.max() > 1e-12 * np.ptp(rates) else -np.median(rates) or 1.0
    picture = axes.pcolormesh(k, k, rates.clip(-span), cmap="RdBu_r", norm=CenteredNorm(0, span), rasterized=True)
    if rates.min() < 0 < rates.max():
        axes.contour(k, k, rates.clip(-span), [0], colors="black", linewidths=0.6)
    axes.set(xlabel="wavenumber along x", ylabel="wavenumber along y", aspect="equal")
    add_colour_bar(axes, picture, "growth rate")
