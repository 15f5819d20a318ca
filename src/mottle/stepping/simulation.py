"""The one interface to time: `advance` to a moment, and read the `frame` there."""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Collection
from dataclasses import asdict
from functools import cached_property, partial

import numpy as np

from mottle.discrete.inputs import STEP, STEPS
from mottle.discrete.system import System
from mottle.kernels.interrupts import uninterrupted
from mottle.kernels.program import Set, Statement, Swap
from mottle.language.tree import TIME, Expr, field, find, walk
from mottle.model.memory import require_memory
from mottle.numerics.arrays import Array
from mottle.stepping import failure, sizes, stiffness
from mottle.stepping.accumulators import Accumulators
from mottle.stepping.agenda import Agenda
from mottle.stepping.candidates import candidates, compiled_candidates
from mottle.stepping.checkpoint import Checkpoint
from mottle.stepping.choice import Choice, SwitchingState
from mottle.stepping.clock import ABSOLUTE, END, EVALUATIONS, FAILED, LIMIT, RELATIVE, SAME_TIME, STOP, TARGET, UNTIL
from mottle.stepping.cost import evaluation_seconds
from mottle.stepping.error_control import LONGEST, PROPOSED
from mottle.stepping.fixed import SLACK
from mottle.stepping.floors import Floors, most_floor
from mottle.stepping.foresight import Foresight
from mottle.stepping.frame import Frame
from mottle.stepping.method import CompiledMethod, Method
from mottle.stepping.methods import all_methods
from mottle.stepping.pace import Pace
from mottle.stepping.retry import ready_for_retry
from mottle.stepping.sampler import Frames, Sampler
from mottle.stepping.stops import Stops, plan_stops, switch_inputs
from mottle.stepping.workspace import Workspace, pairs

# A smooth pulse in time has no jump to land on, so steps are kept short enough to notice it.
_LEAST_FORCED_STEPS = 500
_FIRST_STEP = 1e-6  # of the run: the first attempt of a method with error control
# A small system is surely quick, so its first call takes up to so many steps, or so many bytes of states in all.
_FIRST_STEPS = 1024
_FIRST_BYTES = 2**18
# The estimated seconds of the work in Python at a stop, and at a moment when a triggered event acts.
_STOP_SECONDS = 1e-4
_FIRING_SECONDS = 4e-4
_MOST_RETRIES = 100  # of failed steps in one call, so that no failure can repeat for ever
_FORESIGHT_SHARE = 0.1  # steps that give no trouble have their sizes foreseen once that adds only this share of work


