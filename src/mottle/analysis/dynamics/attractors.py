"""Where a system ends up in the long run: from one start, and from a spread of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mottle.analysis.dynamics.equations import Equations
from mottle.analysis.dynamics.steady.problem import SteadySolver, is_on_a_family
from mottle.analysis.dynamics.steady.stability import is_not_unstable
from mottle.analysis.dynamics.timing import Timing
from mottle.analysis.dynamics.windows import Window, WindowedRun
from mottle.discrete import variants
from mottle.discrete.system import State, System
from mottle.errors import SolverError
from mottle.language.derivative import degree
from mottle.language.tree import Expr
from mottle.numerics.arrays import Array
from mottle.results.answer import Summary

# "moving" has settled averages, as a cycle or chaos has. "unsettled" was still changing when its time ran out.
Kind = Literal["steady", "moving", "unsettled", "unbounded"]

# Estimated seconds for the run from the model's own start, and for each run of a search for other attractors.
_FIRST_RUN = 1.5
_FURTHER_RUN = 0.5
_CALM_WINDOWS = 2  # in a row, since two windows can agree by chance

_NEAR = 0.02  # of a species' size: a run that moves less than this, and is this near a steady state, has reached it
_FADED = 1e-4  # of the size that it had: a species on its way out is near 0 once it is under this
_STILL_THERE = 1e-7  # of the size that it had: above this, a fading species can still change where the others end
# Within about 18 degrees. A spiral's approach is never this direct, so it is not mistaken for rest.
_DIRECT_APPROACH = 0.95
_SAME_STATE = 1e-8  # two roots of Newton's method that agree this well are one
_STUCK = 1e-9  # a run this near an unstable state has been put on it
_SAME_ATTRACTOR = 0.05  # of their swing: two runs whose means agree this well found the same attractor

_NUDGE = 0.01  # the most by which a start is moved off a symmetric state
_MOST_LOPSIDED_STARTS = 8


@dataclass(frozen=True)
class Attractor:
    """The end of a long run. `state` is the last one reached, at `time`.

    `low`, `mean` and `high` describe each species' mean over space in the last window.
    """

    kind: Kind
    state: State
    low: Array
    mean: Array
    high: Array
    time: float = 0.0

    @classmethod
    def at_rest(cls, equations: Equations, vector: Array, time: float = 0.0) -> "Attractor":
        state = equations.layout.state(vector)
        means = np.array([Summary.over(equations.system, values).mean for values in state.values()])
        return cls("steady", state, means, means, means, time)

    @property
    def is_settled(self) -> bool:
        return self.kind in ("steady", "moving")

    def resembles(self, other: "Attractor") -> bool:
        """Whether both rest or both move, and their means agree."""
        margin = _SAME_ATTRACTOR * (self.high - self.low) + 1e-6 * np.abs(self.mean)
        same_kind = (self.kind == "steady") == (other.kind == "steady")
        return same_kind and bool((np.abs(self.mean - other.mean) <= margin).all())


def run_to_attractor(
    system: System,
    threads: int | None,
    known: Sequence[Attractor] | None = None,
    exact: bool = False,
    suffices: Callable[[Array], bool] = lambda _: False,
) -> Attractor:
    """Run from [initial] until the state rests, or its averages do. Newton's method then makes a steady state exact.

    A run may linger by an unstable steady state, so such a one counts only if it `suffices`, or if the start is meant
    to be `exact` and the run stays on it. A search for more attractors gives those `known`, and gets less time.
    """
    equations, timing = Equations(system), Timing.of(system)
    layout, steady_states = equations.layout, _SteadyStates(equations, known or ())
    start = layout.vector(system.initial_state())
    if not len(start):
        return Attractor.at_rest(equations, start)
    starts_at_rest = timing.constant and not (system.events or system.delays or equations.change(start).any())
    if starts_at_rest and (exact or steady_states.holds(start)):
        return Attractor.at_rest(equations, start)

    run = WindowedRun(system, threads, _FIRST_RUN if known is None else _FURTHER_RUN)
    earlier, calm_windows = None, 0
    for window in run:
        time = float(window.times[-1])
        near = steady_states.near(window, run.sizes) if timing.constant and not run.unbounded else None
        if near is not None:
            stuck = exact and (np.abs(near - window.state) <= _STUCK * layout.sizes(window.state)).all()
            if stuck or suffices(near) or steady_states.holds(near):
                return Attractor.at_rest(equations, near, time)
        lingers = near is not None and not exact
        is_calm = earlier is not None and window.has_settled_since(earlier, run.peaks) and not lingers
        calm_windows = calm_windows + 1 if is_calm else 0
        earlier = window
        if calm_windows >= _CALM_WINDOWS and (time >= run.until or not exact):
            break
    kind: Kind = "unbounded" if run.unbounded else "moving" if calm_windows else "unsettled"
    died_out = window.died_out(run.peaks)
    low, mean, high = (np.where(died_out, 0, each) for each in (window.low, window.mean, window.high))
    return Attractor(kind, layout.state(window.state), low, mean, high, time)


class _SteadyStates:
    """The steady states that a run has met so far, and whether each holds a run that is near it."""

    def __init__(self, equations: Equations, known: Sequence[Attractor]) -> None:
        self.equations, self.layout = equations, equations.layout
        self._solver = SteadySolver(equations)
        self._judged = [(self.layout.vector(each.state), True) for each in known if each.kind == "steady"]

    def near(self, window: Window, sizes: Array) -> Array | None:
        """A steady state that the run is close to, or a stable one that it is creeping straight towards."""
        if (np.abs(window.movement) > _NEAR * sizes).any():
            return None
        # A species on its way out is measured by what it has been; any other by what it is.
        present_sizes = self.layout.sizes(window.state)
        margin = np.maximum(_NEAR * present_sizes, _FADED * sizes)
        for vector, holds in self._judged:
            if holds and (np.abs(vector - window.state) <= margin).all():
                return vector
        try:
            root = self._solver.solve(window.state, sizes, reach=1.0 if window.one_way else _NEAR, hurried=True)
        except SolverError:
            return None
        is_close = (np.abs(root - window.state) <= margin).all()
        # Near a threshold the approach takes almost for ever, and need not be waited for.
        if not is_close and not _heads_for(root, window, sizes):
            return None
        # Where an epidemic stops along a line of states depends on all of it, down to its last cases.
        is_fading = ((self.layout.sizes(root) == 0) & (present_sizes > _STILL_THERE * sizes)).any()
        if (is_fading or not is_close) and is_on_a_family(self.equations, root):
            return None
        return root if is_close or self.holds(root) else None

    def holds(self, vector: Array) -> bool:
        """Whether a run that is near this steady state stays near."""
        for other, holds in self._judged:
            if (np.abs(other - vector) <= _SAME_STATE * self.layout.sizes(vector)).all():
                return holds
        holds = is_not_unstable(self.equations, self.layout.state(vector))
        self._judged.append((vector, holds))
        return holds


def _heads_for(root: Array, window: Window, sizes: Array) -> bool:
    """Whether the run has not turned back, and its last movement points at a steady state."""
    to_root = (root - window.state) / (sizes + 1e-300)
    last_move = window.movement / (sizes + 1e-300)
    is_direct = to_root @ last_move > _DIRECT_APPROACH * np.linalg.norm(to_root) * np.linalg.norm(last_move)
    return window.one_way and bool(is_direct)


def nudged(system: System, state: State) -> System:
    """The system started a little off a state, so as not to stay on an unstable uniform or synchronous one."""
    random = np.random.default_rng(0)
    start = {name: system.habitat * state[name] * random.uniform(1 - _NUDGE, 1, system.shape) for name in system.rates}
    return variants.started(system, start)


def own_attractor(system: System, sizes: Mapping[str, float], threads: int | None) -> Attractor:
    """The attractor reached from the model's own start, but with a few of any species that it leaves out."""
    start = system.initial_state()
    start |= {name: np.array(0.01 * sizes[name]) for name, values in start.items() if not values.any()}
    return run_to_attractor(nudged(system, start), threads)


