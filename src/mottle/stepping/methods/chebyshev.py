"""The Runge–Kutta–Chebyshev method of Sommeijer, Shampine and Verwer (1997).

It is explicit and of second order. With s stages it is stable for steps up to 0.65 s² over the spectral radius,
if the eigenvalues are near the negative real axis, as those of diffusion are. Each step takes as many stages as it
needs, by the three-term recurrence of Chebyshev's polynomials. The names w0, w1, a, b, c, mu and nu are the paper's.

Use it for diffusion on fine grids, in two or three dimensions above all. It does not suit waves or strong drift.
"""

import math
from functools import cached_property

from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import System
from mottle.kernels.program import If, Pipeline, Set, Statement, Swap, While
from mottle.language.tree import Expr, largest, node, scalar, smallest, where
from mottle.stepping import stiffness
from mottle.stepping.clock import EVALUATIONS, RELATIVE, STALE, START, within_step
from mottle.stepping.cost import Costs
from mottle.stepping.curve import Curve
from mottle.stepping.error_control import LONGEST, REJECTIONS, ErrorControlled
from mottle.stepping.runge_kutta import affords_another_pass
from mottle.stepping.traits import Traits
from mottle.stepping.workspace import pairs

_SAFETY = 1.2  # on the spectral radius, which is only estimated
_DAMPING = 2 / 13  # widens the region of stability around the real axis
_REACH = 1.54  # 1 / 0.65: the square of the stages that each unit of step × radius needs
_STEPS_AN_ESTIMATE = 20  # of the spectral radius
_RENEWING_ITERATIONS = 4  # of the power method, when the last estimate is still trusted
_FEWEST_STAGES_ALLOWED = 5  # however tight the tolerance
_MOST_STAGES_ALLOWED = 1000  # however loose
_STAGES_A_BLOCK = 4  # on a large grid, for each trip through memory
_LEAST_BYTES_BLOCKED = 2**23  # of the state. Its copies are few, so they leave the cache later than other methods' do

_STAGES = scalar("#stages")
_TAKEN = scalar("#stages taken")
_W0 = scalar("#w0")
_W1 = scalar("#w1")
# For the last two stages: Chebyshev's T and its two derivatives at w0, the weight b, and the stage's time c.
_LAST = [scalar(f"#{name} 1") for name in ("T", "dT", "ddT", "b", "c")]
_OLDER = [scalar(f"#{name} 2") for name in ("T", "dT", "ddT", "b", "c")]


class _Costs(Costs):
    set_up = 0.15
    window = 30

    def best_pace(self, step: float, radius: float) -> float:
        """Its order is low, so its steps are taken to be a quarter as long as those of the method in use."""
        stages = 2 + math.sqrt(2 * radius * step / 4)
        return stages * self.evaluation / (step / 4)


def _suits(system: System) -> bool:
    """Stiffness without space comes from reactions, which an implicit method does better, if the precision allows."""
    return bool(system.shape) or system.model.run.precision == "single"


