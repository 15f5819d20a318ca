"""Single shooting: Newton's method for a state that the flow brings back to itself after one period."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.flow import Extrema, FlowMap
from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.numerics.linear import DenseOperator, MatrixFreeOperator, Operator, as_matrix
from mottle.numerics.newton import NewtonLimits, newton

_LIMITS = NewtonLimits(by_residual=True, jacobians=25, least_damping=1 / 64, stalled=math.inf)
_MOST_PERIOD_CHANGE = 2.0  # the factor by which an unknown period may differ from its guess
_GMRES_TOLERANCE = 1e-4
# A multiplier this near 1 belongs to a conserved quantity. Differences between runs have fewer digits than tangents.
_NEUTRAL = 1e-8
_NEUTRAL_BY_DIFFERENCES = 1e-4
# An unstable orbit magnifies the integrator's own error, so its gap may stay this many times above the goal.
_MAGNIFICATION = 1e3
_DIED_OUT = 1e-7  # of the largest that a species has been; Newton's method leaves one that dies out at some 1e-20


@dataclass(frozen=True)
class PeriodicOrbit:
    """A state that comes back after `period`. `autonomous` says that the period was an unknown.

    `scale` is the size by which each species was judged, and `residual` the gap that is left, in those units.
    """

    state: Array
    period: float
    autonomous: bool
    extrema: Extrema
    scale: Array
    residual: float


class ShootingProblem:
    """flow(state, period) = state, near a guess. The unknowns are the changes to it, in the flow map's units.

    An autonomous orbit has one more unknown, the relative change of its period, and one more equation, the phase
    condition: each step keeps across the flow, since a step along it would only find the same orbit again.
    """

    def __init__(self, flow: FlowMap, guess: PeriodicOrbit) -> None:
        self.flow, self.guess, self.units = flow, guess, flow.units
        self.size = flow.size + 1 if guess.autonomous else flow.size
        # A delay's past is held only so well by its points, and the gap cannot be closed much further than that.
        self.goal = max(10 * flow.tolerance, 1e-3 * flow.layout.roughness(guess.state / self.units))
        # A species that is absent stays out of it. It may be able to invade so fast that rounding would bring it in.
        self._free = np.ones(self.size, bool)
        self._free[: flow.size] = flow.layout.spread(guess.extrema.size) > 0
        self._gaps: dict[bytes, Array] = {}

    def orbit(self, x: Array) -> tuple[Array, float]:
        """The state and the period that the unknowns stand for."""
        state = self.guess.state + (x * self._free)[: self.flow.size] * self.units
        return state, self.guess.period * (1 + x[-1]) if self.guess.autonomous else self.guess.period

    def residual(self, x: Array) -> Array:
        key = x.tobytes()
        if key not in self._gaps:
            if len(self._gaps) == 2:  # those of the present point, and of a trial step from it
                oldest = next(iter(self._gaps))
                del self._gaps[oldest]
            self._gaps[key] = self._gap(x)
        return self._gaps[key]

    def linearise(self, x: Array) -> Operator:
        """The monodromy matrix less the identity; if autonomous, bordered by the flow at the two ends."""
        flow, size = self.flow, self.flow.size
        state, period = self.orbit(x)
        gap = self.residual(x)
        if self.guess.autonomous:
            across = flow.layout.velocity(state) / self.units
            across /= np.linalg.norm(across)
            along = self.guess.period * flow.layout.velocity(state + gap[:size] * self.units) / self.units

        def product(step: Array) -> Array:
            moved = flow.jvp(state, (step * self._free)[:size], period) - step[:size]
            return np.append(moved + along * step[-1], across @ step[:size]) if self.guess.autonomous else moved

        if not flow.dense:
            enough = flow.tolerance * float(np.linalg.norm(gap) / np.abs(gap).max())
            return MatrixFreeOperator(product, self.size, relative=_GMRES_TOLERANCE, absolute=enough)
        neutral = _NEUTRAL_BY_DIFFERENCES if flow.by_differences else _NEUTRAL
        return DenseOperator(as_matrix(product, self.size), neutral, constrained=size)

    def scale(self, x: Array) -> Array:
        return np.ones(self.size)

    def noise(self, scale: Array) -> Array:
        return max(_MAGNIFICATION * self.goal, 1e-9) * scale

    def _gap(self, x: Array) -> Array:
        """How far the state is from closing, or NaN if the period has strayed or the run blows up."""
        state, period = self.orbit(x)
        if not 1 / _MOST_PERIOD_CHANGE < period / self.guess.period < _MOST_PERIOD_CHANGE:
            return np.full(self.size, math.nan)
        try:
            gap = (self.flow(state, period) - state) / self.units
        except SolverError:
            return np.full(self.size, math.nan)
        return np.append(gap, 0.0) if self.guess.autonomous else gap


@np.errstate(all="ignore")
def shoot(flow: FlowMap, state: Array, period: float, seen: Array, *, autonomous: bool = False) -> PeriodicOrbit | None:
    """The periodic orbit near a state, or None. If it is `autonomous`, the period is a guess too.

    `seen` is the largest that each species has been. The orbit is closed twice: once to learn how large each species
    is on it, and again in those units.
    """
    try:
        _, extrema = flow.extrema(state, period)
        flow.scale = scale_on_orbit(flow, state, extrema, seen)
        seen = np.maximum(seen, extrema.size)
        flow.check_for_jumps(state, period, extrema)
        orbit = _closed(flow, PeriodicOrbit(state, period, autonomous, extrema, flow.scale, math.inf))
        orbit = _without_died_out(flow, orbit, seen)
        flow.scale = scale_on_orbit(flow, orbit.state, orbit.extrema, seen)
        return _closed(flow, replace(orbit, scale=flow.scale))
    except SolverError:  # a poor guess may blow up, or lead nowhere
        return None


def scale_on_orbit(flow: FlowMap, state: Array, extrema: Extrema, seen: Array) -> Array:
    """The size by which each species is judged. `seen` is the largest that it has been, which serves if it is gone.

    One that stays positive is judged by its value now, so that the trough between two outbreaks keeps its digits.
    """
    seen = np.maximum(seen, extrema.size)
    now = np.maximum(flow.layout.species_sizes(state), 1e-100 * extrema.size)
    scale = np.where(extrema.low > 0, now, extrema.size)
    scale = np.where(extrema.size > 1e-12 * seen, scale, seen)
    # What swings about 0 by no more than the rounding of the others, like the speed of a pendulum at rest, has no size.
    sizeless = (extrema.low <= 0) & (seen <= 1e-13 * seen.max())
    return np.where(sizeless, seen.max() or 1.0, scale)


def count_laps(flow: FlowMap, orbit: PeriodicOrbit, candidates: Iterable[int], within: float) -> int:
    """The first of some numbers n for which the orbit already closes after 1/n of its period; 1 if there is none."""
    return next((laps for laps in candidates if flow.gap(orbit.state, orbit.period / laps) < within), 1)


def _closed(flow: FlowMap, guess: PeriodicOrbit) -> PeriodicOrbit:
    """The orbit that Newton's method leads to from a guess, or a `SolverError`."""
    problem = ShootingProblem(flow, guess)
    root = newton(problem, np.zeros(problem.size), tolerance=0.0, residual_tolerance=problem.goal, limits=_LIMITS)
    state, period = problem.orbit(root.x)
    residual = float(np.abs(problem.residual(root.x)).max())
    extrema = flow.extrema(state, period)[1] if root.steps else guess.extrema
    return replace(guess, state=state, period=period, extrema=extrema, residual=residual)


def _without_died_out(flow: FlowMap, orbit: PeriodicOrbit, seen: Array) -> PeriodicOrbit:
    """The orbit with each species that has all but vanished set to exactly 0, if it then stays there."""
    died_out = flow.layout.spread(orbit.extrema.size < _DIED_OUT * seen)
    if not died_out.any():
        return orbit
    state = np.where(died_out, 0.0, orbit.state)
    final, extrema = flow.extrema(state, orbit.period)
    return orbit if final[died_out].any() else replace(orbit, state=state, extrema=extrema)
