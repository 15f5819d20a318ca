"""The period with which a system's rates and events depend on time, read from its equations.

Every part of an equation is a steady drift in `t` plus something periodic, or else the forcing has no period.
`sin`, `mod` and their kin turn a drift into a cycle; `sn` and repeating tables are written with them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError, Place
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import TIME, Expr, walk
from mottle.numerics.arrays import Array

# The change of its argument after which each function repeats. `floor` does so on top of a drift.
_TURN = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
_ODD = {"neg", "new", "ruled", "sin", "tan", "atan", "sinh", "tanh", "sign"}
_EVEN = {"abs", "cos", "cosh"}
_MOST_CYCLES = 1000  # of the slowest forcing, in a common period
_CLOSE = 1e-11  # two numbers this near, relative to their size, differ only by rounding
_SAMPLES = 64  # times at which a period that the equations do not show is checked

Value = Array | float  # a number, or one for each cell


@dataclass(frozen=True)
class _TimeDependence:
    """How an expression moves with time: its steady `drift`, which is NaN if it has none, and the `cycles` in it."""

    drift: Value = 0.0
    cycles: frozenset[Expr] = frozenset()


def forcing_period(system: System) -> float | None:
    """The least time after which the rates and the events repeat; None if nothing depends on `t`.

    It is a `ModelError` if something does, but never repeats. Noise does not count. A cycle whose amplitude is a
    parameter set to 0 gives the period only if there is no other.
    """
    if any(time > 0 for event in system.events for time in event.times):
        raise _no_period(system, "an event with 'at' happens only once", "Use 'every', or remove the event.")
    repeating = [event for event in system.events if event.recurs]
    roots = [*system.rates.values(), *(expr for event in repeating for expr in event.expressions)]
    analysis = _TimeAnalysis(system, roots)
    dependences = [analysis.dependences[root] for root in roots if root in analysis.dependences]
    if any(np.any(dependence.drift != 0) for dependence in dependences):
        hint = "Write seasons with sin, cos, mod or sn, or give the table a 'repeat'."
        raise _no_period(system, "the equations depend on t in a way that does not repeat", hint)
    intervals = [event.every for event in repeating if event.every]
    active = frozenset().union(*(dependence.cycles for dependence in dependences))
    cycles = active if active or intervals else frozenset(analysis.periods)
    periods = [*intervals, *(float(period) for cycle in cycles for period in np.unique(analysis.periods[cycle]))]
    if not periods:
        return None
    steps = [1.0] if system.discrete else []
    period = _common_period(system, sorted({*periods, *steps}, reverse=True))
    half = period / 2
    if active and all(_is_whole(half / each) for each in intervals + steps) and analysis.repeat_after_half(roots, half):
        period = half
    if not analysis.cycles_repeat(cycles, period):
        raise _no_period(system, f"the equations do not quite repeat after t = {period:g}", "Check their frequencies.")
    return float(round(period)) if system.discrete else period


def repeats_after(system: System, period: float) -> bool:
    """Whether the rates and events have a period that the equations do not show, as judged from samples.

    They are taken about the starting state, one period on and a thousand.
    """
    for event in system.events:
        turns = period / event.every if event.every else 0.0
        if any(event.times) or abs(turns - round(turns)) > 1e-12 * turns:
            return False
    random = np.random.default_rng(0)
    roots = [*system.rates.values(), *system.event_expressions]
    state = {name: (system.initial(name) + 0.1) * random.uniform(0.5, 1.5, system.shape) for name in system.rates}
    times = random.uniform(0, period, _SAMPLES)
    if system.discrete:
        times = np.unique(np.floor(times))

    def values(laps: int) -> Array:
        moments = (evaluate(roots, system.inputs, system.given(state, time + laps * period)) for time in times)
        return np.array([[np.broadcast_to(value, system.shape) for value in moment] for moment in moments])

    first = values(0)
    slack = 1e-8 * np.abs(np.nan_to_num(first)).max(0)
    return all(np.isclose(values(laps), first, 0, slack * laps, equal_nan=True).all() for laps in (1, 1000))


class _TimeAnalysis:
    """How each node of some expressions depends on time, and the period of each that makes a cycle."""

    def __init__(self, system: System, roots: list[Expr]) -> None:
        self.system = system
        self.dependences: dict[Expr, _TimeDependence] = {TIME: _TimeDependence(1.0)}
        self.periods: dict[Expr, Array] = {}
        self.constants: set[Expr] = set()
        self._values: dict[Expr, Value] = {}
        kernels = [part for expr in walk(roots) if expr.op == "convolve" for part in _arguments(expr)]
        with np.errstate(all="ignore"):
            for expr in walk([*kernels, *roots]):
                if any(part in self.dependences for part in _arguments(expr)):
                    self.dependences[expr] = self._dependence(expr)
                elif self._is_constant(expr):
                    self.constants.add(expr)

    def _is_constant(self, expr: Expr) -> bool:
        if expr.op in ("scalar", "field"):
            inputs = self.system.inputs
            return expr is not TIME and (expr.data in inputs.scalars or expr.data in inputs.fields)
        return expr.op != "delayed" and self.constants.issuperset(expr.args)

    def value(self, expr: Expr) -> Value:
        """The value of a constant node, and NaN for any other."""
        if expr not in self._values and expr in self.constants:
            self._values[expr] = evaluate([expr], self.system.inputs, self._values)[0]
        return self._values.get(expr, math.nan)

    def _dependence(self, expr: Expr) -> _TimeDependence:
        """That of a node, from those of its arguments."""
        op, parts = expr.op, _arguments(expr)
        if branch := self._fixed_branch(expr):
            return self.dependences.get(parts[branch], _TimeDependence())
        if op == "mul" and any(np.all(self.value(part) == 0) for part in parts):
            self._values[expr] = 0.0
            return _TimeDependence()
        inner = [self.dependences.get(part, _TimeDependence()) for part in parts]
        cycles = frozenset().union(*(dependence.cycles for dependence in inner))
        drifts = [dependence.drift for dependence in inner]
        moving = [bool(np.any(drift != 0)) for drift in drifts]
        if not any(moving):
            return _TimeDependence(0.0, cycles)
        if op in ("add", "sub", "neg", "new", "ruled"):
            drift = FUNCTIONS[op].numpy(*drifts)
            return _TimeDependence(np.where(np.abs(drift) < _CLOSE * np.abs(drifts[0]), 0.0, drift), cycles)
        if op == "mul" and not all(moving):
            drifting, factor = (0, 1) if moving[0] else (1, 0)
            return _TimeDependence(drifts[drifting] * self.value(parts[factor]), cycles)
        if op == "div" and not moving[1]:
            return _TimeDependence(drifts[0] / self.value(parts[1]), cycles)
        if op == "mod" and not moving[1]:
            period = self.value(parts[1]) / drifts[0]
        elif op == "pow" and np.all(self.value(parts[0]) == -1):
            period = 2 / drifts[1]
        else:
            period = np.divide(_TURN.get(op, math.nan), drifts[0])
        periods = np.abs(np.atleast_1d(period))
        if np.isnan(periods).any():
            return _TimeDependence(math.nan)
        self.periods[expr] = periods[np.isfinite(periods)]
        return _TimeDependence(drifts[0] if op == "floor" else 0.0, cycles | {expr})

    def _fixed_branch(self, expr: Expr) -> int | None:
        """The argument that a `where` always takes, if its test is one constant number."""
        if expr.op != "where":
            return None
        test = self.value(expr.args[0])
        if np.ndim(test) or math.isnan(test):
            return None
        return 1 if test else 2

    def repeat_after_half(self, roots: list[Expr], half: float) -> bool:
        """Whether the roots are already the same after half of their period, as sin(t)^2 is."""
        signs: dict[Expr, int] = {}
        for expr, dependence in self.dependences.items():
            inner = [signs.get(part, 1) for part in _arguments(expr)]
            signs[expr] = self._sign_after(expr, inner, half) if dependence.cycles else 1
        return all(signs.get(root, 1) == 1 for root in roots)

    def _sign_after(self, expr: Expr, inner: list[int], lapse: float) -> int:
        """1 if a node is the same after a lapse, -1 if it is negated, else 0. `inner` says so of its arguments."""
        unchanged = min(inner) == 1
        if branch := self._fixed_branch(expr):
            return inner[branch]
        if expr in self.periods:
            turns = lapse / self.periods[expr]
            if unchanged and _is_whole(turns):
                return 1
            return -1 if unchanged and expr.op in ("sin", "cos") and _is_whole(turns + 0.5) else 0
        if expr.op in ("mul", "div"):
            return inner[0] * inner[1]
        if expr.op == "pow" and inner == [-1, 1]:
            power = self.value(expr.args[1])
            return 1 if np.all(power % 2 == 0) else -1 if np.all(power % 2 == 1) else 0
        if expr.op in _ODD or (expr.op in ("add", "sub") and inner[0] == inner[1]):
            return inner[0]
        if expr.op in _EVEN:
            return abs(inner[0])
        return 1 if unchanged else 0

    def cycles_repeat(self, cycles: Iterable[Expr], period: float) -> bool:
        """Whether each cycle that depends on time alone is the same two periods on, which undo a change of sign."""
        known = self.constants | self.dependences.keys()
        alone = [cycle for cycle in cycles if cycle.uniform and cycle.op != "floor" and known.issuperset(walk([cycle]))]
        times = period * (np.sqrt([0.02, 0.3, 0.7]) + np.array([[0], [2]]))
        values = evaluate(alone, self.system.inputs, {**self._values, TIME: times})
        return not any(np.any(np.abs(early - late) > 1e-6 * (1 + np.abs(early))) for early, late in values)


def _arguments(expr: Expr) -> tuple[Expr, ...]:
    """What a node's value depends on. A convolution is handed the time only for the sake of its kernel."""
    if expr.op == "convolve":
        return (expr.args[0], *expr.args[2:], expr.data.profile, *expr.data.spacing)
    return () if expr.op in ("draw", "shared_draw") else expr.args


def _is_whole(value: Value) -> bool:
    return bool(np.all(np.abs(value - np.round(value)) <= _CLOSE * np.abs(value)))


def _common_period(system: System, periods: list[float]) -> float:
    """The least common multiple of periods, given longest first."""
    count = 1
    for period in periods[1:]:
        count *= Fraction(count * periods[0] / period).limit_denominator(_MOST_CYCLES).denominator
        if count > _MOST_CYCLES or not _is_whole(count * periods[0] / period):
            clash = f"cycles of length {periods[0]:.10g} and {period:.10g} never fall into step"
            whole = "A map moves in whole steps, so its period must be a whole number."
            raise _no_period(system, clash, whole if system.discrete else "Make their ratio a simple fraction.")
    return count * periods[0]


def _no_period(system: System, reason: str, hint: str) -> ModelError:
    return ModelError(f"this model has no period: {reason}. {hint}", Place(system.model.given.name))
