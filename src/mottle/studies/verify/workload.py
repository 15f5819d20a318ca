"""The memory and the time that a level will take, estimated before it is asked. No clock is read."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

from mottle.analysis.registry import Effort
from mottle.errors import MottleError
from mottle.language.tree import find
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner
from mottle.studies.execution.local import bytes_for
from mottle.studies.verify.levels import Refiner, Resolution

_PILOT_SECONDS = 0.05  # of a plain run, from which the rest of it is judged
_FIRST_STRIDE = 8  # steps of that run; each stride is twice the last
_SHORTEST_PILOT = 32  # steps; the first ones of an adaptive method are far too short
_TIGHTENING_COST = 2.5  # a method of fifth order takes so many more steps for a tolerance 100 times as tight
_COMPILE_SECONDS = 0.3  # for each new size of grid
_BYTES_A_PAST_VALUE = 16  # a value and its slope, at least
_BYTES_AN_ENTRY = 16  # of a sparse factor, with its index and room to work
_SECONDS_AN_ENTRY = 1e-6  # for the dozen factorisations, and the many solves, of one question
_FILL = 8  # the constant in the entries of a factor: about n log n on a plane, and n^(4/3) in a volume


class Workload:
    """What a question costs on a model, at any level."""

    def __init__(self, refiner: Refiner, effort: Effort, threads: int) -> None:
        self._refiner = refiner
        self._effort = effort
        self._threads = threads

    def bytes(self, factor: int) -> float:
        """The memory that is needed on cells so many times finer."""
        if not (self._effort.runs or self._effort.factorises):
            return 0.0
        values = math.prod(self._refiner.shape(factor)) * len(self._refiner.system.rates)
        past = _BYTES_A_PAST_VALUE * values * self._steps_in_a_delay(factor)
        return bytes_for(values) + past + _BYTES_AN_ENTRY * self._factor_entries(factor)

    def seconds(self, levels: Iterable[Resolution]) -> float:
        levels = list(levels)
        new_grids = {level.cells for level in levels} - {1}
        return sum(map(self._seconds, levels)) + _COMPILE_SECONDS * len(new_grids)

    def _seconds(self, level: Resolution) -> float:
        refiner = self._refiner
        seconds = self._effort.seconds + _SECONDS_AN_ENTRY * self._factor_entries(level.cells)
        if not self._effort.runs:
            return seconds
        more_cells = math.prod(refiner.shape(level.cells)) / math.prod(refiner.system.shape)
        chooses_steps = not (refiner.has_fixed_steps or refiner.model.discrete)
        more_steps = (level.cells if chooses_steps else level.step) * _TIGHTENING_COST**level.tolerance
        return seconds + self._effort.runs * self._run_seconds * more_cells * more_steps

    def _steps_in_a_delay(self, factor: int) -> float:
        """The fewest fixed steps that a run on finer cells must remember. Adaptive ones cannot be foreseen."""
        refiner = self._refiner
        if not (self._effort.runs and refiner.has_fixed_steps):
            return 0.0
        longest = min(max(refiner.system.delays.values(), default=0.0), refiner.model.run.until)
        return factor * longest / refiner.longest_step

    def _factor_entries(self, factor: int) -> float:
        """The entries in the factors of the Jacobian, if the question has a use for them."""
        if not self._effort.factorises:
            return 0.0
        system = self._refiner.system
        shape = self._refiner.shape(factor)
        cells = math.prod(shape)
        axes = sum(count > 1 for count in shape)
        if system.model.space.size and find(system.rates.values(), "convolve", "sum"):
            return float(cells**2 + cells * len(system.rates) ** 2)  # every cell may act on every other
        fill = {2: math.log2(cells), 3: cells ** (1 / 3) * math.sqrt(_FILL)}.get(axes, 1.0)
        return float(_FILL * fill * cells * len(system.rates) ** 2)

    @cached_property
    def _run_seconds(self) -> float:
        """The seconds of a plain run, from the pace at the end of its first steps."""
        until = self._refiner.model.run.until
        seconds = 0.0
        with suppress(MottleError):  # the question itself will tell
            runner = Runner(self._refiner.system, self._threads)
            budget = Budget(_PILOT_SECONDS, runner)
            stride = _FIRST_STRIDE
            while runner.time < until and (runner.steps < _SHORTEST_PILOT or not budget.exhausted):
                time, spent, steps = runner.time, runner.spent, runner.steps
                runner.take_steps(stride, until)
                if runner.time <= time:
                    break
                seconds = runner.spent + (runner.spent - spent) * (until - runner.time) / (runner.time - time)
                stride = max(_FIRST_STRIDE, 2 * (runner.steps - steps))
        return seconds
