"""How long to follow an orbit: to a given time, or until more precision is not worth its cost.

Work is counted in estimated seconds, not by a clock, so the choice is the same on every run.
"""

import math

import numpy as np

from mottle.analysis.dynamics.scales import Scales
from mottle.analysis.dynamics.tangents.estimate import BATCHES, ExponentEstimate
from mottle.analysis.dynamics.tangents.fast_decay import ENOUGH_LAPS, DecayWatch
from mottle.analysis.dynamics.tangents.orbit import TangentOrbit
from mottle.analysis.dynamics.tangents.simulation import TangentSimulation
from mottle.errors import ModelError
from mottle.language.tree import TIME, walk
from mottle.results.progress import progress
from mottle.stepping.budget import LONGEST_WAIT

# The estimated seconds that are worth spending in all, by what is still unknown.
_SECONDS_FOR_ANOTHER_DIGIT = 0.4  # for a small map, that costs less than compiling did
_SECONDS_FOR_PRECISION = 1.0
_SECONDS_IN_DOUBT = 1.2
_SECONDS_FOR_A_SIGN = 2.0
_SECONDS_FOR_POSSIBLE_CHAOS = 6.0
_SECONDS_FOR_A_SLOW_ORBIT = 6.0
_FEW_UNKNOWNS = 64  # of more, some mean may well creep for ever, as when a pattern coarsens
_ANOTHER_DIGIT = 5e-4  # the relative error of a chaotic exponent, under which no other digit is sought
_STEPS_A_SECOND = 2_000_000  # however cheap its steps are, a run is charged a second for so many

_BLOCKS = 2 * BATCHES  # of a run of a given length, and the fewest of any other
_BLOCKS_BETWEEN_ESTIMATES = 8  # while blocks are cheap
_PILOT_STEPS = 200  # the first blocks are as long as the time that these cover
_FEWEST_STEPS_IN_BLOCK = 4  # with fewer adaptive steps, it is the block that limits their length
_MOST_BLOCKS_IN_RUN = 40  # the run so far is never longer than so many of the next block, so the record stays short
_FEWEST_BLOCKS_IN_RUN = 8  # nor is a block lengthened until fewer would fit
_LONGEST_RUN = 1e9  # as a multiple of the model's own. Steps at an equilibrium can lengthen without end

_RUN_OVER_LAST_EVENT = 8  # puts the last event within the first eighth of the run, which is always dropped
_DELAYS_IN_RUN = 32  # about one for each batch of the estimate
_EARLY_SHARE = 0.1  # of the least time: a run that is too costly and has got no further is given up at once


def follow_to(orbit: TangentOrbit, end: float, watch: DecayWatch) -> ExponentEstimate:
    """Follow the orbit to a given time."""
    tangents = orbit.tangents
    delay = tangents.longest_delay
    shortest_batch = (tangents.base.model.run.dt or 1) if tangents.fixed else 0
    least = delay + BATCHES * shortest_batch
    if end < least or end <= delay:
        enough = max(least, 2 * delay) or Scales.of(orbit.plain).time
        advice = f"Give --until {enough:g} or more, or leave it out to have it chosen."
        raise ModelError(f"a run to t = {end:g} is too short to average over. {advice}")
    orbit.start()
    orbit.begin_record()
    with progress("exponents", end) as report:
        for time in np.linspace(orbit.times[0], end, _BLOCKS + 1)[1:]:
            is_reached = False
            while not is_reached:
                watch.check(orbit, end)
                is_reached = orbit.add_block(time, report)
    return orbit.estimate()


def follow_long_enough(orbit: TangentOrbit, watch: DecayWatch) -> ExponentEstimate:
    """Follow the orbit as far as the model says, and then for as long as the exponents are worth more work.

    If even the first part is too costly, this stops early and sets `orbit.short_of`.
    """
    tangents = orbit.tangents
    least = _least_time(orbit)
    horizon = Scales.of(orbit.plain).horizon
    longest = _LONGEST_RUN * max(least, horizon)
    tangents.extend(max(horizon, 2 * least))
    orbit.start()
    block = _first_block_length(orbit, longest / _BLOCKS)
    orbit.begin_record()
    # From here on the plan follows the run, since the horizon may be far too long for the steps to be judged by it.
    tangents.extend(_whole_if_map(tangents, max(2 * least, tangents.time + _BLOCKS * block)))
    with progress("exponents", 1) as report:
        while True:
            end = tangents.time + max(block, tangents.time / _MOST_BLOCKS_IN_RUN)
            steps_before = tangents.steps
            _plan_beyond(tangents, end)
            orbit.add_block(end, lambda _: report(_share_done(tangents, least)))
            watch.check(orbit, least)
            held_steps_back = not tangents.fixed and tangents.steps - steps_before < _FEWEST_STEPS_IN_BLOCK
            if held_steps_back:
                block = min(2 * block, tangents.time / _FEWEST_BLOCKS_IN_RUN)
            if not _estimate_is_due(orbit):
                continue
            estimate = orbit.estimate()
            if tangents.time >= least:
                spent = max(tangents.spent, tangents.steps / _STEPS_A_SECOND)
                if tangents.time > longest or spent >= _seconds_worth_spending(orbit, estimate):
                    return estimate
            elif _too_costly_to_reach(least, orbit, estimate):
                orbit.short_of = least
                return estimate


