"""`sofar` and `peak`: integrals and maxima over time, kept at every step."""

import math

from mottle.discrete.cancellation import gross
from mottle.discrete.inputs import STEP
from mottle.kernels.program import If, Set, Statement, While
from mottle.language.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    add_up,
    field,
    find,
    largest,
    node,
    number,
    scalar,
    smallest,
    where,
)
from mottle.stepping.clock import NUDGE, RELATIVE, within_step
from mottle.stepping.curve import Curve, polynomial
from mottle.stepping.sizes import NEGLIGIBLE_SHARE
from mottle.stepping.workspace import Workspace, pairs

# Weights of evenly spaced samples in a step: a map's left sum, and the rules of the trapezoid, Simpson and Boole.
LEFT_SUM = (1.0, 0.0)
TRAPEZOID = (1 / 2, 1 / 2)
SIMPSON = (1 / 6, 4 / 6, 1 / 6)
BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
_ROUGHNESS = (1, -4, 6, -4, 1)  # 180 times the error of two Simpson rules, which bounds that of Boole's
_DONE = scalar("#panel start")  # as a fraction of the step
_WIDTH = scalar("#panel width")
_TRIES = scalar("#panel tries")
_ROUGH = scalar("#panel rough")
_MOST_TRIES = 120


class Accumulators:
    """The running integrals and maxima of a system, one for each of `nodes`.

    Each keeps its `total`, and for the last step its `base` total and its `first` and `last` samples.
    """

    def __init__(self, work: Workspace) -> None:
        self.work, system = work, work.system
        self.nodes = find([*system.measures.values(), *system.saved.values()], "sofar", "peak")
        self.total, self.base, self.first, self.last = map(self._stores, ("total", "base", "first", "last"))
        self.partial = self._stores("partial")
        self._sizes = [scalar(f"#tally {n} size") for n in range(len(self.nodes))]
        self.clear()

    def clear(self) -> None:
        """Let every integral and every peak start again."""
        for total in self.total:
            self.work.machine[total] = 0
        self.forget_peaks()

    def forget_peaks(self) -> None:
        for accumulator, total in zip(self.nodes, self.total, strict=True):
            if accumulator.op == "peak":
                self.work.machine[total] = -math.inf

    def _stores(self, role: str) -> list[Expr]:
        """A scalar or a field for each accumulator. Checkpoints hold them by these names."""
        return [
            (scalar if accumulator.uniform else field)(f"#tally {n} {role}") for n, accumulator in enumerate(self.nodes)
        ]

    def refresh(self) -> list[Statement]:
        """Take in the present state, at the start or after a jump."""
        time = TIME if self.work.system.discrete else TIME + NUDGE * TIME
        recall, values = self.work.at((accumulator.args[0] for accumulator in self.nodes), self.work.now, time)
        peaks = {t: largest(t, v) for e, t, v in zip(self.nodes, self.total, values, strict=True) if e.op == "peak"}
        return [*recall, Set(pairs(self.last, values) | peaks)]

    def after_step(self, curve: Curve, weights: tuple[float, ...], reach: Expr = ONE) -> list[Statement]:
        """Statements that add a step to the totals. `reach` is the fraction of an adaptive step that is kept."""
        if not self.nodes:
            return []
        turn = Set(pairs([*self.base, *self.first], [*self.total, *self.last]))
        if weights is BOOLE:
            return [turn, *self._in_panels(curve, reach, self.total, self.last, self._sizing())]
        # Fixed steps are the run's own resolution, so a peak is looked for at their ends only.
        sampling, samples = self._samples(curve, self.first, len(weights) - 1, number(0), ONE)
        totals = {
            total: total + STEP * _weighted(weights, values)
            if accumulator.op == "sofar"
            else largest(total, values[-1])
            for accumulator, total, *values in zip(self.nodes, self.total, *samples, strict=True)
        }
        return [turn, *sampling, Set(totals | pairs(self.last, samples[-1]))]

    def up_to(self, curve: Curve, fraction: Expr) -> list[Statement]:
        """Fill `partial` with the accumulators at a fraction of the last step."""
        return self._in_panels(curve, fraction, self.partial, self._stores("left"), []) if self.nodes else []

    def _sizing(self) -> list[Statement]:
        """Statements that raise the size of each integrand to that of its terms now, in its highest cell."""
        terms = (gross(accumulator.args[0], ZERO) for accumulator in self.nodes)
        recall, values = self.work.at(terms, self.work.now, TIME)
        highest = (node("highest", value) for value in values)
        raised = {
            size: where((new > size) & (new < math.inf), new, size) for size, new in pairs(self._sizes, highest).items()
        }
        return [*recall, Set(raised)]

    def _in_panels(
        self, curve: Curve, reach: Expr, totals: list[Expr], left: list[Expr], when_rough: list[Statement]
    ) -> list[Statement]:
        """Adaptive quadrature over a step, in panels: the step suits the species, but an integrand may be rougher.

        Roughness that is negligible beside an integrand's size, such as its rounding, is let pass.
        """
        sampling, samples = self._samples(curve, left, len(BOOLE) - 1, _DONE, _WIDTH)
        updates, roughness, summits = {}, [], []
        for accumulator, total, usual, *values in zip(self.nodes, totals, self._sizes, *samples, strict=True):
            area, size = STEP * _WIDTH * _weighted(BOOLE, values), STEP * largest(*map(abs, values))
            error = STEP * _WIDTH * abs(_weighted(_ROUGHNESS, values)) / 180
            rough = error > NEGLIGIBLE_SHARE * STEP * usual + RELATIVE * size
            roughness.append(rough if accumulator.uniform else node("highest", rough))
            updates[total] = total + area if accumulator.op == "sofar" else largest(total, *values)
            summits += (
                [self._summit(curve, accumulator, total, values)]
                if accumulator.op == "peak" and accumulator.uniform
                else []
            )
        done = where(reach - _DONE > _WIDTH, _DONE + _WIDTH, reach)
        # Round-off is rough at every scale, so there is a limit, past which the rest is one panel.
        patient = _TRIES < _MOST_TRIES
        moved = {_DONE: done, _WIDTH: where(patient, smallest(2 * _WIDTH, reach - done), reach - done)}
        return [
            Set(pairs([*totals, *left], [*self.base, *self.first]) | {_DONE: 0, _WIDTH: reach, _TRIES: 0}),
            While(
                reach > _DONE,
                *sampling,
                Set({_ROUGH: largest(*roughness) & patient, _TRIES: _TRIES + 1}),
                If(_ROUGH.equals(0), *summits, Set(updates | pairs(left, samples[-1]) | moved)),
                If(_ROUGH, If(_TRIES.equals(1), *when_rough), Set({_WIDTH: _WIDTH / 2})),
            ),
        ]

    def _samples(
        self, curve: Curve, first: list[Expr], intervals: int, start: Expr, width: Expr
    ) -> tuple[list[Statement], list[list[Expr]]]:
        """Every accumulator's integrand at evenly spaced fractions of the step, of which the first is known."""
        samples = [first, *(self._stores(f"sample {n}") for n in range(intervals))]
        statements: list[Statement] = []
        for n in range(1, intervals + 1):
            statements += self._sample(curve, start + width * (n / intervals), pairs(samples[n], self.nodes))
        return statements, samples

    def _sample(self, curve: Curve, fraction: Expr, wanted: dict[Expr, Expr]) -> list[Statement]:
        work = self.work
        state = work.now if fraction is ONE else work.fields("probe")
        time = TIME if work.system.discrete else within_step(fraction)
        recall, values = work.at((accumulator.args[0] for accumulator in wanted.values()), state, time)
        read = set(find(values, "field"))
        points = {leaf: polynomial(c, fraction) for leaf, c in zip(state, curve, strict=True) if leaf in read}
        between = [] if fraction is ONE else [Set(points)]
        return [*between, *recall, Set(pairs(wanted, values))]

    def _summit(self, curve: Curve, accumulator: Expr, peak: Expr, values: list[Expr]) -> Statement:
        """Find a maximum between the samples. A parabola says where it lies, and the value is computed there."""
        middle, a, b, c = ONE, *values[:3]
        for n in range(2, len(values) - 1):
            higher, triple = values[n] > b, (number(n), *values[n - 1 : n + 2])
            middle, a, b, c = (where(higher, new, old) for new, old in zip(triple, (middle, a, b, c), strict=True))
        bend, summit = 2 * b - a - c, scalar("#summit")
        fraction = _DONE + _WIDTH * (middle + (c - a) / (2 * bend)) / (len(values) - 1)
        sample = self._sample(curve, fraction, {summit: accumulator})
        return If((bend > 0) & (abs(c - a) < 2 * bend), *sample, Set({peak: largest(peak, summit)}))


def _weighted(weights: tuple[float, ...], values: list[Expr]) -> Expr:
    return add_up(weight * value for weight, value in zip(weights, values, strict=True))
