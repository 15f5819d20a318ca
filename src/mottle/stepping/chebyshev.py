"""The Runge–Kutta–Chebyshev method of Sommeijer, Shampine and Verwer (1997).

It is explicit and of second order. With s stages it is stable for steps up to 0.65 s² over the spectral radius,
if the eigenvalues are near the negative real axis, as those of diffusion are.
"""

from functools import cached_property

from mottle.discrete.inputs import STEP, STEPS
from mottle.kernels.program import If, Set, Statement, Swap, repeat
from mottle.language.tree import Expr, largest, node, scalar, smallest, where
from mottle.stepping import stiffness
from mottle.stepping.adaptive import LONGEST, REJECTIONS, ErrorControlled
from mottle.stepping.clock import EVALUATIONS, RELATIVE, STALE, START, within_step
from mottle.stepping.curve import Curve
from mottle.stepping.workspace import pairs

_SAFETY, _DAMPING, _REACH = 1.2, 2 / 13, 1.54
_STAGES, _W0, _W1 = scalar("#stages"), scalar("#w0"), scalar("#w1")
# For the last two stages: Chebyshev's T and its two derivatives at w0, the weight b, and the stage's time.
_LAST, _OLDER = ([scalar(f"#{name} {age}") for name in ("T", "dT", "ddT", "b", "c")] for age in (1, 2))


class Chebyshev(ErrorControlled):
    error_order = 3

    @property
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        return self.work.fields("slope 0"), self.work.fields("slope 1")

    @property
    def carried(self) -> list[Expr] | None:
        return [*self.end_slopes[1], *stiffness.direction(self.work)]

    @cached_property
    def curve(self) -> Curve:
        """Hermite's cubic."""
        return [
            (u0, STEP * f0, 3 * (u1 - u0) - STEP * (2 * f0 + f1), 2 * (u0 - u1) + STEP * (f0 + f1))
            for u0, u1, f0, f1 in zip(self.work.before, self._ends, *self.end_slopes, strict=True)
        ]

    @property
    def _ends(self) -> list[Expr]:
        """The state at the end of the step. An event may cut the step short, so the curve then needs its own copy."""
        return self.work.fields("end") if self.work.system.triggers else self.work.now

    def prepare(self) -> tuple[list[Statement], Expr]:
        doubtful = STALE | REJECTIONS.equals(1)
        estimate = stiffness.estimate(self.work, self.work.before, START, where(doubtful, 20, 4))
        # Round-off grows with the square of the number of stages.
        rounding = 6e-8 if self.machine.layout.single else 1.1e-16
        most_squared = smallest(largest(RELATIVE / (10 * rounding), 25), 1e6)
        longest = smallest(LONGEST, (most_squared - 1) / (_REACH * _SAFETY * stiffness.RADIUS))
        return [If(doubtful | ((STEPS % 20).equals(0) & REJECTIONS.equals(0)), *estimate)], longest

    def attempt(self) -> list[Statement]:
        work, slopes = self.work, self.end_slopes[0]
        last, older = work.now, work.fields("stage 0")
        stages = 1 + node("floor", node("sqrt", 1 + _REACH * _SAFETY * STEP * stiffness.RADIUS))
        root = node("sqrt", _W0 * _W0 - 1)
        tanh = node("tanh", _STAGES * node("log", _W0 + root))
        b = 1 / (2 * _W0) ** 2
        first = (u + STEP * _W1 * b * f for u, f in zip(work.before, slopes, strict=True))
        return [
            Set({_STAGES: stages, _W0: 1 + _DAMPING / stages**2, EVALUATIONS: EVALUATIONS + stages}),
            Set({_W1: tanh * root * root / (_STAGES * root - _W0 * tanh)}),
            Set(dict(zip([*_LAST, *_OLDER], [_W0, 1, 0, b, _W1 * b, 1, 0, 0, b, 0], strict=True))),
            Set(pairs(last, first) | pairs(older, work.before)),
            *repeat(scalar("#stage"), _STAGES - 1, *self._stage(last, older), Swap(last, older)),
            *([Set(pairs(self._ends, work.now))] if work.system.triggers else []),
        ]

    def _stage(self, last: list[Expr], older: list[Expr]) -> list[Statement]:
        (t1, dt1, ddt1, b1, c1), (t2, dt2, ddt2, b2, c2) = _LAST, _OLDER
        t, dt, ddt = 2 * _W0 * t1 - t2, 2 * _W0 * dt1 - dt2 + 2 * t1, 2 * _W0 * ddt1 - ddt2 + 4 * dt1
        b = ddt / dt**2
        mu, nu, push, a = 2 * _W0 * b / b1, -b / b2, 2 * _W1 * b / b1, 1 - t1 * b1
        recall, rates = self.work.rates(last, within_step(c1))
        stage = (
            u + mu * (y1 - u) + nu * (y2 - u) + STEP * push * (f - a * f0)
            for u, y1, y2, f, f0 in zip(self.work.before, last, older, rates, self.end_slopes[0], strict=True)
        )
        recurrence = pairs([*_LAST, *_OLDER], [t, dt, ddt, b, mu * c1 + nu * c2 + push * (1 - a), *_LAST])
        return [*recall, Set(pairs(older, stage) | recurrence)]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        ends = zip(self.work.before, self.work.now, self.end_slopes[0], final_rates, strict=True)
        return [0.8 * (u0 - u1) + 0.4 * STEP * (f0 + f1) for u0, u1, f0, f1 in ends]