def _least_time(orbit: TangentOrbit) -> float:
    """How far any run should go: as far as the model's own, and well beyond its last event and its delays."""
    system, tangents = orbit.plain, orbit.tangents
    run = system.model.run
    # A synchronous orbit starts where a run has ended, so only forcing can still change it.
    may_still_change = not tangents.transverse or TIME in walk(system.expressions)
    own_run = run.until if "until" in run.given and may_still_change else 0.0
    return max(own_run, _RUN_OVER_LAST_EVENT * system.last_event_time, _DELAYS_IN_RUN * tangents.longest_delay)


def _first_block_length(orbit: TangentOrbit, longest: float) -> float:
    """The time that a short pilot run covers, which suits the model whatever its unit of time."""
    tangents = orbit.tangents
    start = orbit.times[0]
    checkpoint = tangents.checkpoint() if tangents.base.discrete else None
    while tangents.steps < _PILOT_STEPS and tangents.time < longest:
        if tangents.time > start and tangents.spent > _SECONDS_IN_DOUBT / _BLOCKS / 2:
            break
        _plan_beyond(tangents, tangents.time)
        tangents.limit_steps(longest)
        tangents.step()
    length = tangents.time - start
    if checkpoint:  # a map goes back, since only within a block is it watched for traps
        tangents.restore(checkpoint)
    return length


def _plan_beyond(tangents: TangentSimulation, time: float) -> None:
    """Keep the planned end of the run well ahead of this time."""
    if tangents.until < 1.5 * time:
        tangents.extend(_whole_if_map(tangents, 3 * time))


def _whole_if_map(tangents: TangentSimulation, time: float) -> float:
    return float(math.ceil(time)) if tangents.base.discrete else time


def _share_done(tangents: TangentSimulation, least: float) -> float:
    """The share of the work that is done, were the answer to stay in doubt."""
    share_of_time = tangents.time / least if least else 1
    return min(tangents.spent / _SECONDS_FOR_POSSIBLE_CHAOS, share_of_time, 1)


def _estimate_is_due(orbit: TangentOrbit) -> bool:
    blocks = len(orbit.growth)
    if blocks < _BLOCKS:
        return False
    return blocks % _BLOCKS_BETWEEN_ESTIMATES == 0 or orbit.tangents.spent >= _SECONDS_FOR_PRECISION


def _too_costly_to_reach(least: float, orbit: TangentOrbit, estimate: ExponentEstimate) -> bool:
    """Whether to give up on reaching the least time. That is done sooner if the answer is already firm."""
    tangents = orbit.tangents
    affordable = _SECONDS_FOR_POSSIBLE_CHAOS if estimate.firm else LONGEST_WAIT
    if tangents.spent < _SECONDS_IN_DOUBT or orbit.seconds_to_reach(least) < affordable:
        return False
    if estimate.firm or tangents.time < _EARLY_SHARE * least:
        return True
    return tangents.spent > _seconds_worth_spending(orbit, estimate)


def _seconds_worth_spending(orbit: TangentOrbit, estimate: ExponentEstimate) -> float:
    """The work that the whole run deserves, given what is known so far."""
    is_slow = estimate.laps < ENOUGH_LAPS
    if is_slow and orbit.plain.unknowns <= _FEW_UNKNOWNS:
        return _SECONDS_FOR_A_SLOW_ORBIT
    in_doubt = estimate.drifting or estimate.suggestive or estimate.on_its_way
    has_grown = estimate.largest * estimate.span > 1
    if in_doubt and has_grown and orbit.motion.goes_to_and_fro(estimate.first_block):
        return _SECONDS_FOR_POSSIBLE_CHAOS
    if estimate.failed_checks or (estimate.suggestive and not estimate.decided):
        return _SECONDS_FOR_A_SIGN
    if in_doubt or orbit.tangents.steps < _BLOCKS * _PILOT_STEPS:
        return _SECONDS_IN_DOUBT
    if not estimate.precise:
        return _SECONDS_FOR_PRECISION
    if estimate.diverging and estimate.errors.max() > _ANOTHER_DIGIT * estimate.largest:
        return _SECONDS_FOR_ANOTHER_DIGIT
    return 0.0