class Simulation:
    """A system in motion, under the `[run]` settings of its model. Where it is read never changes where it goes.

    A *stop* is a time that the steps must land on, such as that of an event. `fixed` says whether the steps have a set
    length. Only a `resumable` simulation is sure to have a `checkpoint` under every method. A `sampled` one is
    compiled for `advance_through`.
    """

    def __init__(
        self, system: System, threads: int | None = None, *, resumable: bool = False, sampled: bool = False
    ) -> None:
        settings = system.model.run
        methods = candidates(system)
        first = methods[0]
        self.system = system
        self.fixed = first.traits.fixed
        rescuers = compiled_candidates(self.system)[:1] if first.traits.implicit and system.triggers else []
        self.work = Workspace(system, max(method.traits.degree for method in (*methods, *rescuers)), threads)
        self.machine = self.work.machine
        self.accumulators = Accumulators(self.work)
        state_bytes = self.work.state_bytes
        require_memory(state_bytes * first.traits.copies, f"stepping by {first.name}", "Use fewer cells.")
        self.choice = None if self.fixed else Choice(self.work, [method.name for method in methods])
        self.agenda = Agenda(self.work, system, is_adaptive=not self.fixed)
        is_sampled = sampled and not self.fixed and Sampler.suits(self.work)
        self._sampler = Sampler(self.work, self.accumulators) if is_sampled else None
        self._methods: dict[str, Method] = {}
        self._pace = Pace(self.machine.threads)
        self._pace.steps = max(1, min(_FIRST_STEPS, _FIRST_BYTES // state_bytes))
        self._resumable = resumable
        self._checkpoint: Checkpoint | None = None
        self._held_step_limit: float | None = None
        self._may_retry = not self.fixed
        self.stops = Stops([0.0], {})
        self._end_reached = 0.0  # the last planned end that was reached, and then moved

        for name in system.rates:
            self.machine[field(name)] = system.initial(name)
        if not self.fixed:
            self.work.floors = Floors(system, self.machine)
            self.machine[sizes.DEEPEST] = sizes.deepest_floor(system, self.machine)
        self._use(first.name)
        self.machine[RELATIVE] = settings.tolerance
        self.machine[ABSOLUTE] = min(most_floor(settings), system.negligible)
        self.machine[PROPOSED] = _FIRST_STEP * (settings.until or 1)
        self.extend(settings.until)
        self._refresh_accumulators()
        self.agenda.begin()
        self._arrive()
        if self.choice and (opening := self.choice.opening(self._horizon)) != first.name:
            self._use(opening)

    # Reading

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

    def frame(self, time: float | None = None) -> Frame:
        """The species, saved expressions and measures, now or at a time within the last step."""
        between = time is not None and not self.fixed and time < self.time * (1 - SAME_TIME)
        return self.method.frame(time if between else None, self.agenda.log)

    @property
    def stopped(self) -> bool:
        """Whether an event has ended the run. To go on then raises `Stopped`."""
        return self.agenda.stopped_by is not None

    @property
    def implicit(self) -> bool:
        """Whether the method in use solves a system of equations in each step."""
        return self.method.traits.implicit

    @property
    def compiled(self) -> bool:
        """Whether the time loop of the method in use is machine code. If not, its steps are dear, and must be few."""
        return isinstance(self.method, CompiledMethod)

    @property
    def floors(self) -> Floors | None:
        """The absolute tolerances of the species; None for fixed steps."""
        return None if self.fixed else self.work.floors

    @property
    def step_limit(self) -> float:
        """The longest that an adaptive step may be."""
        return float(self.machine[LONGEST] or math.inf)

    @property
    def spent(self) -> float:
        """The estimated seconds that its steps have taken."""
        # Only the compiled methods with error control count their evaluations. `Choice` costs the others by the step.
        evaluations = self.steps * self.method.traits.evaluations if self.fixed else self.steps
        counted = max(evaluations, self.machine[EVALUATIONS]) * self._evaluation_seconds
        reviewed = self.choice.state.spent if self.choice else 0.0
        stops = bisect_right(self.stops.times, self.time)
        return float(max(counted, reviewed) + _STOP_SECONDS * stops + _FIRING_SECONDS * self.agenda.moments)

    @cached_property
    def _evaluation_seconds(self) -> float:
        return evaluation_seconds(self.system)

    def count_steps(self) -> float:
        """The steps of the whole run; infinite if the method chooses them. A firing that waits may add one."""
        if not self.fixed:
            return math.inf
        lengths = np.diff(self.stops.times) / (self.system.model.run.dt or 1)
        return float(np.maximum(np.ceil(lengths * (1 - 1e-15) - SLACK), 1).sum())

    def next_stop(self, time: float) -> float:
        """The first time after this one that steps must land on. A planned one takes in what all but coincides."""
        planned = self._planned_stop(time)
        brought_about = self.agenda.next_time
        return brought_about if brought_about < planned * (1 - SAME_TIME) < math.inf else planned

    # Moving

    def advance(self, to: float, report: Callable[[float], None] | None = None) -> None:
        """Go on until the state at this time is known, or with fixed steps, to the nearest step. Never pass `until`."""
        while True:
            stop = self.machine[STOP]
            target = self._target(to, stop)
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

    def advance_through(
        self, times: Array, take: Callable[[Frames], None], report: Callable[[float], None] | None = None
    ) -> int:
        """`advance` to the first of these rising times, and perhaps through more, whose frames `take` is handed.

        Gives the number of those frames. If it is 0, the caller reads the first one by `frame`.
        """
        first = float(times[0])
        if self._sampler is None or first == self.time:
            self.advance(first, report)
            return 0
        self._sampler.ask(times)
        try:
            if self.compiled and first < self.time * (1 - SAME_TIME):  # the last step holds more frames
                self.machine[LIMIT] = self.steps
                self.method.advance(1)
            else:
                self.advance(first, report)
        finally:  # the frames before a failure count too
            frames = self._sampler.collect(self.agenda.log)
            if frames:
                take(frames)
        return len(frames) if frames else 0

    def step(self) -> None:
        """Take one step."""
        with uninterrupted():
            self._take_steps(math.inf, 1)
            if self.time == self.machine[STOP]:
                self._arrive()

    def rewind(self, time: float) -> None:
        """Go back to a time within the last step, so that a change from outside acts there and not later."""
        if self.frame(time).time < self.time:
            probed = [*self.work.fields("probe"), *self.accumulators.partial]
            for leaf, earlier in zip([*self.work.now, *self.accumulators.total], probed, strict=True):
                self.machine[leaf] = self.machine[earlier]
            self.machine[TIME] = time
            self.machine[STOP] = self.next_stop(time)
            self.agenda.begin()
            self.disturbed()

    # Changing

    def extend(self, until: float) -> None:
        """Set the end of the run, and plan the stops up to it."""
        self.until = until
        if self._held_step_limit is None:
            forced_limit = until / _LEAST_FORCED_STEPS if self._is_forced else math.inf
            self._configure(LONGEST, min(self.system.model.run.dt or math.inf, forced_limit))
        self._plan_stops()

    def hold_step_limit(self, longest: float) -> None:
        """Let no adaptive step be longer than this. It holds even when the end of the run is moved."""
        self._held_step_limit = longest
        self._configure(LONGEST, longest)

    def keep_to_compiled_methods(self) -> None:
        """Choose from now on among the methods with error control whose whole step is a program.

        The caller may put those programs in loops of its own, so a step that has failed is not taken again.
        """
        self._may_retry = False
        if self.choice:
            self.choice = Choice(self.work, [method.name for method in compiled_candidates(self.system)])
            if self.method.traits.multistep:
                self._use(self.choice.candidates[0])

    def disturbed(self) -> None:
        """Note that the state, or an input, was changed from outside."""
        self.method.restart()
        self._refresh_accumulators()

    def retune(self, system: System) -> None:
        """Go on from the present state with other inputs. The system's expressions must be the same as before."""
        clocks = {leaf.data: self.machine[leaf] for leaf in (TIME, STEP, STEPS)}
        self.system = self.agenda.system = system
        self.machine.load(system.inputs)
        self.machine.scalars.update(clocks)
        if system.delays:
            self.work.history.measure_delays(system)
        self._renew_floors()
        self.extend(self.until)
        self.disturbed()

    def retune_inputs(self, system: System, changed: Collection[Expr]) -> None:
        """A quick `retune`, for a system that differs only in these inputs, on which no delay or event time depends."""
        inputs = system.inputs
        self.system = self.agenda.system = system
        self.machine.inputs = inputs
        signs_changed = False
        for leaf in changed:
            values = inputs.scalars[leaf.data] if leaf.uniform else inputs.fields[leaf.data]
            signs_changed |= (np.min(values) < 0) != (np.min(self.machine[leaf]) < 0)
            self.machine[leaf] = values
        if signs_changed:
            self._renew_floors()
        if not self.fixed and not switch_inputs(system).isdisjoint(changed):
            self._plan_stops()
        self.disturbed()

    def take_over(self, other: "Simulation") -> None:
        """Go on from where a simulation of other equations has got to. Its past is lost: the present has always held.

        A hidden species that it lacks, a new link in a chain of past values, starts like the one that feeds it.
        """
        rates = self.system.rates
        other.disturbed()
        self.until = other.until
        checkpoint = other.checkpoint() or {}
        self.restore({key: part for key, part in checkpoint.items() if not key.startswith("history:")})
        for name in rates:
            feeders = [leaf.data for leaf in find([rates[name]], "field") if leaf.data != name]
            if name not in other.system.rates and len(feeders) == 1 and feeders[0] in rates:
                self.state[name][...] = self.state[feeders[0]]
        self.work.history.begin_late()
        self.retune(self.system)

    def release_last_step(self) -> None:
        """Give back the memory of the state before the last step. No frame within that step can be read after this."""
        self.machine.release(self.work.before)

    # Saving and resuming

    def checkpoint(self) -> Checkpoint | None:
        """All that `restore` needs to repeat the rest of the run bit for bit, from now or from a little earlier."""
        carried = self.method.carried
        if carried is None:
            return self._checkpoint
        kept = [*self.work.now, *carried]
        if self.machine[stiffness.RADIUS]:
            kept += stiffness.direction(self.work)
        if self.floors:
            kept += self.floors.settled.values()
        kept += [*self.agenda.detector.memory, *self.accumulators.total, *self.accumulators.last]
        switching = asdict(self.choice.state) if self.choice else None
        notes = {"method": self.method.name, "scalars": self.machine.scalars, "standing": switching}
        return {
            "notes": np.array(json.dumps(notes)),
            **{f"field:{leaf.data}": self.machine[leaf].copy() for leaf in kept if leaf.op == "field"},
            **{f"history:{name}": values for name, values in self.work.history.saved().items()},
            **{f"agenda:{name}": values for name, values in self.agenda.saved().items()},
        }

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go on from a checkpoint of the same model, to this simulation's own end."""

        def part(prefix: str) -> Checkpoint:
            return {key.removeprefix(prefix): values for key, values in checkpoint.items() if key.startswith(prefix)}

        notes = json.loads(str(checkpoint["notes"]))
        self._use(notes["method"])
        self.machine.scalars.update(notes["scalars"])
        for name, values in part("field:").items():
            self.machine[field(name)] = values
        self.work.history.restore(part("history:"))
        self.agenda.restore(part("agenda:"))
        if self.choice:
            self.choice.state = SwitchingState(**notes["standing"])
        self.extend(self.until)

    # Stops and settings

    @property
    def _is_forced(self) -> bool:
        """Whether the time itself appears in what the steps must follow."""
        system = self.system
        tests = (trigger.test for trigger in system.triggers.values())
        return system.shared("forced", lambda: TIME in walk([*system.rates.values(), *self.accumulators.nodes, *tests]))

    @property
    def _horizon(self) -> float:
        """The time for which the run is expected to go on, against which `auto` weighs the set-up of a method."""
        return self.until

    def _plan_stops(self) -> None:
        system = self.system
        at_planned_end = self.time == self.stops.times[-1] != self.machine[STOP]
        if at_planned_end or self.machine[STOP] == math.inf:  # the second, for a run that was saved at its end
            self._end_reached = self.time
        if system.events or system.delays or (self._is_forced and not self.fixed):
            # An event at the old end has happened, even if rounding now puts it a hair later.
            self.stops = plan_stops(system, self.until, at_jumps=not self.fixed).snapped_to(self._end_reached)
        else:
            self.stops = Stops(sorted({0.0, float(self.until)}), {})
        if self.machine[STOP] != self.time:
            self._configure(STOP, self.next_stop(self.time))

    def _planned_stop(self, time: float) -> float:
        return self.stops.after(time)

    def _target(self, to: float, stop: float) -> float:
        """The time that the steps should reach next, on the way to `to`."""
        if to >= stop * (1 - SAME_TIME):
            return stop
        return self.method.target(to) if stop < math.inf else self.time

    def _configure(self, setting: Expr, value: float) -> None:
        """Change a scalar that steers the steps, and tell the method if it is new."""
        if self.machine[setting] != value:
            self.machine[setting] = value
            self.method.reconfigure()

    # Steps and events

    def _use(self, name: str) -> None:
        """Take the next steps by the method of this name."""
        if name not in self._methods:
            self._methods[name] = method = all_methods()[name](self.work, self.accumulators)
            if isinstance(method, CompiledMethod):
                method.sampler = self._sampler
        self.method = self._methods[name]
        self.method.restart()

    def _renew_floors(self) -> None:
        """Make the floors again: a parameter of another sign may let other species recover, and need other programs."""
        if self.fixed:
            return
        floors = Floors(self.system, self.machine)
        if floors.form != self.work.floors.form:
            self.work.floors = floors
            self._methods.clear()
            self._use(self.method.name)

    def _take_steps(self, target: float, most: float = math.inf) -> None:
        """Make one call to the method, which ends at the target, after `most` steps, at a stop, or sooner."""
        machine = self.machine
        steps = self.steps
        if self.stopped:
            message = f"this event stops the run at t = {self.time:.6g}, but the question needs more of it."
            place = self.system.model.given.place(("events", self.agenda.stopped_by or 0, "stop"))
            raise failure.Stopped(f"{message} Remove 'stop', or ask 'mottle run'.", place)
        machine[UNTIL] = self._horizon
        if self.choice:
            chosen = self.choice.take_verdict()
            if chosen and chosen != self.method.name:
                self._use(chosen)
            most = min(most, self.choice.state.next_review - steps)
            if self._needs_foresight(bool(chosen), self.choice.state.spent):
                sizes.foresee(self.system, machine)
        if self._resumable and not self.compiled:
            self._checkpoint = self.checkpoint()  # a library's solver hides its memory once it has started
        self.work.history.make_room()
        stride = self.method.stride
        machine[TARGET] = target
        machine[LIMIT] = steps + min(most, max(self._pace.steps // stride, 1) * stride)
        self._pace.start()
        self.method.advance(self._pace.threads)
        for _ in range(_MOST_RETRIES if self._may_retry else 0):
            if not (machine[FAILED] and ready_for_retry(self.work)):
                break
            machine[FAILED] = 0
            self.method.restart()
            self.method.advance(self._pace.threads)
        self._pace.finish(self.steps - steps)
        if machine[FAILED]:
            self._rescue_or_raise()
        elif self.choice and self.steps >= self.choice.state.next_review:
            self.choice.review(self.method, self._horizon)

    def _needs_foresight(self, is_reviewed: bool, spent: float) -> bool:
        """Whether to foresee the species' sizes before the next steps. Most short runs never need it."""
        if not self.work.floors.by_default:
            return False
        if not self.machine[sizes.FORESEEN] and not (self.compiled and self._may_retry):
            return True  # these steps would not stop to ask for it
        if not is_reviewed or not sizes.is_outdated(self.system, self.machine):
            return False
        return Foresight.of(self.system).cost < _FORESIGHT_SHARE * spent

    def _rescue_or_raise(self) -> None:
        """After a failed step. Where an implicit method fails, an explicit one may follow a runaway to its trigger."""
        if self.implicit and self.system.triggers:
            self.machine[FAILED] = 0
            self._use(compiled_candidates(self.system)[0].name)
            return
        good = self.work.views(self.work.before)
        if self.fixed:
            raise failure.overflow(self.system, good, self.state, self.machine[END])
        raise failure.stall(self.system, self.method.name, good, self.time, self.work.floors.lost)

    def _arrive(self) -> None:
        """At a stop: let the events that are due act, and aim for the next stop."""
        if self.system.events:
            self.agenda.arrive(self.stops.events.get(self.time, ()), self._act, self._horizon)
        self.machine[STOP] = self.next_stop(self.time)
        if self.choice and self.system.triggers and len(self.choice.candidates) == 1:
            self._use(self.choice.candidates[0])  # the method that the model named, after a rescue
        self.disturbed()

    def _act(self, number: int) -> None:
        self.work.run(("event", number), partial(self._event, number))
        for name in self.system.events[number].changes:
            failure.check_event(self.system, name, self.machine[field(name)], self.time)

    def _event(self, number: int) -> list[Statement]:
        """The program that makes an event's changes, all from the state before it."""
        changes = self.system.events[number].changes
        recall, values = self.work.at(changes.values(), self.work.now, TIME)
        new = [field(f"{name} (before)") for name in changes]
        return [*recall, Set(pairs(new, values)), Swap(new, map(field, changes))]

    def _refresh_accumulators(self) -> None:
        if self.accumulators.nodes:
            self.work.run("accumulators", self.accumulators.refresh)
