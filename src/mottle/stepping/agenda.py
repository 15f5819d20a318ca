"""Which events act at a moment, in what order, and which wait for their `after` to pass."""

import heapq
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from mottle.discrete import saltation
from mottle.discrete.inputs import ACTING
from mottle.discrete.switches import HOLDING, CrossingAtOnce, crossings
from mottle.discrete.system import System
from mottle.errors import SolverError
from mottle.kernels.program import Set, Statement
from mottle.language.tree import TIME, ZERO, Expr, node, scalar
from mottle.numerics.arrays import Array
from mottle.stepping.clock import SAME_TIME
from mottle.stepping.detector import AFTER_JUMP, AS_START, AT_TURN, BEFORE_JUMP, Detector, Watched
from mottle.stepping.pile_up import Cells, PileUpWatch, lost_rebound
from mottle.stepping.stops import echoes
from mottle.stepping.workspace import Workspace, pairs

_SAME_SHIFT = 1e-6  # relative; cells that are alike differ by rounding only
_LOST = scalar("#rebound is lost")


@dataclass(frozen=True)
class Firings:
    """How often an event has acted, and when it first and last did. Each cell in which a test turned counts once."""

    count: int = 0
    first: float | None = None
    last: float | None = None


@dataclass(order=True)
class Firing:
    """An event that is yet to act. `shifts` has a row for each copy of the tangents, and a column for each cell."""

    due: float
    number: int
    serial: int
    cells: Cells = field(compare=False, default_factory=lambda: np.empty(0, np.intp))
    shifts: Array = field(compare=False, default_factory=lambda: np.empty((0, 0)))


