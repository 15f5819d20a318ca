"""The backward differentiation formula of order 4 with steps of any length, solved with the help of transforms.

Each step solves its equations by the simplified Newton iteration (Hairer and Wanner, 1996, IV.8). The rates are the
model's own stencils, so it solves the same equations as every other method. Only the Jacobian is replaced: by each
species' mean stencil, which Fourier, cosine and sine transforms invert. So transport never limits the step, while
reactions, drift and cross-diffusion limit it much as they would an explicit one.

Use it for equations of fourth order and for diffusion on fine grids, in a box that the species fill.
"""

from functools import cached_property

from mottle.discrete.inputs import STEPS
from mottle.discrete.system import System
from mottle.kernels.program import If, Set, Statement, While
from mottle.language.tree import ZERO, Expr, Operand, largest, node, scalar, smallest, where
from mottle.stepping.accumulators import Accumulators
from mottle.stepping.clock import EVALUATIONS, RELATIVE, STALE, within_step
from mottle.stepping.curve import Curve
from mottle.stepping.error_control import LONGEST, REJECTIONS, ErrorControlled
from mottle.stepping.multistep import PastStates
from mottle.stepping.traits import Traits
from mottle.stepping.transform_costs import TransformCosts
from mottle.stepping.transform_matrix import TransformMatrix
from mottle.stepping.workspace import Workspace, pairs

_ORDER = 4
_MOST_GROWTH = 1.25  # of the step. The formula is unstable if each step is over 1.28 times the last
_MOST_REJECTIONS = 3  # after so many the past is no guide, as at a kink, and the method starts afresh
_STEPS_A_MATRIX = 16  # the mean stencils, and the rate of convergence, are measured this often
# The iteration ends when it leaves this share of its first update. With much more, the predictor would amplify what
# is left in the stiff waves, and hold the steps short.
_LEFT = 0.05
_NEGLIGIBLE = 1e-3  # of the tolerance: an update that needs no other after it, and whose rate may be that of rounding
_MOST_ITERATIONS = 4
_QUICK_RATE = 0.3  # an iteration that is this quick shows that the matrix holds all that is stiff
_ITERATION_SHARE = 0.25  # of the tolerance: what an iteration may leave undone
_SLOWEST_RATE = 0.99  # an iteration that is slower, or diverges, counts as this. Its updates then fail the step

_IS_STARTING = scalar("#starting")
_HAS_RATES = scalar("#has rates")  # whether the slopes are still the rates at a start, which an attempt overwrites
_GAMMA = scalar("#gamma")
_ITERATION = scalar("#iteration")
# Updates are measured in the worst cell, in units of each species' amplitude.
_UPDATE = scalar("#update")
_FIRST_UPDATE = scalar("#first update")
_LAST_UPDATE = scalar("#last update")
_RATE = scalar("#rate of convergence")
_REMAINDER = _RATE / (1 - _RATE)  # the updates that further iterations would make, as a multiple of the last
_IS_NEGLIGIBLE = _UPDATE < _NEGLIGIBLE * RELATIVE


def _is_box(system: System) -> bool:
    space = system.model.space
    return not (space.network or space.geometry) and space.mask is None


