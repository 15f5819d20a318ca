"""Rodas5P, the L-stable Rosenbrock method of order 5 of Steinebach (2023), with a curve of order 4.

Each of its eight stages solves one linear system, (I / γh - J) k = r, with the exact Jacobian J. There is no iteration
and no memory of earlier steps, so it costs nothing to restart after an event.

Use it for stiff models without space.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mottle.discrete.inputs import STEP, STEPS
from mottle.kernels.program import Set, Statement, Subroutine, Swap
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, ZERO, Expr, add_up, largest, scalar, smallest
from mottle.stepping.clock import EVALUATIONS, LIMIT, UNTIL, within_step
from mottle.stepping.cost import Costs
from mottle.stepping.curve import Curve, polynomial
from mottle.stepping.error_control import LONGEST, ErrorControlled
from mottle.stepping.iteration_matrix import IterationMatrix, finite, is_compilable
from mottle.stepping.traits import Traits
from mottle.stepping.workspace import pairs

_GAMMA = 0.21193756319429014
_TIMES = (0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1)
_OF_TIME_SLOPE = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0)
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
_TO_STATE = (  # the weights of the earlier increments in the state of each stage
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH,
    (*_SIXTH, 1),
    (*_SIXTH, 1, 1),
)
_TO_RESULT = (*_SIXTH, 1, 1, 1)
# fmt: off
_TO_RIGHT_SIDE = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
_TO_BULGE = (  # the curve is the chord, plus θ(1 - θ) times the quadratic in θ that has these coefficients
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on
_TO_CURVE = np.diff([np.negative(_TO_RESULT), *_TO_BULGE, np.zeros(len(_TIMES))], axis=0).tolist()  # by power of θ

_CHECKED_AT = 0.8  # the fraction of the step at which the curve is checked. It errs most there, and not at all near 0.6
_DIFFERENCE = 1e-5  # the fraction of the step over which the change of a delay's past is measured
_EVALUATIONS = 20  # a step of a small model costs about as much as so many of the rates
_WINDOW = 3e-3  # in seconds: longer than usual, since most runs by this method are soon over

# Long steps damp an oscillation that is under the tolerance, even one that should grow, as it does after a slow passage
# through a Hopf point. So no step is longer than a radian of one that is weakly damped.
_SWING = scalar("#fastest swing")
_NEXT_LOOK = scalar("#next look for swings")  # as a count of steps
_STEPS_A_LOOK = 256
_WEAK_DAMPING = 0.25  # its rate of decay, as a share of its frequency
_MOST_SWING_STEPS = 1e6
_MOST_SPECIES_WATCHED = 40  # the eigenvalues of more would take longer than the steps


class _Costs(Costs):
    handicap = 1.0
    set_up = 0.0  # compiling is not counted, since a model that is stiff is mostly run many times

    @cached_property
    def step(self) -> float:
        factorising, solving = IterationMatrix.of(self.system).operations
        return self.traits.evaluations * self.evaluation + 2e-10 * factorising + 5e-9 * solving

    @cached_property
    def window(self) -> int:
        return max(super().window, round(_WINDOW / self.step))

    def of_steps(self, steps: float, evaluations: float) -> float:
        return evaluations / self.traits.evaluations * self.step


class Rosenbrock(ErrorControlled):
    """The error of a step is that of its end, or that of its curve if that is more.

    A very fast species is drawn onto its right value at the end of however long a step, so only the curve shows
    whether the step has followed it. The curve's error is found from its defect, by one more solve.
    """

    traits = Traits(
        code=6,
        fixed=False,
        order=5,
        degree=4,
        copies=24,
        evaluations=_EVALUATIONS,
        implicit=True,
        single_precision=False,
        in_space=False,
        auto=is_compilable,
    )
    costs = _Costs

    @property
    def error_order(self) -> int:
        return self.traits.order

    @property
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        return self.work.fields("slope 0"), self.work.fields("slope 1")

    @cached_property
    def curve(self) -> Curve:
        by_power = [self.work.fields(f"curve {power + 1}") for power in range(self.traits.degree)]
        return list(zip(self.work.before, *by_power, strict=True))

    def slope(self, state: list[Expr], time: Expr, home: list[Expr]) -> tuple[list[Statement], list[Expr]]:
        return self.work.shared_rates(state, time, home), home

    def spectral_radius(self) -> float:
        """The fastest rate at which a species acts on itself."""
        return max(filter(math.isfinite, map(abs, self.machine.numbers(self._matrix.diagonal))), default=0.0)

    def advance(self, threads: int) -> None:
        """Take steps, and pause after the first and then now and again, to look for swings that could grow."""
        machine, matrix = self.machine, self._matrix
        limit = machine[LIMIT]
        if len(matrix.blocks) == 1 and 1 < len(matrix.diagonal) <= _MOST_SPECIES_WATCHED:
            while limit >= (look := max(machine[_NEXT_LOOK], machine[STEPS] + 1)):
                machine[LIMIT] = look
                super().advance(threads)
                if machine[STEPS] < look:
                    return
                machine[_NEXT_LOOK], machine[_SWING] = look + _STEPS_A_LOOK, self._fastest_swing()
        machine[LIMIT] = limit
        super().advance(threads)

    def _fastest_swing(self) -> float:
        """The highest frequency of any oscillation that is weakly damped or growing, and not too dear to follow."""
        rates = np.linalg.eigvals(self._matrix.last_jacobian(self.machine)).tolist()
        swings = (rate.imag for rate in rates if rate.real > -_WEAK_DAMPING * rate.imag)
        remaining = self.machine[UNTIL] - self.machine[TIME]
        return float(max([0.0, *(swing for swing in swings if swing * remaining < _MOST_SWING_STEPS)]))

    def prepare(self) -> tuple[list[Statement], Expr]:
        return [], smallest(LONGEST, 1 / _SWING)

    def attempt(self) -> list[Statement]:
        """Factorise, take the stages, form the new state and the curve, and solve for the curve's error."""
        work = self.work
        argument, right = work.fields("stage 0"), work.fields("right side")
        recall, rates = work.rates(work.before, within_step(0))
        shift = 1 / (_GAMMA * STEP)
        solve = Subroutine(tuple(self._matrix.solve(work, rates, shift, right)))
        # The solves read the past of the step's start, which the stages' rates would overwrite.
        solving: list[Statement] = [*(recall if len(self._matrix.blocks) > 1 else []), solve]
        differencing, in_time = self._time_slopes()
        statements = [*differencing, *self._matrix.factor(work, within_step(0), shift)]
        for n, increments in enumerate(self._increments):
            slopes = self.end_slopes[0]
            if n:
                statements.append(Set(pairs(argument, self._moved(_TO_STATE[n]))))
                evaluating, slopes = self.slope(argument, within_step(_TIMES[n]), right)
                statements += evaluating
            terms = zip(slopes, self._combined(_TO_RIGHT_SIDE[n]), in_time, strict=True)
            sides = (slope + earlier * (1 / STEP) + _OF_TIME_SLOPE[n] * STEP * own for slope, earlier, own in terms)
            statements += [Set(pairs(right, sides)), *solving, Swap(right, increments)]
        result = pairs(work.now, self._moved(_TO_RESULT)) | {EVALUATIONS: EVALUATIONS + _EVALUATIONS}
        for fields, weights in zip(list(zip(*self.curve, strict=True))[1:], _TO_CURVE, strict=True):
            result |= pairs(fields, self._combined(weights))
        return [*statements, Set(result), *self._defect(argument, right), *solving]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        """The state of the last stage has order 4, so the last increment is the error at the end."""
        both = zip(self._increments[-1], self.work.fields("right side"), strict=True)
        return [largest(abs(at_end), abs(of_curve)) for at_end, of_curve in both]

    def _defect(self, argument: list[Expr], right: list[Expr]) -> list[Statement]:
        """Statements that set `right` to how far the curve's slope is from the rates, at one point of it."""
        evaluating, rates = self.slope(argument, within_step(_CHECKED_AT), right)
        rises = (polynomial([n * term for n, term in enumerate(own)][1:], _CHECKED_AT) for own in self.curve)
        return [
            Set(pairs(argument, (polynomial(own, _CHECKED_AT) for own in self.curve))),
            *evaluating,
            Set(pairs(right, (rate - rise * (1 / STEP) for rate, rise in zip(rates, rises, strict=True)))),
        ]

    def _time_slopes(self) -> tuple[list[Statement], list[Expr]]:
        """The statements that must run first, and the change of the rates with time alone, at the step's start."""
        work = self.work
        stored = work.fields("time slope")
        if work.history.lags:
            evaluating, later = self.slope(work.before, within_step(_DIFFERENCE), stored)
            elapsed = within_step(_DIFFERENCE) - within_step(0)
            slopes = [(new - old) / elapsed for new, old in zip(later, self.end_slopes[0], strict=True)]
        else:
            exact = derivative(work.system.rates.values(), {TIME: ONE})
            evaluating, slopes = work.at(exact, work.before, within_step(0))
        changing = {home: finite(slope) for home, slope in zip(stored, slopes, strict=True) if slope is not ZERO}
        return [*evaluating, Set(changing)], [home if home in changing else ZERO for home in stored]

    @property
    def _matrix(self) -> IterationMatrix:
        return IterationMatrix.of(self.work.system)

    @cached_property
    def _increments(self) -> list[list[Expr]]:
        return [self.work.fields(f"increment {n}") for n in range(len(_TIMES))]

    def _combined(self, weights: Sequence[float]) -> list[Expr]:
        """For each species, a weighted sum of the first increments."""
        by_species = zip(*self._increments, strict=True)
        return [add_up(weight * part for weight, part in zip(weights, parts, strict=False)) for parts in by_species]

    def _moved(self, weights: Sequence[float]) -> list[Expr]:
        return [start + rise for start, rise in zip(self.work.before, self._combined(weights), strict=True)]
