"""A simulation that is run many times over, from different starts, without being built again."""

import copy
import math
from dataclasses import replace

from mottle.discrete.system import System
from mottle.language.tree import TIME
from mottle.stepping.budget import Effort
from mottle.stepping.clock import SAME_TIME, STOP
from mottle.stepping.simulation import Simulation

_RUNS = 20  # `auto` weighs a stiff method against the time that remains, which here is that of many runs


class Runner(Simulation):
    """After `reset`, write the state, and call `disturbed`."""

    def __init__(self, system: System, threads: int | None) -> None:
        self._goal, self._is_reset = math.inf, False
        super().__init__(system, threads)
        self._standing = copy.deepcopy(self.choice and self.choice.standing)
        self._scalars = dict(self.machine.scalars)
        self._effort, self._spent = Effort(self), 0.0
        for tally, total in zip(self.tallies.nodes, self.tallies.total, strict=True):
            self._scalars[total.data] = -math.inf if tally.op == "peak" else 0.0

    @property
    def spent(self) -> float:
        """Roughly the seconds that all its runs have taken."""
        return self._spent + self._effort.spent

    def reset(self, time: float = 0.0) -> None:
        """Set the clock, and forget the past and the tallies. A stiff method that has proved itself stays."""
        machine, time, self._spent = self.machine, self._snapped(time), self.spent
        machine.scalars.clear()
        machine.scalars.update(self._scalars)
        machine[TIME], machine[STOP] = time, self.stops.after(time)
        self._goal, self._is_reset = math.inf, True
        self.agenda.clear()
        self.work.history.adopt(self.work.history.arrays)
        if self.choice and self._standing:
            self.work.floors.forget()
            self.choice.standing = replace(self._standing, mark=[time, 0.0, 0.0], pace={}, due={})

    def disturbed(self) -> None:
        if self._is_reset:
            self.agenda.begin()
            self._is_reset = False
        super().disturbed()

    def begin(self) -> None:
        """Let the events at t = 0 happen."""
        self.disturbed()
        self._arrive()

    def run_to(self, end: float) -> None:
        """Land on this time exactly, and let its events happen."""
        end = self._snapped(end)
        self.until, self._goal = _RUNS * end, end
        while self.time < end:
            self.machine[STOP] = stop = self.next_stop(self.time)
            self.method.restart()
            self.advance(stop)

    def stride(self, steps: int, end: float) -> None:
        """Take this many steps, or fewer if they reach the end or a triggered event acts."""
        goal, moments, self._goal = self.steps + steps, self.agenda.moments, end
        while self.steps < goal and self.time < end and self.agenda.moments == moments:
            self.machine[STOP] = self.next_stop(self.time)
            self.until = _RUNS * self.time
            self._take_steps(math.inf, goal - self.steps)
            if self.time == self.machine[STOP]:
                self._arrive()

    def _planned_stop(self, time: float) -> float:
        return min(self.stops.after(time), self._goal if self._goal > time else math.inf)

    def _snapped(self, time: float) -> float:
        """A time that rounding has put beside an event is that of the event, which then happens only once."""
        near = self.stops.after(time * (1 - SAME_TIME))
        return near if near <= time * (1 + SAME_TIME) else time
