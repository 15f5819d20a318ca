"""The flow map: what becomes of a state, and of a small change to it, between one time and another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.state import SPAN_OF_PAST, Rename, StateLayout, unrenamed
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.system import System
from mottle.discrete.variants import with_blank_fields, with_inputs, without_single_events
from mottle.errors import ModelError
from mottle.language.tree import ONE, TIME, Expr, field, find, node, walk
from mottle.numerics.arrays import Array
from mottle.numerics.linear import as_matrix
from mottle.stepping.accuracy import accurate, unobserved
from mottle.stepping.budget import Budget
from mottle.stepping.runner import Runner

_MOST_DENSE = 64  # unknowns, beyond which the Jacobian is formed as a matrix only for a model without space

# Relative tolerances of the runs. A map has only its rounding.
_MAP_TOLERANCE = 1e-14
_DENSE_TOLERANCE = 1e-11
_KRYLOV_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-6  # of the smallest species: under this, the tolerance need not be relative

_DIFFERENCE_STEP = 1e-5  # of each species' size
# Steps, and differences, grow as this power of the tolerance. It is a little more than error control alone gives,
# so that a looser run truly takes other steps.
_STEP_EXPONENT = 0.3
_MISSED_JUMP = 1e-3  # tangents and differences that disagree by more than this share show that a rate jumps
_MOST_WAITS = 200  # for a moment at which no firing is waiting


@dataclass(frozen=True)
class Extrema:
    """The lowest, highest and mean value of each species along a path, and whether a rate switched on the way."""

    low: Array
    high: Array
    mean: Array
    switched: bool

    @property
    def size(self) -> Array:
        """The largest size of each species."""
        return np.maximum(-self.low, self.high)


class FlowMap:
    """Call it with a state vector and a time, to get the state then. `jvp` is its derivative.

    `forcing_period` is 0 if the equations do not depend on t. A delay's past is held at this many Chebyshev `points`.
    `scale` is a typical size of each species, by which errors and small changes are judged; a search keeps it up to
    date. Each run first checks the `budget`. Where a method takes `looser`, that multiplies the `tolerance`.
    """

    def __init__(self, system: System, forcing_period: float, threads: int | None, points: int = 24) -> None:
        self.layout = StateLayout(system, points=points)
        self.size = self.layout.size
        self.forcing_period = forcing_period
        self.threads = threads
        self.until = system.model.run.until  # of a plain run, which hints at the model's scale of time
        self.dense = self.size <= _MOST_DENSE or not system.shape
        self.tolerance = _MAP_TOLERANCE if system.discrete else _DENSE_TOLERANCE if self.dense else _KRYLOV_TOLERANCE
        self.system = unobserved(accurate(system, until=forcing_period, tolerance=self.tolerance))
        self.scale = np.ones(len(system.rates))
        self.by_differences = False  # whether `jvp` compares nearby runs; see `check_for_jumps`
        self.budget = Budget()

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

    def gap(self, state: Array, time: float) -> float:
        """How far a state is from itself this much later, in `units`."""
        return float(np.abs((self(state, time) - state) / self.units).max())

    def past_waiting_events(self, state: Array, end: float, looser: float) -> tuple[Array, float]:
        """The state at `end`, or as soon after as no firing waits, which a state cannot record; and that time."""
        state = self(state, end, looser=looser)
        for _ in range(_MOST_WAITS):
            if not self.runner.waiting:
                return state, end
            end = self.runner.waiting[-1].due
            state = self._run_to(self.runner, end, state)
        raise self._always_waiting(self.runner)

    def extrema(self, state: Array, end: float, looser: float = 1.0) -> tuple[Array, Extrema]:
        """The state at `end`, and the range of each species on the way. It costs several plain runs."""
        runner = self._measuring_runner
        self.restart(runner, state, looser=looser)
        final = self._run_to(runner, end, state)
        measures = runner.frame().measures

        def of_each_species(measure: str) -> Array:
            return np.array([measures[f"{measure} {name}"] for name in self.system.rates])

        depth, high = of_each_species("depth"), of_each_species("height")  # the depth is minus the lowest value
        mean = of_each_species("integral") / end
        mean[np.abs(mean) < 100 * self.tolerance * np.minimum(depth, high)] = 0  # as of a symmetric swing
        switched = any(measures[f"most {n}"] != -measures[f"least {n}"] for n in range(len(self._switches)))
        return final, Extrema(0.0 - depth, high, mean, switched)

    def jvp(self, state: Array, change: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        """The Jacobian times a vector: what becomes of a small change. It is given and returned in `units`."""
        units, size = self.units, np.abs(change).max()
        if not size:
            return change
        if self.by_differences:
            step = _DIFFERENCE_STEP * looser**_STEP_EXPONENT / size
            ahead = self(state + step * change * units, end, start)
            behind = self(state - step * change * units, end, start)
            return np.asarray((ahead - behind) / (2 * step * units))
        tangent = change * units / size
        self.restart(self.tangent_runner, state, start, looser, tangent)
        return np.asarray(self._run_to(self.tangent_runner, end, tangent, tangent_name) * size / units)

    def jacobian(self, state: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        """The whole matrix, in `units`. Over one period of an orbit it is the monodromy matrix."""
        return as_matrix(lambda change: self.jvp(state, change, end, start, looser), self.size)

    def check_for_jumps(self, state: Array, end: float, extrema: Extrema) -> None:
        """Take derivatives by differences from now on, if a rate jumps with the state along this path.

        Such a jump kicks a small change, and the linearised equations know nothing of that.
        """
        if not extrema.switched or self.by_differences:
            return
        change = np.random.default_rng(0).standard_normal(self.size)
        linearised_change = self.jvp(state, change, end)
        self.by_differences = True
        true_change = self.jvp(state, change, end)
        missed = np.abs(true_change - linearised_change).max()
        self.by_differences = bool(missed > _MISSED_JUMP * max(np.abs(true_change).max(), 0.1))

    def restart(
        self, runner: Runner, state: Array, start: float = 0.0, looser: float = 1.0, tangent: Array | None = None
    ) -> None:
        """Put one of the runners at a state, to be run from there."""
        self.budget.check()
        tolerance = self.tolerance * looser
        runner.set_tolerance(tolerance, tolerance * self.scale.min() * _NEGLIGIBLE)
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
        return self._new_runner(self.system, [unrenamed])

    @cached_property
    def tangent_runner(self) -> Runner:
        """The runner of the state with one small change beside it."""
        return self._new_runner(linearised(self.system), [unrenamed, tangent_name])

    @cached_property
    def _measuring_runner(self) -> Runner:
        """A runner that measures each species' range, and the most and least cells in which each switch is on."""
        mask = ONE if self.system.inside is None else MASK
        measures = {}
        for name in self.system.rates:
            measures[f"depth {name}"] = node("peak", node("highest", masked(-field(name), mask, -math.inf)))
            measures[f"height {name}"] = node("peak", node("highest", masked(field(name), mask, -math.inf)))
            measures[f"integral {name}"] = node("sofar", self.system.mean(name))
        for n, switch in enumerate(self._switches):
            count = node("sum", masked(switch, mask))
            measures |= {f"most {n}": node("peak", count), f"least {n}": node("peak", -count)}
        return self._new_runner(replace(self.system, measures=measures), [unrenamed])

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
                moments.append(layout.present(runner.run_to(end - age), rename))
        ends_a_period = (self.forcing_period or self.system.discrete) and not end % (self.forcing_period or 1)
        if ends_a_period and runner.waiting:
            raise self._always_waiting(runner)
        return layout.vector_with_past(moments[::-1])

    def _always_waiting(self, runner: Runner) -> ModelError:
        """The error for an orbit that has no moment to start from."""
        when = "at the end of each period" if self.forcing_period or self.system.discrete else "at all times"
        message = (
            f"a firing of this event is waiting {when}, so the species alone do not tell the state, and no orbit can "
            "be closed. Ask 'mottle lyapunov', or write the wait as a species."
        )
        return self.system.model.given.error(message, ("events", runner.waiting[0].number, "after"))

    @cached_property
    def _switches(self) -> list[Expr]:
        """The tests on the state in a flow's rates. A map has none, as the derivative of its active branch is exact."""
        if self.system.discrete:
            return []
        moving = depending_on_state(self.system)
        nodes = [expr for expr in walk(self.system.rates.values()) if expr in moving]
        wraps = [node("floor", expr.args[0] / expr.args[1]) for expr in nodes if expr.op == "mod"]
        return [expr for expr in nodes if expr.op in ("lt", "le", "sign", "floor")] + wraps
