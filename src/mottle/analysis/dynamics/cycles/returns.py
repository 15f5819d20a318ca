"""Watching a run for near returns: moments when it comes back close to where it has been, which suggest a period."""

import math
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array, BoolArray

END_OF_TIME = 1e15  # a flow at rest takes ever longer steps, and soon gets here
LIKE_THE_GUESS = 0.3  # a period whose logarithm is this near that of a guess is the one that was meant

_SAMPLES = 320  # in a stretch
_SIGNALS = 12  # for each species; more cells than this are mixed at random into so many
_IMPLICIT_STEP = 64  # does the work of about so many explicit ones
_SECTIONS = np.linspace(0.6, 0.99, 7)  # the shares of a stretch at which a plane is laid across the path
_MOST_LOOPS = 16
_FARTHEST = 0.3  # of the path's size: a return that misses by more is none
_COST_OF_A_LOOP = 0.004  # as a gap, so that the shorter of two like returns is tried first
_INTO_PAUSE = 0.382  # no simple fraction, so that a simple fraction of the period later is no firing either


@dataclass(frozen=True)
class Return:
    """The run came back to within `gap` of its size to where it was at `time`, after one `period` and some `loops`."""

    time: float
    period: float
    gap: float
    loops: int


@dataclass(frozen=True)
class Stretch:
    """A sampled piece of a run. `signals` is indexed [time, species, signal], and `sizes` is each species' largest.

    `fired` says of each time that a triggered event has just acted, and `waiting` that another is yet to.
    """

    times: Array
    signals: Array
    sizes: Array
    fired: BoolArray
    waiting: BoolArray

    @property
    def length(self) -> float:
        return float(self.times[-1])

    @property
    def keeps_firing(self) -> bool:
        """Whether an event is triggered in its second half."""
        return bool(self.fired[self.times > self.length / 2].any())

    @property
    def swings(self) -> Array:
        """How far each species' signals range in its second half."""
        halfway = max(int(np.searchsorted(self.times, self.length / 2)) - 1, 0)
        return np.asarray(np.ptp(self.signals[halfway:], axis=0).max(-1))


def sample_stretch(flow: FlowMap, state: Array, stride: int, looser: float) -> Stretch:
    """Run from a state, and take a sample after every `stride` steps and at every firing."""
    runner, cells = flow.runner, flow.layout.cells
    if cells <= _SIGNALS:
        mixing = np.eye(cells)
    else:
        mixing = np.random.default_rng(0).standard_normal((cells, _SIGNALS)) / math.sqrt(cells)
    flow.restart(runner, state, looser=looser)
    times: list[float] = []
    signals, firings, waiting = [], [0], []
    sizes = np.zeros(len(flow.scale))
    while len(times) < _SAMPLES and runner.time < END_OF_TIME:
        # With as many implicit steps between the samples, a spike would fall between them.
        runner.take_steps(max(stride // _IMPLICIT_STEP, 1) if runner.implicit else stride, END_OF_TIME)
        rows = flow.layout.present(runner.state)
        sizes = np.maximum(sizes, np.abs(rows).max(1))
        times.append(runner.time)
        signals.append(rows @ mixing)
        firings.append(runner.firings)
        waiting.append(bool(runner.waiting))
    return Stretch(np.array(times), np.array(signals), sizes, np.diff(firings) > 0, np.array(waiting))


def firing_returns(stretch: Stretch, spans: Array, guess: float | None) -> list[Return]:
    """Where the state after the last firing is near that after an earlier one, in units of `spans`. Best first.

    Each starts well between two firings, since the state after a period jumps with the period if one is near.
    """
    times, waiting = stretch.times[stretch.fired], stretch.waiting[stretch.fired]
    path = (stretch.signals[stretch.fired] / spans[:, None]).reshape(len(times), -1)
    found: list[Return] = []
    for n in range(len(times) - 2, -1, -1):
        gap = float(np.abs(path[n] - path[-1]).max())
        pauses = np.where(waiting[n:-1], 0, np.diff(times[n:]))
        if gap < _FARTHEST and pauses.any() and len(found) < _MOST_LOOPS:
            start = times[n + pauses.argmax()] + _INTO_PAUSE * pauses.max()
            found.append(Return(start, times[-1] - times[n], gap, len(found) + 1))
    return _best_first(found, guess)


def section_returns(stretch: Stretch, spans: Array, delay: float, guess: float | None) -> list[Return]:
    """The returns to a few Poincaré sections, laid across the path late in the stretch. Best first."""
    times = stretch.times
    path = (stretch.signals / spans[:, None]).reshape(len(times), -1)
    if delay:  # the present alone does not tell the state
        lagged = [np.interp(times - share * delay, times, signal) for share in (0.5, 1) for signal in path.T]
        path = np.column_stack([path, *lagged])
    marks = np.searchsorted(times, stretch.length * _SECTIONS).clip(1, len(times) - 2)
    return _best_first([near for mark in np.unique(marks) for near in _returns_to(times, path, int(mark))], guess)


def _returns_to(times: Array, path: Array, mark: int) -> list[Return]:
    """The earlier crossings of the plane through one sample that are near it and go the same way, the latest first."""
    heights = (path[:mark] - path[mark]) @ (path[mark + 1] - path[mark - 1])
    found: list[Return] = []
    for n in np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))[::-1]:
        share = heights[n] / (heights[n] - heights[n + 1])
        crossing = path[n] + share * (path[n + 1] - path[n])
        gap = np.abs(crossing - path[mark]).max() / np.ptp(path[n : mark + 1], axis=0).max()
        if gap < _FARTHEST and len(found) < _MOST_LOOPS:
            period = times[mark] - times[n] - share * (times[n + 1] - times[n])
            found.append(Return(times[mark], period, gap, len(found) + 1))
    return found


def _best_first(found: list[Return], guess: float | None) -> list[Return]:
    """Those like the guess, if any. Otherwise the best for each number of loops, as a cycle may take two to close."""
    if guess:
        misses = {near: abs(math.log(near.period / guess)) for near in found}
        if fitting := [near for near in found if misses[near] < LIKE_THE_GUESS]:
            return sorted(fitting, key=lambda near: near.gap + misses[near])
    best: dict[int, Return] = {}
    for near in sorted(found, key=lambda near: near.gap + _COST_OF_A_LOOP * near.loops):
        best.setdefault(near.loops, near)
    return list(best.values())