class Chebyshev(ErrorControlled):
    """It holds only the last two stages, so its memory does not grow with their number."""

    traits = Traits(code=4, fixed=False, order=2, degree=3, copies=8, evaluations=15, auto=_suits)
    costs = _Costs

    @property
    def error_order(self) -> int:
        return self.traits.order + 1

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
        """Estimate the spectral radius if that is due, and limit the step to the stages that rounding allows."""
        doubtful = STALE | REJECTIONS.equals(1)
        due = doubtful | ((STEPS % _STEPS_AN_ESTIMATE).equals(0) & REJECTIONS.equals(0))
        iterations = where(doubtful, stiffness.ITERATIONS, _RENEWING_ITERATIONS)
        estimate = stiffness.estimate(self.work, self.work.before, START, iterations)
        # Round-off grows with the square of the number of stages, and must stay under a tenth of the tolerance.
        rounding = 6e-8 if self.machine.layout.single else 1.1e-16
        most_squared = largest(RELATIVE / (10 * rounding), _FEWEST_STAGES_ALLOWED**2)
        most_squared = smallest(most_squared, _MOST_STAGES_ALLOWED**2)
        longest = smallest(LONGEST, (most_squared - 1) / (_REACH * _SAFETY * stiffness.RADIUS))
        return [If(due, *estimate)], longest

    def attempt(self) -> list[Statement]:
        """Choose the number of stages, take the first, and then the rest by the recurrence."""
        work = self.work
        last = work.now
        older = work.fields("stage 0")
        stages = 1 + node("floor", node("sqrt", 1 + _REACH * _SAFETY * STEP * stiffness.RADIUS))
        stages = smallest(stages, _MOST_STAGES_ALLOWED + 1)  # the shortest step may still be too long
        root = node("sqrt", _W0 * _W0 - 1)
        tanh = node("tanh", _STAGES * node("log", _W0 + root))
        b = 1 / (2 * _W0) ** 2
        first = (u + STEP * _W1 * b * f for u, f in zip(work.before, self.end_slopes[0], strict=True))
        return [
            Set({_STAGES: stages, _W0: 1 + _DAMPING / stages**2, EVALUATIONS: EVALUATIONS + stages}),
            Set({_W1: tanh * root * root / (_STAGES * root - _W0 * tanh)}),
            Set(dict(zip([*_LAST, *_OLDER], [_W0, 1, 0, b, _W1 * b, 1, 0, 0, b, 0], strict=True))),
            Set(pairs(last, first) | pairs(older, work.before)),
            Set({_TAKEN: 1}),
            *self._blocks(last, older),
            While(_TAKEN < _STAGES, *self._stage(last, older, older), Swap(last, older)),
            *([Set(pairs(self._ends, work.now))] if work.system.triggers else []),
        ]

    def _blocks(self, last: list[Expr], older: list[Expr]) -> list[Statement]:
        """The loop that takes several stages for each trip through memory; nothing if that does not suit."""
        work = self.work
        if work.state_bytes < _LEAST_BYTES_BLOCKED or affords_another_pass(work):
            return []
        inner = [work.fields(f"inner stage {n}") for n in range(_STAGES_A_BLOCK - 2)]
        new_older, new_last = self.end_slopes[1], work.fields("stage 1")  # the first is free until the attempt ends
        chain = [older, last, *inner, new_older, new_last]
        stages = [one for n in range(_STAGES_A_BLOCK) for one in self._stage(chain[n + 1], chain[n], chain[n + 2])]
        [block, *_] = work.pipelined(stages, [*new_older, *new_last])
        if not isinstance(block, Pipeline):
            return []
        return [While(_TAKEN + _STAGES_A_BLOCK <= _STAGES, block, Swap([*older, *last], [*new_older, *new_last]))]

    def _stage(self, last: list[Expr], older: list[Expr], new: list[Expr]) -> list[Statement]:
        """Find a new stage from the last two, and move the coefficients on by one."""
        t1, dt1, ddt1, b1, c1 = _LAST
        t2, dt2, ddt2, b2, c2 = _OLDER
        t = 2 * _W0 * t1 - t2
        dt = 2 * _W0 * dt1 - dt2 + 2 * t1
        ddt = 2 * _W0 * ddt1 - ddt2 + 4 * dt1
        b = ddt / dt**2
        mu = 2 * _W0 * b / b1
        nu = -b / b2
        mu_tilde = 2 * _W1 * b / b1
        a = 1 - t1 * b1
        c = mu * c1 + nu * c2 + mu_tilde * (1 - a)
        recall, rates = self.work.rates(last, within_step(c1))
        stage = (
            u + mu * (y1 - u) + nu * (y2 - u) + STEP * mu_tilde * (f - a * f0)
            for u, y1, y2, f, f0 in zip(self.work.before, last, older, rates, self.end_slopes[0], strict=True)
        )
        recurrence = pairs([*_LAST, *_OLDER], [t, dt, ddt, b, c, *_LAST])
        return [*recall, Set(pairs(new, stage) | recurrence | {_TAKEN: _TAKEN + 1})]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        ends = zip(self.work.before, self.work.now, self.end_slopes[0], final_rates, strict=True)
        return [0.8 * (u0 - u1) + 0.4 * STEP * (f0 + f1) for u0, u1, f0, f1 in ends]
