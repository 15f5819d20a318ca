"""Finding an orbit whose period is known: that of the forcing, one that was asked for, or a map's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mottle.analysis.dynamics.cycles.multipliers import Spectrum, multipliers
from mottle.analysis.dynamics.cycles.shooting import Orbit, scale_of, shoot
from mottle.analysis.dynamics.flow import Extent, Passage
from mottle.discrete.linear import variation
from mottle.errors import ModelError, SolverError, counted
from mottle.language.tree import find
from mottle.numerics.arrays import Array

NEAR = 0.03  # of a species' size: a run this close to a stable orbit is taken to be on its way there
LOST = "blows up, or is stuck where a rate switches back and forth; 'mottle run' says where"
_SAME, _LOOSER = 1e-7, 100.0
_MOST_NUMBERS = 2**22  # in the states that are kept


class _Lost(SolverError):
    """The run could not go on."""


@dataclass(frozen=True)
class Finding:
    """`reached` says whether the run from [initial] goes to the orbit; None if that was not tried."""

    orbit: Orbit
    spectrum: Spectrum
    reached: bool | None = None
    note: str = ""


def is_linear(passage: Passage) -> bool:
    """Whether small changes behave alike about every state."""
    system = passage.system
    roots = [*system.rates.values(), *system.event_expressions]
    tests = find(roots, "lt", "le", "eq", "sign", "floor", "mod")
    return not any(leaf.data in system.rates for leaf in find([*variation(system, roots), *tests], "field", "delayed"))


def linear_orbit(passage: Passage, period: float, count: int) -> Finding:
    """Without a source the orbit is 0, unless a conserved total picks out another."""
    zero, species = np.zeros(passage.size), len(passage.scale)
    passage.push(zero, zero + 1, period)
    driven = bool(passage.coordinates.present(passage.tangent.state).any())
    none = np.zeros(species)
    rest = Orbit(zero, period, False, Extent(none, none, none, False), passage.scale, 0.0)
    spectrum = None if driven else multipliers(passage, rest, count)
    if spectrum and not (np.abs(spectrum.values - 1) < 1e-7).any():
        return Finding(rest, spectrum)
    orbit = shoot(passage, passage.start, period, False, passage.sizes(passage.start))
    if orbit:
        return Finding(orbit, spectrum or multipliers(passage, orbit, count))
    if spectrum:
        return Finding(rest, spectrum)
    raise SolverError(
        f"these linear equations have no orbit of period {period:g}: they are driven at resonance, or something "
        "piles up without loss, so every solution grows. Add a damping or a loss."
    )


def locked_orbit(passage: Passage, period: float, until: float | None, count: int) -> Finding:
    """Run from [initial] in longer and longer rounds, and try Newton's method after each."""
    run = _Run(passage, period)
    try:
        for periods, last in _rounds(passage, period, until):
            run.go_on(periods)
            repeat = run.repeat()
            final = last or repeat is not None
            if final or (periods and run.gaps()[-1] < NEAR):
                found = _best(run, count, run.guesses() if final else run.states[-1:])
                if found and (final or (found.reached and found.spectrum.stability != "unstable")):
                    return _explained(found, repeat, period, run.elapsed)
                if final:
                    break
        longer = (repeat or 0) * period
        ending = f"repeats every {longer:g} instead: try --period {longer:g}" if (repeat or 0) > 1 else ""
        ending = ending or "did not settle. Try a longer --until, a multiple of the period, or a start nearer the orbit"
    except _Lost:
        ending = LOST
        orbit = shoot(passage, passage.start, period, False, passage.sizes(passage.start))
        if orbit:
            return Finding(orbit, multipliers(passage, orbit, count), False, "The run from [initial] blows up.")
    raise SolverError(f"Newton's method found no orbit of period {period:g}. The run from [initial] {ending}.")


def map_cycle(passage: Passage, until: float | None, count: int) -> Finding:
    """The cycle on which a map without forcing settles. A fixed point has period 1."""
    run = _Run(passage, 1.0, kept=600)
    for steps, last in _rounds(passage, 1.0, until):
        run.go_on(steps)
        length = run.repeat() or (run.repeat(NEAR / 3) if steps else None)
        for period in [n for n in range(1, (length or 0) + 1) if length and length % n == 0]:
            orbit = shoot(passage, run.states[-1], period, False, run.seen)
            found = orbit and Finding(orbit, multipliers(passage, orbit, count), run.distance(orbit) < NEAR)
            if (
                found
                and found.reached
                and (found.spectrum.stability != "unstable" or run.distance(found.orbit) < _SAME)
            ):
                return found
        if last:
            break
    raise ModelError(
        f"after {counted(int(run.elapsed), 'step')} this map has not settled on a cycle. It may be slow, "
        "quasiperiodic or chaotic (ask 'mottle lyapunov'). Give a longer --until, or look for an unstable cycle of "
        "K steps with --period K."
    )


