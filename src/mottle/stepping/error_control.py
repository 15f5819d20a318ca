"""What the compiled methods with error control share: the choice of each step by an estimate of its error."""

import math
import operator
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import chain
from typing import ClassVar

from mottle.discrete.inputs import STEP
from mottle.kernels.program import If, Pipeline, Set, Statement, Swap, While
from mottle.language.tree import Expr, Operand, largest, node, scalar, smallest, where
from mottle.stepping.clock import END, EVALUATIONS, FAILED, NUDGE, STALE, START, STOP, within_step
from mottle.stepping.curve import Curve, hermite
from mottle.stepping.detector import Detector
from mottle.stepping.method import CompiledMethod
from mottle.stepping.runge_kutta import Stages, Tableau
from mottle.stepping.sizes import size_of
from mottle.stepping.workspace import pairs

PROPOSED = scalar("#proposed step")  # the length of the next attempt
LONGEST = scalar("#longest step")
REJECTIONS = scalar("#rejections")  # of the step being taken
_ERROR = scalar("#error")  # of the attempt, in units of the tolerance, in the worst cell
_LAST_ERROR = scalar("#last error")
_PASSED = scalar("#passed")

# A step that is longer than a delay reads its own curve, so it is taken in rounds until its end stops changing.
_ROUND = scalar("#round")
_CHANGE = scalar("#change")  # in the last round, in units of the tolerance
_CONVERGED = 0.05
_MOST_ROUNDS = 8

_SAFETY = 0.9  # a step aims a little short of the tolerance, so that few are rejected
# The gains of the control, over the order of the error: on this step's error, and on that of the step before.
_GAIN = 0.85
_GAIN_ON_LAST = 0.2
_MOST_GROWTH = 10  # of the step, after one that passed at the first attempt
_LEAST_AFTER_PASS = 0.2  # the least factor from one step to the next
_LEAST_AFTER_REJECTION = 0.1
_SHORTEST_STEP_ERROR = 1e4  # what the shortest step may err by: it may cross a jump that no step could resolve
# After so many rejections, a step fails at once if its floors may yet rise: see `retry.py`. At a point, many more
# are still cheaper than that.
_MOST_PROVISIONAL_REJECTIONS = 4
_MOST_PROVISIONAL_REJECTIONS_AT_A_POINT = 12

_LEAST_TIME = largest(4 * NUDGE * START, 1e-290)  # that the clock can tell
_NEAR_SHORTEST = 2.5  # a step within this factor of the shortest counts as that, as landing on a stop may stretch it
_IS_INSTANT = _NEAR_SHORTEST * _LEAST_TIME >= STEP
# A state that runs away to a threshold, as a neuron's may, can need steps in which the clock stands still.
_RUNAWAY = 1e-16
_INSTANTS = scalar("#instants")  # the attempts in a row that have not moved the clock
_MOST_INSTANTS = 100_000  # far more than it takes to pass through all the numbers that can be stored


def _larger(finite: Expr, other: Expr) -> Expr:
    """As `largest`, but in one instruction, since only the second can be NaN."""
    return where(finite > other, finite, other)


