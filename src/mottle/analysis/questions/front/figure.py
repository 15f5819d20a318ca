"""The figure of `front`: profiles, the front's shape, position against time, and the approach to the final speed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.questions.front.profiles import THRESHOLD
from mottle.analysis.questions.front.tracker import FrontSnapshot
from mottle.results import style
from mottle.results.plots import panels

_MOST_SHAPES = 4  # species in the panel of the front's shape
_MOST_DOTTED_CELLS = 60
_MOST_TICKS = 6
_LOWEST_SHOWN = 1e-6  # of the level at which a species without a limit is followed


def front_figure(
    title: str, snapshot: FrontSnapshot, names: list[str], speed: float, predicted: float | None
) -> Figure:
    """Draw the front of the first species named, with the speed that it has in the limit and that of linear theory."""
    figure, axes = panels(4, title, (4.6, 3.0))
    _draw_profiles(axes[0], snapshot, names[0])
    _draw_shape(axes[1], snapshot, names[:_MOST_SHAPES])
    _draw_position(axes[2], snapshot, predicted)
    _draw_approach(axes[3], snapshot, speed, predicted)
    for panel in axes:
        panel.legend(fontsize="small", frameon=False)
    return figure


def _draw_profiles(axes: Axes, snapshot: FrontSnapshot, species: str) -> None:
    """Draw one species over all the ground that it has covered, at the last few times."""
    for (time, state), colour in zip(snapshot.profiles.items(), style.PALETTE([0.8, 0.45, 0]), strict=False):
        axes.plot(snapshot.strip.centres, state[species], color=colour, lw=1.2, label=f"t = {time:.4g}")
    margin = 6 * snapshot.width
    low = min(snapshot.positions.min(), 0) - margin
    high = 1.3 * max(snapshot.positions.max(), 0) + margin
    axes.set(xlabel="distance from the start", ylabel=species, xlim=(low, high))
    if snapshot.level:
        _show_decades(axes, THRESHOLD * snapshot.level)
    else:
        style.set_range(axes, [state[species][snapshot.strip.centres >= low] for state in snapshot.profiles.values()])


def _draw_shape(axes: Axes, snapshot: FrontSnapshot, names: list[str]) -> None:
    """Draw some species close to the front. If there are several, each is divided by its largest value."""
    state = snapshot.last_profile
    distances = snapshot.strip.centres - snapshot.positions[-1]
    shown = (distances > -10 * snapshot.width) & (distances < 4 * snapshot.width)
    line = ".-" if shown.sum() < _MOST_DOTTED_CELLS else "-"
    several = len(names) > 1
    for name in names:
        values = state[name][shown]
        size = np.abs(values).max() if several else 0
        if size:
            axes.plot(distances[shown], values / size, line, label=f"{name} / {size:.3g}")
        else:
            axes.plot(distances[shown], values, line, label=name)
    axes.set(xlabel="distance ahead of the front", ylabel="share of the largest value" if several else names[0])
    if snapshot.level:
        axes.set_yscale("log")


def _show_decades(axes: Axes, level: float) -> None:
    """Give a species that grows without limit a logarithmic axis, and mark the level at which it is followed."""
    axes.axhline(level, color="0.6", lw=0.8, ls=":")
    axes.set_yscale("log")
    axes.set_ylim(bottom=level * _LOWEST_SHOWN)


def _draw_position(axes: Axes, snapshot: FrontSnapshot, predicted: float | None) -> None:
    """Draw the position of the front against time."""
    axes.plot(snapshot.times, snapshot.positions, label="measured")
    if predicted is not None:
        ends = np.array([0, snapshot.times[-1]])
        axes.plot(ends, predicted * ends, "--", lw=1, label="linear theory")
    axes.set(xlabel="time", ylabel="position of the front", xlim=(0, None))
    if np.ptp(snapshot.positions) < snapshot.width:  # so that a front that stands still looks still
        axes.set_ylim(snapshot.positions[-1] - snapshot.width, snapshot.positions[-1] + snapshot.width)


def _draw_approach(axes: Axes, snapshot: FrontSnapshot, speed: float, predicted: float | None) -> None:
    """Draw the mean speed over each span of time, and the limit that it approaches."""
    times = list(snapshot.speeds)
    speeds = list(snapshot.speeds.values())
    axes.semilogx(times, speeds, "o-", markersize=4, label="over the last half")
    axes.axhline(speed, color=style.LINES[2], lw=1, label="in the limit")
    if predicted is not None:
        axes.axhline(predicted, color=style.LINES[1], ls="--", lw=1, label="linear theory")
    axes.set(xlabel="time", ylabel="speed")
    ticks = times[:: -(len(times) // _MOST_TICKS + 1)]
    axes.set_xticks(ticks, [f"{time:.3g}" if time < 100 else f"{time:,.0f}" for time in ticks])
    axes.minorticks_off()
    style.set_range(axes, [*speeds[-5:], speed, predicted or speed])
