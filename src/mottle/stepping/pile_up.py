"""Noticing an event that would fire without end, as a bouncing ball's does, before it is lost in rounding."""

import math

import numpy as np
from numpy.typing import NDArray

from mottle.discrete.cancellation import gross
from mottle.discrete.condition import Condition
from mottle.discrete.switches import UnfollowedSwitch, crossings
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.language.derivative import derivative
from mottle.language.tree import TIME, ZERO, Expr, field, find, substitute, walk
from mottle.stepping.clock import NUDGE
from mottle.stepping.stops import MOST_EVENTS

Cells = NDArray[np.intp]  # flat indices
# Relative to the time: ten thousand times the precision to which a turn is located.
_LEAST_GAP = 1e-10
_OVERSHOOT = 4 * NUDGE  # relative to the time: how far past its turn an event may act
_REVIEW = 10_000  # moments at which an event turned, between forecasts of how many are left
_HOPELESS = 100 * MOST_EVENTS  # a forecast from a burst may be far too high
_LONGEST_CHAIN = 1000  # firings at one moment, beside one for each cell


class PileUp(SolverError):
    """An event would fire without end."""


def lost_rebound(system: System, number: int, condition: Condition, blur: float) -> Expr:
    """Whether an event turns a margin round so feebly that it would come back before the test was seen to be false.

    The state would then pass through the threshold, as a ball through the floor. It is ZERO if that cannot happen.
    """
    jump = {field(name): value for name, value in system.events[number].changes.items()}
    lost = ZERO
    for margin, smooth in zip(condition.margins, condition.smooth, strict=True):
        if not smooth or not jump.keys().isdisjoint(walk([margin])):
            continue
        if find([margin, *system.rates.values()], "convolve"):  # a kernel has no derivative in time
            continue
        [approach] = derivative([margin], system.flow)
        if jump.keys().isdisjoint(walk([approach])):
            continue
        departure, pull = substitute([approach, *derivative([approach], system.flow)], jump)
        unseen = 2 * blur * gross(margin, ZERO) + _OVERSHOOT * TIME * approach
        height = departure**2 / (2 * pull)
        lost = lost | ((abs(margin) <= unseen) & (approach > 0) & (departure < 0) & (pull > 0) & (height <= 2 * unseen))
    return lost


class PileUpWatch:
    """Watches one triggered event, and raises `PileUp` if it would fire without end."""

    def __init__(self, system: System, number: int) -> None:
        self.system, self.number = system, number
        self._last = np.full(math.prod(system.shape), -math.inf)  # the time at which it turned in each cell
        self._newest, self._chain = -math.inf, 0
        self._reviewed, self._moments = -math.inf, 0

    def see(self, time: float, cells: Cells, until: float) -> None:
        """Note that its test has turned in these cells."""
        self._chain = self._chain + 1 if time == self._newest else 1
        if self._chain > _LONGEST_CHAIN + len(self._last):
            raise self._error(
                f"events set one another off without end at t = {time:.6g}, and this is one of them. "
                "Let each move the state clear of the others' tests, or give one an 'after'."
            )
        gaps = time - self._last[cells]
        if ((gaps > 0) & (gaps < _LEAST_GAP * time)).any():
            cell = tuple(map(int, np.unravel_index(cells[gaps.argmin()], self.system.shape)))
            where = self.system.where(cell, time) if len(cells) < len(self._last) else ""
            raise self._piling_up(f"at t = {time:.6g}{where}: it comes ever sooner, or at once")
        self._last[cells], self._newest = time, time
        self._moments += 1
        if self._moments % _REVIEW == 0:
            gap = (time - self._reviewed) / _REVIEW
            if 0 < gap * _HOPELESS < until - time:
                raise self._piling_up(f"at t = {time:.6g}: it comes every {gap:.1g}, so the run would never end")
            self._reviewed = time

    def see_rebound(self, time: float, lost: float) -> None:
        """`lost` is the value of `lost_rebound`, just before the event acts."""
        if lost:
            raise self._piling_up(f"at t = {time:.6g}: its rebound is too small to follow")

    def _piling_up(self, how: str) -> SolverError:
        return self._error(
            f"this event piles up {how}. Move the state clear of the threshold in 'set', give a switch two thresholds, "
            "or end the run before then with another event that has stop = true."
        )

    def _error(self, message: str) -> SolverError:
        if self.number in crossings(self.system):
            return UnfollowedSwitch(f"from t = {self._newest:.6g} the orbit slides along a switch, or chatters on it")
        return PileUp(self.system.model.given.place(("events", self.number, "when")).describe(message))
