"""RODAS, the L-stable Rosenbrock method of order 4 (Hairer and Wanner, 1996), for a small linearised model.

Each stage solves (I / γh - J) k = r. The Jacobian of a linearised model is block triangular, and each tangent has the
block of the state, so one small LU factorisation serves them all. It is written out entry by entry, so a stiff step
takes microseconds and needs no start-up. That suits tangents, which are changed from outside every few steps.

It takes no space and no delay, so it is not among the `methods` that a model can name.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

from mottle.discrete.inputs import STEP
from mottle.discrete.linear import tangent_name
from mottle.discrete.system import System
from mottle.kernels.program import Set, Statement
from mottle.language.derivative import derivative
from mottle.language.tree import ONE, TIME, ZERO, Expr, add_up, field, where
from mottle.stepping.candidates import compiled_candidates
from mottle.stepping.choice import Choice
from mottle.stepping.clock import EVALUATIONS, within_step
from mottle.stepping.cost import Costs
from mottle.stepping.curve import Curve
from mottle.stepping.error_control import ErrorControlled
from mottle.stepping.traits import Traits
from mottle.stepping.workspace import Workspace, pairs

Factors = list[list[Expr]]  # L below the diagonal, U above it, and on it the inverses of the pivots

_MOST_SPECIES = 24  # the code grows with the cube of their number
_EVALUATIONS = 16  # a step costs about as much as so many of the rates

_GAMMA = 0.25
_TIMES = (0, 0.386, 0.21, 0.63, 1, 1)
_OF_TIME_SLOPE = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_TO_STATE = (  # of the earlier increments in the state of each stage, and last in the result
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1),
    (*_FIFTH, 1, 1),
)
_TO_RIGHT_SIDE = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_BEND = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_TWIST = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)


class Rosenbrock(ErrorControlled):
    """Any species beside the state and its tangents must be an integral, which no rate reads."""

    traits = Traits(code=0, fixed=False, order=4, degree=3, copies=12, evaluations=_EVALUATIONS)

    @staticmethod
    def suits(base: System) -> bool:
        """Whether it can step the linearised model of this system."""
        return not (base.shape or base.delays) and len(base.rates) <= _MOST_SPECIES

    @property
    def error_order(self) -> int:
        return self.traits.order

    @property
    def end_slopes(self) -> tuple[list[Expr], list[Expr]]:
        return self.work.fields("slope 0"), self.work.fields("slope 1")

    @cached_property
    def curve(self) -> Curve:
        parts = zip(self.work.before, *map(self._combined, (_TO_STATE[-1], _BEND, _TWIST)), strict=True)
        return [(start, rise + bend, twist - bend, -twist) for start, rise, bend, twist in parts]

    def attempt(self) -> list[Statement]:
        work = self.work
        _, rates = work.rates(work.before, within_step(0))
        at_start = dict(zip(work.system.rates, rates, strict=True))
        storing, factors = self._factorised(at_start)
        _, in_time = work.at(derivative(work.system.rates.values(), {TIME: ONE}), work.before, within_step(0))
        statements: list[Statement] = [storing]
        for n, increments in enumerate(self._increments):
            slopes = work.rates(work.now, within_step(_TIMES[n]))[1] if n else self.end_slopes[0]
            terms = zip(slopes, self._combined(_TO_RIGHT_SIDE[n]), in_time, strict=True)
            right = [slope + earlier / STEP + _OF_TIME_SLOPE[n] * STEP * _finite(own) for slope, earlier, own in terms]
            solved = self._solved(factors, at_start, dict(zip(work.system.rates, right, strict=True)))
            state = (start + rise for start, rise in zip(work.before, self._combined(_TO_STATE[n + 1]), strict=True))
            statements += [Set(pairs(increments, solved)), Set(pairs(work.now, state))]
        return [*statements, Set({EVALUATIONS: EVALUATIONS + _EVALUATIONS})]

    def errors(self, final_rates: list[Expr]) -> list[Expr]:
        """The state of the last stage has order 3, so the last increment is the error."""
        return self._increments[-1]

    @cached_property
    def _increments(self) -> list[list[Expr]]:
        return [self.work.fields(f"increment {n}") for n in range(len(_TIMES))]

    @cached_property
    def _blocks(self) -> list[list[str]]:
        """The species of the state, and then those of each tangent."""
        rates = self.work.system.rates
        blocks = [[name for name in rates if tangent_name(name) in rates] or list(rates)]
        while tangent_name(blocks[0][0], len(blocks) - 1) in rates:
            blocks.append([tangent_name(name, len(blocks) - 1) for name in blocks[0]])
        return blocks

    def _combined(self, weights: Sequence[float]) -> list[Expr]:
        """For each species, a weighted sum of the first increments."""
        by_species = zip(*self._increments, strict=True)
        return [add_up(weight * part for weight, part in zip(weights, parts, strict=False)) for parts in by_species]

    def _factorised(self, rates: Mapping[str, Expr]) -> tuple[Set, Factors]:
        """The statement that stores the factors of I / γh - J, and their fields."""
        species, before = self._blocks[0], self.work.before
        columns = [derivative([rates[name] for name in species], {leaf: ONE}) for leaf in before[: len(species)]]
        matrix = [[-_finite(entry) for entry in row] for row in zip(*columns, strict=True)]
        for n, row in enumerate(matrix):
            row[n] += 1 / (_GAMMA * STEP)
        factors = _lu(matrix)
        entries = dict.fromkeys(entry for row in factors for entry in row if entry is not ZERO)
        stores = {entry: field(f"#factor {n}") for n, entry in enumerate(entries)}
        return Set(pairs(stores.values(), stores)), [[stores.get(entry, ZERO) for entry in row] for row in factors]

    def _solved(self, factors: Factors, rates: Mapping[str, Expr], right: Mapping[str, Expr]) -> list[Expr]:
        """The increments of one stage. That of the state comes first, since it changes the rates of all the rest."""
        species, *tangents = self._blocks
        found = dict(zip(species, _substituted(factors, [right[name] for name in species]), strict=True))
        rest = [name for name in rates if name not in found]
        changes = derivative([rates[name] for name in rest], dict(zip(self.work.before, found.values(), strict=False)))
        driven = {name: right[name] + _finite(change) for name, change in zip(rest, changes, strict=True)}
        for block in tangents:
            found |= zip(block, _substituted(factors, [driven[name] for name in block]), strict=True)
        return [found[name] if name in found else _GAMMA * STEP * driven[name] for name in rates]


class RosenbrockChoice(Choice):
    """The choice between the usual explicit method and `Rosenbrock`, which stays once it has won its trial.

    It costs only a few times more where the orbit is not stiff, while each return of the stiffness would cost a wait.
    """

    def __init__(self, work: Workspace) -> None:
        super().__init__(work, [compiled_candidates()[0].name, Rosenbrock.name])
        self._known_costs[Rosenbrock.name] = Costs(work.system, Rosenbrock.traits)

    def _challenger(self, method: str, step: float, remaining: float) -> str:
        return method if method == Rosenbrock.name else super()._challenger(method, step, remaining)


def _lu(matrix: Factors) -> Factors:
    """Gaussian elimination without pivoting. A small pivot only fails a step, and a shorter one has large pivots."""
    rows = [list(row) for row in matrix]
    for n, pivot_row in enumerate(rows):
        pivot_row[n] = 1 / pivot_row[n]
        for row in rows[n + 1 :]:
            row[n] *= pivot_row[n]
            for column in range(n + 1, len(rows)):
                row[column] -= row[n] * pivot_row[column]
    return rows


def _substituted(factors: Factors, right: Sequence[Expr]) -> list[Expr]:
    """The solution for one right side, by forward and back substitution."""
    values = list(right)
    for n, row in enumerate(factors):
        values[n] -= add_up(row[m] * values[m] for m in range(n))
    for n, row in reversed(list(enumerate(factors))):
        values[n] = (values[n] - add_up(row[m] * values[m] for m in range(n + 1, len(row)))) * row[n]
    return values


def _finite(slope: Expr) -> Expr:
    """A slope, or 0 where it is not finite, as that of a fractional power is for a species that is absent."""
    return slope if slope is ZERO else where(abs(slope) < math.inf, slope, 0)
