"""The one interface to time: `advance` to a moment, and read the `frame` there."""

import json
import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import numpy as np

from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.kernels.interrupts import uninterrupted
from mottle.kernels.program import Set, Statement, Swap
from mottle.language.tree import TIME, field, walk
from mottle.model.memory import require_memory
from mottle.numerics.arrays import Array
from mottle.stepping import failure, stiffness
from mottle.stepping.adaptive import LONGEST, PROPOSED
from mottle.stepping.agenda import Agenda
from mottle.stepping.candidates import candidates, compiled_candidates
from mottle.stepping.choice import Choice, SwitchingState
from mottle.stepping.clock import ABSOLUTE, END, EVALUATIONS, FAILED, LIMIT, RELATIVE, SAME_TIME, STOP, TARGET, UNTIL
from mottle.stepping.cost import evaluation_seconds
from mottle.stepping.fixed import SLACK
from mottle.stepping.floors import Floors
from mottle.stepping.frame import Frame, read_frame
from mottle.stepping.method import CompiledMethod, Method
from mottle.stepping.methods import all_methods
from mottle.stepping.pace import Pace
from mottle.stepping.stops import Stops, plan_stops
from mottle.stepping.tallies import Tallies
from mottle.stepping.workspace import Workspace, pairs

Checkpoint = dict[str, Any]
# A smooth pulse in time has no jump to land on, so steps are kept short enough to notice it.
_LEAST_FORCED_STEPS = 500
_FIRST_STEPS, _FIRST_BYTES = 256, 2**18  # a small system is surely quick, so its first call need not be cautious


class Stopped(ModelError):
    """An event has ended the run, and more of it was asked for."""


