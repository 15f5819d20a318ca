"""Whether a run goes to an orbit that was found near it, and if that is one of a family, which member the run picks.

A stable orbit draws in every run that is near. No other does: the run must be on it. And where a quantity is conserved,
as in Lotka and Volterra's model, there is an orbit for each of its values, and a multiplier of 1. Newton's method may
end on any of them, and even a loose run drifts from one to the next. So the member is found from an accurate run.
"""

from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.found import FoundOrbit
from mottle.analysis.dynamics.cycles.multipliers import LOOSER, Multipliers, floquet_multipliers
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, closed, closing_goal, first_guess, relaxed
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import SolverError
from mottle.numerics.arrays import Array

ON_THE_ORBIT = 1e-5  # of a species' size, and a hundred tolerances of the loosest run that is compared with an orbit
_SAME_MEMBER = 1e-6  # of the period, and of each species' size
_PINNED_DOWN = 0.01  # of a cycle's range: the most by which it may be misplaced
# Of a species' size: smaller laps all but close about a weak focus too, so they count only if the run goes to one.
_LEAST_MEMBER = 0.03
# Neighbours are sought at these shares of the orbit's size. The second is for an orbit near the edge of its family.
# Beside an orbit that is merely at the edge of stability, laps would miss by the square or the cube of such a share.
_NEIGHBOURS = (1e-2, -1e-2, 3e-3, -3e-3)
# The laps in each round of the accurate run.
_ROUNDS_IF_DENSE = (8, 32, 128, 512)
_ROUNDS_IF_LARGE = (4, 16)
_LAPS_OF_A_MAP = 32  # cost about as much as one of a flow


@dataclass(frozen=True)
class Approach:
    """Where the run from [initial] is after the time `elapsed`, and how that lies to an orbit.

    `seen` is the largest that each species has been.
    """

    state: Array
    elapsed: float
    seen: Array
    is_near: bool
    is_on: bool


def judged(flow: FlowMap, orbit: PeriodicOrbit, run: Approach, count: int) -> FoundOrbit | None:
    """The orbit with `count` multipliers, and whether the run goes there. Of a family, it is the run's own member.

    It is None if the orbit only nearly closes, as a lap of a spiral does that winds in very slowly.
    """
    multipliers = floquet_multipliers(flow, orbit, count)
    conserved = multipliers.units
    plain = FoundOrbit(orbit, multipliers, run.is_near if multipliers.stability == "stable" else run.is_on)
    if conserved and not _closes(flow, orbit):
        return None
    if not _may_be_in_a_family(flow, orbit, multipliers, run.seen):
        return plain if _is_pinned_down(flow, orbit, multipliers) else None

    member = _member_reached(flow, orbit, run, conserved if multipliers.others_decay else 0)
    if not member and orbit.autonomous and _swing(flow, orbit) < _LEAST_MEMBER:
        return None
    if member and not _are_alike(flow, member, orbit, in_phase=True):
        multipliers = floquet_multipliers(flow, member, count)
    if flow.dense:
        multipliers = multipliers.known_to_have_units()
    return FoundOrbit(member or orbit, multipliers, member is not None, family=flow.dense or None)


def orbit_through(flow: FlowMap, state: Array, period: float, seen: Array, autonomous: bool) -> PeriodicOrbit | None:
    """The orbit through this very state, if it closes. If it is `autonomous`, the period is a guess."""
    orbit = first_guess(flow, state, period, seen, autonomous=autonomous)
    if orbit and autonomous:
        orbit = relaxed(flow, orbit, seen, keep_state=True)
    return orbit if orbit and _closes(flow, orbit) else None


def _closes(flow: FlowMap, orbit: PeriodicOrbit) -> bool:
    """Whether the gap that is left can be the integrator's own error, which a looser run shows."""
    flow.scale = orbit.scale
    if orbit.residual <= closing_goal(flow, orbit.state) + flow.layout.roughness(orbit.state / flow.units):
        return True
    rough_end = flow(orbit.state, orbit.period, looser=LOOSER)
    return bool(orbit.residual <= np.abs(flow.offset(rough_end, orbit.end)).max())


def _swing(flow: FlowMap, orbit: PeriodicOrbit) -> float:
    """The largest range of a species along an orbit, as a share of its scale, and at most 1."""
    ranges = (orbit.extrema.high - orbit.extrema.low) / orbit.scale
    return min(float(ranges[~flow.shifts.counters].max()), 1.0)