def find_attractors(system: System, sizes: Mapping[str, float], threads: int | None) -> list[Attractor]:
    """The attractor of the model's own start, then any others reached from scarce, crowded and lopsided starts.

    `sizes` are levels at which the species are abundant. The system must conserve no total.
    """
    own = own_attractor(system, sizes, threads)
    found = [own]
    if own.kind == "unbounded" or (own.kind == "steady" and _is_affine(system)):
        return found
    sizes = {name: max(sizes[name], high) for name, high in zip(system.rates, own.high, strict=True)}
    for start in _other_starts(sizes, system.model.species):
        # A start far from the model's own may well blow up, or go negative. It then shows no attractor.
        with suppress(SolverError):
            other = run_to_attractor(nudged(system, start), threads, known=found)
            keeps_signs = ((other.low >= 0) | (own.low < 0)).all()
            if other.is_settled and keeps_signs and not any(other.resembles(earlier) for earlier in found):
                found.append(other)
    return found


def _is_affine(system: System) -> bool:
    """Whether the rates are of first degree in the species, so that a stable steady state draws every start."""

    def is_species(expr: Expr) -> bool:
        return expr.op in ("field", "delayed") and expr.data in system.rates

    return not system.events and all(degree(rate, is_species) <= 1 for rate in system.rates.values())


def _other_starts(sizes: Mapping[str, float], species: Sequence[str]) -> Iterator[State]:
    """Uniform starts: all species scarce, all crowded, and then each in turn far ahead of the rest."""
    if not sizes:
        return
    for factor in (1e-4, 100):
        yield {name: np.array(factor * size) for name, size in sizes.items()}
    leaders = [name for name in sizes if name in species]
    if len(leaders) > 1:
        for leader in leaders[:_MOST_LOPSIDED_STARTS]:
            yield {name: np.array(size if name == leader else size * 1e-3) for name, size in sizes.items()}
