"""Finding a cycle of a flow without forcing, whose period is an unknown.

The run from [initial] is watched in stretches for near returns, and the best are given to Newton's method. Stretches
are counted in steps, since nothing says how long a period is. They grow until one holds a few loops. If those are no
cycle, the run goes on for ever longer between them. It is then watched coarsely, for a slow cycle made of many loops.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mottle.analysis.dynamics.cycles.families import ON_THE_ORBIT, Approach, judged, orbit_through
from mottle.analysis.dynamics.cycles.found import NEAR, FoundOrbit
from mottle.analysis.dynamics.cycles.free_run import FAINT, AtRest, FreeRun
from mottle.analysis.dynamics.cycles.laps import true_cycle
from mottle.analysis.dynamics.cycles.returns import LIKE_THE_GUESS, Return, near_returns
from mottle.analysis.dynamics.cycles.shooting import PeriodicOrbit, closed, first_guess, relaxed, shoot
from mottle.analysis.dynamics.cycles.stretch import IMPLICIT_STEP, Stretch
from mottle.analysis.dynamics.flow import FlowMap
from mottle.errors import ModelError, SolverError
from mottle.stepping.budget import OverBudget

_MOST_ROUNDS = 14  # with one method of stepping
_ENOUGH_LOOPS = 3  # in a stretch
_RETURNS_TRIED_IF_DENSE = 3  # from each stretch; a large system can afford only the best
# Between two stretches the run goes on for up to so many times their length.
_LONGEST_WAIT_IF_DENSE = 256
_LONGEST_WAIT_IF_LARGE = 8
_PATIENCE = 64  # after a wait of so many, a cycle that the run does not go to is accepted

_IMPLICIT_TOLERANCE = 1e-8  # the tightest that a library's implicit method keeps through a spike
_FAINT_BETWEEN_FIRINGS = 0.1  # like FAINT, for samples that may see a species only just after events have set it
_CLOSE = 0.01  # a return this near is a sign of a cycle
_ON_THE_CYCLE = 3 * NEAR  # of the cycle's range; wider than NEAR, as the run may be a little ahead or behind
_SAME_PERIOD = 1e-7  # two cycles whose periods differ by less than this share are one

# The estimated seconds that a search gets, unless told where to look. A large system gets some to show a sign, and
# more to close the cycle.
_SECONDS_IF_DENSE = 10.0
_SECONDS_FOR_A_SIGN = 1.5
_SECONDS_TO_CLOSE = 3.0


def autonomous_orbit(flow: FlowMap, guess: float | None, until: float | None, count: int) -> FoundOrbit:
    """The cycle that the run goes to, or the one with a period like `guess`; or else any that the run passes near."""
    if until == 0 and guess and (found := cycle_through_start(flow, guess, count) or _near_start(flow, guess, count)):
        return found
    search = _Search(flow, guess, count)
    if until is None and guess is None:
        flow.budget.limit = _SECONDS_IF_DENSE if flow.dense else _SECONDS_FOR_A_SIGN
    with suppress(OverBudget):
        if found := search.follow(until):
            return found
    cut_short = flow.budget.exhausted
    flow.budget.limit = math.inf
    when = f"t = {search.run.elapsed:.3g}"
    if search.reserve and search.reserve.reached:
        return replace(search.reserve, note="The run from [initial] stays on it only because nothing disturbs it.")
    if search.reserve:
        note = f"By {when} the run from [initial] has not settled on it, nor on any other cycle."
        return replace(search.reserve, note=note)
    if search.run.is_still:
        raise AtRest.of(flow)
    raise _no_cycle(search.last_return, when, cut_short)


def _no_cycle(last_return: Return | None, when: str, cut_short: bool) -> ModelError | SolverError:
    """The error for a run that kept moving, but showed no cycle before the search ended or was cut short."""
    if last_return and last_return.gap < _CLOSE:
        period = f"{last_return.period:.4g}"
        if cut_short:
            return ModelError(
                f"the run nearly repeats every {period}, but it would take long to tell if that is a cycle. "
                f"To go on, give --period {period}."
            )
        return SolverError(
            f"the run nearly repeats every {period}, but Newton's method found no cycle there. "
            "It may be slowly changing. Try a longer --until, or a start nearer the cycle."
        )
    return ModelError(
        f"the run from [initial] shows no cycle by {when}. It may be drifting, slowly coming to rest, quasiperiodic or "
        "chaotic (ask 'mottle lyapunov'). To search for longer, give a later --until or a guess of --period."
    )


def cycle_through_start(flow: FlowMap, guess: float, count: int) -> FoundOrbit | None:
    """The cycle on which [initial] itself lies, if there is one with a period like the guess."""
    seen = flow.layout.species_sizes(flow.start)
    orbit = true_cycle(flow, orbit_through(flow, flow.start, guess, seen, autonomous=True), seen)
    return judged(flow, orbit, Approach(flow.start, 0.0, seen, is_near=True, is_on=True), count) if orbit else None


def _near_start(flow: FlowMap, guess: float, count: int) -> FoundOrbit | None:
    """The cycle that Newton's method leads to from [initial], whether or not the run goes there."""
    seen = flow.layout.species_sizes(flow.start)
    orbit = true_cycle(flow, shoot(flow, flow.start, guess, seen, autonomous=True), seen)
    found = judged(flow, orbit, Approach(flow.start, 0.0, seen, is_near=False, is_on=False), count) if orbit else None
    return replace(found, reached=found.reached or None) if found else None


