"""The figure of `verify`: each number's error by source, and how it falls as each source is refined."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mottle.results import plots, style
from mottle.studies.verify.levels import ErrorSource

_MOST_BARS = 8
_MOST_CURVES = 4
_MOST_LEVEL_LETTERS = 26  # of all the labels along an axis; more are slanted
_LEAST_BESIDE_THE_WORST = 1e-3  # a number with a smaller error would only squeeze the curves of the others
_SMALLEST_SHARE = 1e-15  # less is rounding
_LARGEST_SHARE = 1e6
_SMALLEST_BAR = 1e-5  # of the accuracy
_LONGEST_KEY = 26
_AXIS_LABELS = {ErrorSource.CELLS: "cells", ErrorSource.STEP: "step", ErrorSource.TOLERANCE: "tolerance"}
_MARKS = dict(zip(ErrorSource, "os^Dv<>", strict=True))


class Curve(NamedTuple):
    """One number, whose error is this `share` of its size.

    By source, it has its error, its observed order, and its distance from the limit at each level.
    """

    key: str
    size: float
    share: float
    trusted: bool
    errors: Mapping[str, float]
    orders: Mapping[str, float | None]
    shares: Mapping[str, Sequence[float]]


def draw(title: str, accuracy: float, curves: Sequence[Curve], levels: Mapping[str, Sequence[str]]) -> Figure:
    """Draw the numbers, of which the worst come first. `levels` has a label for each level of each source."""
    worst = max((curve.share for curve in curves), default=0.0)
    telling = [curve for curve in curves[:_MOST_CURVES] if curve.share >= _LEAST_BESIDE_THE_WORST * worst]
    sources = [source for source in _AXIS_LABELS if any(_drawn(curve, source) for curve in telling)]
    figure, [overview, *others] = plots.panels(1 + len(sources), title, size=(4.8, 4.3), alone=(6.5, 3.6))
    _draw_errors(overview, accuracy, curves[:_MOST_BARS])
    for axes, source in zip(others, sources, strict=True):
        _draw_convergence(axes, source, accuracy, telling, levels[source])
    return figure


def _draw_errors(axes: Axes, accuracy: float, curves: Sequence[Curve]) -> None:
    """Draw a bar for each number's error, and a mark for each source's part of it."""
    if not curves:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No number could be judged.", ha="center", transform=axes.transAxes)
        return
    least = _SMALLEST_BAR * accuracy
    totals = np.clip([curve.share for curve in curves], least, _LARGEST_SHARE)
    colours = [style.LINES[0] if curve.trusted else style.LINES[1] for curve in curves]
    axes.barh(range(len(curves)), totals - least, 0.6, left=least, color=colours, alpha=0.55)
    for source in ErrorSource:
        parts = {row: curve.errors.get(source, 0.0) / curve.size for row, curve in enumerate(curves) if curve.size}
        if parts := {row: min(share, _LARGEST_SHARE) for row, share in parts.items() if share > least}:
            axes.plot(list(parts.values()), list(parts), _MARKS[source], color="0.1", fillstyle="none", label=source)
    axes.axvline(accuracy, color="0.4", linestyle="--", linewidth=1)
    axes.set(xscale="log", xlim=(least, 3 * max(accuracy, totals.max())))
    axes.set_yticks(range(len(curves)), [_shortened(curve.key) for curve in curves], parse_math=False)
    axes.set_ylim(len(curves) - 0.5, -0.5)
    axes.set_xlabel("error ÷ natural size (dashed: accuracy)")
    _legend_above(axes, columns=3)


def _draw_convergence(
    axes: Axes, source: ErrorSource, accuracy: float, curves: Sequence[Curve], levels: Sequence[str]
) -> None:
    """Draw each number's distance from its limit against the level. A power law is a straight line."""
    for curve, colour in zip(curves, style.LINES, strict=False):
        if _drawn(curve, source):
            shares = np.array(curve.shares[source])
            shares = np.where(shares > _SMALLEST_SHARE, np.minimum(shares, _LARGEST_SHARE), np.nan)
            order = curve.orders[source]
            label = _shortened(curve.key) + ("" if order is None else f", order {order:.1f}")
            axes.plot(shares, "o-", color=colour, markersize=4, label=label)
    axes.axhline(accuracy, color="0.4", linestyle="--", linewidth=1)
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high / 100), 2 * high)  # so that at least two decades are labelled
    is_crowded = sum(map(len, levels)) > _MOST_LEVEL_LETTERS
    axes.set_xticks(range(len(levels)), levels, rotation=35 if is_crowded else 0)
    axes.set_xlim(-0.3, len(levels) - 0.7)
    axes.set(xlabel=_AXIS_LABELS[source], ylabel="distance from the limit ÷ size")
    _legend_above(axes, columns=1)


def _legend_above(axes: Axes, columns: int) -> None:
    if axes.get_legend_handles_labels()[0]:
        box = axes.legend(fontsize="small", frameon=False, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))
        for text in box.get_texts():
            text.set_parse_math(False)


def _drawn(curve: Curve, source: ErrorSource) -> bool:
    return max(curve.shares.get(source, ()), default=0.0) > _SMALLEST_SHARE


def _shortened(key: str) -> str:
    return key if len(key) <= _LONGEST_KEY else f"{key[: _LONGEST_KEY - 1]}…"
