"""Finding an orbit whose period is known: that of the forcing, one that was asked for, or a number of a map's steps.

The run from [initial] is looked at once a period, which is the stroboscopic map. Where its states come close to
repeating, they are given to Newton's method.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.cycles.families import ON_THE_ORBIT, Approach, judged
from mottle.analysis.dynamics.cycles.found import NEAR, RUN_FAILS, FoundOrbit, first_scale
from mottle.analysis.dynamics.cycles.multipliers import Multipliers, floquet_multipliers
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, scale_on_orbit, shoot
from mottle.analysis.dynamics.extrema import Extrema
from mottle.analysis.dynamics.flow import FlowMap
from mottle.discrete.linear import variation
from mottle.discrete.switches import UnfollowedSwitch
from mottle.discrete.system import System
from mottle.discrete.variants import species_in
from mottle.errors import ModelError, SolverError, counted
from mottle.language.tree import find
from mottle.numerics.arrays import Array
from mottle.stepping.pile_up import PileUp

_SAME = 1e-7  # of a species' size: two states this close are one
_UNIT_MULTIPLIER = 1e-7  # a linear system with a multiplier this near 1 has orbits other than 0
_NEGATIVE = 1e-6  # of a species' size: an orbit that goes further below 0 than this is not the run's
_FADED = 1e-3  # of the largest that a species has been: the least by which its changes are judged
_LOOSER = 100.0  # the run need only come near the orbit

# The periods in each round of the run. The first only asks whether [initial] is on an orbit already.
_ROUNDS_OF_A_FLOW = (0, 16, 64, 256, 1024)
_ROUNDS_OF_A_MAP = (0, 256, 4096, 65536)
_FEWEST_WATCHED = 16  # periods at the end of a round
_KEPT_PERIODS = 48
_KEPT_STEPS_OF_A_MAP = 600  # so cycles of up to half as many steps are seen
_MOST_KEPT_NUMBERS = 2**22

_PILES_UP = "has an event that comes ever sooner, as when bounces die away; 'mottle run' says when"


class _RunFailed(SolverError):
    """The run from [initial] could not go on. `ending` says what it does instead."""

    def __init__(self, ending: str) -> None:
        super().__init__(f"there is no orbit to follow. The run from [initial] {ending}.")
        self.ending = ending


def is_linear(system: System) -> bool:
    """Whether small changes behave alike about every state."""
    roots = [*system.rates.values(), *system.event_expressions]
    tests = find(roots, "lt", "le", "eq", "sign", "floor", "mod")
    return not species_in(system, [*variation(system, roots), *tests])


def linear_orbit(flow: FlowMap, period: float, count: int) -> FoundOrbit:
    """The periodic orbit of linear equations. Without a source it is 0, unless a conserved total picks out another."""
    zero, no_range = np.zeros(flow.size), np.zeros(len(flow.scale))
    at_zero = PeriodicOrbit(zero, period, False, Extrema(no_range, no_range, no_range), flow.scale, zero, 0.0)
    multipliers = None if _has_a_source(flow, period) else floquet_multipliers(flow, at_zero, count)
    if multipliers and not _has_a_unit(multipliers):
        return FoundOrbit(at_zero, multipliers)
    if orbit := _shoot_from_the_start(flow, period):
        multipliers = multipliers or floquet_multipliers(flow, orbit, count)
        return FoundOrbit(orbit, multipliers, family=_has_a_unit(multipliers))
    if multipliers:
        return FoundOrbit(at_zero, multipliers, family=True)
    raise SolverError(
        f"these linear equations have no orbit of period {period:g}: they are driven at resonance, or something "
        "piles up without loss, so every solution grows. Add a damping or a loss."
    )


def _has_a_unit(multipliers: Multipliers) -> bool:
    return bool((np.abs(multipliers.values - 1) < _UNIT_MULTIPLIER).any())


def _has_a_source(flow: FlowMap, period: float) -> bool:
    """Whether the state 0 has moved after a period. It is read from a run of the tangents, which is compiled anyway."""
    flow.jvp(np.zeros(flow.size), np.ones(flow.size), period)
    return bool(flow.layout.present(flow.tangent_runner.state)[~flow.shifts.counters].any())


def _shoot_from_the_start(flow: FlowMap, period: float) -> PeriodicOrbit | None:
    return shoot(flow, flow.start, period, flow.layout.species_sizes(flow.start))


def orbit_of_period(flow: FlowMap, period: float, until: float | None, count: int) -> FoundOrbit:
    """An orbit of this period: the one that the run goes to, or else one that it passes near."""
    run = _StroboscopicRun(flow, period, _KEPT_PERIODS)
    try:
        found, repeat = _follow(run, until, count)
    except _RunFailed as failure:
        ending = failure.ending
        if orbit := _shoot_from_the_start(flow, period):
            note = f"The run from [initial] {ending}."
            return FoundOrbit(orbit, floquet_multipliers(flow, orbit, count), reached=False, note=note)
    else:
        if found:
            return _explained(found, repeat, period, run.elapsed)
        if repeat and repeat > 1:
            ending = f"repeats every {repeat * period:g} instead: try --period {repeat * period:g}"
        else:
            ending = "did not settle. Try a longer --until, a multiple of the period, or a start nearer the orbit"
    raise SolverError(f"Newton's method found no orbit of period {period:g}. The run from [initial] {ending}.")


def _follow(run: "_StroboscopicRun", until: float | None, count: int) -> tuple[FoundOrbit | None, int | None]:
    """Run in ever longer rounds, and try Newton's method after each. Also give the periods in the run's own cycle.

    Before the run has repeated or ended, only a stable orbit that it has reached will do.
    """
    for periods, is_last in _rounds(run.flow, run.period, until):
        run.go_on(periods)
        repeat = run.repeats_after()
        if is_last or repeat is not None:
            break
        if periods and run.gaps()[-1] < NEAR:
            found = _best_orbit(run, count, run.states[-1:])
            if found and found.reached and not found.is_unstable:
                return found, None
    return _best_orbit(run, count, run.guesses()), repeat


def map_cycle(flow: FlowMap, until: float | None, count: int) -> FoundOrbit:
    """The cycle on which a map without forcing settles. A fixed point has period 1."""
    run = _StroboscopicRun(flow, 1.0, _KEPT_STEPS_OF_A_MAP)
    for steps, _ in _rounds(flow, 1.0, until):
        run.go_on(steps)
        length = run.repeats_after()
        if length is None and steps:
            length = run.repeats_after(within=NEAR / 3)
        # A run that spirals or flips its way in nearly repeats after a multiple of the true period.
        for period in _divisors(length or 0):
            orbit = shoot(flow, run.states[-1], period, run.seen)
            if orbit is None or run.distance(orbit) > NEAR:
                continue
            found = judged(flow, orbit, run.approach(orbit), count)
            if found and (not found.is_unstable or run.distance(orbit) < _SAME):
                return _explained(found, 1, period, run.elapsed)
    raise ModelError(
        f"after {counted(int(run.elapsed), 'step')} this map has not settled on a cycle. It may be slow, "
        "quasiperiodic or chaotic (ask 'mottle lyapunov'). Give a longer --until, or look for an unstable cycle of "
        "K steps with --period K."
    )


def _divisors(number: int) -> list[int]:
    return [n for n in range(1, number + 1) if number % n == 0]


def _rounds(flow: FlowMap, period: float, until: float | None) -> Iterator[tuple[int, bool]]:
    """The periods in each round, and whether it is the last. A large system gets fewer and shorter ones."""
    lengths = list(_ROUNDS_OF_A_MAP if flow.system.discrete else _ROUNDS_OF_A_FLOW)
    if until is not None:
        lengths = [math.ceil(until / period)]
    elif not flow.dense:
        lengths = [length // 4 for length in lengths[:4]]
    return ((length, length == lengths[-1]) for length in lengths)


class _StroboscopicRun:
    """The run from [initial], seen once a period. `states` are the latest, of which up to `kept` are remembered.

    `seen` and `low` are the largest size and the lowest value that each species has had.
    """

    def __init__(self, flow: FlowMap, period: float, kept: int) -> None:
        self.flow, self.period = flow, period
        self.elapsed = 0.0
        self.states = [flow.shifts.reduced(flow.start)]
        self.seen = flow.layout.species_sizes(self.states[0])
        self.low = np.full(len(self.seen), math.inf)
        self._kept = max(8, min(kept, _MOST_KEPT_NUMBERS // flow.size))
        self._units = np.ones(flow.size)  # in which states are compared
        flow.scale = first_scale(flow, self.seen)

    def go_on(self, periods: int) -> None:
        """Run for this many periods, and remember the last few. With 0, look one period ahead."""
        flow, state = self.flow, self.states[-1]
        last_quarter = max(periods // 4, _FEWEST_WATCHED)
        watched = min(max(periods, 1), last_quarter, self._kept)
        skipped = max(periods - watched, 0)
        skips_at_once = skipped and flow.system.discrete and not flow.system.events
        lengths = [skipped] + [1] * watched if skips_at_once else [1] * (skipped + watched)
        self.states = [state]
        for length in lengths:
            try:
                state, extrema = flow.extrema(state, length * self.period, _LOOSER)
            except UnfollowedSwitch:
                raise
            except SolverError as failure:  # the time in its message would be that within one period
                raise _RunFailed(_PILES_UP if isinstance(failure, PileUp) else RUN_FAILS) from None
            state = flow.shifts.reduced(state)
            self.states = [*self.states[-watched:], state]
            self.seen = np.maximum(self.seen, flow.shifts.within_a_turn(extrema.size))
            self.low = np.minimum(self.low, extrema.low)
            flow.scale = scale_on_orbit(flow, state, extrema, self.seen)
        self.elapsed += periods * self.period
        late_sizes = np.max([extrema.size, *map(flow.layout.species_sizes, self.states)], 0)
        sizes = np.maximum(late_sizes, _FADED * first_scale(flow, self.seen))
        self._units = flow.layout.spread(flow.shifts.within_a_turn(sizes))

    def gaps(self, lag: int = 1) -> Array:
        """The distance from each of the states to the one this many periods later."""
        states = np.array(self.states)
        return self._distances(states[lag:], states[:-lag])

    def _distances(self, states: Array, others: Array) -> Array:
        return np.asarray(np.abs(self.flow.shifts.difference(states, others) / self._units).max(-1))

    def repeats_after(self, within: float = _SAME) -> int | None:
        """The fewest periods after which the latest states come back, for a whole round of such a cycle."""
        states = np.array(self.states)
        distances_to_last = self._distances(states[-2::-1], states[-1])
        for lag in map(int, np.flatnonzero(distances_to_last < within) + 1):
            if 2 * lag <= len(states) and self.gaps(lag)[-2 * lag :].max() < within:
                return lag
        return None

    def distance(self, orbit: PeriodicOrbit) -> float:
        """How far the run now is from an orbit. A species that is dying out is judged by the size that it had."""
        former_sizes = self.flow.layout.spread(np.where(orbit.extrema.size == 0, self.seen, 0.0))
        change = self.flow.shifts.difference(self.states[-1], orbit.state)
        return float(np.abs(change / np.maximum(self._units, former_sizes)).max())

    def approach(self, orbit: PeriodicOrbit) -> Approach:
        distance = self.distance(orbit)
        return Approach(self.states[-1], self.elapsed, self.seen, distance < NEAR, distance < ON_THE_ORBIT)

    def guesses(self) -> list[Array]:
        """Starts for Newton's method: the nearest returns, and the middle, where an unstable orbit may lie."""
        if not self.elapsed:
            return [self.flow.start]
        nearest = [self.states[n] for n in np.argsort(self.gaps())[: 3 if self.flow.dense else 1]]
        states = np.array(self.states[len(self.states) % 2 :])  # an even number, in case they flip
        shifts = self.flow.shifts
        middles = [states[-1] + shifts.difference(states, states[-1]).mean(0)]
        if (states[:, shifts.acting] > 0).all() and not shifts.angles.any():
            middles.append(np.exp(np.log(np.where(shifts.acting, states, 1.0)).mean(0)))
        return [nearest[0], *middles, *nearest[1:], self.flow.start]


