"""The period with which a system's rates and events depend on time, read from its equations.

Every part of an equation is a steady drift in `t` plus something periodic, or else the forcing has no period.
`sin`, `mod` and their kin turn a drift into a cycle; `sn` and repeating tables are written with them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.errors import ModelError, Place
from mottle.language.functions import FUNCTIONS
from mottle.language.tree import TIME, Expr, walk

_TURN = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
_ODD, _EVEN = {"neg", "new", "ruled", "sin", "tan", "atan", "sinh", "tanh", "sign"}, {"abs", "cos", "cosh"}
_MOST_CYCLES = 1000  # of the slowest forcing, in a common period
_CLOSE = 1e-11


@dataclass(frozen=True)
class _Course:
    """How an expression moves with time. The drift is NaN if it is not steady; it may differ between cells."""

    drift: Any = 0.0
    cycles: frozenset[Expr] = frozenset()


def forcing_period(system: System) -> float | None:
    """None if nothing depends on `t`; a `ModelError` if something does, but never repeats. Noise does not count.

    A cycle whose amplitude is a parameter set to 0 gives the period only if there is no other.
    """
    if any(time > 0 for event in system.events for time in event.times):
        raise _error(system, "an event with 'at' happens only once", "Use 'every', or remove the event.")
    repeating = [event for event in system.events if event.recurs]
    roots = [*system.rates.values(), *(expr for event in repeating for expr in event.expressions)]
    reading = _Reading(system, roots)
    courses = [reading.courses[root] for root in roots if root in reading.courses]
    if any(np.any(course.drift != 0) for course in courses):
        hint = "Write seasons with sin, cos, mod or sn, or give the table a 'repeat'."
        raise _error(system, "the equations depend on t in a way that does not repeat", hint)
    intervals = [event.every for event in repeating if event.every]
    active = frozenset().union(*(course.cycles for course in courses))
    cycles = active if active or intervals else frozenset(reading.periods)
    periods = [*intervals, *(float(period) for cycle in cycles for period in np.unique(reading.periods[cycle]))]
    if not periods:
        return None
    steps = [1.0] if system.discrete else []
    period = _common(system, sorted({*periods, *steps}, reverse=True))
    half = period / 2
    if active and all(_whole(half / each) for each in intervals + steps) and reading.repeats(roots, half):
        period = half
    if not reading.agrees(cycles, period):
        raise _error(system, f"the equations do not quite repeat after t = {period:g}", "Check their frequencies.")
    return float(round(period)) if system.discrete else period


class _Reading:
    """The course of each node that depends on time, and the period of each that makes a cycle."""

    def __init__(self, system: System, roots: list[Expr]) -> None:
        self.system = system
        self.courses: dict[Expr, _Course] = {TIME: _Course(1.0)}
        self.periods: dict[Expr, Any] = {}
        self.constants: set[Expr] = set()
        self._values: dict[Expr, Any] = {}
        kernels = [part for expr in walk(roots) if expr.op == "convolve" for part in _parts(expr)]
        with np.errstate(all="ignore"):
            for expr in walk([*kernels, *roots]):
                if any(part in self.courses for part in _parts(expr)):
                    self.courses[expr] = self._course(expr)
                elif self._is_constant(expr):
                    self.constants.add(expr)

    def _is_constant(self, expr: Expr) -> bool:
        if expr.op in ("scalar", "field"):
            inputs = self.system.inputs
            return expr is not TIME and (expr.data in inputs.scalars or expr.data in inputs.fields)
        return expr.op != "delayed" and self.constants.issuperset(expr.args)

    def value(self, expr: Expr) -> Any:
        """NaN unless it is constant."""
        if expr not in self._values and expr in self.constants:
            self._values[expr] = evaluate([expr], self.system.inputs, self._values)[0]
        return self._values.get(expr, math.nan)

    def _course(self, expr: Expr) -> _Course:
        op, parts = expr.op, _parts(expr)
        if op == "where" and np.ndim(test := self.value(parts[0])) == 0 and not math.isnan(test):
            return self.courses.get(parts[1] if test else parts[2], _Course())
        if op == "mul" and any(np.all(self.value(part) == 0) for part in parts):
            self._values[expr] = 0.0
            return _Course()
        inner = [self.courses.get(part, _Course()) for part in parts]
        cycles = frozenset().union(*(course.cycles for course in inner))
        drifts = [course.drift for course in inner]
        moving = [bool(np.any(drift != 0)) for drift in drifts]
        if not any(moving):
            return _Course(0.0, cycles)
        if op in ("add", "sub", "neg", "new", "ruled"):
            drift = FUNCTIONS[op].numpy(*drifts)
            return _Course(np.where(np.abs(drift) < _CLOSE * np.abs(drifts[0]), 0.0, drift), cycles)
        if op == "mul" and not all(moving):
            return _Course(drifts[moving[1]] * self.value(parts[moving[0]]), cycles)
        if op == "div" and not moving[1]:
            return _Course(drifts[0] / self.value(parts[1]), cycles)
        if op == "mod" and not moving[1]:
            period = self.value(parts[1]) / drifts[0]
        elif op == "pow" and np.all(self.value(parts[0]) == -1):
            period = 2 / drifts[1]
        else:
            period = np.divide(_TURN.get(op, math.nan), drifts[0])
        period = np.abs(np.atleast_1d(period))
        if np.isnan(period).any():
            return _Course(math.nan)
        self.periods[expr] = period[np.isfinite(period)]
        return _Course(drifts[0] if op == "floor" else 0.0, cycles | {expr})

    def repeats(self, roots: list[Expr], lapse: float) -> bool:
        """Whether the roots are the same after half a period, as sin(t)^2 is. A sign of 0 stands for neither."""
        signs: dict[Expr, int] = {}
        for expr, course in self.courses.items():
            inner = [signs.get(part, 1) for part in _parts(expr)]
            if not course.cycles:
                sign = 1
            elif expr.op == "where" and np.ndim(test := self.value(expr.args[0])) == 0 and not math.isnan(test):
                sign = inner[1 if test else 2]
            elif expr in self.periods:
                turns = lapse / self.periods[expr]
                sign = 1 if _whole(turns) else -1 if expr.op in ("sin", "cos") and _whole(turns + 0.5) else 0
                sign *= min(inner) == 1
            elif expr.op in ("mul", "div"):
                sign = inner[0] * inner[1]
            elif expr.op == "pow" and inner == [-1, 1]:
                power = self.value(expr.args[1])
                sign = 1 if np.all(power % 2 == 0) else -1 if np.all(power % 2 == 1) else 0
            elif expr.op in _ODD or (expr.op in ("add", "sub") and inner[0] == inner[1]):
                sign = inner[0]
            else:
                sign = abs(inner[0]) if expr.op in _EVEN else int(min(inner) == 1)
            signs[expr] = sign
        return all(signs.get(root, 1) == 1 for root in roots)

    def agrees(self, cycles: Iterable[Expr], period: float) -> bool:
        """A check by numbers, on each cycle that depends on time alone. Two periods undo a change of sign."""
        known = self.constants | self.courses.keys()
        alone = [cycle for cycle in cycles if cycle.uniform and cycle.op != "floor" and known.issuperset(walk([cycle]))]
        times = period * (np.sqrt([0.02, 0.3, 0.7]) + np.array([[0], [2]]))
        values = evaluate(alone, self.system.inputs, {**self._values, TIME: times})
        return not any(np.any(np.abs(early - late) > 1e-6 * (1 + np.abs(early))) for early, late in values)


def _parts(expr: Expr) -> tuple[Expr, ...]:
    """What a node's value depends on. A convolution is handed the time only for the sake of its kernel."""
    if expr.op == "convolve":
        return (expr.args[0], *expr.args[2:], expr.data.profile, *expr.data.spacing)
    return () if expr.op in ("draw", "shared_draw") else expr.args


def _whole(value: Any) -> bool:
    return bool(np.all(np.abs(value - np.round(value)) <= _CLOSE * np.abs(value)))


def _common(system: System, periods: list[float]) -> float:
    """The least common multiple of periods, given longest first."""
    count = 1
    for period in periods[1:]:
        count *= Fraction(count * periods[0] / period).limit_denominator(_MOST_CYCLES).denominator
        if count > _MOST_CYCLES or not _whole(count * periods[0] / period):
            clash = f"cycles of length {periods[0]:.10g} and {period:.10g} never fall into step"
            whole = "A map moves in whole steps, so its period must be a whole number."
            raise _error(system, clash, whole if system.discrete else "Make their ratio a simple fraction.")
    return count * periods[0]


def _error(system: System, reason: str, hint: str) -> ModelError:
    return ModelError(f"this model has no period: {reason}. {hint}", Place(system.model.given.name))
