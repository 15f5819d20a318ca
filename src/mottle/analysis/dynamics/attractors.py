"""Where a community ends up: from one start, and from a spread of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.probes import Probes
from mottle.analysis.dynamics.steady.problem import newton, on_a_family
from mottle.analysis.dynamics.steady.stability import Growth, judged_rate, with_traces
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.dynamics.windows import Course, Window
from mottle.discrete import variants
from mottle.discrete.system import State, System
from mottle.errors import SolverError
from mottle.numerics.arrays import Array
from mottle.results.answer import Summary

Kind = Literal["steady", "moving", "unsettled", "endless"]
_NEAR, _NUDGE = 0.02, 0.01


@dataclass(frozen=True)
class Fate:
    """`state` is the last one reached. `low`, `mean` and `high` are of each species' mean over space, in the end."""

    kind: Kind
    state: State
    low: Array
    mean: Array
    high: Array
    time: float = 0.0

    @classmethod
    def at_rest(cls, equations: Equations, vector: Array, time: float = 0.0) -> "Fate":
        state = equations.state(vector)
        means = np.array([Summary.over(equations.system, values).mean for values in state.values()])
        return cls("steady", state, means, means, means, time)

    def resembles(self, other: "Fate") -> bool:
        margin = 0.05 * (self.high - self.low) + 1e-6 * np.abs(self.mean)
        return (self.kind == "steady") == (other.kind == "steady") and bool(
            (np.abs(self.mean - other.mean) <= margin).all()
        )


def settle(
    system: System,
    threads: int | None,
    known: Sequence[Fate] | None = None,
    exact: bool = False,
    suffices: Callable[[Array], bool] = lambda _: False,
) -> Fate:
    """Run until the state rests, or its averages do.

    An unstable steady state counts only if it `suffices`, or if the start is to be `exact` and the run stays on it.
    A search for more fates gives those that are `known`, and gets less time.
    """
    equations, timing = Equations(system), Timing.of(system)
    start = equations.vector(system.initial_state())
    rests = _Rests(equations, known or ())
    if not len(start) or (
        timing.constant
        and not system.events
        and not system.delays
        and not equations.change(start).any()
        and (exact or rests.attracts(start))
    ):
        return Fate.at_rest(equations, start)
    course, earlier, calm = Course(system, threads, effort=1.5 if known is None else 0.5), None, 0
    for window in course:
        time, near = float(window.times[-1]), None
        if timing.constant and not course.endless and (near := rests.near(window, course.sizes)) is not None:
            stuck = exact and (np.abs(near - window.state) <= 1e-9 * equations.sizes(window.state)).all()
            if stuck or suffices(near) or rests.attracts(near):
                return Fate.at_rest(equations, near, time)
        calm = calm + 1 if earlier and window.settled(earlier, course.peaks) and (exact or near is None) else 0
        earlier = window
        if calm >= 2 and (time >= course.until or not exact):
            break
    kind: Kind = "endless" if course.endless else "moving" if calm else "unsettled"
    low, mean, high = (np.where(window.gone(course.peaks), 0, each) for each in (window.low, window.mean, window.high))
    return Fate(kind, equations.state(window.state), low, mean, high, time)


class _Rests:
    """The steady states met so far, and whether each attracts."""

    def __init__(self, equations: Equations, known: Sequence[Fate]) -> None:
        self.equations = equations
        self.judged = [(equations.vector(fate.state), True) for fate in known if fate.kind == "steady"]

    def near(self, window: Window, sizes: Array) -> Array | None:
        """A steady state that the run is close to, or a stable one that it is creeping straight towards."""
        if (np.abs(window.movement) > _NEAR * sizes).any():
            return None
        # A species on its way out is measured by what it has been; any other by what it is.
        now = self.equations.sizes(window.state)
        margin = np.maximum(_NEAR * now, 1e-4 * sizes)
        for vector, attracts in self.judged:
            if attracts and (np.abs(vector - window.state) <= margin).all():
                return vector
        try:
            vector = newton(self.equations, window.state, sizes, 1.0 if window.one_way else _NEAR, hurried=True)
        except SolverError:
            return None
        # Where an epidemic stops along a line of states depends on all of it, down to its last cases.
        waning = ((self.equations.sizes(vector) == 0) & (now > 1e-7 * sizes)).any()
        close = (np.abs(vector - window.state) <= margin).all()
        if not close:
            # Near a threshold the approach takes almost for ever, and need not be waited for.
            left, moved = (part / (sizes + 1e-300) for part in (vector - window.state, window.movement))
            straight = left @ moved > 0.95 * np.linalg.norm(left) * np.linalg.norm(moved)
            if not (window.one_way and straight and self.attracts(vector)):
                return None
        return None if (waning or not close) and on_a_family(self.equations, vector) else vector

    def attracts(self, vector: Array) -> bool:
        for other, attracts in self.judged:
            if (np.abs(other - vector) <= 1e-8 * self.equations.sizes(vector)).all():
                return attracts
        state = with_traces(self.equations.state(vector))
        linear = self.equations.linear(state)
        attracts = linear.finite and judged_rate(self.equations, state, linear, Growth().eigenvalue(linear))[0] <= 0
        self.judged.append((vector, attracts))
        return attracts


def keeps_totals(system: System) -> bool:
    """Whether the long run remembers some total of the start."""
    equations = Equations(system)
    touched = any(event.every for event in system.events)
    return bool(system.rates) and not touched and on_a_family(equations, equations.vector(Probes(system).state()))


def nudged(system: System, state: State) -> System:
    """Started a little off a state, so as not to stay on an unstable one, such as a uniform or synchronous one."""
    random, inside = np.random.default_rng(0), 1 if system.inside is None else system.inside
    return variants.started(
        system, {name: inside * state[name] * random.uniform(1 - _NUDGE, 1, system.shape) for name in system.rates}
    )


def own_fate(system: System, sizes: Mapping[str, float], threads: int | None) -> Fate:
    """From the model's own start, but with a few of any species that it leaves out."""
    start = {n: values if values.any() else np.array(0.01 * sizes[n]) for n, values in system.initial_state().items()}
    return settle(nudged(system, start), threads)


def attractors(system: System, sizes: Mapping[str, float], threads: int | None) -> list[Fate]:
    """Those reached from the model's own start, and from scarce, crowded and lopsided ones."""
    found = [own_fate(system, sizes, threads)]
    if found[0].kind == "endless":
        return found
    sizes = {name: max(sizes[name], high) for name, high in zip(system.rates, found[0].high, strict=True)}
    for other in _starts(sizes, system.model.species):
        # A start far from the model's own may well blow up, or go negative. It then shows no attractor.
        with suppress(SolverError):
            fate = settle(nudged(system, other), threads, found)
            plausible = fate.kind in ("steady", "moving") and ((fate.low >= 0) | (found[0].low < 0)).all()
            if plausible and not any(fate.resembles(earlier) for earlier in found):
                found.append(fate)
    return found


def _starts(sizes: Mapping[str, float], species: Sequence[str]) -> Iterator[State]:
    shown = [name for name in sizes if name in species]
    if sizes:
        yield from ({name: np.array(factor * size) for name, size in sizes.items()} for factor in (1e-4, 100))
    for first in shown[:8] if len(shown) > 1 else ():
        yield {name: np.array(size * (1 if name == first else 1e-3)) for name, size in sizes.items()}
