"""A simulation that has no end, and that can be changed while it runs."""

import math
import time

import numpy as np

from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.lab.brush import covered
from mottle.lab.messages import Paint
from mottle.language.tree import find
from mottle.model.model import Model
from mottle.stepping.adaptive import LONGEST
from mottle.stepping.candidates import candidates
from mottle.stepping.clock import SAME_TIME, STOP
from mottle.stepping.frame import Frame
from mottle.stepping.simulation import Simulation, Stopped


class _Late(Exception):
    """The steps have used up their time."""


class Live:
    """`clock` is the time on the screen. Fixed steps are within half a step of it, and adaptive ones may be ahead."""

    def __init__(self, model: Model, threads: int) -> None:
        self.threads, self.clock = threads, 0.0
        self.simulation = Simulation(discretise(model), threads)
        # The limit on steps that the model's own end gave. It would grow each time that the end is moved.
        self._longest = self.simulation.machine[LONGEST] or math.inf

    @property
    def system(self) -> System:
        return self.simulation.system

    def frame(self) -> Frame:
        return self.simulation.frame(self.clock)

    def advance(self, to: float, deadline: float = math.inf) -> None:
        """Go on to this time, but stop early once `perf_counter` has passed the deadline."""

        def check(_: float) -> None:
            if time.perf_counter() > deadline and self.clock < self.simulation.time < to:
                raise _Late

        try:
            if to > self.simulation.until:
                self.simulation.advance(self.simulation.until, check)
                self._move_the_end(math.ceil(2 * to))
            self.simulation.advance(to, check)
            self.clock = to
        except (_Late, Stopped):
            self.clock = self.simulation.time
        except SolverError:
            candidates(self.system)  # if a slider has made dt unstable, this says so, and which dt is safe
            raise

    def retune(self, model: Model) -> None:
        """Go on from the present state, with another model that differs only in its parameters."""
        old, system = self.system, discretise(model)
        self.simulation.rewind(self.clock)
        if list(system.rates) == list(old.rates) and system.expressions == old.expressions:
            self.simulation.retune(system)
        else:
            self.simulation = self._transplanted(system)
        self.simulation.machine[LONGEST] = self._longest
        if system.inside is not None:
            for values in self.simulation.state.values():
                values[~system.inside] = 0

    def paint(self, stroke: Paint) -> None:
        self.simulation.rewind(self.clock)
        box, cells = covered(self.system, stroke)
        for name, value in stroke.values.items():
            np.copyto(self.simulation.state[name][box], value, where=cells)
        self.simulation.disturbed()

    def _move_the_end(self, until: float) -> None:
        simulation = self.simulation
        simulation.extend(until)
        simulation.machine[LONGEST] = self._longest
        # An event at the old end has happened, even if rounding now puts it a hair later.
        simulation.machine[STOP] = simulation.next_stop(simulation.time * (1 + SAME_TIME))

    def _transplanted(self, system: System) -> Simulation:
        """A value can change the very form of the equations, as a delay of 0 does. That needs new machine code."""
        old, new = self.simulation, Simulation(system, self.threads)
        old.disturbed()
        new.until = old.until
        # The record of the past has no meaning for other equations.
        new.restore({key: part for key, part in (old.checkpoint() or {}).items() if not key.startswith("history:")})
        for name in (name for name in system.rates if name not in old.system.rates):
            # A new link in a chain of past values starts like the one that feeds it.
            feeders = [leaf.data for leaf in find([system.rates[name]], "field") if leaf.data != name]
            if len(feeders) == 1 and feeders[0] in system.rates:
                new.state[name][...] = new.state[feeders[0]]
        new.work.history.begin_late()
        new.retune(system)
        return new
