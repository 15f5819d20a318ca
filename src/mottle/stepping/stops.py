"""The times that steps must land on: events, the end, and for adaptive methods every jump in the rates."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.inputs import STEPS
from mottle.discrete.system import System
from mottle.errors import ModelError
from mottle.language.tree import TIME, Expr, find, node, walk
from mottle.numerics.arrays import Array
from mottle.stepping.clock import SAME_TIME

MOST_EVENTS = 10_000_000
_SAMPLES = 20_001  # times at which a switch is first looked at
_MOST_JUMPS = 200_000  # of one switch, past which no more are looked for
_MOST_ECHOES = 5_000  # past so many, the later and smoother echoes are left to error control


@dataclass(frozen=True)
class Stops:
    """The times that steps must land on, in order. `events` says which events happen at a time, in the file's order."""

    times: list[float]
    events: dict[float, list[int]]

    def after(self, time: float) -> float:
        following = bisect_right(self.times, time)
        return self.times[following] if following < len(self.times) else np.inf

    def snapped_to(self, time: float) -> "Stops":
        """With the stop that only rounding puts after this time moved onto it, unless that stop is the end."""
        near = self.after(time)
        if near > time * (1 + SAME_TIME) or near == self.times[-1]:
            return self
        times = [time if stop == near else stop for stop in self.times]
        return Stops(times, {time if stop == near else stop: numbers for stop, numbers in self.events.items()})


def plan_stops(system: System, until: float, at_jumps: bool) -> Stops:
    """The start, the end and the timed events; with `at_jumps`, also the switches in time and the echoes of all."""
    happenings = sorted((time, n) for n in range(len(system.events)) for time in _event_times(system, n, until))
    events: dict[float, list[int]] = {}
    last = -np.inf
    for time, number in happenings:
        if time >= until * (1 - SAME_TIME):
            last = until
        elif time > last * (1 + SAME_TIME):
            last = time
        events.setdefault(last, []).append(number)
    times = np.unique([0.0, *events, until])
    if at_jumps:
        jumps = _switches(system, until)
        times = _merged(times, np.append(jumps, echoes(system, np.append(times, jumps), until)))
    return Stops(times.tolist(), {time: sorted(numbers) for time, numbers in events.items()})


def has_schedule(system: System, at_jumps: bool) -> bool:
    """Whether stops go on for as long as a run does: for timed events, or with `at_jumps`, for switches in time."""
    return any(event.times or event.every for event in system.events) or (at_jumps and bool(_branches(system)))


def switch_inputs(system: System) -> set[Expr]:
    """The scalars on which the times of the switches depend."""
    return system.shared("switch inputs", lambda: set(find(_branches(system), "scalar")))


def _event_times(system: System, number: int, until: float) -> list[float]:
    event, end = system.events[number], until * (1 + SAME_TIME)
    if event.every is None:
        return [time for time in event.times if time <= end]
    if end / event.every > MOST_EVENTS:
        message = f"this event would happen over {MOST_EVENTS:,} times. Write it into the equations as a rate."
        raise ModelError(message, system.model.given.place(("events", number, "every")))
    return [n * event.every for n in range(1, int(end / event.every) + 1)]


def _merged(fixed: Array, extra: Array) -> Array:
    """Add those extra times that do not all but coincide with another."""
    extra = np.unique(extra[(extra > 0) & (extra < fixed[-1])])
    extra = extra[np.diff(extra, prepend=0) > SAME_TIME * extra]
    above = np.searchsorted(fixed, extra)
    return np.union1d(fixed, extra[np.minimum(fixed[above] - extra, extra - fixed[above - 1]) > SAME_TIME * extra])


def echoes(system: System, jumps: Array, until: float) -> Array:
    """The times at which these jumps come back: after each delay, one derivative smoother every time."""
    lags = np.unique(list(system.delays.values()))
    found = [np.empty(0)]
    for _ in range(4):
        jumps = np.unique(np.add.outer(jumps, lags))
        jumps = jumps[jumps < until]
        if len(found) > 1 and len(jumps) > _MOST_ECHOES:
            break
        found.append(jumps)
    return np.concatenate(found)


def _switches(system: System, until: float) -> Array:
    """When anything that depends on time alone changes branch: a pulse, a season, a row of a table.

    Each switch is followed by itself, so a pulse is found however narrow it is, and is never stepped over.
    """
    samples = np.linspace(0, until, _SAMPLES)
    found = [np.empty(0)]
    for branch in _branches(system):
        # Both sides of every switch are samples for the expressions built on it.
        samples, times = _flips(system, branch, samples)
        found.append(times)
    return np.concatenate(found)


def _branches(system: System) -> list[Expr]:
    """For each switch that depends on time alone, an expression that changes when it does; inner ones first."""
    return system.shared("branches", lambda: list(_find_branches(system)))


def _find_branches(system: System) -> Iterator[Expr]:
    """Search all that the steps must follow: the rates, the measures over time, and the triggers' tests."""
    rates = [*system.rates.values(), *(e for e in walk(system.expressions) if e.op in ("sofar", "peak"))]
    rates += [trigger.test for trigger in system.triggers.values()]
    of_time = {TIME}
    of_more = {STEPS}
    for expr in walk(rates):
        if not expr.uniform or expr.op in ("sum", "highest", "sofar", "peak") or not of_more.isdisjoint(expr.args):
            of_more.add(expr)
        elif not of_time.isdisjoint(expr.args):
            of_time.add(expr)
            if (branch := _branch(expr)) is not None:
                yield branch


def _branch(expr: Expr) -> Expr | None:
    """An expression that is constant as long as `expr` is smooth."""
    if expr.op in ("lt", "le", "floor", "sign", "search"):
        return expr
    if expr.op in ("min", "max", "abs"):
        return expr.args[0] < (expr.args[1] if expr.args[1:] else 0)
    return node("floor", expr.args[0] / expr.args[1]) if expr.op == "mod" else None


def _flips(system: System, branch: Expr, samples: Array) -> tuple[Array, Array]:
    """The samples with both sides of each change of a branch added, and the times of the changes, by bisection."""

    def at(times: Array) -> Array:
        return np.broadcast_to(np.nan_to_num(evaluate([branch], system.inputs, {TIME: times})[0]), times.shape)

    while True:
        values = at(samples)
        changes = np.flatnonzero(values[1:] != values[:-1])
        low, high = samples[changes], samples[changes + 1]
        wide = high - low > 5e-16 * np.maximum(high, 1e-3 * samples[-1])
        if not wide.any() or len(changes) > _MOST_JUMPS:
            return samples, high[~wide & (high > 1e-15 * samples[-1])]
        low, high, first = low[wide], high[wide], values[changes][wide]
        for _ in range(52):
            middle = (low + high) / 2
            same = at(middle) == first
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        # The margins catch a switch that rounding puts a hair to one side of its branch's.
        samples = np.unique(
            np.concatenate([samples, low, high, low * (1 - 1e-13), np.minimum(high * (1 + 1e-13), samples[-1])])
        )
