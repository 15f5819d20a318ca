"""Newton's method, damped, for any square system of equations.

Progress is judged by the natural monotonicity test (Deuflhard, "Newton Methods for Nonlinear Problems", 2004): after
a step, the next one that the same Jacobian would give must be shorter. That does not depend on the units of the
equations. Where the residual has the units of the unknowns, it may be asked to shrink instead (Armijo's rule).
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.numerics.linear import Operator

_MOST_STEPS = 120
# Factorising is the cost, so factors are kept for as long as each step is under this share of the one before.
_KEEP_FACTORS = 0.15


class Problem(Protocol):
    """Equations residual(x) = 0, such as those of a steady state or of a periodic orbit."""

    def residual(self, x: Array) -> Array:
        """What is left of each equation; NaN where x is out of bounds."""

    def linearise(self, x: Array) -> Operator:
        """The Jacobian of the residual."""

    def scale(self, x: Array) -> Array:
        """The size by which each unknown's step is judged; 0 if x does not tell it."""

    def noise(self, scale: Array) -> Array:
        """How large each residual may be from the errors of computing it alone, near the last x linearised."""


@dataclass(frozen=True)
class NewtonLimits:
    """How progress is judged, and when to give up.

    With `by_residual`, Armijo's rule is used and each step has a new Jacobian, so none is solved twice. Choose it for
    a matrix-free operator.

    `reach` is how far x may go from the start, in units of its scale. A step may be cut to `least_damping` of its
    length. If progress stops with the residual down to its noise, x is still a root if its step is under `stalled`.
    """

    by_residual: bool = False
    jacobians: int = 60
    least_damping: float = 1e-4
    reach: float = math.inf
    stalled: float = 1e-6


@dataclass(frozen=True)
class Root:
    """A solution. `scale` is the size by which each unknown was judged, and `steps` is how many moved it."""

    x: Array
    scale: Array
    steps: int


class NoConvergence(SolverError):
    """Newton's method gave up. The message is a clause that says why, in the words that `steady` shows to a user."""


_USUAL_LIMITS = NewtonLimits()


@np.errstate(all="ignore")
def newton(
    problem: Problem,
    start: Array,
    *,
    tolerance: float,
    residual_tolerance: float = 0.0,
    limits: NewtonLimits = _USUAL_LIMITS,
) -> Root:
    """The root that Newton's method leads to from a start, or else `NoConvergence`.

    It ends once a step is under `tolerance` in units of the problem's scale, or no residual is over
    `residual_tolerance`.
    """
    x, residual = start, problem.residual(start)
    if not np.isfinite(residual).all():
        raise NoConvergence("the rates are not finite at the start")
    jacobian: Operator | None = None
    jacobians = steps = 0
    for _ in range(_MOST_STEPS):
        if np.abs(residual).max(initial=0) <= residual_tolerance:
            return Root(x, problem.scale(x), steps)
        is_fresh = jacobian is None
        if jacobian is None:
            if jacobians == limits.jacobians:
                break
            jacobian = problem.linearise(x)
            jacobians += 1
        step = _Step(problem, jacobian, x, residual, limits.by_residual)
        if step.length < tolerance and step.removes_residual():
            return Root(x + step.direction, step.scale, steps + 1)
        if not step.length > 0:
            raise NoConvergence("no change of the state would alter its rates")

        trial = step.tried(1.0)
        if not trial.is_progress:
            if not is_fresh:  # the old factors may be to blame
                jacobian = None
                continue
            if step.within_noise(residual) and step.length < limits.stalled:
                return Root(x, step.scale, steps)
            trial = step.damped(limits.least_damping)
        x, residual = trial.x, trial.residual
        steps += 1
        if _length(x - start, step.scale) > limits.reach:
            raise NoConvergence("there is no root nearby")
        if limits.by_residual or trial.damping < 1 or trial.contraction >= _KEEP_FACTORS:
            jacobian = None
    raise NoConvergence("its steps did not settle")


@dataclass(frozen=True)
class _Trial:
    """The end of a damped step. `contraction` is the distance left to the root, as a share of that before."""

    x: Array
    residual: Array
    damping: float
    contraction: float

    @property
    def is_progress(self) -> bool:
        """Whether it gains at least a quarter of what it would if the equations were linear."""
        return self.contraction < 1 - self.damping / 4


class _Step:
    """The full Newton step from one point."""

    def __init__(self, problem: Problem, jacobian: Operator, x: Array, residual: Array, by_residual: bool) -> None:
        self.by_residual = by_residual
        self.problem, self.jacobian, self.x, self.residual = problem, jacobian, x, residual
        self.direction = -jacobian.solve(residual)
        self.scale = self._scale()
        self.length = _length(self.direction, self.scale)

    def _scale(self) -> Array:
        """The problem's scale. An unknown that has none is judged by its step, or else like the largest."""
        scale = self.problem.scale(self.x)
        if not scale.all():
            scale = np.where(scale > 0, scale, self.problem.scale(self.direction))
        return np.where(scale > 0, scale, scale.max() or 1.0)

    def within_noise(self, residual: Array) -> bool:
        return bool((np.abs(residual) <= self.problem.noise(self.scale)).all())

    def removes_residual(self) -> bool:
        """Whether the step would leave only noise. With a singular Jacobian it may be short, and yet do nothing."""
        return self.within_noise(self.residual) or self.within_noise(
            self.residual + self.jacobian.apply(self.direction)
        )

    def tried(self, damping: float) -> _Trial:
        """Where this share of the step leads."""
        x = self.x + damping * self.direction
        residual = self.problem.residual(x)
        if not np.isfinite(residual).all():
            contraction = math.inf
        elif self.by_residual:
            contraction = float(np.linalg.norm(residual) / np.linalg.norm(self.residual))
        else:
            contraction = _length(self.jacobian.solve(residual), self.scale) / self.length
        return _Trial(x, residual, damping, contraction)

    def damped(self, least: float) -> _Trial:
        """Halve the step until it makes progress."""
        damping = 0.5
        while damping >= least:
            trial = self.tried(damping)
            if trial.is_progress:
                return trial
            damping /= 2
        raise NoConvergence("its steps stopped making progress")


def _length(vector: Array, scale: Array) -> float:
    return float(np.abs(vector / scale).max())
