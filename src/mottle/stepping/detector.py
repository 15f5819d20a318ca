"""Finding, in machine code, where the test of a triggered event turns from false to true.

A fixed step is looked at where it ends. An adaptive step is searched along its curve, in panels that are halved until
no test can turn and turn back unseen. The first turn is narrowed by bisection, and the step is cut there. Either way
STOP is set, so the time loop returns and the event can act.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mottle.discrete.cancellation import gross
from mottle.discrete.condition import Condition
from mottle.discrete.inputs import STEP
from mottle.discrete.switches import crossings
from mottle.kernels.program import If, Set, Statement, While
from mottle.language.tree import ONE, TIME, ZERO, Expr, add_up, field, find, largest, node, scalar, smallest, where
from mottle.stepping.clock import END, NUDGE, RELATIVE, START, STOP
from mottle.stepping.curve import Curve, polynomial
from mottle.stepping.workspace import Workspace, pairs

# A look at the state may take it as the start, only note its margins, or compare them with those of the last look.
# At a turn it reads all tests without their blurs, so that two which share a threshold change together.
AS_START = 0
BEFORE_JUMP = 1
AFTER_JUMP = 2
AT_TURN = 3

REACH = scalar("#searched")  # the fraction of the step in which nothing turned; at last, all of it that is kept
_AHEAD = scalar("#search end")  # of the panel, as a fraction of the step
_MIDDLE = scalar("#search middle")
_PANEL = scalar("#search panel")  # the length of the next one, in time
_FOUND = scalar("#search found")
_UNCLEAR = scalar("#search unclear")
_TRIES = scalar("#search tries")
_INSIDE = scalar("#search inside")
_PURPOSE = scalar("#purpose of the look")
_INTERVALS = 4  # between the samples of a panel
_MOST_PANELS = 2000  # after so many the step is cut, so that the loop can return
_COARSEST = 1e-9  # of a step
# A margin within this share of the size of its terms is taken to be 0: a state that rests there jitters a little less.
_BLUR = 2e-13
_LEAST_ROUNDINGS = 4  # the least blur, in units of the last place, for single precision
# The share of its distance from a threshold by which a step may err, so that a state which only nears one never passes.
_SHARE_OF_DISTANCE = 1e-3


@dataclass(frozen=True)
class Watched:
    """One trigger's test, and where the findings are kept.

    `status` is its value when last seen. `cells` says where it has turned, and `anywhere` whether it has at all.
    The test of a `crossing` reads the value at which a switch is held, so it can change while its margins stay.
    """

    number: int
    condition: Condition
    crossing: bool

    def store(self, role: str, like: Expr | None = None) -> Expr:
        uniform = (self.condition.test if like is None else like).uniform
        return (scalar if uniform else field)(f"#event {self.number} {role}")

    def margin_stores(self, role: str) -> list[Expr]:
        return [self.store(f"margin {n} {role}", margin) for n, margin in enumerate(self.condition.margins)]

    @property
    def status(self) -> Expr:
        return self.store("status")

    @property
    def cells(self) -> Expr:
        return self.store("turned")

    @property
    def anywhere(self) -> Expr:
        return scalar(f"#event {self.number} has turned")

    def turning(self, margins: Sequence[Expr], blurs: Sequence[Expr] = ()) -> Expr:
        """Whether these margins make the test newly true, by more than their blurs."""
        return self.condition.holds(margins, [-blur for blur in blurs]) & self.status.equals(0)

    def status_after(self, margins: Sequence[Expr], blurs: Sequence[Expr]) -> Expr:
        """A true test stays so until it is false by more than the blurs."""
        return where(self.status, self.condition.holds(margins, blurs), self.turning(margins, blurs))


Sample = dict[Watched, list[Expr]]  # for each test, a value for each of its margins


class Detector:
    """Writes the programs that watch the triggers. A *margin* is the difference of the two sides of a comparison."""

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.watched: list[Watched] = work.system.shared("watched", self._watched)

    def _watched(self) -> list[Watched]:
        system = self.work.system
        return [
            Watched(number, Condition(trigger.test, system.rates), number in crossings(system))
            for number, trigger in system.triggers.items()
        ]

    @property
    def memory(self) -> list[Expr]:
        """What a run needs to resume."""
        held = [crossing.held for crossing in crossings(self.work.system).values()]
        return [*(leaf for each in self.watched for leaf in (each.status, each.cells)), *held]

    @property
    def has_found(self) -> bool:
        return any(self.work.machine[each.anywhere] for each in self.watched)

    def tolerances(self) -> list[Expr]:
        """The relative error that each species may make in the step from `before` to `now`."""
        work = self.work
        found = dict.fromkeys(work.system.rates, RELATIVE)
        for condition in (each.condition for each in self.watched):
            for margin, species in zip(condition.margins, condition.integrated, strict=True):
                if find([margin], "delayed"):
                    continue
                _, [start] = work.at([margin], work.before, START)
                _, [end, size] = work.at([margin, gross(margin, ZERO)], work.now, END)
                allowed = largest(_SHARE_OF_DISTANCE * largest(abs(start), abs(end)) / size, self.blur / 10)
                found |= {name: where(allowed < found[name], allowed, found[name]) for name in species}
        return list(found.values())

    def look(self, purpose: int) -> None:
        """Read the tests at the present state. One routine serves all purposes, so equal states give equal margins."""
        self.work.machine[_PURPOSE] = purpose
        self.work.run("look", self._look)

    def _look(self) -> list[Statement]:
        """The program of `look`."""
        statements, sample = self._sample(self.work.now, TIME, "looked at")
        changes: dict[Expr, Expr] = {}
        for each, margins in sample.items():
            noted = each.margin_stores("noted")
            same = smallest(*(new.equals(old) for new, old in zip(margins, noted, strict=True)))
            jumped = _PURPOSE.equals(AFTER_JUMP) & (ONE if each.crossing else same.equals(0))
            at_turn = _PURPOSE.equals(AT_TURN)
            turned = ((jumped | at_turn) & each.turning(margins)) | (at_turn & each.cells)
            renewed = jumped | at_turn | _PURPOSE.equals(AS_START)
            status = where(renewed, each.condition.holds(margins) | turned, each.status)
            changes |= pairs(noted, margins) | {each.status: status, each.cells: turned, each.anywhere: _any(turned)}
        return [*statements, Set(changes)]

    def at_end_of_step(self) -> list[Statement]:
        """Statements that look for a turn at the end of a fixed step."""
        statements, sample = self._sample(self.work.now, END, "looked at")
        statuses = {each.status: each.condition.holds(margins) for each, margins in sample.items()}
        found = largest(*(each.anywhere for each in self.watched))
        return [*statements, Set(_findings(_turning(sample)) | statuses), If(found, Set({STOP: END}))]

    def along_step(self, curve: Curve) -> list[Statement]:
        """Statements that search an adaptive step for a turn.

        If it is cut, the state and END move back, and STEP remains the length of its curve.
        """
        width = largest(where(_PANEL > 0, _PANEL / STEP, 1), _resolution(REACH))
        fractions = [REACH + (_AHEAD - REACH) * (n / _INTERVALS) for n in range(_INTERVALS)]
        reading, samples = [], []
        for n, fraction in enumerate([*fractions, _AHEAD]):
            statements, sample = self._on_curve(curve, fraction, f"sample {n}")
            reading += statements
            samples.append(sample)
        measuring, sizes = self._sizes(curve, _AHEAD)
        unclear = largest(*(self._unclear(each, [s[each] for s in samples], sizes[each]) for each in self.watched))
        closing, last = self._on_curve(curve, _AHEAD, "looked at")
        blurs = self._blurs(last, sizes)
        statuses = {each.status: each.status_after(last[each], blurs[each]) for each in self.watched}
        turning = _turning(samples[-1], self._blurs(samples[-1], sizes))
        covered = (_AHEAD - REACH) * STEP
        # The clock must move, or the timed events at the start of the step would come again.
        end = smallest(largest(where(REACH < 1, START + REACH * STEP, END), START + NUDGE * START), STOP)
        return [
            Set({REACH: 0, _FOUND: 0, _TRIES: 0}),
            While(
                (REACH < 1) & _FOUND.equals(0) & ((_TRIES < _MOST_PANELS) | REACH.equals(0)),
                Set({_AHEAD: smallest(REACH + width, 1), _TRIES: _TRIES + 1}),
                *reading,
                *measuring,
                Set({_UNCLEAR: _any(unclear), _FOUND: _any(largest(*turning.values()))}),
                Set({_UNCLEAR: _UNCLEAR & _is_wide()}),
                If(_UNCLEAR, Set({_PANEL: covered / 2, _FOUND: 0})),
                If(
                    _UNCLEAR.equals(0),
                    Set({_PANEL: largest(_PANEL, 2 * covered)}),
                    If(_FOUND, *self._bisection(curve), *closing, *measuring, Set(_findings(_turning(last, blurs)))),
                    *closing,
                    Set(statuses | {REACH: _AHEAD}),
                ),
            ),
            If(_FOUND | (REACH < 1), Set(pairs(self.work.now, _state(curve, REACH)) | {END: end, STOP: end})),
        ]

    def _bisection(self, curve: Curve) -> list[Statement]:
        """Bring the panel's end to just after the first turn, so that turns which only rounding parts fall together."""
        statements, sample = self._on_curve(curve, _MIDDLE, "looked at")
        measuring, sizes = self._sizes(curve, _MIDDLE)
        turning = _turning(sample, self._blurs(sample, sizes))
        limit = scalar("#search limit")
        return [
            Set({limit: _AHEAD}),
            While(
                _is_wide(),
                Set({_MIDDLE: (REACH + _AHEAD) / 2}),
                *statements,
                *measuring,
                Set({_INSIDE: _any(largest(*turning.values()))}),
                Set({_AHEAD: where(_INSIDE, _MIDDLE, _AHEAD), REACH: where(_INSIDE, REACH, _MIDDLE)}),
            ),
            Set({_AHEAD: smallest(_AHEAD + _resolution(_AHEAD), limit)}),
        ]

    def _unclear(self, each: Watched, samples: list[list[Expr]], sizes: list[Expr]) -> Expr:
        """Whether the test might change more than once in the panel. A margin that is not a number is no reason."""
        by_margin = list(zip(*samples, strict=True))
        doubts = [
            _may_hide_a_crossing(values, smooth) & (largest(*values) - smallest(*values) > self.blur * size)
            for values, smooth, size in zip(by_margin, each.condition.smooth, sizes, strict=True)
        ]
        changes = add_up((values[0] > 0).equals(values[-1] > 0).equals(0) for values in by_margin)
        return largest(*doubts) | (changes > 1) if len(by_margin) > 1 else doubts[0]

    @property
    def blur(self) -> float:
        """The share of the size of its terms within which a margin is taken to be 0."""
        return max(_BLUR, _LEAST_ROUNDINGS * float(np.finfo(self.work.machine.layout.dtype).eps))

    def _blurs(self, sample: Sample, sizes: Sample) -> Sample:
        """How near 0 each margin counts as 0.

        A margin has no blur if no step's error is in it, or if it is exactly 0 on a flat stretch, as a `max` may be.
        """

        def blur(margin: Expr, size: Expr, smooth: bool, integrated: list[str]) -> Expr:
            return where(ONE if smooth else margin, self.blur * size, 0) if integrated else ZERO

        return {
            each: list(map(blur, margins, sizes[each], each.condition.smooth, each.condition.integrated))
            for each, margins in sample.items()
        }

    def _sizes(self, curve: Curve, fraction: Expr) -> tuple[list[Statement], Sample]:
        """The size of the terms in each margin, at a fraction of the step."""
        roots = {each: [gross(margin, ZERO) for margin in each.condition.margins] for each in self.watched}
        return self._read(roots, _state(curve, fraction), START + fraction * STEP, "size")

    def _on_curve(self, curve: Curve, fraction: Expr, role: str) -> tuple[list[Statement], Sample]:
        return self._sample(_state(curve, fraction), START + fraction * STEP, role)

    def _sample(self, state: Sequence[Expr], time: Expr, role: str) -> tuple[list[Statement], Sample]:
        return self._read({each: each.condition.margins for each in self.watched}, state, time, role)

    def _read(self, roots: Sample, state: Sequence[Expr], time: Expr, role: str) -> tuple[list[Statement], Sample]:
        """Expressions at a state. Those that read the past are stored, since the next such reading overwrites it."""
        statements: list[Statement] = []
        sample = {}
        for each, own in roots.items():
            recall, sample[each] = self.work.at(own, state, time)
            if recall:
                statements += [*recall, Set(pairs(each.margin_stores(role), sample[each]))]
                sample[each] = each.margin_stores(role)
        return statements, sample


