"""Single shooting: Newton's method for a state that the flow brings back to itself after one period."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mottle.analysis.dynamics.extrema import Extrema
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.numerics.linear import DenseOperator, MatrixFreeOperator, Operator, SingularMatrix
from mottle.numerics.newton import NewtonLimits, newton

_LIMITS = NewtonLimits(by_residual=True, jacobians=25, least_damping=1 / 64, stalled=math.inf)
_MOST_PERIOD_CHANGE = 2.0  # the factor by which an unknown period may differ from its guess
_GMRES_TOLERANCE = 1e-4
# A multiplier this near 1 belongs to a conserved quantity. Differences between runs have fewer digits than tangents.
_NEUTRAL = 1e-8
_NEUTRAL_BY_DIFFERENCES = 1e-4
# An unstable orbit magnifies the integrator's own error, so its gap may stay this many times above the goal.
_MAGNIFICATION = 1e3
# Laps are run in place of Newton's steps, which cost far more, while each leaves no more than this share of the gap.
_QUICK_RELAXATION = 0.3
_MOST_RELAXING_LAPS = 10

# Shares of the largest that a species has been.
_DIED_OUT = 1e-7  # Newton's method leaves one that dies out at some 1e-20
_GONE = 1e-12  # one that stays under this is not judged by its own size
_ALIVE = 1e-6  # of its own size: a species that comes back this closely is not dying out, however rare it is
_DEEPEST = 1e-250  # of its peak: the least by which a species in a trough is judged
_ROUNDING = 1e-13  # of its typical size: a species that never swings further about 0 has no size of its own


@dataclass(frozen=True)
class PeriodicOrbit:
    """A state that comes back after `period`, or a guess at one. `autonomous` says that the period is an unknown.

    `scale` is the size by which each species is judged. `end` is the state after one period, and `residual` how far
    that is from closing, in those units.
    """

    state: Array
    period: float
    autonomous: bool
    extrema: Extrema
    scale: Array
    end: Array
    residual: float


class ShootingProblem:
    """flow(state, period) = state, near a guess. The unknowns are the changes to it, in the flow map's units.

    An autonomous orbit has one more unknown, the relative change of its period, and one more equation, the phase
    condition: each step keeps across the flow, since a step along it would only find the same orbit again.

    In a family of orbits the Jacobian is singular, but at a guess only nearly so, and steps would slide along the
    family. So it can be told how many `conserved` quantities there are, which steps then leave as they are.
    """

    def __init__(self, flow: FlowMap, guess: PeriodicOrbit, conserved: int = 0) -> None:
        self.flow, self.guess, self.conserved, self.units = flow, guess, conserved, flow.units
        self.size = flow.size + 1 if guess.autonomous else flow.size
        self.goal = closing_goal(flow, guess.state)
        # A species that is absent stays out of it. It may be able to invade so fast that rounding would bring it in.
        self._free = np.ones(self.size, bool)
        self._free[: flow.size] = flow.shifts.acting & (flow.layout.spread(guess.extrema.size) > 0)
        self._gaps = {np.zeros(self.size).tobytes(): self._with_phase(flow.offset(guess.end, guess.state))}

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
            across = flow.velocity(state)
            across /= np.linalg.norm(across)
            along = self.guess.period * flow.velocity(state + gap[:size] * self.units)

        def product(step: Array) -> Array:
            moved = flow.jvp(state, (step * self._free)[:size], period) - step[:size]
            return np.append(moved + along * step[-1], across @ step[:size]) if self.guess.autonomous else moved

        if not flow.dense or (flow.has_long_past and not self.conserved):
            enough = flow.tolerance * float(np.linalg.norm(gap) / np.abs(gap).max())
            return MatrixFreeOperator(product, self.size, relative=_GMRES_TOLERANCE, absolute=enough)
        matrix = flow.matrix_of(product, self.size)
        return DenseOperator(matrix, self._neutral(matrix), constrained=size)

    def scale(self, x: Array) -> Array:
        return np.ones(self.size)

    def noise(self, scale: Array) -> Array:
        return max(_MAGNIFICATION * self.goal, 1e-9) * scale

    def _neutral(self, matrix: Array) -> float:
        """The singular value under which a direction belongs to a conserved quantity."""
        neutral = _NEUTRAL_BY_DIFFERENCES if self.flow.by_differences else _NEUTRAL
        if not self.conserved:
            return neutral
        if not np.isfinite(matrix).all():
            raise SingularMatrix
        return max(neutral, (1 + _NEUTRAL) * float(np.linalg.svd(matrix, compute_uv=False)[-self.conserved]))

    def _gap(self, x: Array) -> Array:
        """How far the state is from closing, or NaN if the period has strayed or the run blows up."""
        state, period = self.orbit(x)
        if _has_strayed(period, self.guess):
            return np.full(self.size, math.nan)
        try:
            return self._with_phase(self.flow.offset(self.flow(state, period), state))
        except SolverError:
            return np.full(self.size, math.nan)

    def _with_phase(self, gap: Array) -> Array:
        return np.append(gap, 0.0) if self.guess.autonomous else gap


def is_zero(flow: FlowMap, orbit: PeriodicOrbit) -> bool:
    """Whether every species but the counters is 0 all along an orbit."""
    return not orbit.extrema.size[~flow.shifts.counters].any()


def closing_goal(flow: FlowMap, state: Array) -> float:
    """The gap at which an orbit through a state counts as closed."""
    # A delay's past is held only so well by its points, and the gap cannot be closed much further than that.
    return max(10 * flow.tolerance, 1e-3 * flow.layout.roughness(state / flow.units))


def shoot(flow: FlowMap, state: Array, period: float, seen: Array, *, autonomous: bool = False) -> PeriodicOrbit | None:
    """The periodic orbit near a state, or None. If it is `autonomous`, the period is a guess too.

    `seen` is the largest that each species has been.
    """
    guess = first_guess(flow, state, period, seen, autonomous=autonomous)
    return closed(flow, guess, seen) if guess else None


def first_guess(flow: FlowMap, state: Array, period: float, seen: Array, *, autonomous: bool) -> PeriodicOrbit | None:
    """One lap from a state, by which the flow map's `scale` is set; None if it blows up."""
    try:
        return _traced(flow, flow.shifts.reduced(state), period, seen, autonomous)
    except SolverError:
        return None