class Simulation:
    """A system in motion, under the `[run]` settings of its model. Where it is read never changes where it goes."""

    def __init__(self, system: System, threads: int | None = None, *, resumable: bool = False) -> None:
        self.system, settings, methods = system, system.model.run, candidates(system)
        names = [method.name for method in methods]
        self.fixed = methods[0].traits.fixed
        self.work = Workspace(system, max(method.traits.degree for method in methods), threads)
        self.machine, self.tallies = self.work.machine, Tallies(self.work)
        size = self.machine.layout.size * np.dtype(self.machine.layout.dtype).itemsize * len(system.rates)
        require_memory(size * methods[0].traits.copies, f"stepping by {names[0]}", "Use fewer cells.")
        self.choice = None if self.fixed else Choice(self.work, names)
        self.agenda = Agenda(self.work, system, is_adaptive=not self.fixed)
        self._methods: dict[str, Method] = {}
        self._pace, self._resumable = Pace(self.machine.threads), resumable
        self._pace.steps = max(1, min(_FIRST_STEPS, _FIRST_BYTES // size))
        self._checkpoint: Checkpoint | None = None
        for name in system.rates:
            self.machine[field(name)] = system.initial(name)
        if not self.fixed:
            self.work.floors = Floors(system, self.machine)
        self._use(names[0])
        self.machine[RELATIVE] = settings.tolerance
        self.machine[ABSOLUTE] = settings.absolute_tolerance if self.fixed else system.absolute_tolerance
        self.machine[PROPOSED] = 1e-6 * (settings.until or 1)
        self.extend(settings.until)
        self._refresh_tallies()
        self.agenda.begin()
        self._arrive()

    @property
    def time(self) -> float:
        """How far the steps have got. An adaptive method may be ahead of the time that was asked for."""
        return float(self.machine[TIME])

    @property
    def steps(self) -> int:
        return int(self.machine[STEPS])

    @property
    def state(self) -> dict[str, Array]:
        """Views of every field at `time`. After writing to them, call `disturbed`."""
        return self.work.views(self.work.now)

    @property
    def stopped(self) -> bool:
        """Whether an event has ended the run. To go on then raises `Stopped`."""
        return self.agenda.stopped_by is not None

    @property
    def implicit(self) -> bool:
        """Whether the method in use solves a system of equations in each step."""
        return self.method.traits.implicit

    @property
    def spent(self) -> float:
        """The estimated seconds that its steps have taken."""
        evaluations = self.steps * (self.method.traits.evaluations if self.fixed else 1)
        stops = bisect_right(self.stops.times, self.time)
        explicit = max(evaluations, self.machine[EVALUATIONS]) * self._evaluation_seconds
        implicit = self.choice.standing.spent if self.choice else 0.0
        return float(max(explicit, implicit) + 1e-4 * stops + 4e-4 * self.agenda.moments)

    @cached_property
    def _evaluation_seconds(self) -> float:
        return evaluation_seconds(self.system)

    def keep_to_compiled_methods(self) -> None:
        """Choose from now on among the methods with error control whose whole step is a program."""
        if self.choice:
            self.choice = Choice(self.work, [method.name for method in compiled_candidates()])

    def extend(self, until: float) -> None:
        """Set the end of the run."""
        system = self.system
        tests = (trigger.test for trigger in system.triggers.values())
        forced = system.shared("forced", lambda: TIME in walk([*system.rates.values(), *self.tallies.nodes, *tests]))
        uneventful = not (system.events or system.delays or (forced and not self.fixed))
        self.until = until
        self.stops = Stops(sorted({0.0, float(until)}), {}) if uneventful else plan_stops(system, until, not self.fixed)
        longest = min(self.system.model.run.dt or math.inf, until / _LEAST_FORCED_STEPS if forced else math.inf)
        self.machine[LONGEST] = longest
        if self.machine[STOP] != self.time:
            self.machine[STOP] = self.next_stop(self.time)

    def next_stop(self, time: float) -> float:
        """The first time after this one that steps must land on. A planned one takes in what all but coincides."""
        planned, brought_about = self._planned_stop(time), self.agenda.next_time
        return brought_about if brought_about < planned * (1 - SAME_TIME) < math.inf else planned

    def _planned_stop(self, time: float) -> float:
        return self.stops.after(time)

    def count_steps(self) -> float:
        """Of the whole run; infinite if the method chooses them. A firing that waits may add one."""
        if not self.fixed:
            return math.inf
        lengths = np.diff(self.stops.times) / (self.system.model.run.dt or 1)
        return float(np.maximum(np.ceil(lengths * (1 - 1e-15) - SLACK), 1).sum())

    def advance(self, to: float, report: Callable[[float], None] | None = None) -> None:
        """Go on until the state at this time is known, or with fixed steps, to the nearest step."""
        while True:
            stop = self.machine[STOP]
            target = stop if to >= stop * (1 - SAME_TIME) else self.method.target(to) if stop < math.inf else self.time
            if self.time >= target and target != stop:
                return
            with uninterrupted():
                if self.time == stop:
                    self._arrive()
                    to = max(to, self.time)
                else:
                    self._take_steps(target)
            if report:
                report(self.time)

    def step(self) -> None:
        """Take one step."""
        with uninterrupted():
            self._take_steps(math.inf, 1)
            if self.time == self.machine[STOP]:
                self._arrive()

    def frame(self, time: float | None = None) -> Frame:
        """The species, saved expressions and measures, now or at a time within the last step."""
        between = time is not None and not self.fixed and time < self.time * (1 - SAME_TIME)
        return read_frame(self.method, time if between else None, self.agenda.log)

    def rewind(self, time: float) -> None:
        """Go back to a time within the last step, so that a change from outside acts there and not later."""
        if self.frame(time).time < self.time:
            probed = [*self.work.fields("probe"), *self.tallies.partial]
            for leaf, earlier in zip([*self.work.now, *self.tallies.total], probed, strict=True):
                self.machine[leaf] = self.machine[earlier]
            self.machine[TIME] = time
            self.machine[STOP] = self.next_stop(time)
            self.agenda.begin()
            self.disturbed()

    def retune(self, system: System) -> None:
        """Go on from the present state with other inputs. The system's expressions must be the same as before."""
        clocks = {leaf.data: self.machine[leaf] for leaf in (TIME, STEP, STEPS)}
        self.system = self.agenda.system = system
        self.machine.load(system.inputs)
        self.machine.scalars.update(clocks)
        if system.delays:
            self.work.history.measure_delays(system)
        if not self.fixed:
            self._renew_floors()
        self.extend(self.until)
        self.disturbed()

    def disturbed(self) -> None:
        """Note that the state, or an input, was changed from outside."""
        self.method.restart()
        self._refresh_tallies()

    def checkpoint(self) -> Checkpoint | None:
        """All that `restore` needs to repeat the rest of the run bit for bit, from now or from a little earlier."""
        carried, tallies = self.method.carried, self.tallies
        if carried is None:
            return self._checkpoint
        carried = carried + (stiffness.direction(self.work) if self.machine[stiffness.RADIUS] else [])
        carried += [] if self.fixed else self.work.floors.settled.values()
        carried += self.agenda.detector.memory
        kept = [leaf for leaf in (*self.work.now, *carried, *tallies.total, *tallies.last) if leaf.op == "field"]
        notes = {"method": self.method.name, "scalars": self.machine.scalars}
        return {
            "notes": np.array(json.dumps(notes | {"standing": self.choice and asdict(self.choice.standing)})),
            **{f"field:{leaf.data}": self.machine[leaf].copy() for leaf in kept},
            **{f"history:{name}": values for name, values in self.work.history.saved().items()},
            **{f"agenda:{name}": values for name, values in self.agenda.saved().items()},
        }

    def restore(self, checkpoint: Checkpoint) -> None:
        notes, history, agenda = json.loads(str(checkpoint["notes"])), {}, {}
        self._use(notes["method"])
        self.machine.scalars.update(notes["scalars"])
        for key, values in checkpoint.items():
            kind, _, name = key.partition(":")
            if kind == "field":
                self.machine[field(name)] = values
            elif kind == "history":
                history[name] = values
            elif kind == "agenda":
                agenda[name] = values
        self.work.history.restore(history)
        self.agenda.restore(agenda)
        if self.choice:
            self.choice.standing = SwitchingState(**notes["standing"])
        self.extend(self.until)

    def _use(self, name: str) -> None:
        if name not in self._methods:
            self._methods[name] = all_methods()[name](self.work, self.tallies)
        self.method = self._methods[name]
        self.method.restart()

    def _renew_floors(self) -> None:
        """A parameter that has changed its sign may let another species recover, which needs other programs."""
        floors = Floors(self.system, self.machine)
        if floors.form != self.work.floors.form:
            self.work.floors = floors
            self._methods.clear()
            self._use(self.method.name)

    def _take_steps(self, target: float, most: float = math.inf) -> None:
        machine, steps = self.machine, self.steps
        if self.stopped:
            message = f"this event stops the run at t = {self.time:.6g}, but the question needs more of it."
            place = self.system.model.given.place(("events", self.agenda.stopped_by or 0, "stop"))
            raise Stopped(f"{message} Remove 'stop', or ask 'mottle run'.", place)
        if self.choice:
            if steps >= self.choice.standing.next_review:
                chosen = self.choice.review(self.method.name, self.until)
                if chosen != self.method.name:
                    self._use(chosen)
            most = min(most, self.choice.standing.next_review - steps)
        if self._resumable and not isinstance(self.method, CompiledMethod):
            self._checkpoint = self.checkpoint()
        self.work.history.make_room()
        stride = self.method.stride
        machine[UNTIL] = self.until
        machine[TARGET], machine[LIMIT] = target, steps + min(most, max(self._pace.steps // stride, 1) * stride)
        self._pace.start()
        self.method.advance(self._pace.threads)
        self._pace.finish(self.steps - steps)
        if machine[FAILED] and self.implicit and self.system.triggers:
            machine[FAILED] = 0
            self._use(compiled_candidates()[0].name)  # which can follow a runaway to its threshold
        elif machine[FAILED]:
            good = self.work.views(self.work.before)
            if self.fixed:
                raise failure.overflow(self.system, good, self.state, machine[END])
            raise failure.stall(self.system, self.method.name, good, self.time)

    def _arrive(self) -> None:
        if self.system.events:
            self.agenda.arrive(self.stops.events.get(self.time, ()), self._act, self.until)
        self.machine[STOP] = self.next_stop(self.time)
        if self.choice and self.system.triggers and len(self.choice.candidates) == 1:
            self._use(self.choice.candidates[0])
        self.disturbed()

    def _act(self, number: int) -> None:
        self.work.run(("event", number), partial(self._event, number))
        for name in self.system.events[number].changes:
            failure.check_event(self.system, name, self.machine[field(name)], self.time)

    def _event(self, number: int) -> list[Statement]:
        changes = self.system.events[number].changes
        recall, values = self.work.at(changes.values(), self.work.now, TIME)
        new = [field(f"{name} (before)") for name in changes]
        return [*recall, Set(pairs(new, values)), Swap(new, map(field, changes))]

    def _refresh_tallies(self) -> None:
        if self.tallies.nodes:
            self.work.run("tallies", self.tallies.refresh)
