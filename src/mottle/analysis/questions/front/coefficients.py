"""The coefficients of a model's equations: the parts that depend on place, or on time, and on nothing else."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from mottle.discrete.system import System
from mottle.language.tree import NONLOCAL, TIME, Expr, walk
from mottle.numerics.arrays import Array, BoolArray
from mottle.numerics.roots import bisect

_SAMPLES = 2**14  # in one period
_ASIDE = 0.382  # of the gap between samples, so that none falls on a round number, where a jump is likely to be
_EVEN = 1e-9  # of a coefficient's size: a smaller range is rounding
_LEAST_JUMP = 1e-3  # of its range
_ABRUPT = 4  # a change that is so many times those on either side is a jump
_HALVINGS = 20


@dataclass(frozen=True)
class Features:
    """What cells or steps must resolve in one period of some coefficients."""

    jumps: Array  # where they are, in order
    crossing: float  # the shortest stretch in which one would cross its range, at its steepest slope between jumps

    @property
    def even(self) -> bool:
        """Whether the coefficients do not vary at all."""
        return not len(self.jumps) and math.isinf(self.crossing)


def dynamics(system: System) -> list[Expr]:
    """All that changes the state: the rates, and the values that events set."""
    return [*system.rates.values(), *(value for event in system.events for value in event.changes.values())]


def rewritten(system: System, rewrite: Callable[[list[Expr]], list[Expr]]) -> System:
    """The system with its `dynamics` replaced by what a function makes of them."""
    new = iter(rewrite(dynamics(system)))
    rates = {name: next(new) for name in system.rates}
    events = tuple(replace(event, changes={name: next(new) for name in event.changes}) for event in system.events)
    return replace(system, rates=rates, events=events)


def coefficients_of_place(roots: Iterable[Expr]) -> list[Expr]:
    """The largest parts of some expressions that depend on a cell's index alone."""
    return _largest_parts(list(roots), lambda expr: expr.op == "index", lambda expr: expr is TIME)


def coefficients_of_time(roots: Iterable[Expr]) -> list[Expr]:
    """The largest parts of some expressions that depend on t alone."""
    return _largest_parts(list(roots), lambda expr: expr is TIME, lambda expr: expr.op == "index")


def _largest_parts(
    roots: list[Expr], is_wanted: Callable[[Expr], bool], is_unwanted: Callable[[Expr], bool]
) -> list[Expr]:
    """The largest parts that hold a wanted leaf, and no unwanted one, no field and nothing from other cells."""
    wanted: set[Expr] = set()
    mixed: set[Expr] = set()
    for expr in walk(roots):
        if is_wanted(expr) or not wanted.isdisjoint(expr.args):
            wanted.add(expr)
        is_foreign = is_unwanted(expr) or expr.op in ("field", "delayed", "padded", *NONLOCAL)
        if is_foreign or not mixed.isdisjoint(expr.args):
            mixed.add(expr)
    parts = wanted - mixed
    return [expr for expr in walk(roots, parts.__contains__) if expr in parts]


def features(coefficients: Iterable[Expr], values_at: Callable[[Expr, Array], Array], period: float) -> Features:
    """Find the jumps and the steepest slopes of some coefficients, from fine samples of one period."""
    points = (np.arange(_SAMPLES + 1) + _ASIDE) * period / _SAMPLES
    jumps = [np.empty(0)]
    crossing = math.inf
    for coefficient in coefficients:
        values = np.nan_to_num(np.broadcast_to(values_at(coefficient, points), points.shape).astype(float))
        spread = np.ptp(values)
        if spread <= _EVEN * np.abs(values).max():
            continue
        changes = np.abs(np.diff(values))
        beside = np.maximum(np.roll(changes, 1), np.roll(changes, -1))
        is_jump = changes > np.maximum(_ABRUPT * beside, _LEAST_JUMP * spread)
        jumps.append(_located(coefficient, values_at, points[:-1][is_jump], points[1:][is_jump]))
        steepest = changes[~is_jump].max()
        if steepest > _EVEN * spread:
            crossing = min(crossing, float(spread / steepest * period / _SAMPLES))
    return Features(np.sort(np.concatenate(jumps) % period), crossing)


def _located(coefficient: Expr, values_at: Callable[[Expr, Array], Array], before: Array, after: Array) -> Array:
    """The places of a coefficient's jumps, from a point on either side of each."""
    low = np.asarray(values_at(coefficient, before), float)
    high = np.asarray(values_at(coefficient, after), float)

    def is_before(points: Array) -> BoolArray:
        values = values_at(coefficient, points)
        return np.asarray(np.abs(values - low) < np.abs(values - high))

    return bisect(is_before, before, after, _HALVINGS)[1]
