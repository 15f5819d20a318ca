"""Newton's method on the uniform kinetics, from many starts at once.

This is a different algorithm from the one in `numerics/newton.py`, which takes one large problem to one root and
guards each step. Here thousands of tiny problems take full steps side by side, as stacks of small matrices, and a
start that fails is just dropped. The aim is to reach every root from some start, not some root from every start.
"""

from collections.abc import Collection

import numpy as np

from mottle.analysis.dynamics.homogeneous.kinetics import Kinetics
from mottle.analysis.dynamics.homogeneous.term_sizes import term_sizes
from mottle.language.derivative import partials
from mottle.language.tree import ZERO, Expr, add_up, field, fold, largest, rebuilt, substitute, where
from mottle.numerics.arrays import Array, BoolArray, IndexArray

_TOLERANCE = 1e-13  # of a residual, as a share of the size of its terms: some hundreds of rounding errors
_IMPLIED_TOLERANCE = 1e-7  # the same for an equation that a law has replaced, which has the errors of all the others
_RANK_TOLERANCE = 1e-11  # a smaller singular value of a scaled Jacobian counts as 0
_INDEPENDENT = 1e-9  # and a smaller one of the weights of the laws
_SINGULAR_DETERMINANT = 1e-13  # of a scaled Jacobian; below it the step is found by least squares
_DAMPING = 1e-12  # of that step, so that it exists when the Jacobian is singular
_SMALL_STEP = 1e-4  # as a share of the state; after a smaller step, a start is taken to be converging
_MOST_POLISH = 0.1  # and the largest last step. Beside fast exchange, a slow total may be far off in a solved state
_CANCELLED = 1e-9  # a step that leaves less than this share of a value was aimed at 0
_TRACE = 1e-30  # of a species' unit
_DIVERGED = 1e60  # times a species' unit
_RETREAT = 8  # a species that must not be negative is divided by this, if its step would take it below 0
_NEGLIGIBLE = 1e-9  # of its unit and of that step: it is then put at 0
_PATIENCE = 4  # a start that is converging gets this many times the steps, since a multiple root is approached slowly
_LEAST_EXPONENTIAL = 1e-200  # exp is kept above this, so that its underflow is not taken for a root