class ErrorControlled(CompiledMethod):
    """A compiled method that holds the error of each step under the tolerance.

    It does so for every species in every cell, so a small outbreak is not lost. A subclass gives the attempt at a step
    and the estimate of its error.
    """

    @property
    @abstractmethod
    def error_order(self) -> Operand:
        """The power of the step's length with which the estimate of its error grows."""

    @property
    @abstractmethod
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        """The fields of the rates at the start of the step, and at its end."""

    @abstractmethod
    def attempt(self) -> list[Statement]:
        """Compute `now`, from `before` and the rates at the start."""

    @abstractmethod
    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        """The estimated error of each species in the attempt, given the rates at its end."""

    def prepare(self) -> tuple[list[Statement], Expr]:
        """What must run before the length of an attempt is chosen, and the longest that it may be."""
        return [], LONGEST

    def slope(self, state: list[Expr], time: Expr, home: list[Expr]) -> tuple[list[Statement], list[Expr]]:
        """The statements that must run first, and the rates at a state, which they may leave in the fields `home`."""
        return self.work.rates(state, time)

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
        """Attempt the step, each time shorter, until it passes or no shorter one is possible."""
        work = self.work
        first, last = self.end_slopes
        recall, rates = self.slope(work.before, START + NUDGE * START, last)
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
                *self._converged_attempt(),
                self._judge(),
            ),
            If(_PASSED, *self.accepted()),
        ]

    def estimated_attempt(self) -> list[Statement]:
        """The attempt, and then the pass that finds the rates at its end and its error."""
        recall, slope = self.slope(self.work.now, within_step(1), self.end_slopes[1])
        final = Set(pairs(self.end_slopes[1], slope) | {_ERROR: self._worst(self.errors(slope))})
        return [*self.attempt(), *recall, final]

    def _converged_attempt(self) -> list[Statement]:
        """One attempt with its error, repeated until it agrees with itself if it reads its own past."""
        work = self.work
        history = work.history
        attempt = self.estimated_attempt()
        if not history.lags:
            return attempt
        turn, ends = history.recorded_ends()
        changes = [now - ends.get(now.data, now) for now in work.now]
        return [
            *history.guess(work.before),
            Set({_ROUND: 0, _CHANGE: 0}),
            While(
                _ROUND.equals(0) | ((_CHANGE > _CONVERGED) & (_ROUND < _MOST_ROUNDS)),
                *attempt,
                If(history.overlaps, *turn, Set({_CHANGE: self._worst(changes)})),
                *history.record(self.curve),
                Set({_ROUND: _ROUND + 1, _ERROR: largest(_ERROR, _CHANGE)}),
            ),
        ]

    def _worst(self, errors: Sequence[Expr]) -> Expr:
        """The greatest error among all species and cells, as a share of what is allowed there."""
        work = self.work
        _, rates = work.at(work.system.rates.values(), work.now, within_step(1))
        # No step keeps the relative accuracy of a species at the moment when it ends.
        floors = work.floors.of(work.before, work.now, rates, strict=_IS_INSTANT.equals(0))
        tolerances = Detector(work).tolerances()
        shares = (
            abs(error) / (floor + tolerance * _larger(abs(before), abs(now)))
            for error, floor, tolerance, before, now in zip(
                errors, floors, tolerances, work.before, work.now, strict=True
            )
        )
        return node("highest", largest(*shares))

    def _judge(self) -> Set:
        """Pass or reject the attempt, and propose the length of the next.

        The control is proportional-integral (Gustafsson, 1991), which keeps steps steady at the edge of stability.
        """
        is_shortest = (_NEAR_SHORTEST * self._shortest >= STEP) | (_IS_INSTANT & END.equals(STOP))
        passed = where(is_shortest, _SHORTEST_STEP_ERROR, 1) >= _ERROR
        error = where(math.inf > _ERROR, largest(_ERROR, 1e-10), 1e10)
        memory = largest(_LAST_ERROR, 1e-4) ** (_GAIN_ON_LAST / self.error_order)
        factor = _SAFETY * error ** (-_GAIN / self.error_order) * memory
        grown = STEP * smallest(largest(factor, _LEAST_AFTER_PASS), where(REJECTIONS, 1, _MOST_GROWTH))
        shrunk = STEP * largest(_SAFETY * error ** (-1 / self.error_order), _LEAST_AFTER_REJECTION)
        most = _MOST_PROVISIONAL_REJECTIONS if self.work.system.shape else _MOST_PROVISIONAL_REJECTIONS_AT_A_POINT
        is_stuck = (most <= REJECTIONS) | _IS_INSTANT
        waits_for_floors = self.work.floors.are_provisional & is_stuck
        failed = (is_shortest | waits_for_floors) & passed.equals(0)
        counts = {}
        if self.work.system.triggers:
            counts[_INSTANTS] = where(END.equals(START), _INSTANTS + 1, 0)
            failed = failed | (counts[_INSTANTS] > _MOST_INSTANTS)
        return Set(
            {
                **counts,
                _PASSED: passed,
                FAILED: failed,
                REJECTIONS: REJECTIONS + passed.equals(0),
                _LAST_ERROR: where(passed, smallest(error, 1), _LAST_ERROR),
                # A step that was cut short to land says nothing against the longer one proposed.
                PROPOSED: where(passed, where(END.equals(STOP), largest(grown, PROPOSED), grown), shrunk),
            }
        )