class Agenda:
    """Orders the events of a run, and keeps their record.

    `waiting` is a heap. `log` has the triggered events. `stopped_by` is the event that ended the run, if any.
    """

    def __init__(self, work: Workspace, system: System, is_adaptive: bool) -> None:
        self.work, self.machine, self.system = work, work.machine, system
        self.detector, self._is_adaptive = Detector(work), is_adaptive
        self._crossings = crossings(system)
        self.clear()

    def clear(self) -> None:
        """Forget all that has happened."""
        self.waiting: list[Firing] = []
        self.log = dict.fromkeys(self.system.triggers, Firings())
        self.stopped_by: int | None = None
        self.moments = 0  # at which a triggered event acted
        self._echoes: list[float] = []
        self._serials = count()
        self._watches = {number: PileUpWatch(self.system, number) for number in self.log}

    def begin(self) -> None:
        """Take the present state as a start: a test that is true now has not turned."""
        if self._crossings:
            self.machine[HOLDING] = 1
            self.work.run("hold", lambda: [Set({each.held: each.switch}) for each in self._crossings.values()])
        if self.log:
            self.detector.look(AS_START)

    @property
    def next_time(self) -> float:
        """The next time that steps must land on, of those that the run itself has brought about."""
        return min(self.waiting[0].due if self.waiting else math.inf, self._echoes[0] if self._echoes else math.inf)

    def arrive(self, timed: Iterable[int], act: Callable[[int], None], until: float) -> None:
        """Let all act that is due now: these timed events, and those whose tests have turned or that they turn."""
        time = float(self.machine[TIME])
        ready = [Firing(time, number, next(self._serials)) for number in timed]
        while self._echoes and self._echoes[0] <= time * (1 + SAME_TIME):
            heapq.heappop(self._echoes)
        while self.waiting and self.waiting[0].due <= time * (1 + SAME_TIME):
            ready.append(replace(heapq.heappop(self.waiting), due=time))
        if self.detector.has_found:
            self.detector.look(AT_TURN)
            ready += self._take_turns(time, until, None)
        elif ready and self.log:
            self.detector.look(BEFORE_JUMP)
        while ready:
            firing = min(ready)
            ready.remove(firing)
            self._prepare(firing)
            self._check_rebound(firing)
            act(firing.number)
            self._record(firing)
            if self.log:
                self.detector.look(AFTER_JUMP)
                ready += self._take_turns(time, until, firing)
        for each in self.detector.watched:
            if each.crossing:  # a switch that rounding has left on the wrong side must still be seen to turn
                self.machine[each.status] = 0

    def _take_turns(self, time: float, until: float, cause: Firing | None) -> list[Firing]:
        """The firings that the detector has found and that act at once. The others are put to wait."""
        ready = []
        for each in self.detector.watched:
            if not self.machine[each.anywhere]:
                continue
            cells, after = np.flatnonzero(self.machine[each.cells]), self.system.triggers[each.number].after
            self._watches[each.number].see(time, cells, until)
            self.machine[each.anywhere] = 0
            firing = Firing(time + after, each.number, next(self._serials), cells, self._shifts(each, cells, cause))
            if firing.due > time * (1 + SAME_TIME):
                heapq.heappush(self.waiting, firing)
            else:
                ready.append(replace(firing, due=time))
        return ready

    def _shifts(self, each: Watched, cells: Cells, cause: Firing | None) -> Array:
        """How far each tangent moves this turn in time. One that a jump brought about moves with that jump."""
        formulas = self.system.triggers[each.number].shifts
        if not formulas or (cause and cause.number not in self.log):
            return np.zeros((len(formulas), len(cells)))
        stores = [saltation.shift_field(copy) for copy in range(len(formulas))]
        if not cause:
            self.work.run(("shifts", each.number), lambda: [Set(pairs(stores, formulas))])
        shifts = np.array([self.machine[store].flat[cells] for store in stores])
        if len(cells) > 1 and self._is_coupled(each.number):
            self._require_one_shift(each, shifts)
        return shifts

    def _require_one_shift(self, each: Watched, shifts: Array) -> None:
        """Refuse a turn in several coupled cells whose order a small change would decide."""
        if not (np.ptp(shifts, axis=1) > _SAME_SHIFT * np.abs(shifts).max(1)).any():
            return
        time = self.machine[TIME]
        if each.crossing:
            raise CrossingAtOnce(f"at t = {time:.6g} cells that act on one another cross a switch at once")
        message = (
            f"at t = {time:.6g} this event fires at once in cells that act on one another. The least "
            "change decides which is first, so there is no derivative. Give the cells different starts or rates."
        )
        raise SolverError(self.system.model.given.place(("events", each.number, "when")).describe(message))

    def _is_coupled(self, number: int) -> bool:
        """Whether the moment at which this event acts in one cell matters to the others."""
        if number in self._crossings:
            return self._crossings[number].reaches_other_cells
        return self.system.shared("coupled", lambda: saltation.is_coupled(self.system))

    def _prepare(self, firing: Firing) -> None:
        """Tell the machine where the event acts, and how its time moves. Coupled cells all feel that move."""
        if firing.number not in self.log:
            return
        if self.system.shape and not self.system.triggers[firing.number].test.uniform:
            self._fill(ACTING, firing.cells, np.ones(1))
        for copy, shifts in enumerate(firing.shifts):
            if self._is_coupled(firing.number) or self.system.triggers[firing.number].test.uniform:
                self.machine[saltation.shift_field(copy)] = shifts[0]
            else:
                self._fill(saltation.shift_field(copy), firing.cells, shifts)

    def _check_rebound(self, firing: Firing) -> None:
        if not self._is_adaptive or self.system.events[firing.number].stop or firing.number in self._crossings:
            return
        if (lost := self.system.shared("rebounds", self._rebounds).get(firing.number, ZERO)) is not ZERO:
            self.work.run(("rebound", firing.number), lambda: self._reading(_LOST, node("highest", lost)))
            self._watches[firing.number].see_rebound(firing.due, self.machine[_LOST])

    def _rebounds(self) -> dict[int, Expr]:
        watched, blur = self.detector.watched, self.detector.blur
        events = (each for each in watched if not each.crossing)
        return {each.number: lost_rebound(self.system, each.number, each.condition, blur) for each in events}

    def _reading(self, store: Expr, formula: Expr) -> list[Statement]:
        recall, [value] = self.work.at([formula], self.work.now, TIME)
        return [*recall, Set({store: value})]

    def _fill(self, leaf: Expr, cells: Cells, values: Array) -> None:
        self.machine[leaf] = 0
        self.machine[leaf].flat[cells] = values

    def _record(self, firing: Firing) -> None:
        """Note that an event has acted, and plan to land on the echoes of its jump."""
        number, time = firing.number, firing.due
        if self.system.events[number].stop and self.stopped_by is None:
            self.stopped_by = number
        if number not in self.log:
            return
        old = self.log[number]
        self.log[number] = Firings(old.count + len(firing.cells), old.first if old.count else time, time)
        self.moments += 1
        if self._is_adaptive and self.system.delays and self.system.events[number].changes:
            for echo in echoes(self.system, np.array([time]), math.inf):
                heapq.heappush(self._echoes, float(echo))

    def saved(self) -> dict[str, NDArray[np.generic]]:
        """What `restore` needs, beside the machine's scalars and the detector's fields."""
        if not self.system.events:
            return {}
        waiting = sorted(self.waiting)
        notes = {
            "log": [astuple(firings) for firings in self.log.values()],
            "stopped by": self.stopped_by,
            "echoes": self._echoes,
            "waiting": [(firing.due, firing.number, len(firing.cells)) for firing in waiting],
        }
        cells = np.concatenate([np.empty(0, np.intp), *(firing.cells for firing in waiting)])
        return {"notes": np.array(json.dumps(notes)), "cells": cells}

    def restore(self, saved: Mapping[str, NDArray[np.intp]]) -> None:
        """Take up the record and the waiting firings that `saved` gave."""
        self.clear()
        if not saved:
            return
        notes, start = json.loads(str(saved["notes"])), 0
        self.log = {number: Firings(*numbers) for number, numbers in zip(self.log, notes["log"], strict=True)}
        self.stopped_by, self._echoes = notes["stopped by"], notes["echoes"]
        for due, number, length in notes["waiting"]:
            self.waiting.append(Firing(due, number, next(self._serials), saved["cells"][start : start + length]))
            start += length
