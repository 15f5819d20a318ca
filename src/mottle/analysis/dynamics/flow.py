"""The passage of a state, and of a small change to it, from one time to another."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mottle.analysis.dynamics.state import SPAN, Coordinates
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import MASK, masked
from mottle.discrete.linear import linearised, tangent_name
from mottle.discrete.system import System
from mottle.discrete.variants import without_single_events
from mottle.errors import ModelError
from mottle.language.tree import ONE, TIME, Expr, field, find, node, walk
from mottle.numerics.arrays import Array
from mottle.stepping.accuracy import accurate, unobserved
from mottle.stepping.runner import Runner

_MOST_DENSE = 64  # unknowns, beyond which the monodromy matrix is formed only for a model without space
_NUDGE = 1e-5
_NEGLIGIBLE = 1e-6  # of the smallest species: under this, the tolerance need not be relative
_MOST_WAITS = 200  # for a moment at which no firing is waiting


@dataclass(frozen=True)
class Extent:
    """The lowest, highest and mean value of each species along a passage, and whether a rate switched on the way."""

    low: Array
    high: Array
    mean: Array
    switched: bool

    @property
    def size(self) -> Array:
        return np.maximum(-self.low, self.high)


class Spent(Exception):
    """A passage has used up its allowance."""


class Passage:
    """`cycle` is the period of the forcing, or 0. `scale` is a typical size of each species."""

    def __init__(self, system: System, cycle: float, threads: int | None, points: int = 24) -> None:
        self.coordinates = Coordinates(system, points)
        self.cycle, self.threads, self.size = cycle, threads, self.coordinates.size
        self.until = system.model.run.until  # of a plain run, which hints at the model's scale of time
        self.dense = self.size <= _MOST_DENSE or not system.shape
        self.tolerance = 1e-14 if system.discrete else 1e-11 if self.dense else 1e-9
        self.system = unobserved(accurate(system, until=cycle, tolerance=self.tolerance))
        self.scale = np.ones(len(system.rates))
        self.by_differences = False
        self.allowance, self._runners = math.inf, list[Runner]()

    @cached_property
    def start(self) -> Array:
        """The state of [initial]."""
        system, coordinates = self.system, self.coordinates
        state = {name: system.initial(name) for name in system.rates}
        if any(0 in event.times for event in system.events):
            state = Runner(system, 1).state
        pasts = (evaluate(system.history.values(), system.inputs, {TIME: -age}) for age in coordinates.ages[1:])
        moments = [state, *(dict(zip(system.history, past, strict=True)) for past in pasts)]
        return coordinates.joined([np.array([coordinates.row(m[name]) for name in system.rates]) for m in moments])

    @property
    def spent(self) -> float:
        """Seconds, as estimated from the work done. No clock is read, so every search ends alike."""
        return sum(runner.spent for runner in self._runners)

    def sizes(self, state: Array) -> Array:
        """The largest size of each species, now."""
        return np.asarray(np.abs(self.coordinates.rows(state)[: len(self.scale)]).max(1))

    @property
    def weights(self) -> Array:
        return self.coordinates.spread(self.scale)

    @cached_property
    def plain(self) -> Runner:
        return self._runner(self.system, [str])

    @cached_property
    def tallied(self) -> Runner:
        """Follows the extremes within every step, which costs several times as much."""
        mask, measures = ONE if self.system.inside is None else MASK, {}
        for name in self.system.rates:
            for end, value in (("low", -field(name)), ("high", field(name))):
                measures[f"{end} {name}"] = node("peak", node("highest", masked(value, mask, -math.inf)))
            measures[f"mean {name}"] = node("sofar", self.system.mean(name))
        for n, switch in enumerate(_switches(self.system)):
            count = node("sum", masked(switch, mask))
            measures |= {f"most {n}": node("peak", count), f"least {n}": node("peak", -count)}
        return self._runner(replace(self.system, measures=measures), [str])

    @cached_property
    def tangent(self) -> Runner:
        return self._runner(linearised(self.system), [str, tangent_name])

    def _runner(self, system: System, renames: Sequence[Callable[[str], str]]) -> Runner:
        past, inputs = self.coordinates.history(renames), system.inputs
        blank = {leaf.data: np.zeros(system.shape) for leaf in find(past.values(), "field")}
        inputs = replace(
            inputs, scalars=inputs.scalars | {SPAN.data: self.coordinates.span}, fields=inputs.fields | blank
        )
        system = replace(without_single_events(system), inputs=inputs, history={**system.history, **past})
        self._runners.append(Runner(system, self.threads))
        return self._runners[-1]

    def launch(
        self, runner: Runner, state: Array, start: float = 0.0, looser: float = 1.0, change: Array | None = None
    ) -> None:
        if self.spent > self.allowance:
            raise Spent
        tolerance = self.tolerance * looser
        runner.set_tolerance(tolerance, tolerance * self.scale.min() * _NEGLIGIBLE)
        runner.limit_steps(runner.usual_step_limit * (tolerance / 1e-11) ** 0.3 if not runner.fixed else math.inf)
        fields = self.coordinates.written(state)
        runner.restart(fields if change is None else fields | self.coordinates.written(change, tangent_name), start)

    def carry(self, state: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        self.launch(self.plain, state, start, looser)
        return self._finish(self.plain, end, state)

    def run_on(self, state: Array, end: float, looser: float) -> tuple[Array, float]:
        """Carry a state to `end`, and on until no firing waits, which a state cannot record. Also gives that time."""
        state, runner = self.carry(state, end, looser=looser), self.plain
        for _ in range(_MOST_WAITS):
            if not runner.waiting:
                return state, end
            end = max(runner.waiting).due
            state = self._finish(runner, end, state)
        raise self.always_waiting(runner)

    def always_waiting(self, runner: Runner) -> ModelError:
        """The error for an orbit that has no moment to start from."""
        when = "at the end of each period" if self.cycle or self.system.discrete else "at all times"
        message = (
            f"a firing of this event is waiting {when}, so the species alone do not tell the state, and no orbit can "
            "be closed. Ask 'mottle lyapunov', or write the wait as a species."
        )
        return self.system.model.given.error(message, ("events", runner.waiting[0].number, "after"))

    def survey(self, state: Array, end: float, looser: float = 1.0) -> tuple[Array, Extent]:
        runner, species = self.tallied, len(self.scale)
        self.launch(runner, state, looser=looser)
        after = self._finish(runner, end, state)
        values = np.array(list(runner.frame().measures.values()))
        low, high, area = values[: 3 * species].reshape(-1, 3).T
        switched = bool(values[3 * species :].reshape(-1, 2).sum(1).any())
        mean = area / end
        mean[np.abs(mean) < 100 * self.tolerance * np.minimum(low, high)] = 0  # as of a symmetric swing
        return after, Extent(0.0 - low, high, mean, switched)

    def push(self, state: Array, change: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        """What becomes of a small change, which is given and returned in units of `weights`."""
        weights, size = self.weights, np.abs(change).max()
        if not size:
            return change
        if self.by_differences:
            nudge = _NUDGE * looser**0.3 / size
            ahead, behind = (self.carry(state + sign * nudge * change * weights, end, start) for sign in (1, -1))
            return np.asarray((ahead - behind) / (2 * nudge * weights))
        change = change * weights / size
        self.launch(self.tangent, state, start, looser, change)
        return np.asarray(self._finish(self.tangent, end, change, tangent_name) * size / weights)

    def matrix(self, state: Array, end: float, start: float = 0.0, looser: float = 1.0) -> Array:
        return np.transpose([self.push(state, unit, end, start, looser) for unit in np.eye(self.size)])

    def check_switches(self, state: Array, end: float, extent: Extent) -> None:
        """A rate that jumps with the state kicks a small change, which its derivative knows nothing of."""
        if extent.switched and not self.by_differences:
            change = np.random.default_rng(0).standard_normal(self.size)
            smooth, self.by_differences = self.push(state, change, end), True
            true = self.push(state, change, end)
            self.by_differences = bool(np.abs(true - smooth).max() > 1e-3 * max(np.abs(true).max(), 0.1))

    def _finish(self, runner: Runner, end: float, vector: Array, rename: Callable[[str], str] = str) -> Array:
        """Run to the end, and read the vector there. If the end is near, part of its past is that of the start."""
        coordinates, moments = self.coordinates, []
        for age in coordinates.ages[::-1]:
            if age > end:
                moments.append(coordinates.earlier(vector, age - end))
            else:
                runner.run_to(end - age)
                moments.append(coordinates.present(runner.state, rename))
        if runner.waiting and (self.cycle or self.system.discrete) and not end % (self.cycle or 1):
            raise self.always_waiting(runner)
        return coordinates.joined(moments[::-1])


def _switches(system: System) -> list[Expr]:
    """The tests on the state in a flow's rates. In a map the derivative of the active branch is exact."""
    moving = set() if system.discrete else depending_on_state(system)
    order = [expr for expr in walk(system.rates.values()) if expr in moving]
    wraps = [node("floor", expr.args[0] / expr.args[1]) for expr in order if expr.op == "mod"]
    return [expr for expr in order if expr.op in ("lt", "le", "sign", "floor")] + wraps
