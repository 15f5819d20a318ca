"""For each observed column, the fit above and its residuals below."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.errors import MottleError
from mottle.language.vocabulary import INDICES, POSITIONS
from mottle.numerics.arrays import Array
from mottle.results.style import LINES, PALETTE, new_figure
from mottle.studies.fit.data import Data
from mottle.studies.fit.estimate import Estimate

_POINTS, _MOST_DOTS, _ACROSS, _MOST_COLUMNS = 300, 5000, 4, 12


def draw(estimate: Estimate, clock: str) -> Figure:
    data = estimate.misfit.data
    shown = min(len(data.titles), _MOST_COLUMNS)
    across, title = min(shown, _ACROSS), estimate.misfit.model.name
    title += f": the first {shown} of {len(data.titles)} columns" if shown < len(data.titles) else ""
    figure, grid = new_figure(2 * -(-shown // across), across, title, (6.4 if shown == 1 else 4.6, 2.9))
    for column in range(grid.size // 2):
        upper, lower = grid[2 * (column // across) :, column % across][:2]
        if column < shown:
            _draw_column(upper, lower, estimate, np.flatnonzero(data.columns == column), clock)
        else:
            upper.set_visible(False)
            lower.set_visible(False)
    return figure


def _draw_column(upper: Axes, lower: Axes, estimate: Estimate, rows: Any, clock: str) -> None:
    """Curves in time at a few places, or along a line at a few times; or else the data against the model."""
    data, misfit = estimate.misfit.data.only(rows), estimate.misfit
    title, predicted = data.titles[data.columns[0]], estimate.best.predicted[rows]
    places, at_place = np.unique(np.nan_to_num(data.places), axis=0, return_inverse=True)
    times, at_time = np.unique(data.times, return_inverse=True)
    along_line = misfit.model.space.axes == 1 and len(times) < len(places)
    groups = at_time if along_line else at_place.ravel()
    curves = groups.max() < len(LINES) and (along_line or len(times) > 1)
    named = [_place(estimate, place) for place in places[: len(LINES)]] if not np.isnan(data.places).any() else [""]
    labels = [f"t = {time:.4g}" for time in times] if along_line else named
    across = predicted if not curves else data.places[:, 0] if along_line else data.times
    dots: dict[str, Any] = {"s": 16 if len(rows) < 300 else 4, "linewidths": 0, "zorder": 3}
    few = np.random.default_rng(0).permutation(len(rows))[:_MOST_DOTS]
    if curves:
        dots["c"] = np.array(LINES)[groups[few]]
        _draw_curves(upper, estimate, data, groups, labels, along_line)
    else:
        dots |= {"c": data.times[few], "cmap": PALETTE} if len(times) > 1 else {}
        upper.plot(*[np.sort(predicted)[[0, -1]]] * 2, color="0.6", linewidth=1)
    points = upper.scatter(across[few], data.values[few], **dots)
    if "cmap" in dots:
        upper.figure.colorbar(points, ax=[upper, lower], label="t", shrink=0.5)
    lower.scatter(across[few], -estimate.best.residuals[rows][few], **dots)
    lower.axhline(0, color="0.6", linewidth=1)
    lower.sharex(upper)
    label = (
        f"the model's {title}" if not curves else (INDICES if data.indexed else POSITIONS)[0] if along_line else clock
    )
    kinds = {"normal": "data − model", "lognormal": "log(data / model)", "poisson": "deviance residual"}
    upper.set_ylabel(title, parse_math=False)
    lower.set_ylabel(kinds[misfit.scatter.name] + ", in sd" * bool((data.spreads != 1).any()))
    lower.set_xlabel(label, parse_math=False)
    if misfit.scatter.name == "lognormal":
        upper.set(yscale="log", xscale="linear" if curves else "log")
        upper.set_ylim(data.values.min() / 1.3, data.values.max() * 1.3)


def _draw_curves(axes: Axes, estimate: Estimate, data: Data, groups: Any, labels: list[str], along_line: bool) -> None:
    """The model through each group of values, in the band where it lies with 95% confidence."""
    misfit = estimate.misfit
    first = 0 if data.times[0] < data.times[-1] / 2 else data.times[0]
    ends = (data.places.min(), data.places.max()) if along_line else (first, data.times[-1])
    across = np.linspace(ends[0], ends[1], _POINTS)
    whole = data.indexed or not misfit.model.space.size if along_line else misfit.model.discrete
    across = np.unique(across.round()) if whole else across
    members = np.unique(groups, return_index=True)[1]
    dense = data.only(np.repeat(members, len(across)))
    spread = np.tile(across, len(members))
    dense = replace(dense, places=spread[:, None]) if along_line else replace(dense, times=spread)
    try:
        middle, reach = _band(estimate, dense)
    except MottleError:  # between the data lies a mask, or a place that the domain has yet to reach
        dense, spread = data, data.places[:, 0] if along_line else data.times
        middle, reach = _band(estimate, data)
    else:
        groups = np.repeat(np.arange(len(members)), len(across))
    for group, colour in enumerate(LINES[: len(members)]):
        mine = np.flatnonzero(groups == group)[np.argsort(spread[groups == group])]
        axes.plot(spread[mine], middle[mine], color=colour, linewidth=1.4, label=labels[group])
        axes.fill_between(spread[mine], (middle - reach)[mine], (middle + reach)[mine], color=colour, alpha=0.2, lw=0)
    axes.set_title("data, and the fit in its 95% band", fontsize="small", loc="left")
    legend = (
        axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)) if labels[0] else None
    )
    for text in legend.get_texts() if legend else ():
        text.set_parse_math(False)


def _band(estimate: Estimate, data: Data) -> tuple[Array, Array]:
    order, position, uncertainty = np.argsort(data.times, kind="stable"), estimate.best.position, estimate.uncertainty
    with np.errstate(all="ignore"):
        middle, slopes = replace(estimate.misfit, data=data.only(order)).linearised(
            position, list(range(len(position)))
        )
    reach = uncertainty.reach * np.sqrt(((slopes @ uncertainty.covariance) * slopes).sum(axis=1).clip(0))
    return middle[np.argsort(order)], reach[np.argsort(order)]


def _place(estimate: Estimate, place: Array) -> str:
    data, network = estimate.misfit.data, estimate.misfit.model.space.network
    if network:
        return network.nodes[int(place[0])]
    return ", ".join(
        f"{axis} = {x:.4g}" for axis, x in zip(INDICES if data.indexed else POSITIONS, place, strict=False)
    )
