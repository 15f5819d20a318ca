"""The figure of `control`: one trial, the distance in several, and success against the limit or against time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.questions.control.examples import TimeCourse
from mottle.analysis.questions.control.scan import WANTED_SUCCESS, ScanPoint
from mottle.model.model import Model
from mottle.numerics.arrays import Array
from mottle.results.plots import panels
from mottle.results.style import LINES, add_colour_bar

_COLOURS = {"succeeds": LINES[0], "fails": LINES[4], "escapes": LINES[1]}


def control_figure(
    model: Model,
    courses: Sequence[TimeCourse],
    settling_times: Array,
    scan: Sequence[ScanPoint],
    limit: float,
    least_limit: float | None,
    within: float,
    in_shares: bool,
) -> Figure:
    """Draw the three panels. `settling_times` has one for each trial at `limit`, which is infinite if it failed.

    With `in_shares`, `within` and the distances are shares of each species' size.
    """
    success = np.isfinite(settling_times).mean()
    push = f"a limit of {limit:.3g}" if limit < math.inf else "no limit"
    figure, (gaps, distances, shares) = panels(3, f"{model.name} — {success:.0%} success with {push}", (4.4, 3.5))
    _draw_gaps(gaps, courses[0], model)
    _draw_distances(distances, courses, within, in_shares)
    if len(scan) > 1:
        _draw_scan(shares, scan, least_limit, random=len(settling_times) > 1)
    else:
        _draw_settling(shares, settling_times, model.run.until)
    shares.set_ylim(-0.03, 1.03)
    return figure


def _draw_gaps(axes: Axes, course: TimeCourse, model: Model) -> None:
    """Draw each cell's gap from the leader against time. The colours leave out the few wildest moments."""
    cells = course.gaps.shape[1]
    widest = np.abs(course.gaps[np.isfinite(course.gaps)]).reshape(-1, cells).max(axis=1)
    reach = float(np.percentile(widest, 99)) or 1.0
    picture = axes.pcolormesh(course.times, np.arange(cells), course.gaps.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
    picture.set_rasterized(True)
    label = "cell" if cells == math.prod(model.space.shape) else "sampled cell"
    axes.set(xlabel="t", ylabel=label, title=f"A trial that {course.ending}", facecolor="0.8")
    axes.locator_params("y", integer=True)
    add_colour_bar(axes, picture, f"{model.species[0]} minus the leader's")


def _draw_distances(axes: Axes, courses: Sequence[TimeCourse], within: float, in_shares: bool) -> None:
    """Draw the distance of the farthest cell in each trial, with a dashed line at the distance that counts as 0."""
    labelled = set()
    for ending, times, excesses, _ in courses:
        label = None if ending in labelled else ending
        axes.semilogy(times, within * excesses.clip(1e-3), color=_COLOURS[ending], linewidth=1, label=label)
        labelled.add(ending)
    axes.axhline(within, color="0.4", linestyle="--", linewidth=1)
    start = within * max(np.nanmax(course.excesses[:3]) for course in courses)
    axes.set_ylim(within / 100, 1e3 * max(start, within))
    label = "farthest cell's distance over size" if in_shares else "distance of the farthest cell"
    axes.set(xlabel="t", ylabel=label, title="Some trials")
    axes.legend(frameon=False, fontsize="small", loc="lower left")


def _draw_scan(axes: Axes, scan: Sequence[ScanPoint], least_limit: float | None, random: bool) -> None:
    """Draw the share of successes against the limit, with its interval."""
    points = [point for point in scan if point.limit]
    limits = [point.limit for point in points]
    bounds = np.array([point.bounds(random) for point in points])
    axes.fill_between(limits, *bounds.T, color=LINES[0], alpha=0.2, linewidth=0)
    axes.semilogx(limits, [point.success for point in points], ".-")
    axes.axhline(WANTED_SUCCESS, color="0.4", linestyle="--", linewidth=1)
    if least_limit:
        axes.axvline(least_limit, color=LINES[1], linewidth=1, label=f"least limit {least_limit:.3g}")
        axes.legend(frameon=False, fontsize="small", loc="center left")
    axes.set(xlabel="limit", ylabel="share of trials", title="Success against the limit")


def _draw_settling(axes: Axes, settling_times: Array, until: float) -> None:
    """Draw the share of the trials that have settled, against time."""
    moments = np.sort(settling_times[np.isfinite(settling_times)])
    latest = moments.max(initial=0)
    end = min(until, 1.1 * latest) if latest else until
    counts = np.append(np.arange(len(moments) + 1), len(moments))
    axes.step([0, *moments, end], counts / len(settling_times), where="post")
    axes.set(xlabel="t", ylabel="share of trials", title="Settled for good")