def _is_pinned_down(flow: FlowMap, orbit: PeriodicOrbit, multipliers: Multipliers) -> bool:
    """Whether the step that Newton's method would still take is short beside an autonomous orbit.

    It is not near a steady state that attracts more weakly than any exponential, where small laps all but close.
    """
    nearest_to_1 = np.abs(multipliers.values - 1).min(initial=1.0)
    return not orbit.autonomous or bool(orbit.residual <= _PINNED_DOWN * nearest_to_1 * _swing(flow, orbit))


def _may_be_in_a_family(flow: FlowMap, orbit: PeriodicOrbit, multipliers: Multipliers, seen: Array) -> bool:
    """For a small system this is tried. For a large one it is enough that a multiplier cannot be told from 1."""
    if not multipliers.units:
        return False
    return _has_neighbours(flow, orbit, seen, multipliers.units) if flow.dense else multipliers.stability == "neutral"


def _member_near(flow: FlowMap, state: Array, like: PeriodicOrbit, seen: Array, conserved: int) -> PeriodicOrbit | None:
    """The orbit on which the conserved quantities are as at this state, but for the square of its distance."""
    guess = first_guess(flow, state, like.period, seen, autonomous=like.autonomous)
    if guess is None:
        return None
    member = closed(flow, relaxed(flow, guess, seen) if like.autonomous else guess, seen, conserved)
    return member if member and _closes(flow, member) else None


def _has_neighbours(flow: FlowMap, orbit: PeriodicOrbit, seen: Array, conserved: int) -> bool:
    """Whether an orbit closes also where its conserved quantities are a little different."""
    layout, extrema = flow.layout, orbit.extrema
    reach = _swing(flow, orbit) if orbit.autonomous else 1.0
    sizes = layout.spread(np.where(extrema.size > 0, reach * orbit.scale, 0.0))
    # Each species moves as a whole, which keeps its past smooth, and each cell a little by itself.
    random = np.random.default_rng(0)
    direction = layout.spread(random.uniform(0.3, 1, len(orbit.scale)))
    direction *= np.tile(random.uniform(0.5, 1, layout.cells), flow.size // layout.cells)
    neighbours = (orbit.state + share * sizes * direction for share in _NEIGHBOURS)
    return bool(sizes.any()) and any(_member_near(flow, state, orbit, seen, conserved) for state in neighbours)


def _member_reached(flow: FlowMap, orbit: PeriodicOrbit, run: Approach, conserved: int) -> PeriodicOrbit | None:
    """The member of an orbit's family that the run from [initial] is on or goes to; None if that cannot be told.

    If all other changes die away, give the number of `conserved` quantities. The run need not then be followed to
    its end: it is enough that it points to the same member twice in a row.
    """

    def own_orbit(state: Array) -> PeriodicOrbit | None:
        return orbit_through(flow, state, orbit.period, run.seen, orbit.autonomous)

    # A start may lie just where something jumps, and the flow map has no derivative there.
    if not (orbit.autonomous and flow.has_jumps and run.elapsed) and (own := own_orbit(flow.start)):
        return own
    if not run.elapsed:
        return None
    try:
        flow.scale = orbit.scale
        state = flow.later(flow.start, run.elapsed)[0] if orbit.autonomous and flow.dense else run.state
        earlier = orbit
        for laps in _ROUNDS_IF_DENSE if flow.dense else _ROUNDS_IF_LARGE:
            state, _ = flow.later(state, laps * (_LAPS_OF_A_MAP if flow.system.discrete else 1) * earlier.period)
            member = _member_near(flow, state, earlier, run.seen, conserved) if conserved else None
            if member and _are_alike(flow, member, earlier):
                return earlier
            if not member and (own := own_orbit(state)):
                return own
            earlier = member or earlier
    except SolverError:
        pass
    return None


def _are_alike(flow: FlowMap, first: PeriodicOrbit, second: PeriodicOrbit, in_phase: bool = False) -> bool:
    """Whether two members of a family are the same. Unless `in_phase`, autonomous ones may start anywhere."""
    if abs(first.period / second.period - 1) > _SAME_MEMBER:
        return False
    shifts, sizes = flow.shifts, np.maximum(first.extrema.size, first.scale)
    if in_phase or not first.autonomous:
        return bool(
            np.abs(shifts.difference(first.state, second.state) / flow.layout.spread(sizes)).max() < _SAME_MEMBER
        )
    change = np.maximum(
        np.abs(first.extrema.low - second.extrema.low), np.abs(first.extrema.high - second.extrema.high)
    )
    is_turning = shifts.turns(first.end - first.state).any(axis=1)
    return bool(np.all((change < _SAME_MEMBER * sizes) | is_turning | shifts.counters))
