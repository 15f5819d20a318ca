"""Finding a cycle of a flow without forcing, whose period is an unknown.

The run from [initial] is watched in stretches for near returns, and the best are given to Newton's method. Stretches
are counted in steps, since nothing says how long a period is. They grow until one holds a few loops.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.cycles.found import NEAR, RUN_FAILS, FoundOrbit, first_scale
from mottle.analysis.dynamics.cycles.multipliers import floquet_multipliers
from mottle.analysis.dynamics.cycles.returns import (
    END_OF_TIME,
    LIKE_THE_GUESS,
    Return,
    Stretch,
    firing_returns,
    sample_stretch,
    section_returns,
)
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, count_laps, shoot
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import ModelError, SolverError
from mottle.numerics.arrays import Array
from mottle.stepping.budget import OverBudget
from mottle.stepping.pile_up import PileUp

_MOST_STRETCHES = 14
_ENOUGH_LOOPS = 3  # in a stretch
# Between two stretches the run goes on unwatched, for up to so many times their length.
_LONGEST_WAIT_IF_DENSE = 256
_LONGEST_WAIT_IF_LARGE = 8
_PATIENCE = 64  # after a wait of so many, a cycle that the run does not go to is accepted

# The run need only come near the cycle.
_RUN_TOLERANCE_IF_DENSE = 1e-7
_RUN_TOLERANCE_IF_LARGE = 1e-6
_IMPLICIT_TOLERANCE = 1e-8  # the tightest that an implicit method keeps through a spike

_STILL = 100  # a species that swings by less than this many tolerances is at rest
_LONG_STRIDE = 16  # a stiff model's first steps are so short that it only seems to rest, until its stretches are long
_FAINT = 1e-3  # of a species' size: the least by which its swings are judged
_CLOSE = 0.01  # a return this near is a sign of a cycle
_LEAST_CYCLE = 1e-6  # of a species' size: an orbit that moves less than this is a steady state
_ABOVE_RESIDUAL = 1e3  # nor is it a cycle unless it moves this many times further than it fails to close
_CLOSES_EARLY = 1e-5  # of a cycle's own size: a gap this small after part of the period shows that it had several laps
_ON_THE_CYCLE = 3 * NEAR  # of the cycle's range; wider than NEAR, as the run may be a little ahead or behind
_OVERFLOWING = 1e100  # a species this large grows without bound
_STILL_GROWING = 1e-3  # of its size between two samples: so does one that moves more than this at the end of time
_LONG_RUN = 10  # times the model's own `until`; by then, a stiff model too has had its chance to move
_PRIME_LAPS = (2, 3, 5, 7, 11, 13)

# The estimated seconds that a large system gets, unless told where to look: to show a sign, and to close the cycle.
_SECONDS_FOR_A_SIGN = 1.5
_SECONDS_TO_CLOSE = 3.0


class AtRest(ModelError):
    """The run settles on a steady state."""


def autonomous_orbit(flow: FlowMap, guess: float | None, until: float | None, count: int) -> FoundOrbit:
    """The cycle that the run goes to, or the one with a period like `guess`; or else any that the run passes near."""
    if until == 0 and guess:
        orbit = _cycle_near(flow, flow.start, guess, flow.layout.species_sizes(flow.start))
        if orbit:
            return FoundOrbit(orbit, floquet_multipliers(flow, orbit, count))
    search = _Search(flow, guess, count)
    if not flow.dense and until is None and guess is None:
        flow.budget.limit = _SECONDS_FOR_A_SIGN
    with suppress(OverBudget):
        if found := search.follow(until):
            return found
    cut_short = flow.budget.exhausted
    flow.budget.limit = math.inf
    when = f"t = {search.elapsed:.3g}"
    if search.unreached:
        note = f"By {when} the run from [initial] has not settled on it, nor on any other cycle."
        return replace(search.unreached, reached=False, note=note)
    if search.last_return and search.last_return.gap < _CLOSE:
        period = f"{search.last_return.period:.4g}"
        if cut_short:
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
    """The run so far: its `state` after the time `elapsed`, and the largest size that each species has been `seen` at.

    `unreached` is the first cycle that was found but that the run does not go to.
    """

    def __init__(self, flow: FlowMap, guess: float | None, count: int) -> None:
        self.flow, self.guess, self.count = flow, guess, count
        self.state = flow.start
        self.elapsed = 0.0
        self.seen = flow.layout.species_sizes(flow.start)
        self.scale = first_scale(self.seen)
        self.tolerance = _RUN_TOLERANCE_IF_DENSE if flow.dense else _RUN_TOLERANCE_IF_LARGE
        self.unreached: FoundOrbit | None = None
        self.last_return: Return | None = None

    @property
    def _is_hurried(self) -> bool:
        return self.flow.budget.limit < math.inf

    def follow(self, until: float | None) -> FoundOrbit | None:
        """Watch one stretch after another from `until` on, until a cycle is found that will do."""
        flow, stride, wait = self.flow, 1, 1
        self.state, self.elapsed = self._later(until or 0.0)
        for _ in range(_MOST_STRETCHES):
            with self._loosely() as looser:
                stretch = sample_stretch(flow, self.state, stride, looser)
            self.seen = np.maximum(self.seen, stretch.sizes)
            self.scale = np.where(self.seen > 0, np.maximum(stretch.sizes, 1e-6 * self.seen), self.seen.max() or 1.0)
            self._require_motion(stretch, stride)
            returns = self._returns(stretch)
            for near in returns[: 3 if flow.dense else 1]:
                if found := self._try(near):
                    return found
            if max((near.loops for near in returns), default=0) < _ENOUGH_LOOPS:
                stride *= 2
            else:
                wait = min(2 * wait, _LONGEST_WAIT_IF_DENSE if flow.dense else _LONGEST_WAIT_IF_LARGE)
            self.state, waited = self._later(wait * stretch.length)
            self.elapsed += waited
            if self.unreached and (until is not None or wait >= _PATIENCE):
                break
        return None

    def _is_still(self, stretch: Stretch) -> bool:
        """Whether the species swing by no more than the error of the steps."""
        sizes = np.maximum(stretch.sizes, _FAINT * self.seen)
        return bool(np.all(stretch.swings <= _STILL * self.tolerance * sizes))

    def _require_motion(self, stretch: Stretch, stride: int) -> None:
        """Raise an error if the run grows without bound, or has come to rest."""
        is_over = stretch.length >= END_OF_TIME
        largest = stretch.sizes.max()
        still_grows = is_over and np.abs(stretch.signals[-1] - stretch.signals[-2]).max() > _STILL_GROWING * largest
        if largest > _OVERFLOWING or still_grows:
            raise SolverError("there is no cycle to follow: the run from [initial] grows without bound.")
        is_long = stride >= _LONG_STRIDE or self.elapsed + stretch.length > _LONG_RUN * self.flow.until
        rests = self._is_still(stretch) and (is_long or not stretch.swings.any()) and not stretch.keeps_firing
        if is_over or rests:
            raise AtRest(
                "the run from [initial] comes to rest, so it has no cycle to follow. 'mottle steady' gives the "
                "stability of that state. For a cycle elsewhere, start near it; for an unstable one, also give "
                "--until 0 and a guess of --period."
            )

    def _returns(self, stretch: Stretch) -> list[Return]:
        """The near returns in a stretch that are worth trying, best first."""
        spans = np.maximum(stretch.swings, _FAINT * self.scale)
        if stretch.keeps_firing:
            return firing_returns(stretch, np.maximum(spans, self.scale / 10), self.guess)
        # A large system at rest jitters with the integrator's error, and chasing that would use up its budget.
        if self._is_still(stretch) or (self._is_hurried and np.all(stretch.swings < spans)):
            return []
        return section_returns(stretch, spans, self.flow.layout.past.span, self.guess)

    def _try(self, near: Return) -> FoundOrbit | None:
        """The cycle near a return, if the run goes there or it is the one asked for. Any other is kept in reserve."""
        flow, budget = self.flow, self.flow.budget
        self.last_return = near
        if near.gap > _CLOSE and self._is_hurried:
            return None
        budget.limit = max(budget.limit, _SECONDS_TO_CLOSE)
        if flow.runner.implicit:
            flow.tolerance = max(flow.tolerance, _IMPLICIT_TOLERANCE)
        start, _ = self._later(near.time)
        orbit = _cycle_near(flow, start, near.period, self.seen)
        if orbit is None:
            return None
        spans = np.maximum(orbit.extrema.high - orbit.extrema.low, _FAINT * orbit.scale)
        is_close = bool(np.abs((start - orbit.state) / flow.layout.spread(spans)).max() < _ON_THE_CYCLE)
        limit = budget.limit
        budget.limit = math.inf  # a cycle that has been found is worth its multipliers
        multipliers = floquet_multipliers(flow, orbit, self.count)
        budget.limit = limit
        found = FoundOrbit(orbit, multipliers, is_close and multipliers.stability != "unstable")
        if found.reached or (self.guess and abs(math.log(orbit.period / self.guess)) < LIKE_THE_GUESS):
            return found
        self.unreached = self.unreached or found
        return None

    def _later(self, time: float) -> tuple[Array, float]:
        """The state this much later, or as soon after as no firing waits; and the time that has passed."""
        with self._loosely() as looser:
            return self.flow.past_waiting_events(self.state, time, looser) if time else (self.state, 0.0)

    @contextmanager
    def _loosely(self) -> Iterator[float]:
        """Set the flow map's scale for the run, and give the factor on its tolerance.

        A failure gets a message of its own, since the time in the simulation's would be that within one stretch.
        """
        self.flow.scale = self.scale
        try:
            yield self.tolerance / self.flow.tolerance
        except PileUp:
            raise
        except SolverError:
            raise SolverError(f"there is no cycle to follow. The run from [initial] {RUN_FAILS}.") from None


def _cycle_near(flow: FlowMap, state: Array, period: float, seen: Array) -> PeriodicOrbit | None:
    """A true cycle with its least period, or None.

    Newton's method may also find a steady state, which closes after any time, or several laps of a cycle.
    """
    orbit = shoot(flow, state, period, seen, autonomous=True)
    if orbit is None:
        return None
    # No number of laps brings a cycle back after both of these shares of the period.
    size = max(flow.gap(orbit.state, orbit.period / math.e), flow.gap(orbit.state, orbit.period / math.pi))
    if size < max(_LEAST_CYCLE, _ABOVE_RESIDUAL * orbit.residual) or not orbit.extrema.size.any():
        return None
    laps = count_laps(flow, orbit, _PRIME_LAPS, within=_CLOSES_EARLY * size + 10 * orbit.residual)
    return orbit if laps == 1 else _cycle_near(flow, orbit.state, orbit.period / laps, seen)