def _may_hide_a_crossing(values: Sequence[Expr], smooth: bool) -> Expr:
    """Whether a margin, from evenly spaced samples, may reach 0 other than once on a steady rise or fall.

    Between the samples of a quartic, it strays from their chords by less than their largest second difference, and its
    slope by less than four times that. Of a margin with kinks or jumps, only the first differences say anything.
    """
    rises = [later - earlier for earlier, later in pairwise(values)]
    distance = largest(smallest(*values), -largest(*values))  # from 0, and negative if the signs differ
    if not smooth:
        return distance <= 2 * largest(*map(abs, rises))
    bend = largest(*(abs(later - earlier) for earlier, later in pairwise(rises)))
    return (distance <= bend) & (largest(smallest(*rises), -largest(*rises)) <= 4 * bend)


def _turning(sample: Sample, blurs: Sample | None = None) -> dict[Watched, Expr]:
    return {each: each.turning(margins, blurs[each] if blurs else ()) for each, margins in sample.items()}


def _findings(turned: dict[Watched, Expr]) -> dict[Expr, Expr]:
    return {each.cells: cells for each, cells in turned.items()} | {e.anywhere: _any(c) for e, c in turned.items()}


def _any(cells: Expr) -> Expr:
    return cells if cells.uniform else node("highest", cells)


def _state(curve: Curve, fraction: Expr) -> list[Expr]:
    return [polynomial(coefficients, fraction) for coefficients in curve]


def _resolution(fraction: Expr) -> Expr:
    """The least fraction of the step that makes a difference to the time, or in a very short step to the state."""
    return smallest(NUDGE * largest(START / STEP + fraction, NUDGE), _COARSEST)


def _is_wide() -> Expr:
    """Whether the panel can be halved."""
    return 1.5 * _resolution(_AHEAD) < _AHEAD - REACH
