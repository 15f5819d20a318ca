"""Methods with steps of a set length: `euler`, `rk4`, and the iteration of a map."""

import math
from functools import cached_property

from mottle.discrete.inputs import EULER_STEP, STEP, STEPS
from mottle.kernels import wavefront
from mottle.kernels.program import ROUGH, If, Set, Statement, Swap, Wavefront, repeat
from mottle.language.tree import ONE, Expr, Operand, add_up, largest, node, scalar, smallest, substitute, where
from mottle.stepping.clock import END, FAILED, LIMIT, START, STOP, TARGET
from mottle.stepping.curve import Curve
from mottle.stepping.detector import Detector
from mottle.stepping.method import CompiledMethod
from mottle.stepping.runge_kutta import Stages
from mottle.stepping.tableaus import TABLEAUS
from mottle.stepping.tallies import LEFT_SUM, SIMPSON, TRAPEZOID, Tallies
from mottle.stepping.workspace import Workspace, pairs

DT = scalar("#dt")
# Times are counted from an anchor, since adding dt over and over would drift. A shortened step moves the anchor.
_ANCHOR_TIME, _ANCHOR_STEPS = scalar("#anchor time"), scalar("#anchor steps")
_CHECKSUM, _LEVEL, _LEVELS = scalar("#checksum"), scalar("#level"), scalar("#levels")
SLACK = 1e-9


class FixedSteps(CompiledMethod):
    def __init__(self, name: str, work: Workspace, tallies: Tallies) -> None:
        super().__init__(name, work, tallies)
        self.machine[DT] = work.settings.dt or 1.0

    def target(self, time: float) -> float:
        """The nearest step."""
        dt, anchor, stop = self.machine[DT], self.machine[_ANCHOR_TIME], self.machine[STOP]
        nearest = anchor + math.floor((time - anchor) / dt + 0.5) * dt
        return float(stop if nearest + SLACK * dt >= stop or stop - time < abs(nearest - time) else nearest - dt / 4)

    def search(self) -> tuple[list[Statement], Expr]:
        return Detector(self.work).at_end_of_step(), ONE

    def finish(self, attempt: list[Statement]) -> list[Statement]:
        """Keep the attempt if every new value is finite, which their sum shows."""
        failed = (abs(_CHECKSUM) < math.inf).equals(0)
        return [*attempt, Set({FAILED: failed}), If(FAILED.equals(0), *self.accepted())]

    def checked(self, changes: dict[Expr, Expr]) -> Set:
        return Set(changes | {_CHECKSUM: node("sum", add_up(changes[value] for value in self.work.now), data=ROUGH)})

    def in_one_pass(self, changes: dict[Expr, Expr], timing: Set | None = None) -> list[Statement]:
        """A step that is a single pass. On a large grid, several are taken for each trip through memory."""
        work, timing = self.work, timing or _timing()
        later = {STEPS: STEPS + _LEVEL, START: where(STEP.equals(DT), _time_after(_LEVEL), START)}
        step = self.checked(pairs(changes, substitute(changes.values(), later)))
        observed = work.history.lags or self.tallies.nodes or work.system.triggers
        if observed or not wavefront.suits(step, self.machine.layout):
            return self.finish([timing, self.checked(changes), *work.history.record(self.curve)])
        to_target, to_stop = -node("floor", (START - TARGET) / DT), node("floor", (STOP - START) / DT + SLACK)
        end = _time_after(_LEVELS)
        return [
            timing,
            Set({_LEVELS: largest(smallest(wavefront.MOST_LEVELS, LIMIT - STEPS, to_target, to_stop), 1)}),
            Wavefront(step, Swap(work.now, work.before), _LEVEL, _LEVELS, FAILED),
            Set({END: where(_LEVELS > 1, where(end > STOP - _slack(end), STOP, end), END), STEPS: STEPS + _LEVELS - 1}),
            If(FAILED.equals(0), *self.accepted()),
        ]


def _time_after(steps: Operand) -> Expr:
    return _ANCHOR_TIME + (STEPS + steps - _ANCHOR_STEPS) * DT


def _slack(time: Expr) -> Expr:
    return SLACK * DT + 1e-15 * time


def _timing() -> Set:
    """The length and end of the next step: dt, unless a stop comes clearly before that."""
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


class FixedRungeKutta(FixedSteps):
    def __init__(self, name: str, work: Workspace, tallies: Tallies) -> None:
        super().__init__(name, work, tallies)
        self.stages = Stages(TABLEAUS[name], work)
        self.quadrature = TRAPEZOID if name == "euler" else SIMPSON

    @cached_property
    def curve(self) -> Curve:
        if self.name == "euler":  # the same line, without storing the slope
            return [(before, now - before) for before, now in zip(self.work.before, self.work.now, strict=True)]
        return self.stages.curve()

    def step(self) -> list[Statement]:
        history, order = self.work.history, self.stages.tableau.order
        passes, last = self.stages.passes(False, keep_last=order > 1 and bool(history.lags or self.tallies.nodes))
        if not passes:
            return self.in_one_pass(pairs(last, substitute(last.values(), {EULER_STEP: STEP})))
        attempt = [*passes, self.checked(last), *history.record(self.curve)]
        if history.lags and order > 1:
            # A step that reads its own curve is taken again and again; each round gains an order.
            attempt = repeat(scalar("#round"), where(history.overlaps, order + 1, 1), *attempt)
        return self.finish([_timing(), *history.guess(self.work.before), *attempt])


class Iteration(FixedSteps):
    quadrature = LEFT_SUM

    @property
    def curve(self) -> Curve:
        return [(before,) for before in self.work.before]

    def step(self) -> list[Statement]:
        _, values = self.work.rates(self.work.before, START)
        return self.in_one_pass(pairs(self.work.now, values), Set({STEP: ONE, END: START + 1}))
