"""One period of the habitat with its ends joined: where a state goes by itself, far from any front."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.questions.front.coefficients import rewritten
from mottle.analysis.questions.front.medium import FrontMedium
from mottle.analysis.questions.front.units import Units, in_units
from mottle.discrete.evaluate import convolution, evaluate
from mottle.discrete.kernel import Kernel
from mottle.discrete.system import State, System
from mottle.discrete.variants import started, with_settings
from mottle.errors import SolverError
from mottle.language.tree import Expr, fold, rebuilt, scalar
from mottle.numerics.arrays import Array
from mottle.stepping.budget import Budget, OverBudget
from mottle.stepping.runner import Runner

_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-14  # of a species' unit
_MOST_DOUBLINGS = 36  # of the time
_PHASES = 128  # the samples of a season

# As shares of a species' largest value.
_REPEATS = 1e-6  # a state that has changed less since half the time has settled
_EVEN = 1e-5  # a species that varies less has one value

_VANISHED = 1e-9  # of a species' unit: one that is below this and falling is gone


@dataclass(frozen=True)
class PeriodicState:
    """A state that repeats with the habitat and the seasons. It has every species, the hidden ones too."""

    fields: dict[str, Array]  # over one period, at the start of a season
    means: dict[str, float]  # over a period and a season
    varying: frozenset[str]  # the species that are not always and everywhere at their mean
    time: float  # that it took to settle


@dataclass(frozen=True)
class Ring:
    """A medium on one period of cells of a size that fits it. An even habitat has just one."""

    medium: FrontMedium
    units: Units
    spacing: float
    layout: int = 0

    @cached_property
    def system(self) -> System:
        """The equations, for each species in its unit."""
        return in_units(self.medium.on_ring(self.spacing, self.layout), self.units)

    def start(self, values: Mapping[str, float]) -> dict[str, Array]:
        """A state with these values in every cell, but for the species whose [initial] repeats with the habitat."""
        system = self.system
        patterns = dict(zip(system.history, evaluate(system.history.values(), system.inputs), strict=True))
        return {name: np.full(system.shape, patterns.get(name, value), float) for name, value in values.items()}

    def course(self, start: State, first: float, seconds: float) -> Iterator[dict[str, Array]]:
        """The state at times that double from about `first`, until the run fails or has taken these seconds."""
        for runner, _ in self._run(start, first, seconds):
            yield self._read(runner.state)

    def settled(self, start: State, first: float, seconds: float) -> PeriodicState | None:
        """The state in which a run ends, if that repeats every season. The arguments are those of `course`."""
        previous = start
        previous_change = np.inf
        for runner, time in self._run(start, first, seconds):
            state = self._read(runner.state)
            gone = {name for name in state if self._has_vanished(name, state[name], previous[name])}
            change = _largest_change(state, previous, gone)
            # A slow change is small at first too, but it doubles with the time.
            is_dying_down = change <= max(previous_change, _TOLERANCE) < np.inf
            if change == 0 or (change <= _REPEATS and is_dying_down):
                return self._over_a_season(runner, time, state, gone)
            previous, previous_change = state, change
        return None

    def _run(self, start: State, first: float, seconds: float) -> Iterator[tuple[Runner, float]]:
        """A runner at each of the times of `course`."""
        time = self.medium.whole_seasons(first)
        system = started(quickened(self.system), {name: values / self.units[name] for name, values in start.items()})
        runner = Runner(replace(with_settings(system, until=time, tolerance=_TOLERANCE), negligible=_NEGLIGIBLE), 1)
        if not runner.fixed:
            runner.limit_steps(self.medium.longest_step)
        budget = Budget(seconds, runner)
        for _ in range(_MOST_DOUBLINGS):
            try:
                runner.extend(time)
                runner.advance(time, lambda _time: budget.check())
            except (SolverError, OverBudget):
                return
            yield runner, time
            time *= 2

    def _read(self, fields: State) -> dict[str, Array]:
        return {name: values * self.units[name] for name, values in fields.items()}

    def _has_vanished(self, name: str, values: Array, earlier: Array) -> bool:
        size = np.abs(values).max()
        return bool(size < min(_VANISHED * self.units[name], np.abs(earlier).max() / 2))

    def _over_a_season(self, runner: Runner, time: float, state: State, gone: set[str]) -> PeriodicState | None:
        """Follow a state through one more season, or one step of a map. It is None unless it returns to itself."""
        season = self.medium.season or float(runner.system.discrete)
        samples = [state]
        if season:
            runner.extend(time + season)
            count = round(season) if runner.system.discrete else _PHASES
            phases = np.arange(count) + (0 if runner.system.discrete else 0.5)
            samples = [self._read(runner.run_to(time + season * phase / count)) for phase in phases]
            if _largest_change(self._read(runner.run_to(time + season)), state, gone) > _EVEN:
                return None
        fields = {name: np.zeros_like(values) if name in gone else values for name, values in state.items()}
        courses = {name: np.array([sample[name] for sample in samples]) for name in state if name not in gone}
        varying = {name for name, course in courses.items() if np.ptp(course) > _EVEN * np.abs(course).max()}
        means = {name: float(courses[name].mean() if name in varying else np.median(fields[name])) for name in state}
        return PeriodicState(fields, means, frozenset(varying), time)


def _largest_change(state: State, earlier: State, ignored: set[str]) -> float:
    """The largest change of any species, as a share of its size."""
    changes = [0.0]
    for name, values in state.items():
        change = np.abs(values - earlier[name]).max()
        if change and name not in ignored:
            changes.append(change / max(np.abs(values).max(), np.abs(earlier[name]).max()))
    return float(max(changes))


def total_weight(kernel: Kernel) -> Expr:
    """The input that stands for a kernel on a ring of one cell."""
    return scalar(f"#weight of kernel {kernel.profile}")


def quickened(system: System) -> System:
    """A ring's system. If it has one cell, each kernel only multiplies, and so need not leave machine code."""
    if system.shape != (1,):
        return system

    def multiplied(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op != "convolve":
            return rebuilt(expr, args)
        weight = total_weight(expr.data)
        system.inputs.add(weight.data, float(convolution(expr.data, system.inputs, 0).weights.sum()))
        return weight * args[0]

    return rewritten(system, lambda roots: fold(roots, multiplied))