def _rounds(passage: Passage, period: float, until: float | None) -> Iterator[tuple[int, bool]]:
    """The periods in each round, and whether it is the last. The first only asks if [initial] is on an orbit."""
    lengths = [0, 256, 4096, 65536] if passage.system.discrete else [0, 16, 64, 256, 1024]
    lengths = lengths if passage.dense else [length // 4 for length in lengths[:4]]
    lengths = lengths if until is None else [math.ceil(until / period)]
    return ((length, length == lengths[-1]) for length in lengths)


class _Run:
    """The run from [initial], seen once a period."""

    def __init__(self, passage: Passage, period: float, kept: int = 48) -> None:
        self.passage, self.period, self.elapsed = passage, period, 0.0
        self.kept = max(8, min(kept, _MOST_NUMBERS // passage.size))
        self.states, self.seen = [passage.start], passage.sizes(passage.start)
        self.low = np.full(len(self.seen), math.inf)
        passage.scale = np.where(self.seen > 0, self.seen, self.seen.max() or 1.0)

    def go_on(self, periods: int) -> None:
        passage, state = self.passage, self.states[-1]
        watched = min(max(periods, 1), self.kept, max(periods // 4, 16))
        skipped, self.states = max(periods - watched, 0), []
        at_once = passage.system.discrete and not passage.system.events
        for length in [skipped] * bool(skipped) + [1] * watched if at_once else [1] * (skipped + watched):
            self.states = [*self.states[-watched:], state]
            try:
                state, extent = passage.survey(state, length * self.period, _LOOSER)
            except SolverError:  # its time would be that within one period
                raise _Lost(f"there is no orbit to follow. The run from [initial] {LOST}.") from None
            self.seen, self.low = np.maximum(self.seen, extent.size), np.minimum(self.low, extent.low)
            passage.scale = scale_of(passage, state, extent, self.seen)
        self.states = [*self.states[-watched:], state]
        self.elapsed += periods * self.period
        late = np.max([extent.size, *(passage.sizes(state) for state in self.states)], 0)
        self.weights = passage.coordinates.spread(np.maximum(late, 1e-3 * self.seen) + (self.seen == 0))
        self.started = bool(self.elapsed)

    def gaps(self, lag: int = 1) -> Array:
        states = np.array(self.states)
        return np.asarray(np.abs((states[lag:] - states[:-lag]) / self.weights).max(1))

    def repeat(self, within: float = _SAME) -> int | None:
        """The fewest periods after which the latest states come back."""
        states = np.array(self.states) / self.weights
        lags = map(int, np.flatnonzero(np.abs(states[-2::-1] - states[-1]).max(1) < within) + 1)
        return next((n for n in lags if 2 * n <= len(states) and self.gaps(n)[-2 * n :].max() < within), None)

    def distance(self, orbit: Orbit) -> float:
        # A species that is dying out is judged by the size that it had.
        gone = self.passage.coordinates.spread(self.seen * (orbit.extent.size == 0))
        return float(np.abs((self.states[-1] - orbit.state) / np.maximum(self.weights, gone)).max())

    def guesses(self) -> list[Array]:
        """The nearest returns; and the middle of the late states, which an unstable orbit often lies near."""
        if not self.started:
            return [self.passage.start]
        states = np.array(self.states[len(self.states) % 2 :])
        nearest = [self.states[n] for n in np.argsort(self.gaps())[: 3 if self.passage.dense else 1]]
        middles = [states.mean(0), *([np.exp(np.log(states).mean(0))] if (states > 0).all() else [])]
        return [nearest[0], *middles, *nearest[1:], self.passage.start]


def _best(run: _Run, count: int, guesses: list[Array]) -> Finding | None:
    """The first orbit that keeps every species which the run kept, and its sign; or else the first of any kind."""
    passage, fallback = run.passage, None
    for guess in guesses:
        orbit = shoot(passage, guess, run.period, False, run.seen)
        if orbit is None or (run.started and np.any((run.low >= 0) & (orbit.extent.low < -1e-6 * run.seen))):
            continue
        fallback = fallback or orbit
        if run.distance(orbit) < NEAR or np.all((orbit.extent.size > 0) | (run.seen == 0)):
            fallback = orbit
            break
    if fallback is None:
        return None
    return Finding(fallback, multipliers(passage, fallback, count), run.distance(fallback) < NEAR)


def _explained(found: Finding, repeat: int | None, period: float, elapsed: float) -> Finding:
    if repeat and repeat > 1:
        longer = f"{repeat * period:.10g}"
        note = (
            f"The run from [initial] settles on another orbit, of period {longer}: ask for it with --period {longer}."
        )
        return Finding(found.orbit, found.spectrum, False, note)
    if found.reached and (repeat or found.spectrum.stability != "unstable"):
        return found
    if not elapsed:
        return Finding(found.orbit, found.spectrum)
    return Finding(
        found.orbit, found.spectrum, False, f"By t = {elapsed:g} the run from [initial] has not settled on it."
    )
