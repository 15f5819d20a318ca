"""The figure of `control`: one trial, the distance in several, and success against the limit or against time."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.questions.control.scan import WANTED
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.style import LINES, add_colour_bar, new_figure

if TYPE_CHECKING:
    from mottle.analysis.questions.control.answer import ControlAnswer

_COLOURS = {"succeeds": LINES[0], "fails": LINES[4], "escapes": LINES[1]}


def draw(
    answer: "ControlAnswer", model: Model, settled: Array, times: Array, examples: list[tuple[str, Array, Array]]
) -> Figure:
    limit = f"a limit of {answer.limit:.3g}" if answer.limit < np.inf else "no limit"
    figure, grid = new_figure(1, 3, f"{model.name} — {answer.success:.0%} success with {limit}", (4.4, 3.5))
    cells, course, shares = grid[0]
    fate, _, gaps = examples[0]
    reach = float(np.percentile(np.abs(gaps[np.isfinite(gaps)]).reshape(-1, gaps.shape[1]).max(1), 99)) or 1.0
    picture = cells.pcolormesh(times, np.arange(gaps.shape[1]), gaps.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
    picture.set_rasterized(True)
    every = gaps.shape[1] == np.prod(model.space.shape)
    cells.set(xlabel="t", ylabel="cell" if every else "sampled cell", title=f"A trial that {fate}", facecolor="0.8")
    cells.yaxis.get_major_locator().set_params(integer=True)
    add_colour_bar(cells, picture, f"{model.species[0]} minus the leader's")
    labelled = set()
    for fate, distances, _ in examples:
        label = None if fate in labelled else fate
        course.semilogy(times, distances.clip(answer.within / 1e3), color=_COLOURS[fate], linewidth=1, label=label)
        labelled.add(fate)
    course.axhline(answer.within, color="0.4", linestyle="--", linewidth=1)
    start = max(np.nanmax(distances[:3]) for _, distances, _ in examples)
    course.set_ylim(answer.within / 100, 1e3 * max(start, answer.within))
    course.set(xlabel="t", ylabel="distance of the farthest cell", title="Some trials")
    course.legend(frameon=False, fontsize="small", loc="lower left")
    if len(answer.scan) > 1:
        _draw_scan(shares, answer)
    else:
        moments = np.sort(settled[np.isfinite(settled)])
        end = min(answer.until, 1.1 * moments.max(initial=0)) or answer.until
        shares.step([0, *moments, end], np.r_[np.arange(len(moments) + 1), len(moments)] / len(settled), where="post")
        shares.set(xlabel="t", ylabel="share of trials", title="Settled for good")
    shares.set_ylim(-0.03, 1.03)
    return figure


def _draw_scan(axes: Axes, answer: "ControlAnswer") -> None:
    points = [point for point in answer.scan if point.limit]
    limits, bounds = [point.limit for point in points], np.array([p.bounds(answer.trials > 1) for p in points])
    axes.fill_between(limits, *bounds.T, color=LINES[0], alpha=0.2, linewidth=0)
    axes.semilogx(limits, [point.success for point in points], ".-")
    axes.axhline(WANTED, color="0.4", linestyle="--", linewidth=1)
    if answer.least_limit:
        axes.axvline(answer.least_limit, color=LINES[1], linewidth=1, label=f"least limit {answer.least_limit:.3g}")
        axes.legend(frameon=False, fontsize="small", loc="center left")
    axes.set(xlabel="limit", ylabel="share of trials", title="Success against the limit")
