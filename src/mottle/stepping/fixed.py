"""What the methods with steps of a set length share: the clock, the check for a blow-up, and a tableau's step."""

import math
from functools import cached_property
from typing import ClassVar

from mottle.discrete.inputs import EULER_STEP, STEP, STEPS
from mottle.kernels import wavefront
from mottle.kernels.program import ROUGH, If, Set, Statement, Swap, Wavefront, repeat
from mottle.language.tree import ONE, Expr, Operand, add_up, largest, node, scalar, smallest, substitute, where
from mottle.stepping.accumulators import SIMPSON, Accumulators
from mottle.stepping.clock import END, FAILED, LIMIT, START, STOP, TARGET
from mottle.stepping.curve import Curve
from mottle.stepping.detector import Detector
from mottle.stepping.method import CompiledMethod
from mottle.stepping.runge_kutta import Stages, Tableau
from mottle.stepping.workspace import Workspace, pairs

SLACK = 1e-9  # of dt: a step that ends so near a stop lands on it

DT = scalar("#dt")
# Times are counted from an anchor, since adding dt over and over would drift. A shortened step moves the anchor.
_ANCHOR_TIME = scalar("#anchor time")
_ANCHOR_STEPS = scalar("#anchor steps")
_CHECKSUM = scalar("#checksum")  # the sum of the new state, which is finite only if every value is
_LEVELS = scalar("#levels")  # the steps that one wavefront takes
_LEVEL = scalar("#level")  # the one of them that is being taken


class FixedSteps(CompiledMethod):
    """A method whose steps have the length `dt`, but for those that are shortened to land on a stop."""

    quadrature: ClassVar[tuple[float, ...]] = SIMPSON

    def __init__(self, work: Workspace, accumulators: Accumulators) -> None:
        super().__init__(work, accumulators)
        self.machine[DT] = work.settings.dt or 1.0

    def target(self, time: float) -> float:
        """A time just before the end of the step that is nearest to this one, or the stop if that is nearer."""
        dt = self.machine[DT]
        anchor = self.machine[_ANCHOR_TIME]
        stop = self.machine[STOP]
        nearest = anchor + math.floor((time - anchor) / dt + 0.5) * dt
        return float(stop if nearest + SLACK * dt >= stop or stop - time < abs(nearest - time) else nearest - dt / 4)

    def set_time(self, time: float) -> None:
        super().set_time(time)
        self.machine[_ANCHOR_TIME] = time
        self.machine[_ANCHOR_STEPS] = self.machine[STEPS]

    def search(self) -> tuple[list[Statement], Expr]:
        return Detector(self.work).at_end_of_step(), ONE

    def checked(self, changes: dict[Expr, Expr]) -> Set:
        """The pass that gives the new state, with the checksum that `finish` reads."""
        return Set(changes | {_CHECKSUM: node("sum", add_up(changes[value] for value in self.work.now), data=ROUGH)})

    def finish(self, attempt: list[Statement]) -> list[Statement]:
        """The attempt, and then its acceptance if every new value is finite."""
        failed = (abs(_CHECKSUM) < math.inf).equals(0)
        return [*attempt, Set({FAILED: failed}), If(FAILED.equals(0), *self.accepted())]

    def in_one_pass(self, changes: dict[Expr, Expr], timing: Set) -> list[Statement]:
        """A step that is a single pass. On a large grid, several are taken for each trip through memory."""
        work = self.work
        later = {STEPS: STEPS + _LEVEL, START: where(STEP.equals(DT), _time_after(_LEVEL), START)}
        step = self.checked(pairs(changes, substitute(changes.values(), later)))
        if self.is_observed or not wavefront.suits(step, self.machine.layout):
            return self.finish(
                [timing, *work.pipelined([self.checked(changes)], work.now), *work.history.record(self.curve)]
            )
        to_target = -node("floor", (START - TARGET) / DT)
        to_stop = node("floor", (STOP - START) / DT + SLACK)
        end = _time_after(_LEVELS)
        return [
            timing,
            Set({_LEVELS: largest(smallest(wavefront.MOST_LEVELS, LIMIT - STEPS, to_target, to_stop), 1)}),
            Wavefront(step, Swap(work.now, work.before), _LEVEL, _LEVELS, FAILED),
            Set({END: where(_LEVELS > 1, where(end > STOP - _slack(end), STOP, end), END), STEPS: STEPS + _LEVELS - 1}),
            If(FAILED.equals(0), *self.accepted()),
        ]

    @staticmethod
    def timing() -> Set:
        """Set the length and end of the next step: dt, unless a stop comes clearly before that."""
        end = _time_after(1)
        short = end > STOP + _slack(end)
        return Set(
            {
                STEP: where(short, STOP - START, DT),
                END: where(end > STOP - _slack(end), STOP, end),
                _ANCHOR_TIME: where(short, STOP, _ANCHOR_TIME),
                _ANCHOR_STEPS: where(short, STEPS + 1, _ANCHOR_STEPS),
            }
        )


def _time_after(steps: Operand) -> Expr:
    return _ANCHOR_TIME + (STEPS + steps - _ANCHOR_STEPS) * DT


def _slack(time: Expr) -> Expr:
    return SLACK * DT + 1e-15 * time


class FixedRungeKutta(FixedSteps):
    """An explicit Runge–Kutta method with fixed steps. A subclass needs only its `traits` and `tableau`."""

    tableau: ClassVar[Tableau]

    @cached_property
    def stages(self) -> Stages:
        return Stages(self.tableau, self.work)

    @cached_property
    def curve(self) -> Curve:
        return self.stages.curve()

    def step(self) -> list[Statement]:
        """The stages, and the record of the step for the delays."""
        history = self.work.history
        order = self.traits.order
        reads_slopes = order > 1 and bool(history.lags or self.accumulators.nodes)
        passes, last = self.stages.passes(first_is_known=False, keep_last=reads_slopes)
        if len(self.tableau.rows) == 1:  # a single stage, whose length drift must allow for
            last = pairs(last, substitute(last.values(), {EULER_STEP: STEP}))
        if not passes:
            return self.in_one_pass(last, self.timing())
        passes.append(self.checked(last))
        if self.stages.suit_a_pipeline and not reads_slopes:
            passes = self.work.pipelined(passes, self.work.now)
        attempt = [*passes, *history.record(self.curve)]
        if history.lags and order > 1:
            # A step that reads its own curve is taken again and again; each round gains an order.
            attempt = repeat(scalar("#round"), where(history.overlaps, order + 1, 1), *attempt)
        return self.finish([self.timing(), *history.guess(self.work.before), *attempt])
