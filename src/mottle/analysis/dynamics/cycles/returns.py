"""Watching a run for the moments when it nearly comes back to where it has been."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.flow import Passage
from mottle.numerics.arrays import Array

FAR = 1e15  # a flow at rest takes ever longer steps
_SAMPLES, _SIGNALS, _MOST_LOOPS = 320, 12, 16
_FARTHEST = 0.3  # of the path's size: a return that misses by more is none
_INTO_PAUSE = 0.382  # no simple fraction, so that a simple fraction of the period later is no firing either


@dataclass(frozen=True)
class Return:
    """The run came back to within `gap` of its size to where it was at `time`, one `period` before."""

    time: float
    period: float
    gap: float
    loops: int


@dataclass(frozen=True)
class Window:
    """A stretch of the run: a few signals from each species at each of the times, and each species' largest size.

    `fired` says of each time that a triggered event has just acted, and `waiting` that another is yet to.
    """

    times: Array
    signals: Array
    sizes: Array
    fired: NDArray[np.bool_]
    waiting: NDArray[np.bool_]

    @property
    def keeps_firing(self) -> bool:
        return bool(self.fired[self.times > self.times[-1] / 2].any())


def watch(passage: Passage, state: Array, stride: int, looser: float) -> Window:
    runner, coordinates = passage.plain, passage.coordinates
    cells, random = coordinates.cells, np.random.default_rng(0)
    mixing = np.eye(cells) if cells <= _SIGNALS else random.standard_normal((cells, _SIGNALS)) / math.sqrt(cells)
    passage.launch(runner, state, looser=looser)
    times, signals, sizes = list[float](), list[Array](), np.zeros(len(passage.scale))
    moments, waiting = [0], list[bool]()
    while len(times) < _SAMPLES and runner.time < FAR:
        # One implicit step does the work of many explicit ones, and a spike would fall between the samples.
        runner.take_steps(max(stride // 64, 1) if runner.implicit else stride, FAR)
        rows = coordinates.present(runner.state)
        sizes = np.maximum(sizes, np.abs(rows).max(1))
        times.append(runner.time)
        signals.append(rows @ mixing)
        moments.append(runner.firings)
        waiting.append(bool(runner.waiting))
    return Window(np.array(times), np.array(signals), sizes, np.diff(moments) > 0, np.array(waiting))


def firing_returns(window: Window, spans: Array, guess: float | None) -> list[Return]:
    """Where the state after the last firing is near that after an earlier one. Best first.

    Each starts well between two firings, since the state after a period jumps with the period if one is near.
    """
    times, waiting = window.times[window.fired], window.waiting[window.fired]
    path = (window.signals[window.fired] / spans[:, None]).reshape(len(times), -1)
    found: list[Return] = []
    for n in range(len(times) - 2, -1, -1):
        gap = float(np.abs(path[n] - path[-1]).max())
        pauses = np.where(waiting[n:-1], 0, np.diff(times[n:]))
        if gap < _FARTHEST and pauses.any() and len(found) < _MOST_LOOPS:
            start = times[n + pauses.argmax()] + _INTO_PAUSE * pauses.max()
            found.append(Return(start, times[-1] - times[n], gap, len(found) + 1))
    return _best_first(found, guess)


def near_returns(times: Array, signals: Array, spans: Array, delay: float, guess: float | None) -> list[Return]:
    """Where the path crosses, the same way and nearby, a plane laid across it at a few late times. Best first."""
    path = (signals / spans[:, None]).reshape(len(times), -1)
    if delay:  # the present alone does not tell the state
        lagged = [np.interp(times - share * delay, times, signal) for share in (0.5, 1) for signal in path.T]
        path = np.column_stack([path, *lagged])
    found = []
    marks = np.searchsorted(times, times[-1] * np.linspace(0.6, 0.99, 7)).clip(1, len(times) - 2)
    for mark in map(int, np.unique(marks)):
        heights = (path[:mark] - path[mark]) @ (path[mark + 1] - path[mark - 1])
        crossings = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))[::-1]
        loops = 0
        for n in crossings:
            share = heights[n] / (heights[n] - heights[n + 1])
            size = np.ptp(path[n : mark + 1], axis=0).max()
            gap = np.abs(path[n] + share * (path[n + 1] - path[n]) - path[mark]).max() / size
            if gap < _FARTHEST and loops < _MOST_LOOPS:
                loops += 1
                period = times[mark] - times[n] - share * (times[n + 1] - times[n])
                found.append(Return(times[mark], period, gap, loops))
    return _best_first(found, guess)


def _best_first(found: list[Return], guess: float | None) -> list[Return]:
    if guess:
        misses = {near: abs(math.log(near.period / guess)) for near in found}
        if fitting := [near for near in found if misses[near] < 0.3]:
            return sorted(fitting, key=lambda near: near.gap + misses[near])
    # The best of each length, so that a cycle which takes two loops to close is tried too.
    found.sort(key=lambda near: near.gap + 0.004 * near.loops)
    return [near for n, near in enumerate(found) if all(other.loops != near.loops for other in found[:n])]
