"""What a method of stepping is, and the compiled time loop that most of them share. The methods are in `methods/`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import ClassVar

from mottle.discrete.inputs import STEP, STEPS
from mottle.kernels.compiler import Routine
from mottle.kernels.program import Set, Statement, Subroutine, Swap, While
from mottle.language.tree import ONE, TIME, Expr
from mottle.stepping.accumulators import BOOLE, Accumulators
from mottle.stepping.agenda import Firings
from mottle.stepping.clock import END, FAILED, LIMIT, STALE, START, STOP, TARGET
from mottle.stepping.cost import Costs
from mottle.stepping.curve import Curve
from mottle.stepping.detector import REACH, Detector
from mottle.stepping.frame import FRACTION, Frame, measure_scalar, observation, saved_field
from mottle.stepping.sampler import Sampler
from mottle.stepping.traits import Traits
from mottle.stepping.workspace import Workspace


class Method(ABC):
    """A way to take steps. The class describes the method, and an instance steps one simulation.

    After a step, `work.before`, `work.now` and `curve` describe it. After a failure, `work.before` is the last good
    state.
    """

    name: ClassVar[str]  # that of its file
    traits: ClassVar[Traits]
    costs: ClassVar[type[Costs]] = Costs  # read only for a method with error control
    quadrature: ClassVar[tuple[float, ...]] = BOOLE  # the rule by which `sofar` integrates over a step

    def __init_subclass__(cls) -> None:
        cls.name = cls.__module__.rpartition(".")[2]

    def __init__(self, work: Workspace, accumulators: Accumulators) -> None:
        self.work = work
        self.machine = work.machine
        self.accumulators = accumulators

    @property
    @abstractmethod
    def curve(self) -> Curve:
        """The state within the last step. Frames, delays, triggers and measures all read it."""

    @abstractmethod
    def advance(self, threads: int) -> None:
        """Take steps until the time is TARGET or later, the count is LIMIT, the history is full, or one FAILED."""

    @property
    def carried(self) -> list[Expr] | None:
        """The fields that one step hands to the next, beside the state; None if a run cannot resume from here."""
        return []

    @property
    def stride(self) -> int:
        """The number of steps that it is fastest to take at once."""
        return 1

    @property
    def is_observed(self) -> bool:
        """Whether a delay, a measure over time or a trigger must see every single step."""
        return bool(self.work.history.lags or self.accumulators.nodes or self.work.system.triggers)

    def spectral_radius(self) -> float | None:
        """A rough value from what the last step has left; None if it leaves no hint."""
        return None

    def target(self, time: float) -> float:
        """The time that the steps must reach, so as to give the state at this one."""
        return time

    def set_time(self, time: float) -> None:
        """Put the clock at another time, from which the steps go on."""
        self.machine[TIME] = time

    def restart(self) -> None:
        """Note that the state, or the rates, have jumped."""
        self.machine[STALE] = 1

    def reconfigure(self) -> None:
        """Note that a tolerance, the longest step or the next stop has changed."""
        self.restart()

    def frame(self, time: float | None, firings: Mapping[int, Firings]) -> Frame:
        """The frame at a time within the last step, or else at its end."""
        work, machine, system = self.work, self.machine, self.work.system
        between = time is not None
        state = work.fields("probe") if between else work.now
        saved = [saved_field(name) for name in system.saved]

        def program() -> list[Statement]:
            return observation(work, self.accumulators, self.curve if between else None, state, saved)

        if time is not None:
            machine[FRACTION] = (time - machine[START]) / machine[STEP]
        if between or system.measures or saved:
            work.run(("frame", between and self.name), program)
        species = set(system.model.species)
        fields = {name: values for name, values in work.views(state).items() if name in species}
        fields |= {name: machine[leaf] for name, leaf in zip(system.saved, saved, strict=True)}
        measures = {name: machine[measure_scalar(name)] for name in system.measures}
        time = float(machine[TIME]) if time is None else time
        return Frame(time, int(machine[STEPS]), self.name, fields, measures, dict(firings))

    def accepted(self) -> list[Statement]:
        """The statements that end a good step: they look for triggers, move the clock, and update the measures."""
        search, reach = self.search() if self.work.system.triggers else ([], ONE)
        counting = Set({TIME: END, STEPS: STEPS + 1})
        return [*search, counting, *self.accumulators.after_step(self.curve, self.quadrature, reach)]

    def search(self) -> tuple[list[Statement], Expr]:
        """Statements that look for a trigger's test that has turned true, and the fraction of the step that is kept."""
        return Detector(self.work).along_step(self.curve), REACH


class CompiledMethod(Method):
    """A method whose whole time loop is machine code, so that a small system pays nothing to Python."""

    sampler: Sampler | None = None  # if it is given before the first step, the loop takes frames too

    @abstractmethod
    def step(self) -> list[Statement]:
        """From `before` at START, find `now` at END, and then run `accepted`; or set FAILED.

        The program is shared between runs, so it must read settings and parameters through scalars, never as numbers.
        """

    @property
    def form(self) -> Hashable:
        """All that its program depends on, beside the stencils."""
        return type(self)

    @cached_property
    def routine(self) -> Routine:
        return self.work.routine((self.form, bool(self.sampler)), self._loop)

    def _loop(self) -> list[Statement]:
        going = (TIME < TARGET) & (TIME < STOP) & (STEPS < LIMIT) & FAILED.equals(0) & self.work.history.has_room
        sampling = [Subroutine((self.sampler.program(self.curve),))] if self.sampler else []
        stepping = [Swap(self.work.now, self.work.before), Set({START: TIME}), *self.step()]
        return [*sampling, While(going, *stepping, *sampling)]

    @property
    def curve_is_wanted(self) -> Expr:
        """Whether the curve of the step being taken may be read: it is observed, or is the last that was asked for.

        On the way to a TARGET, the LIMIT is only a pause.
        """
        is_last = (END >= TARGET) | (END >= STOP) | (TARGET.equals(math.inf) & (STEPS + 1 >= LIMIT))
        return ONE if self.is_observed else is_last

    @property
    def stride(self) -> int:
        return self.routine.stride

    def reconfigure(self) -> None:
        """Nothing is needed, since a program reads its scalars at every step."""

    def advance(self, threads: int) -> None:
        if self.sampler:
            self.sampler.method = self.name
        self.machine.run(self.routine, threads)
