"""The flow map: what becomes of a state, and of a small change to it, between one time and another."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.extrema import Extrema, PathMeasures
from mottle.analysis.dynamics.scales import Scales, sizes_of
from mottle.analysis.dynamics.shifts import Shifts
from mottle.analysis.dynamics.state import SPAN_OF_PAST, Rename, StateLayout, unrenamed
from mottle.discrete.evaluate import evaluate
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.switches import UnfollowedSwitch, switches, with_located_switches
from mottle.discrete.system import System
from mottle.discrete.variants import with_blank_fields, with_inputs, without_single_events
from mottle.errors import ModelError, SolverError
from mottle.language.tree import TIME, Expr, find
from mottle.numerics.arrays import Array
from mottle.numerics.linear import as_matrix
from mottle.stepping.accuracy import closely_integrated
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner

_MOST_DENSE = 64  # unknowns, beyond which the Jacobian is formed as a matrix only for a model without space
_MOST_COLUMNS = 16  # a delay equation has few multipliers that matter, so fewer products than this find them

# Relative tolerances of the runs. A map has only its rounding.
_MAP_TOLERANCE = 1e-14
_DENSE_TOLERANCE = 1e-11
_KRYLOV_TOLERANCE = 1e-9
_RELAXATION = 20.0  # of the tolerance, each time that the steps of a tangent cannot keep it
_LOOSEST_TOLERANCE = 1e-7
# A species' own floor of error suits values down to this share of its size. One that is judged by less needs a lower.
_TROUGH = 1e-3
_LEAST_FLOOR = 1e-300  # so that it does not underflow

_DIFFERENCE_STEP = 1e-5  # of each species' size
# Steps, and differences, grow as this power of the tolerance. It is a little more than error control alone gives,
# so that a looser run truly takes other steps.
_STEP_EXPONENT = 0.3
_MOST_WAITS = 200  # for a moment at which no firing is waiting
_MOST_TURNS = 100  # of an angle in one piece of a long run, since its error is relative to its value
# For each cell. Following a switch takes far fewer steps than this in the model's shortest time, unless it chatters.
_CHATTERING_STEPS = 10_000


class FlowMap:
    """Call it with a state vector and a time, to get the state then. `jvp` is its derivative.

    `forcing_period` is 0 if the equations do not depend on t. A delay's past is held at this many Chebyshev `points`.
    `scale` is a typical size of each species, by which errors and small changes are judged; a search keeps it up to
    date. Each run first checks the `budget`. Where a method takes `looser`, that multiplies the `tolerance`.

    States are compared but for their `shifts`, and derivatives leave the counters out. Where a rate jumps with the
    state, each crossing is located, so that small changes get its saltation matrix. If that cannot be done, they are
    found `by_differences` between nearby runs. Neither is needed if the system `is_smoothed`, with ramps for switches.
    """

    def __init__(
        self, system: System, forcing_period: float, threads: int | None, points: int = 24, is_smoothed: bool = False
    ) -> None:
        self.layout = StateLayout(system, points=points)
        self.shifts = Shifts(system, self.layout)
        self.size = self.layout.size
        self.forcing_period = forcing_period
        self.threads = threads
        self.dense = self.size <= _MOST_DENSE or not system.shape
        self.tolerance = _MAP_TOLERANCE if system.discrete else _DENSE_TOLERANCE if self.dense else _KRYLOV_TOLERANCE
        self.scales = Scales.of(system)
        self.typical_sizes = np.array(list(sizes_of(system).values()))
        self.scale = self.typical_sizes
        self._first_piece = forcing_period or (1.0 if system.discrete else self.scales.time)  # of a long run
        self.system = closely_integrated(system, self._first_piece, self.tolerance)
        self.by_differences = False
        self.budget = Budget()
        self._unlocated_switches: list[Expr] = []
        try:
            self._located = self.system if is_smoothed else with_located_switches(self.system)
        except UnfollowedSwitch:
            self._located, self._unlocated_switches = self.system, switches(self.system)

    @property
    def has_jumps(self) -> bool:
        """Whether the state, or a rate, can jump at a moment that moves with the state."""
        return bool(self._located.triggers or self._unlocated_switches)

    @property
    def has_long_past(self) -> bool:
        """Whether a delay's past fills so much of the state that a whole Jacobian is worth forming only once."""
        return bool(self.layout.delayed) and self.size > _MOST_COLUMNS

    @cached_property
    def start(self) -> Array:
        """The state of [initial], after any events at t = 0."""
        system, layout = self.system, self.layout
        has_events_at_0 = any(0 in event.times for event in system.events)
        moments = [layout.present(Runner(system, 1).state if has_events_at_0 else system.initial_state())]
        for age in layout.past.ages[1:]:
            values = evaluate(system.history.values(), system.inputs, {TIME: -age})
            moments.append(layout.present(dict(zip(system.history, values, strict=True))))
        return layout.vector_with_past(moments)

    @property
    def units(self) -> Array:
        """The `scale` of each entry of a state vector."""
        return self.layout.spread(self.scale)

    def __call__(self, state: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        self.restart(self.runner, state, start, looser)
        return self._run_to(self.runner, end, state)

    def offset(self, state: Array, other: Array) -> Array:
        """One state less another, in `units`."""
        return self.shifts.difference(state, other) / self.units

    def gap(self, state: Array, time: float) -> float:
        """How far a state is from itself this much later, in `units`."""
        return float(np.abs(self.offset(self(state, time), state)).max())

    def velocity(self, state: Array) -> Array:
        """How fast a state changes, in `units`, if the flow does not depend on time."""
        return np.where(self.shifts.acting, self.layout.velocity(state) / self.units, 0.0)

    def later(self, state: Array, time: float, looser: float = 1.0) -> tuple[Array, float]:
        """The reduced state after a long run, or as soon after as no firing waits; and the time that has passed."""
        state, elapsed = self.shifts.reduced(state), 0.0
        piece = self._first_piece if self.shifts.angles.any() else time
        while elapsed < time:
            length = min(piece, time - elapsed)
            self.restart(self.runner, state, looser=looser)
            state, passed = self.go_on(length, state)
            elapsed = time + passed - length if length == time - elapsed else elapsed + passed
            if np.abs(self.shifts.turns(state)).max() < _MOST_TURNS:
                piece *= 2
            state = self.shifts.reduced(state)
        return state, elapsed

    def go_on(self, end: float, first: Array) -> tuple[Array, float]:
        """Take the `runner`, which started from `first`, to `end`, or as soon after as no firing waits.

        A state vector cannot record a firing that waits. Give the state, and the time.
        """
        for _ in range(_MOST_WAITS):
            state = self._run_to(self.runner, end, first)
            if not self.runner.waiting:
                return state, end
            end = self.runner.waiting[-1].due
        raise self._always_waiting(self.runner)

    def extrema(self, state: Array, end: float, looser: float = 1.0) -> tuple[Array, Extrema]:
        """The state at `end`, and the range of each species on the way. It costs several plain runs."""
        runner = self._measuring_runner
        self.restart(runner, state, looser=looser)
        final = self._run_to(runner, end, state)
        extrema = self._path_measures.read(runner.frame().measures, end, self.tolerance)
        self.by_differences |= extrema.switched  # the linearised equations know nothing of such a switch
        return final, extrema

    def jvp(self, state: Array, change: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        """The Jacobian times a vector: what becomes of a small change. It is given and returned in `units`."""
        change = np.where(self.shifts.acting, change, 0.0)
        size = np.abs(change).max()
        if not size:
            return change
        if not self.by_differences:
            try:
                return np.asarray(size * self._by_tangents(state, change / size, end, start, looser))
            except UnfollowedSwitch:
                self(state, end, start)  # it is raised again if the run itself is to blame, and not the tangents
                self.by_differences = True
        step = _DIFFERENCE_STEP * looser**_STEP_EXPONENT / size
        ahead = self(state + step * change * self.units, end, start)
        behind = self(state - step * change * self.units, end, start)
        return np.asarray(self.offset(ahead, behind) / (2 * step))

    def _by_tangents(self, state: Array, change: Array, end: float, start: float, looser: float) -> Array:
        """If the steps fail, the `tolerance` is loosened for good, provided that this gets them through.

        The slope of a rate such as x/(1 - exp(-x)), which neurons have, loses half of its digits near x = 0.
        """
        tangent = change * self.units
        runner = self.tangent_runner
        tightest = self.tolerance
        while True:
            try:
                self.restart(runner, state, start, looser, tangent)
                moved = self._run_to(runner, end, tangent, tangent_name)
            except SolverError:
                if not runner.failed or runner.fixed or self.tolerance * _RELAXATION > _LOOSEST_TOLERANCE:
                    self.tolerance = tightest
                    raise
                self.tolerance *= _RELAXATION
            else:
                return np.where(self.shifts.acting, moved / self.units, 0.0)

    def jacobian(self, state: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        """The whole matrix, in `units`. Over one period of an orbit it is the monodromy matrix."""
        return self.matrix_of(lambda change: self.jvp(state, change, end, start, looser), self.size)

    def matrix_of(self, product: Callable[[Array], Array], size: int) -> Array:
        """The matrix of a linear function of a small change, and of any further unknowns up to this `size`.

        A delay's past is changed by one Chebyshev polynomial at a time. A change at a single point would start with a
        value of 0 and a rate that is only rounding, and steps that keep its relative accuracy would barely move.
        """
        if not self.layout.delayed:
            return as_matrix(product, size)
        to_series = np.eye(size)
        to_series[: self.size, : self.size] = self.layout.to_series()
        polynomials = np.linalg.inv(to_series)
        return np.asarray(as_matrix(lambda series: product(polynomials @ series), size) @ to_series)

    def restart(
        self, runner: Runner, state: Array, start: float = 0.0, looser: float = 1.0, tangent: Array | None = None
    ) -> None:
        """Put one of the runners at a state, to be run from there."""
        self.budget.check()
        tolerance = self.tolerance * looser
        deepest = self.scale.min(initial=math.inf, where=self.scale < _TROUGH * self.typical_sizes)
        runner.set_tolerance(tolerance, max(_TROUGH * tolerance * deepest, _LEAST_FLOOR))
        if not runner.fixed:
            # The limit that forcing puts on the steps moves with the tolerance, or a looser run would be no different.
            runner.limit_steps(runner.usual_step_limit * (tolerance / _DENSE_TOLERANCE) ** _STEP_EXPONENT)
        fields = self.layout.restart_fields(state)
        if tangent is not None:
            fields |= self.layout.restart_fields(tangent, tangent_name)
        runner.restart(fields, start)

    @cached_property
    def runner(self) -> Runner:
        """The runner of the state alone."""
        return self._new_runner(self._located, [unrenamed])

    @cached_property
    def tangent_runner(self) -> Runner:
        """The runner of the state with one small change beside it."""
        return self._new_runner(linearised(self._located), [unrenamed, tangent_name])

    @cached_property
    def _path_measures(self) -> PathMeasures:
        return PathMeasures(self.system, self._unlocated_switches, is_smooth=not self.has_jumps)

    @cached_property
    def _measuring_runner(self) -> Runner:
        return self._new_runner(replace(self._located, measures=self._path_measures.expressions), [unrenamed])

    def _new_runner(self, system: System, renames: Sequence[Rename]) -> Runner:
        """A runner whose past before the start is read from input fields, which `restart` fills."""
        history = self.layout.history(renames)
        system = with_blank_fields(without_single_events(system), (e.data for e in find(history.values(), "field")))
        system, _ = with_inputs(system, {SPAN_OF_PAST.data: self.layout.past.span})
        runner = Runner(replace(system, history={**system.history, **history}), self.threads)
        self.budget.include(runner)
        return runner

    def _run_to(self, runner: Runner, end: float, first: Array, rename: Rename = unrenamed) -> Array:
        """Run to the end, and read the vector there. If the end is near, part of its past is that of the `first`."""
        layout, moments = self.layout, []
        for age in layout.past.ages[::-1]:
            if age > end:
                moments.append(layout.earlier(first, age - end))
            else:
                if self._unlocated_switches:
                    self._step_without_chatter(runner, end - age)
                moments.append(layout.present(runner.run_to(end - age), rename))
        ends_a_period = (self.forcing_period or self.system.discrete) and not end % (self.forcing_period or 1)
        if ends_a_period and runner.waiting:
            raise self._always_waiting(runner)
        return layout.vector_with_past(moments[::-1])

    def _step_without_chatter(self, runner: Runner, end: float) -> None:
        """Step to this time, or raise an error if the steps shrink to nothing as they slide along a switch."""
        most = _CHATTERING_STEPS * self.layout.cells
        while runner.time < end:
            time, steps = runner.time, runner.steps
            runner.take_steps(most, end)
            if runner.steps - steps >= most and runner.time - time < self.scales.shortest:
                raise UnfollowedSwitch("the run slides along a switch")

    def _always_waiting(self, runner: Runner) -> ModelError:
        """The error for an orbit that has no moment to start from."""
        when = "at the end of each period" if self.forcing_period or self.system.discrete else "at all times"
        message = (
            f"a firing of this event is waiting {when}, so the species alone do not tell the state, and no orbit can "
            "be closed. Ask 'mottle lyapunov', or write the wait as a species."
        )
        return self.system.model.given.error(message, ("events", runner.waiting[0].number, "after"))
