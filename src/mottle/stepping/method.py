"""What a method of stepping is, and the compiled time loop that most of them share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property

from mottle.discrete.inputs import STEPS
from mottle.kernels.compiler import Routine
from mottle.kernels.program import Set, Statement, Swap, While
from mottle.language.tree import ONE, TIME, Expr
from mottle.stepping.clock import END, FAILED, LIMIT, STALE, START, STOP, TARGET
from mottle.stepping.curve import Curve
from mottle.stepping.detector import REACH, Detector
from mottle.stepping.tallies import BOOLE, Tallies
from mottle.stepping.workspace import Workspace


class Method(ABC):
    """After a step, `work.before`, `work.now` and `curve` describe it. After a failure, `work.before` is good."""

    quadrature: tuple[float, ...] = BOOLE

    def __init__(self, name: str, work: Workspace, tallies: Tallies) -> None:
        self.name, self.work, self.tallies, self.machine = name, work, tallies, work.machine

    @property
    @abstractmethod
    def curve(self) -> Curve: ...

    @abstractmethod
    def advance(self, threads: int) -> None:
        """Take steps until the time is TARGET or later, the count is LIMIT, the history is full, or one FAILED."""

    @property
    def carried(self) -> list[Expr] | None:
        """The fields that one step hands to the next, beside the state; None if a run cannot resume from here."""
        return []

    @property
    def stride(self) -> int:
        """The steps that it is fastest to take at once."""
        return 1

    def target(self, time: float) -> float:
        """The time to reach, so as to give the state at this one."""
        return time

    def restart(self) -> None:
        """Note that the state, or the rates, have jumped."""
        self.machine[STALE] = 1

    def accepted(self) -> list[Statement]:
        search, reach = self.search() if self.work.system.triggers else ([], ONE)
        counting = Set({TIME: END, STEPS: STEPS + 1})
        return [*search, counting, *self.tallies.after_step(self.curve, self.quadrature, reach)]

    def search(self) -> tuple[list[Statement], Expr]:
        """Statements that look for a test that has turned, and the fraction of the step that they keep."""
        return Detector(self.work).along_step(self.curve), REACH


class CompiledMethod(Method):
    """One whose whole time loop is machine code, so a small system pays nothing to Python."""

    @abstractmethod
    def step(self) -> list[Statement]:
        """From `before` at START, find `now` at END, and then run `accepted`; or set FAILED."""

    @property
    def form(self) -> Hashable:
        """All that its program depends on, beside the stencils."""
        return type(self), self.name

    @cached_property
    def routine(self) -> Routine:
        return self.work.routine(self.form, self._loop)

    def _loop(self) -> list[Statement]:
        going = (TIME < TARGET) & (TIME < STOP) & (STEPS < LIMIT) & FAILED.equals(0) & self.work.history.has_room
        return [While(going, Swap(self.work.now, self.work.before), Set({START: TIME}), *self.step())]

    @property
    def stride(self) -> int:
        return self.routine.stride

    def advance(self, threads: int) -> None:
        self.machine.run(self.routine, threads)
