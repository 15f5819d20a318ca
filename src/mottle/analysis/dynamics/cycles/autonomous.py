"""Finding a cycle of a flow without forcing, whose period is an unknown."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.cycles.forced import LOST, NEAR, Finding
from mottle.analysis.dynamics.cycles.multipliers import multipliers
from mottle.analysis.dynamics.cycles.returns import FAR, Return, firing_returns, near_returns, watch
from mottle.analysis.dynamics.cycles.shooting import Orbit, shoot
from mottle.analysis.dynamics.flow import Passage, Spent
from mottle.errors import ModelError, SolverError
from mottle.numerics.arrays import Array
from mottle.stepping.pile_up import PileUp

_ROUNDS = 14
_STIFF = 1e-8  # the tightest tolerance that the implicit method keeps through a spike
_CLOSE = 0.01  # a return this near is a sign of a cycle
# The estimated seconds that a large system gets, to show such a sign and to close the cycle, unless told where to look.
_GLANCE, _CLOSING = 1.5, 3.0


class AtRest(ModelError):
    """The run settles on a steady state."""


def free_cycle(passage: Passage, guess: float | None, until: float | None, count: int) -> Finding:
    """Watch the run for near returns, and try Newton's method on the best."""
    if until == 0 and guess and (orbit := _cycle(passage, passage.start, guess, passage.sizes(passage.start))):
        return Finding(orbit, multipliers(passage, orbit, count))
    search = _Search(passage, guess, count)
    passage.allowance = _GLANCE if not passage.dense and until is None and guess is None else math.inf
    with suppress(Spent):
        if found := search.follow(until):
            return found
    hurried, when = passage.spent > passage.allowance, f"t = {search.elapsed:.3g}"
    passage.allowance = math.inf
    if search.fallback:
        note = f"By {when} the run from [initial] has not settled on it, nor on any other cycle."
        return replace(search.fallback, reached=False, note=note)
    if search.nearest and search.nearest.gap < _CLOSE:
        period = f"{search.nearest.period:.4g}"
        if hurried:
            raise ModelError(
                f"the run nearly repeats every {period}, but it would take long to tell if that is a cycle. "
                f"To go on, give --period {period}."
            )
        raise SolverError(
            f"the run nearly repeats every {period}, but Newton's method found no cycle there. "
            "It may be slowly changing. Try a longer --until, or a start nearer the cycle."
        )
    raise ModelError(
        f"the run from [initial] shows no cycle by {when}. It may be drifting, slowly coming to rest, or chaotic "
        "(ask 'mottle lyapunov'). To search for longer, give a later --until or a guess of --period."
    )


