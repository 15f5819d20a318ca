"""A steady state as a problem for Newton's method, keeping whatever totals the equations conserve."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.steady.conservation import conservation_laws, obeyed_laws
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.numerics.arrays import ROUND_OFF, Array, Sparse
from mottle.numerics.linear import Operator
from mottle.numerics.linear_system import LinearSystem
from mottle.numerics.newton import NewtonLimits, NoConvergence, newton
from mottle.numerics.singular import ConstrainedOperator, GroupInverse

CONVERGED = 1e-11  # the last step, as a share of each species' size
_SINGULAR = 1e-12  # an eigenvalue under this share of the fastest rate cannot be told from 0
_RATE_ROUNDING = 200 * ROUND_OFF  # of a rate, as a share of the size of its terms
_VANISHED = 1e-9  # a species that ends under this share of its scale may be exactly 0
_UNMOVED = 0.01  # of its start; even a root of high multiplicity draws a species further than this in one step
_SIZELESS = 1e-10  # a species that started at 0, and stays under this share of its usual size, is only rounding

# Each factorisation of a large system takes seconds, so it gets fewer, and fewer still if other starts are waiting.
_LARGE = 4000  # unknowns
_SMALL_LIMITS = NewtonLimits(jacobians=60, least_damping=1e-4)
_LARGE_LIMITS = NewtonLimits(jacobians=15, least_damping=1e-3)
_HURRIED_LIMITS = NewtonLimits(jacobians=5, least_damping=0.2)


class SteadyProblem:
    """change(x) = 0. `sizes` are the least by which the entries of x are judged.

    Each conserved total makes the Jacobian singular, so each is a row of a bordered system that holds it to its value.
    That system is regular except at a fold, at a branch point, or on a family of states that no total explains.
    """

    def __init__(self, equations: Equations, laws: Sparse | None, sizes: Array) -> None:
        self.equations, self.laws, self.sizes = equations, laws, sizes
        self._jacobian: Sparse  # the last that was found

    def residual(self, x: Array) -> Array:
        return self.equations.change(x)

    def linearise(self, x: Array) -> Operator:
        return self._bordered(x)

    def scale(self, x: Array) -> Array:
        scale = np.maximum(self.sizes, self.equations.layout.sizes(x))
        if self.sizes.all():
            return scale
        # Such as the speed of a string at rest.
        usual = self.equations.usual_sizes
        return np.where((self.sizes == 0) & (scale < _SIZELESS * usual), usual, scale)

    def noise(self, scale: Array) -> Array:
        terms = abs(self._jacobian) @ scale
        return np.asarray(_RATE_ROUNDING * (terms + scale if self.equations.system.discrete else terms))

    def _bordered(self, x: Array) -> ConstrainedOperator:
        linear = self.equations.linearised(self.equations.layout.state(x), exact=True)
        if not linear.finite:
            raise NoConvergence("the equations have no finite derivative at a state on the way")
        self._jacobian = linear.steady_jacobian
        shift = _least_rate(self.equations, linear)
        if self.laws is None:
            return ConstrainedOperator(self._jacobian, shift)
        laws = obeyed_laws(self.laws, self._jacobian)
        return ConstrainedOperator(self._jacobian, shift, laws, self.noise(self.equations.layout.sizes(x)))


class NearestSteadyProblem(SteadyProblem):
    """The same, but content with any member of a family of states, such as the ends at which an epidemic can stop."""

    def linearise(self, x: Array) -> Operator:
        bordered = self._bordered(x)
        return GroupInverse(bordered) if bordered.is_singular() else bordered


class SteadySolver:
    """Finds steady states of some equations from one start after another."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations

    @cached_property
    def laws(self) -> Sparse | None:
        return conservation_laws(self.equations)

    def solve(self, start: Array, sizes: Array | None = None, reach: float = math.inf, hurried: bool = False) -> Array:
        """The steady state that Newton's method leads to, or a `SolverError` that says why there is none.

        `sizes` are by default those of the start. With a `reach`, only full steps are taken, and the state must lie
        within that multiple of the sizes. If `hurried`, a large system is given up early.
        """
        equations = self.equations
        limits = _SMALL_LIMITS if len(start) < _LARGE else _HURRIED_LIMITS if hurried else _LARGE_LIMITS
        if math.isfinite(reach):
            return self._newton(equations, start, sizes, replace(limits, reach=reach, least_damping=1.0))
        try:
            return self._newton(equations, start, sizes, limits)
        except SolverError:
            if equations.unlimited is None:
                raise
        # A limiter's kinks can stall the iteration far from the state. So get near without it, and finish with it.
        near = self._newton(equations.unlimited, start, sizes, limits)
        return self._newton(equations, near, sizes, limits)

    def _newton(self, equations: Equations, start: Array, sizes: Array | None, limits: NewtonLimits) -> Array:
        problem = NearestSteadyProblem(equations, self.laws, equations.layout.sizes(start) if sizes is None else sizes)
        root = newton(problem, start, tolerance=CONVERGED, limits=limits)
        return _without_vanished(equations, start, root.x, root.scale)


def is_on_a_family(equations: Equations, vector: Array) -> bool:
    """Whether the Jacobian is singular here, as it is everywhere if a total is conserved."""
    linear = equations.linearised(equations.layout.state(vector))
    if not linear.finite:
        return False
    try:
        return ConstrainedOperator(linear.steady_jacobian, _least_rate(equations, linear)).is_singular()
    except SolverError:
        return False


def remembers_its_start(system: System) -> bool:
    """Whether where a run ends depends smoothly on its start, as it does if a total is conserved.

    The test is that the Jacobian is singular at a random state, so it sees more than `conservation_laws` does.
    """
    if not system.rates or any(event.every for event in system.events):
        return False
    equations = Equations(system)
    return is_on_a_family(equations, equations.layout.vector(Probes(system).state()))


def _least_rate(equations: Equations, linear: LinearSystem) -> float:
    """The smallest eigenvalue that can be told from 0."""
    return _SINGULAR * (equations.fastest_rate(linear.at(0)) or 1.0)


@np.errstate(all="ignore")
def _without_vanished(equations: Equations, start: Array, vector: Array, scale: Array) -> Array:
    """The state with each species that has vanished set to exactly 0, if that is as steady for it.

    One that Newton's method left where it was is no remnant of the iteration, like the few whom an epidemic spares.
    """
    sizes = equations.layout.sizes
    was_left = sizes(vector - start) < _UNMOVED * sizes(start)
    vanished = (sizes(vector) < _VANISHED * scale) & ~was_left
    tidy = np.where(vanished, 0.0, vector)
    before = sizes(equations.change(vector))[vanished]
    after = sizes(equations.change(tidy))[vanished]
    return tidy if (after <= 10 * before).all() else vector
