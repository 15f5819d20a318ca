"""How long to follow an orbit: to a given time, or until the exponents are precise or dear."""

import math

import numpy as np

from mottle.analysis.dynamics.tangents.estimate import GROUPS, Estimate
from mottle.analysis.dynamics.tangents.orbit import Orbit
from mottle.errors import ModelError
from mottle.language.tree import TIME, walk
from mottle.results.progress import progress
from mottle.stepping.budget import LONGEST_WAIT

# In rough seconds: the effort for precision, for an answer that is still in doubt, and for one that may be chaos.
_USUAL_EFFORT, _EFFORT_IN_DOUBT, _MOST_EFFORT = 1.0, 1.2, 6.0
_SLIGHT_EFFORT, _FINE = 0.4, 5e-4  # for a small map another digit costs less than compiling did
_BLOCKS, _PILOT_STEPS, _MOST_STEPS, _LONGEST_RUN = 2 * GROUPS, 200, 2_000_000, 1e9
_FEWEST_STEPS = 4  # in a block


def follow_to(orbit: Orbit, end: float) -> Estimate:
    """Follow the orbit to a given time."""
    tangents = orbit.tangents
    lead = tangents.lead
    least = lead + GROUPS * ((tangents.base.model.run.dt or 1) if tangents.fixed else 0)
    if end < least or end <= lead:
        enough = f"Give --until {max(least, 2 * lead, 1):g} or more, or leave it out to have it chosen."
        raise ModelError(f"a run to t = {end:g} is too short to average over. {enough}")
    orbit.start()
    with progress("exponents", end) as report:
        for time in np.linspace(orbit.times[0], end, _BLOCKS + 1)[1:]:
            orbit.add_block(time, report)
    return orbit.estimate()


def follow_long_enough(orbit: Orbit) -> Estimate:
    """Follow the orbit as far as the model says, then until the exponents are precise or dear."""
    tangents, least = orbit.tangents, _least_time(orbit)
    longest = _LONGEST_RUN * max(least, tangents.base.model.run.until, 1)
    tangents.extend(max(tangents.until, 2 * least, 1))
    orbit.start()
    block = _pilot(orbit, longest / _BLOCKS)
    with progress("exponents", 1) as report:
        while True:
            end = tangents.time + max(block, tangents.time / 40)
            steps = tangents.steps
            _make_room(orbit, end)
            orbit.add_block(end, lambda _: report(_done(orbit, least)))
            if not tangents.fixed and tangents.steps - steps < _FEWEST_STEPS:  # the block held the steps back
                block = min(2 * block, tangents.time / 8)
            if len(orbit.growth) < _BLOCKS or (len(orbit.growth) % 8 and tangents.spent < _USUAL_EFFORT):
                continue
            found = orbit.estimate()
            if tangents.time < least and _too_dear(orbit, found, least):
                orbit.short_of = least
                return found
            effort = max(tangents.spent, tangents.steps / _MOST_STEPS * _USUAL_EFFORT)
            if tangents.time >= least and (tangents.time > longest or effort >= _worth(orbit, found)):
                return found


def _done(orbit: Orbit, least: float) -> float:
    """The share of the work, were the answer to stay in doubt."""
    return min(orbit.tangents.spent / _MOST_EFFORT, orbit.tangents.time / least if least else 1, 1)


def _too_dear(orbit: Orbit, found: Estimate, least: float) -> bool:
    """Whether to give up on reaching the least time."""
    spent, time = orbit.tangents.spent, orbit.tangents.time
    if spent < _EFFORT_IN_DOUBT or orbit.effort_to(least) < (_MOST_EFFORT if found.firm else LONGEST_WAIT):
        return False
    return found.firm or spent > _worth(orbit, found) or time < least / 10


def _least_time(orbit: Orbit) -> float:
    tangents, system = orbit.tangents, orbit.tangents.base
    run, last_event = system.model.run, max((time for event in system.events for time in event.times), default=0)
    # A synchronous orbit starts where a run has ended, so only forcing can still change it.
    heeded = "until" in run.model_fields_set and (not tangents.transverse or TIME in walk(system.expressions))
    return max(run.until * heeded, 8 * last_event, 32 * tangents.lead)


def _worth(orbit: Orbit, found: Estimate) -> float:
    """The effort that it is worth spending in all, given what is known so far."""
    doubtful = found.drifting or found.suggestive
    if doubtful and found.exponents.max() * found.span > 1 and orbit.wanders(found.first):
        return _MOST_EFFORT
    if found.suggestive and not found.decided:
        return _MOST_EFFORT / 3
    if doubtful or orbit.tangents.steps < _BLOCKS * _PILOT_STEPS:
        return _EFFORT_IN_DOUBT
    if not found.precise:
        return _USUAL_EFFORT
    return _SLIGHT_EFFORT if found.diverging and found.errors.max() > _FINE * found.exponents.max() else 0


def _make_room(orbit: Orbit, time: float) -> None:
    if orbit.tangents.until < 1.5 * time:
        orbit.tangents.extend(float(math.ceil(3 * time)))


def _pilot(orbit: Orbit, longest: float) -> float:
    """The length of the first blocks: the time that a few steps cover, whatever the model's unit of time."""
    tangents = orbit.tangents
    saved = tangents.checkpoint() if tangents.base.discrete else None
    while tangents.steps < _PILOT_STEPS and tangents.time < longest:
        if tangents.time > orbit.times[0] and tangents.spent > _EFFORT_IN_DOUBT / _BLOCKS / 2:
            break
        _make_room(orbit, tangents.time)
        tangents.limit_steps(longest)
        tangents.step()
    length = tangents.time - orbit.times[0]
    if saved:  # only in a block is a map watched for traps
        tangents.restore(saved)
    return length
