"""A simulation that has no end, and that can be changed while it runs."""

import math
import time

import numpy as np

from mottle.discrete.assembly import discretise
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.lab.brush import covered
from mottle.lab.messages import Paint
from mottle.model.model import Model
from mottle.stepping.candidates import candidates
from mottle.stepping.failure import Stopped
from mottle.stepping.frame import Frame
from mottle.stepping.simulation import Simulation


class _Late(Exception):
    """The steps have used up their time."""


class Live:
    """The lab's simulation, whose end is moved on whenever it is reached.

    `clock` is the time on the screen. Fixed steps are within half a step of it, and adaptive ones may be ahead.
    """

    def __init__(self, model: Model, threads: int) -> None:
        self.threads = threads
        self.clock = 0.0
        self.simulation = Simulation(discretise(model), threads)
        # Keep the limit on steps that the model's own end gave. It would grow each time that the end is moved.
        self.simulation.hold_step_limit(self.simulation.step_limit)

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
                self.simulation.extend(math.ceil(2 * to))
            self.simulation.advance(to, check)
            self.clock = to
        except (_Late, Stopped):
            self.clock = self.simulation.time
        except SolverError:
            candidates(self.system)  # if a slider has made dt unstable, this says so, and which dt is safe
            raise

    def retune(self, model: Model) -> None:
        """Go on from the present state, with another model that differs only in its parameters."""
        old = self.system
        system = discretise(model)
        self.simulation.rewind(self.clock)
        if list(system.rates) == list(old.rates) and system.expressions == old.expressions:
            self.simulation.retune(system)
        else:
            self.simulation = self._transplanted(system)
        if system.inside is not None:
            for values in self.simulation.state.values():
                values[~system.inside] = 0

    def paint(self, stroke: Paint) -> None:
        """Write a stroke of the brush into the state, at the time on the screen."""
        self.simulation.rewind(self.clock)
        box, cells = covered(self.system, stroke)
        for name, value in stroke.values.items():
            np.copyto(self.simulation.state[name][box], value, where=cells)
        self.simulation.disturbed()

    def _transplanted(self, system: System) -> Simulation:
        """A new simulation that goes on from this one, for a value that changes the equations, as a delay of 0 does."""
        new = Simulation(system, self.threads)
        new.hold_step_limit(self.simulation.step_limit)
        new.take_over(self.simulation)
        return new
