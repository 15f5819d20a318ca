"""Damped Newton for a steady state, keeping whatever totals the equations conserve."""

import math
from typing import Any

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.numerics.linear import ROUND_OFF, solver

CONVERGED = 1e-11
_SHIFT = 1e-12
_LARGE = 4000  # unknowns
_NEGLIGIBLE = 1e-9  # of a species' size at the start


class _Inverse:
    """The inverse of a Jacobian on all but its null space.

    A conserved total makes the Jacobian singular. A tiny shift makes it regular, and the same factors then pick out
    the part of a vector that would change such a total. So no conservation law needs to be found or named.
    """

    def __init__(self, equations: Equations, vector: Array, exact: bool = True) -> None:
        linear = equations.linear(equations.state(vector), exact)
        if not linear.finite:
            raise SolverError("the equations have no finite derivative at a state on the way")
        self.matrix = linear.change
        self.shift = _SHIFT * (equations.pace(linear.at(0)) or 1.0)
        self.solve = solver(self.matrix, self.shift, pivoting=1e-6)

    def neutral(self, vector: Array) -> Any:
        """The part of a vector that lies along a family of steady states."""
        return self.shift * self.solve(vector)

    def step(self, whole: Array) -> Array:
        for _ in range(3):
            whole = whole - self.neutral(whole)
        return whole


def on_a_family(equations: Equations, vector: Array) -> bool:
    """Whether the Jacobian is singular here, as it is everywhere if a total is conserved."""
    try:
        inverse = _Inverse(equations, vector, exact=False)
    except SolverError:
        return False
    probe = inverse.neutral(np.random.default_rng(0).uniform(1, 2, len(vector)))
    return bool(np.abs(inverse.neutral(probe)).max() > 0.5 * np.abs(probe).max())


def newton(
    equations: Equations, start: Array, sizes: Array | None = None, reach: float = math.inf, hurried: bool = False
) -> Array:
    """The steady state that Newton's method leads to. It gives up if it strays over `reach` times the `sizes`.

    If `hurried`, it gives up early on a large system, as there are other starts to try.
    """
    try:
        return _iterate(equations, start, sizes, reach, hurried)
    except SolverError:
        if math.isfinite(reach) or equations.unlimited is None:
            raise
    # A limiter's kinks can stall the iteration far from the state. So get near without the limiter, and finish with it.
    near = _iterate(equations.unlimited, start, sizes, reach, hurried)
    return _iterate(equations, near, sizes, reach, hurried)


@np.errstate(all="ignore")
def _iterate(equations: Equations, start: Array, sizes: Array | None, reach: float, hurried: bool) -> Array:
    most, least = (60, 1e-4) if len(start) < _LARGE else (5, 0.2) if hurried else (15, 1e-3)
    sizes = equations.sizes(start) if sizes is None else sizes
    vector, change, inverse, stale = start, equations.change(start), None, False
    if not np.isfinite(change).all():
        raise SolverError("the rates are not finite at the start")
    factorisations = 0
    for _ in range(120):
        if not change.any():
            return vector
        if inverse is None:
            factorisations += 1
            if factorisations > most:
                break
            inverse, stale = _Inverse(equations, vector), False
        whole = inverse.solve(change)
        step = inverse.step(whole)
        scale = np.maximum(sizes, equations.sizes(vector))
        scale = np.where(scale > 0, scale, equations.sizes(step) + 1e-300)
        # A species that is only the rounding of the others, like the speed of a string at rest, has no size of its own.
        scale = np.where((sizes == 0) & (scale < 1e-10 * scale.max()), scale.max(), scale)
        length = _length(step, scale)
        # Where the Jacobian is singular a short step proves nothing, but rates at the level of rounding do.
        noise = 200 * ROUND_OFF * (abs(inverse.matrix) @ scale + equations.system.discrete * scale)
        quiet = bool((np.abs(change) <= noise).all())
        if _length(whole, scale) < CONVERGED or (quiet and length < CONVERGED):
            return _tidied(equations, vector + step, scale)
        if not length > 0:
            raise SolverError("no change of the state would alter its rates")
        damping = 1.0
        while True:
            trial = vector + damping * step
            trial_change = equations.change(trial)
            contraction = _length(inverse.step(inverse.solve(trial_change)), scale) / length
            if contraction < 1 - damping / 4 or stale:
                break
            if quiet and length < 1e-6:
                return _tidied(equations, vector, scale)
            damping /= 2
            if damping < least or math.isfinite(reach):
                raise SolverError("its steps stopped making progress")
        if contraction < 1 - damping / 4:
            vector, change = trial, trial_change
        if _length(vector - start, scale) > reach:
            raise SolverError("there is no steady state nearby")
        # Factorising is the cost, so the factors are kept for as long as they serve well.
        inverse, stale = inverse if damping == 1 and contraction < 0.15 else None, True
    raise SolverError("its steps did not settle")


def _length(vector: Array, scale: Array) -> float:
    return float(np.abs(vector / scale).max())


def _tidied(equations: Equations, vector: Array, scale: Array) -> Array:
    """A species that has vanished is set to exactly 0, if that is steady for it."""
    gone = equations.sizes(vector) < _NEGLIGIBLE * scale
    tidy = np.where(gone, 0.0, vector)
    before, after = (equations.sizes(equations.change(each))[gone] for each in (vector, tidy))
    return tidy if (after <= 10 * before).all() else vector