class UniformEquations:
    """The equations of a uniform state. Each conservation law replaces one of them, and fixes its total.

    It replaces the equation with the largest terms, since one with small terms would follow only from the rounding of
    the others. But a search cannot keep a species absent whose equation is replaced, so `spared` ones come last.

    `signed` tells which species may be negative. Each kink (min, max, abs, sign or a comparison) has one of the
    `switches`, which can hold it on one branch, so that a narrow branch is searched like any other. A Jacobian is by
    the species in their own units, `Kinetics.units`, so that no step depends on those of the user.
    """

    def __init__(
        self, kinetics: Kinetics, laws: Array, totals: Array, signed: BoolArray, spared: Collection[int] = ()
    ) -> None:
        self.kinetics = kinetics
        self.signed = signed
        self.switches: list[Expr] = []
        unknowns = kinetics.unknowns

        residuals = kinetics.residuals()
        self._residuals = fold(residuals, self._with_switch)
        self.replaced = _replaced_rows(laws, kinetics.evaluate(term_sizes(residuals), kinetics.units), spared)
        implied = [self._residuals[row] for row in self.replaced]
        self._implied = [*implied, *term_sizes(implied)]
        for law, total, row in zip(laws, totals, self.replaced, strict=True):
            weighted = add_up(float(weight) * own for weight, own in zip(law, unknowns, strict=True))
            self._residuals[row] = weighted - float(total)
        self._sizes = term_sizes(self._residuals)
        # The species that cannot arise from nothing, so that the equation of each has the species as a factor.
        pairs = zip(self._residuals, unknowns, strict=True)
        self._has_own_factor = np.array([substitute([residual], {own: ZERO})[0] is ZERO for residual, own in pairs])

        # The entries of the Jacobian that are not always 0, and their places when it is flattened.
        columns = {own: column for column, own in enumerate(unknowns)}
        rows = [partials(residual, columns.__contains__) for residual in self._residuals]
        self._slopes = [slope for row in rows for slope in row.values()]
        self._places = np.array([n * len(columns) + columns[own] for n, row in enumerate(rows) for own in row], int)

    def solve(self, starts: Array, branches: Array | None = None, steps: int = 50) -> Array:
        """The root that Newton's method reaches from each start, or a row of NaN.

        `branches` has a value for each start and switch: 1 or -1 to hold it on that branch, or 0 to leave it free.
        """
        roots, polished = np.full((2, *starts.shape), np.nan)
        units = self.kinetics.units
        states = earlier = starts
        rows = np.arange(len(starts))  # of the starts that are still going
        with np.errstate(all="ignore"):
            for count in range(_PATIENCE * steps):
                residual, size, jacobian = self._linearised(states, None if branches is None else branches[rows])
                jacobian -= self._deflation(states, residual, rows) * units
                # A species that is absent and stays so is left out, which keeps the search on that axis.
                absent = (states == 0) & (residual == 0)
                jacobian = _without_species(jacobian, absent)

                usable = np.isfinite(jacobian).all((1, 2)) & np.isfinite(residual + size).all(1)
                step = np.zeros_like(states)
                step[usable] = units * _newton_step(jacobian[usable], residual[usable], size[usable])
                vanishes = np.abs(states + step) < _CANCELLED * np.abs(states)
                moved = np.where(absent | vanishes, 0, states + step)

                # One step more takes a root to full precision, unless that step is large or leaves the root.
                solved = _is_solved(residual, size, _TOLERANCE)
                roots[rows[solved]] = states[solved]
                polished[rows[solved]] = np.where(np.abs(step) <= _MOST_POLISH * np.abs(states), moved, states)[solved]

                moved = np.where(self.signed | (moved >= 0), moved, _retreated(states, moved, units))
                repeats = (moved == states).all(1) | (moved == earlier).all(1)
                going = ~solved & usable & ~repeats & (np.abs(moved) < _DIVERGED * units).all(1)
                if count >= steps:
                    going &= (np.abs(step) <= _SMALL_STEP * np.abs(states)).all(1)
                earlier, states, rows = states[going], moved[going], rows[going]
                if not len(rows):
                    break
            is_better = self._hold([*self._residuals, *self._sizes], polished, _TOLERANCE, branches)
            roots[is_better] = polished[is_better]
            roots[~self._hold(self._implied, roots, _IMPLIED_TOLERANCE, branches)] = np.nan
        return np.where(roots == 0, 0.0, roots)  # never -0

    def hold_at(self, states: Array, tolerance: float) -> BoolArray:
        """Whether the equations hold at each state, to within this share of the size of their terms."""
        return self._hold([*self._residuals, *self._sizes], states, tolerance)

    def nullity(self, states: Array) -> IndexArray:
        """For each state, the number of directions in which the equations do not fix it, to first order."""
        return np.asarray((np.linalg.svd(self._sensitivities(states), compute_uv=False) < _RANK_TOLERANCE).sum(1))

    def free_directions(self, root: Array) -> Array:
        """A column for each direction in which a root can move along its family, while absent species stay absent."""
        [sensitivities] = self._sensitivities(root[None])
        _, singular_values, directions = np.linalg.svd(np.vstack([sensitivities, np.eye(len(root))[root == 0]]))
        return np.asarray((directions[singular_values < _RANK_TOLERANCE] * np.abs(root)).T)

    def rounding_shifts(self, root: Array) -> Array:
        """A few random shifts of a root that are too small for `solve` to notice. They are large at a multiple root."""
        _, size, jacobian = self._linearised(np.tile(root, (4, 1)))
        errors = np.nan_to_num(size, posinf=0) * _TOLERANCE * np.random.default_rng(0).uniform(-2, 2, size.shape)
        with np.errstate(all="ignore"):
            shifts = self.kinetics.units * np.nan_to_num(_newton_step(np.nan_to_num(jacobian), errors, size))
        most = _SMALL_STEP * np.abs(root)
        return np.asarray(shifts.clip(-most, most) + _TOLERANCE * root)

    def _with_switch(self, expr: Expr, args: list[Expr]) -> Expr:
        """One node of the equations, rebuilt with a new switch if it is a kink."""
        free = rebuilt(expr, args)
        branches: tuple[Expr | int, Expr | int]
        match expr.op:
            case "exp":
                return largest(free, _LEAST_EXPONENTIAL)
            case "min" | "max":
                branches = args[0], args[1]
            case "abs":
                branches = args[0], -args[0]
            case "lt" | "le":
                branches = 1, 0
            case "sign":
                branches = 1, -1
            case _:
                return free
        switch = field(f"#switch {len(self.switches)}")
        self.switches.append(switch)
        return where(switch, where(switch > 0, *branches), free)

    def _hold(self, equations: list[Expr], states: Array, tolerance: float, branches: Array | None = None) -> BoolArray:
        """Whether some residuals are small at each state. `equations` has them, and then the sizes of their terms."""
        values = self.kinetics.evaluate(equations, states, self._held(branches))
        residual, size = np.split(values, 2, -1)
        return _is_solved(residual, size, tolerance)

    def _held(self, branches: Array | None) -> dict[Expr, Array | float]:
        """The value of each switch."""
        return {switch: 0.0 if branches is None else branches[:, n] for n, switch in enumerate(self.switches)}

    def _linearised(self, states: Array, branches: Array | None = None) -> tuple[Array, Array, Array]:
        """The residuals, the sizes of their terms, and the Jacobian, at each state."""
        count = len(self._residuals)
        values = self.kinetics.evaluate([*self._residuals, *self._sizes, *self._slopes], states, self._held(branches))
        jacobian = np.zeros((len(states), count * count))
        jacobian[:, self._places] = values[:, 2 * count :]
        with np.errstate(over="ignore"):
            jacobian = jacobian.reshape(-1, count, count) * self.kinetics.units
        return values[:, :count], values[:, count : 2 * count], jacobian

    @np.errstate(all="ignore")
    def _sensitivities(self, states: Array) -> Array:
        """The Jacobians for relative changes of the species, with each equation as a share of its terms.

        So a slope that is only the rounding of terms that cancel stays small. An absent species, and an equation with
        no terms left, have no such measure, and are scaled to a largest entry of 1.
        """
        _, size, jacobian = self._linearised(states)
        is_absent = (states == 0)[:, None]
        is_empty = ~((size > 0) & np.isfinite(size))[:, :, None]
        scaled = _finite(jacobian) * np.where(is_absent, 1, np.abs(states / self.kinetics.units)[:, None])
        scaled = _finite(scaled / np.where(is_empty, 1, size[:, :, None]))
        # A rate of invasion that is 0 but for rounding shows as such beside the terms of a trace of the invader.
        _, trace_size, _ = self._linearised(np.where(states == 0, _TRACE * self.kinetics.units, states))
        scaled[is_empty & is_absent & (_TRACE * np.abs(scaled) < _TOLERANCE * trace_size[:, :, None])] = 0
        for _ in range(2):
            scaled /= np.where(is_absent, _nonzero(np.abs(scaled).max(1, keepdims=True)), 1)
            scaled /= np.where(is_empty, _nonzero(np.abs(scaled).max(2, keepdims=True)), 1)
        return scaled

    def _deflation(self, states: Array, residual: Array, rows: IndexArray) -> Array:
        """What to take from the Jacobian so that the step solves f/u = 0, the rate per head, in place of f = 0.

        Every other start does so, and then the roots with u = 0 do not draw it in.
        """
        deflated = self._has_own_factor & (rows % 2 == 1)[:, None] & (states != 0)
        per_head = np.where(deflated, residual / states, 0)
        return np.asarray(per_head[:, None] * np.eye(len(self._residuals)))