def _best_orbit(run: _StroboscopicRun, count: int, guesses: list[Array]) -> FoundOrbit | None:
    """The first orbit that the run is near, or that keeps every species; or else the first that keeps their signs."""
    best, shifts = None, run.flow.shifts
    is_an_amount = ~(shifts.angles | shifts.counters)
    for guess in guesses:
        orbit = shoot(run.flow, guess, run.period, run.seen)
        if orbit is None:
            continue
        turns_negative = np.any(is_an_amount & (run.low >= 0) & (orbit.extrema.low < -_NEGATIVE * run.seen))
        if run.elapsed and turns_negative:
            continue
        keeps_every_species = np.all((orbit.extrema.size > 0) | (run.seen == 0) | ~is_an_amount)
        if keeps_every_species or run.distance(orbit) < NEAR:
            best = orbit
            break
        best = best or orbit
    return judged(run.flow, best, run.approach(best), count) if best else None


def _explained(found: FoundOrbit, repeat: int | None, period: float, elapsed: float) -> FoundOrbit:
    """The orbit, with what the run from [initial] does if it does not go there."""
    if repeat and repeat > 1:
        longer = f"{repeat * period:.10g}"
        note = (
            f"The run from [initial] settles on another orbit, of period {longer}: ask for it with --period {longer}."
        )
        return replace(found, reached=False, note=note)
    if found.reached and (repeat or not found.is_unstable):
        return found
    if not elapsed:
        return replace(found, reached=None)
    return replace(found, reached=False, note=f"By t = {elapsed:g} the run from [initial] has not settled on it.")