class _Search:
    """Follows the `run`, and tries its near returns.

    `reserve` is a cycle that was found, but that is unstable or that the run does not go to. `is_invaded` says that
    the run is leaving it, as a species that it lacks grows from a seed.
    """

    def __init__(self, flow: FlowMap, guess: float | None, count: int) -> None:
        self.flow, self.guess, self.count = flow, guess, count
        self.run = FreeRun(flow)
        self.reserve: FoundOrbit | None = None
        self.is_invaded = False
        self.last_return: Return | None = None

    @property
    def _is_hurried(self) -> bool:
        return not self.flow.dense and self.flow.budget.limit < math.inf

    def follow(self, until: float | None) -> FoundOrbit | None:
        """Watch one stretch after another from `until` on, until a cycle is found that will do."""
        flow, runner = self.flow, self.flow.runner
        self.run.go_on(until or 0.0)
        stride, wait, rounds = 1, 1, 0
        while rounds < _MOST_ROUNDS:
            rounds += 1
            was_stiff = runner.implicit
            stretch = self.run.watch(stride)
            if runner.implicit and not was_stiff:  # its steps are now far longer
                stride, rounds = 1, 0
                continue
            stride = stride if runner.compiled else max(stride, IMPLICIT_STEP)
            returns = self._returns(stretch)
            if found := self._try_each(stretch, returns[: _RETURNS_TRIED_IF_DENSE if flow.dense else 1]):
                return found
            if self.reserve and not self.is_invaded and (until is not None or wait >= _PATIENCE):
                break
            if max((near.loops for near in returns), default=0) < _ENOUGH_LOOPS:
                stride *= 2
                continue
            wait = min(2 * wait, _LONGEST_WAIT_IF_DENSE if flow.dense else _LONGEST_WAIT_IF_LARGE)
            if found := self._wait(stretch, stride, wait, returns):
                return found
        return None

    def _wait(self, stretch: Stretch, stride: int, wait: int, loops: list[Return]) -> FoundOrbit | None:
        """Go on for `wait` times as long as a stretch took, and look for a cycle that is too slow to show in one."""
        if stretch.keeps_firing or not self.flow.dense:
            self.run.go_on(wait * stretch.length)
            return None
        coarse = self.run.watch(wait * stride)
        slow = (near for near in self._returns(coarse) if near.period > stretch.length / _ENOUGH_LOOPS)
        likely = [near for near in slow if near.is_clear and near.gap < _CLOSE]
        return self._try_each(coarse, likely[:1], [near.period for near in loops])

    def _returns(self, stretch: Stretch) -> list[Return]:
        """The near returns in a stretch that are worth trying, best first."""
        spans = np.maximum(stretch.swings, (_FAINT_BETWEEN_FIRINGS if stretch.keeps_firing else FAINT) * self.run.scale)
        # A large system at rest jitters with the integrator's error, and chasing that would use up its budget.
        is_faint = self._is_hurried and np.all(stretch.swings < spans) and not stretch.keeps_firing
        return [] if self.run.is_still or is_faint else near_returns(self.flow, stretch, spans, self.guess)

    def _try_each(self, stretch: Stretch, returns: list[Return], shorter: Sequence[float] = ()) -> FoundOrbit | None:
        """The first cycle near one of some returns that will do. Its true period may be one of the `shorter` ones."""
        self.last_return = min(returns, key=lambda near: near.loops, default=self.last_return)
        for near in returns:
            if near.gap > _CLOSE and self._is_hurried:
                continue
            found = self._cycle_near(stretch, near, [round(near.period / period) for period in shorter])
            if found is None:
                continue
            is_asked = self.guess and abs(math.log(found.orbit.period / self.guess)) < LIKE_THE_GUESS
            if is_asked or (found.reached and not found.is_unstable):
                return found
            if not self.reserve or self.reserve.reached or found.reached:
                self.reserve = found
            if found.reached or self.is_invaded:  # the other returns are more laps of the same
                return None
        return None

    def _cycle_near(self, stretch: Stretch, near: Return, likely_laps: list[int]) -> FoundOrbit | None:
        """The cycle near a return, with its multipliers, and whether the run goes there."""
        flow, budget, seen = self.flow, self.flow.budget, self.run.seen
        budget.limit = max(budget.limit, _SECONDS_TO_CLOSE)
        if not flow.runner.compiled:
            flow.tolerance = max(flow.tolerance, _IMPLICIT_TOLERANCE)
        state, elapsed = self.run.start_of_a_lap(stretch, near.time, near.period)
        guess = first_guess(flow, state, near.period, seen, autonomous=True)
        if guess is None:
            return None
        guess = relaxed(flow, guess, seen)  # which is still on the run
        orbit = true_cycle(flow, closed(flow, guess, seen), seen, likely_laps)
        if orbit is None:
            return None

        spans = flow.shifts.within_a_turn(np.maximum(orbit.extrema.high - orbit.extrema.low, FAINT * orbit.scale))
        distance = float(np.abs(flow.shifts.difference(guess.state, orbit.state) / flow.layout.spread(spans)).max())
        has_a_seed = bool(np.any((orbit.extrema.size == 0) & (guess.extrema.size > 0) & ~flow.shifts.counters))
        run = Approach(state, elapsed, seen, distance < _ON_THE_CYCLE, distance < ON_THE_ORBIT and not has_a_seed)
        found = self._judged(orbit, run)
        self.is_invaded = has_a_seed and found is not None and found.is_unstable
        return found

    def _judged(self, orbit: PeriodicOrbit, run: Approach) -> FoundOrbit | None:
        """A cycle with its multipliers, which are worth their cost whatever the budget, unless they are known."""
        reserve, budget = self.reserve, self.flow.budget
        if reserve and reserve.is_unstable and abs(orbit.period / reserve.orbit.period - 1) < _SAME_PERIOD:
            return replace(reserve, reached=run.is_on)
        limit = budget.limit
        budget.limit = math.inf
        found = judged(self.flow, orbit, run, self.count)
        budget.limit = limit
        return found
