"""Methods that choose their own steps, by an estimate of each step's error."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property

from mottle.discrete.inputs import STEP
from mottle.kernels.program import If, Set, Statement, Swap, While
from mottle.language.tree import Expr, largest, node, scalar, smallest, where
from mottle.stepping.clock import END, EVALUATIONS, FAILED, NUDGE, STALE, START, STOP, within_step
from mottle.stepping.curve import Curve
from mottle.stepping.detector import Detector
from mottle.stepping.method import CompiledMethod
from mottle.stepping.runge_kutta import Stages
from mottle.stepping.tableaus import TABLEAUS
from mottle.stepping.workspace import pairs

PROPOSED, LONGEST = scalar("#proposed step"), scalar("#longest step")
REJECTIONS = scalar("#rejections")  # of the step being taken
_ERROR, _LAST_ERROR, _PASSED = scalar("#error"), scalar("#last error"), scalar("#passed")
_ROUND, _CHANGE = scalar("#round"), scalar("#change")
_MOST_ROUNDS = 8
_LEAST_TIME = largest(4 * NUDGE * START, 1e-290)  # that the clock can tell
_IS_INSTANT = 2.5 * _LEAST_TIME >= STEP
# A state that runs away to a threshold, as a neuron's may, can need steps in which the clock stands still.
_RUNAWAY = 1e-16


class ErrorControlled(CompiledMethod):
    """The error of every species in every cell is held under the tolerance, so a small outbreak is not lost."""

    error_order: int

    @property
    @abstractmethod
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        """The fields of the rates at the start of the step, and at its end."""

    @abstractmethod
    def attempt(self) -> list[Statement]:
        """Compute `now`, from `before` and the rates at the start."""

    @abstractmethod
    def errors(self, final_rates: list[Expr]) -> list[Expr]: ...

    def prepare(self) -> tuple[list[Statement], Expr]:
        """What must run before the length of an attempt is chosen, and the longest that it may be."""
        return [], LONGEST

    @property
    def carried(self) -> list[Expr] | None:
        return self.end_slopes[1]

    @property
    def form(self) -> Hashable:
        return super().form, self.work.floors.form

    @property
    def _shortest(self) -> Expr:
        return _RUNAWAY * _LEAST_TIME if self.work.system.triggers else _LEAST_TIME

    def step(self) -> list[Statement]:
        work, (first, last) = self.work, self.end_slopes
        recall, rates = work.rates(work.before, START + NUDGE * START)
        prepare, longest = self.prepare()
        length = largest(smallest(PROPOSED, longest), self._shortest)
        lands = START + length * (1 + 1e-9) + self._shortest >= STOP
        return [
            If(STALE, *recall, Set(pairs(last, rates))),
            Swap(first, last),
            If(work.floors.due, *work.floors.survey(work.before, first)),
            Set({_PASSED: 0, REJECTIONS: 0}),
            While(
                _PASSED.equals(0) & FAILED.equals(0),
                *prepare,
                Set({STEP: where(lands, STOP - START, length), END: where(lands, STOP, START + length), STALE: 0}),
                *self._settled_attempt(),
                self._judge(),
            ),
            If(_PASSED, *self.accepted()),
        ]

    def _settled_attempt(self) -> list[Statement]:
        work, history = self.work, self.work.history
        recall, rates = work.rates(work.now, within_step(1))
        # No step keeps the relative accuracy of a species at the moment when it ends.
        floors = work.floors.of(work.before, work.now, rates, strict=_IS_INSTANT.equals(0))
        final = Set(pairs(self.end_slopes[1], rates) | {_ERROR: self._worst(self.errors(rates), floors)})
        attempt = [*self.attempt(), *recall, final]
        if not history.lags:
            return attempt
        # A step that reads its own curve is taken again until the curve stops changing.
        turn, ends = history.recorded_ends()
        changes = [now - ends.get(now.data, now) for now in work.now]
        return [
            *history.guess(work.before),
            Set({_ROUND: 0, _CHANGE: 0}),
            While(
                _ROUND.equals(0) | ((_CHANGE > 0.05) & (_ROUND < _MOST_ROUNDS)),
                *attempt,
                If(history.overlaps, *turn, Set({_CHANGE: self._worst(changes, floors)})),
                *history.record(self.curve),
                Set({_ROUND: _ROUND + 1, _ERROR: largest(_ERROR, _CHANGE)}),
            ),
        ]

    def _worst(self, errors: Sequence[Expr], floors: Sequence[Expr]) -> Expr:
        work, tolerances = self.work, Detector(self.work).tolerances()
        shares = (
            abs(error) / (floor + tolerance * largest(abs(before), abs(now)))
            for error, floor, tolerance, before, now in zip(
                errors, floors, tolerances, work.before, work.now, strict=True
            )
        )
        return node("highest", largest(*shares))

    def _judge(self) -> Set:
        """Proportional-integral control (Gustafsson, 1991), which keeps steps steady at the edge of stability."""
        # The shortest step may cross a jump in the rates that no step could resolve.
        cornered = (2.5 * self._shortest >= STEP) | (_IS_INSTANT & END.equals(STOP))
        passed = where(cornered, 1e4, 1) >= _ERROR
        error = where(math.inf > _ERROR, largest(_ERROR, 1e-10), 1e10)
        factor = 0.9 * error ** (-0.85 / self.error_order) * largest(_LAST_ERROR, 1e-4) ** (0.2 / self.error_order)
        grown = STEP * smallest(largest(factor, 0.2), where(REJECTIONS, 1, 10))
        shrunk = STEP * largest(0.9 * error ** (-1 / self.error_order), 0.1)
        return Set(
            {
                _PASSED: passed,
                FAILED: cornered & passed.equals(0),
                REJECTIONS: REJECTIONS + passed.equals(0),
                _LAST_ERROR: where(passed, smallest(error, 1), _LAST_ERROR),
                # A step that was cut short to land says nothing against the longer one proposed.
                PROPOSED: where(passed, where(END.equals(STOP), largest(grown, PROPOSED), grown), shrunk),
            }
        )


class EmbeddedPair(ErrorControlled):
    error_order = TABLEAUS["adaptive"].order

    @cached_property
    def stages(self) -> Stages:
        return Stages(TABLEAUS["adaptive"], self.work)

    @cached_property
    def curve(self) -> Curve:
        return self.stages.curve()

    @property
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        return self.stages.slopes[0], self.stages.slopes[-1]

    def attempt(self) -> list[Statement]:
        passes, last = self.stages.passes(first_is_known=True, keep_last=True)
        return [*passes, Set(last | {EVALUATIONS: EVALUATIONS + len(self.stages.tableau.rows)})]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        return self.stages.increments(self.stages.tableau.error, [*self.stages.slopes[:-1], final_rates])