class Fourier(ErrorControlled):
    """Its fields have the names of an explicit method's, so that the two share their memory."""

    traits = Traits(
        code=7,
        fixed=False,
        order=_ORDER,
        degree=_ORDER,
        copies=13,
        evaluations=3,
        multistep=True,
        single_precision=False,
        auto=lambda system: bool(system.shape) and _is_box(system),
    )
    costs = TransformCosts

    def __init__(self, work: Workspace, accumulators: Accumulators) -> None:
        if not _is_box(work.system):
            message = f'the {self.name} method needs a box of cells, with no mask or round shape. Use "auto".'
            raise work.system.model.given.error(message, ("run", "method"))
        super().__init__(work, accumulators)
        self._past = PastStates(work, [work.fields(f"slope {2 + n}") for n in range(_ORDER)])
        self._slopes = work.fields("slope 1")  # at the start of the step, then as predicted, and then at its end
        self._updates = work.fields("stage 0")
        self._corrections = work.fields("stage 1")  # the sum of the updates
        self._amplitudes = [scalar(f"#amplitude of {name}") for name in work.system.rates]
        self._matrix = TransformMatrix(work, self._updates)

    @property
    def error_order(self) -> Operand:
        return where(_IS_STARTING, 2, _ORDER + 1)

    @property
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        return self._slopes, self._slopes

    @property
    def carried(self) -> list[Expr] | None:
        return [*self._slopes, *self.work.before, *(leaf for state in self._past.states[:-1] for leaf in state)]

    @cached_property
    def curve(self) -> Curve:
        return self._past.curve(self._corrections)

    def spectral_radius(self) -> float | None:
        """That of transport. Where a stiff reaction holds it back instead, the iteration converges slowly."""
        return self._matrix.stiffness if self.machine[_RATE] < _QUICK_RATE else None

    def advance(self, threads: int) -> None:
        self._matrix.lend()
        super().advance(threads)

    def step(self) -> list[Statement]:
        return [*self._past.moved_on(), Set({_IS_STARTING: STALE, _HAS_RATES: STALE}), *super().step()]

    @property
    def _is_due(self) -> Expr:
        """Whether this attempt renews the matrix, and measures its rate of convergence."""
        return _IS_STARTING | REJECTIONS | (STEPS % _STEPS_A_MATRIX).equals(0)

    def prepare(self) -> tuple[list[Statement], Expr]:
        """Renew the matrix if that is due, and limit the growth of the step."""
        amplitudes = pairs(self._amplitudes, (node("highest", abs(value)) for value in self.work.before))
        starting = Set({_IS_STARTING: _IS_STARTING | (REJECTIONS >= _MOST_REJECTIONS)})
        longest = where(_IS_STARTING, LONGEST, smallest(LONGEST, _MOST_GROWTH * self._past.ages[0]))
        return [starting, If(self._is_due, Set(amplitudes), *self._matrix.renewed())], longest

    def attempt(self) -> list[Statement]:
        """Predict the end of the step, and correct it until the slope of the curve there is that of the model."""
        first_slopes = [where(_HAS_RATES, *each) for each in zip(self._slopes, self._past.secants, strict=True)]
        values, slopes = self._past.predicted()
        prediction = pairs(self.work.now, values) | pairs(self._slopes, slopes)
        cleared = dict.fromkeys([*self._corrections, _ITERATION, _HAS_RATES], ZERO)
        is_unfinished = (_REMAINDER * _UPDATE > _LEFT * _FIRST_UPDATE) | (self._is_due & _ITERATION.equals(1))
        goes_on = is_unfinished & _IS_NEGLIGIBLE.equals(0) & (_ITERATION < _MOST_ITERATIONS)
        return [
            If(_IS_STARTING, self._past.made_up(first_slopes)),
            Set(prediction | cleared | {_GAMMA: self._past.gamma}),
            While(_ITERATION.equals(0) | goes_on, *self._iteration()),
        ]

    def _iteration(self) -> list[Statement]:
        """Solve for one update, add it, and judge from its size how much would remain to add."""
        now, updates, corrections = self.work.now, self._updates, self._corrections
        recall, rates = self.work.rates(now, within_step(1))
        terms = zip(rates, self._slopes, corrections, strict=True)
        residuals = (_GAMMA * (f - slope) - correction for f, slope, correction in terms)
        sums = {total: total + update for total, update in zip(now + corrections, updates * 2, strict=True)}
        shares = (abs(e) * where(size, 1 / size, 0) for e, size in zip(updates, self._amplitudes, strict=True))
        ratio = where(_ITERATION, _UPDATE / _LAST_UPDATE, _RATE)
        rate = where(_IS_NEGLIGIBLE, 0, where(ratio < _SLOWEST_RATE, ratio, _SLOWEST_RATE))
        return [
            *recall,
            Set(pairs(updates, residuals)),
            *self._matrix.solved(_GAMMA),
            Set(sums | {_UPDATE: node("highest", largest(*shares)), _LAST_UPDATE: _UPDATE}),
            Set(
                {
                    _RATE: rate,
                    _FIRST_UPDATE: where(_ITERATION, _FIRST_UPDATE, _UPDATE),
                    _ITERATION: _ITERATION + 1,
                    EVALUATIONS: EVALUATIONS + 1,
                }
            ),
        ]

    def slope(self, state: list[Expr], time: Expr, home: list[Expr]) -> tuple[list[Statement], list[Expr]]:
        """At the end of a step, the slope of its curve stands in for the rates."""
        if state != self.work.now:
            return super().slope(state, time, home)
        return [], [f + e * (1 / _GAMMA) for f, e in zip(self._slopes, self._corrections, strict=True)]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        """The error of the formula, and what the iteration has left undone."""
        parts = zip(self._corrections, self._updates, strict=True)
        undone = _REMAINDER / _ITERATION_SHARE
        return [largest(abs(correction) * (1 / (_ORDER + 1)), undone * abs(update)) for correction, update in parts]
