"""Running a model to its end, and keeping what shows how one field moves.

A few whole frames give an overview of the run. In its second half, about a hundred cells, the *probes*, are also
sampled often enough to show any oscillation.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mottle.discrete.system import System
from mottle.numerics.arrays import Array, IndexArray
from mottle.results.progress import progress
from mottle.stepping.positivity import PositivityWatch
from mottle.stepping.runner import Runner

_OVERVIEW_INTERVALS = 50  # between the whole frames of a run
NINE_TENTHS = 0.91  # of the run: just past the frame at nine tenths, which may be off by rounding or by a step

_RANDOM_PROBES = 96
_LIVELY_PROBES = 8
_RECENT_FRAMES = 6  # over which the liveliest cells are sought

_FEWEST_SAMPLES = 256
_FEWEST_SAMPLES_WITH_EVENTS = 1024  # a jump is hard to place
_MOST_SAMPLES = 2048


@dataclass(frozen=True)
class ProbeSeries:
    """The probes at evenly spaced times. `values` is indexed [time, probe]."""

    times: Array
    values: Array

    @property
    def interval(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def crossings(self) -> int:
        """How often the quickest probe crosses its own mean."""
        is_high = self.values > self.values.mean(axis=0)
        return int(np.count_nonzero(np.diff(is_high, axis=0), axis=0).max())


@dataclass(frozen=True)
class FieldRecord:
    """The course of one field: its `lowest`, `mean` and `highest` values at `times` through the whole run, and more.

    The last of `series` covers the second half of the run. If that has too many steps to sample each, a closer series
    of its end comes first.
    """

    times: Array
    lowest: Array
    mean: Array
    highest: Array
    series: list[ProbeSeries]
    at_start: Array  # the values in the habitat
    at_nine_tenths: Array  # of the run: the same
    final: Array  # the whole field
    method: str

    @property
    def greatest(self) -> float:
        """The largest absolute value in any frame."""
        return float(np.abs([self.lowest, self.mean, self.highest]).max())


def record_field(system: System, name: str, threads: int | None) -> FieldRecord:
    """Run the system to its end, and record the species or saved expression of this name."""
    runner = Runner(system, threads)
    overview = _Overview(runner, name)
    moments = np.linspace(0, runner.until, _OVERVIEW_INTERVALS + 1)
    first_half, second_half = np.split(moments, [_OVERVIEW_INTERVALS // 2 + 1])
    samples = {}
    with progress(system.model.name, runner.until) as report:
        for time in first_half:
            overview.take_frame(time, report)
        probes = tuple(np.argwhere(system.habitat)[_choose_probes(np.array(overview.recent))].T)
        schedules = _sampling_times(runner)
        frame_times = set(second_half)
        for time in np.unique(np.concatenate([second_half, *schedules])):
            if time in frame_times:
                overview.take_frame(time, report)
            runner.advance(time, report)
            samples[time] = runner.frame(time).fields[name][probes].astype(float)
    series = [ProbeSeries(times, np.array([samples[time] for time in times])) for times in schedules]
    times, lowest, mean, highest = np.array(overview.rows).T
    last = runner.frame()
    final = np.array(last.fields[name], float)
    return FieldRecord(
        times, lowest, mean, highest, series, overview.at_start, overview.at_nine_tenths, final, last.method
    )


class _Overview:
    """Takes whole frames of one field. `rows` has the time and the lowest, mean and highest value of each."""

    def __init__(self, runner: Runner, name: str) -> None:
        self.rows: list[tuple[float, float, float, float]] = []
        self.recent: deque[Array] = deque(maxlen=_RECENT_FRAMES)
        self.at_start: Array = np.empty(0)
        self.at_nine_tenths: Array = np.empty(0)
        self._runner = runner
        self._name = name
        self._positivity = PositivityWatch(runner.system)

    def take_frame(self, time: float, report: Callable[[float], None]) -> None:
        """Run on to this time, and note the field there."""
        self._runner.advance(time, report)
        frame = self._runner.frame(time)
        self._positivity.see(frame.fields, frame.time, frame.method)
        values = frame.fields[self._name][self._runner.system.habitat].astype(float)
        if not self.rows:
            self.at_start = values
        self.rows.append((frame.time, values.min(), values.mean(), values.max()))
        self.recent.append(values)
        if frame.time < NINE_TENTHS * self._runner.until:
            self.at_nine_tenths = values


def _choose_probes(frames: Array) -> IndexArray:
    """A fair sample of the cells, and those that moved most in these frames, lest a small pacemaker be missed."""
    ranges = np.ptp(frames, axis=0)
    fair = np.random.default_rng(0).choice(len(ranges), min(len(ranges), _RANDOM_PROBES), replace=False)
    return np.union1d(fair, np.argsort(ranges)[-_LIVELY_PROBES:])


def _sampling_times(runner: Runner) -> list[Array]:
    """The times of each series, for a run that is half done.

    Nothing can swing faster than the steps, so samples as close as they are cannot mistake a period.
    """
    until = runner.until
    if runner.fixed:
        interval = min(runner.system.model.run.dt or 1.0, until)
        count = int(until / 2 / interval)
        end = min(until, interval * int(until / interval + 1e-9))  # of the last whole step
    else:
        fewest = _FEWEST_SAMPLES_WITH_EVENTS if runner.system.events else _FEWEST_SAMPLES
        count = max(2 * runner.steps, fewest)
        interval = until / 2 / count
        end = until
    strides = [1] if count <= _MOST_SAMPLES else [1, math.ceil(count / _MOST_SAMPLES)]
    return [end - interval * stride * np.arange(min(count // stride, _MOST_SAMPLES), -1, -1.0) for stride in strides]