class EmbeddedPair(ErrorControlled):
    """An explicit Runge–Kutta pair, whose error is estimated by a method of one order less.

    A subclass needs only its `traits` and `tableau`.
    """

    tableau: ClassVar[Tableau]

    @property
    def error_order(self) -> int:
        return self.traits.order

    @cached_property
    def stages(self) -> Stages:
        return Stages(self.tableau, self.work)

    @cached_property
    def curve(self) -> Curve:
        work, bulge = self.work, self.tableau.bulge
        if self._pipeline is None or bulge is None:
            return self.stages.curve()
        first, last = self.end_slopes
        bulges = [inner + STEP * bulge[-1] * slope for inner, slope in zip(work.fields("bulge"), last, strict=True)]
        return hermite(work.before, work.now, first, last, bulges)

    @cached_property
    def _pipeline(self) -> Pipeline | None:
        """The whole attempt as a pipeline, if that suits.

        Of the inner slopes it keeps only their part in the bulge of the curve, and that only if the curve is wanted.
        """
        work, bulge = self.work, self.tableau.bulge
        if bulge is None or not self.stages.suit_a_pipeline:
            return None
        if work.system.triggers:  # one may cut `now` short, which the curve would then need
            return None
        *passes, final = super().estimated_attempt()
        bulges = pairs(work.fields("bulge"), self.stages.increments(bulge[:-1]))
        keeping = If(self.curve_is_wanted, Set(bulges))
        [first, *_] = work.pipelined([*passes, keeping, final], [*work.now, *self.end_slopes[1], *bulges])
        return first if isinstance(first, Pipeline) else None

    def estimated_attempt(self) -> list[Statement]:
        return [self._pipeline] if self._pipeline else super().estimated_attempt()

    @property
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        return self.stages.slopes[0], self.stages.slopes[-1]

    def slope(self, state: list[Expr], time: Expr, home: list[Expr]) -> tuple[list[Statement], list[Expr]]:
        return self.stages.slope(state, time, home)

    def attempt(self) -> list[Statement]:
        passes, last = self.stages.passes(first_is_known=True, keep_last=True)
        return [*passes, Set(last | {EVALUATIONS: EVALUATIONS + len(self.tableau.rows)})]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        return self.stages.increments(self.tableau.error, [*self.stages.slopes[:-1], final_rates])

    def spectral_radius(self) -> float | None:
        """How much the last two slopes differ for the difference of their states (Hairer and Wanner, 1996, IV.2)."""
        *_, last_stage, result = self.tableau.rows
        if self.work.system.shape or not math.isclose(sum(last_stage), 1):  # it needs a point, and stages of one time
            return None
        machine, work = self.machine, self.work
        weights = [machine[STEP] * (new - old) for new, old in zip(result, (*last_stage, 0), strict=True)]
        change = distance = 0.0  # the greatest of any species, as a share of its size
        numbers = machine.numbers(chain(work.now, *self.stages.slopes))
        for n, name in enumerate(work.system.rates):
            value, *slopes = numbers[n :: len(work.now)]
            size = max(machine[size_of(name)], abs(value)) or math.inf
            change = max(change, abs(slopes[-1] - slopes[-2]) / size)
            distance = max(distance, abs(sum(map(operator.mul, weights, slopes))) / size)
        return change / distance if distance else 0.0
