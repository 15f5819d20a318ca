"""A long run in windows, each as long as all before it, so that its averages can be watched as they settle."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.language.tree import ZERO, add_up, field, node, substitute
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import accurate, unobserved
from mottle.stepping.adaptive import LONGEST
from mottle.stepping.frame import Frame
from mottle.stepping.simulation import Simulation

# A rare group is kept near this size: far above the absolute tolerance, so that only relative errors count.
RARE_SIZE = 1e8
_SHRUNK = "#log of the shrinking"
_SAMPLES, _MOST_WINDOWS, _MOST_PERIODS = 128, 64, 2048
_ENDLESS, _FEW_CELLS = 1e12, 64
_STRAY = 4  # how far the log of the rare group's size may move before it is brought back


@dataclass(frozen=True)
class Window:
    """Of each species' mean over space: its average, least and greatest value. `logs` are of the rare group's size."""

    times: Array
    mean: Array
    low: Array
    high: Array
    logs: Array
    state: Array
    movement: Array  # of each entry of the state, over the last part of the window
    one_way: bool  # whether each mean only rose, or only fell

    @property
    def rate(self) -> float:
        """Weights that fade at both ends make an average along a cycle converge faster than any power of its length."""
        if self.logs[-1] == -math.inf:
            return -math.inf
        weights = _bump(len(self.times) - 1)
        return float(weights @ np.diff(self.logs) / (weights @ np.diff(self.times)))

    def settled(self, earlier: "Window", peaks: Array) -> bool:
        """Whether each species has died out, or has moved between windows by little beside its swings within one."""
        swing = self.high - self.low
        level = np.abs(self.mean - earlier.mean) <= 0.1 * swing + 1e-8 * np.abs(self.mean)
        lasting = (np.abs(swing - (earlier.high - earlier.low)) <= 0.25 * swing) | (swing <= 1e-7 * np.abs(self.mean))
        dead = self.gone(peaks) & (self.mean <= np.abs(earlier.mean) + 1e-13 * peaks)
        return bool(((level & lasting) | dead).all())

    def gone(self, peaks: Array) -> NDArray[np.bool_]:
        return np.asarray(np.maximum(np.abs(self.low), np.abs(self.high)) <= 1e-10 * peaks)


class Course:
    """The species in `group` follow linear equations, and are shrunk or enlarged whenever they stray in size."""

    def __init__(self, system: System, threads: int | None, group: Collection[str] = (), effort: float = 1) -> None:
        """`effort` is in seconds as estimated from the work done, not from a clock, so every run ends alike."""
        self.effort = effort
        self.timing, self.group, self.until = Timing.of(system), list(group), system.model.run.until
        self.equations = Equations(system, [name for name in system.rates if name not in group])
        start = self.equations.vector({name: system.initial(name) for name in self.equations.names})
        self.sizes = self.equations.sizes(start)
        self.peaks = self.sizes[:: self.equations.cells]
        self._limit = _ENDLESS * max(1.0, self.sizes.max(initial=0))
        self.endless = False
        self._ends = self._plan(system)
        self.simulation = Simulation(self._watched(system), threads)
        self._stride = 1.0 if system.discrete else 1e-9 * self._ends[0]
        self._sampled, self._strides = 0.0, 0

    def __iter__(self) -> Iterator[Window]:
        """Ends at `until` if the rates never repeat; otherwise not before it, when the effort is spent."""
        self._advance(self.timing.last_event if not self.timing.changing else 0.0)
        for count, end in enumerate(self._ends, 1):
            yield self._window(end)
            if self.endless or (count >= 4 and end >= self.until and self._spent() > self.effort):
                return

    def _plan(self, system: System) -> list[float]:
        timing = self.timing
        if timing.changing:
            ends = [(self.until or 1) * share for share in (0.5, 0.75, 1)]
            return sorted({math.ceil(end) for end in ends}) if system.discrete else ends
        step = system.model.run.dt or 0.0
        first = (
            4 * (timing.period or 0) or max(self.until / 16, *system.delays.values(), 16 * system.noisy * step) or 1.0
        )
        first = max(16, math.ceil(first)) if system.discrete and not timing.period else first
        count = round(math.log2(_MOST_PERIODS / 2)) if timing.period else _MOST_WINDOWS
        begin = math.ceil(timing.last_event / first) * first
        return [begin + first * 2.0**n for n in range(count)]

    def _watched(self, system: System) -> System:
        means = list(map(system.mean, self.equations.names))
        measures = {f"{n}": mean for n, mean in enumerate(means)}
        if self.timing.period or system.discrete or self.equations.cells <= _FEW_CELLS:
            # Extremes are followed at every step, unless that is costly and the samples will do.
            measures |= {f"{n} {s}": node("peak", s * mean) for n, mean in enumerate(means) for s in (-1, 1)}
        rates, history = dict(system.rates), dict(system.history)
        if self.group:
            # The past of the group was recorded under an earlier shrinking.
            shrunk = field(_SHRUNK)
            past = {
                old: old * node("exp", node("delayed", *old.args, data=_SHRUNK) - shrunk)
                for old in system.delays
                if old.data in self.group
            }
            rates = dict(zip(rates, substitute(rates.values(), past), strict=True))
            rates[_SHRUNK], history[_SHRUNK] = shrunk if system.discrete else ZERO, ZERO
            measures["size"] = node("sum", add_up(field(name) * field(name) for name in self.group))
            measures["shrunk"] = node("highest", shrunk)
        # A large space is only steered towards its attractor; Newton's method or the average does the rest.
        tolerance = 1e-9 if self.equations.cells <= _FEW_CELLS else 1e-7 if self.group else 1e-5
        system = closely(system, self._ends[0], tolerance)
        return replace(system, rates=rates, history=history, measures=measures)

    def _window(self, end: float) -> Window:
        simulation, period, equations = self.simulation, self.timing.period, self.equations
        simulation.extend(end)
        if period:
            simulation.machine[LONGEST] = period / 50
        for total in simulation.tallies.total:
            simulation.machine[total] = -math.inf
        # Under forcing, samples a whole number of periods apart see no seasons.
        unit = period or (1.0 if simulation.system.discrete else (end - self._sampled) / _SAMPLES)
        units = max(1, math.floor((end - self._sampled) / unit + 1e-6))
        times = end - unit * np.arange(units, -1, -max(1, units // _SAMPLES))
        times[0], times[-1] = max(times[0], self._sampled), end
        means, logs, earlier = [], [], self.sizes
        for n, time in enumerate(times):
            frame = self._advance(time)
            measures, times[n] = frame.measures, frame.time
            means.append([measures[f"{n}"] for n in range(len(equations.names))])
            logs.append(_log_size(frame))
            if n == int(0.81 * (len(times) - 1)):
                earlier = equations.vector(simulation.state)
            self.endless = np.abs(means[-1]).max(initial=0) > self._limit
            if self.endless:
                break
        state, samples = equations.vector(simulation.state), np.array(means)
        low, high = (
            sign * np.array([measures.get(f"{n} {sign}", max(sign * each)) for n, each in enumerate(samples.T)])
            for sign in (-1, 1)
        )
        self.sizes = np.maximum(self.sizes, equations.sizes(state))
        self.peaks = np.maximum(self.peaks, np.maximum(np.abs(low), np.abs(high)))
        travel = np.abs(np.diff(samples, axis=0)).sum(0)
        one_way = bool((travel <= 1.01 * np.abs(samples[-1] - samples[0]) + 1e-4 * self.peaks).all())
        mean = _bump(len(samples)) @ samples / _bump(len(samples)).sum()
        return Window(times[: len(logs)], mean, low, high, np.array(logs), state, state - earlier, one_way)

    def _advance(self, to: float) -> Frame:
        simulation = self.simulation
        if to > simulation.until:
            simulation.extend(to)
        # The steps may run ahead of the samples, so the group is resized only when more steps are needed.
        while self.group and simulation.time < to and (size := self._resize()) > -math.inf:
            before = simulation.time
            simulation.advance(min(before + self._stride, to))
            if simulation.time == before:
                simulation.step()
            lapse, change = simulation.time - before, abs(_log_size(simulation.frame()) - size)
            longest = min(2 * max(lapse, self._stride), 2 * (to - self._sampled), (self.timing.period or math.inf) / 8)
            # A map has no absolute tolerance to keep clear of.
            self._stride = min(longest, _STRAY * (8 if simulation.system.discrete else 1) * lapse / (change + 1e-9))
            self._strides += 1
        simulation.advance(to)
        self._sampled = to
        return simulation.frame(to)

    def _resize(self) -> float:
        """Bring the group back near its usual size, and give the log of its true size."""
        simulation = self.simulation
        frame = simulation.frame()
        size = _log_size(frame)
        if _STRAY < abs(excess := size - frame.measures["shrunk"]) < math.inf:
            state = simulation.state
            for name in self.group:
                state[name][...] *= math.exp(-excess)
            state[_SHRUNK][...] += excess
            simulation.disturbed()
        return size

    def _spent(self) -> float:
        return self.simulation.spent + 2e-4 * self._strides


def closely(system: System, until: float, tolerance: float) -> System:
    sizes = (np.abs(values).max() for values in system.initial_state().values())
    negligible = 1e-6 * tolerance * min([1.0, *filter(None, sizes)])
    return replace(unobserved(accurate(system, until=until, tolerance=tolerance)), negligible=negligible)


def _bump(count: int) -> Array:
    place = (np.arange(count) + 0.5) / count
    return np.asarray(np.exp(-1 / (place * (1 - place))))


def _log_size(frame: Frame) -> float:
    square = frame.measures.get("size", 0.0)
    if not math.isfinite(square):
        raise SolverError("the growth of a rare species could not be followed: its rate is too large.")
    return 0.5 * math.log(square / RARE_SIZE**2) + frame.measures["shrunk"] if square else -math.inf
