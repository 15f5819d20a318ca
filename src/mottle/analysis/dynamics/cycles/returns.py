"""Near returns: moments when a run comes back close to where it has been, which suggest a period."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.stretch import Stretch
from mottle.analysis.dynamics.flow import FlowMap
from mottle.numerics.arrays import Array

LIKE_THE_GUESS = 0.3  # a period whose logarithm is this near that of a guess is the one that was meant

_SECTIONS = np.linspace(0.6, 0.99, 7)  # the shares of a stretch at which a section is laid across the path
_MOST_LOOPS = 16
_FARTHEST = 0.3  # of the path's size: a return that misses by more is none
_COST_OF_A_LOOP = 0.004  # as a gap, so that the shorter of two like returns is tried first
_INTO_PAUSE = 0.382  # no simple fraction, so that a simple fraction of the period later is no firing either
_SHORT_CHORD = 0.1  # of the path's size: samples that are no further apart than this follow it


@dataclass(frozen=True)
class Return:
    """The run came back to within `gap` of its size to where it was at `time`, after one `period` and some `loops`.

    It `is_clear` if the samples follow the path closely at both ends, so that it is no accident of their spacing.
    """

    time: float
    period: float
    gap: float
    loops: int
    is_clear: bool = True


def near_returns(flow: FlowMap, stretch: Stretch, spans: Array, guess: float | None) -> list[Return]:
    """The returns in a stretch, best first. Each species is judged by its span, and an angle by at most a turn."""
    path = _Path(flow, stretch, flow.shifts.within_a_turn(spans))
    if stretch.keeps_firing:
        return _best_first(_firing_returns(stretch, path), guess)
    times = stretch.times
    marks = np.unique(np.searchsorted(times, stretch.length * _SECTIONS).clip(1, len(times) - 2))
    found = (
        [near for mark in marks.tolist() for near in _returns_to(path, mark, flow.has_jumps)] if len(times) > 2 else []
    )
    return _best_first(found, guess)


class _Path:
    """A stretch as `points` in a space whose coordinates have like spans. `periods` is 0 for those that are no angles.

    `rotor` is the slowest of the angles that go round, if any does.
    """

    def __init__(self, flow: FlowMap, stretch: Stretch, spans: Array) -> None:
        self.times = times = stretch.times
        points = (stretch.signals / spans[:, None]).reshape(len(times), -1)
        periods = np.repeat(flow.shifts.periods / spans, stretch.signals.shape[2])
        turns = np.abs(points[-1] - points[0]) / np.where(periods > 0, periods, math.inf)
        self.rotor = int(np.where(turns > 1, turns, math.inf).argmin()) if turns.max() > 1 else None
        depths = stretch.depths
        points, periods = np.hstack([points, depths]), np.pad(periods, (0, depths.shape[1]))
        if delay := flow.layout.past.span:  # the present alone does not tell the state
            lagged = [np.interp(times - share * delay, times, signal) for share in (0.5, 1) for signal in points.T]
            points, periods = np.column_stack([points, *lagged]), np.tile(periods, 3)
        self.points, self.periods = points, periods

    def distance(self, point: Array, other: Array) -> float:
        """The largest difference of a coordinate, the short way round the angles."""
        change = point - other
        turns = np.round(change / np.where(self.periods > 0, self.periods, math.inf))
        return float(np.abs(change - turns * self.periods).max())

    def size(self, first: int, last: int) -> float:
        """The largest range of a coordinate between two samples. That of an angle is at most a turn."""
        ranges = np.ptp(self.points[first : last + 1], axis=0)
        return float(np.where(self.periods > 0, np.minimum(ranges, self.periods), ranges).max())

    def chord(self, first: int, last: int) -> float:
        """The largest change of a coordinate between two samples. The rotor is left out, as it marks the section."""
        change = np.abs(self.points[last] - self.points[first])
        return float(np.delete(change, [] if self.rotor is None else [self.rotor]).max(initial=0))

    def crossings(self, mark: int) -> Iterator[tuple[int, float]]:
        """The earlier crossings of the section through a sample that go the same way, the latest first.

        Each is the sample before it, and the share of the way to the next. The section is where the rotor has the
        same angle, or without one, a plane across the path.
        """
        ahead = self.points[mark + 1] - self.points[mark - 1]
        if self.rotor is None:
            heights = (self.points[:mark] - self.points[mark]) @ ahead
            for n in np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))[::-1].tolist():
                yield n, heights[n] / (heights[n] - heights[n + 1])
            return
        angles = self.points[: mark + 1, self.rotor]
        turns = np.sign(ahead[self.rotor]) * (angles - angles[-1]) / self.periods[self.rotor]
        for n in np.flatnonzero(np.diff(np.floor(turns)) > 0)[::-1].tolist():
            for turn in range(math.floor(turns[n + 1]), math.floor(turns[n]), -1)[:_MOST_LOOPS]:
                if turn or n + 1 < mark:  # or it is the mark itself
                    yield n, (turn - turns[n]) / (turns[n + 1] - turns[n])


def _returns_to(path: _Path, mark: int, has_jumps: bool) -> list[Return]:
    """The near returns to the section through one sample, the latest first."""
    times, points = path.times, path.points
    # A sample may lie just where a rate jumps, and no orbit should start there.
    start = times[mark] + (_INTO_PAUSE * (times[mark + 1] - times[mark]) if has_jumps else 0.0)
    found: list[Return] = []
    for n, share in path.crossings(mark):
        size = path.size(n, mark)
        gap = path.distance(points[n] + share * (points[n + 1] - points[n]), points[mark]) / size
        if gap < _FARTHEST:
            period = times[mark] - times[n] - share * (times[n + 1] - times[n])
            chords = (path.chord(first, first + 1) for first in (n, mark - 1, mark))
            found.append(Return(start, period, gap, len(found) + 1, max(chords) < _SHORT_CHORD * size))
        if len(found) == _MOST_LOOPS:
            break
    return found


def _firing_returns(stretch: Stretch, path: _Path) -> list[Return]:
    """Where the state after the last firing is near that after an earlier one.

    Each starts well between two firings, since the state after a period jumps with the period if one is near.
    """
    times, waiting, points = stretch.times[stretch.fired], stretch.waiting[stretch.fired], path.points[stretch.fired]
    found: list[Return] = []
    for n in range(len(times) - 2, -1, -1):
        gap = path.distance(points[n], points[-1])
        pauses = np.where(waiting[n:-1], 0, np.diff(times[n:]))
        if gap < _FARTHEST and pauses.any() and len(found) < _MOST_LOOPS:
            start = times[n + pauses.argmax()] + _INTO_PAUSE * pauses.max()
            found.append(Return(start, times[-1] - times[n], gap, len(found) + 1))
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