@np.errstate(all="ignore")
def closed(flow: FlowMap, guess: PeriodicOrbit, seen: Array, conserved: int = 0) -> PeriodicOrbit | None:
    """The orbit that Newton's method leads to from a guess, or None.

    It is closed twice: once to learn how large each species is on it, and again in those units.
    """
    seen = np.maximum(seen, guess.extrema.size)
    try:
        orbit = _by_newton(flow, guess, seen, conserved)
        return _by_newton(flow, _without_died_out(flow, orbit, seen), seen, conserved)
    except SolverError:  # a poor guess may blow up, or lead nowhere
        return None


@np.errstate(all="ignore")
def relaxed(flow: FlowMap, guess: PeriodicOrbit, seen: Array, *, keep_state: bool = False) -> PeriodicOrbit:
    """A guess at an autonomous orbit, bettered without any Jacobian for as long as that is quick.

    Each lap starts where the last ended, and the gap along the flow corrects the period. So the state never leaves
    its own path. That is enough for a cycle that attracts strongly, and for a state that is on a closed orbit already.
    """
    flow.scale = guess.scale
    best, goal = guess, closing_goal(flow, guess.state)
    try:
        for _ in range(_MOST_RELAXING_LAPS):
            velocity = flow.velocity(best.end)
            period = best.period - float(velocity @ flow.offset(best.end, best.state) / (velocity @ velocity))
            if best.residual <= goal or _has_strayed(period, guess):
                break
            state = best.state if keep_state else flow.shifts.reduced(best.end)
            end = flow(state, period)
            residual = float(np.abs(flow.offset(end, state)).max())
            if not residual < _QUICK_RELAXATION * best.residual:
                break
            best = replace(best, state=state, period=period, end=end, residual=residual)
        return guess if best is guess else _traced(flow, best.state, best.period, seen, autonomous=True)
    except SolverError:
        return guess


def scale_on_orbit(flow: FlowMap, state: Array, extrema: Extrema, seen: Array) -> Array:
    """The size by which each species is judged. `seen` is the largest that it has been, which serves if it is gone.

    One that keeps its sign is judged by its value now, so that the trough between two outbreaks keeps its digits.
    An angle is judged by no more than a turn.
    """
    seen, shifts = np.maximum(seen, extrema.size), flow.shifts
    now = flow.layout.species_sizes(state)
    keeps_its_sign = (now > 0) & ((extrema.low >= 0) | (extrema.high <= 0))  # some cells may be empty
    scale = np.where(keeps_its_sign & ~shifts.angles, np.maximum(now, _DEEPEST * extrema.size), extrema.size)
    scale = np.where(extrema.size > _GONE * seen, scale, seen)
    # The speed of a pendulum at rest, for one, is only the rounding of other terms.
    sizeless = ~keeps_its_sign & (seen <= _ROUNDING * flow.typical_sizes)
    return shifts.within_a_turn(np.where(sizeless, flow.typical_sizes, scale))


def _has_strayed(period: float, guess: PeriodicOrbit) -> bool:
    return not 1 / _MOST_PERIOD_CHANGE < period / guess.period < _MOST_PERIOD_CHANGE


def _traced(flow: FlowMap, state: Array, period: float, seen: Array, autonomous: bool) -> PeriodicOrbit:
    """One lap from a state, with its range and its gap. The flow map takes its scale."""
    end, extrema = flow.extrema(state, period)
    flow.scale = scale_on_orbit(flow, state, extrema, seen)
    residual = float(np.abs(flow.offset(end, state)).max())
    return PeriodicOrbit(state, period, autonomous, extrema, flow.scale, end, residual)


def _by_newton(flow: FlowMap, guess: PeriodicOrbit, seen: Array, conserved: int) -> PeriodicOrbit:
    """The orbit that Newton's method leads to from a guess, in the units of that guess; or a `SolverError`."""
    flow.scale = guess.scale
    problem = ShootingProblem(flow, guess, conserved)
    root = newton(problem, np.zeros(problem.size), tolerance=0.0, residual_tolerance=problem.goal, limits=_LIMITS)
    return _traced(flow, *problem.orbit(root.x), seen, guess.autonomous) if root.steps else guess


def _without_died_out(flow: FlowMap, orbit: PeriodicOrbit, seen: Array) -> PeriodicOrbit:
    """The orbit with each species that has all but vanished set to exactly 0, if it then stays there."""
    layout = flow.layout
    comes_back = layout.species_sizes(orbit.end - orbit.state) < _ALIVE * layout.species_sizes(orbit.state)
    died_out = flow.shifts.acting & layout.spread((orbit.extrema.size < _DIED_OUT * seen) & ~comes_back)
    if not orbit.state[died_out].any():
        return orbit
    without = _traced(flow, np.where(died_out, 0.0, orbit.state), orbit.period, seen, orbit.autonomous)
    return orbit if without.end[died_out].any() else without
