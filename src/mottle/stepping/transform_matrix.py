"""A stand-in for the matrix 1 - γJ of an implicit step, which transforms invert: each species' mean stencil for J."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mottle.discrete.own_stencil import own_stencils
from mottle.kernels.program import Callback, If, Put, Set, Statement
from mottle.language.tree import ONE, Expr, add_up, node, scalar, where
from mottle.numerics.arrays import Array
from mottle.numerics.box_solver import BoxSolver, phase_count
from mottle.stepping.clock import START
from mottle.stepping.workspace import Workspace, pairs

_SOLVE = "#solve by transforms"
_NUMBERS = "#numbers of the solver"  # a table of γ, and then each species' weights
# A transform spreads the rounding of the largest values over all cells. Under this share of the largest, that would
# outweigh the error that a step may make, and the ground counts as empty.
EMPTY = 1e-12
# Of the mean, in any cell. Where the true matrix is far smaller, updates would be too small to show their errors.
LEAST_STIFFNESS = 0.5


class TransformMatrix:
    """Writes the statements that renew the matrix and solve with it, in the fields `sides`, which must not be swapped.

    For a species that does not move the matrix is 1. So it is for one that leaves ground empty, which a transform
    would seed with rounding errors, and for one whose stencil differs too much from place to place.
    """

    def __init__(self, work: Workspace, sides: Sequence[Expr]) -> None:
        self.work = work
        self._sides = sides
        self._stencils = own_stencils(work.system)
        self._weights = {
            name: [scalar(f"#weight {reach} of {name}") for reach in stencil.weights]
            for name, stencil in self._stencils.items()
        }
        self._solvers = {
            name: BoxSolver(work.system.shape, stencil.edges, list(stencil.weights))
            for name, stencil in self._stencils.items()
        }

    def renewed(self) -> list[Statement]:
        """Take the mean stencils at the start of the step."""
        changes: dict[Expr, Expr] = {}
        for name, stencil in self._stencils.items():
            weights = [self._mean(weight) for weight in stencil.weights.values()]
            stiffness = self._mean(stencil.stiffness)
            fills = _lowest(stencil.nearby) > EMPTY * node("highest", stencil.nearby)
            is_used = fills & (stiffness > 0) & (add_up(map(abs, weights)) < math.inf)
            for along in stencil.stiffness_by_axis:
                is_used &= _lowest(along) >= LEAST_STIFFNESS * self._mean(along)
            used = (where(is_used, value, 0) for value in (*weights, stiffness))
            changes |= pairs([*self._weights[name], _stiffness(name)], used)
        recall, values = self.work.at(changes.values(), self.work.before, START)
        return [*recall, Set(pairs(changes, values))]

    def _mean(self, value: Expr) -> Expr:
        return value if value.uniform else node("sum", value) / math.prod(self.work.system.shape)

    @property
    def stiffness(self) -> float | None:
        """The greatest of the species' mean stiffnesses when it was last renewed; None unless it holds them all."""
        values = [float(self.work.machine[_stiffness(name)]) for name in self._stencils]
        return max(values) if values and all(values) else None

    def solved(self, gamma: Expr) -> list[Statement]:
        """Turn the right sides into the solutions."""
        if not self._stencils:
            return []
        numbers = [gamma, *(weight for weights in self._weights.values() for weight in weights)]
        puts = [Put(_NUMBERS, row * ONE, value) for row, value in enumerate(numbers)]
        return [
            If(add_up(map(_stiffness, self._stencils)), *puts, Callback(_SOLVE, phase_count(self.work.system.shape)))
        ]

    def lend(self) -> None:
        """Give the machine what `solved` needs. This precedes each run, as another program may move the fields."""
        sides = self.work.views(self._sides)
        numbers = np.zeros(1 + sum(map(len, self._weights.values())))
        jobs, row = [], 1
        for name, weights in self._weights.items():
            jobs.append((self._solvers[name], sides[name], numbers[row : row + len(weights)]))
            row += len(weights)
        self.work.machine.attach(_NUMBERS, numbers)
        self.work.machine.lend(_SOLVE, partial(_solve, jobs, numbers))


@np.errstate(all="ignore")
def _solve(jobs: list[tuple[BoxSolver, Array, Array]], numbers: Array, phase: int, thread: int, threads: int) -> None:
    for solver, values, weights in jobs:
        if any(listed := weights.tolist()):
            solver.solve(values, listed, float(numbers[0]), phase, thread, threads)


def _lowest(value: Expr) -> Expr:
    return value if value.uniform else -node("highest", -value)


def _stiffness(name: str) -> Expr:
    return scalar(f"#stiffness of {name}")
