"""The simulation behind a `Runner`."""

import copy
import math
from collections.abc import Collection

from mottle.discrete.system import System
from mottle.language.tree import Expr
from mottle.stepping.clock import SAME_TIME, STOP
from mottle.stepping.error_control import LONGEST
from mottle.stepping.simulation import Simulation
from mottle.stepping.stops import has_schedule

# `auto` weighs the set-up of a stiff method against the time that remains, which here is that of many runs.
_EXPECTED_RUNS = 20


class RestartableSimulation(Simulation):
    """A simulation that can go back to a fresh start, and land on times that were not planned."""

    def __init__(self, system: System, threads: int | None, sampled: bool) -> None:
        self._goal = math.inf  # a stop beside those that were planned
        self._expected_end: float | None = None
        super().__init__(system, threads, sampled=sampled)
        self._fresh_scalars = dict(self.machine.scalars)
        self._fresh_switching = copy.deepcopy(self.choice.state) if self.choice else None

    def keep(self, setting: Expr, value: float) -> None:
        """Set a scalar of the machine, for this run and for those after a `reset`."""
        self._configure(setting, value)
        self._fresh_scalars[setting.data] = float(value)

    def hold_step_limit(self, longest: float) -> None:
        super().hold_step_limit(longest)
        self.keep(LONGEST, longest)

    def retune_inputs(self, system: System, changed: Collection[Expr]) -> None:
        super().retune_inputs(system, changed)
        self._fresh_scalars |= {leaf.data: self.machine[leaf] for leaf in changed if leaf.uniform}

    def extend(self, until: float) -> None:
        super().extend(until)
        self._expected_end = None

    def reset(self, time: float) -> None:
        """Set the clock, and forget the past and the measures' totals. A stiff method that has proved itself stays."""
        machine = self.machine
        self._plan_through(time)
        time = self._snapped(time)
        machine.scalars.clear()
        machine.scalars.update(self._fresh_scalars)
        self.accumulators.clear()
        self.method.set_time(time)
        machine[STOP] = self.stops.after(time)
        self._goal = math.inf
        self.agenda.clear()
        self.work.history.adopt(self.work.history.arrays)
        if self.choice and self._fresh_switching:
            self.work.floors.forget()
            self.choice.state = self._fresh_switching.restarted_at(time)

    def begin(self, with_events: bool = False) -> None:
        """Take the state that has been written since `reset` as a start."""
        self.agenda.begin()
        self.disturbed()
        if with_events:
            self._arrive()

    def land_on(self, end: float) -> None:
        """Reach this time exactly, and let its events happen."""
        self._plan_through(end)
        self._goal = self._snapped(end)
        self._expected_end = _EXPECTED_RUNS * self._goal
        while self.time < self._goal:
            stop = self.next_stop(self.time)
            self.machine[STOP] = stop
            self.method.restart()
            self.advance(stop)

    def stride(self, steps: int, end: float) -> None:
        """Take this many steps, or fewer if they reach the end or a triggered event acts."""
        last_step = self.steps + steps
        moments = self.agenda.moments
        self._goal = end
        while self.steps < last_step and self.time < end and self.agenda.moments == moments:
            if self.time >= self.until:
                self._plan_through(2 * self.time or 1.0)
            self._configure(STOP, self.next_stop(self.time))
            self._expected_end = _EXPECTED_RUNS * self.time
            self._take_steps(math.inf, last_step - self.steps)
            if self.time == self.machine[STOP]:
                self._arrive()

    @property
    def _horizon(self) -> float:
        return self.until if self._expected_end is None else self._expected_end

    def _planned_stop(self, time: float) -> float:
        return min(self.stops.after(time), self._goal if self._goal > time else math.inf)

    def _plan_through(self, time: float) -> None:
        """Move the planned end past this time, if timed events or switches would otherwise be missed."""
        if time > self.until * (1 + SAME_TIME) and has_schedule(self.system, at_jumps=not self.fixed):
            self.until = max(time, 2 * self.until)  # doubling keeps the plans few
            self._plan_stops()

    def _snapped(self, time: float) -> float:
        """The stop that only rounding parts from this time, so that its events happen just once; else the time."""
        near = self.stops.after(time * (1 - SAME_TIME))
        return near if near <= time * (1 + SAME_TIME) else time
