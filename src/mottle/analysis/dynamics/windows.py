"""A long run in windows, each as long as all before it, so that its averages can be watched as they settle."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.scales import Scales, sizes_of
from mottle.analysis.dynamics.state import StateLayout
from mottle.analysis.dynamics.timing import Timing
from mottle.discrete.system import System
from mottle.language.tree import Expr, field, node
from mottle.numerics.arrays import Array, BoolArray
from mottle.stepping.accuracy import closely_integrated
from mottle.stepping.budget import Budget
from mottle.stepping.frame import Frame
from mottle.stepping.runner import Runner

_SAMPLES = 128  # in a window
_FEWEST_WINDOWS = 4
_MOST_WINDOWS = 64
_MOST_PERIODS = 2048  # of the forcing
_STEPS_A_PERIOD = 50  # at least, so that a brief season is not stepped over
_LATE = 0.81  # a window's `movement` is measured from this share of it, no simple fraction of a cycle
_UNBOUNDED = 1e12  # a mean that reaches this multiple of the species' size grows without bound
_FASTER_THAN_LINEAR = 1e3  # a loss that grows by this factor more than the species does comes of crowding

# A large space is only steered towards its attractor; Newton's method or the average does the rest.
_FEW_CELLS = 64
_TOLERANCE_OF_FEW_CELLS = 1e-9

# Between two windows that have settled, a mean moves by less than the first share of its swing, and the swing itself
# changes by less than the second. A spiral that still decays fails the second test.
_LEVEL = 0.1
_LASTING = 0.25
_DIED_OUT = 1e-10  # of the highest that a species has been
_ONE_WAY = 1.01  # a mean that travels no more than this multiple of its net change has not turned back


@dataclass(frozen=True)
class Window:
    """One stretch of a run, sampled at `times`. `mean`, `low` and `high` are of each species' mean over space.

    `state` is the vector at its end, and `movement` is how much that changed over its last fifth. `one_way` says that
    each mean only rose, or only fell. `measures` holds the samples of each of the system's measures.
    """

    times: Array
    mean: Array
    low: Array
    high: Array
    state: Array
    movement: Array
    one_way: bool
    measures: dict[str, Array]

    def has_settled_since(self, earlier: "Window", peaks: Array) -> bool:
        """Whether each species has died out, or has moved between windows by little beside its swings within one."""
        swing, size = self.high - self.low, np.abs(self.mean)
        level = np.abs(self.mean - earlier.mean) <= _LEVEL * swing + 1e-8 * size
        lasting = (np.abs(swing - (earlier.high - earlier.low)) <= _LASTING * swing) | (swing <= 1e-7 * size)
        stays_out = self.died_out(peaks) & (self.mean <= np.abs(earlier.mean) + 1e-13 * peaks)
        return bool(((level & lasting) | stays_out).all())

    def died_out(self, peaks: Array) -> BoolArray:
        """Which species are nothing beside the highest that they have been."""
        return np.asarray(np.maximum(np.abs(self.low), np.abs(self.high)) <= _DIED_OUT * peaks)


class WindowedRun:
    """A run from [initial] that gives one `Window` after another, of the species in `names` (by default all).

    `sizes` is the largest size that each entry's species had at the end of a window, and `peaks` the largest mean of
    each species at any time. `unbounded` says that the run has ended because some mean kept growing.
    """

    tolerance_of_many_cells = 1e-5

    def __init__(self, system: System, threads: int | None, seconds: float, names: Sequence[str] | None = None) -> None:
        """It may go on past the model's horizon for this many estimated `seconds`."""
        self.timing = Timing.of(system)
        self.until = system.model.run.until if self.timing.changing else Scales.of(system).horizon
        self.layout = StateLayout(system, names)
        start = self.layout.vector({name: system.initial(name) for name in self.layout.names})
        self.sizes = self.layout.sizes(start)
        self.peaks = self.layout.species_sizes(start)
        self.unbounded = False
        usual = sizes_of(system)
        self._ceilings = _UNBOUNDED * np.maximum(self.peaks, [usual[name] for name in self.layout.names])
        self._ceilings_were_raised = False
        self._ends = self._plan_ends(system)
        self._sampled = 0.0  # the time of the last sample
        tolerance = _TOLERANCE_OF_FEW_CELLS if system.cells <= _FEW_CELLS else self.tolerance_of_many_cells
        integrated = closely_integrated(system, self._ends[0], tolerance)
        self.runner = Runner(self._observed(integrated), threads)
        self.budget = Budget(seconds, self.runner)

    def __iter__(self) -> Iterator[Window]:
        """If the rates never repeat, the windows end at `until`. Otherwise they go on until the budget is used too."""
        self._sample(0.0 if self.timing.changing else self.timing.last_event)
        for count, end in enumerate(self._ends, 1):
            yield self._window(end)
            if self.unbounded or (count >= _FEWEST_WINDOWS and end >= self.until and self.budget.exhausted):
                return

    def _plan_ends(self, system: System) -> list[float]:
        """The time at which each window ends. The first begins after the last event that happens only once."""
        timing = self.timing
        if timing.changing:
            ends = [(self.until or 1) * share for share in (0.5, 0.75, 1)]
            return sorted({math.ceil(end) for end in ends}) if system.discrete else ends
        if timing.period:
            first, count = 4 * timing.period, round(math.log2(_MOST_PERIODS / 2))
        else:
            noise_steps = 16 * (system.model.run.dt or 0.0) if system.noisy else 0.0
            first, count = max(self.until / 16, *system.delays.values(), noise_steps), _MOST_WINDOWS
            if system.discrete:
                first = max(16, math.ceil(first))
        begin = math.ceil(timing.last_event / first) * first
        return [begin + first * 2.0**n for n in range(count)]

    def _observed(self, system: System) -> System:
        """The system with the measures that a window needs."""
        means = {name: system.mean(name) for name in self.layout.names}
        measures: dict[str, Expr] = {f"mean {name}": mean for name, mean in means.items()}
        # Extremes are followed at every step, unless that is costly and the samples will do.
        if self.timing.period or system.discrete or system.cells <= _FEW_CELLS:
            for name, mean in means.items():
                measures |= {f"trough {name}": node("peak", -1 * mean), f"peak {name}": node("peak", mean)}
        return replace(system, measures=measures)

    def _window(self, end: float) -> Window:
        """Run to the end of the next window, or until the run proves unbounded."""
        runner, layout = self.runner, self.layout
        runner.extend(end)
        if self.timing.period:
            runner.limit_steps(self.timing.period / _STEPS_A_PERIOD)
        runner.forget_peaks()
        times, frames, late_state = self._sample_times(end), [], self.sizes
        for n, time in enumerate(times):
            frames.append(self._sample(time))
            if n == int(_LATE * (len(times) - 1)):
                late_state = layout.vector(runner.state)
            self.unbounded = self._is_unbounded(frames[-1])
            if self.unbounded:
                break
        measures = {name: np.array([frame.measures[name] for frame in frames]) for name in frames[0].measures}
        means = np.array([measures[f"mean {name}"] for name in layout.names]).reshape(-1, len(frames)).T
        low, high = self._extremes(frames[-1], means)
        state = layout.vector(runner.state)
        self.sizes = np.maximum(self.sizes, layout.sizes(state))
        self.peaks = np.maximum(self.peaks, np.maximum(np.abs(low), np.abs(high)))
        travel = np.abs(np.diff(means, axis=0)).sum(0)
        weights = bump_weights(len(means))
        return Window(
            times=np.array([frame.time for frame in frames]),
            mean=weights @ means / weights.sum(),
            low=low,
            high=high,
            state=state,
            movement=state - late_state,
            one_way=bool((travel <= _ONE_WAY * np.abs(means[-1] - means[0]) + 1e-4 * self.peaks).all()),
            measures=measures,
        )

    def _is_unbounded(self, frame: Frame) -> bool:
        """Whether a mean has passed its ceiling. Growth that is limited further on gets higher ceilings, once."""
        names = self.layout.names
        beyond = [
            name for name, top in zip(names, self._ceilings, strict=True) if abs(frame.measures[f"mean {name}"]) > top
        ]
        if beyond and not self._ceilings_were_raised and self._is_limited_further_on(beyond):
            self._ceilings *= _UNBOUNDED
            self._ceilings_were_raised = True
            return False
        return bool(beyond)

    def _is_limited_further_on(self, growing: list[str]) -> bool:
        """Whether each of these species would shrink if there were far more of it, and as many of the others."""
        probes, state = Probes(self.runner.system), self.runner.state

        def shrinks(name: str) -> bool:
            outward = probes.change(name) * node("sign", field(name))
            now, later = (probes.totals([outward], state | {name: f * state[name]})[0] for f in (1, _UNBOUNDED))
            # A loss in proportion to the species is no limit: it would be there at any size.
            return bool(later < 0 and later < -_UNBOUNDED * abs(now) * _FASTER_THAN_LINEAR)

        return all(map(shrinks, growing))

    def _sample_times(self, end: float) -> Array:
        """Even times up to the end. Under forcing they are whole periods apart, so that they see no seasons."""
        length = end - self._sampled
        unit = self.timing.period or (1.0 if self.runner.system.discrete else length / _SAMPLES)
        units = max(1, math.floor(length / unit + 1e-6))
        times = end - unit * np.arange(units, -1, -max(1, units // _SAMPLES), dtype=float)
        times[0] = max(times[0], self._sampled)
        times[-1] = end
        return times

    def _extremes(self, last: Frame, means: Array) -> tuple[Array, Array]:
        """The least and greatest mean of each species: over every step if that was followed, else over the samples."""
        names = self.layout.names
        if names and f"peak {names[0]}" not in last.measures:
            return means.min(0), means.max(0)
        troughs = np.array([last.measures[f"trough {name}"] for name in names])
        return -troughs, np.array([last.measures[f"peak {name}"] for name in names])

    def _sample(self, time: float) -> Frame:
        """Go on to this time, and read the measures there."""
        if time > self.runner.until:
            self.runner.extend(time)
        self._advance(time)
        self._sampled = time
        return self.runner.frame(time)

    def _advance(self, time: float) -> None:
        self.runner.advance(time)


def bump_weights(count: int) -> Array:
    """Weights that fade smoothly at both ends, for the weighted Birkhoff average (Das, Saiki, Sander and Yorke, 2017).

    Along a cycle, such an average converges faster than any power of its length.
    """
    position = (np.arange(count) + 0.5) / count
    return np.asarray(np.exp(-1 / (position * (1 - position))))