def _replaced_rows(laws: Array, terms: Array, spared: Collection[int]) -> list[int]:
    """For each law, an equation that follows from the rest. `terms` says how large those of each equation are."""
    balanced = laws * _nonzero(np.nan_to_num(terms, posinf=0))
    balanced /= np.abs(balanced).max(1, keepdims=True)
    weights = np.abs(balanced).max(0, initial=0)
    balanced /= _nonzero(weights)
    rows: list[int] = []
    for row in sorted(range(len(terms)), key=lambda row: (row in spared, -weights[row])):
        if len(rows) < len(laws) and np.linalg.matrix_rank(balanced[:, [*rows, row]], _INDEPENDENT) > len(rows):
            rows.append(row)
    return rows


def _retreated(states: Array, aims: Array, units: Array) -> Array:
    """Where species go whose steps aim below 0: towards 0, and onto it once they are negligible."""
    return np.where(states < _NEGLIGIBLE * np.minimum(-aims, units), 0.0, states / _RETREAT)


def _is_solved(residual: Array, size: Array, tolerance: float) -> BoolArray:
    small = np.isfinite(size) & (np.abs(residual) <= tolerance * size)
    return np.asarray(((residual == 0) | small).all(-1))


def _nonzero(divisors: Array) -> Array:
    return np.where(divisors > 0, divisors, 1)


def _finite(jacobian: Array) -> Array:
    """The Jacobian with huge numbers for infinite slopes, which an SVD would refuse."""
    return np.nan_to_num(jacobian, posinf=1e100, neginf=-1e100)


def _without_species(jacobian: Array, absent: BoolArray) -> Array:
    """The Jacobians with the rows and columns of the absent species replaced by those of the identity."""
    return np.where(absent[:, :, None] | absent[:, None], np.eye(absent.shape[1]), jacobian)


def _equilibrated(jacobian: Array, size: Array) -> tuple[Array, Array, Array]:
    """The Jacobians scaled so that units do not matter, and the divisors of their rows and of their columns."""
    rows = _nonzero(np.where(np.isfinite(size) & (size > 0), size, np.abs(jacobian).max(2)))
    columns = _nonzero(np.abs(jacobian / rows[:, :, None]).max(1))
    rows = rows * _nonzero(np.abs(jacobian / rows[:, :, None] / columns[:, None]).max(2))
    return np.nan_to_num(jacobian / rows[:, :, None] / columns[:, None]), rows, columns


def _newton_step(jacobian: Array, residual: Array, size: Array) -> Array:
    """Newton's step for each of a stack of problems. Where the roots form a line, it is the shortest step to that."""
    scaled, rows, columns = _equilibrated(jacobian, size)
    right_side = (-residual / rows)[:, :, None]
    regular = np.abs(np.linalg.det(scaled)) > _SINGULAR_DETERMINANT
    step = np.empty_like(right_side)
    step[regular] = np.linalg.solve(scaled[regular], right_side[regular])

    # Damped least squares: Jᵀ (J Jᵀ + damping)⁻¹ b.
    transposed = scaled[~regular].swapaxes(1, 2)
    normal = scaled[~regular] @ transposed + _DAMPING * np.eye(residual.shape[1])
    step[~regular] = transposed @ np.linalg.solve(normal, right_side[~regular])
    return np.asarray(step[:, :, 0] / columns)