class _Search:
    """The run is watched in windows. These are counted in steps, since nothing says how long a period is."""

    def __init__(self, passage: Passage, guess: float | None, count: int) -> None:
        self.passage, self.guess, self.count = passage, guess, count
        self.state, self.elapsed, self.seen = passage.start, 0.0, passage.sizes(passage.start)
        self.scale = np.where(self.seen > 0, self.seen, self.seen.max() or 1.0)
        self.tolerance = 1e-7 if passage.dense else 1e-6  # it needs only to bring the run near the cycle
        self.fallback: Finding | None = None
        self.nearest: Return | None = None

    def follow(self, until: float | None) -> Finding | None:
        passage, stride, wait = self.passage, 1, 1
        self.state, self.elapsed = self._carried(until or 0.0)
        for _ in range(_ROUNDS):
            with self._running() as looser:
                window = watch(passage, self.state, stride, looser)
            times, signals, sizes, firing = window.times, window.signals, window.sizes, window.keeps_firing
            self.seen = np.maximum(self.seen, sizes)
            self.scale = np.where(self.seen > 0, np.maximum(sizes, 1e-6 * self.seen), self.seen.max() or 1.0)
            swing = np.ptp(signals[max(int(np.searchsorted(times, times[-1] / 2)) - 1, 0) :], axis=0).max(-1)
            # A stiff model's first steps are so short that it only seems to rest, so wait until the windows are long.
            long = stride >= 16 or self.elapsed + times[-1] > 10 * passage.until or not swing.any()
            still = bool(np.all(swing <= 100 * self.tolerance * np.maximum(sizes, 1e-3 * self.seen)))
            if sizes.max() > 1e100 or (
                times[-1] >= FAR and np.abs(signals[-1] - signals[-2]).max() > sizes.max() / 1e3
            ):
                raise SolverError("there is no cycle to follow: the run from [initial] grows without bound.")
            if times[-1] >= FAR or (still and long and not firing):
                raise AtRest(
                    "the run from [initial] comes to rest, so it has no cycle to follow. 'mottle steady' gives the "
                    "stability of that state. For a cycle elsewhere, start near it; for an unstable one, also give "
                    "--until 0 and a guess of --period."
                )
            spans = np.maximum(swing, 1e-3 * self.scale)
            # A large system at rest jitters with the integrator's error, and chasing that would use up its allowance.
            faint = still or (passage.allowance < math.inf and np.all(swing < spans))
            if firing:
                returns = firing_returns(window, np.maximum(spans, self.scale / 10), self.guess)
            else:
                returns = [] if faint else near_returns(times, signals, spans, passage.coordinates.span, self.guess)
            for near in returns[: 3 if passage.dense else 1]:
                if found := self._try(near):
                    return found
            if max((near.loops for near in returns), default=0) < 3:
                stride *= 2
            else:
                wait = min(2 * wait, 256 if passage.dense else 8)
            self.state, waited = self._carried(wait * times[-1])
            self.elapsed += waited
            if self.fallback and (until is not None or wait >= 64):
                break
        return None

    def _try(self, near: Return) -> Finding | None:
        """The cycle near a return, if the run goes there or it is the one asked for. Any other is kept in reserve."""
        passage, self.nearest = self.passage, near
        if near.gap > _CLOSE and passage.allowance < math.inf:
            return None
        passage.allowance = max(passage.allowance, _CLOSING)
        if passage.plain.implicit:
            passage.tolerance = max(passage.tolerance, _STIFF)
        start, _ = self._carried(near.time)
        if not (orbit := _cycle(passage, start, near.period, self.seen)):
            return None
        span = np.maximum(orbit.extent.high - orbit.extent.low, 1e-3 * orbit.scale)
        close = np.abs((start - orbit.state) / passage.coordinates.spread(span)).max() < 3 * NEAR
        allowance, passage.allowance = passage.allowance, math.inf
        spectrum = multipliers(passage, orbit, self.count)
        passage.allowance = allowance
        found = Finding(orbit, spectrum, bool(close) and spectrum.stability != "unstable")
        if found.reached or (self.guess and abs(math.log(orbit.period / self.guess)) < 0.3):
            return found
        self.fallback = self.fallback or found
        return None

    def _carried(self, time: float) -> tuple[Array, float]:
        """The state this much later, or as soon after as no firing waits; and the time that has passed."""
        with self._running() as looser:
            return self.passage.run_on(self.state, time, looser) if time else (self.state, 0.0)

    @contextmanager
    def _running(self) -> Iterator[float]:
        """Gives the factor on the tolerance. The time in a simulation's own error would be that within one window."""
        self.passage.scale = self.scale
        try:
            yield self.tolerance / self.passage.tolerance
        except PileUp:
            raise
        except SolverError:
            raise SolverError(f"there is no cycle to follow. The run from [initial] {LOST}.") from None


def _cycle(passage: Passage, state: Array, period: float, seen: Array) -> Orbit | None:
    """A steady state closes after any time, and a cycle after any number of laps. Neither is wanted."""
    orbit = shoot(passage, state, period, True, seen)
    if orbit is None:
        return None
    weights = passage.weights

    def away(laps: float) -> float:
        return float(np.abs((passage.carry(orbit.state, orbit.period / laps) - orbit.state) / weights).max())

    size = max(away(math.e), away(math.pi))
    if size < max(1e-6, 1e3 * orbit.residual) or not orbit.extent.size.any():
        return None
    laps = next((n for n in (2, 3, 5, 7, 11, 13) if away(n) < 1e-5 * size + 10 * orbit.residual), 1)
    return orbit if laps == 1 else _cycle(passage, orbit.state, orbit.period / laps, seen)
