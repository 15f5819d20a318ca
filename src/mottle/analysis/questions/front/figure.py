"""The figure of `front`: profiles, position against time, and the approach to the final speed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mottle.analysis.questions.front.answer import FrontAnswer
from mottle.results import style

_MOST_SHAPES = 4


def draw(answer: FrontAnswer) -> Figure:
    title = f"{answer._name}: a {answer.kind} {'pulse' if answer.pulse else 'front'}, speed {answer.speed:.4g}"
    figure, grid = style.new_figure(2, 2, title, (4.6, 3.0))
    for panel, axes in zip((_profiles, _shape, _position, _approach), grid.flat, strict=True):
        panel(axes, answer)
        axes.legend(fontsize="small", frameon=False)
    return figure


def _distances(answer: FrontAnswer) -> np.ndarray:
    strip = answer._seen.strip
    return (np.arange(strip.cells) + 0.5 - strip.behind) * strip.spacing


def _profiles(axes: Axes, answer: FrontAnswer) -> None:
    seen, margin = answer._seen, 6 * answer.width
    for (time, state), colour in zip(seen.profiles.items(), style.PALETTE([0.8, 0.45, 0]), strict=False):
        axes.plot(_distances(answer), state[answer.species], color=colour, lw=1.2, label=f"t = {time:.4g}")
    low, high = min(seen.places.min(), 0), max(seen.places.max(), 0)
    axes.set(xlabel="distance from the start", ylabel=answer.species, xlim=(low - margin, 1.3 * high + margin))
    style.set_range(axes, [state[answer.species] for state in seen.profiles.values()])


def _shape(axes: Axes, answer: FrontAnswer) -> None:
    seen = answer._seen
    distances, state = _distances(answer) - seen.places[-1], [*seen.profiles.values()][-1]
    shown = (distances > -10 * answer.width) & (distances < 4 * answer.width)
    names = [answer.species, *(name for name in state if name != answer.species)][:_MOST_SHAPES]
    for name in names:
        values = state[name][shown]
        size = np.abs(values).max() if len(names) > 1 else 1
        label = f"{name} / {size:.3g}" if size and len(names) > 1 else name
        axes.plot(distances[shown], values / (size or 1), ".-" if shown.sum() < 60 else "-", label=label)
    axes.set(xlabel="distance ahead of the front", ylabel="share of the largest value" if names[1:] else names[0])


def _position(axes: Axes, answer: FrontAnswer) -> None:
    seen = answer._seen
    axes.plot(seen.times, seen.places, label="measured")
    if answer.predicted is not None:
        ends = np.array([0, seen.times[-1]])
        axes.plot(ends, answer.predicted * ends, "--", lw=1, label="linear theory")
    axes.set(xlabel="time", ylabel="position of the front", xlim=(0, None))
    if np.ptp(seen.places) < answer.width:
        axes.set_ylim(seen.places[-1] - answer.width, seen.places[-1] + answer.width)


def _approach(axes: Axes, answer: FrontAnswer) -> None:
    seen, speeds = answer._seen, list(answer._seen.speeds.values())
    axes.semilogx(list(seen.speeds), speeds, "o-", markersize=4, label="over the last half")
    axes.axhline(answer.speed, color=style.LINES[2], lw=1, label="in the limit")
    if answer.predicted is not None:
        axes.axhline(answer.predicted, color=style.LINES[1], ls="--", lw=1, label="linear theory")
    axes.set(xlabel="time", ylabel="speed")
    times = list(seen.speeds)[:: -(len(speeds) // 6 + 1)]
    axes.set_xticks(times, [f"{time:.3g}" if time < 100 else f"{time:,.0f}" for time in times])
    axes.minorticks_off()
    style.set_range(axes, [*speeds[-5:], answer.speed, answer.predicted or answer.speed])
