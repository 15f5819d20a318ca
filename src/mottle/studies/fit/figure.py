"""The figure of a fit: for each observed column, the data and the model above, and the residuals below.

A column is drawn as curves in time at a few places, or as curves along a line at a few times. If there would be too
many curves, its data are drawn against the model's values.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.errors import MottleError
from mottle.language.vocabulary import INDICES, POSITIONS
from mottle.model.model import Model
from mottle.numerics.arrays import Array, IndexArray
from mottle.results.style import LINES, PALETTE, new_figure
from mottle.studies.fit.estimation import BestFit
from mottle.studies.fit.observations import Observations

_MOST_COLUMNS = 12
_COLUMNS_ACROSS = 4
_POINTS_A_CURVE = 300
_MOST_DOTS = 5000
_MANY_DOTS = 300  # from here on they are drawn small


@dataclass(frozen=True)
class _Curves:
    """How the values of one column fall into curves. Value n lies on the curve `members[n]`."""

    along_line: bool  # the curves run through space, and not through time
    members: IndexArray
    labels: list[str]

    def abscissa(self, data: Observations) -> Array:
        return data.places[:, 0] if self.along_line else data.times


def draw(fit: BestFit, clock: str) -> Figure:
    """Draw a pair of panels for each observed column. `clock` labels the axis of time."""
    data = fit.misfit.data
    shown = min(len(data.titles), _MOST_COLUMNS)
    across = min(shown, _COLUMNS_ACROSS)
    title = fit.misfit.model.name
    if shown < len(data.titles):
        title += f": the first {shown} of {len(data.titles)} columns"
    figure, grid = new_figure(2 * math.ceil(shown / across), across, title, (6.4 if shown == 1 else 4.6, 2.9))
    for column, (upper, lower) in enumerate(zip(grid[0::2].flat, grid[1::2].flat, strict=True)):
        if column < shown:
            _draw_column(upper, lower, fit, np.flatnonzero(data.columns == column), clock)
        else:
            upper.set_visible(False)
            lower.set_visible(False)
    return figure


def _draw_column(upper: Axes, lower: Axes, fit: BestFit, rows: IndexArray, clock: str) -> None:
    """Draw and label the two panels of the column whose values are these `rows` of the data."""
    likelihood = fit.misfit.likelihood
    data = fit.misfit.data.only(rows)
    title = data.titles[data.columns[0]]
    curves = _as_curves(fit.misfit.model, data)
    if curves is None:
        across = fit.best.predicted[rows]
        label = f"the model's {title}"
        diagonal = [across.min(), across.max()]
        upper.plot(diagonal, diagonal, color="0.6", linewidth=1)
    else:
        across = curves.abscissa(data)
        label = _axis_names(data)[0] if curves.along_line else clock
        _draw_curves(upper, fit, data, curves)
    _draw_dots(upper, lower, data, across, -fit.best.residuals[rows], curves)
    lower.axhline(0, color="0.6", linewidth=1)
    lower.sharex(upper)
    upper.set_ylabel(title, parse_math=False)
    lower.set_ylabel(likelihood.residual + (", in sd" if (data.deviations != 1).any() else ""))
    lower.set_xlabel(label, parse_math=False)
    if likelihood.logarithmic:
        upper.set(yscale="log", xscale="log" if curves is None else "linear")
        upper.set_ylim(data.values.min() / 1.3, data.values.max() * 1.3)


def _as_curves(model: Model, data: Observations) -> _Curves | None:
    """The curves of one column; None if there are more than there are colours, or each would be a single point."""
    places, at_place = np.unique(np.nan_to_num(data.places), axis=0, return_inverse=True)
    times, at_time = np.unique(data.times, return_inverse=True)
    if model.space.axes == 1 and len(times) < len(places):
        return _Curves(True, at_time, [f"t = {time:.4g}" for time in times]) if len(times) <= len(LINES) else None
    if len(places) > len(LINES) or len(times) == 1:
        return None
    labels = [""] if np.isnan(data.places).any() else [_place_name(model, data, place) for place in places]
    return _Curves(False, at_place.ravel(), labels)


def _draw_dots(
    upper: Axes, lower: Axes, data: Observations, across: Array, residuals: Array, curves: _Curves | None
) -> None:
    """Draw the values and their residuals, each in the colour of its curve, or else of its time."""
    drawn = np.random.default_rng(0).permutation(len(data))[:_MOST_DOTS]
    by_time = curves is None and data.times[0] < data.times[-1]
    colours = None
    if curves is not None:
        colours = np.array(LINES)[curves.members[drawn]]
    elif by_time:
        colours = data.times[drawn]
    size = 16 if len(data) < _MANY_DOTS else 4
    palette = PALETTE if by_time else None
    dots = upper.scatter(across[drawn], data.values[drawn], size, colours, cmap=palette, linewidths=0, zorder=3)
    if by_time:
        upper.figure.colorbar(dots, ax=[upper, lower], label="t", shrink=0.5)
    lower.scatter(across[drawn], residuals[drawn], size, colours, cmap=palette, linewidths=0, zorder=3)


def _draw_curves(axes: Axes, fit: BestFit, data: Observations, curves: _Curves) -> None:
    """Draw the model along each curve, in the band where it lies with 95% confidence."""
    points, members = _dense_points(fit.misfit.model, data, curves)
    try:
        middle, radius = _confidence_band(fit, points)
    except MottleError:  # between the data lies a mask, or a place that the domain has yet to reach
        points = data
        members = curves.members
        middle, radius = _confidence_band(fit, points)
    across = curves.abscissa(points)
    for number, label in enumerate(curves.labels):
        own = np.flatnonzero(members == number)
        own = own[np.argsort(across[own])]
        axes.plot(across[own], middle[own], color=LINES[number], linewidth=1.4, label=label)
        low = middle[own] - radius[own]
        high = middle[own] + radius[own]
        axes.fill_between(across[own], low, high, color=LINES[number], alpha=0.2, lw=0)
    axes.set_title("data, and the fit in its 95% band", fontsize="small", loc="left")
    if curves.labels[0]:
        legend = axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        for text in legend.get_texts():
            text.set_parse_math(False)


def _dense_points(model: Model, data: Observations, curves: _Curves) -> tuple[Observations, IndexArray]:
    """Evenly spaced points along every curve, at which the model can be read like data, and the curve of each."""
    if curves.along_line:
        across = np.linspace(data.places.min(), data.places.max(), _POINTS_A_CURVE)
        only_whole = data.indexed or not model.space.size
    else:
        first = 0 if data.times[0] < data.times[-1] / 2 else data.times[0]
        across = np.linspace(first, data.times[-1], _POINTS_A_CURVE)
        only_whole = model.discrete
    if only_whole:
        across = np.unique(across.round())
    numbers, one_of_each = np.unique(curves.members, return_index=True)
    points = data.only(np.repeat(one_of_each, len(across)))
    tiled = np.tile(across, len(numbers))
    points = replace(points, places=tiled[:, None]) if curves.along_line else replace(points, times=tiled)
    return points, np.repeat(numbers, len(across))


def _confidence_band(fit: BestFit, points: Observations) -> tuple[Array, Array]:
    """The model at these points, and half the width of its 95% band there, by the delta method."""
    by_time = np.argsort(points.times, kind="stable")
    misfit = replace(fit.misfit, data=points.only(by_time))
    with np.errstate(all="ignore"):
        middle, slopes = misfit.predictions_and_slopes(fit.best.position, range(len(misfit.parameters)))
    variances = ((slopes @ fit.uncertainty.covariance) * slopes).sum(axis=1).clip(0)
    radius = fit.uncertainty.quantile * np.sqrt(variances)
    as_given = np.argsort(by_time)
    return middle[as_given], radius[as_given]


def _axis_names(data: Observations) -> tuple[str, ...]:
    return INDICES if data.indexed else POSITIONS


def _place_name(model: Model, data: Observations, place: Array) -> str:
    if model.space.network:
        return model.space.network.nodes[int(place[0])]
    return ", ".join(f"{axis} = {x:.4g}" for axis, x in zip(_axis_names(data), place, strict=False))
