"""Running a model to its end, and keeping what shows how one field moves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mottle.numerics.arrays import Array
from mottle.results.progress import progress
from mottle.stepping.positivity import PositivityWatch
from mottle.stepping.simulation import Simulation

_OVERVIEWS, _PROBES = 50, 96
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 2048


@dataclass(frozen=True)
class Trace:
    """Some cells at even times: `values` is indexed [time, cell]."""

    times: Array
    values: Array


@dataclass(frozen=True)
class Record:
    """`overview` has the time, lowest, mean and highest value of frames from the whole run.

    `traces` cover its second half. If that has too many steps to follow, a closer one of its end comes first.
    """

    overview: Array
    traces: list[Trace]
    late: Array  # the habitat at nine tenths of the run
    final: Array
    method: str


def watch(simulation: Simulation, name: str) -> Record:
    system, until = simulation.system, simulation.until
    inside = system.habitat
    positivity, overview, frames, late = PositivityWatch(system), [], list[Array](), list[Array]()

    def look(time: float, report: Callable[[float], None]) -> None:
        simulation.advance(time, report)
        frame = simulation.frame(time)
        positivity.see(frame.fields, frame.time, frame.method)
        values = frame.fields[name][inside].astype(float)
        overview.append([frame.time, values.min(), values.mean(), values.max()])
        frames[:] = [*frames[-5:], values]
        if frame.time < 0.91 * until:
            late[:] = [values]

    moments = np.linspace(0, until, _OVERVIEWS + 1)
    with progress(system.model.name, until) as report:
        for time in moments[: _OVERVIEWS // 2 + 1]:
            look(time, report)
        probes = tuple(np.argwhere(inside)[_probes(frames)].T)
        schedules = _schedules(simulation)
        later, samples = set(moments[_OVERVIEWS // 2 + 1 :]), {}
        for time in np.unique(np.concatenate([list(later), *schedules])):
            if time in later:
                look(time, report)
            simulation.advance(time, report)
            samples[time] = simulation.frame(time).fields[name][probes].astype(float)
    traces = [Trace(times, np.array([samples[time] for time in times])) for times in schedules]
    last = simulation.frame()
    return Record(np.array(overview), traces, late[0], np.array(last.fields[name], float), last.method)


def _probes(frames: list[Array]) -> Any:
    """A fair sample of the cells, and those that moved most of late, so that a small pacemaker is not missed."""
    motion = np.ptp(frames, axis=0)
    fair = np.random.default_rng(0).choice(len(motion), min(len(motion), _PROBES), replace=False)
    return np.union1d(fair, np.argsort(motion)[-_PROBES // 12 :])


def _schedules(simulation: Simulation) -> list[Array]:
    """Nothing can swing faster than the steps, so samples as close as they are cannot mistake a period."""
    until, system = simulation.until, simulation.system
    if simulation.fixed:
        step = min(system.model.run.dt or 1.0, until)
        steps = int(until / 2 / step)
    else:
        steps = max(2 * simulation.steps, _FEWEST_SAMPLES * (4 if system.events else 1))  # a jump is hard to place
        step = until / 2 / steps
    strides = sorted({1, max(1, -(-steps // _MOST_SAMPLES))})
    end = until if not simulation.fixed else min(until, step * int(until / step + 1e-9))
    return [end - step * stride * np.arange(min(steps // stride, _MOST_SAMPLES), -1, -1.0) for stride in strides]
