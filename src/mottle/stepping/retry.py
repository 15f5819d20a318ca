"""A second chance for a step that failed only because some species had no size yet by which to judge its error."""

import math

from mottle.kernels.program import Set, Statement
from mottle.language.tree import TIME, Expr, node, scalar
from mottle.stepping.clock import SAME_TIME
from mottle.stepping.sizes import FORESEEN, are_outgrown, foresee, negligible_share, size_of
from mottle.stepping.workspace import Workspace, pairs

_AHEAD = 1e-9  # of the time so far: far enough to pass a jump at which the steps have stalled
_CALM = 1e3  # a species that changes by more than so many sizes in the time so far is running away, not jumping
_CLEAR_GAIN = 10  # a smaller rise of a size would not help


def ready_for_retry(work: Workspace) -> bool:
    """After a failed step, raise the sizes that held it back, and go back to its start. Say whether any did."""
    machine = work.machine
    if not work.floors.by_default:
        return False
    if machine[FORESEEN] and not are_outgrown(work.system, machine) and not _allow_for_jumps(work):
        return False
    for now, before in zip(work.now, work.before, strict=True):
        machine[now] = machine[before]
    foresee(work.system, machine)
    return True


def _allow_for_jumps(work: Workspace) -> bool:
    """Raise the size of each calm species whose rate is about to jump, and say whether there is one.

    No step places a jump better than the clock can, so the error of that much time must count as negligible.
    """
    machine = work.machine
    work.run("speeds", lambda: _speeds(work))
    raised = False
    for name in work.system.rates:
        size = machine[size_of(name)]
        is_calm = machine[_speed(name, "now")] * machine[TIME] <= _CALM * size
        needed = SAME_TIME * machine[TIME] * machine[_speed(name, "ahead")] / negligible_share(machine)
        if is_calm and _CLEAR_GAIN * size < needed < math.inf:
            machine[size_of(name)] = needed
            raised = True
    return raised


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
