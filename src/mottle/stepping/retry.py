"""A second chance for a step that failed only because some species had no size yet by which to judge its error."""

import math

from mottle.kernels.program import Set, Statement
from mottle.language.tree import TIME, Expr, node, scalar
from mottle.stepping.clock import ABSOLUTE, SAME_TIME
from mottle.stepping.sizes import FAR, FORESEEN, foresee, is_outdated, negligible_share, size_of
from mottle.stepping.workspace import Workspace, pairs

_AHEAD = 1e-9  # of the time so far: far enough to pass a jump at which the steps have stalled
_CALM = 1e3  # a species that changes by more than so many sizes in the time so far is running away, not jumping
_CLEAR_GAIN = 2 * FAR  # a smaller rise of a floor would not last


def ready_for_retry(work: Workspace) -> bool:
    """After a failed step, raise the sizes that held it back, and go back to its start. Say whether any did."""
    machine = work.machine
    if not work.floors.by_default:
        return False
    is_current = machine[FORESEEN] and not is_outdated(work.system, machine)
    jumps = _levels_for_jumps(work) if is_current else {}
    if is_current and not jumps:
        return False
    for now, before in zip(work.now, work.before, strict=True):
        machine[now] = machine[before]
    foresee(work.system, machine, jumps)
    return True


def _levels_for_jumps(work: Workspace) -> dict[str, float]:
    """The level to expect of each calm species whose rate is about to jump, if that would raise its floor.

    No step places a jump better than the clock can, so the error of that much time must count as negligible.
    """
    machine = work.machine
    work.run("speeds", lambda: _speeds(work))
    errors = {name: SAME_TIME * machine[TIME] * machine[_speed(name, "ahead")] for name in work.system.rates}
    levels = {
        name: error / negligible_share(machine)
        for name, error in errors.items()
        if machine[_speed(name, "now")] * machine[TIME] <= _CALM * machine[size_of(name)] and error < math.inf
    }
    helps = any(min(errors[name], machine[ABSOLUTE]) > _CLEAR_GAIN * work.floors.plain(name) for name in levels)
    return levels if helps else {}


def _speeds(work: Workspace) -> list[Statement]:
    """The program that finds each species' highest speed at the start of the step, and a little later."""

    def speeds(moment: str, rates: list[Expr]) -> dict[Expr, Expr]:
        targets = (_speed(name, moment) for name in work.system.rates)
        return pairs(targets, (node("highest", abs(rate)) for rate in rates))

    later = work.fields("stage 0")
    recall, rates = work.rates(work.before, TIME)
    moved = (start + _AHEAD * TIME * rate for start, rate in zip(work.before, rates, strict=True))
    recall_later, later_rates = work.rates(later, TIME + _AHEAD * TIME)
    return [*recall, Set(pairs(later, moved) | speeds("now", rates)), *recall_later, Set(speeds("ahead", later_rates))]


def _speed(name: str, moment: str) -> Expr:
    return scalar(f"#speed of {name} {moment}")
